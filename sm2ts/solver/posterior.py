"""The covariance of an optimum, with or without the uncertainty of its smoothing parameters."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from sm2ts._typing import Array
from sm2ts.solver.averaging import averaged_root
from sm2ts.solver.banded import Cholesky, Singular
from sm2ts.solver.covariance import Covariance
from sm2ts.solver.criterion import COARSE, Criterion, Trial
from sm2ts.solver.newton import Solution
from sm2ts.solver.optimum import Optimum
from sm2ts.solver.penalty import Penalty
from sm2ts.solver.strata.shrunken import multiplier_correction
from sm2ts.solver.system import System, factorize
from sm2ts.splines.penalties import Block, Shrinkage

#: Prior precision of log rho. It keeps the variance finite where REML is flat.
_PRIOR_PRECISION = 0.1
#: The steps in log rho of the differences of REML's gradient, and of the covariance's root.
_HESSIAN_STEP = 0.02
_ROOT_STEP = 0.05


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
    differentiates by log rho and the effects are held fixed. A term's surface adds the first
    part, and for a term's curve see `averaging`. Shrunken strata add the first part, for their
    multipliers.
    """
    if not optimum.options.corrected:
        return Covariance([], [], np.zeros((len(optimum.params), 0)))
    return replace(surface_correction(optimum), root=border_correction(optimum))


def surface_correction(optimum: Optimum) -> Covariance:
    """The part of the `smoothing_correction` that comes from the strata's rho."""
    params = optimum.params
    effects, coefficients = optimum.criterion.likelihood.split(params)
    members = list(np.arange(len(effects), len(params)).reshape(len(coefficients), -1))
    if optimum.penalty.shrunken is not None:
        return Covariance(members, multiplier_correction(optimum), np.zeros((len(params), 0)))
    blocks = []
    strata = zip(optimum.criterion.by_stratum(params), optimum.penalty.by_stratum, coefficients)
    for alone, rho, start in strata:
        if not alone.likelihood.totals.any():
            blocks.append(np.zeros((len(start), len(start))))
            continue
        is_fitted = alone.likelihood is optimum.criterion.likelihood
        centre = alone.trial(optimum.solution) if is_fitted else alone.at(rho, start)
        blocks.append(_correction(alone, centre))
    return Covariance(members, blocks, np.zeros((len(params), 0)))


def border_correction(optimum: Optimum) -> Array:
    """A root of what the rho of the border's smoothed terms add."""
    penalty = optimum.penalty
    columns = [np.zeros((len(optimum.params), 0))]
    for block, place, k in penalty.smoothed_border:
        if not isinstance(block, Shrinkage):
            is_curve = len(block.differences) == 1
            columns.append((averaged_root if is_curve else _linear_root)(optimum, block, place, k))
    return np.hstack(columns)


def _linear_root(optimum: Optimum, block: Block, place: slice, k: slice) -> Array:
    """da V^(1/2) for one block. V inverts REML's expected information, tr(F F) / 2."""
    penalty = optimum.penalty
    system = optimum.solution.system
    corner = system.selected_inverse().corner
    assert corner is not None
    parts = penalty.rho[k, None, None] * np.array(block.squares)
    free = block.null_space @ block.null_space.T * np.abs(parts).max()
    explained = (np.linalg.inv(parts.sum(axis=0) + free) - corner[place, place]) @ parts
    precisions = np.einsum("kij,kji->k", explained, explained) / 2
    moves = system.solve(penalty.slopes(optimum.params, k)[1])
    return moves / np.sqrt(np.maximum(precisions, 0) + _PRIOR_PRECISION)


def evidence(optimum: Optimum) -> Array:
    """For each of the border's rho that can shrink its block to nothing, REML's test of that.

    It is the likelihood ratio statistic; NaN for the other rho.
    """
    criterion = replace(optimum.criterion, name="reml")
    penalty = optimum.penalty
    statistics = np.full(penalty.roughness.n_shared, np.nan)
    for block, place, k in penalty.smoothed_border:
        if not block.null_space.size:
            rho = penalty.rho.copy()
            start = optimum.params.copy()
            rho[k] = 1e6 * criterion.likelihood.totals.sum()
            start[place] = 0
            with suppress(Singular):
                gain = criterion.at(rho, start).value - criterion.trial(optimum.solution).value
                statistics[k] = max(gain, 0.0)
    return statistics


def _correction(criterion: Criterion, centre: Trial) -> Array:
    """Both parts, for one stratum's surface, whose fit is the `centre`."""
    precisions, directions = np.linalg.eigh(_reml_hessian(criterion, centre) / 2)
    spreads = 1 / np.sqrt(np.maximum(precisions, 0) + _PRIOR_PRECISION)
    solution = centre.solution
    slopes = -solution.stepper.solve(solution.penalty.slopes(centre.params)[1])
    moves = slopes @ directions * spreads
    correction = _through_root(solution, directions, np.sqrt(criterion.scale) * spreads)
    correction += moves @ moves.T
    return correction


def _reml_hessian(criterion: Criterion, centre: Trial) -> Array:
    """By log rho, from differences of the gradient. If the likelihood has a guide, that serves."""
    rho = centre.rho
    guide = criterion.likelihood.guide(centre.params)
    if guide is not criterion.likelihood:
        criterion = replace(criterion, likelihood=guide)
        centre = criterion.at(rho, centre.params)
    every = slice(None), np.ones(len(rho))
    gradient, slopes = criterion.slopes(centre, *every)
    # The slopes predict the nearby fits so well that one Newton step completes them.
    nearby = replace(criterion, precision=COARSE)
    rows = []
    for move in _HESSIAN_STEP * np.eye(len(rho)):
        trial = nearby.at(rho * np.exp(move), centre.params + slopes @ move)
        rows.append((nearby.slopes(trial, *every)[0] - gradient) / _HESSIAN_STEP)
    hessian = np.array(rows)
    return (hessian + hessian.T) / 2


def _through_root(solution: Solution, directions: Array, spreads: Array) -> Array:
    """The sum of dL dL', as log rho moves by its spread along each column of `directions`.

    L is the Cholesky factor of H^-1. With the coefficients taken backwards, L' is the inverse of
    the banded factor of H, so no dense matrix needs to be factorized.
    """
    roughness = solution.penalty.roughness
    (information,) = solution.point.information.blocks

    def root(move: Array) -> Array:
        (penalty,) = Penalty(roughness, solution.penalty.rho * np.exp(move)).values
        return Cholesky(roughness.pattern.backwards, information + penalty).inverse_factor().T

    at_centre = root(np.zeros(len(spreads)))
    upper = np.zeros_like(at_centre)
    for direction, spread in zip(directions.T, spreads):
        slope = root(_ROOT_STEP * direction)
        slope -= at_centre
        slope *= spread / _ROOT_STEP
        upper += lapack.dlauum(slope, overwrite_c=1)[0]  # the upper triangle of its square
    total = upper + upper.T
    np.fill_diagonal(total, upper.diagonal())
    return total[::-1, ::-1]
