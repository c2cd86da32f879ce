"""Bin edges, and the bin that a value falls in."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sm2ts import limits
from sm2ts._typing import Array
from sm2ts.records.precision import MOST_STEPS, resolution

#: The width of the bin for events at time 0, as a share of a round bin.
INSTANT = 2.0**-20
#: A resolution of u is coarse, like whole years of age, if there are at most this many steps.
_COARSE_STEPS = 500
#: Unequal bins are looked up in a table of equal slots, if there are enough values to repay it.
_SLOTS = 4096
_FEWEST_TO_LOOK_UP = 2 * _SLOTS


def checked_edges(name: str, edges: Any) -> Array:
    try:
        array = np.array(edges, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a sequence of numbers.") from None
    if array.ndim != 1 or len(array) < 2:
        raise ValueError(f"{name} must be a sequence of at least two edges.")
    if not np.isfinite(array).all() or (np.diff(array) <= 0).any():
        raise ValueError(f"{name} must be finite and strictly increasing.")
    return array


def midpoints(edges: Array) -> Array:
    return (edges[1:] + edges[:-1]) / 2


def slack(edges: Array) -> float:
    """A value this near to an edge is on it."""
    return float(1e-9 * (edges[-1] - edges[0]) + 1e-14 * abs(edges[-1]))


def is_regular(edges: Array) -> bool:
    return bool(np.ptp(np.diff(edges)) * len(edges) < slack(edges))


class BinFinder:
    """`bin_of` for many calls with the same edges, so that its lookup table is made only once."""

    def __init__(self, edges: Array, closed: str) -> None:
        self._edges = edges
        self._shift = slack(edges) * (1 if closed == "left" else -1)
        self._is_regular = is_regular(edges)
        self._inner = edges[1:-1] - self._shift

    def __call__(self, values: Array) -> Array:
        if self._is_regular:
            return self._among_equal_bins(values)
        if len(values) < _FEWEST_TO_LOOK_UP:
            return np.searchsorted(self._inner, values)
        bins = self._table.take(self._slot(values))
        unsure = np.flatnonzero(bins < 0)
        bins[unsure] = np.searchsorted(self._inner, values[unsure])
        return bins

    def _among_equal_bins(self, values: Array) -> Array:
        edges = self._edges
        n = len(edges) - 1
        position = values - (edges[0] - self._shift)
        position *= n / (edges[-1] - edges[0])
        return np.clip(position, 0, n - 1, out=position).astype(np.intp)

    def _slot(self, values: Array) -> Array:
        """Each value's place in the `_table`."""
        inner = self._inner
        width = (inner[-1] - inner[0] or 1.0) / (_SLOTS - 2)
        position = values - (inner[0] - width)
        position *= 1 / width
        return np.clip(position, 0, _SLOTS, out=position).astype(np.intp)

    @cached_property
    def _table(self) -> Array:
        """The bin of each slot; -1 if an edge lies in it, so that its values need a search."""
        of_edges = self._slot(self._inner)
        table = np.searchsorted(of_edges, np.arange(_SLOTS + 1))
        table[of_edges] = -1
        return table


def bin_of(values: Array, edges: Array, closed: str) -> Array:
    """The bin of each value, with bins closed on the "left" or "right"; outliers are clipped."""
    return BinFinder(edges, closed)(values)


