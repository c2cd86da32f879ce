"""Bins of s that are narrow where a hazard can change fast: early, and where events are many."""

from dataclasses import replace

import numpy as np

from sm2ts._typing import Array
from sm2ts.lexis.grid import INSTANT, Grid, bin_of, slack
from sm2ts.lexis.survey import Spread, Survey

#: A bin is halved while its events times (width / midpoint)^4 exceed this. For a hazard that is
#: a power of s, that keeps the error of taking it at the midpoint far below the noise.
_MOST_STRAIN = 6.0
#: The first bin is halved while it holds more events than this, and than this share of them.
_FIRST_EVENTS, _FIRST_SHARE = 3.0, 1e-4


def _halved(edges: Array, events: Spread, step: float | None) -> Array:
    """The edges, with each strained bin halved on the data's lattice until none is left."""
    near, narrowest = slack(edges), 8 * INSTANT * (edges[1] - edges[0])
    most_first = max(_FIRST_EVENTS, _FIRST_SHARE * float(events.up_to(np.inf)))
    while True:
        low, high = edges[:-1], edges[1:]
        middle = (low + high) / 2
        count = np.diff(events.up_to(edges + near))
        strained = count * (high - low) ** 4 > _MOST_STRAIN * middle**4
        strained = np.where(low > 0, strained, count > most_first)
        # One heap of rounded times says nothing of where in its bin the events were.
        strained &= np.diff(np.searchsorted(events.values, edges + near)) > 1
        if step is not None:
            middle = step * np.floor(middle / step + 0.25)
        strained &= (middle > low + near) & (middle < high - near) & (high - low > narrowest)
        if not strained.any():
            return edges
        edges = np.union1d(edges, middle[strained])


def _share_not_at_risk(risk: Array) -> Array:
    """If an interval ends this share of those at risk, the part of it that they miss.

    With that much less exposure, the constant hazard h gives 1 - exp(-h) = risk exactly.
    """
    hazard = -np.log1p(-np.clip(risk, 1e-6, 0.95))
    return 1 - 1 / hazard + 1 / np.expm1(hazard)


def graded(grid: Grid, survey: Survey) -> Grid:
    """Split the round bins, and say how to place events at time 0 and at rounded times.

    Events at 0 that are more than a few get an instant of their own. An event at a rounded time
    came before that time, which matters if the rounding is coarse.
    """
    events, width = survey.events, float(grid.s_widths[0])
    step = survey.exit.step or (events.step if len(events.values) > 4 else None)
    edges = _halved(grid.s_edges, events, step)
    total, zeros = float(events.up_to(np.inf)), float(events.up_to(slack(edges)))
    instant = bool(edges[0] == 0 and zeros > min(5, max(0.02 * total, 1)))
    if instant:
        edges = np.insert(edges, 1, INSTANT * width)
    unit = np.zeros(len(edges) - 1)
    unit[0] = instant * edges[1]
    risk = (
        events.weights / np.maximum(survey.at_risk(events.values), events.weights)
        if instant or step
        else 0 * events.weights
    )
    later = events.within(slack(edges), np.inf)
    if step is not None and len(later.values) and abs((later.low / step + 0.5) % 1 - 0.5) < 1e-6:
        # Left as they are, these times would make the cumulative hazard too low by risk / 2.
        bias = float(later.weights @ risk[-len(later.values) :]) / 2
        unit[int(instant) :] = step * (bias > 0.2 * np.sqrt(total))
    early = None
    if unit.any():
        bins = bin_of(events.values, edges, "right")
        sums = [np.bincount(bins, w, len(unit)) for w in (events.weights * risk, events.weights)]
        early = unit * _share_not_at_risk(sums[0] / np.maximum(sums[1], 1e-300))
    return replace(grid, s_edges=edges, round_width=width, instant=instant, early=early)
