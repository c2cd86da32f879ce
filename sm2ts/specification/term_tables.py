"""A term's events along its axis, apart by whose curve they inform.

The same table chooses the term's knots, checks its fit and mends it. Only the expected events
differ: they are crude ones before a fit, and afterwards the fit's.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sm2ts._typing import Array, Label
from sm2ts.design.sample import Sample
from sm2ts.kernels.segments import cut_at_clock
from sm2ts.lexis.margins import Bins, bins_of_covariate, bins_of_time
from sm2ts.specification.counts import AgeCounts, Counts, CovariateCounts
from sm2ts.specification.marginal import BinnedLikelihood, LogRate, LogRatio
from sm2ts.terms.clocks import CLOCK, Clock
from sm2ts.terms.spline import CurveOwners, SplineTerm

#: The bins of a smooth's covariate, and the classes of a number that multiplies a curve.
_BINS = 64
_CLASSES = 8
_RAKING_ROUNDS = 3
#: The spells that are cut at a clock's bins at a time, to stay in cache.
_SPELLS_AT_A_TIME = 1 << 13


class Classes(NamedTuple):
    """A division of the records: a factor's levels, ranges of a multiplier, or one class."""

    #: The class of each record.
    number: Array
    size: int
    #: For ranges of a multiplier, its mean in each.
    multipliers: Array | None = None

    @classmethod
    def of(cls, owners: CurveOwners, sample: Sample) -> "Classes":
        if owners.multiplier is not None:
            headcounts = sample.records.headcounts
            ranges = bins_of_covariate(owners.multiplier, headcounts, _CLASSES, narrow_ends=False)
            return cls(ranges.number, len(ranges.x), ranges.x)
        if owners.level is not None:
            return cls(owners.level, len(owners.levels))
        return cls(np.zeros(len(sample.records), int), 1)


class EventSums(ABC):
    """Sums of one cause's observed and expected events, which are on their first axis."""

    sample: Sample

    @abstractmethod
    def by_record(self) -> Array:
        """Each record's events: (2, records)."""

    @abstractmethod
    def by_class(self, divisions: Sequence[Classes]) -> list[Array]:
        """For each division of the records, its tables (2, classes, observed u, s)."""

    @abstractmethod
    def by_clock(self, clock: Clock, columns: Array) -> Array:
        """The events in each bin of one of the cause's clocks: (2, bins)."""


def sums_by_bin(clock: Clock, bins: Array, values: Array) -> Array:
    """The sums of some segments' values, without those in which the clock does not run."""
    return np.bincount(bins + 1, values, len(clock.edges))[1:]


def crude_rates(sample: Sample, label: Label, depend_on_u: bool) -> tuple[Array, Array]:
    """Factors for the strata, and rates (observed u, s), whose products give each margin's events.

    They are found by raking. A margin's factor is drawn towards 1 by half an event.
    """
    events = sample.events(label)
    expected = sample.exposure * (events.sum() / sample.exposure.sum())
    factors = [np.ones(size) for size in events.shape]
    for axis in [2, 1, 0] * _RAKING_ROUNDS if depend_on_u else [2, 0] * _RAKING_ROUNDS:
        others = tuple({0, 1, 2} - {axis})
        factor = (events.sum(axis=others) + 0.5) / (expected.sum(axis=others) + 0.5)
        factors[axis] *= factor
        expected = expected * np.expand_dims(factor, others)
    of_strata, of_u, of_s = factors
    return of_strata, np.outer(of_u, of_s) * (events.sum() / sample.exposure.sum())


class CrudeSums(EventSums):
    """The expected events follow the `crude_rates` and the offset. The records must be exact."""

    def __init__(self, sample: Sample, label: Label, depend_on_u: bool) -> None:
        self.sample = sample
        self._spells, self._record = sample.spells
        of_strata, self._rates = crude_rates(sample, label, depend_on_u)
        stratum, self._row = np.divmod(self._spells.row, len(self._rates))
        weights = sample.records.weight_or_one[self._record]
        self._code = sample.pooled.causes.index(label)
        self._events = weights * (self._spells.cause == self._code)
        self._risks = weights * of_strata[stratum]
        if sample.offset is not None:
            self._risks *= np.exp(sample.offset - sample.offset.mean())[self._record]

    @cached_property
    def _by_record(self) -> Array:
        spells = self._spells.in_rows(self._row, len(self._rates))
        expected = self._risks * spells.integrals(self._rates[..., None])[:, 0]
        n_records = len(self.sample.records)
        return np.array([np.bincount(self._record, x, n_records) for x in (self._events, expected)])

    def by_record(self) -> Array:
        return self._by_record

    def by_class(self, divisions: Sequence[Classes]) -> list[Array]:
        return [self._by_class(classes.number, classes.size) for classes in divisions]

    def by_clock(self, clock: Clock, columns: Array) -> Array:
        sums = np.zeros((2, len(clock.readings)))
        for first in range(0, len(self._spells), _SPELLS_AT_A_TIME):
            block = np.arange(first, min(first + _SPELLS_AT_A_TIME, len(self._spells)))
            spells = self._spells.take(block).in_rows(self._row[block], len(self._rates))
            own_columns = columns[self._record[block]]
            segments, spell = cut_at_clock(spells, block - first, clock, own_columns)
            assert segments.clock_bins is not None
            events = self._events[block][spell] * (segments.cause == self._code)
            expected = self._risks[block][spell] * segments.integrals(self._rates[..., None])[:, 0]
            sums += [sums_by_bin(clock, segments.clock_bins[:, 0], x) for x in (events, expected)]
        return sums

    def _by_class(self, classes: Array, n_classes: int) -> Array:
        n_u, n_s = self._rates.shape
        spells = self._spells.in_rows(classes[self._record] * n_u + self._row, n_classes * n_u)
        cells = spells.row * n_s + spells.exit_bin
        events = np.bincount(cells, self._events, n_classes * n_u * n_s)
        (exposure,) = spells.exposure(self._risks[:, None])
        expected = np.maximum(exposure, 0).reshape(n_classes, n_u, n_s) * self._rates
        return np.array([events.reshape(expected.shape), expected])


