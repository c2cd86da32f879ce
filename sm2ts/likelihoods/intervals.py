"""Events that are known only to lie in an interval.

Such a record is censored at the interval's start, times the probability of an event of its cause
in the interval, given survival to its start.

Write H[d, k] for the hazard of cause d times the interval's time in bin k, and f[k] for the part
of that time which was lived. Were the event's time known, the log-hazard of d in k would have the
score

    [the event is of d, in k] - H[d, k] f[k].

The score of the interval is the mean g of that, and the missing information is its covariance V.
Whoever reaches bin m has lived through every earlier bin k. So above the diagonal, V is one
product, V[d k, e m] = -(H + g)[d, k] g[e, m], which `kernels.pairs` can sum.
"""

from collections.abc import Iterator, Mapping
from copy import copy
from typing import NamedTuple, cast

import numpy as np
from scipy import sparse

from sm2ts._typing import Array
from sm2ts.kernels.batches import Batch, Hazard, runs_by_stratum, sampled
from sm2ts.kernels.by_spell import SpellSums, by_spell
from sm2ts.kernels.pairs import PairSums, Triangles
from sm2ts.kernels.poisson import capped_exp
from sm2ts.kernels.sums import InformationSums, ScoreSums
from sm2ts.kernels.values import Listed, Values
from sm2ts.likelihoods.age_groups import AgeGroupLikelihood
from sm2ts.likelihoods.records import BatchedSpells, RecordLikelihood
from sm2ts.solver.joint import CrossBlock
from sm2ts.solver.likelihood import Point

#: No bin's part of an interval holds more hazard than this, which keeps running sums accurate.
_MOST_HAZARD = 500.0
#: Below this hazard, the moments of f lose their digits, and their series take over.
_SMALL_HAZARD = 0.1


class OtherCauses(NamedTuple):
    """In each cell of a batch of intervals: the other causes' H, in all and for the event's."""

    total: Array | float
    of_event: Array


class Expectations(NamedTuple):
    """What one pass over the intervals gives, at some parameters."""

    #: Both (rows, s).
    events: Array
    means: Array
    #: Given the intervals, those of the events in each bin and by its end: (2, strata, s).
    variances: Array
    #: See `Likelihood.of_others`.
    of_others: float


def _cumulative_hazards(batch: Batch, hazard: Hazard, cells: sparse.csr_array) -> Array:
    """H in each of the cells."""
    return np.minimum(capped_exp(batch.log_hazard(hazard, cells)) * cells.data, _MOST_HAZARD)


def _moments_of_part_lived(total: Array, dying: Array) -> tuple[Array, Array]:
    """The mean and the variance of f for one who dies in a bin, whose whole H is `total`."""
    squared = total * total
    mean = 0.5 - total * (1 / 12 - squared * (1 / 720 - squared / 30240))
    variance = 1 / 12 - squared * (1 / 240 - squared / 6048)
    large = np.flatnonzero(total > _SMALL_HAZARD)
    inverse = 1 / total[large]
    odds = 1 / dying[large] - 1
    mean[large] = inverse - odds
    variance[large] = inverse**2 - odds * (1 + odds)
    return mean, variance


