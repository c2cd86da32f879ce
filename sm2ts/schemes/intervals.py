"""Events that are known only to lie between two visits: interval censoring."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from typing import cast

import numpy as np

from sm2ts._typing import Array, Label
from sm2ts.design.cause_model import CauseModel
from sm2ts.design.design import Design
from sm2ts.design.likelihoods import CauseLikelihoods
from sm2ts.design.sample import Sample
from sm2ts.design.scheme import EventScheme, Fact, UnseenVariance
from sm2ts.lexis.intervals import at_likely_times, in_interval, open_part, warn_if_few_visits
from sm2ts.lexis.turnbull import turnbull
from sm2ts.likelihoods.age_groups import RowLikelihood
from sm2ts.likelihoods.intervals import IntervalLikelihood, missing_between
from sm2ts.records.intake import Intake
from sm2ts.records.records import Records
from sm2ts.schemes.exact import ExactEvents
from sm2ts.schemes.incomplete import IncompleteEvents
from sm2ts.solver.joint import JointInformation
from sm2ts.solver.optimum import Optimum
from sm2ts.splines.surfaces import Surface
from sm2ts.terms.clocks import Clock


@dataclass(frozen=True)
class IntervalEvents(IncompleteEvents):
    """Where in its interval an event lies depends on the hazards of all causes."""

    kind = "intervals"
    title = "a model of interval-censored records"
    hides_times = True

    n_intervals: int = 0

    def adopt(self, intake: Intake) -> tuple[EventScheme, Records]:
        return ExactEvents() if intake.records.after is None else self, intake.records

    def exact_records(self, records: Records) -> Records:
        return at_likely_times(records)[0]

    def couples(self, n_causes: int) -> bool:
        return n_causes > 1

    def check_two_steps(self) -> None:
        raise ValueError(
            "ungroup='two-step' needs exact times: an event in an interval has no bin to be "
            "counted in. Use 'joint'."
        )

    def counted(self, sample: Sample) -> "IntervalEvents":
        return IntervalEvents(int(in_interval(sample.records).sum()))

    def finish(self, design: Design, sample: Sample, intake: Intake) -> Design:
        if any(cause.covariates.variables_of(Clock) for cause in design.causes):
            raise ValueError(
                "clock() and since() need exact times: an event between two visits has no one "
                "reading on their clocks. Leave out after=, or use smooth() of the value at the "
                "start."
            )
        warn_if_few_visits(sample.records)
        return design

    def pilot(self, design: Design, sample: Sample) -> tuple[Design, Sample]:
        """Events at their likely times give a start for far less work."""
        scheme = design.scheme._replace(events=ExactEvents())
        records, origin = at_likely_times(sample.records, sample.each_column())
        return replace(design, scheme=scheme), sample.with_records(records, origin)

    def reach(self, surface: Surface) -> int:
        return surface.s.size

    def likelihood(self, model: CauseModel) -> IntervalLikelihood:
        sample = model.sample
        effects = model.centred_effects()
        # An interval is as long as it was recorded, even if exact times are taken as rounded up.
        grid = replace(sample.grid, early=None)
        intervals = sample.placed(*open_part(sample.records, float(grid.s_edges[-1])), grid)
        return IntervalLikelihood(
            model.batched_spells(effects),
            model.code,
            model.batches(intervals, effects, listed=True),
        )

    def e_step(self, likelihoods: CauseLikelihoods, params: Mapping[Label, Array]) -> None:
        """Tell each cause's likelihood the other causes' hazards within the intervals."""
        causes = _each(likelihoods)
        if len(causes) == 1:
            return
        hazards = {each.cause: each.in_intervals(params[label]) for label, each in causes.items()}
        for label, likelihood in causes.items():
            others = {code: h for code, h in hazards.items() if code != likelihood.cause}
            likelihoods[label] = likelihood.beside(others)

    def add_information(
        self,
        information: JointInformation,
        likelihoods: CauseLikelihoods,
        optima: Mapping[Label, Optimum],
    ) -> None:
        """The unseen time of an event bears on the scores of all causes."""
        causes = _each(likelihoods)
        for a, b in combinations(causes, 2):
            missing = missing_between(causes[a], causes[b], optima[a].params, optima[b].params)
            scale = np.sqrt(optima[a].criterion.scale * optima[b].criterion.scale)
            information.subtract(a, b, missing, scale)

    def unseen_variance(self, likelihood: RowLikelihood, params: Array) -> UnseenVariance:
        return UnseenVariance(*cast(IntervalLikelihood, likelihood).expectations(params).variances)

    def model_free(self, records: Records, start: float | None) -> tuple[Array, Array, Array]:
        return turnbull(records, start)

    def model_free_name(self, usual: str, net: bool) -> str:
        return "Turnbull"

    def facts(self) -> list[Fact]:
        return [("Intervals:", f"{self.n_intervals:,} records have their event between two times")]


def _each(likelihoods: CauseLikelihoods) -> dict[Label, IntervalLikelihood]:
    return {label: cast(IntervalLikelihood, likelihoods[label]) for label in likelihoods.models}
