"""Spells with their covariates, a few thousand at a time, and their expected events.

A spell's expected events in a bin are

    weight x time in the bin x the row's rate there x relative risk.

If the relative risk is constant in time, sums of these need only two histograms: the values are
`Tabled`. Otherwise each spell's value in each of its cells is written out: they are `Listed`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from math import ceil

import numpy as np
from scipy import sparse

from sm2ts._typing import Array
from sm2ts.kernels.effects import Border, Effects
from sm2ts.kernels.poisson import capped_exp
from sm2ts.kernels.rows import Rates, Rows
from sm2ts.lexis.spells import Spells
from sm2ts.records.patterns import patterns

#: The spells in a batch, and the cells of one that is listed: few enough to stay in cache.
_SPELLS = 1 << 15
_CELLS = 1 << 16
#: Lists of cells are kept between evaluations up to this total, and else made anew.
_KEPT_CELLS = 1 << 22


class Values(ABC):
    """A value for each spell in each bin of s, such as its expected events."""

    @abstractmethod
    def tables(self, multipliers: Array) -> Array:
        """The sums (columns, rows, s) over spells, times each column of `multipliers`."""

    @abstractmethod
    def integrals(self, functions: Array) -> Array:
        """The sums (spells, functions) over bins, times `functions` (rows or 1, s, functions)."""

    @property
    @abstractmethod
    def totals(self) -> Array:
        """Each spell's sum."""


class Tabled(Values):
    """A spell's risk times its time times a rate (rows, s). No value is written out."""

    def __init__(self, spells: Spells, risk: Array, rate: Array) -> None:
        self._spells = spells
        self._risk = risk[:, None]
        self._rate = rate

    def tables(self, multipliers: Array) -> Array:
        return self._spells.exposure(multipliers * self._risk) * self._rate

    def integrals(self, functions: Array) -> Array:
        integrals = self._spells.integrals(self._rate[:, :, None] * functions)
        return np.multiply(integrals, self._risk, out=integrals)

    @cached_property
    def totals(self) -> Array:
        return self.integrals(np.ones((1, 1, 1)))[:, 0]


class Listed(Values):
    """The `values` in the entries of a matrix of spells by cells. Every spell has an entry."""

    def __init__(self, cells: sparse.csr_array, values: Array, shape: tuple[int, int]) -> None:
        self.matrix = sparse.csr_array((values, cells.indices, cells.indptr), shape=cells.shape)
        self._shape = shape

    def tables(self, multipliers: Array) -> Array:
        return (self.matrix.T @ multipliers).T.reshape(-1, *self._shape)

    def integrals(self, functions: Array) -> Array:
        in_every_row = np.broadcast_to(functions, (*self._shape, functions.shape[2]))
        return self.matrix @ in_every_row.reshape(-1, functions.shape[2])

    @cached_property
    def totals(self) -> Array:
        return np.add.reduceat(self.matrix.data, self.matrix.indptr[:-1])


class Hazard:
    """One cause's hazard at some parameters: the rows' rates, and the effects."""

    def __init__(self, rates: Rates, border: Border, effects: Array) -> None:
        self.rates = rates
        self.rows = rates.rows
        self.border = border
        self.effects = effects
        #: The effect of each changing column, (rows, s).
        self.changes = [
            (basis @ effects[places])[self.rows.first_bin] for places, basis in border.changes
        ]


