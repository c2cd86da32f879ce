"""Lets a caller count the solver's steps, to show that a long fit is alive."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_watcher: ContextVar[Callable[[], object] | None] = ContextVar("watcher", default=None)


@contextmanager
def watched(on_step: Callable[[], object]) -> Iterator[None]:
    token = _watcher.set(on_step)
    try:
        yield
    finally:
        _watcher.reset(token)


def step_taken() -> None:
    if (on_step := _watcher.get()) is not None:
        on_step()
