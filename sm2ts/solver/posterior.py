"""The covariance of an optimum, with or without the uncertainty of its smoothing parameters."""

import numpy as np

from sm2ts._typing import Array
from sm2ts.solver.covariance import Covariance, matrix_root
from sm2ts.solver.criterion import Criterion
from sm2ts.solver.penalty import Penalty
from sm2ts.solver.smoothing import Optimum
from sm2ts.solver.system import System

#: Prior precision of log rho. It keeps the variance finite where REML is flat.
_PRIOR_PRECISION = 0.1


def covariance_of(optimum: Optimum) -> Covariance:
    """scale (B'WB + P)^-1, with the smoothing corrections if the options ask for them."""
    system, scale = optimum.solution.system, optimum.criterion.scale
    blocks = [scale * factor.inverse() for factor in system.factors]
    for block, correction in zip(blocks, smoothing_corrections(optimum)):
        block += correction
    first = optimum.criterion.roughness.n_effects
    members = list(np.arange(first, len(optimum.params)).reshape(len(blocks), -1))
    return Covariance(members, blocks, np.sqrt(scale) * system.border_root())


def smoothing_corrections(optimum: Optimum) -> list[Array]:
    """For each stratum of a REML fit, what not knowing rho adds to the coefficients' covariance.

    This is the correction of Wood, Pya and Saefken (2016). With V the covariance of log rho and
    L L' that of the coefficients a, it is da V da' + dL V dL', where d differentiates by log
    rho. The covariates' effects, which hardly depend on rho, are held fixed.
    """
    if optimum.options.cov_type != "corrected":
        return []
    effects, coefficients = optimum.criterion.likelihood.split(optimum.params)
    strata = zip(optimum.criterion.by_stratum(effects), optimum.penalty.by_stratum, coefficients)
    return [_correction(*each) for each in strata]


def _correction(criterion: Criterion, rho: Array, params: Array) -> Array:
    if not criterion.likelihood.totals.any():
        return np.zeros((len(params),) * 2)
    centre, every, step = criterion.at(rho, params), (slice(None), np.ones(len(rho))), 0.02
    gradient, slopes = criterion.slopes(centre, *every)
    moved = (
        criterion.at(rho * np.exp(move), params + slopes @ move) for move in step * np.eye(len(rho))
    )
    hessian = np.array([criterion.slopes(trial, *every)[0] - gradient for trial in moved]) / step
    precisions, directions = np.linalg.eigh((hessian + hessian.T) / 4)
    spreads = 1 / np.sqrt(np.maximum(precisions, 0) + _PRIOR_PRECISION)

    def root(move: Array) -> Array:
        penalty = Penalty(criterion.roughness, rho * np.exp(move))
        system = System(centre.solution.point.information, penalty)
        return matrix_root(criterion.scale * system.factors[0].inverse())

    step, base = 0.05, root(np.zeros(len(rho)))
    columns = [slopes @ directions * spreads]
    columns += [(root(step * way) - base) * (sd / step) for way, sd in zip(directions.T, spreads)]
    stacked = np.hstack(columns)
    return stacked @ stacked.T
