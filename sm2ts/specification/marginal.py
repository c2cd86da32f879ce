"""How well a P-spline along s explains one row of counts, on each of several bases.

The measure is minus twice the log marginal likelihood at the best smoothing, by Laplace:

    deviance + a'Pa + log|H| - log|N'HN| - log|P|+,        H = B'WB + P.

N spans the trends that cost no penalty. REML integrates over those too, which makes its value
depend on their scale. Here they are maximized over, so that bases of any spacing and size compare.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.special import xlogy

from sm2ts._typing import Array
from sm2ts.splines.basis import Basis

#: The values of log10 rho that are scanned, and the steps that are then tried around the best.
_SCAN = np.arange(-2.0, 7.0, 2.0)
_REFINEMENTS = (2 / 3, 2 / 9)
#: A fit has settled when a step gains less deviance than this.
_SETTLED = 0.05
_MOST_STEPS = 25
#: No step raises a log rate by more than this.
_LONGEST_STEP = 3.0


def marginal_deviance(bases: Sequence[Basis], s: Array, events: Array, exposure: Array) -> Array:
    """The measure for each of the `bases`, which have one size; infinite where a fit fails.

    These are dozens of tiny fits, so they take their Newton steps all at once, in arrays
    (bases, rho, ...): the solver would spend longer on them than on the model.
    """
    splines = np.array([basis(s) for basis in bases])[:, None]
    try:
        _, least = _best_smoothing(splines, bases[0].differences, events, exposure)
    except np.linalg.LinAlgError:
        if len(bases) == 1:
            return np.array([np.inf])
        return np.concatenate([marginal_deviance([b], s, events, exposure) for b in bases])
    return np.where(np.isfinite(least), least, np.inf)


def smoothed_events(basis: Basis, s: Array, events: Array, exposure: Array) -> Array:
    """The events that the P-spline on one basis expects, at its best smoothing."""
    splines = basis(s)[None, None]
    log10_rho, _ = _best_smoothing(splines, basis.differences, events, exposure)
    penalty = _penalty(basis.differences, 10 ** log10_rho[None])
    _, _, means = _fit(splines, penalty, events, exposure)
    return means[0, 0]


def _best_smoothing(
    splines: Array, differences: Array, events: Array, exposure: Array
) -> tuple[Array, Array]:
    """For each basis, log10 rho and the measure there."""
    measure = partial(_measure, splines, differences, events, exposure)
    best = _SCAN[measure(_SCAN[None]).argmin(axis=1)]
    for step in _REFINEMENTS:
        values = measure(best[:, None] + [-step, 0, step])
        best = best + step * (values.argmin(axis=1) - 1)
    return best, values.min(axis=1)


def _penalty(differences: Array, rho: Array) -> Array:
    """P for each rho. Its ridge keeps H invertible where the events leave a trend open."""
    squares = differences.T @ differences
    return rho[..., None, None] * squares + 1e-9 * np.eye(len(squares))


def _measure(
    splines: Array, differences: Array, events: Array, exposure: Array, log10_rho: Array
) -> Array:
    """For each basis, at each of `log10_rho` (bases or 1, values)."""
    rho = 10**log10_rho
    penalty = _penalty(differences, rho)
    params, hessian, means = _fit(splines, penalty, events, exposure)
    eigenvalues, eigenvectors = np.linalg.eigh(differences.T @ differences)
    rank = len(differences)
    free = eigenvectors[:, :-rank]
    return (
        2 * (means - xlogy(events, means)).sum(axis=2)
        + (params.swapaxes(2, 3) @ penalty @ params)[..., 0, 0]
        + np.linalg.slogdet(hessian)[1]
        - np.linalg.slogdet(free.T @ hessian @ free)[1]
        - (rank * np.log(rho) + np.log(eigenvalues[-rank:]).sum())
    )


def _fit(
    splines: Array, penalty: Array, events: Array, exposure: Array
) -> tuple[Array, Array, Array]:
    """The coefficients, H, and the means."""
    transposed = splines.swapaxes(2, 3)
    # The start is each bin's own rate, drawn a little towards the overall one.
    mean = (events + exposure * events.sum() / exposure.sum() / 10 + 0.01)[:, None]
    log_rate = np.log(mean / exposure[:, None])
    for _ in range(_MOST_STEPS):
        hessian = transposed @ (mean * splines) + penalty
        params = np.linalg.solve(hessian, transposed @ (mean * log_rate + events[:, None] - mean))
        change = np.minimum(splines @ params - log_rate, _LONGEST_STEP)
        gain = (mean * change**2).sum(axis=2).max()
        log_rate = log_rate + change
        mean = exposure[:, None] * np.exp(log_rate)
        if gain < _SETTLED:
            break
    return params, hessian, mean[..., 0]
