"""Carrying out a request for the states' curves, from any state and time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sm2ts._typing import Array
from sm2ts.curves.evaluator import SUPPORTED_SHARE, CurveEvaluator
from sm2ts.curves.gradients import Target
from sm2ts.curves.profiles import Profiles
from sm2ts.curves.request import CurveRequest
from sm2ts.curves.states.flows import StateProcess
from sm2ts.curves.states.hazards import StateHazards
from sm2ts.curves.states.integrator import StateIntegrator
from sm2ts.curves.states.origin import with_origin
from sm2ts.curves.states.refinement import discretized_process
from sm2ts.curves.states.support import extrapolated_share

#: Whether an average is supported is judged by so many of its people, evenly spread.
_PEOPLE_FOR_SUPPORT = 200


class StateEvaluator(CurveEvaluator):
    """The work of one request for the probabilities of states, or the time in them."""

    hazards: StateHazards
    #: The process of the latest `_target_for`.
    _process: StateProcess

    def __init__(self, hazards: StateHazards, request: CurveRequest) -> None:
        super().__init__(*with_origin(hazards, request))

    def _check_strata(self, profiles: Profiles) -> None:
        origin = self.hazards.origin
        for stratum in np.unique(profiles.stratum).tolist():
            if not self.hazards.reachable(stratum):
                place = self.design.strata.place(stratum)
                raise ValueError(f"Nobody was at risk in {origin!r}{place}, so it has no curves.")

    def _target_for(self, sides: Sequence[Profiles], is_average: bool) -> Target:
        for side in sides:
            self._check_strata(side)
        self._process = discretized_process(self.hazards, self.target.start, sides)
        integrator = StateIntegrator(self._process, self.target, sides, is_average)
        return replace(self.target, integrator=integrator)

    def _supported(self, sides: Sequence[Profiles]) -> Array:
        shares = [extrapolated_share(self._process, side) for side in sides]
        return 1 - np.max(shares, axis=0) >= SUPPORTED_SHARE

    def _supported_on_average(self, sides: Sequence[Profiles], weights: Array) -> Array:
        levels = (np.arange(_PEOPLE_FOR_SUPPORT) + 0.5) / _PEOPLE_FOR_SUPPORT
        picks = np.searchsorted(np.cumsum(weights) / weights.sum(), levels)
        rows, counts = np.unique(picks, return_counts=True)
        shares = [extrapolated_share(self._process, side.take(rows)) for side in sides]
        return 1 - np.average(shares, 1, counts).max(axis=0) >= SUPPORTED_SHARE
