"""A fitted hazard model: everything that results are made from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sm2ts._typing import Array, Label
from sm2ts.estimation.counts import CauseCounts
from sm2ts.estimation.design import Cause, Design
from sm2ts.estimation.estimate import Estimate, Fitted
from sm2ts.estimation.joint import Ages, shares_at_risk
from sm2ts.estimation.sample import Sample
from sm2ts.solver.covariance import Covariance


@dataclass(frozen=True, eq=False)
class Fit:
    """`sample` is None once the data are removed."""

    design: Design
    sample: Sample | None
    estimates: dict[Label, Estimate]
    covariance: Covariance
    ages: Ages | None

    @cached_property
    def params(self) -> Array:
        return np.concatenate([estimate.params for estimate in self.estimates.values()])

    @cached_property
    def causes(self) -> dict[Label, "CauseFit"]:
        starts = np.cumsum([0] + [cause.size for cause in self.design.causes]).tolist()
        return {c.label: CauseFit(self, c, first) for c, first in zip(self.design.causes, starts)}

    @cached_property
    def shares(self) -> Array | None:
        if self.ages is None or self.sample is None or not self.design.joint:
            return None
        every = [CauseCounts(self.design, cause, self.sample) for cause in self.design.causes]
        params = {own: own.shifted(self.estimates[own.cause.label].params, 1) for own in every}
        return shares_at_risk(self.sample, self.ages, params)

    def without_data(self) -> "Fit":
        estimates = {
            label: replace(own.estimate, statistics=own.statistics)
            for label, own in self.causes.items()
        }
        return replace(self, sample=None, estimates=estimates)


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

    @cached_property
    def counts(self) -> CauseCounts:  # type: ignore[override]
        return CauseCounts(self.design, self.cause, self.fit.sample, self.fit.shares)

    @property
    def dimensions(self) -> Array:
        """The effective dimension of each stratum's surface."""
        surfaces = self.estimate.edf[self.cause.n_effects :]
        return surfaces.reshape(len(self.cause.strata), -1).sum(axis=1)

    def expected(self) -> Array:
        """Expected events (strata, u, s) in the bins of the observed table."""
        counts = self.counts
        likelihood = counts.with_open_group(counts.known_likelihood(), counts.shares)
        fine = likelihood.expected(counts.shifted(self.estimate.params, 1))
        return np.add.reduceat(fine, np.arange(self.design.grid.observed.shape[0]), axis=1)
