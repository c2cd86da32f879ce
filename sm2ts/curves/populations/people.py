"""The people of an average: from the rows of a frame to weighted profiles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from scipy import sparse

from sm2ts._typing import Array
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.populations.sampling import Sampling
from sm2ts.curves.profiles import Profiles
from sm2ts.lexis.grid import bin_of
from sm2ts.records.patterns import patterns


def alike(sides: Sequence[Profiles]) -> tuple[Array, Array]:
    """Each profile's number among the distinct ones, and a profile that has each number."""
    arrays = []
    for side in sides:
        arrays += [side.u, side.stratum, side.offset, side.start, side.entered, side.grouped]
        arrays += [side.known_until, *(side.lives or ()), *chain(*side.columns)]
        if side.paths is not None:
            kind_of_spell, _ = alike([side.paths.spells])
            arrays += [kind_of_spell[side.paths.spell], side.paths.changes]
    matrices = (x.reshape(len(x), -1) for x in arrays if x is not None and x.size)
    return patterns(column for matrix in matrices for column in matrix.T)


def at_mean_age(hazards: Hazards, profiles: Profiles, grouped: Array) -> Profiles:
    """With those who are `grouped`, and so stand for an age group, at that group's mean age."""
    ages = hazards.ages
    grid = hazards.design.grid
    row = grid.row_of[bin_of(profiles.u, grid.u_edges, "left")]
    mean_age = ages.means(grid)[profiles.stratum, row]
    moved = grouped & ages.is_ungrouped(grid)[row]
    return replace(profiles, u=np.where(moved, mean_age, profiles.u))


@dataclass(frozen=True)
class People:
    """The same weighted profiles on each side of a contrast, or on just one."""

    sides: Sequence[Profiles]
    weights: Array
    #: How they were drawn, if the error of that is to be included.
    sampling: Sampling | None = None

    def distinct(self) -> "People":
        """Each profile once, with the weight of all who share it."""
        codes, example = alike(self.sides)
        sides = [side.take(example) for side in self.sides]
        return self._moved(sides, np.arange(len(codes)), codes, np.ones(len(codes)))

    def over_ages(self, hazards: Hazards) -> "People":
        """With those in an age group, or anywhere in the open interval, spread over its ages."""
        grid = hazards.design.grid
        first = self.sides[0]
        row = grid.row_of[bin_of(first.u, grid.u_edges, "left")]
        grouped = (row == len(grid.sizes) - 1) & (grid.n_open > 1)
        if first.grouped is not None:
            grouped |= first.grouped
        grouped &= hazards.ages.is_ungrouped(grid)[row]
        if not grouped.any():
            return self

        # From here on there is an entry for each age of each profile.
        n_ages = np.where(grouped, grid.sizes[row], 1)
        profile = np.repeat(np.arange(len(row)), n_ages)
        age = np.arange(len(profile)) - (np.cumsum(n_ages) - n_ages)[profile]
        bins = grid.firsts[row][profile] + age
        # Both sides of a contrast must be one population, so their strata's shares are averaged.
        entry_shares = hazards.ages.shares(grid)
        shares = np.mean([entry_shares[side.stratum[profile], bins] for side in self.sides], axis=0)
        u = np.where(grouped[profile], grid.u[bins], first.u[profile])
        sides = [replace(side.take(profile), u=u) for side in self.sides]
        shares = np.where(grouped[profile], shares, 1)
        return self._moved(sides, profile, np.arange(len(profile)), shares)

    def _moved(self, sides: list[Profiles], old: Array, new: Array, shares: Array) -> "People":
        """With these `shares` of the `old` profiles' people given to the `new` ones."""
        weights = np.bincount(new, self.weights[old] * shares)
        if self.sampling is None:
            return People(sides, weights)
        moves = sparse.csr_array((shares, (old, new)), shape=(len(self.weights), len(weights)))
        return People(sides, weights, self.sampling.moved(moves))
