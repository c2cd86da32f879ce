"""Drawing when and why people leave a state.

A person leaves when the cumulative hazard of all causes has risen by a standard exponential
variate. The cause is then drawn in proportion to the hazards at that time.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from sm2ts._typing import Array
from sm2ts.curves.batches import in_batches
from sm2ts.curves.gradients import PlainCurves, Target
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.integrals import Integrals
from sm2ts.curves.profiles import Profiles
from sm2ts.curves.quantities import SURVIVAL
from sm2ts.solver.threads import numerics

#: Enough to find a time to 1e-12 of the follow-up.
_BISECTIONS = 40


class Outcomes(NamedTuple):
    """Each person's time of leaving, and the number of its cause; -1 for censoring."""

    time: Array
    cause: Array


@numerics()
def draw_exits(
    hazards: Hazards, profiles: Profiles, starts: Array, ends: Array, rng: np.random.Generator
) -> Outcomes:
    """For profiles that are at risk from their `starts` on s, and censored at their `ends`."""
    rises = rng.standard_exponential(len(profiles))
    uniforms = rng.random(len(profiles))
    outcomes = Outcomes(ends.copy(), np.full(len(profiles), -1))
    target = Target(SURVIVAL, hazards.outputs, hazards.start)
    to_the_end = replace(profiles, s=np.full((1, 1), ends.max()), start=None)
    for rows, curves in in_batches(hazards, target, [to_the_end]):
        assert isinstance(curves, PlainCurves)
        interpolated = _InterpolatedHazards(curves.integrals)
        level = interpolated.cumulative(starts[rows]) + rises[rows]
        leaves = interpolated.cumulative(ends[rows]) > level
        times = interpolated.time_of(level, starts[rows], ends[rows])
        so_far = np.cumsum(interpolated.at(times), axis=0)
        causes = (so_far < uniforms[rows] * so_far[-1]).sum(axis=0)
        outcomes.time[rows[leaves]] = np.where(times < hazards.instant, 0, times)[leaves]
        outcomes.cause[rows[leaves]] = causes[leaves]
    return outcomes


class _InterpolatedHazards:
    """In each panel, the polynomials through its nodes' hazards. Each profile has one time."""

    def __init__(self, integrals: Integrals) -> None:
        panels = integrals.panels
        self._edges = panels.edges
        to_powers = np.linalg.inv(polynomial.polyvander(panels.rule.nodes, 3))
        #: (powers, causes, panels, profiles)
        self._hazards = np.tensordot(to_powers, integrals.hazard, (1, 2))
        self._rises = polynomial.polyint(self._hazards.sum(axis=1)) * panels.widths
        self._at_edges = integrals.cumulative_hazard.sum(axis=0)
        self._profiles = np.arange(integrals.hazard.shape[-1])

    def _locate(self, times: Array) -> tuple[Array, Array]:
        """The panel of each time, and how far into it the time lies, from 0 to 1."""
        panel = (self._edges[1:-1] < times).sum(axis=0)
        start, stop = np.take_along_axis(self._edges, np.array([panel, panel + 1]), axis=0)
        return panel, np.clip((times - start) / np.maximum(stop - start, 1e-300), 0, 1)

    def at(self, times: Array) -> Array:
        """(causes, profiles)."""
        panel, x = self._locate(times)
        values = polynomial.polyval(x, self._hazards[..., panel, self._profiles], tensor=False)
        return np.maximum(values, 0)

    def cumulative(self, times: Array) -> Array:
        """The cumulative hazard of all causes."""
        panel, x = self._locate(times)
        rise = polynomial.polyval(x, self._rises[:, panel, self._profiles], tensor=False)
        return self._at_edges[panel, self._profiles] + rise

    def time_of(self, level: Array, low: Array, high: Array) -> Array:
        """When the cumulative hazard reaches a level, between two times."""
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_reached = self.cumulative(middle) >= level
            low = np.where(is_reached, low, middle)
            high = np.where(is_reached, middle, high)
        return high
