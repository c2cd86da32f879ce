"""Bins of s that are narrow where a hazard changes fast.

Round bins are halved for two reasons. A bin is *strained* if a hazard that is a power of s would
change too much within it, which is what a sharp start needs. It is *uneven* if its own events show
that the hazard does change within it, as in a burst at any time.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from sm2ts._typing import Array
from sm2ts.lexis.grid import INSTANT, Grid, bin_of, slack
from sm2ts.lexis.survey import Spread, Survey

#: A bin is halved while its events times (width / midpoint)^4 exceed this. For a hazard that is
#: a power of s, that keeps the error of taking it at the midpoint far below the noise.
_MOST_STRAIN = 6.0
#: Events are few up to this number, or this share of them all. The first bin holds no more.
_FEW_EVENTS = 3.0
_FEW_SHARE = 1e-4
#: A lull ends with a bin that holds this many times the events before it.
_LULL_FACTOR = 3.0
#: Among millions of events any bend is significant, so it must also be this share of those so far.
_LEAST_BEND = 2e-3
#: Where in a bin the running total is looked at.
_PROBES = np.linspace(0, 1, 9)[:, None]


def _halved(edges: Array, step: float | None, is_too_wide: Callable[[Array], Array]) -> Array:
    """The edges, with each bin that is too wide halved on the data's lattice until none is left."""
    near = slack(edges)
    narrowest = 8 * INSTANT * np.diff(edges).max()
    while True:
        low = edges[:-1]
        high = edges[1:]
        middle = (low + high) / 2
        if step is not None:
            middle = step * np.floor(middle / step + 0.25)
        can_be_halved = (middle > low + near) & (middle < high - near) & (high - low > narrowest)
        chosen = can_be_halved & is_too_wide(edges)
        if not chosen.any():
            return edges
        edges = np.union1d(edges, middle[chosen])


def _few(events: Spread) -> float:
    return max(_FEW_EVENTS, _FEW_SHARE * float(events.up_to(np.inf)))


def _has_several_times(events: Spread, edges: Array) -> Array:
    """One heap of rounded times says nothing of where in its bin the events were."""
    return np.diff(np.searchsorted(events.values, edges + slack(edges))) > 1


def _is_strained(events: Spread, edges: Array) -> Array:
    low = edges[:-1]
    high = edges[1:]
    count = np.diff(events.up_to(edges + slack(edges)))
    strained = count * (high - low) ** 4 > _MOST_STRAIN * ((low + high) / 2) ** 4
    return np.where(low > 0, strained, count > _few(events)) & _has_several_times(events, edges)


def _is_uneven(events: Spread, edges: Array) -> Array:
    """Whether the running total of events bends within a bin, or the bin ends a lull."""
    bends = _bends(events, edges)
    with_several = bends | _ends_a_lull(events, edges)
    with_one = bends & _is_wider_than_rounding(events, edges)
    return np.where(_has_several_times(events, edges), with_several, with_one)


def _latest_time(events: Spread, until: Array, skipped: int = 0) -> Array:
    """The last recorded time up to each of `until`, or an earlier one; 0 if there is none."""
    position = np.searchsorted(events.values, until, "right") - 1 - skipped
    return np.where(position >= 0, events.values[np.maximum(position, 0)], 0.0)


def _bends(events: Spread, edges: Array) -> Array:
    """Whether the running total is somewhere off its straight line by half a standard error."""
    low = edges[:-1]
    probes = low + _PROBES * np.diff(edges) + slack(edges)
    so_far = events.up_to(probes)
    before = so_far[0]
    by_end = so_far[-1]
    straight = before + (by_end - before) * (_latest_time(events, probes) - low) / np.diff(edges)
    gap = np.where(so_far > before, np.abs(so_far - straight), 0).max(axis=0)
    # Whole counts can meet the limit exactly, and the unit of time must not decide such a tie.
    matters = gap > np.maximum(np.sqrt(by_end) / 2, _LEAST_BEND * by_end) + 1e-6
    return matters & (by_end - before > _FEW_EVENTS)


def _ends_a_lull(events: Spread, edges: Array) -> Array:
    so_far = events.up_to(edges + slack(edges))
    return np.diff(so_far) > _few(events) + _LULL_FACTOR * so_far[:-1]


def _is_wider_than_rounding(events: Spread, edges: Array) -> Array:
    """A lone time may have been rounded by as much as it lies after the one before."""
    ends = edges[1:] + slack(edges)
    rounding = _latest_time(events, ends) - _latest_time(events, ends, skipped=1)
    return np.diff(edges) > 2 * rounding


def _share_not_at_risk(risk: Array) -> Array:
    """If an interval ends this share of those at risk, the part of it that they miss.

    With that much less exposure, the constant hazard h gives 1 - exp(-h) = risk exactly.
    """
    hazard = -np.log1p(-np.clip(risk, 1e-6, 0.95))
    return 1 - 1 / hazard + 1 / np.expm1(hazard)


def graded(grid: Grid, survey: Survey, for_bursts: bool) -> Grid:
    """Split the round bins, and say how to place events at time 0 and at rounded times.

    Uneven bins are halved only `for_bursts`, and not where the times are those of visits.

    Events at 0 that are more than a few get an instant of their own. An event at a rounded time
    came before that time, which matters if the rounding is coarse.
    """
    events = survey.events
    width = float(grid.s_widths[0])
    step = survey.exit.step or (events.step if len(events.values) > 4 else None)
    edges = _halved(grid.s_edges, step, partial(_is_strained, events))
    if for_bursts and len(events.values) and not survey.has_intervals:
        edges = _halved(edges, step, partial(_is_uneven, events))
    total = float(events.up_to(np.inf))
    zeros = float(events.up_to(slack(edges)))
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
