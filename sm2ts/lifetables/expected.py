"""The deaths that a life table expects of some spells, which can take the place of their time."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy import sparse

from sm2ts._typing import Array
from sm2ts.lexis.spells import Spells
from sm2ts.lifetables.life import Life
from sm2ts.lifetables.lifelines import Lifelines
from sm2ts.records.records import Records

#: The cells whose integrals are taken at a time, to stay in cache.
_CELLS_AT_A_TIME = 1 << 14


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

    def _by_length(self) -> Iterator[tuple[Array, Array, Array]]:
        """A few equally long spells at a time: their positions, bins of s and deaths there."""
        lengths = self.lengths
        starts = self.starts
        stops = self.stops
        order = np.argsort(lengths.astype(np.min_scalar_type(lengths.max())), kind="stable")
        for run in np.split(order, np.flatnonzero(np.diff(lengths[order])) + 1):
            length = lengths[run[0]]
            size = _CELLS_AT_A_TIME // length + 1
            for chosen in np.split(run, range(size, len(run), size)):
                edge = self.exit_bin[chosen, None] + np.arange(1 - length, 2)
                times = self.s_edges.take(edge)
                times[:, 0] = starts[chosen]
                times[:, -1] = stops[chosen]
                deaths = self.lifelines.integrals(self.life[chosen], times)
                yield chosen, edge[:, :-1], np.maximum(deaths, 0, out=deaths)

    @cached_property
    def _deaths(self) -> sparse.csr_array:
        """Spells by cells."""
        cells = super().cells()
        for chosen, bins, deaths in self._by_length():
            cells.data[cells.indptr[chosen, None] + np.arange(bins.shape[1])] = deaths
        return cells

    def total_exposure(self) -> Array:
        """The sums (rows, s) with the spells' weights. No spell's own values are kept."""
        total = np.zeros(self.n_rows * self.shape[1])
        for chosen, bins, deaths in self._by_length():
            if self.weights is not None:
                deaths *= self.weights[chosen, None]
            cells = bins + self.shape[1] * self.row[chosen, None]
            np.add.at(total, cells.ravel(), deaths.ravel())
        return total.reshape(self.shape)

    def tables(self, n_causes: int) -> tuple[Array, Array, Array]:
        events, _, at_risk = super().tables(n_causes)
        return events, np.maximum(self.total_exposure(), 1e-200 * events.sum(axis=0)), at_risk

    def cells(self) -> sparse.csr_array:
        return self._deaths

    def exposure(self, multipliers: Array) -> Array:
        return (self._deaths.T @ multipliers).T.reshape(-1, *self.shape)

    def integrals(self, rates: Array) -> Array:
        return self._deaths @ rates.reshape(-1, rates.shape[2])

    @property
    def durations(self) -> Array:
        return np.add.reduceat(self._deaths.data, self._deaths.indptr[:-1])

    @property
    def times_in_last_bin(self) -> Array:
        return self._deaths.data[self._deaths.indptr[1:] - 1]

    def multiply_by_times(self, values: Array) -> None:
        values *= self._deaths.toarray()[:, : values.shape[1]]
