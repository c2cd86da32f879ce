"""A fitted hazard model: everything that results are made from."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sm2ts._typing import Array, Label
from sm2ts.estimation.ages import Ages
from sm2ts.estimation.counts import CauseCounts
from sm2ts.estimation.coupled import Causes
from sm2ts.estimation.design import Cause, Design
from sm2ts.estimation.estimate import Estimate, Fitted
from sm2ts.estimation.excess import expected_deaths
from sm2ts.estimation.mixing import Mixing
from sm2ts.estimation.sample import Sample, removed
from sm2ts.solver.covariance import Covariance
from sm2ts.terms.base import Term


@dataclass(frozen=True, eq=False)
class Fit:
    """`sample` is None once the data are removed."""

    design: Design
    sample: Sample | None
    estimates: dict[Label, Estimate]
    covariance: Covariance
    ages: Ages | None
    #: Each cause's `CauseFit.tables`, as far as they are at hand. Never saved.
    tables: dict[Label, tuple[Array, Array]] = field(default_factory=dict)

    @cached_property
    def params(self) -> Array:
        return np.concatenate([estimate.params for estimate in self.estimates.values()])

    @cached_property
    def causes(self) -> dict[Label, "CauseFit"]:
        starts = np.cumsum([0] + [cause.size for cause in self.design.causes]).tolist()
        return {c.label: CauseFit(self, c, first) for c, first in zip(self.design.causes, starts)}

    def likelihoods(self, what: str = "This") -> Causes:
        if self.sample is None:
            raise removed(what)
        params = {label: own.params for label, own in self.estimates.items()}
        return Causes.at(self.design, self.sample, self.ages, params)

    @cached_property
    def mixing(self) -> Mixing | None:
        return self.likelihoods().mixing if self.sample and self.design.joint else None

    @property
    def personal(self) -> Array:
        """The parameters that belong to one group each, which may be one person."""
        places = [own.index[term.place] for own in self.causes.values() for term in own.frailties]
        return np.concatenate([np.zeros(0, int), *places])

    def without_data(self) -> "Fit":
        """Without the sample, the groups of frailties, and their effects."""
        estimates, causes = {}, []
        for label, own in self.causes.items():
            params, edf = own.estimate.params.copy(), own.estimate.edf.copy()
            for frailty in own.frailties:
                params[frailty.place], edf[frailty.place] = 0, np.sort(edf[frailty.place])
            estimates[label] = replace(
                own.estimate, params=params, edf=edf, statistics=own.statistics
            )
            entries = [e._replace(term=e.term.anonymous()) for e in own.cause.covariates.entries]
            causes.append(
                replace(own.cause, covariates=replace(own.cause.covariates, entries=entries))
            )
        design = replace(self.design, causes=tuple(causes))
        return Fit(design, None, estimates, self.covariance.without(self.personal), self.ages)


class FittedTerm(NamedTuple):
    """A term, with its place among its cause's parameters and among the shared rho."""

    term: Term
    place: slice
    smoothing: slice


class CauseFit(Fitted):
    """One cause of a fit."""

    def __init__(self, fit: Fit, cause: Cause, first: int) -> None:
        self.fit, self.cause, self.first, self.label = fit, cause, first, cause.label
        self.design, self.estimate, self.covariance = (
            fit.design,
            fit.estimates[cause.label],
            fit.covariance,
        )
        self.surface, self.strata = cause.surface, cause.strata

    @property
    def sample(self) -> Sample:
        if self.fit.sample is None:
            raise removed("This")
        return self.fit.sample

    @cached_property
    def counts(self) -> CauseCounts:  # type: ignore[override]
        return CauseCounts(self.design, self.cause, self.fit.sample, self.fit.mixing)

    @cached_property
    def effects(self) -> list[FittedTerm]:
        effects, first = [], 0
        for term, place in list(self.cause.terms())[:-1]:
            count = sum(len(block.differences) for block in term.blocks)
            effects.append(FittedTerm(term, place, slice(first, first := first + count)))
        return effects

    @property
    def frailties(self) -> list[FittedTerm]:
        return [own for own in self.effects if own.term.of_groups]

    def variance(self, frailty: FittedTerm) -> float:
        return self.estimate.scale / self.estimate.shared_rho[frailty.smoothing].item()

    @property
    def dimensions(self) -> Array:
        """The effective dimension of each stratum's surface."""
        surfaces = self.estimate.edf[self.cause.n_effects :]
        return surfaces.reshape(len(self.cause.strata), -1).sum(axis=1)

    @property
    def tables(self) -> tuple[Array, Array]:
        """The cause's events and their means (strata, u, s), with what is unseen filled in."""
        if not self.fit.tables:
            causes = self.fit.likelihoods("The check of fit")
            for label, counts in causes.counts.items():
                params = counts.shifted(self.fit.estimates[label].params, 1)
                self.fit.tables[label] = causes.tables(label, params)
        return self.fit.tables[self.label]

    @property
    def observed_and_expected(self) -> tuple[Array, Array]:
        """The same, but for an excess hazard all deaths, and the population's expected ones too."""
        (events, mean), population = self.tables, self.design.population
        if population is None:
            return events, mean
        sample = self.sample
        deaths = np.array([table.events[self.label] for table in sample.tables])
        return deaths, mean + expected_deaths(sample, population.life)
