"""Values of u that are known only to lie in an age group, such as "90+" or "65-69"."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import SpecificationWarning

from sm2ts._messages import one_of, progress, warn
from sm2ts._typing import Array, Label
from sm2ts.design.ages import AgeMixture, EntryAges
from sm2ts.design.design import Design
from sm2ts.design.likelihoods import CauseLikelihoods
from sm2ts.design.sample import Sample
from sm2ts.design.scheme import AgeScheme, EventScheme, Fact, Scheme
from sm2ts.kernels.poisson import capped_exp
from sm2ts.lexis.grid import Grid
from sm2ts.lexis.table import Table, has_grouped_ages
from sm2ts.records.patterns import Strata
from sm2ts.solver.joint import JointInformation
from sm2ts.solver.optimum import Optimum, Options
from sm2ts.solver.products import group_reach
from sm2ts.splines.surfaces import Surface
from sm2ts.ungrouping.entry_ages import as_log_shares, ungroup_entry_ages
from sm2ts.ungrouping.information import add_age_information
from sm2ts.ungrouping.mixture import mixture_of, risk_classes
from sm2ts.ungrouping.two_step import off_trend, ungroup_table

#: A cohort has fewer events than people. Late entry may give it up to this many times as many.
_MOST_TURNOVER = 5
#: A hazard is erratic if it is off its trend by a factor of 1.5.
_ERRATIC = np.log(1.5)


def with_ages(events: EventScheme, table: Table, ungroup: Any, is_regression: bool) -> Scheme:
    """The whole scheme, for the pooled table and the user's argument `ungroup`."""
    in_two_steps = one_of("ungroup", ungroup, ("joint", "two-step")) == "two-step"
    grid = table.grid
    if in_two_steps and is_regression and grid.n_open > 1:
        raise ValueError(
            "ungroup='two-step' ungroups a table's counts, which have no covariates or offsets. "
            "Use ungroup='joint', or strata=."
        )
    if in_two_steps and grid.groups is not None:
        raise ValueError(
            "ungroup='two-step' is for an open interval alone: with closed groups too, every count "
            "would be ungrouped and then taken as observed. Use 'joint'."
        )
    if not has_grouped_ages(table):
        return Scheme(events, AgeScheme())
    if not in_two_steps:
        return Scheme(events, JointUngrouping())
    events.check_two_steps()
    return Scheme(events, TwoStepUngrouping())


@dataclass(frozen=True)
class JointUngrouping(AgeScheme):
    """An age group's hazard is a mixture over its ages, and is fitted with the rest."""

    kind = "joint"
    couples = True

    def warn_if_unsuited(self, table: Table) -> None:
        """Warn where the picture of a small cohort that dies out cannot hold."""
        if table.grid.n_open < 2:
            return
        at_risk = table.exposure / table.grid.s_widths if table.at_risk is None else table.at_risk
        n_events = sum(events[-1].sum() for events in table.events.values())
        if table.exposure[-1].sum() > table.exposure.sum() / 2:
            warn(
                f"The open interval {table.open_u} holds most of the exposure, so the ages in it "
                "are mostly guessed. Is open_u right?",
                SpecificationWarning,
            )
        elif n_events > _MOST_TURNOVER * max(at_risk[-1].max(), 10):
            warn(
                "The open interval has far more events than it ever has people at risk, as in a "
                "population table. Joint ungrouping assumes a cohort: use ungroup='two-step'.",
                SpecificationWarning,
            )

    def reach(self, surface: Surface, grid: Grid) -> int:
        return group_reach(grid.composition, surface.u(grid.u))

    def entry_ages(self, sample: Sample) -> EntryAges:
        return ungroup_entry_ages(sample)

    def mixture(self, grid: Grid, ages: EntryAges) -> AgeMixture:
        return mixture_of(grid, ages)

    def e_step(self, likelihoods: CauseLikelihoods, params: Mapping[Label, Array]) -> None:
        """The risk classes are formed at the first step, and then kept."""
        grid = likelihoods.design.grid
        if likelihoods.mixture.classes is None:
            self._form_classes(likelihoods, params)
        hazards = [
            (likelihoods[label].rates(values), likelihoods[label].relative_risks(values))
            for label, values in params.items()
        ]
        mixture = likelihoods.mixture
        likelihoods.remix(
            mixture_of(grid, likelihoods.ages, mixture.classes, hazards, mixture.known)
        )

    @staticmethod
    def _form_classes(likelihoods: CauseLikelihoods, params: Mapping[Label, Array]) -> None:
        """Sort people into risk classes, if their risks differ, and give each its known rates."""
        sample = likelihoods.sample
        events = likelihoods.design.scheme.events
        log_risks = [
            model.effects().constant_log_risk(params[label][: model.cause.n_effects])
            for label, model in likelihoods.models.items()
            if model.is_regression
        ]
        other_columns = []
        if known := events.known_risks(sample):
            subpopulation, log_rate = known
            other_columns.append(subpopulation)
            log_risks.append(log_rate)
        if log_risks:
            classes = risk_classes(sample, log_risks, other_columns)
            mixture = mixture_of(sample.grid, likelihoods.ages, classes)
            likelihoods.remix(replace(mixture, known=events.known_rates(sample, mixture)))

    def add_information(
        self,
        information: JointInformation,
        likelihoods: CauseLikelihoods,
        optima: Mapping[Label, Optimum],
    ) -> Array:
        return add_age_information(information, likelihoods, optima)

    def facts(self, design: Design) -> list[Fact]:
        return self._age_facts(design.grid, "ungrouped by the joint method")


