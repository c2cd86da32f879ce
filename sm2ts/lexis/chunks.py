"""Passes over data that come in parts: a list, a stream, or a Dask DataFrame."""

import pickle
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import reduce
from typing import IO, Any, TypeVar

from sm2ts._workers import with_current_limits
from sm2ts.records.columns import is_dask
from sm2ts.records.records import Records

T = TypeVar("T")
Chunk = tuple[Records, int]


def _unspool(file: IO[bytes], count: int) -> Iterator[Chunk]:
    file.seek(0)
    return (pickle.load(file) for _ in range(count))


class Chunks:
    """The checked records of each part of the data, with the count of rows dropped from it.

    A stream can be read once only. If `passes` is more, its checked columns are kept in a
    temporary file without a name, which vanishes with `stack`.
    """

    def __init__(
        self, data: Any, read: Callable[[Any], Chunk], passes: int, stack: ExitStack
    ) -> None:
        self._data = data
        self._read = read
        self._parts: Callable[[], Iterable[Chunk]] = lambda: map(read, data)
        if isinstance(data, list) and len(data) == 1:
            parts = [read(data[0])]
            self._parts = lambda: parts
        elif passes > 1 and not is_dask(data) and not isinstance(data, list | tuple):
            file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            count = 0
            for part in map(read, data):
                pickle.dump(part, file, pickle.HIGHEST_PROTOCOL)
                count += 1
            self._parts = lambda: _unspool(file, count)

    def fold(self, function: Callable[[Chunk], T], combine: Callable[[T, T], T], start: T) -> T:
        """Combine the function's values over all parts."""
        if not is_dask(self._data):
            return reduce(combine, map(function, self._parts()), start)
        import dask

        read = dask.delayed(with_current_limits(self._read))
        apply = dask.delayed(with_current_limits(function))
        combined = dask.delayed(with_current_limits(reduce))
        tasks = [apply(read(partition)) for partition in self._data.to_delayed()]
        while len(tasks) > 1:
            tasks = [combined(combine, tasks[i : i + 8]) for i in range(0, len(tasks), 8)]
        return combine(start, tasks[0].compute())
