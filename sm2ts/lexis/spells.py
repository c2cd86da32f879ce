"""Records placed on a grid, and sums over them that need no record-by-bin array.

A spell's time in the bins up to its exit is the full width of each bin before the exit bin,
plus a part of that bin. Its exposure is this, less the same for its entry. So any weighted sum
of exposures is two histograms and a cumulative sum along s.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from sm2ts._typing import Array
from sm2ts.lexis.grid import Grid, bin_of, slack
from sm2ts.records.columns import refuse
from sm2ts.records.records import Records

#: The exposure, in bin widths, of an event that has no follow-up.
NOMINAL_EXPOSURE = 1e-6


def after(counts: Array) -> Array:
    """For each bin of the last axis, the sum over the bins after it."""
    total = np.zeros_like(counts)
    total[..., :-1] = np.cumsum(counts[..., :0:-1], axis=-1)[..., ::-1]
    return total


@dataclass(frozen=True)
class Spells:
    """Spells with positive exposure, each in one `row` of a table with `n_rows`."""

    #: The fields that have a value for each spell.
    per_spell: ClassVar[tuple[str, ...]] = (
        "row",
        "exit_bin",
        "exit_part",
        "cause",
        "weights",
        "entry_bin",
        "entry_part",
        "outlasts",
        "clock_bins",
    )

    s_edges: Array
    n_rows: int
    row: Array
    exit_bin: Array
    exit_part: Array
    cause: Array
    weights: Array | None
    entry_bin: Array | None
    entry_part: Array | None
    #: Whether follow-up goes on past the last edge, if any does.
    outlasts: Array | None = None
    #: If they were cut at the bins of some clocks, their bin of each: (spells, clocks).
    clock_bins: Array | None = None

    def __len__(self) -> int:
        return len(self.row)

    @property
    def shape(self) -> tuple[int, int]:
        return self.n_rows, len(self.s_edges) - 1

    def take(self, chosen: Array) -> "Spells":
        return self._with_each(lambda name: getattr(self, name)[chosen])

    def followed_by(self, others: Sequence["Spells"]) -> "Spells":
        """These spells and then the others, which must number their rows alike."""
        parts = [self, *others]
        return self._with_each(lambda name: np.concatenate([getattr(part, name) for part in parts]))

    def _with_each(self, values_of: Callable[[str], Any]) -> "Spells":
        """With new values in every field that has one for each spell."""
        names = (name for name in self.per_spell if getattr(self, name) is not None)
        return replace(self, **{name: values_of(name) for name in names})

    def in_rows(self, row: Array, n_rows: int) -> "Spells":
        return replace(self, row=row, n_rows=n_rows)

    @cached_property
    def _exit_cell(self) -> Array:
        return self.row * self.shape[1] + self.exit_bin

    @cached_property
    def _entry_cell(self) -> Array:
        return self.row * self.shape[1] + self.entry_bin

    def _histogram(self, cell: Array, values: Array | None = None) -> Array:
        if self.weights is not None:
            values = self.weights if values is None else values * self.weights
        return np.bincount(cell, values, self.n_rows * self.shape[1]).reshape(self.shape)

    @cached_property
    def visited(self) -> Array:
        """The cells with exposure, by counting: weighted sums leave rounding error elsewhere."""
        size = self.n_rows * self.shape[1]
        exits = np.bincount(self._exit_cell, minlength=size).reshape(self.shape)
        net = exits
        if self.entry_bin is not None:
            net = exits - np.bincount(self._entry_cell, minlength=size).reshape(self.shape)
        return exits + after(net) > 0

    def tables(self, n_causes: int) -> tuple[Array, Array, Array]:
        """Events (causes, rows, s), exposure (rows, s), and numbers at risk at each edge of s."""
        size = self.n_rows * self.shape[1]
        cell = (self.cause.astype(np.intp) + 1) * size + self._exit_cell
        by_status = np.bincount(cell, self.weights, (n_causes + 1) * size)
        by_status = by_status.reshape(n_causes + 1, *self.shape).astype(float)
        exits = by_status.sum(axis=0)
        parts = self._histogram(self._exit_cell, self.exit_part)
        at_risk = np.zeros((self.n_rows, self.shape[1] + 1))
        if self.entry_part is None:
            through = after(exits)
            exposure = through * np.diff(self.s_edges) + parts
            at_risk[:, :-1] = through + exits
        else:
            through = after(exits - self._histogram(self._entry_cell))
            parts = parts - self._histogram(self._entry_cell, self.entry_part)
            inside = self._histogram(self._entry_cell, self.entry_part > slack(self.s_edges))
            exposure = np.where(self.visited, through * np.diff(self.s_edges) + parts, 0.0)
            at_risk[:, :-1] = np.where(self.visited, np.maximum(through + exits - inside, 0), 0)
        if self.outlasts is not None:
            at_risk[:, -1] = self._histogram(self._exit_cell, self.outlasts)[:, -1]
        return by_status[1:], exposure, at_risk

    @cached_property
    def _ends(self) -> sparse.csr_array:
        """Spells by (cells passed, then parts of cells); exits count up and entries down."""
        n = len(self)
        size = self.n_rows * self.shape[1]
        columns = [self._exit_cell, self._exit_cell + size]
        values = [np.ones(n), self.exit_part]
        if self.entry_part is not None:
            columns += [self._entry_cell, self._entry_cell + size]
            values += [-np.ones(n), -self.entry_part]
        index_type = np.int32 if max(2 * size, n * len(columns)) < 2**31 else np.int64
        starts = np.arange(n + 1, dtype=index_type) * len(columns)
        indices = np.stack(columns, axis=1, dtype=index_type)
        arrays = np.column_stack(values).ravel(), indices.ravel(), starts
        return sparse.csr_array(arrays, shape=(n, 2 * size))

    @cached_property
    def _ends_by_cell(self) -> sparse.csc_array:
        return self._ends.T

    def exposure(self, multipliers: Array) -> Array:
        """A table of exposure (columns, rows, s) for each column of per-spell multipliers."""
        return self._exposure_of((self._ends_by_cell @ multipliers).T)

    def _exposure_of(self, sums: Array) -> Array:
        """The tables (any, rows, s) from sums of the rows of `_ends`."""
        sums = sums.reshape(-1, 2, *self.shape)
        return (after(sums[:, 0]) * np.diff(self.s_edges) + sums[:, 1]) * self.visited

    def integrals(self, rates: Array) -> Array:
        """For each spell, the integrals of rates (rows, s, n) that are constant within bins."""
        both = np.zeros((2, *rates.shape))
        np.copyto(both[1], rates, where=self.visited[:, :, None])
        np.cumsum(both[1, :, :-1] * np.diff(self.s_edges)[:-1, None], axis=1, out=both[0, :, 1:])
        return self._ends @ both.reshape(-1, rates.shape[2])

    def exit_cells(self, values: Array) -> sparse.csr_array:
        """Spells by cells, with each one's value in the cell of its exit."""
        arrays = values, self._exit_cell, np.arange(len(self) + 1)
        return sparse.csr_array(arrays, shape=(len(self), self.n_rows * self.shape[1]))

    @property
    def lengths(self) -> Array:
        """How many bins each spell touches."""
        return self.exit_bin + 1 - (0 if self.entry_bin is None else self.entry_bin)

    @property
    def bins_touched(self) -> slice:
        """From the first bin of any spell to the last."""
        first = 0 if self.entry_bin is None else int(self.entry_bin.min())
        return slice(first, int(self.exit_bin.max()) + 1)

    @property
    def starts(self) -> Array:
        if self.entry_bin is None:
            return np.full(len(self), self.s_edges[0])
        return self.s_edges[self.entry_bin] + self.entry_part

    @property
    def stops(self) -> Array:
        return self.s_edges[self.exit_bin] + self.exit_part

    @property
    def durations(self) -> Array:
        return self.stops - self.starts

    @property
    def times_in_last_bin(self) -> Array:
        if self.entry_bin is None:
            return self.exit_part
        return self.exit_part - (self.entry_bin == self.exit_bin) * self.entry_part

    def multiply_by_times(self, values: Array) -> None:
        """Multiply values (spells, the first bins of s) in place by the spells' times there."""
        widths = np.diff(self.s_edges)[: values.shape[1]]
        whole_bins_before = np.tri(len(widths), k=-1) * widths
        spell = np.arange(len(self))
        times = whole_bins_before.take(self.exit_bin, axis=0)
        times[spell, self.exit_bin] = self.exit_part
        if self.entry_bin is not None and self.entry_part is not None:
            times -= whole_bins_before.take(self.entry_bin, axis=0)
            times[spell, self.entry_bin] -= self.entry_part
        values *= times

    def cells(self) -> sparse.csr_array:
        """Spells by cells, with the time in each."""
        lengths = self.lengths
        (n_rows, n_s) = self.shape
        starts = np.append(0, np.cumsum(lengths)).astype(np.int32)
        cell = np.repeat((self._exit_cell + 1 - starts[1:]).astype(np.int32), lengths)
        cell += np.arange(starts[-1], dtype=np.int32)
        time = np.tile(np.diff(self.s_edges), n_rows).take(cell)
        time[starts[1:] - 1] = self.exit_part
        if self.entry_part is not None:
            time[starts[:-1]] -= self.entry_part
        return sparse.csr_array((time, cell, starts), shape=(len(self), n_rows * n_s))


