"""The covariance of an optimum, with or without the uncertainty of its smoothing parameters."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from sm2ts._typing import Array
from sm2ts.solver.banded import Singular
from sm2ts.solver.covariance import Covariance, matrix_root
from sm2ts.solver.criterion import Criterion
from sm2ts.solver.penalty import Penalty
from sm2ts.solver.smoothing import Optimum
from sm2ts.solver.system import BandsFirst, System, factorize
from sm2ts.splines.penalties import Shrinkage

#: Prior precision of log rho. It keeps the variance finite where REML is flat.
_PRIOR_PRECISION = 0.1


def observed_system(optimum: Optimum) -> System:
    """H for the covariance: with incomplete data, that of the observed information."""
    solution = optimum.solution
    if solution.point.complete is not None and solution.point.curvature is not None:
        with suppress(Singular):
            return factorize(solution.point.curvature(), solution.penalty)
    return solution.system


def smoothing_correction(optimum: Optimum) -> Covariance:
    """What not knowing rho adds to the covariance of a REML fit.

    For each stratum this is the correction of Wood, Pya and Saefken (2016). With V the covariance
    of log rho and L L' that of the coefficients a, it is da V da' + dL V dL', where d
    differentiates by log rho and the effects are held fixed. A smooth term adds the first part.
    """
    params = optimum.params
    if not optimum.options.corrected:
        return Covariance([], [], np.zeros((len(params), 0)))
    effects, coefficients = optimum.criterion.likelihood.split(params)
    strata = zip(optimum.criterion.by_stratum(params), optimum.penalty.by_stratum, coefficients)
    members = list(np.arange(len(effects), len(params)).reshape(len(coefficients), -1))
    return Covariance(members, [_correction(*each) for each in strata], _border_root(optimum))


def _border_root(optimum: Optimum) -> Array:
    """da V^(1/2) for the border's curves. V inverts REML's expected information, tr(F F) / 2."""
    penalty, system, columns = optimum.penalty, optimum.solution.system, []
    curves = [
        (block, place, k)
        for block, place, k in penalty.smoothed[: -len(penalty.values)]
        if not isinstance(block, Shrinkage)
    ]
    if not curves:
        return np.zeros((len(optimum.params), 0))
    corner, moves = (
        system.selected_inverse().corner,
        system.solve(penalty.slopes(optimum.params)[1]),
    )
    assert corner is not None
    for block, place, k in curves:
        parts = penalty.rho[k, None, None] * np.array(block.squares)
        free = block.null_space @ block.null_space.T * np.abs(parts).max()
        explained = (np.linalg.inv(parts.sum(axis=0) + free) - corner[place, place]) @ parts
        precisions = np.einsum("kij,kji->k", explained, explained) / 2
        columns.append(moves[:, k] / np.sqrt(np.maximum(precisions, 0) + _PRIOR_PRECISION))
    return np.hstack(columns)


def evidence(optimum: Optimum) -> Array:
    """For each of the border's rho that can shrink its block to nothing, REML's test of that.

    It is the likelihood ratio statistic; NaN for the other rho.
    """
    criterion, penalty = replace(optimum.criterion, name="reml"), optimum.penalty
    statistics = np.full(penalty.roughness.n_shared, np.nan)
    for block, place, k in penalty.smoothed[: -len(penalty.values)]:
        if not block.null_space.size:
            rho, start = penalty.rho.copy(), optimum.params.copy()
            rho[k], start[place] = 1e6 * criterion.likelihood.totals.sum(), 0
            with suppress(Singular):
                gain = criterion.at(rho, start).value - criterion.trial(optimum.solution).value
                statistics[k] = max(gain, 0.0)
    return statistics


def _correction(criterion: Criterion, rho: Array, params: Array) -> Array:
    if not criterion.likelihood.totals.any():
        return np.zeros((len(params),) * 2)
    centre, every, step = criterion.at(rho, params), (slice(None), np.ones(len(rho))), 0.02
    guide = replace(criterion, likelihood=criterion.likelihood.guide(params))
    is_exact = guide.likelihood is criterion.likelihood
    origin = centre if is_exact else guide.at(rho, params)
    gradient, slopes = guide.slopes(origin, *every)
    moved = (
        guide.at(rho * np.exp(move), origin.params + slopes @ move)
        for move in step * np.eye(len(rho))
    )
    hessian = np.array([guide.slopes(trial, *every)[0] - gradient for trial in moved]) / step
    if not is_exact:
        slopes = -centre.solution.stepper.solve(centre.solution.penalty.slopes(centre.params)[1])
    precisions, directions = np.linalg.eigh((hessian + hessian.T) / 4)
    spreads = 1 / np.sqrt(np.maximum(precisions, 0) + _PRIOR_PRECISION)

    def root(move: Array) -> Array:
        penalty = Penalty(criterion.roughness, rho * np.exp(move))
        system = BandsFirst(centre.solution.point.information, penalty)
        return matrix_root(criterion.scale * system.factors[0].inverse())

    step, base = 0.05, root(np.zeros(len(rho)))
    columns = [slopes @ directions * spreads]
    columns += [(root(step * way) - base) * (sd / step) for way, sd in zip(directions.T, spreads)]
    stacked = np.hstack(columns)
    return stacked @ stacked.T
