"""A fitted hazard model: everything that results are made from."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from sm2ts._slices import consecutive
from sm2ts._typing import Array, Label
from sm2ts.design.ages import AgeMixture, EntryAges
from sm2ts.design.cause_model import CauseModel
from sm2ts.design.design import Cause, Design
from sm2ts.design.likelihoods import CauseLikelihoods
from sm2ts.design.sample import Sample, removed
from sm2ts.design.scheme import UnseenVariance
from sm2ts.fitting.attempts import Attempt
from sm2ts.kernels.poisson import capped_exp
from sm2ts.poisson.estimate import Estimate, PenalizedFit
from sm2ts.poisson.observations import Statistics
from sm2ts.solver.covariance import Covariance
from sm2ts.terms.base import Term

#: For each cause, its events and their means, both (strata, observed u, s).
EventsAndMeans = dict[Label, tuple[Array, Array]]

_NODES, _WEIGHTS = leggauss(4)


@dataclass(frozen=True, eq=False)
class HazardFit:
    """The estimates of all causes. `sample` is None once the data are removed."""

    design: Design
    sample: Sample | None
    estimates: dict[Label, Estimate]
    #: Of all the parameters, cause by cause.
    covariance: Covariance
    ages: EntryAges
    #: The independent units of a robust covariance; None for any other.
    n_clusters: float | None = None
    #: `events_and_means`, if the fit has left them at hand. They are never saved.
    known_means: EventsAndMeans | None = None
    #: Each cause's `unseen_variance`, likewise.
    known_variances: dict[Label, UnseenVariance] | None = None
    #: The `likelihoods`, from the end of the fit until it has been checked.
    known_likelihoods: CauseLikelihoods | None = None
    #: What was tried on the way to it, in order.
    attempts: tuple[Attempt, ...] = ()

    @cached_property
    def params(self) -> Array:
        return np.concatenate([estimate.params for estimate in self.estimates.values()])

    @cached_property
    def common_params(self) -> Array:
        """The `params`, with the common surface in place of each shrunken stratum's."""
        return np.concatenate([fitted.common_params() for fitted in self.causes.values()])

    @cached_property
    def causes(self) -> dict[Label, "CauseFit"]:
        causes = self.design.causes
        places = consecutive(cause.size for cause in causes)
        return {c.label: CauseFit(self, c, place.start) for c, place in zip(causes, places)}

    @property
    def population(self) -> Sample | None:
        """The records of all its people. A `StateFit` has them too."""
        return self.sample

    @property
    def parts(self) -> list["HazardFit"]:
        """The fits that it is made of. A `StateFit` has several."""
        return [self]

    def sample_for(self, what: str) -> Sample:
        """The sample, or an error that says `what` needs it."""
        if self.sample is None:
            raise removed(what)
        return self.sample

    def likelihoods(self, what: str = "This") -> CauseLikelihoods:
        """The likelihoods at the estimates. They are large, and so are made anew each time."""
        if self.known_likelihoods is not None:
            return self.known_likelihoods
        params = {label: estimate.params for label, estimate in self.estimates.items()}
        return CauseLikelihoods.at(self.design, self.sample_for(what), self.ages, params)

    @cached_property
    def mixture(self) -> AgeMixture:
        """The age shares at the estimates."""
        if self.sample is None or not self.design.scheme.ages.couples:
            return self.design.scheme.ages.mixture(self.design.grid, self.ages)
        return self.likelihoods().mixture

    @cached_property
    def events_and_means(self) -> EventsAndMeans:
        """Events whose cause or time is unseen count by their expected share."""
        if self.known_means is not None:
            return self.known_means
        likelihoods = self.likelihoods("The check of fit")
        return {
            label: likelihoods.events_and_means(
                label, model.to_solver(self.estimates[label].params)
            )
            for label, model in likelihoods.models.items()
        }

    @property
    def frailty_index(self) -> Array:
        """Where the frailties' effects lie. Each belongs to one level, which may be one person."""
        places = [c.index[frailty.place] for c in self.causes.values() for frailty in c.frailties]
        return np.concatenate([np.zeros(0, int), *places])

    def without_data(self) -> "HazardFit":
        """Without the sample, the levels of the frailties, and their effects."""
        estimates = {label: cause.anonymous_estimate() for label, cause in self.causes.items()}
        design = self.design.with_causes(
            cause.with_effects(term.anonymous() for term in cause.effects)
            for cause in self.design.causes
        )
        covariance = self.covariance.without(self.frailty_index)
        return HazardFit(
            design, None, estimates, covariance, self.ages, self.n_clusters, attempts=self.attempts
        )


class FittedTerm(NamedTuple):
    """A term, with its place among its cause's parameters and among the shared rho."""

    term: Term
    place: slice
    smoothing: slice


