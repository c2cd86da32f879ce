"""Standard errors, pointwise intervals and simultaneous bands.

By the delta method, a value with the gradient g has the variance g'Vg. Its interval is symmetric on
the scale of the quantity's link. By simulation, a pointwise interval is that of the percentiles. A
band replaces the normal quantile by that of the largest standardized error along the curve.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from sm2ts import limits
from sm2ts._typing import Array
from sm2ts.curves.batches import in_batches
from sm2ts.curves.evaluate import ContrastCurves, Curves, Target
from sm2ts.curves.hazards import Hazards, Profiles
from sm2ts.curves.populations.average import AverageCurves
from sm2ts.curves.populations.hazards import population_hazard
from sm2ts.curves.populations.lattice import Lattice
from sm2ts.curves.quantities import Kind
from sm2ts.curves.uncertainty.draws import PRECISION, Draws
from sm2ts.curves.uncertainty.links import Link
from sm2ts.solver.covariance import Covariance
from sm2ts.solver.threads import numerics

#: With this standard error on the link's scale, a value rests on less than one event, and its
#: interval on the penalty alone. That matters unless the interval is this narrow all the same.
_MOST_LINKED_SE = 1.0
_NARROW = 0.01


@dataclass(frozen=True)
class IntervalMethod:
    """`draws` serve the errors if `simulate`, and the bands if `simultaneous`."""

    alpha: float
    simulate: bool
    simultaneous: bool
    draws: Draws | None
    with_errors: bool = True


class CurveValues(NamedTuple):
    """Each is (profiles, times, outputs)."""

    estimate: Array
    se: Array
    lower: Array
    upper: Array
    #: Whether the events near a probability say enough for its interval to mean something.
    informed: Array
    #: What a value is divided by before its link is taken.
    unit: Array


@numerics()
def estimate_curves(
    hazards: Hazards,
    target: Target,
    sides: Sequence[Profiles],
    method: IntervalMethod,
    curve: Array,
    weights: Array | None = None,
) -> CurveValues:
    """A quantity, or its difference between two sides, or with `weights` the average of either.

    Profiles with the same number in `curve` share a simultaneous band.
    """
    link = target.quantity.link_of(is_contrast=len(sides) == 2)
    unit = _unit(target, sides[0], weights)
    shape = len(curve), sides[0].s.shape[1], len(target.reported)
    collector = _Collector(hazards.covariance, method, link, np.broadcast_to(unit, shape), curve)
    if weights is not None:
        with_gradient = method.with_errors and not method.simulate
        collector.add(np.zeros(1, int), _average(hazards, target, sides, weights, with_gradient))
        return collector.finish()
    needs_only_variances = len(sides) == 1 and method.draws is None
    lattice = Lattice.of(hazards, target, sides[0]) if needs_only_variances else None
    interpolated = lattice and lattice.values_and_variances()
    if interpolated:
        values, variances = interpolated
        collector.add_variances(slice(None), np.clip(values, 0, unit), variances)
    else:
        for rows, curves in in_batches(hazards, target, sides):
            collector.add(rows, curves)
    return collector.finish()


@numerics()
def curve_values(hazards: Hazards, target: Target, profiles: Profiles) -> Array:
    """A probability alone, (profiles, times, outputs), in little more memory than it fills."""
    lattice = Lattice.of(hazards, target, profiles)
    values = None if lattice is None else lattice.values()
    if values is None:
        values = np.empty((len(profiles), profiles.s.shape[1], len(target.reported)))
        for rows, curves in in_batches(hazards, target, [profiles]):
            values[rows] = curves.value
    return np.clip(values, 0, 1, out=values)


def _average(
    hazards: Hazards, target: Target, sides: Sequence[Profiles], weights: Array, with_gradient: bool
) -> Curves:
    if not target.quantity.kind.is_hazard:
        return AverageCurves(hazards, target, sides, weights, with_gradient)
    curves = [population_hazard(hazards, target, side, weights) for side in sides]
    return curves[0] if len(curves) == 1 else ContrastCurves(*curves)


def _unit(target: Target, profiles: Profiles, weights: Array | None) -> Array:
    """What a value is divided by before its link is taken: for a time, the horizon; else 1."""
    if target.quantity.kind is not Kind.TIME:
        return np.ones((1, 1, 1))
    start = target.start if profiles.start is None else profiles.start[:, None]
    horizon = np.maximum(profiles.s - start, 1e-300)[:, :, None]
    if weights is None:
        return horizon
    of_everybody = np.broadcast_to(horizon, (len(weights), *horizon.shape[1:]))
    return np.average(of_everybody, 0, weights)[None]


class _Collector:
    """Gathers batches of curves, and then gives their `CurveValues`."""

    def __init__(
        self, covariance: Covariance, method: IntervalMethod, link: Link, unit: Array, curve: Array
    ) -> None:
        self._covariance = covariance
        self._method = method
        self._link = link
        self._unit = unit
        self._curve = curve
        self._estimate, self._se, self._lower, self._upper = np.zeros((4, *unit.shape))
        #: The standard error on the link's scale.
        self._linked_se = np.zeros(unit.shape)
        if method.draws is not None:
            _, n_times, n_outputs = unit.shape
            n_bands = curve.max() + 1 if method.simultaneous else 0
            limits.require(
                "MAX_DENSE_VALUES",
                max(n_bands, n_times) * n_outputs * method.draws.n,
                "the simulated values held at once",
                "Ask for fewer points or lower n_draws.",
            )
            #: For each curve and draw, the largest standardized error.
            self._peaks = np.zeros((n_bands, n_outputs, method.draws.n), PRECISION)

    def _linked(self, values: Array, unit: Array) -> Array:
        return self._link.forward(self._link.clip(values / unit))

    def add(self, rows: Array, curves: Curves) -> None:
        draws = self._method.draws
        if not self._method.with_errors:
            self._estimate[rows] = curves.value
            return
        if self._method.simulate and draws is not None:
            self._estimate[rows] = curves.value
            for row, values in zip(rows, curves.simulate(draws)):
                self._add_draws(row, values)
            return
        columns, gradient = curves.gradient()
        flat = gradient.reshape(curves.value.size, len(columns))
        variances = np.einsum("ij,ij->i", flat @ self._covariance.submatrix(columns), flat)
        self.add_variances(rows, curves.value, variances.reshape(curves.value.shape))
        if draws is not None:  # a band, from errors that are linear in the draws
            moves = draws.of(columns)
            se = self._se[rows]
            standardized = gradient / np.where(se > 0, se, np.inf)[..., None]
            for row, slopes in zip(rows, standardized.astype(PRECISION)):
                self._note_peaks(row, slopes.transpose(1, 0, 2) @ moves)

    def add_variances(self, rows: Array | slice, values: Array, variances: Array) -> None:
        se = np.sqrt(np.maximum(variances, 0))
        unit = self._unit[rows]
        self._estimate[rows] = values
        self._se[rows] = se
        self._linked_se[rows] = se / unit / self._link.slope(self._link.clip(values / unit))

    def _add_draws(self, row: int, values: Array) -> None:
        """One profile's simulated `values` (outputs, times, draws), which are used up."""
        n = values.shape[-1]
        if self._method.simultaneous:
            unit = self._unit[row].T[..., None]
            centre = self._linked(self._estimate[row].T[..., None], unit)
            errors = self._linked(values, unit) - centre
            linked_se = errors.std(axis=-1, ddof=1, keepdims=True)
            self._linked_se[row] = linked_se[..., 0].T
            self._note_peaks(row, errors / np.where(linked_se > 1e-12, linked_se, np.inf))
        else:
            values.sort(axis=-1)
            self._lower[row] = _quantile_of_sorted(values, self._method.alpha / 2).T
            self._upper[row] = _quantile_of_sorted(values, 1 - self._method.alpha / 2).T
        values -= values.mean(axis=-1, keepdims=True)
        squares = (values[..., None, :] @ values[..., None])[..., 0, 0]
        if not np.isfinite(squares).all():  # a cumulative hazard's square can overflow
            squares = (values.astype(float) ** 2).sum(axis=-1)
        self._se[row] = np.sqrt(squares / (n - 1)).T

    def _note_peaks(self, row: int, standardized: Array) -> None:
        peaks = self._peaks[self._curve[row]]
        np.maximum(peaks, np.abs(standardized).max(axis=1), out=peaks)

    def finish(self) -> CurveValues:
        method = self._method
        link = self._link
        unit = self._unit
        estimate = self._estimate
        critical = np.asarray(ndtri(1 - method.alpha / 2))
        if method.simultaneous:
            band = np.quantile(self._peaks, 1 - method.alpha, axis=-1)[self._curve, None]
            critical = np.maximum(band, critical)
        if method.simulate and not method.simultaneous:
            lower = self._lower
            upper = self._upper
            linked_width = np.abs(self._linked(upper, unit) - self._linked(lower, unit))
            linked_se = linked_width / (2 * critical)
        else:
            linked_se = self._linked_se
            lower = self._moved(-critical * linked_se)
            upper = self._moved(critical * linked_se)
        lower = np.minimum(lower, estimate)
        upper = np.maximum(upper, estimate)
        if link.high <= 1:  # sums can pass their bounds by rounding
            least = -unit if link.low < 0 else 0
            lower = np.clip(lower, least, np.maximum(unit, estimate))
            upper = np.clip(upper, least, np.maximum(unit, estimate))
        informed = np.ones(estimate.shape, bool)
        if link.low > 0:
            informed = (linked_se < _MOST_LINKED_SE) | (upper - lower < _NARROW * unit)
        return CurveValues(estimate, self._se, lower, upper, informed, unit)

    def _moved(self, change: Array) -> Array:
        """The estimates, moved by so much on the link's scale. One without an error stays."""
        moved = self._link.inverse(self._linked(self._estimate, self._unit) + change) * self._unit
        return np.where(self._se > 0, moved, self._estimate)


def _quantile_of_sorted(values: Array, level: float) -> Array:
    below, part = divmod(level * (values.shape[-1] - 1), 1)
    neighbours = values[..., int(below) : int(below) + 2].astype(float)
    return neighbours @ [1 - part, part]
