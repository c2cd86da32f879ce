"""Drawing people or clusters with replacement, whatever form the records have.

A seed must give the same resample if the rows come in another order, if frequencies stand for
repeated rows, or if follow-up is cut into spells. So the clusters are put in the order of a
*signature*, a sum of hashes over their rows:

    weight x ( hash(covariates, exit) - hash(covariates, entry) + [event] hash(the event) ).

A sum does not depend on the order. It is linear in the weights. And cutting a spell adds one hash
and takes it away again.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sm2ts._typing import Array, Label
from sm2ts.design.design import Design
from sm2ts.design.sample import Sample
from sm2ts.formula.names import Environment
from sm2ts.records.records import Clusters
from sm2ts.records.source import combined

#: Values count as the same if they agree to this many parts of the largest. Far finer, and the
#: rounding error of a mean or of a weight would change the signature.
_PARTS = 2**22
#: Weights count in this many parts of 1. It has many divisors, but few 2s, which cost a hash bits.
_WEIGHT_PARTS = 720_720


class Resampled(NamedTuple):
    """One of the models that a population gives: all of it, or its stays in one state."""

    design: Design
    sample: Sample
    #: Each record's cluster, numbered as in the whole population.
    clusters: Clusters

    @classmethod
    def portable(cls, design: Design, sample: Sample, clusters: Clusters) -> "Resampled":
        """Without the user's frame and the formula's functions, which workers may not take."""
        causes = (
            replace(cause, covariates=replace(cause.covariates, environment=Environment()))
            for cause in design.causes
        )
        records = replace(sample.records, index=None, position=None)
        bare = replace(sample, records_or_none=records, source=None)
        return cls(design.with_causes(causes), bare, clusters)

    def nested_frailties(self) -> list[tuple[Label, int]]:
        """Each cause's frailties whose levels lie within the clusters, by position."""
        columns = self.sample.columns
        return [
            (cause.label, position)
            for cause in self.design.causes
            for position, term in enumerate(cause.effects)
            if term.is_frailty and _lies_within(columns[cause.label][position], self.clusters)
        ]

    def reweighted(self, factors: Array) -> tuple[Design, Sample]:
        """With each cluster's weights times its factor."""
        records = self.sample.records
        weights = records.weight_or_one * factors[self.clusters.number]
        rows = np.flatnonzero(weights)
        resample = replace(records, weights=weights).take(rows)
        return self.design, self.sample.with_records(resample, rows)

    def with_new_rows(self, drawn: Array) -> tuple[Design, Sample]:
        """With the rows of each cluster as often as it is `drawn`, and new levels each time."""
        number = self.clusters.number
        sizes = np.bincount(number, minlength=len(self.clusters.copies))
        members = np.split(np.argsort(number, kind="stable"), np.cumsum(sizes)[:-1])
        rows = np.concatenate([members[cluster] for cluster in drawn])
        draw = np.repeat(np.arange(len(drawn)), sizes[drawn])
        records = self.sample.records.take(rows)
        if records.person is not None:
            records = replace(records, person=_renumbered(records.person, draw))
        sample = self.sample.with_records(records, rows)
        terms = {cause.label: list(cause.effects) for cause in self.design.causes}
        for label, position in self.nested_frailties():
            level = _renumbered(sample.columns[label][position][:, 0], draw)
            sample.columns[label][position] = level[:, None]
            terms[label][position] = terms[label][position].with_levels(int(level.max()) + 1)
        causes = (cause.with_effects(terms[cause.label]) for cause in self.design.causes)
        return self.design.with_causes(causes), sample


class Resampler:
    """Draws resamples of a population's `clusters`, whose rows are in these `strata`.

    Mostly a resample is the same records with other weights. But if a frailty's levels each lie
    within a cluster, a cluster that is drawn twice must bring new levels, and so rows of its own.
    """

    def __init__(self, models: Sequence[Resampled], clusters: Clusters, strata: Array) -> None:
        self._models = models
        self._needs_new_rows = any(model.nested_frailties() for model in models)
        copies = clusters.copies
        if self._needs_new_rows:  # a row that a frequency repeats keeps its level
            copies = np.ones(len(copies))
        # Clusters with one signature are alike, and are drawn as one kind.
        of_all_models = np.zeros(len(copies), np.uint64)
        for number, model in enumerate(models):
            of_model = signatures(model.sample, Clusters(model.clusters.number, copies))
            of_all_models += np.uint64(2 * number + 1) * of_model
        _, example, self._kind = np.unique(of_all_models, return_index=True, return_inverse=True)
        self._sizes = np.bincount(self._kind, copies)
        self._strata = _strata_of(strata, clusters)[example]

    def draw(self, rng: np.random.Generator) -> list[tuple[Design, Sample]]:
        """Each model's resample, whose tables are yet to be counted; and its design."""
        if self._needs_new_rows:
            drawn = np.argsort(self._kind)[rng.integers(len(self._kind), size=len(self._kind))]
            return [model.with_new_rows(drawn) for model in self._models]
        factors = self._factors(rng)
        return [model.reweighted(factors) for model in self._models]

    def _factors(self, rng: np.random.Generator) -> Array:
        """Each stratum keeps its size. Clusters that span strata are drawn among themselves."""
        drawn = np.zeros(len(self._sizes))
        for stratum in np.unique(self._strata):
            kinds = self._strata == stratum
            total = self._sizes[kinds].sum()
            drawn[kinds] = rng.multinomial(max(round(total), 1), self._sizes[kinds] / total)
        return (drawn / self._sizes)[self._kind]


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


def signatures(sample: Sample, clusters: Clusters) -> Array:
    """The signature of one copy of each cluster. The arithmetic wraps around at 2^64."""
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
    sums = np.zeros(len(clusters.copies), np.uint64)
    np.add.at(sums, clusters.number, (follow_up + event) * weight.astype(np.uint64))
    return sums
