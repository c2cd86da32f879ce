"""Estimates with standard errors and intervals: by the delta method, or from draws."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sm2ts._typing import Array
from sm2ts.curves.batches import in_batches
from sm2ts.curves.contrasts import NOTHING, ContrastCurves, contrasted
from sm2ts.curves.gradients import Curves, Target
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.populations.average import Average, AverageCurves
from sm2ts.curves.populations.hazards import population_hazard
from sm2ts.curves.populations.interpolation import Interpolant
from sm2ts.curves.populations.people import People
from sm2ts.curves.populations.sampling import SampledAverage
from sm2ts.curves.profiles import Profiles
from sm2ts.curves.quantities import RATIO, Kind, Quantity
from sm2ts.curves.uncertainty.collector import Collector, CurveValues, IntervalMethod
from sm2ts.solver.covariance import Covariance
from sm2ts.solver.threads import numerics


@numerics()
def estimate_curves(
    hazards: Hazards,
    target: Target,
    sides: Sequence[Profiles],
    method: IntervalMethod,
    curve: Array,
) -> CurveValues:
    """A quantity for each profile, or its contrast between two sides.

    Profiles with the same number in `curve` share a simultaneous band.
    """
    unit = _unit(target, sides[0])
    unit = np.broadcast_to(unit, (len(curve), sides[0].s.shape[1], len(target.reported)))
    collector = _collector(hazards.covariance, method, target.quantity, unit, curve)
    of_sides = _SidesOfContrast(hazards, target.quantity, method, unit)

    needs_only_variances = len(sides) == 1 and method.draws is None
    interpolant = Interpolant.of(hazards, target, sides[0]) if needs_only_variances else None
    interpolated = interpolant and interpolant.values_and_variances()
    if interpolated:
        values, variances = interpolated
        collector.add_variances(slice(None), np.clip(values, 0, unit), variances)
    else:
        for rows, curves in in_batches(hazards, target, sides):
            collector.add(rows, curves)
            of_sides.add(rows, curves)
    have_events = np.all([_have_events(hazards, target, side) for side in sides], axis=0)
    return _with_events(of_sides.judged(collector.finish()), have_events[:, None])


@numerics()
def estimate_average(
    hazards: Hazards, target: Target, people: People, method: IntervalMethod
) -> CurveValues:
    """A quantity's average over some people, or the contrast of its averages on two sides."""
    sides = people.sides
    n_times = sides[0].s.shape[1]
    unit = _unit(target, sides[0])
    if len(unit) > 1:
        unit = np.average(unit, 0, people.weights)
    unit = np.broadcast_to(unit, (1, n_times, len(target.reported)))
    only_row = np.zeros(1, int)

    with_gradient = method.with_errors and (len(sides) == 2 or not method.simulate)
    averages = [_average(hazards, target, side, people.weights, with_gradient) for side in sides]
    curves = contrasted(averages, target.quantity)
    of_sides = _SidesOfContrast(hazards, target.quantity, method, unit)
    of_sides.add(only_row, curves)

    covariance = hazards.covariance
    if people.sampling is not None and method.with_errors:
        slopes = curves.slopes if isinstance(curves, ContrastCurves) else [np.ones(1)]
        root = people.sampling.error(averages, slopes)
        sampled = SampledAverage(curves, root, len(hazards.params))
        covariance = sampled.extended_covariance(covariance)
        method = replace(method, draws=method.draws and sampled.extended_draws(method.draws))
        curves = sampled
    collector = _collector(covariance, method, target.quantity, unit, only_row)
    collector.add(only_row, curves)
    have_events = np.all([_have_events(hazards, target, side).any(axis=0) for side in sides], 0)
    return _with_events(of_sides.judged(collector.finish()), have_events)


def _average(
    hazards: Hazards, target: Target, profiles: Profiles, weights: Array, with_gradient: bool
) -> Average:
    if target.quantity.kind.is_hazard:
        return population_hazard(hazards, target, profiles, weights)
    return AverageCurves(hazards, target, profiles, weights, with_gradient)


def _collector(
    covariance: Covariance, method: IntervalMethod, quantity: Quantity, unit: Array, curve: Array
) -> Collector:
    """A ratio has no unit, whatever that of its sides."""
    if quantity.measure == RATIO:
        unit = np.ones(unit.shape)
    return Collector(covariance, method, quantity.link, unit, curve)


def _unit(target: Target, profiles: Profiles) -> Array:
    """What a value is divided by before its link is taken: for a time, the horizon; else 1."""
    if target.quantity.kind is not Kind.TIME:
        return np.ones((1, 1, 1))
    start = target.start if profiles.start is None else profiles.start[:, None]
    return np.maximum(profiles.s - start, 1e-300)[:, :, None]


def _have_events(hazards: Hazards, target: Target, profiles: Profiles) -> Array:
    """(profiles, outputs): whether the stratum has any event of the output's causes."""
    by_cause = hazards.have_events[profiles.stratum]
    if target.quantity.overall:
        return by_cause.max(axis=1, keepdims=True)
    return by_cause[:, target.outputs]


def _with_events(values: CurveValues, have_events: Array) -> CurveValues:
    """A value without any event has no error at all, but is not determined."""
    return values._replace(determined=values.determined & have_events)


class _SidesOfContrast:
    """Whether the data determine both sides of a contrast, whose own error cannot tell.

    A probability that is estimated as nearly 0 has a tiny error, however little is known of it.
    A hazard ratio is on the log scale, and so speaks for itself.
    """

    def __init__(
        self, hazards: Hazards, quantity: Quantity, method: IntervalMethod, unit: Array
    ) -> None:
        self._is_ratio = quantity.measure == RATIO
        self._collectors = []
        if quantity.measure is not None and not quantity.is_log_hazard_ratio:
            by_delta = IntervalMethod(method.alpha, False, False, None)
            link = quantity.of_one_side.link
            for _ in range(2):
                collector = Collector(hazards.covariance, by_delta, link, unit, np.zeros(1, int))
                self._collectors.append(collector)

    def add(self, rows: Array, curves: Curves) -> None:
        if isinstance(curves, ContrastCurves):
            for collector, side in zip(self._collectors, curves.sides):
                collector.add(rows, side)

    def judged(self, values: CurveValues) -> CurveValues:
        """The values of a contrast, as determined as its sides. Any others stay as they are."""
        if not self._collectors:
            return values
        first, second = (collector.finish() for collector in self._collectors)
        determined = first.determined & second.determined
        if not self._is_ratio:
            return values._replace(determined=determined)
        # A ratio to nothing, such as that of two risks at the start, has no value.
        is_defined = second.estimate > NOTHING
        estimate, se, lower, upper = (np.where(is_defined, each, np.nan) for each in values[:4])
        determined &= values.determined & is_defined & (first.estimate > NOTHING)
        return CurveValues(estimate, se, lower, upper, determined, values.unit)