class TermTable(NamedTuple):
    """One term's observed and expected events, by class and bin, from `term_tables`."""

    axis: str
    bins: Bins
    owners: CurveOwners
    classes: Classes
    #: Both (classes, bins).
    observed: Array
    expected: Array

    @property
    def is_ratio(self) -> bool:
        """Whether its curves compare the classes, whatever the hazard of them all."""
        return self.classes.multipliers is not None or self.owners.against_first

    @property
    def groups(self) -> tuple[Array, list[Any]]:
        """The classes (groups, classes) whose events a check sums, and the groups' names.

        They are the levels; or those whose multiplier is below its mean, and the others.
        """
        if self.classes.multipliers is None:
            return np.eye(len(self.observed)), list(self.owners.levels) or [None]
        is_high = self.classes.multipliers > np.average(
            self.classes.multipliers, weights=self.expected.sum(axis=1)
        )
        return np.array([~is_high, is_high], dtype=float), ["low values", "high values"]

    def counts(self, dispersion: float, has_instant: bool) -> Counts:
        """The counts that choose the knots. The expected events must leave the term out."""
        observed = self.observed / dispersion
        expected = self.expected / dispersion
        kind = {"x": CovariateCounts, "s": Counts}.get(self.axis, AgeCounts)
        return kind(
            edges=self.bins.edges,
            x=self.bins.x,
            events=observed.sum(axis=0),
            exposure=expected.sum(axis=0),
            has_instant=has_instant and self.axis == "s",
            likelihoods=self._likelihoods(observed, expected),
        )

    def _likelihoods(self, observed: Array, expected: Array) -> list[BinnedLikelihood]:
        """A likelihood for each curve that has events."""
        x = self.bins.x
        if self.classes.multipliers is not None:
            return [LogRatio(x, observed.T, expected.T, self.classes.multipliers)]
        levels = np.flatnonzero(observed.any(axis=1) & expected.any(axis=1))
        if not self.owners.against_first:
            return [LogRate(x, observed[level], expected[level]) for level in levels]
        pairs = ([levels[0], level] for level in levels[1:])
        return [LogRatio(x, observed[pair].T, expected[pair].T, np.arange(2.0)) for pair in pairs]


def term_tables(
    terms: Mapping[int, SplineTerm], columns: Sequence[Array], sums: EventSums
) -> dict[int, TermTable]:
    """The tables of the terms at some positions, from one pass over the records."""
    sample = sums.sample
    owners = {position: term.owners(columns[position]) for position, term in terms.items()}
    divisions = {position: Classes.of(each, sample) for position, each in owners.items()}
    over_time = [position for position, term in terms.items() if term.axis not in ("x", CLOCK)]
    by_class = dict(zip(over_time, sums.by_class([divisions[each] for each in over_time])))

    tables = {}
    for position, term in terms.items():
        classes = divisions[position]
        if position in by_class:
            bins = bins_of_time(sample.grid, term.axis)
            observed, expected = bins.sums(by_class[position])
        elif isinstance(term, Clock):
            bins = Bins(term.edges, term.readings, number=np.zeros(0, int))
            observed, expected = sums.by_clock(term, columns[position])[:, None]
        else:
            x = columns[position][:, 0]
            bins = bins_of_covariate(x, sample.records.headcounts, _BINS, narrow_ends=True)
            cells = classes.number * len(bins.x) + bins.number
            n_cells = classes.size * len(bins.x)
            totals = [np.bincount(cells, events, n_cells) for events in sums.by_record()]
            observed, expected = np.reshape(totals, (2, classes.size, -1))
        tables[position] = TermTable(term.axis, bins, owners[position], classes, observed, expected)
    return tables
