"""The people that an average is taken over."""

from dataclasses import replace
from itertools import chain

import numpy as np

from sm2ts._typing import Array
from sm2ts.curves.hazards import Hazards, Profiles
from sm2ts.lexis.patterns import patterns


def distinct(sides: list[Profiles], weights: Array) -> tuple[list[Profiles], Array]:
    """Each profile once, with the weight of all who share it."""
    arrays = [
        values
        for side in sides
        for values in (side.u, side.stratum, side.offset, side.start, *chain(*side.columns))
        if values is not None
    ]
    codes, example = patterns(c for values in arrays for c in values.reshape(len(values), -1).T)
    return [side.take(example) for side in sides], np.bincount(codes, weights)


def over_open_ages(
    hazards: Hazards, sides: list[Profiles], weights: Array
) -> tuple[list[Profiles], Array]:
    """With those in the open interval spread over its ages."""
    shares, grid = hazards.open_shares, hazards.design.grid
    if shares is None:
        return sides, weights
    is_open = sides[0].u >= grid.u_edges[grid.n_known]
    rows = np.append(np.flatnonzero(~is_open), np.repeat(np.flatnonzero(is_open), grid.n_open))
    u = np.append(sides[0].u[~is_open], np.tile(grid.u[grid.n_known :], is_open.sum()))
    # Both sides of a contrast must be one population, so their strata's shares are averaged.
    split = np.mean([shares[side.stratum[is_open]] for side in sides], axis=0)
    weights = np.append(weights[~is_open], split * weights[is_open, None])
    return [replace(side.take(rows), u=u) for side in sides], weights
