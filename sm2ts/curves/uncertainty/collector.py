"""From batches of curves, with their gradients or draws, to standard errors and intervals."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from sm2ts import limits
from sm2ts._typing import Array
from sm2ts.curves.gradients import Curves
from sm2ts.curves.uncertainty.draws import PRECISION, Draws
from sm2ts.curves.uncertainty.links import Link
from sm2ts.solver.covariance import Covariance

#: The log of a rate from d events has the standard error 1 / sqrt(d). So with this one on the scale
#: of its interval, a value rests on less than one event, and its interval on the penalty alone.
MOST_LINKED_SE = 1.0
#: A probability is determined all the same if its interval is this narrow.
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
    #: Whether the events say enough of a value for its interval to mean something.
    determined: Array
    #: What a value is divided by before its link is taken.
    unit: Array


class Collector:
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
        variances = self._covariance.variances(columns, flat)
        self.add_variances(rows, curves.value, variances.reshape(curves.value.shape))
        if draws is not None:  # a band, from errors that are linear in the draws
            se = self._se[rows]
            standardized = gradient / np.where(se > 0, se, np.inf)[..., None]
            by_output = standardized.astype(PRECISION).swapaxes(1, 2)
            for row, errors in zip(rows, draws.linear(columns, by_output)):
                self._note_peaks(row, errors)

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
        determined = linked_se < MOST_LINKED_SE
        if link.low > 0:
            lower = np.maximum(lower, 0)
            determined |= upper - lower < _NARROW * unit
        return CurveValues(estimate, self._se, lower, upper, determined, unit)

    def _moved(self, change: Array) -> Array:
        """The estimates, moved by so much on the link's scale. One without an error stays."""
        moved = self._link.inverse(self._linked(self._estimate, self._unit) + change) * self._unit
        return np.where(self._se > 0, moved, self._estimate)


def _quantile_of_sorted(values: Array, level: float) -> Array:
    below, part = divmod(level * (values.shape[-1] - 1), 1)
    neighbours = values[..., int(below) : int(below) + 2].astype(float)
    return neighbours @ [1 - part, part]