class CauseFit(PenalizedFit):
    """One cause of a `HazardFit`."""

    def __init__(self, fit: HazardFit, cause: Cause, first: int) -> None:
        self.fit = fit
        self.design = fit.design
        self.cause = cause
        self.label = cause.label
        self.name = fit.design.name_of(cause.label)
        self.first = first
        self.estimate = fit.estimates[cause.label]
        self.covariance = fit.covariance
        self.surface = cause.surface
        self.strata = cause.strata
        self.weight_dispersion = cause.weight_dispersion
        self.n_clusters = fit.n_clusters

    @property
    def sample(self) -> Sample:
        return self.fit.sample_for("This")

    @cached_property
    def model(self) -> CauseModel:  # type: ignore[override]
        return CauseModel(self.design, self.cause, self.fit.sample, self.fit.mixture)

    @cached_property
    def effects(self) -> list[FittedTerm]:
        """The covariates' terms."""
        terms = self.cause.terms()[:-1]
        n_rho = (sum(len(block.differences) for block in term.blocks) for term, _ in terms)
        return [FittedTerm(*each, smoothing) for each, smoothing in zip(terms, consecutive(n_rho))]

    @property
    def attempts(self) -> list[Attempt]:
        return [attempt for attempt in self.fit.attempts if attempt.cause == self.label]

    @property
    def frailties(self) -> list[FittedTerm]:
        return [fitted for fitted in self.effects if fitted.term.is_frailty]

    def variance(self, frailty: FittedTerm) -> float:
        return self.estimate.scale / self.estimate.shared_rho[frailty.smoothing].item()

    @property
    def dimensions(self) -> Array:
        """The effective dimension of each stratum's surface."""
        of_surfaces = self.estimate.edf[self.cause.n_effects :]
        return of_surfaces.reshape(len(self.strata), -1).sum(axis=1)

    @property
    def events_and_means(self) -> tuple[Array, Array]:
        """The events and means of the modelled hazard, (strata, observed u, s)."""
        return self.fit.events_and_means[self.label]

    def log_surfaces(self, s: Array) -> Array:
        """The fitted surfaces at these times, (strata, observed u, s)."""
        return self.surface.values(self._coefficients, self.design.grid.observed.u, s)

    @property
    def _coefficients(self) -> Array:
        """A row for each stratum."""
        return self.estimate.params[self.cause.n_effects :].reshape(len(self.strata), -1)

    def common_params(self) -> Array:
        """See `HazardFit.common_params`."""
        shrunken = self.penalty.shrunken
        if shrunken is None:
            return self.estimate.params
        common = np.tile(shrunken.common_surface(self._coefficients), len(self.strata))
        return np.append(self.estimate.params[: self.cause.n_effects], common)

    @cached_property
    def integrated_means(self) -> Array:
        """The events that the curves expect, (strata, observed u, s).

        They are the likelihood's means, times the surface's mean over each bin, over its value at
        the bin's time.
        """
        grid = self.design.grid
        knots = self.surface.s.breaks
        edges = np.union1d(grid.s_edges, knots.clip(grid.s_edges[0], grid.s_edges[-1]))
        half_widths = np.diff(edges)[:, None] / 2
        nodes = edges[:-1, None] + half_widths * (1 + _NODES)
        firsts = np.searchsorted(edges, grid.s_edges[:-1])
        at_times = self.log_surfaces(self.design.bin_times(self.label))
        at_times = np.repeat(at_times, np.diff(firsts, append=len(nodes)) * len(_NODES), axis=2)
        ratios = capped_exp(self.log_surfaces(nodes.ravel()) - at_times)
        pieces = ratios * (half_widths * _WEIGHTS).ravel()
        integrals = np.add.reduceat(pieces, firsts * len(_NODES), axis=2)
        _, means = self.events_and_means
        return means * integrals / grid.s_widths

    @property
    def observed_and_expected(self) -> tuple[Array, Array]:
        """The events that were seen, and their means. They may include a known hazard's."""
        self.fit.sample_for("The check of fit")
        return self.design.scheme.events.observed_and_expected(self.model, *self.events_and_means)

    @cached_property
    def unseen_variance(self) -> UnseenVariance:
        """What unseen times take from the variance of those events. For exact times it is 0."""
        if self.fit.known_variances is not None:
            return self.fit.known_variances[self.label]
        scheme = self.design.scheme.events
        if not scheme.hides_times:
            return UnseenVariance(*np.zeros((2, len(self.strata), self.design.grid.shape[1])))
        likelihoods = self.fit.likelihoods("The check of fit")
        params = likelihoods.models[self.label].to_solver(self.estimate.params)
        return scheme.unseen_variance(likelihoods[self.label], params)

    @cached_property
    def statistics(self) -> Statistics:
        if self.estimate.statistics is not None:
            return self.estimate.statistics
        known = self.fit.known_means
        expected = None if known is None else float(known[self.label][1].sum())
        return self.model.statistics(self.estimate.params, expected)

    def anonymous_estimate(self) -> Estimate:
        """The estimate with what needs the data worked out, and without the frailties' effects."""
        params = self.estimate.params.copy()
        edf = self.estimate.edf.copy()
        for frailty in self.frailties:
            params[frailty.place] = 0
            edf[frailty.place] = np.sort(edf[frailty.place])
        return replace(self.estimate, params=params, edf=edf, statistics=self.statistics)
