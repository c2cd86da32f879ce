"""The piecewise exponential likelihood of individual spells."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sm2ts._typing import Array
from sm2ts.estimation.likelihoods.batches import Batch, Hazard
from sm2ts.estimation.likelihoods.effects import Border
from sm2ts.estimation.likelihoods.groups import GroupLikelihood
from sm2ts.estimation.likelihoods.rows import Rates, Rows
from sm2ts.estimation.likelihoods.sums import FirstSums, Sums, by_spell
from sm2ts.solver.likelihood import Point


class Spelled(NamedTuple):
    """The spells of a likelihood, with the layout of their design."""

    rows: Rows
    border: Border
    n_wide: int
    batches: list[Batch]


class RecordLikelihood(GroupLikelihood):
    """The log-hazard at each event of the `cause`, less its integral over every spell.

    One evaluation is linear in the spells.
    """

    costly = True
    _last: tuple[Array, Point] | None = None

    def __init__(self, spelled: Spelled, cause: int | None) -> None:
        self.rows, self.border, self.n_wide, self.batches = spelled
        self.n_effects, self._cause = len(self.border.order), cause
        size = self.n_effects + self.rows.n_strata * self.rows.products.surface.size
        events, self._offset = FirstSums(self.hazard(np.zeros(size))), 0.0
        exposure = np.zeros(self.rows.shape)
        for batch in self.batches:
            exposure[batch.rows] += batch.spells.exposure(batch.weights[:, None])[0]
            counts = self._events_in(batch)
            events.add(batch, batch.values(batch.spells.exit_cells(counts), counts))
            self._offset += float(counts @ batch.effects.offset)
        super().__init__(
            self.rows, events.tables[0], np.maximum(exposure, 1e-200 * events.tables[0])
        )
        self._event_sums = events.of_effects()

    def _events_in(self, batch: Batch) -> Array:
        return batch.weights * (batch.spells.cause == self._cause)

    def hazard(self, params: Array) -> Hazard:
        effects, coefficients = np.split(params, [self.n_effects])
        rates = Rates(self.rows, coefficients.reshape(self.rows.n_strata, -1))
        return Hazard(rates, self.border, effects)

    def _exact(self, hazard: Hazard) -> tuple[float, Array, Sums]:
        """For the events at known times: the log-likelihood's and the score's sums; the means'."""
        means = Sums(hazard, self.n_wide)
        for batch in self.batches:
            means.add(batch, batch.means(hazard))
        rates = hazard.rates
        kernel = np.vdot(self.events, rates.log) + self._event_sums @ hazard.effects + self._offset
        return float(kernel), np.append(self._event_sums, rates.project(self.events)), means

    def at(self, params: Array) -> Point:
        """A fit often starts where the last one ended, so the last point is kept."""
        if self._last is None or not np.array_equal(self._last[0], params):
            self._last = params.copy(), self._point(self.hazard(params))
        return self._last[1]

    def __copy__(self) -> "RecordLikelihood":
        other = object.__new__(type(self))
        vars(other).update(vars(self), _last=None)
        return other

    def _point(self, hazard: Hazard) -> Point:
        kernel, score, means = self._exact(hazard)
        deviance = 2 * float(self.saturated - kernel + means.tables[0].sum())
        return Point(deviance, score - means.gradient(), means.information())

    def _means(self, hazard: Hazard, first_row: int = 0) -> Array:
        mean = np.zeros(self.rows.shape)
        for batch in self.batches:
            if batch.rows.start >= first_row:
                mean[batch.rows] += batch.means(hazard).tables(batch.multipliers[:, :1])[0]
        return np.maximum(mean, 0)

    def counts(self, params: Array) -> tuple[Array, Array]:
        return self.events, self._means(self.hazard(params))

    def relative_risks(self, params: Array) -> Array:
        hazard = self.hazard(params)
        weighted, plain = self._means(hazard, self.rows.n_exact) / hazard.rates.value, self.exposure
        overall = (weighted.sum(axis=1) + 1e-100) / (plain.sum(axis=1) + 1e-100)
        seen = plain > 1e-9 * plain.max(axis=1, keepdims=True)
        return np.where(seen, weighted / np.maximum(plain, 1e-300), overall[:, None])

    def scores(self, params: Array) -> Iterator[tuple[Array, sparse.csr_array]]:
        """Parts of the records' scores: which records, and a row for each."""
        hazard = self.hazard(params)
        for batch in self.batches:
            events = batch.values(batch.exits, self._events_in(batch))
            means = batch.means(hazard)
            yield batch.record, by_spell(hazard, batch, events) - by_spell(hazard, batch, means)
