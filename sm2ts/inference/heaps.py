"""Heaps: recorded times with far more events than their neighbours, as rounding leaves them."""

from dataclasses import replace

import numpy as np

from sm2ts._typing import Array
from sm2ts.fitting.fit import CauseFit
from sm2ts.inference.gaps import Misfit
from sm2ts.lexis.grid import bin_of, slack
from sm2ts.lexis.survey import Spread
from sm2ts.specification.counts import Counts, along_s

#: A heap has more than this many times the events of both neighbouring times.
_LEAST_HEIGHT = 2.0


def _heaps(fitted: CauseFit) -> tuple[Array, Array]:
    """The heaps' times, and the events by which each outnumbers its neighbours."""
    sample = fitted.sample
    if not sample.has_records or sample.records.after is not None:
        return np.zeros(0), np.zeros(0)
    records = sample.records
    events = Spread.of(records.exit, records.weights, records.ends_in(fitted.label))
    padded = np.pad(events.weights, 1)
    neighbours = np.maximum(padded[:-2], padded[2:])
    is_heap = events.weights > _LEAST_HEIGHT * neighbours
    if fitted.surface.s.instant:  # the events at time 0 have a function of their own
        is_heap &= events.values > fitted.surface.s.instant
    return events.values[is_heap], (events.weights - neighbours)[is_heap]


def heap_behind(fitted: CauseFit, misfit: Misfit) -> float | None:
    """The time of the largest heap at a gap along s, if the heaps there make half of the gap.

    Rounding moves events to a heap from either side, so a round bin on each side counts too.
    """
    if misfit.axis != "s" or misfit.term is not None:
        return None
    times, surplus = _heaps(fitted)
    grid = fitted.design.grid
    reach = (grid.round_width or float(np.median(grid.s_widths))) + slack(grid.s_edges)
    low = misfit.low if np.isfinite(misfit.low) else misfit.high
    is_near = (times >= low - reach) & (times <= misfit.high + reach)
    if not is_near.any() or surplus[is_near].max() < abs(misfit.observed - misfit.expected) / 2:
        return None
    return float(times[is_near][surplus[is_near].argmax()])


def without_heaps(fitted: CauseFit) -> Counts:
    """The counts along s, with each heap cut down to its neighbours."""
    counts = along_s(fitted.sample, fitted.label)
    times, surplus = _heaps(fitted)
    by_bin = np.bincount(bin_of(times, counts.edges, "right"), surplus, len(counts.x))
    events = counts.events - by_bin / fitted.sample.dispersion(fitted.label)
    return replace(counts, events=np.maximum(events, 0))
