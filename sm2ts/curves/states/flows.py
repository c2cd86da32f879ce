"""The flow of probability through the states, forwards in time; and what is read off it.

What has entered a state by a time, less what has left it, is its probability. All that leaves one
state enters another, so the probabilities sum to 1 whatever the error of the quadrature.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sm2ts._typing import Array, Label
from sm2ts.curves.profiles import Profiles
from sm2ts.curves.quantities import Kind
from sm2ts.curves.states.grid import TimeGrid
from sm2ts.curves.states.hazards import StateHazards
from sm2ts.curves.states.stays import FirstStay, Stay
from sm2ts.records.multistate.states import START


@dataclass(frozen=True)
class StateProcess:
    """The multi-state process from the origin on, on a grid of the time since the start."""

    hazards: StateHazards
    grid: TimeGrid
    #: The start of profiles that have none of their own.
    start: float

    def starts(self, profiles: Profiles) -> Array:
        """(profiles or 1,)."""
        return np.full(1, self.start) if profiles.start is None else profiles.start

    def elapsed(self, profiles: Profiles) -> Array:
        """The times asked for, on the grid: (profiles or 1, times)."""
        s = np.maximum(profiles.s, self.hazards.instant)  # by time 0, the events at 0 have come
        return np.maximum(s - self.starts(profiles)[:, None], 0)

    def stay(self, state: Label, profiles: Profiles) -> Stay:
        hazards = self.hazards
        exits = hazards.out_of(state)
        rows = hazards.in_state(state, profiles)
        starts = self.starts(profiles)
        if state != hazards.origin:
            return Stay.at_each_entry(exits, self.grid, rows, np.resize(starts, len(rows)))
        times = replace(rows, s=starts[:, None] + self.grid.nodes)
        return FirstStay(exits, self.grid, in_origin(hazards, times))

    def stays(self, profiles: Profiles) -> dict[Label, Stay]:
        """In each state that profiles of one stratum can reach and leave."""
        states = self.hazards.reachable(profiles.stratum[0])
        return {state: self.stay(state, profiles) for state in states}


def in_origin(hazards: StateHazards, profiles: Profiles) -> Profiles:
    """The profiles on the origin's own time scales: after the start, entry and the time since."""
    if hazards.origin == START:
        return profiles
    entered = profiles.entered
    assert entered is not None
    shared = entered[:1] if (entered == entered[0]).all() else entered
    return replace(profiles, u=entered, s=profiles.s - shared[:, None])


class Flows(NamedTuple):
    """For each state, the masses (rows, nodes) that enter it, and those that leave it.

    All of the mass enters the origin, which has a single node.
    """

    entering: dict[Label, Array]
    leaving: dict[Label, Array]


def follow(stays: Mapping[Label, Stay], masses: Mapping[Label, Array] | None = None) -> Flows:
    """Through the `stays`, of which the first is in the origin. `masses` stand in for their own."""
    flows = Flows({}, {})
    for state, stay in stays.items():
        mass = stay.mass if masses is None else masses[state]
        entering = flows.entering.setdefault(state, np.ones((mass.shape[1], 1)))
        arrivals = stay.arrivals(entering[..., None] * mass)
        flows.leaving[state] = arrivals.sum(axis=0)
        for target, arriving in zip(stay.targets, arrivals):
            flows.entering[target] = flows.entering.get(target, 0) + arriving
    return flows


class Readout:
    """The outputs of some profiles: for each time, each state's probability or time in it."""

    def __init__(self, process: StateProcess, kind: Kind, profiles: Profiles) -> None:
        self._states = process.hazards.labels
        self._origin = process.hazards.origin
        elapsed = process.elapsed(profiles)
        is_time = kind is Kind.TIME
        #: (profiles or 1, times, nodes)
        self._of_nodes = (
            process.grid.time_by(elapsed) if is_time else process.grid.share_by(elapsed)
        )
        #: What the states' values sum to: (profiles or 1, times, 1).
        self._total = (elapsed if is_time else np.ones_like(elapsed))[..., None]

    def _only(self, state: Label) -> Array:
        return np.array([each == state for each in self._states], dtype=float)

    def gain(self, state: Label) -> Array:
        """What a unit of mass adds by entering for good: (profiles or 1, outputs, nodes)."""
        by_state = self._of_nodes[:, :, None] * self._only(state)[:, None]
        return by_state.reshape(len(by_state), -1, by_state.shape[-1])

    def values(self, changes: Array) -> Array:
        """(rows, times, states), from the changes since all were in the origin.

        An empty state can come out below 0 by the error of the quadrature. That is cut off.
        """
        values = np.maximum(changes + self._total * self._only(self._origin), 0)
        sums = values.sum(axis=2, keepdims=True)
        return values / np.where(sums > 0, sums, 1) * self._total

    def values_of(self, flows: Flows) -> Array:
        """The same from the flows of one profile, whose rows are draws."""
        entering = {state: mass for state, mass in flows.entering.items() if state != self._origin}
        zeros = np.zeros_like(flows.leaving[self._origin])
        net = [entering.get(state, zeros) - flows.leaving.get(state, 0) for state in self._states]
        return self.values((net @ self._of_nodes[0].T).transpose(1, 2, 0))
