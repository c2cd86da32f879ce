"""What every term provides."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import block_diag

from sm2ts import limits
from sm2ts._messages import whole_number
from sm2ts._typing import Array
from sm2ts.splines.penalties import Block
from sm2ts.splines.surfaces import Surface
from sm2ts.terms.overlap import HeldEffects

#: The `right` of a part that does not change with time.
CONSTANT = np.ones((1, 1, 1))


def checked_splines(label: str, n_splines: Any, n_curves: int, n_axes: int = 1) -> int:
    """The `n_splines` of a term with so many curves or surfaces, before any basis is made."""
    if np.ndim(n_splines):
        raise ValueError(f"{label} takes one covariate, and then a number of splines.")
    size = whole_number(f"{label}: n_splines", n_splines, 4)
    remedy = "Lower n_splines."
    limits.require("MAX_SPLINES", size**n_axes, f"the splines of {label}", remedy)
    limits.require("MAX_COEFFICIENTS", n_curves * size**n_axes, f"the columns of {label}", remedy)
    return size


class Part(NamedTuple):
    """A summand left' A right of a log-hazard, where A is the coefficients at `places`."""

    places: Array  # (rows of A, columns of A)
    left: Array  # (people, rows of A)
    right: Array = CONSTANT  # (people or 1, times, columns of A)


class Undetermined(ValueError):
    """The data cannot determine an `effect`: a term, a factor or a column, by its name."""

    def __init__(
        self, effect: str, reason: str, remedy: str = "Remove it from the formula."
    ) -> None:
        super().__init__(f"{reason} {remedy}".strip())
        self.effect = effect
        self.reason = reason

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process gets a plain error, since it has only the message."""
        return ValueError, self.args


@dataclass(frozen=True, eq=False)
class Term(ABC):
    """A term holds what it learnt from the data, such as knots, in fields that can be saved.

    A formula may call a subclass by name. The call's arguments go to `learn`, and those that
    come from the data also to `columns`: numbers as arrays, labels as pandas Categoricals.
    """

    label: str

    #: Every subclass, in the order of definition. A saved file's terms are looked up here.
    subclasses: ClassVar[list[type["Term"]]] = []
    #: Whether it has an effect for each of many levels. Its arguments are then raw labels, which
    #: curves may leave out and files may omit.
    is_frailty: ClassVar[bool] = False
    #: Where terms overlap, the one with the lowest number keeps what they share.
    complexity: ClassVar[int] = 0

    def __init_subclass__(cls) -> None:
        Term.subclasses.append(cls)

    @classmethod
    def learn(cls, label: str, surface: Surface, *arguments: Any, **options: Any) -> "Term":
        """The term for the rows that are fitted, in a model with this surface.

        One that takes a mean of the rows has the keyword-only parameter `headcounts`. It gets how
        many people each row stands for, or None if each is one. Likewise, `follow_up` gets the
        rows' spells.
        """
        return cls(label, **options)

    def without_shared(self, columns: Array, held: HeldEffects) -> "Term":
        """The term less what simpler ones already hold. What is left is added to `held`."""
        held.add(self.unpenalized(columns)[1])
        return self

    @property
    def meaning(self) -> str | None:
        """If it leaves a part of its effect to other terms, a sentence on what it then shows."""
        return None

    def beside(self, surface: Surface) -> "Term":
        """The term for the same rows, once the surface has got other knots."""
        return self

    @abstractmethod
    def columns(self, *arguments: Any) -> Array:
        """What the term needs to know of each person, fitted or new: a row of numbers."""

    def columns_at(self, columns: Array, s: Array) -> Array:
        """The columns whose `matrix` holds at each person's time `s`. Only a clock's change."""
        return columns

    def columns_known_at(self, columns: Array, s: float) -> Array:
        """The columns as far as they are known at this time, as a prediction must take them."""
        return columns

    def matrix(self, columns: Array) -> Array | sparse.csr_array:
        """The design of people with these columns."""
        return columns

    def over(self, u: Array, s: Array) -> Array | None:
        """If the effect of each column of `matrix` changes with time, the basis of that change.

        It is (people or 1, times, functions), for `u` (people,) and `s` (people or 1, times).
        """
        return None

    @property
    def changes_with_time(self) -> bool:
        return self.over(np.zeros(1), np.zeros((1, 1))) is not None

    @property
    def breaks(self) -> Array:
        """The times on s at which its change is not smooth. Integrals start their panels there."""
        return np.zeros(0)

    def own_breaks(self, columns: Array) -> Array:
        """Such times that differ between people, (people, any). Infinity fills a short row."""
        return np.zeros((len(columns), 0))

    def covers(self, columns: Array) -> Array | bool:
        """For whom the term needs no extrapolation."""
        return True

    def covers_times(self, columns: Array, first: Array, last: Array) -> Array:
        """The same from `first` to `last` on s. All three broadcast to (people, times)."""
        return np.reshape(self.covers(columns), (-1, 1))

    @property
    @abstractmethod
    def blocks(self) -> list[Block]:
        """The coefficients in order, with their penalties and so their null space."""

    @property
    def size(self) -> int:
        return sum(block.size for block in self.blocks)

    def is_called(self, text: str, exactly: bool = False) -> bool:
        """Whether the user's text is its label, whatever the spaces; or that less its options."""
        label, wanted = ("".join(each.split()).replace("'", '"') for each in (self.label, text))
        return label == wanted or (not exactly and label.startswith(wanted[:-1] + ","))

    @property
    def names(self) -> list[str]:
        return [f"{self.label}[{j}]" for j in range(self.size)]

    @property
    def smoothed(self) -> bool:
        """Whether it has smoothing parameters. If not, each coefficient is a log hazard ratio."""
        return any(block.differences for block in self.blocks)

    def parts(self, columns: Array, u: Array, s: Array) -> list[Part]:
        """The log-hazard of people with these columns, at `u` and `s` (people or 1, times)."""
        places = np.arange(self.size)
        left = self.matrix(columns)
        right = self.over(u, s)
        if not isinstance(left, np.ndarray):
            places = np.unique(left.indices)
            left = left[:, places].toarray()
        if right is None:
            return [Part(places[:, None], left)]
        return [Part(places.reshape(left.shape[1], -1), left, right)]

    def with_levels(self, n_levels: int) -> "Term":
        """A frailty for another number of levels, which have no labels: those of a resample."""
        raise NotImplementedError

    def anonymous(self) -> "Term":
        """The term without what identifies anybody."""
        return self

    def unpenalized(self, columns: Array) -> tuple[list[str], Array | sparse.csr_array]:
        """The names and values of the columns that no penalty holds back."""
        if not self.smoothed:
            return self.names, self.matrix(columns)
        free = self.matrix(columns) @ block_diag(*(block.null_space for block in self.blocks))
        return [self.label] * free.shape[1], free

    @property
    def typical_change(self) -> float:
        """The multiple of what `display` shows by which people differ; 0 if that is unknown."""
        return 0.0

    def display(self, at: Mapping[str, Array]) -> tuple[pd.DataFrame, Array]:
        """Points at which to show the effect, and the rows that give it from the coefficients.

        `at` has values of "u", "s" and "t", and perhaps of "x".
        """
        return pd.DataFrame({"column": self.names}), np.eye(self.size)
