"""Deaths of unknown cause, whose hazard is the population's plus an excess.

The population's rate comes from a life table, by age, calendar year and subpopulation. The model
is that of the excess, which is its one cause.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning, ValueWarning

from sm2ts._messages import listing, plain, warn
from sm2ts._typing import Array, Label
from sm2ts.design.ages import AgeMixture
from sm2ts.design.cause_model import CauseModel
from sm2ts.design.design import Cause, Design
from sm2ts.design.likelihoods import CauseLikelihoods
from sm2ts.design.sample import Sample
from sm2ts.design.scheme import Fact, StepCurve
from sm2ts.formula.estimability import with_weak_prior
from sm2ts.lexis.table import has_grouped_ages
from sm2ts.lifetables.life import Life
from sm2ts.lifetables.net import pohar_perme_curve
from sm2ts.lifetables.suitability import check_reach, shortfall, warn_if_other_sex
from sm2ts.likelihoods.age_groups import RowLikelihood
from sm2ts.likelihoods.excess import ExcessLikelihood
from sm2ts.records.intake import Arguments, Intake
from sm2ts.records.lives import Lives, calendar_years, centred
from sm2ts.records.records import Records
from sm2ts.records.weights import weighted_medians
from sm2ts.schemes.exact import ExactEvents
from sm2ts.schemes.incomplete import IncompleteEvents
from sm2ts.schemes.population import (
    deaths_by_class,
    mixed_over_ages,
    population_deaths,
    rates_at_exit,
    rates_in_groups,
)
from sm2ts.solver.covariance import Covariance
from sm2ts.terms.linear import Linear
from sm2ts.ungrouping.entry_ages import ungroup_entry_ages
from sm2ts.ungrouping.mixture import mixture_of

#: The label of the one cause that is modelled.
EXCESS = "excess"

#: With fewer deaths than this times the expected ones, a failed fit is put down to little excess.
_CLEAR_EXCESS = 3
#: An effect rests on its weak prior if its variance is more than this share of the prior's.
_PRIOR_SHARE = 2e-3


@dataclass(frozen=True)
class ExcessDeaths(IncompleteEvents):
    """Make one with `of`. The fields after `life` are filled in from the records."""

    kind = "excess"
    title = "an excess hazard model"
    hazard_name = "excess hazard"
    reads_years = True

    life: Life
    #: The name of the year in which follow-up starts; None without one.
    year: str | None = None
    #: The records' names for the life table's `by`.
    by: tuple[str, ...] = ()
    #: Whether a whole year is its middle. It is 1 January only if the fitted decimal years had one.
    whole_years_are_middles: bool = True
    #: A typical value of the year and of each of `by`.
    typical: dict[str, Any] = field(default_factory=dict)
    #: The deaths that the life table expects in the cohort.
    expected: float = 0.0

    @classmethod
    def of(cls, life_table: Any, year: Any) -> "ExcessDeaths":
        if not isinstance(life_table, Life):
            raise TypeError(
                f"life_table must be a LifeTable, not {type(life_table).__name__}. Use "
                "sm2ts.LifeTable or sm2ts.read_life_table."
            )
        if year is None and life_table.first_year is not None:
            raise TypeError("year= is required: the life table's rates change with the year.")
        return cls(life_table.copied())

    @property
    def is_complete(self) -> bool:
        """If the life table expects no deaths, all are the excess's."""
        return not self.expected

    # From the user's frame to a design

    def arguments(self, frame: pd.DataFrame) -> Arguments:
        return [("by", values) for values in self.life.columns(frame)]

    def adopt(self, intake: Intake) -> tuple["ExcessDeaths", Records]:
        """All deaths become one cause, and the records are matched to the life table."""
        records = intake.records
        if records.after is not None:
            raise ValueError(
                "An excess hazard takes no after=: the population's rate is needed at the time of "
                "each death, which registries know."
            )
        if len(records.known_u) == len(records):
            records = replace(records, open_u=None)
        if len(records.causes) > 1:
            raise ValueError(
                f"status {records.names.status!r} has the causes {listing(records.causes)}, but "
                "net survival needs one: death from any cause. Pass a column of 0 and 1."
            )
        keys = intake.values("by")
        scheme = replace(self, by=tuple(str(key.name) for key in keys))
        years = np.zeros(len(records))
        for given in intake.values("year"):
            years = calendar_years(given)
            is_whole = years % 1 == 0
            middles = bool(is_whole.all() or not is_whole.any())
            scheme = replace(scheme, year=str(given.name), whole_years_are_middles=middles)
            years = scheme.decimal_years(years)
        ages = records.u.copy()
        is_exact = ~records.in_age_group
        ages[is_exact] = centred(ages[is_exact])
        lives = Lives(self.life.subpopulations(keys, len(records)), ages, years)
        records = replace(records, causes=(EXCESS,) * len(records.causes), lives=lives)
        return scheme, records

    def check_records(self, records: Records, frame: pd.DataFrame) -> None:
        check_reach(self.life, records)
        warn_if_other_sex(self.life, frame, records)

    def decimal_years(self, years: Array) -> Array:
        """Each whole year as the fit took it, whatever the other values are."""
        return years + 0.5 * self.whole_years_are_middles * (years % 1 == 0)

    def counted(self, sample: Sample) -> "ExcessDeaths":
        """Before the fit, the ages in a group are taken to be thinned by the population alone."""
        mixture = AgeMixture(sample.grid.u)
        if has_grouped_ages(sample.pooled):
            ages = ungroup_entry_ages(sample)
            known = self.known_rates(sample, mixture_of(sample.grid, ages))
            mixture = mixture_of(sample.grid, ages, known=known)
        return replace(self, expected=float(population_deaths(self.life, sample, mixture).sum()))

    def finish(self, design: Design, sample: Sample, intake: Intake) -> Design:
        (cause,) = design.causes
        variance = self.expected * sample.records.cautious_dispersion(EXCESS)
        if cause.events.sum() < self.expected + 2 * np.sqrt(variance):
            finding = shortfall(cause.events.sum(), self.expected)
            warn(f"{finding} Any excess is small, and poorly known.", ValueWarning)
        if not self.is_complete:
            # A level without any excess has deaths all the same, so it cannot be told beforehand.
            cause = cause.with_effects(
                with_weak_prior(term, x) if isinstance(term, Linear) else term
                for term, x in zip(cause.effects, sample.columns.get(EXCESS, []))
            )
        events = replace(self, typical=self._typical_values(intake))
        return replace(design, causes=(cause,), scheme=design.scheme._replace(events=events))

    def _typical_values(self, intake: Intake) -> dict[str, Any]:
        """The life table's first subpopulation that occurs, in the middle of the median year."""
        lives = intake.records.lives
        assert lives is not None
        first = lives.subpopulation.argmin()
        typical = {str(key.name): plain(key.iloc[first]) for key in intake.values("by")}
        if self.year is not None:
            year = int(np.mean(weighted_medians(lives.year, intake.records.headcounts)))
            typical[self.year] = year if self.whole_years_are_middles else year + 0.5
        return typical

    # The fit

    def likelihood(self, model: CauseModel) -> RowLikelihood:
        if self.is_complete:
            return ExactEvents().likelihood(model)
        rates = rates_at_exit(self.life, model.sample, model.mixture)
        return ExcessLikelihood(model.batched_spells(model.centred_effects()), rates)

    def known_risks(self, sample: Sample) -> tuple[Array, Array]:
        """People differ by their subpopulation. The year moves their risk far less."""
        assert sample.records.lives is not None
        subpopulation, age, _ = sample.records.lives
        rates = self.life.rate(subpopulation, age, np.full(len(age), np.inf))
        return subpopulation, np.log(np.maximum(rates, 1e-300))

    def known_rates(self, sample: Sample, mixture: AgeMixture) -> list[Array]:
        return rates_in_groups(self.life, sample, mixture)

    def e_step(self, likelihoods: CauseLikelihoods, params: Mapping[Label, Array]) -> None:
        """Mix the population's rate at each death over the current shares of the ages."""
        likelihood = likelihoods[EXCESS]
        if isinstance(likelihood, ExcessLikelihood):
            rates = mixed_over_ages(
                likelihood.population_rates, self.life, likelihoods.sample, likelihoods.mixture
            )
            likelihoods[EXCESS] = likelihood.with_population_rates(rates)

    def can_vanish(self, cause: Cause) -> bool:
        return bool(0 < self.expected < cause.events.sum())

    def explain_failure(self, cause: Cause, place: str) -> str | None:
        if cause.events.sum() >= _CLEAR_EXCESS * self.expected:
            return None
        finding = shortfall(cause.events.sum(), self.expected)
        return (
            f"The excess hazard{place} cannot be estimated. {finding} "
            "pohar_perme needs no excess; surface='s' or penalty_order=1 need less."
        )

    def warn_if_undetermined(self, design: Design, covariance: Covariance) -> None:
        """Warn of effects that only their weak prior keeps finite."""
        variances = covariance.diagonal()
        for term, place in design.causes[0].terms():
            if isinstance(term, Linear) and (term.ridge * variances[place] > _PRIOR_SHARE).any():
                warn(
                    f"Some level of {term.label!r} has no excess to speak of, so its excess hazard "
                    "ratios have no finite estimate. Curves still hold; for ratios, merge that "
                    "level.",
                    PerfectSeparationWarning,
                )

    # The results

    def known_llf(self, model: CauseModel) -> float:
        if not model.mixture.known:
            return -self.expected
        return -float(population_deaths(self.life, model.sample, model.mixture).sum())

    def observed_and_expected(
        self, model: CauseModel, events: Array, means: Array, classes: Array | None = None
    ) -> tuple[Array, Array]:
        """All deaths, against those of the excess and of the population together."""
        sample = model.sample
        known = population_deaths(self.life, sample, model.mixture)
        if classes is None:
            return sample.events(EXCESS), means + known
        deaths, known = deaths_by_class(self.life, sample, known, classes, len(events))
        summed = tuple(range(events.ndim, known.ndim))
        return deaths.sum(axis=summed), means + known.sum(axis=summed)

    @property
    def reference(self) -> dict[str, Any]:
        return self.typical

    def lives(self, people: pd.DataFrame, u: Array) -> Lives:
        """Who the people of a curve are in the life table."""
        life = self.life
        subpopulation = life.subpopulations([people[name] for name in self.by], len(people))
        years = np.zeros(len(u))
        if self.year is not None:
            years = self.decimal_years(calendar_years(people[self.year]))
        return Lives(subpopulation, u, years)

    def model_free_survival(self, records: Records, start: float | None, net: bool) -> StepCurve:
        if not net:
            return super().model_free_survival(records, start, net)
        curve = pohar_perme_curve(records, self.life, records.exit.max(keepdims=True), start or 0)
        return StepCurve(curve.times, curve.survival)

    def model_free_incidence(self, records: Records, start: float | None, cause: Label) -> NoReturn:
        raise ValueError(
            "The causes of death are unseen: observed= goes with survival and net survival."
        )

    def model_free_name(self, usual: str, net: bool) -> str:
        return "Pohar Perme" if net else usual

    def model_free_weights(self, records: Records, times: Array, net: bool) -> Array:
        """Pohar Perme's are 1 over the population's survival."""
        if not net:
            return super().model_free_weights(records, times, net)
        assert records.lives is not None
        return np.exp(self.life.cumulative(records.lives, times[None]))

    def facts(self) -> list[Fact]:
        return [("Life table:", f"expects {self.expected:,.1f} of the deaths")]