class EventTimes:
    """Where in their intervals a batch's events lie, and what follows for one cause.

    Except for `probability`, each array has a value for every cell of every interval.
    """

    def __init__(self, batch: Batch, hazard: Hazard, others: OtherCauses, cause: int) -> None:
        self.batch = batch
        self._cells = batch.cells
        self._starts = self._cells.indptr[:-1]
        self._lengths = np.diff(self._cells.indptr)
        #: This cause's H, and whether the interval's event is of this cause.
        self.h = _cumulative_hazards(batch, hazard, self._cells)
        self.is_of_cause = self._in_cells(batch.spells.cause == cause)
        total = np.maximum(self.h + others.total, 1e-200)
        dying = -np.expm1(-total)
        joint = np.exp(-self._sum_before(total)) * dying / total
        joint *= np.where(self.is_of_cause, self.h, others.of_event)
        #: Of each interval's event, given survival to its start.
        self.probability = np.maximum(np.add.reduceat(joint, self._starts), 1e-300)
        # Given that event, the chance that it came in a cell, and that it came later.
        self._chance_here = joint / self._in_cells(self.probability)
        earlier = self._sum_before(self._chance_here)
        self._chance_later = np.maximum(1 - earlier - self._chance_here, 0)
        self._mean_f, self._variance_f = _moments_of_part_lived(total, dying)
        #: The means of the score's two parts, and g.
        self.events = self._chance_here * self.is_of_cause
        self.means = self.h * (self._chance_later + self._chance_here * self._mean_f)
        self.score = self.events - self.means

    def _in_cells(self, values: Array) -> Array:
        """Each interval's value, repeated for its cells."""
        return np.repeat(values, self._lengths)

    def _sum_before(self, values: Array) -> Array:
        """The sums over each interval's earlier cells."""
        sums = np.cumsum(values) - values
        return sums - self._in_cells(sums[self._starts])

    def weighted(self, values: Array) -> Listed:
        weights = self.batch.spells.weights
        if weights is not None:
            values = values * self._in_cells(weights)
        return self.batch.values(self._cells, values)

    @property
    def events_so_far(self) -> Array:
        """The chance that the event is of this cause, and has come by each cell's end."""
        return (1 - self._chance_later) * self.is_of_cause

    def covariance(self, other: "EventTimes") -> tuple[Array, Array]:
        """Of these scores and another cause's: V's diagonal, and its sums over the other's bins."""
        squared_if_here = self._variance_f + self._mean_f**2
        mean_squared_f = self._chance_later + self._chance_here * squared_if_here
        diagonal = self.events * (other.is_of_cause - self._mean_f * other.h)
        diagonal -= self.score * other.score
        diagonal += self.h * (other.h * mean_squared_f - self._mean_f * other.events)
        in_all = self._in_cells(np.add.reduceat(other.score, self._starts))
        later = in_all - self._sum_before(other.score) - other.score
        earlier = self._sum_before(other.h + other.score)
        return diagonal, diagonal - (self.h + self.score) * later - self.score * earlier

    def triangles(self, other: "EventTimes", diagonal: Array) -> Triangles:
        """V between these scores and another cause's, but with the given diagonal."""
        upper = self.weighted(-self.h - self.score), other.score
        lower = None if other is self else (self.weighted(-self.score), other.h + other.score)
        return Triangles(upper, lower, self.weighted(diagonal))


