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
from sm2ts.lexis.grid import bin_of
from sm2ts.lexis.spells import Spells
from sm2ts.lifetables.life import Life
from sm2ts.lifetables.lifelines import Lifelines
from sm2ts.records.records import Records

#: The points that are handled at a time, to stay in cache.
_POINTS_AT_A_TIME = 1 << 15


class _Points(NamedTuple):
    """The changes of the rate in some spells. All but `spell` are (points, spells)."""

    spell: Array
    #: The cell of (row, s) in which each lies, and how far into its bin.
    cell: Array
    part: Array
    fall: Array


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

    def _points(self) -> Iterator[_Points]:
        """A few spells at a time, which have equally many."""
        starts = self.starts
        stops = self.stops
        first = self.lifelines.triangle_at(self.life, starts)
        counts = self.lifelines.triangle_at(self.life, stops) - first + 1
        order = np.argsort(counts.astype(np.min_scalar_type(counts.max())), kind="stable")
        for run in np.split(order, np.flatnonzero(np.diff(counts[order])) + 1):
            count = counts[run[0]]
            size = _POINTS_AT_A_TIME // count + 1
            for spell in np.split(run, range(size, len(run), size)):
                times, falls = self.lifelines.falls(self.life[spell], first[spell], count)
                times[0] = starts[spell]
                times[-1] = stops[spell]
                bins = bin_of(times.ravel(), self.s_edges, "left").reshape(times.shape)
                times -= self.s_edges.take(bins)
                bins += self.shape[1] * self.row[spell]
                yield _Points(spell, bins, times, falls)

    @cached_property
    def _ends(self) -> sparse.csr_array:
        size = self.n_rows * self.shape[1]
        blocks = []
        spells = []
        for spell, cell, part, fall in self._points():
            columns = np.hstack([cell.T, cell.T + size], dtype=np.int32)
            values = np.hstack([fall.T, (fall * part).T])
            firsts = np.arange(0, values.size + 1, values.shape[1], dtype=np.int32)
            entries = values.ravel(), columns.ravel(), firsts
            blocks.append(sparse.csr_array(entries, (len(spell), 2 * size)))
            spells.append(spell)
        position = np.empty(len(self), np.intp)
        position[np.concatenate(spells)] = np.arange(len(self))
        return sparse.csr_array(sparse.vstack(blocks, "csr"))[position]

    def total_exposure(self) -> Array:
        """The sums (rows, s) with the spells' weights. No spell's own values are kept."""
        size = self.n_rows * self.shape[1]
        sums = np.zeros((2, size))
        for spell, cell, part, fall in self._points():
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
