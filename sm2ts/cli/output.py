"""A command's folder of results, and its progress."""

import argparse
import hashlib
import io
import re
import sys
import time
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from sm2ts._text import inert
from sm2ts.io.atomic import remove_drafts, replace_together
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


def _listed(checksums: Iterable[tuple[str, str]]) -> bytes:
    """The manifest of some names and checksums."""
    return "".join(f"{checksum} {name}\n" for name, checksum in checksums).encode()


def _earlier_results(folder: Path) -> dict[str, str]:
    """The checksums of the files that an earlier run wrote, and that nobody has changed since."""
    files = {path.name: path for path in folder.iterdir() if path.is_file()}
    if _MANIFEST in files:
        lines = (line.partition(" ") for line in files[_MANIFEST].read_text("utf-8").splitlines())
        return {
            name: checksum
            for checksum, _, name in lines
            if name in files and _checksum(files[name].read_bytes()) == checksum
        }
    summary = files["summary.txt"].read_text("utf-8", "replace") if "summary.txt" in files else ""
    patterns = [pattern for phrase, pattern in _UNLISTED.items() if phrase in summary]
    ours = re.compile(r".*\.(csv|png|pickle)|summary\.txt")
    return {
        name: _checksum(path.read_bytes())
        for name, path in files.items()
        if ours.fullmatch(name) and any(re.fullmatch(pattern, name) for pattern in patterns)
    }


class Output:
    """Holds the results until all are made, so that a failed run leaves the folder as it was."""

    def __init__(self, arguments: argparse.Namespace, steps: int) -> None:
        source = existing_file(arguments.file)
        self._folder: Path = arguments.out.expanduser()
        self._source = source
        self._files = dict[str, bytes]()
        nearest = next(
            path for path in (self._folder, *self._folder.absolute().parents) if path.exists()
        )
        if not nearest.is_dir():
            raise ValueError(f"--out: {str(nearest)!r} is a file, not a folder.")
        self._quiet = arguments.quiet
        self._step = 0
        self._steps = steps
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
        is_new = not self._folder.exists()
        self._folder.mkdir(parents=True, exist_ok=True)
        try:
            self._replace_earlier_results()
        except PermissionError as error:
            name = Path(error.filename2 or error.filename or self._folder).name
            raise ValueError(
                f"--out: {name!r} cannot be written ({error.strerror}), so {str(self._folder)!r} "
                "is left as it was. If another program has that file open, close it."
            ) from None
        finally:
            if is_new and not any(self._folder.iterdir()):
                self._folder.rmdir()
        return f"{summary}\n\nWrote {len(self._files)} files to {self._folder}"

    def _replace_earlier_results(self) -> None:
        """While they are replaced, the manifest lists the old files and the new ones.

        So even after a run that was killed, and could undo nothing, the next one knows them all.
        """
        earlier = _earlier_results(self._folder)
        self._refuse_other_files(earlier)
        new = [(name, _checksum(content)) for name, content in self._files.items()]
        outdated = [name for name in earlier if name not in self._files]
        steps: list[tuple[str, bytes | None]] = [
            (_MANIFEST, _listed([*earlier.items(), *new])),
            *self._files.items(),
            *((name, None) for name in outdated if not self._is_input(name)),
            (_MANIFEST, _listed(new)),
        ]
        replace_together([(self._folder / name, content) for name, content in steps])
        remove_drafts(self._folder)

    def _is_input(self, name: str) -> bool:
        return (self._folder / name).exists() and (self._folder / name).samefile(self._source)

    def _refuse_other_files(self, earlier: Collection[str]) -> None:
        for name in self._files:
            target = self._folder / name
            if self._is_input(name):
                what = "the input"
            elif target.exists() and name not in earlier:
                what = "a file that sm2ts did not write, or that was edited"
            else:
                continue
            raise ValueError(
                f"--out: writing {str(target)!r} would replace {what}. Move it, or choose another "
                "folder."
            )