class IntervalLikelihood(RecordLikelihood):
    """One cause's, given the others' hazards. At first those are taken as negligible.

    `spells` end where an interval starts. `intervals` are those of all causes.
    """

    separable = False
    cause: int

    def __init__(self, spells: BatchedSpells, cause: int, intervals: list[Batch]) -> None:
        super().__init__(spells, cause)
        self.intervals = intervals
        self.other_causes = [OtherCauses(0.0, batch.cells.data) for batch in intervals]
        # A crude table serves as a start: events are spread evenly, and live half their interval.
        events = self.events.copy()
        exposure = self.exposure.copy()
        #: An interval counts by its probability over its length, to compare with a density.
        self._log_lengths = 0.0
        for batch in intervals:
            time = batch.values(batch.cells, batch.cells.data)
            multipliers = np.column_stack([self.events_in(batch) / time.totals, batch.weights / 2])
            spread_events, half_of_time = time.tables(multipliers)
            events[batch.rows] += spread_events
            exposure[batch.rows] += half_of_time
            self._log_lengths += float(self.events_in(batch) @ np.log(time.totals))
        self._crude = AgeGroupLikelihood(self.rows, events, exposure)
        self.totals = self._crude.totals
        self.saturated = self._crude.saturated
        #: The events of all strata, even in one stratum's part: see `Point.incomplete`.
        self.n_events = float(self.totals.sum())

    def by_stratum(self) -> Iterator["IntervalLikelihood"]:
        of_intervals = runs_by_stratum(self.intervals, self.rows)
        for spells, runs in zip(self._spells_by_stratum(), of_intervals):
            intervals = [run.taken_from(self.intervals, self.rows) for run in runs]
            part = IntervalLikelihood(spells, self.cause, intervals)
            part.other_causes = [self._other_causes_of(*run) for run in runs]
            part.n_events = self.n_events
            yield part

    def _other_causes_of(self, number: int, spells: Array) -> OtherCauses:
        """For some spells, in order, of one batch of intervals."""
        lengths = self.intervals[number].spells.lengths
        is_chosen = np.zeros(len(lengths), bool)
        is_chosen[spells] = True
        cells = np.repeat(is_chosen, lengths)
        return OtherCauses(*(h[cells] for h in np.broadcast_arrays(*self.other_causes[number])))

    def start(self) -> Array:
        return np.append(np.zeros(self.n_effects), self._crude.start())

    def in_intervals(self, params: Array) -> list[Array]:
        """H in each batch's cells."""
        hazard = self.hazard(params)
        return [_cumulative_hazards(batch, hazard, batch.cells) for batch in self.intervals]

    def beside(self, others: Mapping[int, list[Array]]) -> "IntervalLikelihood":
        """Given the other causes' `in_intervals`, by their codes."""
        updated = copy(self)
        updated.other_causes = []
        for number, batch in enumerate(self.intervals):
            cause_of_event = np.repeat(batch.spells.cause, batch.spells.lengths)
            total = sum(h[number] for h in others.values())
            of_event = sum(h[number] * (cause_of_event == code) for code, h in others.items())
            updated.other_causes.append(OtherCauses(total, np.asarray(of_event)))
        return updated

    def thinned(self, step: int) -> "IntervalLikelihood":
        other = cast(IntervalLikelihood, super().thinned(step))
        samples = [batch.even_sample(step) for batch in self.intervals]
        other.intervals = sampled(self.intervals, samples, self.rows, listed=True)
        # The other causes' hazards follow each interval into its new batch.
        of_intervals = []
        for batch, chosen, others in zip(self.intervals, samples, self.other_causes):
            hazards = np.array(np.broadcast_arrays(*others))
            starts = batch.cells.indptr
            of_intervals += [hazards[:, starts[i] : starts[i + 1]] for i in chosen]
        other.other_causes = [
            OtherCauses(*np.hstack([of_intervals[i] for i in batch.record]))
            for batch in other.intervals
        ]
        return other

    def event_times(self, hazard: Hazard) -> Iterator[EventTimes]:
        for batch, others in zip(self.intervals, self.other_causes):
            yield EventTimes(batch, hazard, others, self.cause)

    def _point(self, hazard: Hazard) -> Point:
        log_hazards, x_of_exact_events = self._event_sums(hazard)
        means = self._mean_sums(hazard)
        log_likelihood = log_hazards - (means.table.sum() + self._log_lengths)
        events = ScoreSums(hazard)
        missing = InformationSums(hazard, self.n_wide)
        missing_in_time = PairSums(hazard, hazard)
        for times in self.event_times(hazard):
            batch = times.batch
            log_likelihood += batch.weights @ np.log(times.probability)
            events.add(batch, times.weighted(times.events))
            means.add(batch, times.weighted(times.means))
            # V is a diagonal of its row sums, plus a rest whose rows sum to 0. Only what changes
            # with time sees that rest.
            diagonal, row_sums = times.covariance(times)
            missing.add(batch, times.weighted(row_sums))
            missing_in_time.add(batch, batch, times.triangles(times, diagonal - row_sums))
        return Point.incomplete(
            deviance=2 * float(self.saturated - log_likelihood),
            score=x_of_exact_events + events.gradient() - means.gradient(),
            complete=means.information(),
            missing=missing_in_time.added_to(missing.information()),
            n=self.n_events,
        )

    def of_others(self, params: Array) -> float:
        """The intervals of other causes' events depend on this hazard, but count in their `llf`."""
        return self.expectations(params).of_others

    def events_and_means(self, params: Array) -> tuple[Array, Array]:
        expectations = self.expectations(params)
        return expectations.events, expectations.means

    def expectations(self, params: Array) -> Expectations:
        return self._expectations.at(params, lambda: self._expect(self.hazard(params)))

    def _expect(self, hazard: Hazard) -> Expectations:
        events = self.events.copy()
        means = self._means(hazard)
        variances = np.zeros((2, self.rows.n_strata, self.rows.shape[1]))
        of_others = 0.0
        for times in self.event_times(hazard):
            batch = times.batch
            events[batch.rows] += batch.table(times.weighted(times.events))
            means[batch.rows] += batch.table(times.weighted(times.means))
            stratum = self.rows.stratum[batch.rows]
            for total, chance in zip(variances, (times.events, times.events_so_far)):
                np.add.at(total, stratum, batch.table(times.weighted(chance * (1 - chance))))
            of_other_causes = batch.weights - self.events_in(batch)
            of_others += float(of_other_causes @ np.log(times.probability))
        return Expectations(events, means, variances, of_others)

    def events_by_spell(self, hazard: Hazard) -> Iterator[tuple[Batch, Values]]:
        yield from super().events_by_spell(hazard)
        for times in self.event_times(hazard):
            yield times.batch, times.weighted(times.events)

    def means_by_spell(self, hazard: Hazard) -> Iterator[tuple[Batch, Values]]:
        yield from super().means_by_spell(hazard)
        for times in self.event_times(hazard):
            yield times.batch, times.weighted(times.means)

    def scores(self, hazard: Hazard, is_chosen: Array) -> Iterator[tuple[Array, SpellSums]]:
        yield from super().scores(hazard, is_chosen)
        for number, whole in enumerate(self.intervals):
            spells = np.flatnonzero(is_chosen[whole.record])
            if len(spells):
                batch = whole.take(spells)
                times = EventTimes(batch, hazard, self._other_causes_of(number, spells), self.cause)
                yield batch.record, by_spell(hazard, batch, times.weighted(times.score))


