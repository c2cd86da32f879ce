"""The people that an average is taken over."""

from dataclasses import replace
from itertools import chain

import numpy as np

from sm2ts._typing import Array
from sm2ts.curves.hazards import Hazards, Profiles
from sm2ts.lexis.grid import bin_of
from sm2ts.lexis.patterns import patterns


def distinct(sides: list[Profiles], weights: Array) -> tuple[list[Profiles], Array]:
    """Each profile once, with the weight of all who share it."""
    arrays = [
        values
        for side in sides
        for values in (
            side.u,
            side.stratum,
            side.offset,
            side.start,
            side.grouped,
            side.lives,
            *chain(*side.columns),
        )
        if values is not None
    ]
    codes, example = patterns(c for values in arrays for c in values.reshape(len(values), -1).T)
    return [side.take(example) for side in sides], np.bincount(codes, weights)


def over_ages(
    hazards: Hazards, sides: list[Profiles], weights: Array
) -> tuple[list[Profiles], Array]:
    """With those in a group of u, or anywhere in the open interval, spread over its ages."""
    grid, first = hazards.design.grid, sides[0]
    if hazards.ages is None:
        return sides, weights
    row = grid.row_of[bin_of(first.u, grid.u_edges, "left")]
    grouped = (row == len(grid.sizes) - 1) & (grid.n_open > 1)
    grouped = (
        grouped if first.grouped is None else grouped | (first.grouped & (grid.sizes[row] > 1))
    )
    sizes = np.where(grouped, grid.sizes[row], 1)
    rows = np.repeat(np.arange(len(row)), sizes)
    bins = (grid.firsts[row] - np.cumsum(sizes) + sizes)[rows] + np.arange(len(rows))
    # Both sides of a contrast must be one population, so their strata's shares are averaged.
    shares = np.mean(
        [hazards.ages.shares(grid)[side.stratum[rows], bins] for side in sides], axis=0
    )
    u = np.where(grouped[rows], grid.u[bins], first.u[rows])
    return [replace(side.take(rows), u=u) for side in sides], weights[rows] * np.where(
        grouped[rows], shares, 1
    )
