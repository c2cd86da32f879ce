"""What not knowing its rho adds to the covariance of a curve in the border.

REML often makes such a curve straight. Its derivatives by log rho are then 0, so they would add
nothing, though the data allow a bend of about a standard error. Instead, the error is averaged over
the posterior of rho, under a prior that is flat in the bends' standard deviation, rho^(-1/2).

The likelihood is taken as normal. With Z = L L' the curve's part of the inverse of H at some rho0,
and L'PL = U diag(m) U', the coordinates a of the coefficients L U a are independent at every rho:

    precision = 1 + (rho - rho0) m,        mean = mean at rho0 / precision.
"""

import numpy as np
from scipy.special import softmax

from sm2ts._typing import Array
from sm2ts.solver.optimum import Optimum
from sm2ts.solver.penalty import Penalty
from sm2ts.solver.system import factorize
from sm2ts.splines.penalties import Block

#: The posterior is summed over these values of log(rho / rho0).
_STEPS = np.arange(-20.0, 15.0, 0.25)
#: A rise of the log marginal likelihood by this much, away from its maximum, is more than rounding
#: or the search's tolerance could explain.
_RISE = 1.0


def averaged_root(optimum: Optimum, block: Block, place: slice, k: slice) -> Array:
    """A root of the addition, for a block with one rho. Other parameters move with the curve."""
    penalty = optimum.penalty
    (square,) = block.squares
    (rho,) = penalty.rho[k]
    # At a huge rho, the bends' information would be lost to rounding.
    rho0 = min(rho, float(optimum.criterion.likelihood.totals.sum()))
    system = optimum.solution.system
    if rho0 < rho:
        lowered = penalty.rho.copy()
        lowered[k] = rho0
        system = factorize(optimum.solution.point.information, Penalty(penalty.roughness, lowered))
    columns = system.solve(np.eye(len(optimum.params), block.size, -place.start))

    root = np.linalg.cholesky(columns[place])
    stiffness, rotation = np.linalg.eigh(root.T @ square @ root)
    is_bend = np.arange(block.size) >= block.null_space.shape[1]
    to_coordinates = np.linalg.solve(root.T, rotation[:, is_bend])
    estimates = optimum.params[place] @ to_coordinates
    added = _added_error(estimates, stiffness[is_bend], rho, rho0, optimum.criterion.scale)
    sizes, directions = np.linalg.eigh(added)
    return columns @ to_coordinates @ directions * np.sqrt(np.maximum(sizes, 0))


def _added_error(
    estimates: Array, stiffness: Array, rho: float, rho0: float, scale: float
) -> Array:
    """The coordinates' mean squared error about the `estimates`, less their variance at `rho`."""
    fitted_precision = 1 + (rho - rho0) * stiffness
    at_rho0 = estimates * fitted_precision
    others = rho0 * np.exp(_STEPS)[:, None]
    precisions = np.maximum(1 - rho0 * stiffness, 0) + others * stiffness
    means = at_rho0 / precisions

    log_marginal = (at_rho0 * means / scale + np.log(others / precisions)).sum(axis=1) / 2
    is_trusted = _around_maximum(log_marginal, is_below=others[:, 0] <= rho)
    weights = softmax(np.where(is_trusted, log_marginal - _STEPS / 2, -np.inf))
    shifts = means - estimates
    variances = scale * (weights @ (1 / precisions) - 1 / fitted_precision)
    return (shifts.T * weights) @ shifts + np.diag(variances)


def _around_maximum(log_marginal: Array, is_below: Array) -> Array:
    """Which values of rho the normal likelihood serves for. `is_below` marks those up to REML's.

    A bend with few events, or of incomplete data, can have a score and next to no information. The
    normal likelihood then grows without bound as rho falls, which the true one cannot: REML found
    its maximum. So the sum stops where, going down from there, it rises again.
    """
    downwards = log_marginal[is_below][::-1]
    rises = downwards - np.minimum.accumulate(downwards)
    is_trusted = np.ones(len(log_marginal), dtype=bool)
    is_trusted[is_below] = np.logical_and.accumulate(rises < _RISE)[::-1]
    return is_trusted
