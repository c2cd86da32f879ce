"""What the smoothed terms share: curves whose knots the data choose, and a fit checks."""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from sm2ts._typing import Array
from sm2ts.splines.basis import Basis
from sm2ts.terms.base import Term

#: The number of splines of a curve, unless the user gives one.
USUAL_SPLINES = 10


def straight_beyond(basis: Basis, x: Array) -> Array:
    """The basis at `x`, continued along its tangents beyond both ends."""
    values = basis(x)
    step = 1e-5 * np.diff(basis.breaks).min()
    for end, inward in ((basis.low, step), (basis.high, -step)):
        beyond = (x - end) / inward < 0
        slope = np.diff(basis(np.array([end, end + inward])), axis=0) / inward
        values[beyond] += (x[beyond, None] - end) * slope
    return values


class CurveOwners(NamedTuple):
    """Whose log-hazard a term's curves add to. With neither field, one curve adds to all."""

    #: Each person's level of a factor, by its position among `levels`.
    level: Array | None = None
    levels: tuple[Any, ...] = ()
    #: Each person's number, by which one curve is multiplied.
    multiplier: Array | None = None
    #: Whether the curves compare the levels with the first, which has none.
    against_first: bool = False


class SplineTerm(Term):
    """Its curves share one `basis`, over a covariate or over a time scale."""

    basis: Basis
    #: Whether the user left their number open.
    may_add_splines: bool

    @property
    @abstractmethod
    def axis(self) -> str:
        """What the `basis` is over: "s", "u", "t", "clock", or "x" for its first column."""

    def axis_name(self, code: str) -> str:
        """What that axis is called, if the term's first argument is this `code`."""
        return code if self.axis == "x" else self.axis

    @abstractmethod
    def owners(self, columns: Array) -> CurveOwners: ...

    @abstractmethod
    def with_knots(self, basis: Basis, columns: Array, headcounts: Array | None) -> "SplineTerm":
        """The term on another basis, for the fitted rows. Its overlaps are yet to be taken out."""
