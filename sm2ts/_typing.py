"""Type aliases."""

from collections.abc import Hashable, Mapping, Sequence
from os import PathLike
from typing import IO, TYPE_CHECKING, Any, Protocol, TypeAlias, TypeVar, Union

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes

T = TypeVar("T")


class Convertible(Protocol):
    """A Polars or Arrow table."""

    def to_pandas(self) -> Any: ...


class SupportsArray(Protocol):
    """An array or a Series."""

    def __array__(self) -> Any: ...


Array: TypeAlias = NDArray[Any]
Label: TypeAlias = Hashable
#: A column's name, or its values.
Column: TypeAlias = Hashable | ArrayLike
Data: TypeAlias = pd.DataFrame | Mapping[str, Any] | Convertible
Interval: TypeAlias = tuple[float, float]
Numbers: TypeAlias = float | Sequence[float] | SupportsArray
Widths: TypeAlias = float | tuple[float | None, float | None] | None
#: One setting for all causes, or one for each.
ByCause: TypeAlias = T | Mapping[Any, T]
Stretch: TypeAlias = ByCause[str | float | None]
Seed: TypeAlias = int | np.random.Generator | None
FileName: TypeAlias = str | PathLike[str]
File: TypeAlias = FileName | IO[bytes]
Panels: TypeAlias = Union["Axes", Sequence["Axes"], Array, None]
