"""From one likelihood to its estimate."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sm2ts._messages import warn
from sm2ts._typing import Array
from sm2ts.estimation.observations import Counts, Statistics
from sm2ts.lexis.patterns import Strata
from sm2ts.solver.covariance import Covariance
from sm2ts.solver.criterion import Criterion
from sm2ts.solver.likelihood import Likelihood
from sm2ts.solver.penalty import Penalty
from sm2ts.solver.smoothing import MOST_ROUNDS, Optimum, Options, optimize
from sm2ts.splines.surfaces import Surface


@dataclass(frozen=True)
class Estimate:
    """What is kept of an optimum, apart from its covariance."""

    options: Options
    params: Array
    edf: Array
    #: The surfaces' smoothing parameters (strata, K), and those of the other terms.
    rho: Array
    shared_rho: Array
    scale: float
    llf: float
    converged: bool
    iterations: int
    tried: list[Array]
    #: Kept only once the data are gone; until then they are computed when asked for.
    statistics: Statistics | None = None
    #: For each of `shared_rho`, the statistic of `solver.posterior.evidence`.
    evidence: Array | None = None

    @classmethod
    def of(cls, optimum: Optimum, params: Array, root: Array, constant: float) -> "Estimate":
        """`params` and the border's `root` are the optimum's, in the user's parameters."""
        solution, penalty = optimum.solution, optimum.penalty
        likelihood = optimum.criterion.likelihood
        llf = likelihood.saturated - solution.point.deviance / 2 + constant
        llf -= likelihood.of_others(optimum.params)
        return cls(
            optimum.options,
            params,
            solution.system.edf(root),
            penalty.by_stratum,
            penalty.rho[: penalty.roughness.n_shared],
            optimum.criterion.scale,
            llf,
            solution.converged,
            solution.iterations,
            optimum.tried,
        )

    def warn_if_unconverged(self, what: str) -> None:
        if not self.converged:
            warn(
                f"The fit of {what} did not converge. Raise maxiter, or smooth more.",
                ConvergenceWarning,
            )


class Fitted:
    """Counts with their estimate, whose parameters start at `first` in the covariance."""

    counts: Counts
    estimate: Estimate
    covariance: Covariance
    surface: Surface
    strata = Strata()
    first = 0

    @property
    def index(self) -> Array:
        return self.first + np.arange(len(self.estimate.params))

    @cached_property
    def statistics(self) -> Statistics:
        return self.estimate.statistics or self.counts.statistics(self.estimate.params)

    @cached_property
    def penalty(self) -> Penalty:
        return Penalty(
            self.counts.roughness, np.append(self.estimate.shared_rho, self.estimate.rho)
        )


def criterion_of(counts: Counts, likelihood: Likelihood, options: Options) -> Criterion:
    scale = 1.0 if options.scale == "X2" else float(options.scale)
    return Criterion(likelihood, counts.roughness, options.criterion, counts.n_bins, scale)


def solve(
    counts: Counts,
    likelihood: Likelihood,
    options: Options,
    statistics: Callable[[Array], Statistics],
    previous: Optimum | None = None,
    n_jobs: int | None = None,
) -> Optimum:
    """The optimum. An estimated dispersion and the smoothing take turns until they agree."""
    criterion = criterion_of(counts, likelihood, options)
    if previous is not None:
        criterion = replace(criterion, scale=previous.criterion.scale)
    optimum = optimize(criterion, options, previous, n_jobs)
    for _ in range(MOST_ROUNDS * (options.scale == "X2")):
        criterion = replace(criterion, scale=_pearson_scale(statistics(optimum.params), optimum))
        change = abs(np.log(criterion.scale / optimum.criterion.scale))
        if change < 1e-3 or (options.rho is not None and not counts.roughness.n_shared):
            return replace(optimum, criterion=criterion)
        optimum = optimize(criterion, options, optimum if change < 0.1 else None, n_jobs)
    return optimum


def _pearson_scale(statistics: Statistics, optimum: Optimum) -> float:
    """Pearson's chi-squared over the residual degrees of freedom."""
    freedom = statistics.nobs - optimum.solution.system.effective_dimension()
    if freedom < 0.5 or statistics.pearson_chi2 < 1e-8:
        raise ValueError(
            "scale='X2' cannot be estimated: the fit leaves no residual variation. Give scale "
            "as a number, or lower n_splines."
        )
    return statistics.pearson_chi2 / freedom
