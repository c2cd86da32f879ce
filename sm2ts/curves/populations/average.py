"""The weighted mean of the curves of many people: a standardized curve."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from sm2ts._typing import Array
from sm2ts.curves.batches import in_batches
from sm2ts.curves.evaluate import Curves, Target
from sm2ts.curves.hazards import Hazards, Profiles
from sm2ts.curves.populations.lattice import Lattice
from sm2ts.curves.populations.stand_ins import choose_stand_ins
from sm2ts.curves.uncertainty.draws import Draws
from sm2ts.lexis.grid import bin_of
from sm2ts.records.patterns import patterns

#: Two choices of stand-ins must agree to this. The standard errors are a hundred times as large.
_AGREEMENT = 1e-5


def alike(sides: Sequence[Profiles]) -> tuple[Array, Array]:
    """Each profile's number among the distinct ones, and a profile that has each number."""
    arrays = []
    for side in sides:
        arrays += [side.u, side.stratum, side.offset, side.start, side.entered, side.grouped]
        arrays += [*(side.lives or ()), *chain(*side.columns)]
    matrices = (values.reshape(len(values), -1) for values in arrays if values is not None)
    return patterns(column for matrix in matrices for column in matrix.T)


def distinct(sides: list[Profiles], weights: Array) -> tuple[list[Profiles], Array]:
    """Each profile once, with the weight of all who share it."""
    codes, example = alike(sides)
    return [side.take(example) for side in sides], np.bincount(codes, weights)


def at_mean_age(hazards: Hazards, profiles: Profiles, grouped: Array) -> Profiles:
    """With those who are `grouped`, and so stand for an age group, at that group's mean age."""
    ages = hazards.ages
    grid = hazards.design.grid
    row = grid.row_of[bin_of(profiles.u, grid.u_edges, "left")]
    mean_age = ages.means(grid)[profiles.stratum, row]
    moved = grouped & ages.is_ungrouped(grid)[row]
    return replace(profiles, u=np.where(moved, mean_age, profiles.u))


def over_ages(
    hazards: Hazards, sides: list[Profiles], weights: Array
) -> tuple[list[Profiles], Array]:
    """With those in an age group, or anywhere in the open interval, spread over its ages."""
    grid = hazards.design.grid
    u = sides[0].u
    row = grid.row_of[bin_of(u, grid.u_edges, "left")]
    grouped = (row == len(grid.sizes) - 1) & (grid.n_open > 1)
    if sides[0].grouped is not None:
        grouped |= sides[0].grouped
    grouped &= hazards.ages.is_ungrouped(grid)[row]
    if not grouped.any():
        return sides, weights
    # From here on there is an entry for each age of each profile.
    n_ages = np.where(grouped, grid.sizes[row], 1)
    profile = np.repeat(np.arange(len(row)), n_ages)
    age = np.arange(len(profile)) - (np.cumsum(n_ages) - n_ages)[profile]
    bins = grid.firsts[row][profile] + age
    # Both sides of a contrast must be one population, so their strata's shares are averaged.
    entry_shares = hazards.ages.shares(grid)
    shares = np.mean([entry_shares[side.stratum[profile], bins] for side in sides], axis=0)
    u = np.where(grouped[profile], grid.u[bins], u[profile])
    weights = weights[profile] * np.where(grouped[profile], shares, 1)
    return [replace(side.take(profile), u=u) for side in sides], weights


class AverageCurves(Curves):
    """The weighted mean over one side's profiles, or less that over a second's, as one profile."""

    def __init__(
        self,
        hazards: Hazards,
        target: Target,
        sides: Sequence[Profiles],
        weights: Array,
        with_gradient: bool = True,
    ) -> None:
        self._hazards = hazards
        self._target = target
        self._sides = sides
        self._with_gradient = with_gradient
        self._weights = weights / weights.sum()
        value, gradient = self._weighted_sum(sides[0])
        for side in sides[1:]:
            other_value, other_gradient = self._weighted_sum(side)
            value = value - other_value
            gradient = gradient - other_gradient
        self.value = value[None]
        self._gradient = gradient[None]

    def _weighted_sum(self, profiles: Profiles) -> tuple[Array, Array]:
        """Its values (times, outputs), and their derivatives by all parameters.

        They are interpolated if that can be done, or taken from stand-ins if two choices of those
        agree; and else from everybody.
        """
        lattice = Lattice.of(self._hazards, self._target, profiles)
        interpolated = lattice and lattice.weighted_sum(self._weights)
        if interpolated:
            return interpolated
        choices = choose_stand_ins(self._hazards, profiles, self._weights)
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
        for rows, curves in in_batches(self._hazards, self._target, self._sides):
            for weight, values in zip(self._weights[rows], curves.simulate(draws)):
                total += weight * values
        yield total
