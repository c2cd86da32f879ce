"""Spells cut into segments, each of which lies within one bin of every clock.

A clock reads its origin plus s. Within a segment its effect is constant, so a segment is a spell
like any other, and all the sums over spells apply.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sm2ts._typing import Array
from sm2ts.lexis.grid import bin_of
from sm2ts.lexis.spells import Spells
from sm2ts.terms.clocks import Clock


class Segments(NamedTuple):
    """The parts (start, stop] of some intervals on s, in order."""

    #: The interval that each is cut from, and the bin in which it lies.
    interval: Array
    bin: Array
    start: Array
    stop: Array
    #: The positions of each interval's first segment, and of its last.
    firsts: Array
    lasts: Array


def cut(start: Array, stop: Array, origin: Array, edges: Array) -> Segments:
    """Cut intervals where origin + s passes an edge. The first and the last bin are open."""
    last_bin = bin_of(origin + stop, edges, "right")
    first_bin = bin_of(origin + start, edges, "left")
    last_bin = np.maximum(last_bin, first_bin)  # for an instant at an edge
    counts = last_bin - first_bin + 1
    lasts = np.cumsum(counts) - 1
    firsts = lasts - counts + 1
    interval = np.repeat(np.arange(len(start)), counts)
    bins = np.arange(len(interval)) + np.repeat(first_bin - firsts, counts)
    starts = edges.take(bins) - np.repeat(origin, counts)
    stops = np.roll(starts, -1)
    starts[firsts] = start
    stops[lasts] = stop
    return Segments(interval, bins, starts, stops, firsts, lasts)


def cut_at_clock(
    spells: Spells, record: Array, clock: Clock, columns: Array
) -> tuple[Spells, Array]:
    """The spells' segments, with one more column of `clock_bins`; and the record of each.

    `columns` are the clock's, with a row for each record.
    """
    origin, has_clock = columns[record].T
    edges = clock.edges
    if clock.has_onset:  # one more bin holds the time before it
        edges = np.append(edges[0] - np.ptp(edges), edges)
        origin = np.where(has_clock, origin, edges[0] - spells.stops)
    segments = cut(spells.starts, spells.stops, origin, edges)
    bins = (segments.bin - clock.has_onset).astype(np.int16)[:, None]
    parts = _as_spells(spells, segments)
    if parts.clock_bins is not None:
        bins = np.hstack([parts.clock_bins, bins])
    return replace(parts, clock_bins=bins), record.take(segments.interval)


def _as_spells(spells: Spells, segments: Segments) -> Spells:
    """A spell's own ends keep their bins of s, and its last segment keeps its event."""
    edges = spells.s_edges
    entry_bin = bin_of(segments.start, edges, "left")
    entry_bin[segments.firsts] = 0 if spells.entry_bin is None else spells.entry_bin
    exit_bin = bin_of(segments.stop, edges, "right")
    exit_bin[segments.lasts] = spells.exit_bin
    cause = np.full(len(entry_bin), -1, spells.cause.dtype)
    cause[segments.lasts] = spells.cause
    entry_bin = np.minimum(entry_bin, exit_bin)
    return replace(
        replace(spells, outlasts=None).take(segments.interval),
        entry_bin=entry_bin,
        entry_part=segments.start - edges.take(entry_bin),
        exit_bin=exit_bin,
        exit_part=segments.stop - edges.take(exit_bin),
        cause=cause,
    )
