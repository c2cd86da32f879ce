"""Saving, pickling and copying.

A pickle goes through the versioned format, and so holds only what can be saved. A copy does not: it
shares the original's fit, which is immutable, and keeps all that the original has.
"""

from copy import copy
from typing import Any

from sm2ts._typing import File
from sm2ts.persistence import files


class PickledMixin:
    """Pickles and deep copies of models and results. The class gives `_state` and `__copy__`."""

    def _state(self, remove_data: bool) -> dict[str, Any]:
        """Plain values, from which `restore` makes the object again."""
        raise NotImplementedError

    def __reduce__(self) -> tuple[Any, ...]:
        return files.reduce(self._state(False))

    def __deepcopy__(self, memo: Any) -> Any:
        return copy(self)


class SavedResults(PickledMixin):
    """Results that can also be written to a file."""

    def save(self, fname: File, remove_data: bool = False) -> None:
        """Write the results to a file, for :func:`sm2ts.load` or ``statsmodels.api.load``.

        An existing file is replaced only once the new one is complete.

        Parameters
        ----------
        fname : str, path or binary file
        remove_data : bool
            Whether to leave out the records and the tables made from them. Curves, tests and
            the summary still work; residuals and the bootstrap do not. The results in memory
            keep their data.
        """
        files.save(self._state(remove_data), fname)

    @classmethod
    def load(cls, fname: File) -> Any:
        """The same as :func:`sm2ts.load`."""
        return files.load(fname)


def state_of(results: SavedResults, remove_data: bool) -> dict[str, Any]:
    """For results that are saved as a part of something else."""
    return results._state(remove_data)  # noqa: SLF001
