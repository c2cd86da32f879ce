"""How the probability that enters a state leaves it.

Who enters at node i leaves for the state c after a stay of node j with the `mass`

    m[c, i, j] = hazard_c x survival x the node's weight.

Each way to leave has a *gain* Q[c, i, j]: what it adds to the outputs, over staying for good. The
*expected gain* of entering at i is the sum of m Q. If the log-hazard of d rises at node j, more
leave there, and fewer are left for all later nodes k. So the expected gain changes by

    m[d, i, j] Q[d, i, j]  -  hazard_d[i, j] x the sum over c and k of before[k, j] m Q [c, i, k].

Arrays are indexed by exit, row, entry node, output and node of the stay, in that order.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from sm2ts._typing import Array
from sm2ts.curves.gradients import at_nodes
from sm2ts.curves.integrals import Integrals
from sm2ts.curves.profiles import Profiles
from sm2ts.curves.states.grid import TimeGrid
from sm2ts.curves.states.hazards import Exits
from sm2ts.curves.uncertainty.draws import Draws
from sm2ts.terms.base import Part

#: The derivatives by the log-hazards that are handled at a time, to stay in cache.
_SLOPES_AT_A_TIME = 200_000


class Slopes(NamedTuple):
    """The derivatives of the expected gain by one part of a log-hazard: `left` times `right`."""

    places: Array
    #: (rows, entries, rows of the coefficients)
    left: Array
    #: (rows, entries, outputs, columns of the coefficients)
    right: Array

    def summed(self, entering: Array, pooled: bool) -> Array:
        """(rows or 1, outputs, places), for the masses (rows, entries) that enter."""
        n_rows = 1 if pooled else len(entering)
        *_, n_outputs, n_columns = self.right.shape
        left = (self.left * entering[..., None]).reshape(n_rows, -1, self.left.shape[-1])
        sums = left.swapaxes(1, 2) @ self.right.reshape(n_rows, -1, n_outputs * n_columns)
        by_output = sums.reshape(n_rows, -1, n_outputs, n_columns).swapaxes(1, 2)
        return by_output.reshape(n_rows, n_outputs, -1)


class Stay:
    """The stay of some rows in one state, for each node of the grid as the time of entering it.

    The `profiles` are of one stratum, and each row comes once for each entry. Their u is the time
    of that entry, and their s the durations at the grid's nodes.
    """

    def __init__(self, exits: Exits, grid: TimeGrid, profiles: Profiles) -> None:
        self.targets = exits.labels
        self.profiles = profiles
        self._first = exits.first
        self._grid = grid
        self._parts = exits.parts(profiles, profiles.s)
        self._log_hazard = exits.log_hazard(profiles, self._parts)

    @classmethod
    def at_each_entry(cls, exits: Exits, grid: TimeGrid, rows: Profiles, starts: Array) -> "Stay":
        """`starts` are the times at which the grid begins for each row."""
        repeated = rows.take(np.repeat(np.arange(len(rows)), len(grid)))
        entries = np.add.outer(starts, grid.nodes).ravel()
        return cls(exits, grid, replace(repeated, u=entries, s=grid.nodes[None]))

    @property
    def n_entries(self) -> int:
        return len(self._grid)

    def _by_row(self, values: Array) -> Array:
        """From (exits, panels, nodes, profiles) to (exits, rows, entries, nodes)."""
        values = np.ascontiguousarray(np.moveaxis(values, -1, 1))
        return values.reshape(len(values), -1, self.n_entries, len(self._grid))

    def _mass_of(self, hazard: Array) -> Array:
        return self._by_row(Integrals(hazard, self._grid.panels).density) * self._grid.weights

    @cached_property
    def _hazard(self) -> Array:
        return at_nodes(self._log_hazard.copy(), self._grid.panels)

    @cached_property
    def _hazard_by_row(self) -> Array:
        return self._by_row(self._hazard)

    @cached_property
    def mass(self) -> Array:
        return self._mass_of(self._hazard)

    def simulated_mass(self, draws: Draws) -> Callable[[slice], Array]:
        """For a stay of one row: a function that gives the `mass` for some draws as its rows."""
        moves = [[draws.of(self._first + part.places) for part in each] for each in self._parts]

        def mass(some: slice) -> Array:
            changes = []
            for parts, of_exit in zip(self._parts, moves):
                by_part = (
                    right @ np.tensordot(left, move[..., some], 1)
                    for (_, left, right), move in zip(parts, of_exit)
                )
                change = reduce(np.add, by_part)  # (entries, nodes, draws)
                changes.append(change.transpose(1, 2, 0))
            log_hazard = self._log_hazard[:, :, None] + changes
            flat = log_hazard.reshape(*log_hazard.shape[:2], -1)
            return self._mass_of(at_nodes(flat, self._grid.panels))

        return mass

    # Forwards

    def arrivals(self, leaving: Array) -> Array:
        """From masses (exits, rows, entries, nodes) to when they leave: (exits, rows, nodes)."""
        n_exits, n_rows, *_ = leaving.shape
        arrived = leaving.reshape(n_exits * n_rows, -1) @ self._grid.landing
        return arrived.reshape(n_exits, n_rows, -1)

    # Backwards. `gains` are those of each exit at each time: (rows or 1, outputs, nodes).

    def _leaving_times(self) -> Array:
        """(exits, rows, entries, nodes): the masses by the time of leaving, not by the stay."""
        flat = self.mass.reshape(-1, len(self._grid) ** 2)
        return (flat @ self._grid.landing_by_entry).reshape(self.mass.shape)

    def _gain_of_leaving(self, gain: Array) -> Array:
        """Q, for one exit."""
        n_rows, n_outputs, n_nodes = gain.shape
        landed = self._grid.landing @ gain.reshape(-1, n_nodes).T
        return landed.reshape(n_nodes, n_nodes, n_rows, n_outputs).transpose(2, 0, 3, 1).copy()

    def expected_gain(self, gains: Sequence[Array]) -> Array:
        """(rows, outputs, entries)."""
        by_exit = (gain @ mass.swapaxes(1, 2) for gain, mass in zip(gains, self._leaving_times()))
        return reduce(np.add, by_exit)

    def slopes(self, gains: Sequence[Array]) -> list[Slopes]:
        """The derivatives of the expected gain, a few outputs at a time to bound the memory."""
        size = max(_SLOPES_AT_A_TIME // self.mass.size, 1)
        pieces = [
            self._slopes_of_outputs([gain[:, first : first + size] for gain in gains])
            for first in range(0, gains[0].shape[1], size)
        ]
        return [
            of_part[0]._replace(right=np.concatenate([each.right for each in of_part], axis=2))
            for of_part in zip(*pieces)
        ]

    def _slopes_of_outputs(self, gains: Sequence[Array]) -> list[Slopes]:
        gained = [m[:, :, None] * self._gain_of_leaving(gain) for m, gain in zip(self.mass, gains)]
        lost = _times(reduce(np.add, gained), self._grid.before)
        slopes = []
        for parts, hazard, change in zip(self._parts, self._hazard_by_row, gained):
            change -= hazard[:, :, None] * lost
            slopes += [self._slopes(part, change) for part in parts]
        return slopes

    def _slopes(self, part: Part, change: Array) -> Slopes:
        """From the derivatives by the log-hazard at each node."""
        places, left, right = part
        by_row = change.shape[:2]
        if len(right) == 1:
            by_function = _times(change, right[0])
        else:
            by_function = change @ right.reshape(*by_row, *right.shape[1:])
        return Slopes(self._first + places, left.reshape(*by_row, -1), by_function)


class FirstStay(Stay):
    """The stay in the origin, which has one entry. Its durations are the grid's own times."""

    @property
    def n_entries(self) -> int:
        return 1

    def arrivals(self, leaving: Array) -> Array:
        return leaving[:, :, 0]

    def _leaving_times(self) -> Array:
        return self.mass

    def _gain_of_leaving(self, gain: Array) -> Array:
        return gain[:, None]


class ExpectedGain:
    """The expected gain of entering a state. Its costly derivatives wait until needed."""

    def __init__(self, stay: Stay, gains: Sequence[Array]) -> None:
        self._stay = stay
        self._gains = gains
        self.value = stay.expected_gain(gains)

    @cached_property
    def slopes(self) -> list[Slopes]:
        return self._stay.slopes(self._gains)

    def gradient(self, entering: Array, pooled: bool) -> Iterator[tuple[Array, Array]]:
        """Some parameters at a time, with the derivatives (rows or 1, outputs, those)."""
        for slopes in self.slopes:
            yield slopes.places.ravel(), slopes.summed(entering, pooled)


def _times(values: Array, matrix: Array) -> Array:
    """``values @ matrix`` as one product, which is far faster than one for each leading index."""
    return (values.reshape(-1, len(matrix)) @ matrix).reshape(*values.shape[:-1], -1)
