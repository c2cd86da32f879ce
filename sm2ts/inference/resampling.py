"""Drawing people or clusters with replacement, whatever form the records have.

A seed must give the same resample if the rows come in another order, if frequencies stand for
repeated rows, or if follow-up is cut into spells. So the clusters are put in the order of a
*signature*, a sum of hashes over their rows:

    weight x ( hash(covariates, exit) - hash(covariates, entry) + [event] hash(the event) ).

A sum does not depend on the order. It is linear in the weights. And cutting a spell adds one hash
and takes it away again.
"""

from dataclasses import replace

import numpy as np

from sm2ts._typing import Array
from sm2ts.design.design import Design
from sm2ts.design.sample import Sample
from sm2ts.records.records import Clusters
from sm2ts.records.source import combined

#: Values count as the same if they agree to this many parts of the largest. Far finer, and the
#: rounding error of a mean or of a weight would change the signature.
_PARTS = 2**22
#: Weights count in this many parts of 1. It has many divisors, but few 2s, which cost a hash bits.
_WEIGHT_PARTS = 720_720


class Resampler:
    """Draws resamples of a sample's `clusters`.

    Mostly a resample is the same records with other weights. But if a frailty's levels each lie
    within a cluster, a cluster that is drawn twice must bring new levels, and so rows of its own.
    """

    def __init__(self, design: Design, sample: Sample, clusters: Clusters) -> None:
        self._design = design
        self._sample = sample
        #: Each cause's frailties whose levels lie within the clusters, by position.
        self._nested = [
            (cause.label, position)
            for cause in design.causes
            for position, term in enumerate(cause.effects)
            if term.is_frailty and _lies_within(sample.columns[cause.label][position], clusters)
        ]
        if self._nested:  # a row that a frequency repeats keeps its level
            clusters = Clusters(clusters.number, np.ones(len(clusters.copies)))
        self._clusters = clusters
        # Clusters with one signature are alike, and are drawn as one kind.
        _, example, self._kind = np.unique(
            _signatures(sample, clusters), return_index=True, return_inverse=True
        )
        self._sizes = np.bincount(self._kind, clusters.copies)
        self._strata = _strata_of(sample.records.stratum_or_zero, clusters)[example]

    def draw(self, rng: np.random.Generator) -> tuple[Design, Sample]:
        """A resample, whose tables are yet to be counted; and the design for its frailties."""
        return self._with_new_rows(rng) if self._nested else (self._design, self._reweighted(rng))

    def _reweighted(self, rng: np.random.Generator) -> Sample:
        """Each stratum keeps its size. Clusters that span strata are drawn among themselves."""
        drawn = np.zeros(len(self._sizes))
        for stratum in np.unique(self._strata):
            kinds = self._strata == stratum
            total = self._sizes[kinds].sum()
            drawn[kinds] = rng.multinomial(max(round(total), 1), self._sizes[kinds] / total)
        records = self._sample.records
        weights = records.weight_or_one * (drawn / self._sizes)[self._kind[self._clusters.number]]
        rows = np.flatnonzero(weights)
        return self._sample.with_records(replace(records, weights=weights).take(rows), rows)

    def _with_new_rows(self, rng: np.random.Generator) -> tuple[Design, Sample]:
        number = self._clusters.number
        members = np.split(np.argsort(number, kind="stable"), np.cumsum(np.bincount(number))[:-1])
        drawn = np.argsort(self._kind)[rng.integers(len(members), size=len(members))]
        rows = np.concatenate([members[cluster] for cluster in drawn])
        draw = np.repeat(np.arange(len(drawn)), [len(members[cluster]) for cluster in drawn])
        records = self._sample.records.take(rows)
        if records.person is not None:
            records = replace(records, person=_renumbered(records.person, draw))
        sample = self._sample.with_records(records, rows)
        terms = {cause.label: list(cause.effects) for cause in self._design.causes}
        for label, position in self._nested:
            level = _renumbered(sample.columns[label][position][:, 0], draw)
            sample.columns[label][position] = level[:, None]
            terms[label][position] = terms[label][position].with_levels(int(level.max()) + 1)
        causes = (cause.with_effects(terms[cause.label]) for cause in self._design.causes)
        return self._design.with_causes(causes), sample


def _renumbered(numbers: Array, draw: Array) -> Array:
    """Numbers from 0 that differ between draws."""
    return np.unique(draw * (numbers.max() + 1) + numbers, return_inverse=True)[1]


def _lies_within(columns: Array, clusters: Clusters) -> bool:
    """Whether each level of a frailty has all its rows in one cluster."""
    level = columns[:, 0]
    cluster_of_level = np.zeros(level.max() + 1, np.intp)
    cluster_of_level[level] = clusters.number
    return bool((cluster_of_level[level] == clusters.number).all())


def _strata_of(stratum: Array, clusters: Clusters) -> Array:
    """Each cluster's stratum; -1 if it has rows in several."""
    strata = np.zeros(len(clusters.copies), np.intp)
    strata[clusters.number] = stratum
    strata[clusters.number[strata[clusters.number] != stratum]] = -1
    return strata


def _rounded(values: Array, largest: float | None = None) -> Array:
    if values.dtype.kind != "f":
        return values
    largest = largest or float(np.abs(values).max()) or 1.0
    return np.rint(values / largest * _PARTS).astype(np.int64)


def _signatures(sample: Sample, clusters: Clusters) -> Array:
    """That of one copy of each cluster. The arithmetic wraps around at 2^64."""
    records = sample.records
    known = [records.u, records.stratum, records.offset, *(records.lives or ())]
    known += sample.each_column()
    who = combined(_rounded(values) for values in known if values is not None)
    end = float(records.exit.max())
    exit_ = _rounded(records.exit, end)
    after = exit_ if records.after is None else _rounded(records.after, end)
    follow_up = combined([who, exit_]) - combined([who, _rounded(records.entry_or_zero, end)])
    event = combined([who, exit_, after, records.cause]) * (records.cause >= 0)
    weight = np.rint(records.weight_or_one / clusters.copies[clusters.number] * _WEIGHT_PARTS)
    signatures = np.zeros(len(clusters.copies), np.uint64)
    np.add.at(signatures, clusters.number, (follow_up + event) * weight.astype(np.uint64))
    return signatures
