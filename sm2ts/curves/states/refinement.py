"""Choosing the grid for a request: panels are cut until every probability is right to 1e-6.

A panel can be too wide in three ways, and each has its own measure:

1. a density is not a polynomial on it, which shows in the highest coefficient;
2. a burst in a hazard falls between its nodes, which an integral from knot to knot reveals;
3. a burst in the sum of an entry and a stay does so, which their exact convolution reveals.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sm2ts._typing import Array, Label
from sm2ts.curves.gradients import at_nodes
from sm2ts.curves.populations.features import Features
from sm2ts.curves.profiles import Profiles
from sm2ts.curves.quadrature import running, warn_of_inaccuracy
from sm2ts.curves.states.flows import StateProcess, follow
from sm2ts.curves.states.grid import TimeGrid
from sm2ts.curves.states.hazards import Exits, StateHazards
from sm2ts.curves.states.stays import Stay

#: The first panels each span equally many knots.
_FIRST_PANELS = 6
#: The most probability that a panel may misplace.
_TOLERANCE = 5e-7
#: The error of a panel is about this share of the mass of its highest polynomial.
_ERROR_PER_ROUGHNESS = 1 / 40
#: The integrals that check a grid have so many panels between two edges or knots.
_CUTS_OF_CHECK = 3
#: The work grows faster than the square of their number.
_MOST_PANELS = 100
#: Rows that start at different times meet a burst at different nodes. So many starts are tried.
_MOST_STARTS = 20


def discretized_process(
    hazards: StateHazards, start: float, sides: Sequence[Profiles]
) -> StateProcess:
    """With a grid that serves the most extreme profiles of each stratum, and so all."""
    process = StateProcess(hazards, TimeGrid(np.array([0.0, 1.0])), start)
    probes = [probe for side in sides for probe in _probes(process, side)]
    longest = max(float(process.elapsed(side).max()) for side in sides)
    longest = max(longest, 1e-12 * hazards.design.grid.s_edges[-1])
    knots = np.unique(np.concatenate([_all_knots(process, probe) for probe in probes]))
    grid = TimeGrid(_first_edges(process, knots, longest))
    while True:
        process = replace(process, grid=grid)
        errors = np.max([each for probe in probes for each in _errors(process, probe)], axis=0)
        # The worst go first, so that the last panels are spent where they matter most.
        too_wide = np.flatnonzero(errors > max(_TOLERANCE, errors.max() / 1000))
        if not len(too_wide):
            return process
        n_left = _MOST_PANELS - len(errors)
        if n_left <= 0:
            warn_of_inaccuracy("The states' curves", float(errors.sum()))
            return process
        grid = grid.split(too_wide[np.argsort(-errors[too_wide])[:n_left]], knots)


def by_stratum(profiles: Profiles) -> list[Array]:
    """The positions of each stratum's profiles."""
    return [np.flatnonzero(profiles.stratum == number) for number in np.unique(profiles.stratum)]


def _probes(process: StateProcess, profiles: Profiles) -> Iterator[Profiles]:
    """For each stratum, its most extreme profiles, and some with each of a spread of starts."""
    features = Features.of(process.hazards, profiles)
    passed = np.resize(_time_in_origin(process, profiles), len(profiles))
    for rows in by_stratum(profiles):
        _, firsts = np.unique(passed[rows], return_index=True)
        spread = np.linspace(0, len(firsts) - 1, _MOST_STARTS).round().astype(int)
        of_starts = rows[firsts[spread]] if len(firsts) > 1 else rows[:0]
        yield profiles.take(np.union1d(features.extremes(rows), of_starts))


def _time_in_origin(process: StateProcess, profiles: Profiles) -> Array:
    """How long each profile has been in the origin when the grid begins: (profiles or 1,)."""
    starts = process.starts(profiles)
    return starts if profiles.entered is None else starts - profiles.entered


def _knots(process: StateProcess, profiles: Profiles, state: Label) -> Array:
    """The knots of the hazards out of a state, as durations on the grid."""
    breaks = process.hazards.out_of(state).breaks
    if state != process.hazards.origin:
        return breaks
    return np.subtract.outer(breaks, np.unique(_time_in_origin(process, profiles))).ravel()


