"""Writing and reading saved files.

A file is a pickle of one call, ``sm2ts.io.saved.rebuild(version, state)``, whose arguments are
built-in values only.
"""

import os
import pickle
from pathlib import Path
from typing import Any

from sm2ts._typing import File
from sm2ts.io.atomic import replacing
from sm2ts.io.saved import rebuild
from sm2ts.persistence.migrations import FORMAT_VERSION, NewerFormat
from sm2ts.persistence.plain import encode


def reduce(state: dict[str, Any]) -> tuple[Any, ...]:
    return rebuild, (FORMAT_VERSION, encode(state))


class _Call:
    def __init__(self, reduced: tuple[Any, ...]) -> None:
        self._reduced = reduced

    def __reduce__(self) -> tuple[Any, ...]:
        return self._reduced


def save(state: dict[str, Any], target: Any) -> None:
    call = _Call(reduce(state))
    if hasattr(target, "write"):
        pickle.dump(call, target, 4)
        return
    with replacing(target) as file:
        pickle.dump(call, file, 4)


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (module, name) != (rebuild.__module__, rebuild.__name__):
            raise pickle.UnpicklingError(f"it refers to {module}.{name}")
        return rebuild


def load(path: File) -> Any:
    """Read results that ``results.save`` or `pickle` wrote.

    Parameters
    ----------
    path : str, path or binary file

    Returns
    -------
    results
        Of the class that was saved.

    Notes
    -----
    Load only files that you trust. Loading runs no code from the file, but a formula is Python
    code, and runs when curves are computed.

    Examples
    --------
    >>> import sm2ts
    >>> data = sm2ts.datasets.load_mgus2()
    >>> model = sm2ts.CompetingRisks.from_formula("years ~ 1", data, "cause", "age")
    >>> model.fit().save("fit.pickle")
    >>> sm2ts.load("fit.pickle").causes
    ['death', 'progression']
    """
    if isinstance(path, str | bytes | os.PathLike):
        with Path(os.fsdecode(path)).expanduser().open("rb") as file:
            return load(file)
    try:
        loaded = _Unpickler(path).load()
        if not type(loaded).__module__.startswith("sm2ts."):
            raise TypeError(f"it holds a {type(loaded).__name__}")
        return loaded
    except NewerFormat:
        raise
    except (
        pickle.UnpicklingError,
        AttributeError,
        EOFError,
        LookupError,
        TypeError,
        ValueError,
    ) as error:
        name = getattr(path, "name", "The file")
        raise ValueError(f"{name!r} is damaged, or holds no sm2ts results ({error}).") from None
