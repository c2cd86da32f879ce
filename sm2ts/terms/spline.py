"""What `smooth` and `varying` share: curves whose knots the data choose, and a fit checks."""

from abc import abstractmethod
from typing import Any, NamedTuple

from sm2ts._typing import Array
from sm2ts.splines.basis import Basis
from sm2ts.terms.base import Term

#: The number of splines of a curve, unless the user gives one.
USUAL_SPLINES = 10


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
        """What the `basis` is over: "s", "u", "t", or "x" for the first of its columns."""

    @abstractmethod
    def owners(self, columns: Array) -> CurveOwners: ...

    @abstractmethod
    def with_knots(self, basis: Basis, columns: Array, headcounts: Array | None) -> "SplineTerm":
        """The term on another basis, for the fitted rows. Its overlaps are yet to be taken out."""
