"""One cause's events along one axis, summed over all else: what knots are chosen from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sm2ts._typing import Array, Label
from sm2ts.design.sample import Sample
from sm2ts.specification.marginal import (
    BinnedLikelihood,
    LogRate,
    marginal_deviance,
    smoothed_events,
)
from sm2ts.splines.basis import Basis
from sm2ts.splines.gathering import SHARES, Gathering

#: Each stretch is this many times the last.
STRETCH_STEP = 10**0.5
#: No bin may span more intervals between knots than this, times the share of the events that lie
#: outside it. The likelihood sees one value in a bin, so nothing would hold back a hazard that
#: could bend within it.
_WIDEST_BIN = 2.0
#: A rate more than this many times that of both neighbouring bins does not gather knots.
_HIGHEST_PEAK = 2.0
#: The strongest stretch of a covariate reaches this share of its people.
_NEAREST_SHARE = 0.005


@dataclass(frozen=True)
class Counts:
    """Events and exposure in the bins of s, scaled so that the events vary as Poisson's do."""

    edges: Array
    #: Where each bin's events are taken to lie.
    x: Array
    events: Array
    exposure: Array
    #: Whether the first bin is the instant at time 0, which has a function of its own.
    has_instant: bool = False
    #: Whether a lone high bin is to be passed over, when knots are gathered.
    peaks_may_be_heaps: bool = True
    #: For a term, the likelihood of each curve. A surface's is that of these events' rate.
    likelihoods: Sequence[BinnedLikelihood] | None = None

    @property
    def is_of_term(self) -> bool:
        return self.likelihoods is not None

    @property
    def used(self) -> Array:
        """The bins that the splines must fit."""
        used = self.exposure > 0
        used[0] &= not self.has_instant
        return used

    @property
    def n_events(self) -> float:
        return float(self.events[self.used].sum())

    @property
    def _rate(self) -> LogRate:
        return LogRate(self.x, self.events, self.exposure * self.used)

    def judge(self, bases: list[Basis]) -> Array:
        """The `marginal_deviance` of these counts on each basis."""
        likelihoods = [self._rate] if self.likelihoods is None else self.likelihoods
        return sum((marginal_deviance(bases, each) for each in likelihoods), np.zeros(len(bases)))

    def resolves(self, basis: Basis) -> bool:
        """Whether the bins are narrow enough for these knots."""
        spans = np.diff(basis.position(self.edges))
        shares = self.events / self.n_events
        return bool((spans <= _WIDEST_BIN * (1 - shares))[self.used].all())

    def gap_of_smooth(self, basis: Basis, low: float, high: float) -> float:
        """Smooth these counts on `basis`, and compare the observed and expected events in a range.

        The gap is a share of all the events, and infinite if the fit fails.
        """
        rate = self._rate
        try:
            expected = smoothed_events(replace(basis, times=None, instant=0.0, jump=0.0), rate)
        except np.linalg.LinAlgError:
            return np.inf
        gap = (rate.events[:, 0] - expected)[(rate.x > low) & (rate.x < high)].sum()
        return abs(float(gap)) / self.n_events

    # The candidates

    def strongest_stretches(self, equal: Basis) -> Iterator[Basis]:
        """For each end of the range at which a curve may be steep, the knots closest to it."""
        yield replace(equal, stretch=float(np.diff(self.edges)[self.used][0]))

    def gathered(self, equal: Basis) -> Basis:
        """With the knots gathered at quantiles of the events, in the logarithm of time."""
        strongest = next(self.strongest_stretches(equal))
        assert strongest.stretch is not None
        # A gathering flattens the scale before the first events, so it can take a stronger stretch.
        stretched = replace(strongest, stretch=strongest.stretch / STRETCH_STEP)
        edges = stretched.stretched(self.edges)
        events = self._without_peaks() if self.peaks_may_be_heaps else self.events
        so_far = np.append(0, np.cumsum(events * self.used))
        quantiles = np.interp(SHARES * so_far[-1], so_far, edges)
        bin_widths = np.diff(edges)[np.searchsorted(edges, quantiles) - 1]
        return replace(stretched, gathering=Gathering.around(quantiles, bin_widths))

    def _without_peaks(self) -> Array:
        """The events, with no rate far above its neighbours'. A true burst fills several bins."""
        rates = self.events / np.where(self.used, self.exposure, np.inf)
        beside = np.pad(rates, 1, constant_values=np.inf)
        lowered = np.minimum(rates, _HIGHEST_PEAK * np.maximum(beside[:-2], beside[2:]))
        return lowered * self.exposure if lowered.any() else self.events


class AgeCounts(Counts):
    """Counts in the bins of u, of t or of a clock, whose logarithm counts from the lowest."""

    def strongest_stretches(self, equal: Basis) -> Iterator[Basis]:
        return super().strongest_stretches(replace(equal, origin=equal.low))


class CovariateCounts(Counts):
    """Counts in narrow bins of a covariate. Their `exposure` is the events that are expected."""

    def resolves(self, basis: Basis) -> bool:
        """The model has each person's own value, whatever the bins."""
        return True

    def _quantiles(self, shares: Array) -> Array:
        """Quantiles without the first bin and the last. Either may be a heap, as of zeros."""
        so_far = np.cumsum(self.exposure[1:-1])
        return self.x[1:-1][np.searchsorted(so_far, (shares - 1e-9) * so_far[-1])]

    def strongest_stretches(self, equal: Basis) -> Iterator[Basis]:
        nearest = self._quantiles(np.array([_NEAREST_SHARE, 1 - _NEAREST_SHARE]))
        for origin, value in zip((equal.low, equal.high), nearest):
            yield replace(equal, stretch=float(abs(value - origin)), origin=origin)

    def gathered(self, equal: Basis) -> Basis:
        quantiles = self._quantiles(SHARES)
        nearest = np.diff(np.unique([equal.low, *quantiles, equal.high])).min()
        return replace(equal, gathering=Gathering.around(quantiles, nearest))


def along_s(sample: Sample, label: Label, stratum: int | None = None) -> Counts:
    """The counts of all strata, or of one."""
    table = sample.pooled if stratum is None else sample.tables[stratum]
    dispersion = sample.dispersion(label)
    events = table.events[label].sum(axis=0) / dispersion
    strata = slice(None) if stratum is None else [stratum]
    exposure = sample.exposure[strata].sum(axis=0).sum(axis=0) / dispersion
    return Counts(table.grid.s_edges, table.grid.s, events, exposure, table.grid.instant)
