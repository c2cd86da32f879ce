"""The last stay of very many people, interpolated from that of a few.

If a state leads only to absorbing ones, and no effect there changes with time, people of one
stratum differ in it by one relative risk for each exit. Their expected gains are analytic in
those, as in `populations.interpolation`. So the costly work is done once, at Chebyshev nodes.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property, reduce

import numpy as np

from sm2ts._typing import Array
from sm2ts.curves.populations.interpolation import Axis, nodes_of, row_products
from sm2ts.curves.profiles import Profiles
from sm2ts.curves.states.grid import TimeGrid
from sm2ts.curves.states.hazards import Exits
from sm2ts.curves.states.stays import ExpectedGain, Stay


class SharedStay:
    """It serves those of one stratum whose log relative risks lie on the `axes`.

    Their grids all begin at `start`, and they have the same `gains`.
    """

    def __init__(
        self,
        exits: Exits,
        grid: TimeGrid,
        axes: Sequence[Axis],
        stratum: int,
        start: float,
        gains: Sequence[Array],
    ) -> None:
        self.exits = exits
        self._axes = axes
        log_risks = nodes_of(axes).T
        zeros = np.zeros(len(log_risks))
        strata = np.full(len(zeros), stratum)
        nodes = Profiles(zeros, grid.nodes[None], strata, [], zeros, log_risks=log_risks)
        self.at_nodes = ExpectedGain(Stay.at_each_entry(exits, grid, nodes, zeros + start), gains)

    @cached_property
    def by_risk(self) -> list[Array]:
        """For each exit, the derivatives (entries, nodes, outputs) by its log relative risk."""
        return [self._along(change) for change in self.exits.levels.T]

    def _along(self, change: Array) -> Array:
        """The derivatives of the expected gain in one direction of the exits' parameters."""
        by_part = (
            np.einsum("nif,niof->ino", left @ change[places - self.exits.first], right)
            for places, left, right in self.at_nodes.slopes
        )
        return reduce(np.add, by_part)

    def weights(self, people: Profiles) -> Array:
        """The interpolation weights, (people, nodes)."""
        by_axis = zip(self._axes, self.exits.log_risks(people))
        return reduce(row_products, (axis.weights(x) for axis, x in by_axis))


class SharedExpectedGain:
    """As an `ExpectedGain`, but its gradient is only ever that of a sum over the people."""

    def __init__(self, shared: SharedStay, people: Profiles) -> None:
        self._shared = shared
        self._people = people
        self._weights = shared.weights(people)
        self.value = np.tensordot(self._weights, shared.at_nodes.value, 1)

    def gradient(self, entering: Array, pooled: bool) -> Iterator[tuple[Array, Array]]:
        """Chain rule: an effect's derivative is its covariate times the log relative risk's."""
        assert pooled
        shared = self._shared
        exits = shared.exits
        yield from shared.at_nodes.gradient(self._weights.T @ entering, pooled)
        for fitted, columns, by_risk in zip(exits.causes, self._people.columns, shared.by_risk):
            of_people = (self._weights[:, None] @ np.tensordot(entering, by_risk, 1))[:, 0]
            places = exits.first + exits.places(fitted)
            for effect, x in zip(fitted.effects, columns):
                yield places[effect.place], (effect.term.matrix(x).T @ of_people).T[None]
