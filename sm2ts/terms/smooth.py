"""`smooth(x)`: a penalized curve in a covariate."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag, null_space

from sm2ts import limits
from sm2ts._typing import Array
from sm2ts.splines.basis import Basis
from sm2ts.splines.penalties import Block, Difference
from sm2ts.splines.surfaces import Surface
from sm2ts.terms.base import Undetermined, checked_splines
from sm2ts.terms.overlap import HeldEffects
from sm2ts.terms.spline import USUAL_SPLINES, CurveOwners, SplineTerm, straight_beyond


def _means(basis: Basis, x: Array, owners: Iterable[Any], headcounts: Array | None) -> list[Array]:
    """The mean of the basis over each curve's rows."""
    return [
        np.average(basis(x[rows]), 0, None if headcounts is None else headcounts[rows])
        for rows in owners
    ]


@dataclass(frozen=True, eq=False)
class Smooth(SplineTerm):
    """Its columns are x, and the level or the number `by`. Beyond the data it is straight."""

    complexity = 1

    basis: Basis
    #: For each curve, the mean of the basis over its people. Empty if `by` is a number: then the
    #: curve is that number's whole effect, and is not centred.
    means: list[Array]
    #: The levels of `by`, each with a curve.
    levels: list[Any]
    #: For each curve, a row for each of its parts that other terms hold. The row's product with the
    #: splines' coefficients is 0. Empty if nothing is shared.
    shared: Sequence[Array] = ()
    may_add_splines: bool = False

    @classmethod
    def learn(  # type: ignore[override]
        cls,
        label: str,
        surface: Surface,
        x: Any,
        n_splines: int | None = None,
        by: Any = None,
        *,
        headcounts: Array | None = None,
    ) -> "Smooth":
        if not isinstance(x, np.ndarray) or x.ndim != 1:
            raise ValueError(
                f"{label} needs a column of numbers. Labels enter a formula as they are."
            )
        levels = by.categories.tolist() if isinstance(by, pd.Categorical) else []
        if not (levels or by is None or (isinstance(by, np.ndarray) and by.ndim == 1)):
            raise ValueError(f"{label}: by must be a column, written without quotes.")
        n_curves = len(levels) or 1
        size = checked_splines(label, USUAL_SPLINES if n_splines is None else n_splines, n_curves)
        n_values = len(x) * n_curves * size
        limits.require(
            "MAX_COVARIATE_VALUES", n_values, f"the values of {label}", "Lower n_splines."
        )
        curves: dict[Any, Any] = {level: by.codes == code for code, level in enumerate(levels)}
        curves = curves or {"": slice(None)}
        for level, rows in curves.items():
            if len(np.unique(x[rows][:1000])) < 3 and (count := len(np.unique(x[rows]))) < 3:
                where = f" where by is {level!r}" if len(curves) > 1 else ""
                raise Undetermined(
                    label,
                    f"{label} cannot be estimated: it has only {count} distinct values{where}.",
                    "Use the plain column.",
                )
        basis = Basis(float(x.min()), float(x.max()), size)
        is_centred = not isinstance(by, np.ndarray)
        means = _means(basis, x, curves.values(), headcounts) if is_centred else []
        return cls(label, basis, means, levels, may_add_splines=n_splines is None)

    @property
    def axis(self) -> str:
        return "x"

    def owners(self, columns: Array) -> CurveOwners:
        by = columns[:, 1]
        if self.levels:
            return CurveOwners(by.astype(int), tuple(self.levels))
        return CurveOwners() if self.means else CurveOwners(multiplier=by)

    def with_knots(self, basis: Basis, columns: Array, headcounts: Array | None) -> "Smooth":
        x, by = columns.T
        # A part of the rows, such as a fold, may lack a level.
        owners = (by == code if code in by else slice(None) for code in range(len(self.means)))
        return replace(self, basis=basis, means=_means(basis, x, owners, headcounts), shared=())

    def columns(self, x: Array, by: Any = None) -> Array:  # type: ignore[override]
        return np.column_stack([x, np.zeros(len(x)) if by is None else getattr(by, "codes", by)])

    def without_shared(self, columns: Array, held: HeldEffects) -> "Smooth":
        """A curve gives up a constant or a line by being orthogonal to it, over its people.

        Beside a curve for everybody, the first level gives up its whole curve.
        """
        x, by = columns.T
        multipliers = [by == code for code in range(len(self.means))] or [by]
        # The last levels go first, so that a line which is common to all is the first level's.
        shared = [self._held_parts(x, each, held) for each in reversed(multipliers)][::-1]
        if self.levels and held.has_curve(x):
            shared = [np.eye(self.basis.size), *shared[1:]]
        elif self.means and not self.levels:
            if held.has_curve(x):
                raise ValueError(f"{self.label} repeats another term. Remove it from the formula.")
            held.add_curve(x)
        return replace(self, shared=shared) if any(map(len, shared)) else self

    def _held_parts(self, x: Array, multiplier: Array, held: HeldEffects) -> Array:
        """The rows of `shared` for one curve, whose effect is the multiplier times the curve."""
        parts = [x] if self.means else [np.ones(len(x)), x]  # a centred curve has no constant
        weights = multiplier**2 * (1.0 if held.headcounts is None else held.headcounts)
        rows = []
        for part in parts:
            column = (multiplier * part)[:, None]
            if held.has(column):
                rows.append(self.basis(x).T @ (weights * part) / (weights @ np.abs(part)))
            held.add(column)
        return np.reshape(rows, (len(rows), self.basis.size))

    @property
    def meaning(self) -> str | None:
        if not self.shared:
            return None
        if len(self.shared[0]) == self.basis.size:
            return (
                f"{self.label} is how each level's curve differs from that of {self.levels[0]!r}, "
                "which the term without by= shows."
            )
        return f"{self.label} is the curve less the straight line that other terms hold."

    @cached_property
    def _centrings(self) -> list[Array]:
        """For each curve, the map from its coefficients to the splines'."""
        if not self.shared:
            return [null_space(mean[None]) for mean in self.means] or [np.eye(self.basis.size)]
        if not self.means:
            return [null_space(self.shared[0])]
        return [null_space(np.vstack(rows)) for rows in zip(self.means, self.shared)]

    def matrix(self, columns: Array) -> Array:
        splines = straight_beyond(self.basis, columns[:, 0])
        by = columns[:, 1:]
        if not self.means:
            return splines @ self._centrings[0] * by
        return np.hstack(
            [splines @ centring * (by == j) for j, centring in enumerate(self._centrings)]
        )

    def covers(self, columns: Array) -> Array:
        return ~self.basis.outside(columns[:, 0])

    @cached_property
    def blocks(self) -> list[Block]:
        differences = [self.basis.differences @ centring for centring in self._centrings]
        return [Block((1, d.shape[1]), [Difference(d)]) for d in differences if d.size]

    @property
    def typical_change(self) -> float:
        return 1.0 if self.means else 0.0

    def display(self, at: Mapping[str, Array]) -> tuple[pd.DataFrame, Array]:
        x = at.get("x", self.basis.spaced(self.basis.low, self.basis.high, 101))
        points = pd.DataFrame({"x": x, "supported": ~self.basis.outside(x)})
        centrings = [centring for centring in self._centrings if centring.size]
        if self.levels:
            levels = self.levels[-len(centrings) :]
            points = pd.DataFrame({"level": levels}).merge(points, how="cross")
        splines = straight_beyond(self.basis, x)
        return points, block_diag(*(splines @ centring for centring in centrings))
