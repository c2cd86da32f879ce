"""A command's folder of results, and its progress."""

import argparse
import hashlib
import io
import re
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd

from sm2ts._text import inert
from sm2ts.io.atomic import replacing
from sm2ts.io.records import existing_file

#: Gives the warnings so far.
Noted = Callable[[], list[str]]


def png(figure: Any) -> bytes:
    import matplotlib.pyplot as plt

    figure.set_dpi(min(150, 4000 / max(figure.get_size_inches())))
    if engine := figure.get_layout_engine():
        # With an engine, saving would draw the figure twice.
        engine.execute(figure)
        with plt.rc_context({"figure.autolayout": False}):  # which None would fall back on
            figure.set_layout_engine(None)
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=figure.dpi, pil_kwargs={"compress_level": 3})
    plt.close(figure)
    return content.getvalue()


#: Lists the files that the last run wrote, with their checksums.
_MANIFEST = ".sm2ts-files"
#: What version 0.1, which kept no list, wrote beside a summary with each phrase in it.
_UNLISTED = {
    "over two time scales": r"(hazard|cumulative_incidence|survival|check_fit|model|summary)\.\w+",
    "Hazard ratios": r"hazard_ratios\.\w+",
    "composite link model": r"(ungrouped|model|summary)\.\w+",
}


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _earlier_results(folder: Path) -> set[str]:
    """The names of the files that an earlier run wrote, and that nobody has changed since."""
    files = {path.name: path for path in folder.iterdir() if path.is_file()}
    if _MANIFEST in files:
        listed = (line.partition(" ") for line in files[_MANIFEST].read_text("utf-8").splitlines())
        return {
            name
            for checksum, _, name in listed
            if name in files and _checksum(files[name].read_bytes()) == checksum
        }
    summary = files["summary.txt"].read_text("utf-8", "replace") if "summary.txt" in files else ""
    patterns = [pattern for phrase, pattern in _UNLISTED.items() if phrase in summary]
    ours = re.compile(r".*\.(csv|png|pickle)|summary\.txt")
    return {n for n in files if ours.fullmatch(n) and any(re.fullmatch(p, n) for p in patterns)}


class Output:
    """Holds the results until all are made, so that a failed run leaves the folder as it was."""

    def __init__(self, arguments: argparse.Namespace, steps: int) -> None:
        source = existing_file(arguments.file)
        self._folder: Path = arguments.out.expanduser()
        self._source, self._files = source, dict[str, bytes]()
        nearest = next(
            path for path in (self._folder, *self._folder.absolute().parents) if path.exists()
        )
        if not nearest.is_dir():
            raise ValueError(f"--out: {str(nearest)!r} is a file, not a folder.")
        self._quiet, self._step, self._steps = arguments.quiet, 0, steps
        long = sys.stderr.isatty() or source.stat().st_size > 1_000_000
        self._silent_until = time.monotonic() + (0 if long else 5)

    def step(self, doing: str) -> None:
        self._step += 1
        if not self._quiet and time.monotonic() >= self._silent_until:
            print(f"[{self._step}/{self._steps}] {doing}", file=sys.stderr, flush=True)

    def table(self, name: str, frame: pd.DataFrame) -> None:
        frame = frame.apply(
            lambda values: (
                values if values.dtype.kind in "biuf" else values.astype(object).map(inert)
            )
        )
        text = frame.rename(columns=inert).to_csv(
            index=False, float_format="%.10g", lineterminator="\n"
        )
        self._files[name] = text.encode()

    def picture(self, name: str, figure: Any) -> None:
        self._files[name] = png(figure)

    def model(self, name: str, results: Any, remove_data: bool) -> None:
        content = io.BytesIO()
        results.save(content, remove_data=remove_data)
        self._files[name] = content.getvalue()

    def finish(self, summary: str, noted: Noted) -> str:
        """Write everything, remove an earlier run's results that no longer apply, and report."""
        self._files["summary.txt"] = "\n".join([summary, *noted(), ""]).encode()
        self._folder.mkdir(parents=True, exist_ok=True)
        earlier = _earlier_results(self._folder)
        for target in (self._folder / name for name in self._files):
            is_input = target.exists() and target.samefile(self._source)
            if is_input or (target.exists() and target.name not in earlier):
                what = (
                    "the input"
                    if is_input
                    else "a file that sm2ts did not write, or that was edited"
                )
                raise ValueError(
                    f"--out: writing {str(target)!r} would replace {what}. Move it, or choose "
                    "another folder."
                )
        listed = "".join(f"{_checksum(content)} {name}\n" for name, content in self._files.items())
        with ExitStack() as stack:
            for name, content in (self._files | {_MANIFEST: listed.encode()}).items():
                file = stack.enter_context(replacing(self._folder / name))
                file.write(content)
                file.flush()
        for target in (self._folder / name for name in earlier - self._files.keys()):
            if not target.samefile(self._source):
                target.unlink()
        return f"{summary}\n\nWrote {len(self._files)} files to {self._folder}"
