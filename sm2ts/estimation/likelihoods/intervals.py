"""Events that are known only to lie in an interval.

Such a record is censored at the interval's start, times the probability of an event of its cause
in the interval, given survival to its start. Were the time known, cause d's log-hazard in bin k
would have the score [the event is of d, in k] - H[d, k] f[k], where H is the hazard times the
interval's time in the bin and f the part of that time lived. The score is the mean g of that, and
the missing information is its covariance V. Whoever reaches bin m has lived through every
earlier bin k, so V[d k, e m] = -(H + g)[d, k] g[e, m]: one product above the diagonal.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sm2ts._typing import Array
from sm2ts.estimation.likelihoods.batches import Batch, Hazard, Listed
from sm2ts.estimation.likelihoods.groups import GroupLikelihood
from sm2ts.estimation.likelihoods.pairs import PairSums, Triangles
from sm2ts.estimation.likelihoods.records import RecordLikelihood, Spelled
from sm2ts.estimation.likelihoods.sums import FirstSums, Sums, by_spell
from sm2ts.estimation.likelihoods.table import capped_exp
from sm2ts.solver.likelihood import Point

#: No bin's part of an interval holds more hazard than this, which keeps running sums accurate.
_MOST_HAZARD = 500.0


class Others(NamedTuple):
    """In each cell of a batch: the other causes' H, and that of the event's if it is theirs."""

    total: Array | float
    of_event: Array


class _Spread:
    """Where in their intervals a batch's events lie, under one cause's hazard and the others'."""

    def __init__(self, batch: Batch, hazard: Hazard, others: Others, cause: int) -> None:
        self.batch, self.hazard, self.cells = batch, hazard, batch.cells
        self._starts, self._lengths = self.cells.indptr[:-1], np.diff(self.cells.indptr)
        self.own = _hazards(batch, hazard, self.cells)
        self.is_own = self.each(batch.spells.cause == cause)
        total = np.maximum(self.own + others.total, 1e-200)
        dying = -np.expm1(-total)
        chance = np.exp(-self.before(total)) * dying / total
        chance *= np.where(self.is_own, self.own, others.of_event)
        self.probability = np.maximum(np.add.reduceat(chance, self._starts), 1e-300)
        self.chance = chance / self.each(self.probability)
        # The mean and the variance of the part of a bin that is lived by one who dies in it.
        small, safe = total < 0.02, np.maximum(total, 0.02)
        odds = (1 - dying) / np.maximum(dying, 1e-3)
        self._part = np.where(small, 0.5 - total / 12 + total**3 / 720, 1 / safe - odds)
        self._variance = np.where(small, 1 / 12 - total**2 / 240, 1 / safe**2 - odds * (1 + odds))
        self._later = np.maximum(1 - self.before(self.chance) - self.chance, 0)
        self.events = self.chance * self.is_own
        self.means = self.own * (self._later + self.chance * self._part)
        self.score = self.events - self.means

    def each(self, values: Array) -> Array:
        return np.repeat(values, self._lengths)

    def before(self, values: Array) -> Array:
        """The sums over each interval's earlier cells."""
        sums = np.cumsum(values) - values
        return sums - self.each(sums[self._starts])

    def weighted(self, values: Array) -> Listed:
        weights = self.batch.spells.weights
        return self.batch.values(
            self.cells, values if weights is None else values * self.each(weights)
        )

    def covariance(self, other: "_Spread") -> tuple[Array, Array]:
        """Of these scores and another cause's: V's diagonal, and its sums over the other's bins."""
        lived = self._later + self.chance * (self._variance + self._part**2)
        diagonal = self.events * (other.is_own - self._part * other.own) - self.score * other.score
        diagonal += self.own * (other.own * lived - self._part * other.events)
        after = (
            self.each(np.add.reduceat(other.score, self._starts))
            - self.before(other.score)
            - other.score
        )
        earlier = self.before(other.own + other.score)
        return diagonal, diagonal - (self.own + self.score) * after - self.score * earlier

    def triangles(self, other: "_Spread", diagonal: Array) -> Triangles:
        upper = self.weighted(-self.own - self.score), other.score
        lower = None if other is self else (self.weighted(-self.score), other.own + other.score)
        return Triangles(upper, lower, self.weighted(diagonal))


def _hazards(batch: Batch, hazard: Hazard, cells: sparse.csr_array) -> Array:
    return np.minimum(capped_exp(batch.log_hazard(hazard, cells)) * cells.data, _MOST_HAZARD)


