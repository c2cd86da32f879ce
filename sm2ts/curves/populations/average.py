"""The weighted mean of the curves of many people: a standardized curve."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from sm2ts._typing import Array
from sm2ts.curves.batches import in_batches
from sm2ts.curves.gradients import Curves, Target
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.populations.calibrated_sample import choose_samples
from sm2ts.curves.populations.interpolation import Interpolant
from sm2ts.curves.profiles import Profiles
from sm2ts.curves.uncertainty.draws import Draws
from sm2ts.solver.threads import numerics

#: Two calibrated samples must agree to this. The standard errors are a hundred times as large.
_AGREEMENT = 1e-5


class Average(Curves):
    """The curves of a population, as one profile."""

    @abstractmethod
    def by_profile(self) -> Array:
        """(profiles, times, outputs): the derivatives by each profile's share of the people.

        The shares sum to 1, so a constant may be added to all of them.
        """


@numerics()
def curve_values(hazards: Hazards, target: Target, profiles: Profiles) -> Array:
    """Curves without errors, (profiles, times, outputs), in little more memory than they fill."""
    interpolant = Interpolant.of(hazards, target, profiles)
    values = None if interpolant is None else interpolant.values()
    if values is None:
        values = np.empty((len(profiles), profiles.s.shape[1], len(target.reported)))
        for rows, curves in in_batches(hazards, target, [profiles]):
            values[rows] = curves.value
    return values


class AverageCurves(Average):
    """The weighted mean over some profiles."""

    def __init__(
        self,
        hazards: Hazards,
        target: Target,
        profiles: Profiles,
        weights: Array,
        with_gradient: bool = True,
    ) -> None:
        self._hazards = hazards
        self._target = target
        self._profiles = profiles
        self._with_gradient = with_gradient
        self._weights = weights / weights.sum()
        value, gradient = self._weighted_sum(profiles)
        self.value = value[None]
        self._gradient = gradient[None]

    def by_profile(self) -> Array:
        return curve_values(self._hazards, self._target, self._profiles)

    def _weighted_sum(self, profiles: Profiles) -> tuple[Array, Array]:
        """Its values (times, outputs), and their derivatives by all parameters.

        They are taken from a calibrated sample if a second one agrees, and else from everybody.
        """
        choices = choose_samples(self._hazards, profiles, self._weights)
        if choices is not None:
            first, second = ((profiles.take(rows), weights) for rows, weights in choices)
            value, gradient = self._sum_over(*first, self._with_gradient)
            check, _ = self._sum_over(*second, with_gradient=False)
            largest = self._target.largest_value(profiles)
            if np.abs(value - check).max() <= _AGREEMENT * largest:
                return np.clip(value, 0, largest), gradient  # a weight may be negative
        return self._sum_over(profiles, self._weights, self._with_gradient)

    def _sum_over(
        self, profiles: Profiles, weights: Array, with_gradient: bool
    ) -> tuple[Array, Array]:
        value = np.zeros((profiles.s.shape[1], len(self._target.reported)))
        gradient = np.zeros((*value.shape, len(self._hazards.params)))
        for rows, curves in in_batches(self._hazards, self._target, [profiles], is_pooled=True):
            value += np.tensordot(weights[rows], curves.value, 1)
            if with_gradient:
                columns, of_batch = curves.gradient(weights[rows])
                gradient[..., columns] += of_batch[0]
        return value, gradient

    def gradient(self, weights: Array | None = None) -> tuple[Array, Array]:
        columns = np.flatnonzero(self._gradient.any(axis=(0, 1, 2)))
        return columns, self._gradient[..., columns]

    def simulate(self, draws: Draws) -> Iterator[Array]:
        _, n_times, n_outputs = self.value.shape
        total = np.zeros((n_outputs, n_times, draws.n))
        for rows, curves in in_batches(self._hazards, self._target, [self._profiles]):
            for weight, values in zip(self._weights[rows], curves.simulate(draws)):
                total += weight * values
        yield total