def _all_knots(process: StateProcess, profiles: Profiles) -> Array:
    states = process.hazards.reachable(profiles.stratum[0])
    return np.concatenate([_knots(process, profiles, state) for state in states])


def _first_edges(process: StateProcess, knots: Array, longest: float) -> Array:
    """Quantiles of the knots; and the end of any instant."""
    instant = process.hazards.instant
    inside = knots[(knots > instant) & (knots < longest)]
    edges = np.quantile([0.0, *inside, longest], np.linspace(0, 1, _FIRST_PANELS + 1))
    return np.union1d(edges, np.clip(instant - process.start, 0, longest))


def _errors(process: StateProcess, profiles: Profiles) -> Iterator[Array]:
    """Each panel's error by every measure in turn, for the worst of the profiles."""
    grid = process.grid
    stays = process.stays(profiles)
    flows = follow(stays)
    horizon = process.elapsed(profiles).max(axis=1)[:, None, None]
    matters = np.add.outer(grid.panel_starts, grid.panel_starts) <= horizon
    for state, stay in stays.items():
        entering = flows.entering[state][..., None] * matters[:, : stay.n_entries]
        mass = stay.mass * entering
        roughnesses = [grid.roughness(mass).sum(axis=2).max(axis=(0, 1))]
        if state != process.hazards.origin:
            roughnesses.append(grid.roughness(mass.swapaxes(2, 3)).sum(axis=2).max(axis=(0, 1)))
            roughnesses.append(grid.roughness(flows.leaving[state] * matters[:, 0]).max(axis=0))
            is_asked_for = grid.edges[:-1] <= horizon[:, 0]
            leaving = stay.mass.sum(axis=0) * flows.entering[state][..., None]
            yield (grid.landing_error(leaving) * is_asked_for).max(axis=0)
        yield _ERROR_PER_ROUGHNESS * np.max(roughnesses, axis=0)
        yield _overlooked(process, state, stay, _knots(process, profiles, state), entering)


def _overlooked(
    process: StateProcess, state: Label, stay: Stay, knots: Array, entering: Array
) -> Array:
    """For each panel, the probability of leaving a state that its nodes do not see.

    `entering` is (rows, entries, nodes of the stay). One entry stands for all of its panel.
    """
    grid = process.grid
    profiles = stay.profiles
    entering = entering[..., grid.middle_nodes]
    if stay.n_entries > 1:
        entering = grid.by_panel(entering.swapaxes(1, 2)).swapaxes(1, 2)
        of_entries = np.add.outer(np.arange(len(entering)) * len(grid), grid.middle_nodes)
        profiles = profiles.take(of_entries.ravel())

    exits = process.hazards.out_of(state)
    offsets = profiles.s[:, :1] - grid.nodes[0]
    breaks = np.union1d(grid.edges, knots.clip(0, grid.edges[-1]))
    # A hazard can fall steeply just after a break, so each piece is cut again.
    fine = TimeGrid(np.unique(np.linspace(breaks[:-1], breaks[1:], _CUTS_OF_CHECK + 1)))
    seen = _integrals(exits, profiles, offsets, grid)
    firsts = np.searchsorted(fine.edges, grid.edges[:-1])
    exact = np.add.reduceat(_integrals(exits, profiles, offsets, fine), firsts, axis=1)

    before = running(exact.sum(axis=0))[:-1]
    survival = np.exp(-before - np.minimum(seen, exact).sum(axis=0))
    errors = survival * np.minimum(np.abs(seen - exact).sum(axis=0), 1)
    return (errors.T.reshape(entering.shape) * np.abs(entering)).sum(axis=1).max(axis=0)


def _integrals(exits: Exits, profiles: Profiles, offsets: Array, grid: TimeGrid) -> Array:
    """The hazards over each panel, (exits, panels, profiles). The grid begins at the `offsets`."""
    log_hazard = exits.log_hazard(profiles, exits.parts(profiles, offsets + grid.nodes))
    return grid.panels.integral(at_nodes(log_hazard, grid.panels))
