"""What the batches of one request share: the grid, and for an average the last stays."""

from collections.abc import Sequence

import numpy as np

from sm2ts._typing import Array, Label
from sm2ts.curves.gradients import Curves, Integrator, Target
from sm2ts.curves.populations.interpolation import Axis, nodes_needed
from sm2ts.curves.profiles import Profiles
from sm2ts.curves.states.curves import StateCurves, SummedStates
from sm2ts.curves.states.flows import Readout, StateProcess
from sm2ts.curves.states.hazards import StateHazards
from sm2ts.curves.states.shared import SharedStay

#: The masses and gains that are handled at a time, to stay in cache.
_VALUES_AT_A_TIME = 100_000
#: The masses and gains of a shared stay are all held at once.
_MOST_SHARED_VALUES = 5e6


def _states_in_outputs(hazards: StateHazards, target: Target) -> Array | None:
    """(states, outputs): which states each output sums. None if every state is an output."""
    each_state = np.eye(len(hazards.labels))
    if target.quantity.overall:
        return 1 - each_state[:, hazards.ending].sum(axis=1, keepdims=True)
    return None if len(target.outputs) == len(each_state) else each_state[:, target.outputs]


class StateIntegrator(Integrator):
    """For the profiles of the `sides`. Only for an average may their stays be shared."""

    def __init__(
        self, process: StateProcess, target: Target, sides: Sequence[Profiles], is_average: bool
    ) -> None:
        self._process = process
        self._kind = target.quantity.kind
        self._members = _states_in_outputs(process.hazards, target)
        self._sides = sides
        strata = np.unique([side.stratum for side in sides]).tolist()
        may_share = is_average and sides[0].start is None
        self._shared = {each: self._shared_stays(each) if may_share else {} for each in strata}

    def __call__(self, profiles: Profiles) -> Curves:
        shared = self._shared[profiles.stratum[0]]
        curves = StateCurves(self._process, self._kind, profiles, shared)
        return curves if self._members is None else SummedStates(curves, self._members)

    def batch_size(self, stratum: int) -> int:
        hazards = self._process.hazards
        n_later = len(hazards.reachable(stratum)) - 1 - len(self._shared[stratum])
        return max(_VALUES_AT_A_TIME // self._n_values(n_later), 1)

    def _n_values(self, n_later_stays: int) -> int:
        """The masses and gains of one profile."""
        n_nodes = len(self._process.grid)
        n_outputs = self._sides[0].s.shape[1] * len(self._process.hazards.labels)
        return n_nodes * (n_outputs + n_later_stays * n_nodes)

    def _shared_stays(self, stratum: int) -> dict[Label, SharedStay]:
        """The stays that can be interpolated, from far fewer nodes than there are people."""
        process = self._process
        hazards = process.hazards
        states = hazards.reachable(stratum)
        readout = Readout(process, self._kind, self._sides[0])
        members = [side.take(np.flatnonzero(side.stratum == stratum)) for side in self._sides]
        shared = {}
        for state in states[1:]:
            exits = hazards.out_of(state)
            if exits.changes_with_time or set(exits.labels) & set(states):
                continue
            people = [hazards.in_state(state, each) for each in members if len(each)]
            log_risks = np.hstack([exits.log_risks(each) for each in people])
            axes = [Axis(x, nodes_needed(x)) for x in log_risks]
            n_nodes = np.prod([len(axis.nodes) for axis in axes], dtype=float)
            fits_in_memory = n_nodes * self._n_values(1) < _MOST_SHARED_VALUES
            if n_nodes < log_risks.shape[1] / 2 and fits_in_memory:
                gains = [readout.gain(target) - readout.gain(state) for target in exits.labels]
                number = people[0].stratum[0]
                shared[state] = SharedStay(exits, process.grid, axes, number, process.start, gains)
        return shared
