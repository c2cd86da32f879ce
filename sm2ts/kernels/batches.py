"""Spells with their covariates, a few thousand at a time, and their expected events."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sm2ts._typing import Array
from sm2ts.kernels.effects import Border, Effects
from sm2ts.kernels.poisson import LOG_CAP, capped_exp
from sm2ts.kernels.rows import Rates, Rows
from sm2ts.kernels.values import Gridded, Listed, Tabled, Values
from sm2ts.lexis.spells import Spells
from sm2ts.records.patterns import patterns

#: The spells in a batch, and the cells of one that is listed: few enough to stay in cache.
_SPELLS = 1 << 15
_CELLS = 1 << 16
#: Lists of cells are kept between evaluations up to this total, and else made anew.
_KEPT_CELLS = 1 << 22
#: With so many spells in the average row, it pays to give each row batches of its own.
_SPELLS_FOR_A_GRID = 150
#: Many short spells are batched by their entry, in runs of so many bins.
_NEAR_BINS = 12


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

    def even_sample(self, step: int) -> Array:
        """The positions of about one spell in `step`, whatever the order of the records."""
        spells = self.spells
        # In the order of their cells, and within those in an order that their values decide.
        within_cell = (self.multipliers @ np.ones(self.multipliers.shape[1]) + spells.exit_part) % 1
        order = np.argsort(spells.row * spells.shape[1] + spells.exit_bin + within_cell)
        n_kept = ceil(len(spells) / step)
        places = (np.arange(n_kept) + 0.5) * len(spells) / n_kept
        return np.sort(order[places.astype(int)])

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
        if self.listed and self.spells.n_rows == 1:
            return self._on_a_grid(hazard)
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

    def _on_a_grid(self, hazard: Hazard) -> Gridded:
        """The log-hazards are one product of what differs by spell and what differs by bin."""
        n_bins = self.spells.exit_bin.max() + 1
        log_risk = self.effects.constant_log_risk(hazard.effects) + np.log(self.weights)
        by_spell = np.column_stack([log_risk, self.multipliers[:, : 1 + len(hazard.changes)]])
        in_row = (each[self.rows.start, :n_bins] for each in (hazard.rates.log, *hazard.changes))
        by_bin = np.array([np.ones(n_bins), *in_row])
        values = by_spell @ by_bin
        if values.max() > LOG_CAP:
            np.minimum(values, LOG_CAP, out=values)
        self.spells.multiply_by_times(np.exp(values, out=values))
        return Gridded(values, self.spells.shape[1])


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
    gets batches of its own too, and so needs no list. Otherwise each row does, if they are full.
    """
    if not len(spells):
        return
    kind = np.searchsorted([place.start for place in rows.places], spells.row, "right")
    n_cells = int(spells.lengths.sum()) if listed or effects.changing.size else 0
    within_kind = spells.row
    if listed and spells.entry_bin is not None and n_cells > _CELLS * spells.shape[1] / _NEAR_BINS:
        # Sums over pairs of bins cost less if a batch's spells lie near each other along s.
        kind = kind * spells.shape[1] + spells.entry_bin // _NEAR_BINS
    if effects.changing.size and not listed:
        value, examples = patterns(effects.changing[record].T)
        listed = _listing_is_cheaper(len(examples), rows, n_cells)
        if not listed:
            kind = kind * len(examples) + value
        elif len(spells) > _SPELLS_FOR_A_GRID * np.count_nonzero(np.bincount(spells.row)):
            kind = spells.row
            within_kind = spells.exit_bin  # so that few cells of a grid are empty
    key = kind * (within_kind.max() + 1) + within_kind
    order = np.argsort(key.astype(np.min_scalar_type(key.max())), kind="stable")
    size = max(_CELLS * len(spells) // n_cells, 1) if listed else _SPELLS
    for run in np.split(order, np.flatnonzero(np.diff(kind[order])) + 1):
        bounds = np.linspace(0, len(run), ceil(len(run) / size) + 1).astype(int)
        for start, stop in pairwise(bounds):
            chosen = run[start:stop]
            some = spells.take(chosen)
            span = slice(int(some.row[0]), int(some.row[-1]) + 1)
            columns, multipliers = _with_multipliers(effects.take(record[chosen], some.clock_bins))
            yield Batch(
                rows=span,
                spells=some.in_rows(some.row - span.start, span.stop - span.start),
                effects=columns,
                record=record[chosen],
                listed=listed,
                keeps_cells=n_cells < _KEPT_CELLS,
                multipliers=multipliers,
            )


def sampled(batches: list[Batch], samples: list[Array], rows: Rows, listed: bool) -> list[Batch]:
    """Fewer batches of some spells of each, weighted to stand for all.

    Their `record` counts the sampled spells.
    """
    parts = []
    for batch, chosen in zip(batches, samples):
        some = batch.spells.take(chosen)
        some = some.in_rows(some.row + batch.rows.start, rows.shape[0])
        weights = batch.weights[chosen]
        parts.append(replace(some, weights=weights * (batch.weights.sum() / weights.sum())))
    if not parts:
        return []
    spells = parts[0].followed_by(parts[1:])
    effects = Effects.stack([batch.effects.take(chosen) for batch, chosen in zip(batches, samples)])
    return list(in_batches(spells, np.arange(len(spells)), effects, rows, listed))


class StratumRun(NamedTuple):
    """The spells of one stratum within a batch."""

    #: The batch's position in its list, and the spells' positions in the batch.
    batch: int
    spells: Array

    def taken_from(self, batches: list[Batch], rows: Rows) -> Batch:
        """These spells as a batch in the rows of their stratum `alone`."""
        batch = batches[self.batch].take(self.spells)
        row = rows.number_in_stratum[batch.rows][batch.spells.row]
        span = slice(int(row[0]), int(row[-1]) + 1)
        spells = batch.spells.in_rows(row - span.start, span.stop - span.start)
        return replace(batch, rows=span, spells=spells)


def runs_by_stratum(batches: list[Batch], rows: Rows) -> list[list[StratumRun]]:
    """Where each stratum's spells lie."""
    runs: list[list[StratumRun]] = [[] for _ in range(rows.n_strata)]
    for number, batch in enumerate(batches):
        stratum = rows.stratum[batch.rows][batch.spells.row]
        for spells in np.split(np.arange(len(stratum)), np.flatnonzero(np.diff(stratum)) + 1):
            runs[stratum[spells[0]]].append(StratumRun(number, spells))
    return runs


def of_records(batches: list[Batch], is_chosen: Array) -> list[Batch]:
    """The batches with only the spells of some records, and without those that have none."""
    chosen = (np.flatnonzero(is_chosen[batch.record]) for batch in batches)
    return [batch.take(spells) for batch, spells in zip(batches, chosen) if len(spells)]
