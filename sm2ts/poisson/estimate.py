"""From one likelihood to its estimate.

The solver gives an `Optimum`, which holds the likelihood and its factorized matrices. What is kept
of it, and saved, is an `Estimate`. A `PenalizedFit` puts that beside its model and its covariance.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sm2ts._messages import warn
from sm2ts._typing import Array
from sm2ts._version import __version__
from sm2ts.poisson.observations import PoissonModel, Statistics
from sm2ts.records.patterns import Strata
from sm2ts.solver.covariance import Covariance
from sm2ts.solver.criterion import COARSE, FINE, Criterion
from sm2ts.solver.likelihood import Likelihood
from sm2ts.solver.optimum import Optimum, Options
from sm2ts.solver.penalty import Penalty
from sm2ts.solver.strata.heterogeneity import Heterogeneity
from sm2ts.solver.strata.prior import COMPONENTS
from sm2ts.splines.surfaces import Surface


@dataclass(frozen=True)
class Estimate:
    """The numbers that are kept of an optimum, apart from its covariance."""

    options: Options
    params: Array
    #: The effective degrees of freedom of each parameter.
    edf: Array
    #: The smoothing parameters of the surfaces, (strata, `rho_names`), and of the other terms.
    rho: Array
    shared_rho: Array
    scale: float
    llf: float
    converged: bool
    iterations: int
    #: For each stratum, a row for each trial of the search: its rho, then the criterion.
    tried: list[Array]
    #: Kept only once the data are gone; until then they are computed when asked for.
    statistics: Statistics | None = None
    #: For each of `shared_rho`, the statistic of `solver.posterior.evidence`.
    evidence: Array | None = None
    #: None unless the strata are shrunken.
    heterogeneity: Heterogeneity | None = None
    #: The version of sm2ts that made it.
    version: str = __version__

    @classmethod
    def of(cls, optimum: Optimum, params: Array, root: Array, llf_constant: float) -> "Estimate":
        """`params` and the border's `root` are the optimum's, in the user's parameters."""
        solution = optimum.solution
        penalty = optimum.penalty
        likelihood = optimum.criterion.likelihood
        llf = likelihood.saturated - solution.point.deviance / 2 + llf_constant
        return cls(
            options=replace(optimum.options, start=None),
            params=params,
            edf=solution.system.edf(root),
            rho=penalty.by_stratum,
            shared_rho=penalty.shared,
            scale=optimum.criterion.scale,
            llf=llf - likelihood.of_others(optimum.params),
            converged=optimum.converged,
            iterations=solution.iterations,
            tried=optimum.tried,
            heterogeneity=Heterogeneity.of(optimum),
        )

    @property
    def all_rho(self) -> Array:
        """The smoothing parameters in the solver's order."""
        return np.append(self.shared_rho, self.rho)

    def warn_if_unconverged(self, what: str) -> None:
        if self.converged:
            return
        remedy = "Raise maxiter, or smooth more."
        if self.iterations < self.options.maxiter and self.options.rho is None:
            remedy = "The search for its smoothing did not settle: use fewer splines or terms."
        warn(f"The fit of {what} did not converge. {remedy}", ConvergenceWarning)


class PenalizedFit:
    """A model with its estimate, whose parameters start at `first` in the covariance."""

    model: PoissonModel
    estimate: Estimate
    covariance: Covariance
    surface: Surface
    strata = Strata()
    first = 0
    #: What sampling weights add to the variance of the counts. AIC and BIC divide `llf` by it.
    weight_dispersion = 1.0
    #: The independent units of a robust covariance; None for any other.
    n_clusters: float | None = None

    @property
    def index(self) -> Array:
        """Where its parameters lie in the covariance."""
        return self.first + np.arange(len(self.estimate.params))

    @property
    def rho_names(self) -> tuple[str, ...]:
        """What each of a stratum's smoothing parameters is for."""
        return self.surface.axes + (COMPONENTS if self.strata.are_shrunken else ())

    @cached_property
    def statistics(self) -> Statistics:
        return self.estimate.statistics or self.model.statistics(self.estimate.params)

    @cached_property
    def penalty(self) -> Penalty:
        return Penalty(self.model.roughness, self.estimate.all_rho)


def criterion_of(model: PoissonModel, likelihood: Likelihood, options: Options) -> Criterion:
    """A dispersion that is yet to be estimated starts at 1."""
    scale = 1.0 if options.scale == "X2" else float(options.scale)
    return Criterion(
        likelihood=likelihood,
        roughness=model.roughness,
        name=options.criterion,
        n_bins=model.n_bins,
        scale=scale,
        cautious=options.cautious,
        precision=COARSE if options.is_replicate else FINE,
    )
