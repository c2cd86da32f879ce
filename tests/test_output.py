"""The command's folder is replaced whole, or not at all."""

import argparse
import os
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from sm2ts.cli.output import Output

OLD = {"a.csv": 1, "b.csv": 1, "outdated.csv": 1}
NEW = {"a.csv": 2, "b.csv": 2, "added.csv": 2}
#: The renames of a run: the manifest twice, the summary, and the tables.
N_RENAMES = 3 + len(NEW)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("data.csv").touch()


def write(tables):
    output = Output(argparse.Namespace(file="data.csv", out=Path("out"), quiet=True), steps=1)
    for name, value in tables.items():
        output.table(name, pd.DataFrame({"x": [value]}))
    output.finish(str(tables), list)


def contents():
    return {path.name: path.read_bytes() for path in Path("out").iterdir()}


@pytest.fixture
def new_and_old():
    """What each run leaves, beside a file of the user's. The old one is in place."""
    Path("out").mkdir()
    Path("out/mine.txt").write_text("mine")
    write(NEW)
    new = contents()
    write(OLD)
    return new, contents()


def fail_at(patch, number, error, is_done):
    """Make one rename fail, before or after it has had its effect."""
    real = os.replace
    calls = iter(range(100))

    def replace(source, target):
        is_chosen = next(calls) == number
        if is_done or not is_chosen:
            real(source, target)
        if is_chosen:
            raise error

    patch.setattr(Path, "replace", replace)


@pytest.mark.parametrize("is_done", [False, True])
@pytest.mark.parametrize("number", range(N_RENAMES))
def test_an_interrupt_at_any_step(new_and_old, monkeypatch, number, is_done):
    new, old = new_and_old
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        fail_at(patch, number, KeyboardInterrupt, is_done)
        write(NEW)
    assert contents() == old
    write(NEW)
    assert contents() == new


@pytest.mark.parametrize("name", ["b.csv", "outdated.csv", "summary.txt"])
def test_a_file_that_is_open_elsewhere(new_and_old, monkeypatch, name):
    """Windows lets nobody replace or delete it."""
    new, old = new_and_old

    def locked(real):
        def method(path, *others, **options):
            if name in (Path(each).name for each in (path, *others)):
                raise PermissionError(13, "Access is denied", name)
            return real(path, *others, **options)

        return method

    with monkeypatch.context() as patch, pytest.raises(ValueError, match=f"'{name}'.* close it"):
        patch.setattr(Path, "replace", locked(Path.replace))
        patch.setattr(Path, "unlink", locked(Path.unlink))
        write(NEW)
    assert contents() == old
    write(NEW)
    assert contents() == new


def test_a_first_run_that_fails_leaves_no_folder(monkeypatch):
    fail_at(monkeypatch, 2, OSError("No space left"), is_done=False)
    with pytest.raises(OSError, match="No space"):
        write(NEW)
    assert not Path("out").exists()


@pytest.mark.skipif(os.name != "posix", reason="Windows has no such signals.")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL"])
def test_a_process_that_is_ended_halfway(new_and_old, name):
    """A kill leaves no time to undo anything, but the next run mends the folder."""
    new, old = new_and_old
    script = f"""
import os, pathlib, sys
sys.path.insert(0, {str(Path(__file__).parents[1])!r})
import sm2ts.cli
from tests.test_output import NEW, write
def replace(source, target):
    os.replace(source, target)
    if target.name == "b.csv":
        pathlib.Path.replace = lambda *paths: os.replace(*paths)
        os.kill(os.getpid(), {int(getattr(signal, name))})
pathlib.Path.replace = replace
sm2ts.cli._run = lambda argv: write(NEW)
sm2ts.cli.command()
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode
    assert (contents() == old) == (name == "SIGTERM")
    write(NEW)
    assert contents() == new
