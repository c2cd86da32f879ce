"""Spells with their covariates, a few thousand at a time, and their means under a hazard."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from sm2ts._typing import Array
from sm2ts.estimation.likelihoods.effects import Border, Effects
from sm2ts.estimation.likelihoods.rows import Rates, Rows
from sm2ts.estimation.likelihoods.table import capped_exp
from sm2ts.lexis.patterns import patterns
from sm2ts.lexis.spells import Spells

#: The spells in a batch, and the cells of one that is listed: few enough to stay in cache.
_SPELLS, _CELLS = 1 << 15, 1 << 16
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
    """Risk times time times a rate (rows, s), which needs no value to be written out."""

    def __init__(self, spells: Spells, risk: Array, rate: Array) -> None:
        self._spells, self._risk, self._rate = spells, risk[:, None], rate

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
        every = np.broadcast_to(functions, (*self._shape, functions.shape[2]))
        return self.matrix @ every.reshape(-1, functions.shape[2])

    @cached_property
    def totals(self) -> Array:
        return np.add.reduceat(self.matrix.data, self.matrix.indptr[:-1])


class Hazard:
    """A hazard at some parameters: the rows' rates, the effects, and their changes (rows, s)."""

    def __init__(self, rates: Rates, border: Border, effects: Array) -> None:
        self.rates, self.border, self.effects = rates, border, effects
        first = rates.rows.labels[1] if border.changes else None
        self.changes = [(basis @ effects[places])[first] for places, basis in border.changes]


@dataclass(frozen=True, eq=False)
class Batch:
    """Spells in a run of `rows`, from whose start their own are counted."""

    rows: slice
    spells: Spells
    effects: Effects
    record: Array
    #: Whether they differ in a column whose effect changes, so that their cells must be listed.
    listed: bool
    keeps_cells: bool
    #: 1, the changing columns, the dense ones, and the products of pairs of changing ones.
    multipliers: Array

    def take(self, chosen: Array) -> "Batch":
        effects, multipliers = _with_multipliers(self.effects.take(chosen))
        parts = self.spells.take(chosen), effects, self.record[chosen]
        return Batch(self.rows, *parts, self.listed, self.keeps_cells, multipliers)

    @cached_property
    def weights(self) -> Array:
        return np.ones(len(self.spells)) if self.spells.weights is None else self.spells.weights

    @cached_property
    def _cells(self) -> sparse.csr_array:
        return self.spells.cells()

    @property
    def cells(self) -> sparse.csr_array:
        return self._cells if self.keeps_cells else self.spells.cells()

    @cached_property
    def exits(self) -> sparse.csr_array:
        return self.spells.exit_cells(self.weights)

    def values(self, cells: sparse.csr_array, values: Array) -> Listed:
        return Listed(cells, values, self.spells.shape)

    def log_hazard(self, hazard: Hazard, cells: sparse.csr_array) -> Array:
        """In each entry of `cells`."""
        counts = np.diff(cells.indptr) if cells.nnz > len(self.spells) else 1
        total = hazard.rates.log[self.rows].take(cells.indices)
        total += np.repeat(self.effects.constant(hazard.effects), counts)
        for z, change in zip(self.effects.changing.T, hazard.changes):
            total += np.repeat(z, counts) * change[self.rows].take(cells.indices)
        return total

    def means(self, hazard: Hazard) -> Values:
        """The expected events."""
        if self.listed:
            cells = self.cells
            means = capped_exp(self.log_hazard(hazard, cells)) * cells.data
            if self.spells.weights is not None:
                means *= np.repeat(self.weights, np.diff(cells.indptr))
            return self.values(cells, means)
        rate = hazard.rates.value[self.rows]
        for z, change in zip(self.effects.changing[0], hazard.changes):
            rate = rate * capped_exp(z * change[self.rows])
        risk = self.weights * capped_exp(self.effects.constant(hazard.effects))
        return Tabled(self.spells, risk, rate)


def _with_multipliers(effects: Effects) -> tuple[Effects, Array]:
    """The effects' dense columns become a view of the multipliers, which halves the memory."""
    z, first = effects.changing, 1 + effects.changing.shape[1]
    products = (z[:, a] * z[:, b] for a, b in effects.border.pairs)
    multipliers = np.column_stack([np.ones(len(z)), z, effects.dense, *products])
    return replace(
        effects, dense=multipliers[:, first : first + effects.dense.shape[1]]
    ), multipliers


def in_batches(
    spells: Spells, record: Array, effects: Effects, rows: Rows, listed: bool = False
) -> Iterator[Batch]:
    """The spells, which are numbered by `rows`, in order. `effects` has a row for each record.

    If the changing columns take few values, each value gets its own batches, and so a table.
    """
    if not len(spells):
        return
    starts = [place.start for place in rows.places]
    kind, changing = np.searchsorted(starts, spells.row, "right"), effects.changing
    n_cells = int(spells.lengths.sum()) if listed or changing.size else 0
    if changing.size and not listed:
        level, example = patterns(changing[record].T)
        listed = len(example) * (3 * rows.shape[0] * rows.shape[1] + 20_000) > n_cells + 50_000
        kind = kind if listed else kind * len(example) + level
    key = kind * rows.shape[0] + spells.row
    order = np.argsort(key.astype(np.min_scalar_type(key.max())), kind="stable")
    size = max(_CELLS * len(spells) // n_cells, 1) if listed else _SPELLS
    for run in np.split(order, np.flatnonzero(np.diff(kind[order])) + 1):
        for start, stop in pairwise(np.linspace(0, len(run), -(-len(run) // size) + 1).astype(int)):
            own = spells.take(chosen := run[start:stop])
            span = slice(int(own.row[0]), int(own.row[-1]) + 1)
            own = own.in_rows(own.row - span.start, span.stop - span.start)
            people = record[chosen]
            columns, multipliers = _with_multipliers(effects.take(people))
            yield Batch(span, own, columns, people, listed, n_cells < _KEPT_CELLS, multipliers)
