"""Deaths of unknown cause, whose hazard is the population's plus an excess.

The population's rate comes from a life table, by age, calendar year and subpopulation. The model
is that of the excess, which is its one cause.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning, ValueWarning

from sm2ts._messages import warn
from sm2ts._typing import Array, Label
from sm2ts.design.ages import AgeMixture
from sm2ts.design.cause_model import CauseModel
from sm2ts.design.design import Cause, Design
from sm2ts.design.likelihoods import CauseLikelihoods
from sm2ts.design.sample import Sample
from sm2ts.design.scheme import Fact, StepCurve
from sm2ts.formula.estimability import with_weak_prior
from sm2ts.lexis.table import has_grouped_ages
from sm2ts.lifetables.net import pohar_perme_curve
from sm2ts.lifetables.suitability import shortfall
from sm2ts.likelihoods.age_groups import RowLikelihood
from sm2ts.likelihoods.excess import ExcessLikelihood
from sm2ts.records.intake import Intake
from sm2ts.records.records import Records
from sm2ts.schemes.exact import ExactEvents
from sm2ts.schemes.incomplete import IncompleteEvents
from sm2ts.schemes.matched import MatchedDeaths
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
class ExcessDeaths(MatchedDeaths, IncompleteEvents):
    """Make one with `of`."""

    kind = "excess"
    title = "an excess hazard model"
    hazard_name = "excess hazard"
    subject = "net survival"

    @classmethod
    def of(cls, life_table: Any, year: Any) -> "ExcessDeaths":
        scheme = super().of(life_table, year)
        if not scheme.life.all_causes:
            raise ValueError(
                "Net survival needs the population's deaths from all causes, but this table was "
                "made with all_causes=False. Such rates go with smr and RelativeMortality."
            )
        return scheme

    @property
    def is_complete(self) -> bool:
        """If the life table expects no deaths, all are the excess's."""
        return not self.expected

    # From the user's frame to a design

    def adopt(self, intake: Intake) -> tuple["ExcessDeaths", Records]:
        """All deaths become one cause, and the records are matched to the life table."""
        scheme, records = self._matched(intake)
        return scheme, replace(records, causes=(EXCESS,) * len(records.causes))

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
        return super().finish(design.with_causes([cause]), sample, intake)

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
