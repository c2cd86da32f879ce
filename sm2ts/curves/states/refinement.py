"""Choosing the grid for a request: panels are halved until every density is smooth on each."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sm2ts._typing import Array
from sm2ts.curves.hazards import Profiles
from sm2ts.curves.populations.features import Features
from sm2ts.curves.states.flows import Course, follow
from sm2ts.curves.states.grid import TimeGrid
from sm2ts.curves.states.hazards import StateHazards

#: The first panels each span equally many knots, so that no burst can fall between the nodes.
_FIRST_PANELS = 6
#: The most mass that a panel's highest polynomial may carry. A probability is then right to 1e-6.
_MOST_ROUGHNESS = 2e-5
#: The work grows with the square of their number.
_MOST_PANELS = 60


def choose_course(hazards: StateHazards, start: float, sides: Sequence[Profiles]) -> Course:
    """With a grid that serves the most extreme profiles of each stratum, and so all."""
    probes = []
    for side in sides:
        features = Features.of(hazards, side)
        probes += [side.take(features.extremes(rows)) for rows in by_stratum(side)]
    course = Course(hazards, TimeGrid(np.array([0.0, 1.0])), start)
    longest = max(float(course.elapsed(side).max()) for side in sides)
    grid = TimeGrid(_first_edges(course, probes[0], longest))
    while True:
        course = replace(course, grid=grid)
        roughness = np.max([each for probe in probes for each in _roughness(course, probe)], axis=0)
        # The roughest go first, so that the last panels are spent where they matter most.
        too_rough = np.flatnonzero(roughness > max(_MOST_ROUGHNESS, roughness.max() / 1000))
        n_left = _MOST_PANELS - len(roughness)
        if not len(too_rough) or n_left <= 0:
            return course
        grid = grid.split(too_rough[np.argsort(-roughness[too_rough])[:n_left]])


def by_stratum(profiles: Profiles) -> list[Array]:
    """The positions of each stratum's profiles."""
    return [np.flatnonzero(profiles.stratum == number) for number in np.unique(profiles.stratum)]


def _first_edges(course: Course, profiles: Profiles, longest: float) -> Array:
    """Quantiles of all surfaces' knots, on the grid's scale; and the end of any instant."""
    hazards = course.hazards
    start = course.starts(profiles)[0]
    in_origin_for = start if profiles.entered is None else start - profiles.entered[0]
    longest = max(longest, 1e-12 * hazards.design.grid.s_edges[-1])
    knots = []
    for state in hazards.reachable(profiles.stratum[0]):
        passed = in_origin_for if state == hazards.origin else 0.0
        knots += [fitted.surface.s.breaks - passed for fitted in hazards.out_of(state).causes]
    every = np.concatenate(knots)
    inside = every[(every > hazards.instant) & (every < longest)]
    edges = np.quantile([0.0, *inside, longest], np.linspace(0, 1, _FIRST_PANELS + 1))
    return np.union1d(edges, np.clip(hazards.instant - course.start, 0, longest))


def _roughness(course: Course, profiles: Profiles) -> Iterator[Array]:
    """Each panel's, in every density that is integrated, for the roughest of the profiles."""
    grid = course.grid
    stays = course.stays(profiles)
    flows = follow(stays)
    horizon = course.elapsed(profiles).max(axis=1)[:, None, None]
    matters = np.add.outer(grid.panel_starts, grid.panel_starts) <= horizon
    for state, stay in stays.items():
        if state == course.hazards.origin:
            mass = stay.mass * matters[:, :1]
        else:
            mass = stay.mass * flows.entering[state][..., None] * matters
            yield grid.roughness(mass.swapaxes(2, 3)).sum(axis=2).max(axis=(0, 1))
            yield grid.roughness(flows.leaving[state] * matters[:, 0]).max(axis=0)
        yield grid.roughness(mass).sum(axis=2).max(axis=(0, 1))