@dataclass(frozen=True, eq=False)
class Batch:
    """Spells in a run of the table's `rows`, from whose start their own rows are counted."""

    rows: slice
    spells: Spells
    effects: Effects
    #: The record of each spell.
    record: Array
    #: Whether they differ in a changing column, so that their values must be listed.
    listed: bool
    keeps_cells: bool
    #: 1, the changing columns, the dense ones, and the products of pairs of changing ones.
    multipliers: Array
    #: Matrices that `sums` makes once, since no parameter changes them.
    kept: dict[str, sparse.csc_array] = field(default_factory=dict)

    def take(self, chosen: Array) -> "Batch":
        effects, multipliers = _with_multipliers(self.effects.take(chosen))
        spells = self.spells.take(chosen)
        record = self.record[chosen]
        return Batch(self.rows, spells, effects, record, self.listed, self.keeps_cells, multipliers)

    @cached_property
    def weights(self) -> Array:
        return np.ones(len(self.spells)) if self.spells.weights is None else self.spells.weights

    @cached_property
    def _kept_cells(self) -> sparse.csr_array:
        return self.spells.cells()

    @property
    def cells(self) -> sparse.csr_array:
        """Spells by cells, with the time in each."""
        return self._kept_cells if self.keeps_cells else self.spells.cells()

    @cached_property
    def exits(self) -> sparse.csr_array:
        """Spells by cells, with an entry for the cell of the exit alone."""
        return self.spells.exit_cells(self.weights)

    def values(self, cells: sparse.csr_array, values: Array) -> Listed:
        return Listed(cells, values, self.spells.shape)

    def table(self, values: Values) -> Array:
        """The plain sum (rows, s) of the spells' values."""
        return values.tables(self.multipliers[:, :1])[0]

    def log_hazard(self, hazard: Hazard, cells: sparse.csr_array) -> Array:
        """In each entry of `cells`."""
        n_cells = np.diff(cells.indptr) if cells.nnz > len(self.spells) else 1
        total = hazard.rates.log[self.rows].take(cells.indices)
        total += np.repeat(self.effects.constant_log_risk(hazard.effects), n_cells)
        for z, change in zip(self.effects.changing.T, hazard.changes):
            total += np.repeat(z, n_cells) * change[self.rows].take(cells.indices)
        return total

    def expected_events(self, hazard: Hazard) -> Values:
        if self.listed:
            cells = self.cells
            expected = capped_exp(self.log_hazard(hazard, cells)) * cells.data
            if self.spells.weights is not None:
                expected *= np.repeat(self.weights, np.diff(cells.indptr))
            return self.values(cells, expected)
        # All spells have the changing columns of the first, so those go into the rate.
        rate = hazard.rates.value[self.rows]
        for z, change in zip(self.effects.changing[0], hazard.changes):
            rate = rate * capped_exp(z * change[self.rows])
        risk = self.weights * capped_exp(self.effects.constant_log_risk(hazard.effects))
        return Tabled(self.spells, risk, rate)


def _with_multipliers(effects: Effects) -> tuple[Effects, Array]:
    """The effects' dense columns become a view of the multipliers, which halves the memory."""
    z = effects.changing
    products = (z[:, first] * z[:, second] for first, second in effects.border.pairs)
    multipliers = np.column_stack([np.ones(len(z)), z, effects.dense, *products])
    start = 1 + z.shape[1]
    dense = multipliers[:, start : start + effects.dense.shape[1]]
    return replace(effects, dense=dense), multipliers


def _listing_is_cheaper(n_tables: int, rows: Rows, n_cells: int) -> bool:
    """Whether to list the cells rather than make a table for each value of the changing columns.

    The costs are in units of one listed cell, as they were timed.
    """
    cost_of_table = 3 * rows.shape[0] * rows.shape[1] + 20_000
    return n_tables * cost_of_table > n_cells + 50_000


def in_batches(
    spells: Spells, record: Array, effects: Effects, rows: Rows, listed: bool = False
) -> Iterator[Batch]:
    """The spells, which are numbered by `rows`, in order. `effects` has a row for each record.

    No batch mixes exact rows with a band's. If the changing columns take few values, each value
    gets batches of its own too, and so needs no list.
    """
    if not len(spells):
        return
    kind = np.searchsorted([place.start for place in rows.places], spells.row, "right")
    n_cells = int(spells.lengths.sum()) if listed or effects.changing.size else 0
    if effects.changing.size and not listed:
        value, examples = patterns(effects.changing[record].T)
        listed = _listing_is_cheaper(len(examples), rows, n_cells)
        if not listed:
            kind = kind * len(examples) + value
    key = kind * rows.shape[0] + spells.row
    order = np.argsort(key.astype(np.min_scalar_type(key.max())), kind="stable")
    size = max(_CELLS * len(spells) // n_cells, 1) if listed else _SPELLS
    for run in np.split(order, np.flatnonzero(np.diff(kind[order])) + 1):
        bounds = np.linspace(0, len(run), ceil(len(run) / size) + 1).astype(int)
        for start, stop in pairwise(bounds):
            chosen = run[start:stop]
            some = spells.take(chosen)
            span = slice(int(some.row[0]), int(some.row[-1]) + 1)
            columns, multipliers = _with_multipliers(effects.take(record[chosen]))
            yield Batch(
                rows=span,
                spells=some.in_rows(some.row - span.start, span.stop - span.start),
                effects=columns,
                record=record[chosen],
                listed=listed,
                keeps_cells=n_cells < _KEPT_CELLS,
                multipliers=multipliers,
            )
