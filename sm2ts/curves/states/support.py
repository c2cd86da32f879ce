"""How much of a curve rests on extrapolation.

Data seldom fill the triangle of entry and duration: few enter late, and few stay long. What
matters is not whether a path crosses such a region, for some always does, but the probability that
takes it.
"""

from dataclasses import replace

import numpy as np

from sm2ts._typing import Array, Label
from sm2ts.curves.profiles import Profiles
from sm2ts.curves.states.flows import StateProcess, follow, in_origin
from sm2ts.curves.states.refinement import by_stratum
from sm2ts.curves.states.stays import Stay

_PROFILES_AT_A_TIME = 50


def extrapolated_share(process: StateProcess, profiles: Profiles) -> Array:
    """(profiles, times): the probability of having been in a state where it has no data."""
    shares = np.zeros((len(profiles), profiles.s.shape[1]))
    for of_stratum in by_stratum(profiles):
        for rows in np.array_split(of_stratum, len(of_stratum) // _PROFILES_AT_A_TIME + 1):
            batch = profiles.take(rows)
            stays = process.stays(batch)
            entering = follow(stays).entering
            shares[rows] = _in_origin(process, batch, stays.pop(process.hazards.origin))
            for state, stay in stays.items():
                shares[rows] += _in_later(process, batch, state, stay, entering[state])
    return shares


def _still_there(stay: Stay, covered: Array) -> Array:
    """For each row and entry, the share that has not left within the nodes that have data."""
    left = stay.mass.sum(axis=0) * covered.reshape(stay.mass.shape[1:])
    return 1 - left.sum(axis=2)


def _in_origin(process: StateProcess, profiles: Profiles, stay: Stay) -> Array:
    hazards = process.hazards
    exits = hazards.out_of(hazards.origin)
    rows = hazards.in_state(hazards.origin, profiles)
    first = in_origin(hazards, replace(rows, s=process.starts(profiles)[:, None])).s
    has_passed_data = ~exits.covers(in_origin(hazards, rows), first)
    return has_passed_data * _still_there(stay, exits.covers(stay.profiles, first))


def _in_later(
    process: StateProcess, profiles: Profiles, state: Label, stay: Stay, entering: Array
) -> Array:
    grid = process.grid
    covered = process.hazards.out_of(state).covers(stay.profiles, np.zeros((1, 1)))
    data_end = grid.nodes + (covered @ grid.weights).reshape(entering.shape)
    has_passed_data = data_end[:, None] < process.elapsed(profiles)[..., None]
    return (has_passed_data * (entering * _still_there(stay, covered))[:, None]).sum(axis=2)
