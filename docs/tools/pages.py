"""Runs the code blocks of a page, for the tests and for `redraw`.

A page's ``python`` blocks share one namespace. A ``console`` block holds sm2ts commands. A
``text`` block is what the block before it prints, and an image is that block's `figure`.
"""

import contextlib
import io
import re
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.pyplot as plt

from sm2ts.cli import main
from tests import seer

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
_PART = re.compile(r"^```(\S*)\n(.*?)^```$|^!\[[^\n]*\]\((\S+)\)$", re.MULTILINE | re.DOTALL)


class Shown(NamedTuple):
    """An output block or an image of the page, and what the code gives for it."""

    match: re.Match
    value: Any


def run(page: Path) -> Iterator[Shown]:
    """Run a page in the current folder."""
    text, namespace, printed = page.read_text(encoding="utf-8"), {}, io.StringIO()
    if "export.txt" in text:
        seer.export(12_000).to_csv("export.txt", sep="\t", index=False)
    for match in _PART.finditer(text):
        kind, code, image = match.groups()
        if image:
            yield Shown(match, namespace.pop("figure"))
        elif kind == "text":
            yield Shown(match, printed.getvalue())
        elif kind in ("python", "console"):
            with contextlib.redirect_stdout(printed := io.StringIO()):
                _execute(kind, code, namespace, page.name)
        elif not kind.startswith("{") and not (kind == "sh" and _is_run_by_ci(code)):
            raise ValueError(f"{page.name} has a {kind!r} block, which nothing runs.")
    plt.close("all")


def _is_run_by_ci(commands: str) -> bool:
    """The README's commands make environments, so .ci/run runs them. A page may quote a part."""
    parts = _PART.findall((ROOT / "README.md").read_text(encoding="utf-8"))
    return any(kind == "sh" and commands.strip() in code for kind, code, _ in parts)


def _execute(kind: str, code: str, namespace: dict, name: str) -> None:
    if kind == "python":
        exec(compile(code, name, "exec"), namespace)
        return
    for line in code.replace("\\\n", " ").splitlines():
        prompt, program, *arguments = shlex.split(line)
        if (prompt, program) != ("$", "sm2ts") or main(arguments):
            raise RuntimeError(f"{name}: {line} failed.")
