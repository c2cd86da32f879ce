"""Deaths whose hazard is the population's, which is known, plus the model's."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from sm2ts._typing import Array
from sm2ts.estimation.likelihoods.batches import Batch, Hazard
from sm2ts.estimation.likelihoods.records import RecordLikelihood, Spelled
from sm2ts.estimation.likelihoods.sums import FirstSums, Sums, by_spell
from sm2ts.estimation.likelihoods.table import capped_exp
from sm2ts.solver.likelihood import Point


class ExcessLikelihood(RecordLikelihood):
    """The cause of a death is unseen: it is the excess with the probability excess over total.

    So the score is that of deaths which count by that share, and the variance of the unseen
    cause is the information that is missing.
    """

    separable = False

    def __init__(self, spelled: Spelled, rates: Array) -> None:
        """`rates` are the population's, at each record's exit."""
        super().__init__(spelled, None)
        died = (own.take(np.flatnonzero(own.spells.cause >= 0)) for own in self.batches)
        self._deaths = [(own, rates[own.record]) for own in died if len(own.spells)]
        self.totals = sum(
            np.bincount(
                self.rows.labels[0][own.rows][own.spells.row], own.weights, len(self.totals)
            )
            for own, _ in self._deaths
        ) + np.zeros(len(self.totals))

    def _shares(self, hazard: Hazard) -> Iterator[tuple[Batch, Array, Array]]:
        """Each batch of deaths, with their whole hazards and the excess's shares of them."""
        for batch, rate in self._deaths:
            excess = capped_exp(batch.log_hazard(hazard, batch.exits))
            total = np.maximum(excess + rate, 1e-300)
            yield batch, total, excess / total

    def _point(self, hazard: Hazard) -> Point:
        kernel, _, means = self._exact(hazard)
        events, missing = FirstSums(hazard), Sums(hazard, self.n_wide)
        for batch, total, share in self._shares(hazard):
            kernel += batch.weights @ np.log(total)
            events.add(batch, batch.values(batch.exits, counts := batch.weights * share))
            missing.add(batch, batch.values(batch.exits, counts * (1 - share)))
        deviance, score = (
            2 * float(means.tables[0].sum() - kernel),
            events.gradient() - means.gradient(),
        )
        return Point.incomplete(
            deviance, score, means.information(), missing.information(), self.totals.sum()
        )

    def counts(self, params: Array) -> tuple[Array, Array]:
        events = FirstSums(hazard := self.hazard(params))
        for batch, _, share in self._shares(hazard):
            events.add(batch, batch.values(batch.exits, batch.weights * share))
        return events.tables[0], self._means(hazard)

    def scores(self, params: Array) -> Iterator[tuple[Array, sparse.csr_array]]:
        yield from super().scores(params)
        for batch, _, share in self._shares(hazard := self.hazard(params)):
            yield (
                batch.record,
                by_spell(hazard, batch, batch.values(batch.exits, batch.weights * share)),
            )
