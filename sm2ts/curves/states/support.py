"""How much of a curve rests on extrapolation after the first transition.

Data seldom fill the triangle of entry and duration: few enter late, and few stay long. What
matters is not whether a path crosses such a region, for some always does, but the probability that
takes it.
"""

import numpy as np

from sm2ts._typing import Array
from sm2ts.curves.hazards import Profiles
from sm2ts.curves.states.flows import Course, follow
from sm2ts.curves.states.refinement import by_stratum

_PROFILES_AT_A_TIME = 50


def extrapolated_share(course: Course, profiles: Profiles) -> Array:
    """(profiles, times): the probability of having been in a later state where it has no data."""
    shares = np.zeros((len(profiles), profiles.s.shape[1]))
    for of_stratum in by_stratum(profiles):
        for rows in np.array_split(of_stratum, len(of_stratum) // _PROFILES_AT_A_TIME + 1):
            shares[rows] = _of_batch(course, profiles.take(rows))
    return shares


def _of_batch(course: Course, profiles: Profiles) -> Array | float:
    grid = course.grid
    stays = course.stays(profiles)
    entering = follow(stays).entering
    del stays[course.hazards.origin]
    share: Array | float = 0.0
    for state, stay in stays.items():
        exits = course.hazards.out_of(state)
        covered = exits.covers(stay.profiles, np.zeros((1, 1))).reshape(stay.mass.shape[1:])
        # For each entry: when the data end, and how much of its mass is still there by then.
        data_end = grid.nodes + covered @ grid.weights
        remaining = entering[state] * (1 - (stay.mass.sum(axis=0) * covered).sum(axis=2))
        has_passed = data_end[:, None] < course.elapsed(profiles)[..., None]
        share = share + (has_passed * remaining[:, None]).sum(axis=2)
    return share
