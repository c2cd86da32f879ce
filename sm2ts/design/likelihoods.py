"""The likelihoods of all causes, as they stand during a fit.

With complete data they are separate. But the ages in an age group, and the time of an event in
its interval, are unseen, and depend on the hazards of all causes. Each likelihood is then one
given the others' hazards, and the scheme's E-step brings it up to date.
"""

from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np

from sm2ts._typing import Array, Label
from sm2ts.design.ages import AgeMixture, EntryAges
from sm2ts.design.cause_model import CauseModel
from sm2ts.design.design import Design
from sm2ts.design.sample import Sample
from sm2ts.likelihoods.age_groups import RowLikelihood
from sm2ts.solver.threads import side_by_side

#: With fewer records in a stratum, threads would mostly wait for the interpreter.
_RECORDS_FOR_THREADS = 50_000

Outcome = TypeVar("Outcome")


class CauseLikelihoods:
    """Indexed by cause. Each is made when first asked for. Parameters are the solver's."""

    def __init__(self, design: Design, sample: Sample, ages: EntryAges) -> None:
        self.design = design
        self.sample = sample
        self.ages = ages
        self.mixture = design.scheme.ages.mixture(design.grid, ages)
        self.models = {c.label: CauseModel(design, c, sample, self.mixture) for c in design.causes}
        self._made: dict[Label, RowLikelihood] = {}

    @classmethod
    def at(
        cls, design: Design, sample: Sample, ages: EntryAges, user_params: Mapping[Label, Array]
    ) -> "CauseLikelihoods":
        """The likelihoods that agree with the hazards at the user's parameters."""
        likelihoods = cls(design, sample, ages)
        if likelihoods.are_coupled:
            models = likelihoods.models
            likelihoods.e_step({c: models[c].to_solver(p) for c, p in user_params.items()})
        return likelihoods

    @property
    def are_coupled(self) -> bool:
        return self.design.scheme.couples(len(self.models))

    def __getitem__(self, label: Label) -> RowLikelihood:
        if label not in self._made:
            self._made[label] = self.models[label].likelihood()
        return self._made[label]

    def __setitem__(self, label: Label, likelihood: RowLikelihood) -> None:
        self._made[label] = likelihood

    def by_cause(self, work: Callable[[Label], Outcome]) -> dict[Label, Outcome]:
        """Work that each cause does alone. On very many records, the causes share the cores."""
        labels = list(self.models)
        outcomes = side_by_side(work, labels) if self._are_long else map(work, labels)
        return dict(zip(labels, outcomes))

    @property
    def _are_long(self) -> bool:
        """Whether passes over the records take most of the time, and not the strata's searches."""
        if not self.sample.has_records:
            return False
        visit_records = self.design.scheme.events.hides_times or all(
            model.needs_records for model in self.models.values()
        )
        per_stratum = len(self.sample.records) / len(self.design.strata)
        return visit_records and per_stratum >= _RECORDS_FOR_THREADS

    def e_step(self, params: Mapping[Label, Array]) -> None:
        """Update the age shares and the expected event times from the current hazards."""
        self.design.scheme.e_step(self, params)

    def remix(self, mixture: AgeMixture) -> None:
        """Take other age shares. With other risk classes too, the likelihoods are made anew."""
        if mixture.classes is not self.mixture.classes:
            self._made = {}
        self.mixture = mixture
        self.models = {label: model.with_mixture(mixture) for label, model in self.models.items()}
        self._made = {c: made.with_rows(self.models[c].rows) for c, made in self._made.items()}

    def events_and_means(self, label: Label, params: Array) -> tuple[Array, Array]:
        """A cause's, (strata, observed u, s). Unseen events count by their expected share."""
        likelihood = self[label]
        events, means = (
            np.add.reduceat(likelihood.rows.by_bin(table), self.design.grid.firsts, axis=1)
            for table in likelihood.events_and_means(params)
        )
        return self.sample.events(label) if likelihood.separable else events, means
