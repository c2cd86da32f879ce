"""The states' curves for a batch of profiles, with what their errors need.

The values and their gradient come from going backwards through the states: the expected gain of
entering a state adds to the gain of every exit that leads to it. The gradient costs a pass for each
output, but none for each parameter. Simulated values need no gradient, and go forwards.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from sm2ts._typing import Array, Label
from sm2ts.curves.gradients import Curves
from sm2ts.curves.profiles import Profiles
from sm2ts.curves.quantities import Kind
from sm2ts.curves.states.flows import Readout, StateProcess, follow
from sm2ts.curves.states.shared import SharedExpectedGain, SharedStay
from sm2ts.curves.states.stays import ExpectedGain
from sm2ts.curves.uncertainty.draws import PRECISION, Draws

#: The simulated hazards that are handled at a time, to stay in cache.
_HAZARDS_AT_A_TIME = 200_000


class StateCurves(Curves):
    """For profiles of one stratum. The stays that are `shared` are interpolated."""

    def __init__(
        self,
        process: StateProcess,
        kind: Kind,
        profiles: Profiles,
        shared: Mapping[Label, SharedStay],
    ) -> None:
        self._process = process
        self._kind = kind
        self._profiles = profiles
        hazards = process.hazards
        states = hazards.reachable(profiles.stratum[0])
        self._stays = {each: process.stay(each, profiles) for each in states if each not in shared}
        readout = Readout(process, kind, profiles)
        gains = {state: readout.gain(state) for state in hazards.labels}
        self._expected_gains: dict[Label, ExpectedGain | SharedExpectedGain] = {}
        for state in reversed(states):
            if state in shared:
                people = hazards.in_state(state, profiles)
                self._expected_gains[state] = SharedExpectedGain(shared[state], people)
            else:
                stay = self._stays[state]
                of_exits = [gains[target] - gains[state] for target in stay.targets]
                self._expected_gains[state] = ExpectedGain(stay, of_exits)
            if state != hazards.origin:
                gains[state] = gains[state] + self._expected_gains[state].value
        changes = self._expected_gains[hazards.origin].value
        self.value = readout.values(changes.reshape(len(profiles), -1, len(hazards.labels)))

    def gradient(self, weights: Array | None = None) -> tuple[Array, Array]:
        entering = follow(self._stays).entering
        columns = []
        pieces = []
        for state, expected_gain in self._expected_gains.items():
            masses = entering[state] if weights is None else entering[state] * weights[:, None]
            for places, piece in expected_gain.gradient(masses, pooled=weights is not None):
                columns.append(places)
                pieces.append(piece.reshape(len(piece), *self.value.shape[1:], len(places)))
        return np.concatenate(columns), np.concatenate(pieces, axis=3)

    def simulate(self, draws: Draws) -> Iterator[Array]:
        for number in range(len(self._profiles)):
            yield self._simulated(self._profiles.take(np.array([number])), draws)

    def _simulated(self, profile: Profiles, draws: Draws) -> Array:
        stays = self._process.stays(profile)
        readout = Readout(self._process, self._kind, profile)
        mass_of = {state: stay.simulated_mass(draws) for state, stay in stays.items()}
        n_hazards = len(self._process.grid) * sum(stay.n_entries for stay in stays.values())
        size = max(_HAZARDS_AT_A_TIME // n_hazards, 1)
        values = []
        for first in range(0, draws.n, size):
            masses = {state: mass(slice(first, first + size)) for state, mass in mass_of.items()}
            values.append(readout.values_of(follow(stays, masses)))
        return np.concatenate(values).T.astype(PRECISION, order="C")


class SummedStates(Curves):
    """Sums of the states' curves. `members` (states, sums) marks the states in each."""

    def __init__(self, curves: StateCurves, members: Array) -> None:
        self._curves = curves
        self._members = members
        self.value = curves.value @ members

    def gradient(self, weights: Array | None = None) -> tuple[Array, Array]:
        columns, gradient = self._curves.gradient(weights)
        return columns, self._members.T @ gradient

    def simulate(self, draws: Draws) -> Iterator[Array]:
        members = self._members.T.astype(PRECISION)
        return (np.tensordot(members, values, 1) for values in self._curves.simulate(draws))