def missing_between(
    first: IntervalLikelihood, second: IntervalLikelihood, first_params: Array, second_params: Array
) -> CrossBlock:
    """The covariance of two causes' scores, which is minus their observed information.

    Each cause's derivative is a constant part x, or y, plus a part that changes with time. The
    changing parts meet in `PairSums`. A constant part needs only the sums of V over its bins.
    """
    first_hazard = first.hazard(first_params)
    second_hazard = second.hazard(second_params)
    p = first.n_effects
    q = second.n_effects
    in_time = PairSums(first_hazard, second_hazard)
    x_by_second = np.zeros((p, len(second_params)))
    y_by_first = np.zeros((q, len(first_params)))
    x_by_y = np.zeros((p, q))  # which both of those hold
    for one, other in zip(first.event_times(first_hazard), second.event_times(second_hazard)):
        diagonal, row_sums = one.covariance(other)
        in_time.add(one.batch, other.batch, one.triangles(other, diagonal))
        x = one.batch.effects.constant_design()
        y = other.batch.effects.constant_design()
        if p:
            column_sums = other.weighted(other.covariance(one)[1])
            x_by_second += by_spell(second_hazard, other.batch, column_sums).combined(x.T).toarray()
            x_by_y += (x.T @ sparse.csr_array(y.multiply(column_sums.totals[:, None]))).toarray()
        if q:
            of_first = by_spell(first_hazard, one.batch, one.weighted(row_sums))
            y_by_first += of_first.combined(y.T).toarray()
    effects, first_surfaces, second_surfaces, surfaces = in_time.cross_block()
    return CrossBlock(
        effects=x_by_second[:, :q] - x_by_y + y_by_first[:, :p].T + effects,
        first_surfaces=first_surfaces + y_by_first[:, p:].T.reshape(first_surfaces.shape),
        second_surfaces=second_surfaces + x_by_second[:, q:].T.reshape(second_surfaces.shape),
        surfaces=surfaces,
    )
