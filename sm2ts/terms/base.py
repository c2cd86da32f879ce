"""What every term provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from sm2ts._typing import Array
from sm2ts.splines.penalties import Block
from sm2ts.splines.surfaces import Surface

#: The `right` of a part that does not change with time.
CONSTANT = np.ones((1, 1, 1))


class Part(NamedTuple):
    """A summand left' A right of a log-hazard, where A is the coefficients at `places`."""

    places: Array  # (rows of A, columns of A)
    left: Array  # (people, rows of A)
    right: Array = CONSTANT  # (people or 1, times, columns of A)


@dataclass(frozen=True, eq=False)
class Term(ABC):
    """A term holds what it learnt from the data, such as knots, in fields that can be saved.

    A formula may call a subclass by name. The call's arguments go to `learn`, and those that
    come from the data also to `columns`: numbers as arrays, labels as pandas Categoricals.
    """

    label: str

    #: Every subclass by name, which is how a saved file refers to it.
    kinds: ClassVar[dict[str, Any]] = {}

    def __init_subclass__(cls) -> None:
        Term.kinds[cls.__name__] = cls

    @classmethod
    def learn(cls, label: str, surface: Surface, *arguments: Any, **options: Any) -> "Term":
        """The term for the rows that are fitted, in a model with this surface."""
        return cls(label, **options)

    @abstractmethod
    def columns(self, *arguments: Any) -> Array:
        """A row for each person, fitted or new."""

    @property
    @abstractmethod
    def blocks(self) -> list[Block]:
        """The coefficients in order, with their penalties and so their null space."""

    @property
    def size(self) -> int:
        return sum(block.size for block in self.blocks)

    @property
    def names(self) -> list[str]:
        return [f"{self.label}[{j}]" for j in range(self.size)]

    @property
    def smoothed(self) -> bool:
        """Whether it has smoothing parameters. If not, each coefficient is a log hazard ratio."""
        return any(block.differences for block in self.blocks)

    def parts(self, columns: Array, u: Array, s: Array) -> list[Part]:
        """The log-hazard of people with these columns, at `u` and `s` (people or 1, times)."""
        return [Part(np.arange(self.size)[:, None], columns)]
