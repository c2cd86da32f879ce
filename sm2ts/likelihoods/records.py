"""The piecewise exponential likelihood of individual spells.

    log L = sum over spells of  weight x ([event] log hazard(exit) - integral of the hazard)

The hazard is constant within each bin, so the integral is the spell's expected events. The first
sum is linear in the effects, and its sums of x are taken once. Only the expected events are summed
anew at each evaluation, whose cost is linear in the spells.
"""

from collections.abc import Callable, Iterator
from copy import copy
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from sm2ts._typing import Array
from sm2ts.kernels.batches import Batch, Hazard, of_records, runs_by_stratum, sampled
from sm2ts.kernels.by_spell import SpellSums, by_spell
from sm2ts.kernels.effects import Border
from sm2ts.kernels.rows import Rates, Rows
from sm2ts.kernels.sums import InformationSums, ScoreSums
from sm2ts.kernels.values import Residuals, Values
from sm2ts.likelihoods.age_groups import RowLikelihood
from sm2ts.solver.likelihood import Information, Likelihood, Point

#: A `sketch` has about so many spells.
_SAMPLED_SPELLS = 10_000
#: Unless there are so many times more, all are used.
_LEAST_THINNING = 4

Value = TypeVar("Value")


class Latest(Generic[Value]):
    """Keeps what was last worked out: a step often needs it at the parameters of the one before."""

    _kept: tuple[Array, Value] | None = None

    def at(self, params: Array, work_out: Callable[[], Value]) -> Value:
        if self._kept is None or not np.array_equal(self._kept[0], params):
            self._kept = params.copy(), work_out()
        return self._kept[1]


class BatchedSpells(NamedTuple):
    """The spells of a likelihood, with the layout of their rows and of their effects."""

    rows: Rows
    border: Border
    #: See `Information.wide`.
    n_wide: int
    batches: list[Batch]


