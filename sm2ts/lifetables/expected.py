"""The deaths that a life table expects of some spells, which can take the place of their time.

A spell's time is that up to its exit less that up to its entry: see `lexis.spells`. Likewise, its
expected deaths are a sum over the points at which its rate changes, of the time up to each point
times the fall of the rate there. That is exact, and there are far fewer such points than bins.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sm2ts._typing import Array
from sm2ts.lexis.grid import BinFinder
from sm2ts.lexis.spells import Spells
from sm2ts.lifetables.life import Life
from sm2ts.lifetables.lifelines import Lifelines, RateChanges
from sm2ts.records.records import Records


class _PlacedChanges(NamedTuple):
    """The changes of the rate in some spells. All but `spell` are (points, spells)."""

    spell: Array
    #: The cell of (row, s) in which each lies, and how far into its bin.
    cell: Array
    part: Array
    fall: Array


def _write_rows(target: Array, left: Array, right: Array) -> None:
    """Fill a flat array spell by spell, from two arrays (points, spells) in turn."""
    n_points, n_spells = left.shape
    rows = target.reshape(n_spells, 2, n_points)
    rows[:, 0] = left.T
    rows[:, 1] = right.T


@dataclass(frozen=True, kw_only=True)
class ExpectedSpells(Spells):
    """Spells whose exposure is counted in the population's deaths, and not in time.

    A model's rate per unit of that exposure is then a standardized mortality ratio.
    """

    per_spell = (*Spells.per_spell, "life")

    lifelines: Lifelines
    #: Each spell's number among the `lifelines`.
    life: Array

    @classmethod
    def of(cls, life: Life, records: Records, spells: Spells, record: Array) -> "ExpectedSpells":
        """`record` has the position of each spell's record."""
        assert records.lives is not None
        lifelines = Lifelines(life.rate, records.lives, float(spells.s_edges[-1]))
        own = {field.name: getattr(spells, field.name) for field in fields(Spells)}
        return cls(**own, lifelines=lifelines, life=record)

    def _changes(self) -> RateChanges:
        return self.lifelines.changes(self.life, self.starts, self.stops)

    def _placed(self, changes: RateChanges) -> Iterator[_PlacedChanges]:
        """The changes of the rate, placed in the table."""
        find_bins = BinFinder(self.s_edges, "left")
        first_cell = self.shape[1] * self.row
        for spell, times, falls in changes.in_blocks():
            bins = find_bins(times.ravel()).reshape(times.shape)
            times -= self.s_edges.take(bins)
            bins += first_cell[spell]
            yield _PlacedChanges(spell, bins, times, falls)

    @cached_property
    def _ends(self) -> sparse.csr_array:
        """The matrix of `Spells._ends`, with each change of the rate as an end of a spell.

        Its rows are filled block by block, and then put back in the order of the spells.
        """
        n_cells = self.n_rows * self.shape[1]
        changes = self._changes()
        row_lengths = 2 * np.sort(changes.n_points)
        row_starts = np.append(0, np.cumsum(row_lengths)).astype(np.int32)
        columns = np.empty(row_starts[-1], np.int32)
        values = np.empty(row_starts[-1])
        row_of_spell = np.empty(len(self), np.intp)
        first_row = 0
        for spell, cell, part, fall in self._placed(changes):
            end_row = first_row + len(spell)
            entries = slice(row_starts[first_row], row_starts[end_row])
            _write_rows(columns[entries], cell, cell + n_cells)
            _write_rows(values[entries], fall, fall * part)
            row_of_spell[spell] = np.arange(first_row, end_row)
            first_row = end_row
        by_block = sparse.csr_array((values, columns, row_starts), (len(self), 2 * n_cells))
        return by_block[row_of_spell]

    def total_exposure(self) -> Array:
        """The sums (rows, s) with the spells' weights. No spell's own values are kept."""
        size = self.n_rows * self.shape[1]
        sums = np.zeros((2, size))
        for spell, cell, part, fall in self._placed(self._changes()):
            if self.weights is not None:
                fall *= self.weights[spell]
            np.add.at(sums[0], cell.ravel(), fall.ravel())
            np.add.at(sums[1], cell.ravel(), np.multiply(part, fall, out=part).ravel())
        return np.maximum(self._exposure_of(sums)[0], 0)

    def tables(self, n_causes: int) -> tuple[Array, Array, Array]:
        events, _, at_risk = super().tables(n_causes)
        return events, np.maximum(self.total_exposure(), 1e-200 * events.sum(axis=0)), at_risk

    # Each spell's own deaths

    def _deaths_between(self, spell: Array, start: Array, stop: Array) -> Array:
        return self.lifelines.integrals(self.life[spell], np.array([start, stop]))[0]

    @property
    def durations(self) -> Array:
        return self._deaths_between(np.arange(len(self)), self.starts, self.stops)

    @property
    def times_in_last_bin(self) -> Array:
        stops = self.stops
        return self._deaths_between(np.arange(len(self)), stops - super().times_in_last_bin, stops)

    @cached_property
    def _deaths(self) -> sparse.csr_array:
        cells = super().cells()
        spell = np.repeat(np.arange(len(self)), self.lengths)
        start = np.maximum(self.s_edges.take(cells.indices % self.shape[1]), self.starts[spell])
        cells.data = self._deaths_between(spell, start, start + cells.data)
        return cells

    def cells(self) -> sparse.csr_array:
        return self._deaths

    def multiply_by_times(self, values: Array) -> None:
        values *= self._deaths.toarray()[:, : values.shape[1]]
