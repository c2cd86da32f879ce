"""Deaths whose hazard is the population's, which is known, plus the model's excess.

    log L = sum over deaths of log(population + excess)  -  integral of the excess

The cause of a death is unseen: it is the excess with the probability p = excess / (population +
excess). The score is that of `RecordLikelihood` with each death counted as p events. The variance
p (1 - p) of the unseen cause gives the information that is missing.
"""

from collections.abc import Iterator
from copy import copy

import numpy as np

from sm2ts._typing import Array
from sm2ts.kernels.batches import Batch, Hazard, of_records
from sm2ts.kernels.by_spell import SpellSums, by_spell
from sm2ts.kernels.poisson import capped_exp
from sm2ts.kernels.sums import InformationSums, ScoreSums
from sm2ts.kernels.values import Values
from sm2ts.likelihoods.records import BatchedSpells, RecordLikelihood
from sm2ts.solver.likelihood import Point


class ExcessLikelihood(RecordLikelihood):
    """`population_rates` has the population's rate at each record's exit."""

    separable = False

    def __init__(self, spells: BatchedSpells, population_rates: Array) -> None:
        super().__init__(spells, cause=None)
        deaths = (batch.take(np.flatnonzero(batch.spells.cause >= 0)) for batch in self.batches)
        self._deaths = [batch for batch in deaths if len(batch.spells)]
        self.population_rates = population_rates
        self.totals = np.zeros(self.rows.n_strata)
        for batch in self._deaths:
            stratum = self.rows.stratum[batch.rows][batch.spells.row]
            self.totals += np.bincount(stratum, batch.weights, self.rows.n_strata)
        #: The deaths of all strata, even in one stratum's part: see `Point.incomplete`.
        self.n_events = float(self.totals.sum())

    def by_stratum(self) -> Iterator["ExcessLikelihood"]:
        for spells in self._spells_by_stratum():
            part = ExcessLikelihood(spells, self.population_rates)
            part.n_events = self.n_events
            yield part

    def with_population_rates(self, population_rates: Array) -> "ExcessLikelihood":
        other = copy(self)
        other.population_rates = population_rates
        return other

    def thinned(self, step: int) -> None:
        """Where the excess is small, its information is a small difference, which needs all."""
        return

    def _at_deaths(
        self, hazard: Hazard, deaths: list[Batch]
    ) -> Iterator[tuple[Batch, Array, Array]]:
        """Each batch of deaths, with their whole hazards and their probabilities p."""
        for batch in deaths:
            excess = capped_exp(batch.log_hazard(hazard, batch.exits))
            whole = np.maximum(excess + self.population_rates[batch.record], 1e-300)
            yield batch, whole, excess / whole

    def _point(self, hazard: Hazard) -> Point:
        means = self._mean_sums(hazard)
        events = ScoreSums(hazard)
        missing = InformationSums(hazard, self.n_wide)
        log_hazards = 0.0
        for batch, whole, p in self._at_deaths(hazard, self._deaths):
            log_hazards += batch.weights @ np.log(whole)
            events.add(batch, batch.values(batch.exits, batch.weights * p))
            missing.add(batch, batch.values(batch.exits, batch.weights * p * (1 - p)))
        return Point.incomplete(
            deviance=2 * float(means.table.sum() - log_hazards),
            score=events.gradient() - means.gradient(),
            complete=means.information(),
            missing=missing.information(),
            n=self.n_events,
        )

    def events_by_spell(self, hazard: Hazard) -> Iterator[tuple[Batch, Values]]:
        for batch, _, p in self._at_deaths(hazard, self._deaths):
            yield batch, batch.values(batch.exits, batch.weights * p)

    def events_and_means(self, params: Array) -> tuple[Array, Array]:
        hazard = self.hazard(params)
        events = ScoreSums(hazard)
        for batch, values in self.events_by_spell(hazard):
            events.add(batch, values)
        return events.table, self._means(hazard)

    def scores(self, hazard: Hazard, is_chosen: Array) -> Iterator[tuple[Array, SpellSums]]:
        yield from super().scores(hazard, is_chosen)
        for batch, _, p in self._at_deaths(hazard, of_records(self._deaths, is_chosen)):
            events = batch.values(batch.exits, batch.weights * p)
            yield batch.record, by_spell(hazard, batch, events)