def coarse_values(u: Array) -> Array | None:
    """The distinct values, if they are few enough to be whole ages."""
    if len(np.unique(u[:: len(u) // 2000 + 1])) > _COARSE_STEPS:
        return None
    distinct = np.sort(pd.unique(u))
    return distinct if len(distinct) <= _COARSE_STEPS else None


def lattice_of(distinct: Array | None) -> tuple[float, float] | None:
    """For `Grid.u_lattice`."""
    if distinct is None or (step := resolution(distinct)) is None or len(distinct) < 3:
        return None
    return (float(distinct[0] % step), step) if np.ptp(distinct) <= _COARSE_STEPS * step else None


def check_size(n_u: float, n_s: float, n_strata: int = 1) -> None:
    strata = f" x {n_strata:,} strata" * (n_strata > 1)
    limits.require(
        "MAX_BINS",
        float(n_u) * n_s * n_strata,
        f"the bins ({n_u:,.0f} on u x {n_s:,.0f} on s{strata})",
        "Use a larger bin_width, in the unit of the data.",
    )


@dataclass(frozen=True, eq=False)
class Grid:
    """The bins of a model. Those of u in one group are observed only together.

    The last `n_open` bins are the group of an open interval.
    """

    u_edges: Array
    s_edges: Array
    n_open: int = 0
    #: If the bins of s are graded, the width of the round bins that they split.
    round_width: float | None = None
    #: Whether the first bin of s is an instant, which holds the events at time 0.
    instant: bool = False
    #: For each bin of s, how long before its recorded time an event is taken to have come.
    early: Array | None = None
    #: If u was recorded in coarse whole units, one such value and the unit.
    u_lattice: tuple[float, float] | None = None
    #: If there are closed groups too, how many bins each observed row below the open one has.
    groups: Array | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.u_edges) - 1, len(self.s_edges) - 1

    @property
    def n_known(self) -> int:
        """Bins of u below the open interval."""
        return self.shape[0] - self.n_open

    @property
    def open_u(self) -> tuple[float, float] | None:
        return (float(self.u_edges[self.n_known]), float(self.u_edges[-1])) if self.n_open else None

    @cached_property
    def sizes(self) -> Array:
        """How many bins of u each observed row has."""
        closed = np.ones(self.n_known, int) if self.groups is None else self.groups
        return np.append(closed, self.n_open) if self.n_open else closed

    @cached_property
    def firsts(self) -> Array:
        """The first bin of each observed row."""
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def row_of(self) -> Array:
        """The observed row of each bin of u."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @cached_property
    def in_groups(self) -> Array:
        """The bins of u that share their row."""
        return np.flatnonzero(self.sizes[self.row_of] > 1)

    @cached_property
    def observed(self) -> "Grid":
        """The bins of the table, where each group is one bin."""
        if not len(self.in_groups):
            return self
        edges = np.append(self.u_edges[self.firsts], self.u_edges[-1])
        return replace(self, u_edges=edges, n_open=min(self.n_open, 1), groups=None)

    @cached_property
    def u(self) -> Array:
        return midpoints(self.u_edges)

    @cached_property
    def s(self) -> Array:
        return midpoints(self.s_edges)

    @property
    def start(self) -> float:
        """When follow-up starts on s: at the first edge, but not before 0."""
        return max(float(self.s_edges[0]), 0.0)

    @cached_property
    def s_widths(self) -> Array:
        return np.diff(self.s_edges)

    @property
    def round_edges(self) -> Array:
        """The edges of s without those that grading added."""
        if self.round_width is None:
            return self.s_edges
        position = self.s_edges / self.round_width
        return self.s_edges[np.abs(position - position.round()) < INSTANT / 4]

    def as_fitted(self, u: Array) -> Array:
        """Whole ages moved as binning moved them: 67 lies in [67, 68), and was fitted as 67.5.

        Each value is judged by itself, so its meaning does not depend on the others.
        """
        if not self._has_whole_ages:
            return u
        value, step, shift = self._whole_ages()
        is_whole = np.abs(((u - value) / step + 0.5) % 1 - 0.5) <= 1e-6
        low, high = self.u_edges[[0, -1]]
        return np.clip(u + shift * is_whole, np.minimum(u, low), np.maximum(u, high))

    def as_recorded(self, u: Array) -> Array:
        """The whole age that the records have at each point: 67 from 67 to under 68."""
        if not self._has_whole_ages:
            return u
        value, step, shift = self._whole_ages()
        # Rounded, so that 0.1 * 3 is the 0.3 of the records.
        return np.round(value + step * np.floor((u - shift - value) / step + 0.5 + 1e-6), 12)

    @property
    def _has_whole_ages(self) -> bool:
        return self.u_lattice is not None and self.n_known >= 1 and self.groups is None

    def _whole_ages(self) -> tuple[float, float, float]:
        """One of them, the step between them, and how far binning moved them."""
        assert self.u_lattice is not None
        value, step = self.u_lattice
        edges = self.u_edges[: self.n_known + 1]
        first, last = np.ceil((edges[[0, -1]] - value) / step - 1e-6)
        lattice = value + step * np.arange(first, min(max(last, first + 1), first + MOST_STEPS))
        shift = (self.u[bin_of(lattice, edges, "left")] - lattice).mean()
        return value, step, float(np.clip(shift, -step / 2, step / 2))

    @property
    def composition(self) -> Array:
        """The paper's C_u, which sums the bins of each group into the table's row."""
        return np.repeat(np.eye(len(self.sizes)), self.sizes, axis=1)


def with_open_interval(u_edges: Array, s_edges: Array, open_u: tuple[float, float] | None) -> Grid:
    """The grid for given edges. If they do not divide the open interval, it is divided evenly."""
    if open_u is None:
        return Grid(u_edges, s_edges)
    (low, high) = open_u
    near = slack(u_edges)
    known = np.flatnonzero(np.abs(u_edges - low) <= near)
    if len(known) == 0 or known[0] == 0:
        raise ValueError(
            f"open_u starts at {low:g}, which must be one of the edges of u, and not the first."
        )
    n_known = int(known[0])
    if n_known < len(u_edges) - 1 and abs(u_edges[-1] - high) > near:
        raise ValueError(f"The edges of u end at {u_edges[-1]:g} but open_u ends at {high:g}.")
    if n_known >= len(u_edges) - 2:
        parts = max(round((high - low) / (low - u_edges[n_known - 1])), 1)
        check_size(n_known + parts, len(s_edges) - 1)
        u_edges = np.concatenate([u_edges[:n_known], np.linspace(low, high, parts + 1)])
    return Grid(u_edges, s_edges, len(u_edges) - 1 - n_known)


def with_groups(grid: Grid, groups: Sequence[tuple[float, float]]) -> Grid:
    """The grid with the bins of each closed group observed as one row."""
    edges = grid.u_edges[: grid.n_known + 1]
    starts_row = np.ones(grid.n_known, bool)
    for low, high in groups:
        first = bin_of(np.array([low]), edges, "left")[0]
        last = bin_of(np.array([high]), edges, "right")[0]
        aligned = np.abs(edges[[first, last + 1]] - (low, high)).max() <= slack(edges)
        if last > first and not (aligned and starts_row[first : last + 2].all()):
            raise ValueError(
                f"The group of u from {low:g} to under {high:g} overlaps another, or does not "
                "start and end on the edges of u. Choose bin_width or u_edges so that it does."
            )
        starts_row[first + 1 : last + 1] = False
    if starts_row.all():
        return grid
    return replace(grid, groups=np.diff(np.flatnonzero(starts_row), append=grid.n_known))