class IntervalLikelihood(RecordLikelihood):
    """One cause's, given the others' hazards. At first those are taken as negligible."""

    separable = False

    def __init__(self, spelled: Spelled, cause: int, intervals: list[Batch]) -> None:
        super().__init__(spelled, cause)
        self.intervals, self._code = intervals, cause
        self._others = [Others(0.0, batch.cells.data) for batch in intervals]
        events, exposure, self._log_widths = self.events.copy(), self.exposure.copy(), 0.0
        for batch in intervals:
            time = batch.values(batch.cells, batch.cells.data)
            shares = np.column_stack([self._events_in(batch) / time.totals, batch.weights / 2])
            events[batch.rows], exposure[batch.rows] = (
                events[batch.rows],
                exposure[batch.rows],
            ) + time.tables(shares)
            self._log_widths += float(self._events_in(batch) @ np.log(time.totals))
        self._crude = GroupLikelihood(self.rows, events, exposure)
        self.totals, self.saturated = self._crude.totals, self._crude.saturated

    def start(self) -> Array:
        return np.append(np.zeros(self.n_effects), self._crude.start())

    def in_intervals(self, params: Array) -> list[Array]:
        """H in each batch's cells."""
        hazard = self.hazard(params)
        return [_hazards(batch, hazard, batch.cells) for batch in self.intervals]

    def beside(
        self, others: Sequence[tuple["IntervalLikelihood", list[Array]]]
    ) -> "IntervalLikelihood":
        """With the other causes' `in_intervals`."""
        updated = copy(self)
        updated._others = []  # noqa: SLF001
        for number, batch in enumerate(self.intervals):
            cause = np.repeat(batch.spells.cause, batch.spells.lengths)
            total = sum(values[number] for _, values in others)
            of_event = sum(values[number] * (cause == own._code) for own, values in others)  # noqa: SLF001
            updated._others.append(Others(total, np.asarray(of_event)))  # noqa: SLF001
        return updated

    def spreads(self, hazard: Hazard) -> Iterator[_Spread]:
        return (_Spread(b, hazard, own, self._code) for b, own in zip(self.intervals, self._others))

    def _point(self, hazard: Hazard) -> Point:
        kernel, score, means = self._exact(hazard)
        kernel -= means.tables[0].sum() + self._log_widths
        events, missing, pairs = (
            FirstSums(hazard),
            Sums(hazard, self.n_wide),
            PairSums(hazard, hazard),
        )
        for spread in self.spreads(hazard):
            batch, (diagonal, sums) = spread.batch, spread.covariance(spread)
            kernel += batch.weights @ np.log(spread.probability)
            events.add(batch, spread.weighted(spread.events))
            means.add(batch, spread.weighted(spread.means))
            # V is its row sums on the diagonal, plus a rest that what is constant in time misses.
            missing.add(batch, spread.weighted(sums))
            pairs.add(batch, batch, spread.triangles(spread, diagonal - sums))
        return Point.incomplete(
            2 * float(self.saturated - kernel),
            score + events.gradient() - means.gradient(),
            means.information(),
            pairs.added_to(missing.information()),
            self.totals.sum(),
        )

    def of_others(self, params: Array) -> float:
        """The intervals of other causes' events depend on this hazard, but count in their `llf`."""
        return sum(
            float((s.batch.weights - self._events_in(s.batch)) @ np.log(s.probability))
            for s in self.spreads(self.hazard(params))
        )

    def counts(self, params: Array) -> tuple[Array, Array]:
        hazard = self.hazard(params)
        events, mean = self.events.copy(), self._means(hazard)
        for spread in self.spreads(hazard):
            for table, values in ((events, spread.events), (mean, spread.means)):
                table[spread.batch.rows] += spread.weighted(values).tables(
                    spread.batch.multipliers[:, :1]
                )[0]
        return events, mean

    def scores(self, params: Array) -> Iterator[tuple[Array, sparse.csr_array]]:
        yield from super().scores(params)
        for spread in self.spreads(hazard := self.hazard(params)):
            yield spread.batch.record, by_spell(hazard, spread.batch, spread.weighted(spread.score))


class Between(NamedTuple):
    """A block between two causes' parameters."""

    corner: Array
    #: (strata, one's coefficients, the other's effects), for each in turn.
    crosses: tuple[Array, Array]
    blocks: Array


def missing_between(
    first: IntervalLikelihood, second: IntervalLikelihood, params: tuple[Array, Array]
) -> Between:
    """The covariance of two causes' scores, which is minus their observed information."""
    hazards = first.hazard(params[0]), second.hazard(params[1])
    pairs, p, q = PairSums(*hazards), first.n_effects, second.n_effects
    rows, columns = np.zeros((p, len(params[1]))), np.zeros((q, len(params[0])))
    corner = np.zeros((p, q))
    for one, other in zip(first.spreads(hazards[0]), second.spreads(hazards[1])):
        diagonal, sums = one.covariance(other)
        pairs.add(one.batch, other.batch, one.triangles(other, diagonal))
        x, y = (own.batch.effects.unchanging() for own in (one, other))
        if p:
            along = other.weighted(other.covariance(one)[1])
            rows += (x.T @ by_spell(hazards[1], other.batch, along)).toarray()
            corner -= (x.T @ sparse.csr_array(y.multiply(along.totals[:, None]))).toarray()
        if q:
            columns += (y.T @ by_spell(hazards[0], one.batch, one.weighted(sums))).toarray()
    timed, crosses, blocks = pairs.parts()
    by_stratum = (
        own[:, n:].T.reshape(len(blocks), -1, len(own)) if len(own) else 0
        for own, n in ((columns, p), (rows, q))
    )
    one_cross, other_cross = (a + b for a, b in zip(crosses, by_stratum))
    return Between(
        corner + rows[:, :q] + columns[:, :p].T + timed, (one_cross, other_cross), blocks
    )
