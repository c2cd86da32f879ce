"""The hazards of a population: those of its survivors, who are ever fewer and fitter."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sm2ts._typing import Array
from sm2ts.curves.batches import curves_of, in_batches
from sm2ts.curves.gradients import Curves, Target
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.populations.average import Average, AverageCurves, curve_values
from sm2ts.curves.profiles import Profiles
from sm2ts.curves.quantities import CUMULATIVE_INCIDENCE, SURVIVAL
from sm2ts.curves.survivors import Member, SurvivorMean
from sm2ts.curves.uncertainty.draws import Draws

#: The steps between two knots, within each of which the causes' shares are taken as constant.
_STEPS = 16


def population_hazard(
    hazards: Hazards, target: Target, profiles: Profiles, weights: Array
) -> Average:
    """A hazard or a cumulative hazard, as one profile."""
    make = _SurvivorsHazard if target.quantity.kind.is_pointwise else _CumulativeHazard
    return make(hazards, target, profiles, weights)


class _Scaled(Curves):
    """Curves times known factors."""

    def __init__(self, curves: Curves, factors: Array) -> None:
        self._curves = curves
        self._factors = factors
        self.value = curves.value * factors

    def gradient(self, weights: Array | None = None) -> tuple[Array, Array]:
        assert weights is None, "A mean over survivors has weights that change with time."
        columns, gradient = self._curves.gradient()
        return columns, gradient * self._factors[..., None]

    def simulate(self, draws: Draws) -> Iterator[Array]:
        return map(np.multiply, self._curves.simulate(draws), self._factors)


class _SurvivorsHazard(SurvivorMean, Average):
    """The log of the mean hazard of those who are still at risk.

    Their SMR is that over the mean of their population's rates. So in its mean, each counts by
    survival times that rate.
    """

    def __init__(
        self, hazards: Hazards, target: Target, profiles: Profiles, weights: Array
    ) -> None:
        self._hazards = hazards
        self._target = target
        self._of_survival = replace(target, quantity=SURVIVAL)
        self._profiles = profiles
        self._weights = weights
        super().__init__(self._batches, target.quantity.kind, len(hazards.params), pooled=True)

    def _batches(self) -> Iterator[Member]:
        for rows, curves in in_batches(self._hazards, self._target, [self._profiles]):
            profiles = self._profiles.take(rows)
            survival = curves_of(self._hazards, self._of_survival, profiles)
            if self._target.quantity.is_relative:
                survival = _Scaled(survival, self._rates(profiles))
            yield Member(self._weights[rows], survival, curves)

    def _rates(self, profiles: Profiles) -> Array:
        """The population's, (profiles, times, 1)."""
        return self._hazards.reference_rates(profiles, profiles.s).T[..., None]

    def by_profile(self) -> Array:
        survival = curve_values(self._hazards, self._of_survival, self._profiles)
        if self._target.quantity.is_relative:
            survival *= self._rates(self._profiles)
        survival = np.maximum(survival, 1e-200)
        log_hazard = curve_values(self._hazards, self._target, self._profiles)
        return survival / np.average(survival, 0, self._weights) * np.expm1(log_hazard - self.value)


class _CumulativeHazard(Average):
    """From the population's incidences F, as Nelson-Aalen's is from Aalen-Johansen's.

    In each short step, the fall in log survival is shared among the causes as the events are.
    """

    def __init__(
        self, hazards: Hazards, target: Target, profiles: Profiles, weights: Array
    ) -> None:
        (s,) = profiles.s
        ends = target.start, s.max()
        breaks = np.unique(np.append(hazards.breaks, ends).clip(*ends))
        times = np.union1d(np.linspace(breaks[:-1], breaks[1:], _STEPS + 1), s)
        self._ends = np.searchsorted(times, s)
        self._outputs = target.outputs
        every_cause = list(range(len(hazards.causes)))
        of_incidence = replace(target, quantity=CUMULATIVE_INCIDENCE, outputs=every_cause)
        at_steps = replace(profiles, s=times[None])
        self._incidence = AverageCurves(hazards, of_incidence, at_steps, weights)
        self.value = self._from_incidence(self._incidence.value[0].T[..., None]).T

    def _from_incidence(self, incidence: Array) -> Array:
        """From (causes, steps, any) to (outputs, times asked for, any). They may be complex."""
        events = np.diff(incidence, axis=1, prepend=0)
        survival = 1 - incidence.sum(axis=0)
        survival = np.where(survival.real > 1e-15, survival, 1e-15)
        falls = -np.diff(np.log(survival), axis=0, prepend=0)
        all_events = events.sum(axis=0)
        shares = events / np.where(all_events.real > 0, all_events, 1)
        return np.cumsum(shares * falls, axis=1)[self._outputs][:, self._ends]

    def _changes(self, directions: Array) -> Array:
        """By a complex step, the derivatives (times, outputs, any) along (steps, causes, any)."""
        step = 1e-20
        moved = self._incidence.value[0].T[..., None] + 1j * step * directions.swapaxes(0, 1)
        return self._from_incidence(moved).imag.swapaxes(0, 1) / step

    def gradient(self, weights: Array | None = None) -> tuple[Array, Array]:
        columns, slopes = self._incidence.gradient()
        return columns, self._changes(slopes[0])[None]

    def by_profile(self) -> Array:
        shape = self._incidence.value.shape[1:]
        by_incidence = self._changes(np.eye(self._incidence.value.size).reshape(*shape, -1))
        incidences = self._incidence.by_profile()
        return np.inner(incidences.reshape(len(incidences), -1), by_incidence)

    def simulate(self, draws: Draws) -> Iterator[Array]:
        return map(self._from_incidence, self._incidence.simulate(draws))
