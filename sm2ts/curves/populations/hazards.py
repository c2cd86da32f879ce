"""The hazards of a population: those of its survivors, who are ever fewer and fitter."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sm2ts._typing import Array
from sm2ts.curves.batches import curves_of, in_batches
from sm2ts.curves.evaluate import Curves, Target
from sm2ts.curves.hazards import Hazards, Profiles
from sm2ts.curves.populations.average import AverageCurves
from sm2ts.curves.quantities import CUMULATIVE_INCIDENCE, SURVIVAL
from sm2ts.curves.survivors import Member, SurvivorMean
from sm2ts.curves.uncertainty.draws import Draws

#: The steps between two knots, within each of which the causes' shares are taken as constant.
_STEPS = 16


def population_hazard(
    hazards: Hazards, target: Target, profiles: Profiles, weights: Array
) -> Curves:
    """A hazard or a cumulative hazard, as one profile."""
    if not target.quantity.kind.is_pointwise:
        return _CumulativeHazard(hazards, target, profiles, weights)
    of_survival = replace(target, quantity=SURVIVAL)

    def members() -> Iterator[Member]:
        for rows, curves in in_batches(hazards, target, [profiles]):
            survival = curves_of(hazards, of_survival, profiles.take(rows))
            yield Member(weights[rows], survival, curves)

    return SurvivorMean(members, target.quantity.kind, len(hazards.params), pooled=True)


class _CumulativeHazard(Curves):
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
        sides = [replace(profiles, s=times[None])]
        self._incidence = AverageCurves(hazards, of_incidence, sides, weights)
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

    def gradient(self, weights: Array | None = None) -> tuple[Array, Array]:
        """By a complex step along each parameter's change of the incidences."""
        columns, slopes = self._incidence.gradient()
        step = 1e-20
        moved = self._incidence.value[0].T[..., None] + 1j * step * slopes[0].swapaxes(0, 1)
        return columns, self._from_incidence(moved).imag.swapaxes(0, 1)[None] / step

    def simulate(self, draws: Draws) -> Iterator[Array]:
        return map(self._from_incidence, self._incidence.simulate(draws))
