"""Standard errors, pointwise intervals and simultaneous bands."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from sm2ts import limits
from sm2ts._typing import Array
from sm2ts.curves.average import Average
from sm2ts.curves.draws import PRECISION, Draws
from sm2ts.curves.evaluate import Curves, Target, in_batches
from sm2ts.curves.hazards import Hazards, Profiles
from sm2ts.curves.lattice import Lattice
from sm2ts.curves.links import Link, identity
from sm2ts.solver.threads import numerics

#: With this standard error on the link's scale, a value rests on less than one event, and its
#: interval on the penalty alone. That matters unless the interval is narrow all the same.
_MOST_SPREAD, _NARROW = 1.0, 0.01


@dataclass(frozen=True)
class Method:
    """`draws` serve the errors if `simulate`, and the bands if `simultaneous`."""

    alpha: float
    simulate: bool
    simultaneous: bool
    draws: Draws | None


class Estimates(NamedTuple):
    """Each is (profiles, times, outputs)."""

    estimate: Array
    se: Array
    lower: Array
    upper: Array
    #: Whether the events near a probability say enough for its interval to mean something.
    informed: Array


def estimate_curves(
    hazards: Hazards,
    target: Target,
    sides: Sequence[Profiles],
    method: Method,
    curve: Array,
    weights: Array | None = None,
) -> Estimates:
    """A quantity, or its difference between two sides, or with `weights` the average of either.

    Profiles with the same number in `curve` share a simultaneous band.
    """
    s = sides[0].s
    link = target.quantity.link
    if len(sides) == 2:
        link = identity(np.inf if link.high > 1 else 1.0)
    unit = np.ones((1, 1, 1))
    if target.quantity.timed:
        start = target.start if sides[0].start is None else sides[0].start[:, None]
        unit = np.maximum(s - start, 1e-300)[:, :, None]
        if weights is not None:
            unit = np.average(np.broadcast_to(unit, (len(weights), *unit.shape[1:])), 0, weights)[
                None
            ]
    shape = (len(curve), s.shape[1], len(target.reported))
    with numerics():
        summary = _Summary(hazards, method, link, np.broadcast_to(unit, shape), curve)
        alone = weights is None and len(sides) == 1 and method.draws is None
        lattice = Lattice.of(hazards, target, sides[0]) if alone else None
        if weights is not None:
            summary.add(np.zeros(1, int), Average(hazards, target, sides, weights))
        elif lattice and (found := lattice.each()):
            summary.add_variances(slice(None), np.clip(found[0], 0, unit), found[1])
        else:
            for rows, curves in in_batches(hazards, target, sides):
                summary.add(rows, curves)
        return summary.finish()


class _Summary:
    """Gathers batches into estimates with intervals."""

    def __init__(
        self, hazards: Hazards, method: Method, link: Link, unit: Array, curve: Array
    ) -> None:
        self._covariance, self._method, self._link = hazards.covariance, method, link
        self._unit, self._curve = unit, curve
        self._result = Estimates(*np.zeros((5, *unit.shape)))
        #: The standard error on the link's scale.
        self._spread = np.zeros(unit.shape)
        if method.draws is not None:
            n_curves = (curve.max() + 1) * method.simultaneous
            limits.require(
                "MAX_DENSE_VALUES",
                max(n_curves, unit.shape[1]) * unit.shape[2] * method.draws.n,
                "the simulated values held at once",
                "Ask for fewer points or lower n_draws.",
            )
            #: For each curve and draw, the largest standardized departure.
            self._peaks = np.zeros((n_curves, unit.shape[2], method.draws.n), PRECISION)

    def _linked(self, values: Array, unit: Array) -> Array:
        return self._link.forward(self._link.clip(values / unit))

    def add_variances(self, rows: Array | slice, values: Array, variances: Array) -> Array:
        """Gives the standard errors."""
        se, unit = np.sqrt(np.maximum(variances, 0)), self._unit[rows]
        self._result.estimate[rows], self._result.se[rows] = values, se
        self._spread[rows] = se / unit / self._link.slope(self._link.clip(values / unit))
        return se

    def add(self, rows: Array, curves: Curves) -> None:
        self._result.estimate[rows] = curves.value
        draws = self._method.draws
        if self._method.simulate and draws is not None:
            for row, values in zip(rows, curves.simulate(draws)):
                self._add_draws(row, values)
            return
        columns, gradient = curves.gradient()
        flat = gradient.reshape(curves.value.size, len(columns))
        variance = np.einsum("ij,ij->i", flat @ self._covariance.submatrix(columns), flat)
        se = self.add_variances(rows, curves.value, variance.reshape(curves.value.shape))
        if draws is not None:
            moves = draws.of(columns)
            standardized = gradient / np.where(se > 0, se, np.inf)[..., None]
            for row, slopes in zip(rows, standardized.astype(PRECISION)):
                self._note_peaks(row, slopes.transpose(1, 0, 2) @ moves)

    def _add_draws(self, row: int, values: Array) -> None:
        result, n = self._result, values.shape[-1]
        if self._method.simultaneous:
            unit = self._unit[row].T[..., None]
            moved = self._linked(values, unit) - self._linked(
                result.estimate[row].T[..., None], unit
            )
            spread = moved.std(axis=-1, ddof=1, keepdims=True)
            self._spread[row] = spread[..., 0].T
            self._note_peaks(row, moved / np.where(spread > 1e-12, spread, np.inf))
        else:
            values.sort(axis=-1)
            for bound, level in (
                (result.lower, self._method.alpha / 2),
                (result.upper, 1 - self._method.alpha / 2),
            ):
                below, part = divmod(level * (n - 1), 1)
                pair = values[..., int(below) : int(below) + 2].astype(float)
                bound[row] = (pair @ [1 - part, part]).T
        values -= values.mean(axis=-1, keepdims=True)
        squares = (values[..., None, :] @ values[..., None])[..., 0, 0]
        if not np.isfinite(squares).all():  # a cumulative hazard's square can overflow
            squares = (values.astype(float) ** 2).sum(axis=-1)
        result.se[row] = np.sqrt(squares / (n - 1)).T

    def _note_peaks(self, row: int, standardized: Array) -> None:
        peaks = self._peaks[self._curve[row]]
        np.maximum(peaks, np.abs(standardized).max(axis=1), out=peaks)

    def finish(self) -> Estimates:
        method, (estimate, se, lower, upper, _) = self._method, self._result
        critical = np.asarray(ndtri(1 - method.alpha / 2))
        if method.simultaneous:
            band = np.quantile(self._peaks, 1 - method.alpha, axis=-1)[self._curve, None]
            critical = np.maximum(band, critical)
        if method.simulate and not method.simultaneous:
            width = self._linked(upper, self._unit) - self._linked(lower, self._unit)
            self._spread = np.abs(width) / (2 * critical)
        else:
            centre = self._linked(estimate, self._unit)
            lower, upper = (
                np.where(
                    se > 0,
                    self._link.inverse(centre + way * critical * self._spread) * self._unit,
                    estimate,
                )
                for way in (-1, 1)
            )
            lower, upper = np.minimum(lower, estimate), np.maximum(upper, estimate)
        if self._link.high <= 1:  # sums can pass their bounds by rounding
            least = -self._unit if self._link.low < 0 else 0
            lower, upper = (
                np.clip(bound, least, np.maximum(self._unit, estimate)) for bound in (lower, upper)
            )
        informed = np.ones(estimate.shape, bool)
        if self._link.low > 0:
            informed = (self._spread < _MOST_SPREAD) | (upper - lower < _NARROW * self._unit)
        return Estimates(estimate, se, lower, upper, informed)
