"""The weighted mean of a population's curves."""

from collections.abc import Iterator, Sequence

import numpy as np

from sm2ts._typing import Array
from sm2ts.curves.draws import Draws
from sm2ts.curves.evaluate import Curves, Target, in_batches
from sm2ts.curves.hazards import Hazards, Profiles
from sm2ts.curves.lattice import Lattice


def _total(
    hazards: Hazards, target: Target, profiles: Profiles, weights: Array
) -> tuple[Array, Array]:
    """The weighted sum (times, outputs), and its derivatives by all parameters."""
    lattice = Lattice.of(hazards, target, profiles)
    if lattice and (found := lattice.total(weights)):
        return found
    value = np.zeros((profiles.s.shape[1], len(target.reported)))
    gradient = np.zeros((*value.shape, len(hazards.params)))
    for rows, curves in in_batches(hazards, target, [profiles]):
        value += np.tensordot(weights[rows], curves.value, 1)
        columns, own = curves.gradient(weights[rows])
        gradient[..., columns] += own[0]
    return value, gradient


class Average(Curves):
    """The weighted mean over a population, as a single profile."""

    def __init__(
        self, hazards: Hazards, target: Target, sides: Sequence[Profiles], weights: Array
    ) -> None:
        self._arguments, self._weights = (hazards, target, sides), weights / weights.sum()
        values, gradients = zip(*(_total(hazards, target, side, self._weights) for side in sides))
        self.value, self._gradient = (own[0][None] - sum(own[1:]) for own in (values, gradients))

    def gradient(self, weights: Array | None = None) -> tuple[Array, Array]:
        columns = np.flatnonzero(self._gradient.any(axis=(0, 1, 2)))
        return columns, self._gradient[..., columns]

    def simulate(self, draws: Draws) -> Iterator[Array]:
        total = np.zeros((*self.value.shape[:0:-1], draws.n))
        for rows, curves in in_batches(*self._arguments):
            for weight, values in zip(self._weights[rows], curves.simulate(draws)):
                total += weight * values
        yield total