def check_inside(records: Records, grid: Grid) -> None:
    """Refuse records outside the edges."""
    u = records.u
    edges = grid.u_edges
    top = np.inf if grid.n_open else edges[-1] + slack(edges)
    if len(u) and (u.min() < edges[0] - slack(edges) or u.max() > top):
        refuse(
            records.series(u, records.names.u),
            (u < edges[0] - slack(edges)) | (u > top),
            f"is outside u_edges ({edges[0]:g} to {edges[-1]:g})",
            "Widen u_edges, or leave those rows out with subset=.",
        )
    if grid.s_edges[0] > 0:
        entry = records.entry_or_zero
        refuse(
            records.series(entry, "entry"),
            entry < grid.s_edges[0] - slack(grid.s_edges),
            f"is before the first of s_edges ({grid.s_edges[0]:g})",
            "Start s_edges earlier, or delay the start of follow-up with entry=.",
        )


def place(records: Records, grid: Grid) -> tuple[Spells, Array | None, Counter[str]]:
    """The spells in the table's rows, a mask of the records that give one, and what to report."""
    edges = grid.s_edges
    near = slack(grid.s_edges)
    exit_ = records.exit
    cause = records.cause
    notes = Counter[str]()
    entry = records.entry
    if entry is None and edges[0] < 0:
        entry = np.zeros(len(records))
    if grid.instant:
        exit_ = np.maximum(exit_, edges[1])
    outlasts = None
    if exit_.max(initial=0) > edges[-1] + near:
        outlasts = exit_ > edges[-1] + near
        notes["outlasting"] = int(outlasts.sum())
        exit_ = np.where(outlasts, edges[-1], exit_)
        cause = np.where(outlasts, -1, cause)
    exit_bin = bin_of(exit_, edges, "right")
    entry_bin = None
    entry_part = None
    if entry is None:
        instant = exit_ <= near
    else:
        entry_bin = bin_of(entry, edges, "left")
        entry_part = entry - edges[entry_bin]
        instant = (exit_ - entry <= near) | (exit_bin < entry_bin)
        exit_bin = np.where(instant, entry_bin, exit_bin)
    exit_part = exit_ - edges.take(exit_bin)
    if grid.early is not None:
        in_bin = (
            exit_part if entry_bin is None else exit_part - (entry_bin == exit_bin) * entry_part
        )
        exit_part -= (cause >= 0) * np.minimum(grid.early[exit_bin], 0.9 * in_bin)
    keep = None
    if instant.any():
        nominal = NOMINAL_EXPOSURE * grid.s_widths[exit_bin[instant]]
        exit_part[instant] = nominal + (0 if entry_part is None else entry_part[instant])
        keep = ~instant | (cause >= 0)
        # Graded bins leave in the first one only as many events at time 0 as do no harm there.
        unusual = instant if grid.round_width is None else instant & (exit_ > near)
        notes["instant"] = int((unusual & keep).sum())
    if grid.n_open:
        notes["above_open"] = int((records.u > grid.u_edges[-1]).sum())
    observed = grid.observed
    row = bin_of(records.u, grid.u_edges, "left")
    row = row if observed is grid else grid.row_of.take(row)
    spells = Spells(
        edges,
        observed.shape[0],
        row,
        exit_bin,
        exit_part,
        cause,
        records.weights,
        entry_bin,
        entry_part,
        outlasts,
    )
    if keep is None or keep.all():
        return spells, None, notes
    return spells.take(keep), keep, notes
