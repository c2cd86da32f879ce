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
    weights = softmax(log_marginal - _STEPS / 2)
    shifts = means - estimates
    variances = scale * (weights @ (1 / precisions) - 1 / fitted_precision)
    return (shifts.T * weights) @ shifts + np.diag(variances)
