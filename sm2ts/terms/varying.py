"""`varying(x)`: an effect that changes over a time scale, or over both."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import helmert

from sm2ts._messages import one_of
from sm2ts._typing import Array
from sm2ts.splines.basis import Basis
from sm2ts.splines.penalties import Block, Difference
from sm2ts.splines.surfaces import Surface
from sm2ts.terms.base import Undetermined, checked_splines
from sm2ts.terms.overlap import HeldEffects
from sm2ts.terms.spline import USUAL_SPLINES, CurveOwners, SplineTerm

_MOST_LEVELS = 30


def _bases(surface: Surface, over: str, size: int) -> tuple[Basis, Basis | None]:
    """The basis over the time scale; for "us" that over s, and that over u."""
    order = 1 if over == "us" else 2
    s = surface.s
    bases = {
        "u": Basis(surface.u.low, surface.u.high, size, order=order),
        "s": Basis(s.low, s.high, size, order=order),
        "t": Basis(surface.t.low, surface.t.high, size, order=order),
    }
    return bases[over[-1]], bases["u"] if over == "us" else None


@dataclass(frozen=True, eq=False)
class Varying(SplineTerm):
    """A curve for a number, or for each level but the first.

    A curve is shrunk towards a straight line, and a surface towards a constant.
    """

    complexity = 2

    #: "s", "u", "t" or "us"; its basis, and for "us" that over u.
    scale: str
    basis: Basis
    across: Basis | None
    #: A factor's levels; or the origin and the unit of a number. The surface is the hazard at the
    #: origin, and smoothing it would depend on that origin if it lay far from the data.
    levels: list[Any]
    origin: float = 0.0
    unit: float = 1.0
    #: If other terms hold a constant effect, this one is centred: by the `mean` of its splines over
    #: the cause's events.
    mean: Array | None = None
    may_add_splines: bool = False

    @classmethod
    def learn(  # type: ignore[override]
        cls,
        label: str,
        surface: Surface,
        x: Any,
        over: str = "s",
        n_splines: int | None = None,
        *,
        headcounts: Array | None = None,
    ) -> "Varying":
        over = one_of(f"{label}: over", over, ("s", "u", "t", "us"))
        n_levels = len(x.categories) if isinstance(x, pd.Categorical) else 2
        if not 1 < n_levels <= _MOST_LEVELS:
            reason = f"{label} needs 2 to {_MOST_LEVELS} levels, and has {n_levels:,}."
            raise Undetermined(label, reason) if n_levels == 1 else ValueError(reason)
        size = USUAL_SPLINES if n_splines is None else n_splines
        bases = _bases(surface, over, checked_splines(label, size, n_levels - 1, len(over)))
        term = cls(label, over, *bases, [], may_add_splines=n_splines is None)
        if isinstance(x, pd.Categorical):
            return replace(term, levels=x.categories.tolist())
        reason = f"{label} cannot be estimated: it needs one column that is not constant."
        if not isinstance(x, np.ndarray) or x.ndim != 1:
            raise ValueError(reason)
        if not np.ptp(x):
            raise Undetermined(label, reason)
        if ((x == x.min()) | (x == x.max())).all():
            return replace(term, origin=float(x.min()), unit=float(np.ptp(x)))
        mean = float(np.average(x, weights=headcounts))
        deviation = float(np.sqrt(np.average((x - mean) ** 2, weights=headcounts)))
        return replace(term, origin=mean, unit=deviation)

    def without_shared(self, columns: Array, held: HeldEffects) -> "Varying":
        is_held = held.has(columns)
        held.add(columns)
        if not is_held:
            return self
        u, s, counts = held.events.T
        return replace(self, mean=np.average(self._splines(u, s[:, None])[:, 0], 0, counts))

    @property
    def meaning(self) -> str | None:
        if self.mean is None:
            return None
        return (
            f"{self.label} is the change in an effect around its mean over the events. Other terms "
            "hold that mean, so its test is one of change over time."
        )

    @property
    def axis(self) -> str:
        return self.scale[-1]

    def owners(self, columns: Array) -> CurveOwners:
        if not self.levels:
            return CurveOwners(multiplier=columns[:, 0])
        level = (columns @ np.arange(1, len(self.levels))).astype(int)
        return CurveOwners(level, tuple(self.levels), against_first=True)

    def with_knots(self, basis: Basis, columns: Array, headcounts: Array | None) -> "Varying":
        return replace(self, basis=basis, mean=None)

    def columns(self, x: Any) -> Array:  # type: ignore[override]
        if self.levels:
            return (x.codes[:, None] == np.arange(1, len(self.levels))) * 1.0
        return (x[:, None] - self.origin) / self.unit

    def over(self, u: Array, s: Array) -> Array:
        return self._centred(self._splines(u, s))

    @property
    def breaks(self) -> Array:
        return self.basis.breaks if "s" in self.scale else np.zeros(0)

    def _splines(self, u: Array, s: Array) -> Array:
        if self.scale == "s":
            return self.basis(s)
        u, s = np.broadcast_arrays(u[:, None], s)
        if self.across is None:
            return self.basis(u if self.scale == "u" else u + s)
        products = self.across(u[:, :1])[..., None] * self.basis(s)[..., None, :]
        return products.reshape(*s.shape, -1)

    def _centred(self, splines: Array) -> Array:
        return splines if self.mean is None else (splines - self.mean) @ self._changes

    @cached_property
    def _changes(self) -> Array:
        """Orthonormal columns that span the coefficients, apart from their constant.

        For a surface they are the eigenvectors of both penalties, which then stay diagonal.
        """
        if self.across is None:
            return helmert(self.basis.size).T
        across, along = (np.linalg.svd(b.differences)[2].T for b in (self.across, self.basis))
        return np.kron(across, along)[:, :-1]

    @cached_property
    def blocks(self) -> list[Block]:
        block = Block((1, self.basis.size), [Difference(self.basis.differences)])
        if self.across is not None:
            both = [Difference(self.across.differences, 0), *block.differences]
            block = Block((self.across.size, self.basis.size), both)
        if self.mean is not None:
            block = block.restricted(self._changes)
        return [block] * max(len(self.levels) - 1, 1)

    def unpenalized(self, columns: Array) -> tuple[list[str], Array]:
        if self.mean is not None:
            return [], columns[:, :0]
        return [self.label] * columns.shape[1], columns

    @property
    def typical_change(self) -> float:
        return self.unit

    def display(self, at: Mapping[str, Array]) -> tuple[pd.DataFrame, Array]:
        axes = pd.MultiIndex.from_product([at[axis] for axis in self.scale], names=list(self.scale))
        points = axes.to_frame(index=False)
        last = self.scale[-1]
        if self.across is None:
            rows = self._centred(self.basis(at[last]))
            outside = self.basis.outside(at[last]).any()
        else:
            rows = self.over(at["u"], at["s"][None]).reshape(len(points), -1)
            outside = self.basis.outside(at["s"]).any() or self.across.outside(at["u"]).any()
        if outside:
            raise ValueError(f"Some points lie outside the splines of {self.label}.")
        if self.levels:
            points = pd.DataFrame({"level": self.levels[1:]}).merge(points, how="cross")
        return points, np.kron(np.eye(len(self.blocks)), rows / self.unit)