@dataclass(frozen=True)
class TwoStepUngrouping(AgeScheme):
    """The paper's way: the tables are ungrouped first, and then fitted as if they were observed."""

    kind = "two-step"

    def ungrouped(
        self, sample: Sample, strata: Strata, surfaces: Mapping[Label, Surface]
    ) -> list[Table]:
        late_entry = sample.has_records and sample.records.unsplit().entry is not None
        tables = progress("Ungrouping", len(strata), iterable=sample.tables)
        return [
            ungroup_table(table, surfaces, late_entry, strata.place(stratum))
            for stratum, table in enumerate(tables)
        ]

    def check_options(self, options: Options) -> None:
        if options.robust:
            raise ValueError(
                "A robust cov_type, which is also the default for sampling weights, needs "
                "ungroup='joint': the counts that two steps ungroup belong to no record."
            )

    def entry_ages(self, sample: Sample) -> EntryAges:
        """The distribution that the ungrouped tables imply, taken as known."""
        grid = sample.grid
        n_strata = len(sample.tables)
        first_bin = np.array([t.exposure[-grid.n_open :, 0] for t in sample.ungrouped or []])
        return EntryAges(
            bins=grid.in_groups,
            log_shares=as_log_shares(np.log(np.maximum(first_bin, 1e-300)), grid),
            edge=np.zeros(n_strata, int),
            roots=np.zeros((n_strata, grid.n_open, grid.n_open)),
        )

    def reviewed(self, design: Design, sample: Sample, params: Mapping[Label, Array]) -> Design:
        """Ages at which a fitted hazard is erratic are not supported, and may get a warning.

        The events and the exposure were ungrouped separately, so in a small cohort their ratio can
        be anything, and the fit takes it for data.
        """
        grid = design.grid
        exposure = np.array([table.exposure for table in sample.ungrouped or []])
        is_erratic = np.zeros(exposure.shape[:2], bool)
        typical = {}
        for cause in design.causes:
            coefficients = params[cause.label].reshape(len(exposure), -1)
            means = exposure * capped_exp(cause.surface.values(coefficients, grid.u, grid.s))
            for stratum in np.flatnonzero(cause.events):
                errors, _ = off_trend(means[stratum], exposure[stratum], grid.n_open)
                is_erratic[stratum, grid.n_known :] |= np.abs(errors) > _ERRATIC
            errors, weights = off_trend(means.sum(axis=0), exposure.sum(axis=0), grid.n_open)
            typical[cause.label] = np.sqrt(np.average(errors**2, weights=weights))
        worst = max(typical, key=typical.__getitem__)
        if typical[worst] > _ERRATIC:
            warn(
                f"Two-step ungrouping left the hazard of cause {worst!r} erratic in the open "
                f"interval {grid.open_u}: it is off its trend by a factor of about "
                f"{np.exp(typical[worst]):.2g}, which the standard errors do not show. For a "
                "cohort, use ungroup='joint'.",
                SpecificationWarning,
            )
        return replace(design, support=design.support.without(is_erratic))

    def checked_rows(self, grid: Grid) -> slice:
        """The open interval's ungrouped events need not sum to the observed ones."""
        return slice(grid.n_known)

    def facts(self, design: Design) -> list[Fact]:
        return self._age_facts(design.grid, "ungrouped by the two-step method")

    def notes(self) -> list[str]:
        return ["Standard errors treat the ungrouped counts as observed, and are too small there."]
