"""Writing files so that a failure leaves what was there."""

import os
import secrets
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

#: How the names of drafts and of copies begin.
_HIDDEN = ".sm2ts-"


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` once it is complete, keeping its permissions."""
    target = _resolved(path)
    draft = _hidden_beside(target)
    try:
        with _drafting(draft, target) as file:
            yield file
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def replace_together(steps: Sequence[tuple[Path, bytes | None]]) -> None:
    """Give each path its content in turn, or delete it for None; and undo all if any step fails.

    Everything is written and copied beforehand, so the steps themselves are only renames.
    """
    targets = [_resolved(path) if content is not None else path for path, content in steps]
    drafts = [_hidden_beside(target) for target in targets]
    copies = {target: _hidden_beside(target) for target in targets if target.exists()}
    begun = []
    try:
        for target, copy in copies.items():
            shutil.copy2(target, copy, follow_symlinks=False)
        for target, draft, (_, content) in zip(targets, drafts, steps):
            if content is not None:
                with _drafting(draft, target) as file:
                    file.write(content)
        for target, draft, (_, content) in zip(targets, drafts, steps):
            begun.append(target)
            if content is None:
                target.unlink()
            else:
                draft.replace(target)
    except BaseException:
        for target in reversed(dict.fromkeys(begun)):
            _put_back(target, copies.get(target))
        raise
    finally:
        for hidden in (*drafts, *copies.values()):
            hidden.unlink(missing_ok=True)


def remove_drafts(folder: Path) -> None:
    """Delete what a process that was killed while it wrote has left behind."""
    for path in folder.glob(_HIDDEN + "[0-9a-f]" * 16):
        path.unlink(missing_ok=True)


def _put_back(target: Path, copy: Path | None) -> None:
    """A file that is locked cannot be put back, but neither was it changed."""
    with suppress(OSError):
        if copy is None:
            target.unlink()
        else:
            copy.replace(target)


def _resolved(path: str | os.PathLike[str]) -> Path:
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {str(target.parent)!r} does not exist.")
    return target


def _hidden_beside(target: Path) -> Path:
    return target.with_name(_HIDDEN + secrets.token_hex(8))


@contextmanager
def _drafting(draft: Path, target: Path) -> Iterator[IO[bytes]]:
    """A new file with the target's permissions, which is on the disk once it is closed."""
    with draft.open("xb") as file:
        with suppress(FileNotFoundError):
            shutil.copymode(target, draft)
        yield file
        file.flush()
        os.fsync(file.fileno())