class RecordLikelihood(RowLikelihood):
    """Its events are the exits whose cause has the code `cause`; with None there are none."""

    costly = True

    def __init__(self, spells: BatchedSpells, cause: int | None) -> None:
        self.rows, self.border, self.n_wide, self.batches = spells
        self.n_effects = len(self.border.order)
        self.cause = cause
        self._points = Latest[Point]()
        self._expectations = Latest[Any]()
        n_params = self.n_effects + self.rows.n_strata * self.rows.products.surface.size
        events = ScoreSums(self.hazard(np.zeros(n_params)))
        exposure = np.zeros(self.rows.shape)
        self._offset_of_events = 0.0
        for batch in self.batches:
            exposure[batch.rows] += batch.spells.exposure(batch.weights[:, None])[0]
            counts = self.events_in(batch)
            events.add(batch, batch.values(batch.spells.exit_cells(counts), counts))
            self._offset_of_events += float(counts @ batch.effects.offset)
        super().__init__(self.rows, events.table, np.maximum(exposure, 1e-200 * events.table))
        self._x_of_events = events.of_effects()

    def events_in(self, batch: Batch) -> Array:
        """Each spell's weight if it ends in an event of this cause, and else 0."""
        return batch.weights * (batch.spells.cause == self.cause)

    def hazard(self, params: Array) -> Hazard:
        effects, coefficients = np.split(params, [self.n_effects])
        rates = Rates(self.rows, coefficients.reshape(self.rows.n_strata, -1))
        return Hazard(rates, self.border, effects)

    def at(self, params: Array) -> Point:
        return self._points.at(params, lambda: self._point(self.hazard(params)))

    def __copy__(self) -> "RecordLikelihood":
        """A copy is made in order to be changed, so it forgets what it has worked out."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), _points=Latest(), _expectations=Latest())
        vars(other).pop("sketch", None)
        return other

    def trace_slopes(
        self, params: Array, point: Point, inverse: Information, moves: Array
    ) -> Array:
        """This costs an evaluation for each move, but only nudges the choice of smoothing."""
        if self.sketch is None:
            return super().trace_slopes(params, point, inverse, moves)
        point = self.sketch.at(params)
        return Likelihood.trace_slopes(self.sketch, params, point, inverse, moves)

    @cached_property
    def sketch(self) -> "RecordLikelihood | None":
        """None unless the spells are very many. Levels with few spells each need all."""
        step = sum(len(batch.spells) for batch in self.batches) // _SAMPLED_SPELLS
        return None if step < _LEAST_THINNING or len(self.border.sparse) else self.thinned(step)

    def thinned(self, step: int) -> "RecordLikelihood | None":
        """With all the events, but with the expected ones judged from one spell in `step`."""
        other = copy(self)
        samples = [batch.even_sample(step) for batch in self.batches]
        other.batches = sampled(self.batches, samples, self.rows, listed=False)
        return other

    def _spells_by_stratum(self) -> Iterator[BatchedSpells]:
        for stratum, runs in enumerate(runs_by_stratum(self.batches, self.rows)):
            batches = [run.taken_from(self.batches, self.rows) for run in runs]
            yield BatchedSpells(self.rows.alone(stratum), self.border, self.n_wide, batches)

    def _point(self, hazard: Hazard) -> Point:
        log_hazards, x_of_events = self._event_sums(hazard)
        means = self._mean_sums(hazard)
        deviance = 2 * float(self.saturated - log_hazards + means.table.sum())
        return Point(deviance, x_of_events - means.gradient(), means.information())

    def _event_sums(self, hazard: Hazard) -> tuple[float, Array]:
        """The sums of the log-hazard and of its derivatives x, over the events."""
        rates = hazard.rates
        log_hazards = np.vdot(self.events, rates.log) + self._x_of_events @ hazard.effects
        x = np.append(self._x_of_events, rates.project(self.events))
        return float(log_hazards + self._offset_of_events), x

    def _mean_sums(self, hazard: Hazard) -> InformationSums:
        """The sums of the expected events, times 1, x and x x'."""
        means = InformationSums(hazard, self.n_wide)
        for batch in self.batches:
            means.add(batch, batch.expected_events(hazard))
        return means

    def _means(self, hazard: Hazard, first_row: int = 0) -> Array:
        """The expected events (rows, s), from the `first_row` on."""
        means = np.zeros(self.rows.shape)
        for batch in self.batches:
            if batch.rows.start >= first_row:
                means[batch.rows] += batch.table(batch.expected_events(hazard))
        return np.maximum(means, 0)

    def events_and_means(self, params: Array) -> tuple[Array, Array]:
        return self.events, self._expectations.at(params, lambda: self._means(self.hazard(params)))

    def relative_risks(self, params: Array) -> Array:
        """Where a bin has nobody at risk, the mean of its row serves."""
        hazard = self.hazard(params)
        risk_times_exposure = self._means(hazard, self.rows.n_exact) / hazard.rates.value
        exposure = self.exposure
        of_row = (risk_times_exposure.sum(axis=1) + 1e-100) / (exposure.sum(axis=1) + 1e-100)
        seen = exposure > 1e-9 * exposure.max(axis=1, keepdims=True)
        return np.where(seen, risk_times_exposure / np.maximum(exposure, 1e-300), of_row[:, None])

    def scores(self, hazard: Hazard, is_chosen: Array) -> Iterator[tuple[Array, SpellSums]]:
        """Summands of the chosen records' scores: which records, and a row for each."""
        for batch in of_records(self.batches, is_chosen):
            observed = batch.values(batch.exits, self.events_in(batch))
            residuals = Residuals(observed, batch.expected_events(hazard))
            yield batch.record, by_spell(hazard, batch, residuals)

    def events_by_spell(self, hazard: Hazard) -> Iterator[tuple[Batch, Values]]:
        """Summands of the spells' events in each bin. Unseen ones count by their expected share."""
        for batch in self.batches:
            yield batch, batch.values(batch.exits, self.events_in(batch))

    def means_by_spell(self, hazard: Hazard) -> Iterator[tuple[Batch, Values]]:
        """Summands of the means of those events."""
        for batch in self.batches:
            yield batch, batch.expected_events(hazard)
