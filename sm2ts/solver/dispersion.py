"""The solver's entry point: the optimum, together with any dispersion that is to be estimated."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from sm2ts._typing import Array
from sm2ts.solver.criterion import Criterion
from sm2ts.solver.optimum import Optimum, Options, WarmStart
from sm2ts.solver.smoothing import MOST_ROUNDS, optimize

#: An estimated dispersion has settled once its logarithm changes by less than this...
_SETTLED_SCALE = 1e-3
#: ...and below this, the next search need only go downhill from the last.
_NEARBY_SCALE = 0.1
#: Counts are sparse if observed over expected is off 1, on average, by more than this factor.
_SPARSE_RATIO = 1.25


class PearsonSums(Protocol):
    """What the estimate of a dispersion needs of the observations."""

    @property
    def nobs(self) -> int: ...

    @property
    def pearson_chi2(self) -> float: ...

    @property
    def mean_ratio(self) -> float:
        """The mean of observed over expected."""


def solve(
    criterion: Criterion,
    options: Options,
    statistics: Callable[[Array], PearsonSums],
    warm_start: WarmStart | None = None,
    n_jobs: int | None = None,
) -> Optimum:
    """The optimum. An estimated dispersion and the smoothing take turns until they agree."""
    if warm_start is not None:
        criterion = replace(criterion, scale=warm_start.scale)
    optimum = optimize(criterion, options, warm_start, n_jobs)
    if options.scale != "X2":
        return optimum
    smoothing_is_fixed = options.rho is not None and options.rho.size == optimum.penalty.rho.size
    sums = statistics(optimum.params)
    is_sparse = not 1 / _SPARSE_RATIO < sums.mean_ratio < _SPARSE_RATIO
    for _ in range(MOST_ROUNDS):
        criterion = replace(criterion, scale=_pearson_scale(sums, optimum, is_sparse))
        change = abs(np.log(criterion.scale / optimum.criterion.scale))
        if change < _SETTLED_SCALE or smoothing_is_fixed:
            return replace(optimum, criterion=criterion)
        warm_start = optimum.warm_start if change < _NEARBY_SCALE else None
        optimum = optimize(criterion, options, warm_start, n_jobs)
        sums = statistics(optimum.params)
    return replace(optimum, settled=False)


def _pearson_scale(statistics: PearsonSums, optimum: Optimum, is_sparse: bool) -> float:
    """Pearson's chi-squared over the residual degrees of freedom.

    A lone event where next to none is expected adds about y / mu to it, without any overdispersion.
    So for sparse counts it is divided by the mean of y / mu, as in Fletcher's estimator.
    """
    df_resid = statistics.nobs - optimum.solution.system.effective_dimension()
    if df_resid < 0.5 or statistics.pearson_chi2 < 1e-8:
        raise ValueError(
            "scale='X2' cannot be estimated: the fit leaves no residual variation. Give scale "
            "as a number, or lower n_splines."
        )
    scale = statistics.pearson_chi2 / df_resid
    return scale / statistics.mean_ratio if is_sparse else scale
