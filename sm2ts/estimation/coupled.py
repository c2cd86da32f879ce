"""The causes' likelihoods, where the data leave something unseen that all their hazards bear on."""

from collections.abc import Mapping

import numpy as np

from sm2ts._typing import Array, Label
from sm2ts.estimation.ages import Ages
from sm2ts.estimation.counts import CauseCounts
from sm2ts.estimation.design import Design
from sm2ts.estimation.likelihoods.groups import GroupLikelihood
from sm2ts.estimation.likelihoods.intervals import IntervalLikelihood
from sm2ts.estimation.mixing import Mixing
from sm2ts.estimation.sample import Sample


class Causes:
    """Each cause's counts and likelihood, given the others. Parameters are the solver's."""

    def __init__(self, design: Design, sample: Sample, ages: Ages | None) -> None:
        self.design, self.sample = design, sample
        self.mixing = Mixing.at_entry(sample, ages) if ages and design.joint else None
        self.counts = {c.label: CauseCounts(design, c, sample, self.mixing) for c in design.causes}
        self._likelihoods: dict[Label, GroupLikelihood] = {}
        self._classified = not any(own.is_regression for own in self.counts.values())

    @classmethod
    def at(
        cls,
        design: Design,
        sample: Sample,
        ages: Ages | None,
        params: Mapping[Label, Array],
    ) -> "Causes":
        """Those that agree with the user's parameters."""
        causes = cls(design, sample, ages)
        if causes.coupled:
            causes.update({c: causes.counts[c].shifted(own, 1) for c, own in params.items()})
        return causes

    @property
    def coupled(self) -> bool:
        return self.mixing is not None or bool(
            self.design.totals.intervals and len(self.counts) > 1
        )

    def __getitem__(self, label: Label) -> GroupLikelihood:
        if label not in self._likelihoods:
            self._likelihoods[label] = self.counts[label].likelihood()
        return self._likelihoods[label]

    def _mix(self, mixing: Mixing) -> None:
        self.mixing = mixing
        self.counts = {label: own.mixed(mixing) for label, own in self.counts.items()}

    def update(self, params: Mapping[Label, Array]) -> None:
        """Take what is unseen to follow these hazards."""
        if self.mixing is not None and not self._classified:
            risks = [
                own.effects().constant(params[label][: own.cause.n_effects])
                for label, own in self.counts.items()
                if own.is_regression
            ]
            self._mix(Mixing.at_entry(self.sample, self.mixing.ages, risks))
            self._likelihoods, self._classified = {}, True
        if self.mixing is not None:
            hazards = [
                (self[c].rates(own), self[c].relative_risks(own)) for c, own in params.items()
            ]
            self._mix(self.mixing.thinned(hazards))
            self._likelihoods = {c: self[c].with_rows(own.rows) for c, own in self.counts.items()}
        if len(timed := self.with_intervals()) > 1:
            every = {c: (own, own.in_intervals(params[c])) for c, own in timed.items()}
            for label, own in timed.items():
                self._likelihoods[label] = own.beside([every[c] for c in timed if c != label])

    def with_intervals(self) -> dict[Label, IntervalLikelihood]:
        every = {label: self[label] for label in self.counts}
        return {c: own for c, own in every.items() if isinstance(own, IntervalLikelihood)}

    def tables(self, label: Label, params: Array) -> tuple[Array, Array]:
        """The cause's events and their means (strata, u, s), with what is unseen filled in."""
        likelihood, firsts = self[label], self.design.grid.firsts
        events, mean = (
            np.add.reduceat(likelihood.rows.by_bin(own), firsts, axis=1)
            for own in likelihood.counts(params)
        )
        if likelihood.separable:
            events = np.array([table.events[label] for table in self.sample.tables])
        return events, mean
