"""Sums of a table along one time scale, and narrow bins of a covariate."""

from typing import NamedTuple

import numpy as np

from sm2ts._typing import Array
from sm2ts.lexis.grid import Grid, bin_of, midpoints
from sm2ts.lexis.survey import Spread

_MOST_BINS_OF_T = 200


class Bins(NamedTuple):
    """The bins of one axis; and the bin of each record, or of each cell (u, s) of a table."""

    edges: Array
    #: Where each bin is taken to lie.
    x: Array
    number: Array

    def sums(self, values: Array) -> Array:
        """From values (..., records) or (..., u, s) to their sums (..., bins)."""
        lead = values.shape[: values.ndim - self.number.ndim]
        rows = values.reshape(-1, self.number.size)
        sums = [np.bincount(self.number.ravel(), row, len(self.x)) for row in rows]
        return np.reshape(sums, (*lead, len(self.x)))


def bins_of_time(grid: Grid, axis: str, s_edges: Array | None = None) -> Bins:
    """The bins of "u", "s" or "t", for a grid's observed rows. `s_edges` may join bins of s."""
    grid = grid.observed
    if axis == "u":
        edges = grid.u_edges
        values = grid.u[:, None]
    elif axis == "s":
        edges = grid.s_edges if s_edges is None else s_edges
        values = grid.s
    else:
        edges = _edges_of_t(grid)
        values = grid.u[:, None] + grid.s
    return _binned(np.broadcast_to(values, grid.shape), edges)


def _edges_of_t(grid: Grid) -> Array:
    """Edges of t, as far apart as the wider of u's and s's. A cell counts at its midpoint."""
    u_width = np.median(np.diff(grid.u_edges))
    s_width = grid.round_width or np.median(grid.s_widths)
    low, high = grid.u_edges[[0, -1]] + grid.s_edges[[0, -1]]
    width = max(u_width, s_width, (high - low) / _MOST_BINS_OF_T)
    if np.isclose(u_width, s_width):  # the midpoints would lie on the edges
        low += width / 2
    return low + width * np.arange(np.ceil((high - low) / width - 1e-9) + 1)


def fine_bins_of_t(grid: Grid, u: Array) -> tuple[Array, Bins]:
    """Each record's quarter of its bin of u; and bins of half the width, for (quarter, u, s).

    The grid must have no age groups.
    """
    widths = np.diff(grid.u_edges)
    row = bin_of(u, grid.u_edges, "left")
    quarter = np.clip(4 * (u - grid.u_edges[row]) / widths[row] + 1e-6, 0, 3).astype(int)
    middles = grid.u_edges[:-1] + np.outer((np.arange(4) + 0.5) / 4, widths)
    edges = _edges_of_t(grid)
    edges = np.union1d(edges, midpoints(edges))
    return quarter, _binned(middles[..., None] + grid.s, edges)


def _binned(values: Array, edges: Array) -> Bins:
    number = np.searchsorted(edges[1:-1], values + 1e-9 * np.diff(edges).min())
    return Bins(edges, midpoints(edges), number)


def bins_of_covariate(x: Array, headcounts: Array | None, n_bins: int, narrow_ends: bool) -> Bins:
    """About `n_bins` bins, each of which starts at a value and lies at its people's mean.

    They hold equally many people, and no value lies in two. With `narrow_ends`, the least and the
    greatest value stand alone, the tails have fewer people, and no bin spans much of the range.
    """
    spread = Spread.of(x, headcounts)
    values = spread.values
    firsts = np.arange(len(values))
    if len(values) > n_bins:
        shares = np.arange(n_bins) / n_bins
        if narrow_ends:
            shares = (1 - np.cos(np.pi * shares)) / 2
        so_far = np.cumsum(spread.weights) / spread.weights.sum()
        firsts, repeats = np.unique(np.searchsorted(so_far, shares + 1e-9), return_counts=True)
        firsts = np.union1d(firsts, firsts[repeats > 1] + 1)  # a heap stands alone
        if narrow_ends:
            even = np.linspace(spread.low, spread.high, n_bins // 2)
            after_even = np.searchsorted(values, even - 1e-9 * np.ptp(even))
            firsts = np.union1d(firsts, [1, *after_even])
        firsts = np.union1d(0, firsts[firsts < len(values)])
    sums = np.add.reduceat(spread.weights * values, firsts)
    means = sums / np.maximum(np.add.reduceat(spread.weights, firsts), 1e-300)
    edges = np.append(values[firsts], spread.high)
    return Bins(edges, means.clip(edges[:-1], edges[1:]), np.searchsorted(edges[1:-1], x, "right"))
