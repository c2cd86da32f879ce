"""A progress bar for the fits of a model."""

from collections.abc import Iterator
from contextlib import contextmanager

from sm2ts._messages import progress
from sm2ts.solver.watching import watched


@contextmanager
def with_steps_shown(doing: str) -> Iterator[None]:
    """The number of steps is not known beforehand, so the bar only counts them."""
    with progress(doing, unit=" steps") as bar, watched(bar.update):
        yield
