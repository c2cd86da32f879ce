"""Saving and pickling, through the versioned format."""

from typing import Any

from sm2ts._typing import File
from sm2ts.io import saved


class Pickled:
    def _state(self, remove_data: bool) -> dict[str, Any]:
        """Plain values, from which `restore` makes the object again."""
        raise NotImplementedError

    def __reduce__(self) -> tuple[Any, ...]:
        return saved.reduce(self._state(False))


def state_of(value: Pickled, remove_data: bool) -> dict[str, Any]:
    """For an object that is saved as a part of another."""
    return value._state(remove_data)  # noqa: SLF001


class Saveable(Pickled):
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
        saved.save(self._state(remove_data), fname)

    @classmethod
    def load(cls, fname: File) -> Any:
        """The same as :func:`sm2ts.load`."""
        return saved.load(fname)
