"""How well a P-spline explains counts along one axis, on each of several bases.

The measure is minus twice the log marginal likelihood at the best smoothing, by Laplace:

    deviance + a'Pa + log|H| - log|N'HN| - log|P|+,        H = B'WB + P.

N spans the trends that cost no penalty. REML integrates over those too, which makes its value
depend on their scale. Here they are maximized over, so that bases of any spacing and size compare.
"""

from abc import ABC, abstractmethod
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
#: No step raises a log rate by more than this, or moves a log odds by more than half of it.
_LONGEST_STEP = 3.0


class BinnedLikelihood(ABC):
    """The likelihood of a curve's values in bins that lie at `x`. Arrays are (..., bins, 1)."""

    x: Array

    @abstractmethod
    def start(self) -> Array:
        """The values from which Newton's steps start."""

    @abstractmethod
    def derivatives(self, values: Array) -> tuple[Array, Array]:
        """The score and the information of each value."""

    @abstractmethod
    def deviance(self, values: Array) -> Array:
        """Summed over the bins, and up to a constant."""

    @abstractmethod
    def limited(self, step: Array) -> Array:
        """As much of a Newton step as is safe."""


class LogRate(BinnedLikelihood):
    """The curve is the log of the rate of Poisson events. Bins without exposure are left out."""

    def __init__(self, x: Array, events: Array, exposure: Array) -> None:
        used = exposure > 0
        self.x = x[used]
        self.events = events[used, None]
        self.exposure = exposure[used, None]

    def start(self) -> Array:
        """Each bin's own rate, drawn a little towards the overall one."""
        overall = self.events.sum() / self.exposure.sum()
        return np.log((self.events + self.exposure * overall / 10 + 0.01) / self.exposure)

    def derivatives(self, values: Array) -> tuple[Array, Array]:
        means = self.exposure * np.exp(values)
        return self.events - means, means

    def deviance(self, values: Array) -> Array:
        means = self.exposure * np.exp(values)
        return 2 * (means - xlogy(self.events, means)).sum(axis=(-2, -1))

    def limited(self, step: Array) -> Array:
        return np.minimum(step, _LONGEST_STEP)


class LogRatio(BinnedLikelihood):
    """The curve is the log hazard ratio of a number z, which has one value in each class.

    Given a bin's events, their classes are multinomial, as in Cox's partial likelihood. So the
    baseline drops out. `events` and `expected` are (bins, classes).
    """

    def __init__(self, x: Array, events: Array, expected: Array, z: Array) -> None:
        used = (events.sum(axis=1) > 0) & (expected.sum(axis=1) > 0)
        self.x = x[used]
        self._z = ((z - z.mean()) / np.ptp(z))[:, None]
        self._expected = expected[used]
        self._totals = events[used].sum(axis=1, keepdims=True)
        self._sums_of_z = events[used] @ self._z

    def start(self) -> Array:
        return np.zeros((len(self.x), 1))

    def derivatives(self, values: Array) -> tuple[Array, Array]:
        risks = self._expected * np.exp(values * self._z.T)
        moments = risks @ self._z ** np.arange(3)
        mean = moments[..., 1:2] / moments[..., :1]
        variance = np.maximum(moments[..., 2:] / moments[..., :1] - mean**2, 0)
        return self._sums_of_z - self._totals * mean, self._totals * variance

    def deviance(self, values: Array) -> Array:
        risk = (self._expected * np.exp(values * self._z.T)).sum(axis=-1, keepdims=True)
        return 2 * (self._totals * np.log(risk) - self._sums_of_z * values).sum(axis=(-2, -1))

    def limited(self, step: Array) -> Array:
        return np.clip(step, -_LONGEST_STEP / 2, _LONGEST_STEP / 2)


def marginal_deviance(bases: Sequence[Basis], likelihood: BinnedLikelihood) -> Array:
    """The measure for each of the `bases`, which have one size; infinite where a fit fails.

    These are dozens of tiny fits, so they take their Newton steps all at once, in arrays
    (bases, rho, ...): the solver would spend longer on them than on the model.
    """
    splines = np.array([basis(likelihood.x) for basis in bases])[:, None]
    try:
        _, least = _best_smoothing(splines, bases[0].differences, likelihood)
    except np.linalg.LinAlgError:
        if len(bases) == 1:
            return np.array([np.inf])
        return np.concatenate([marginal_deviance([basis], likelihood) for basis in bases])
    return np.where(np.isfinite(least), least, np.inf)


def smoothed_events(basis: Basis, rate: LogRate) -> Array:
    """The events that the P-spline on one basis expects, at its best smoothing."""
    splines = basis(rate.x)[None, None]
    log10_rho, _ = _best_smoothing(splines, basis.differences, rate)
    penalty = _penalty(basis.differences, 10 ** log10_rho[None])
    _, _, log_rates = _fit(splines, penalty, rate)
    return (rate.exposure * np.exp(log_rates))[0, 0, :, 0]


def _best_smoothing(
    splines: Array, differences: Array, likelihood: BinnedLikelihood
) -> tuple[Array, Array]:
    """For each basis, log10 rho and the measure there."""
    measure = partial(_measure, splines, differences, likelihood)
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
    splines: Array, differences: Array, likelihood: BinnedLikelihood, log10_rho: Array
) -> Array:
    """For each basis, at each of `log10_rho` (bases or 1, values)."""
    rho = 10**log10_rho
    penalty = _penalty(differences, rho)
    params, hessian, values = _fit(splines, penalty, likelihood)
    eigenvalues, eigenvectors = np.linalg.eigh(differences.T @ differences)
    rank = len(differences)
    free = eigenvectors[:, :-rank]
    return (
        likelihood.deviance(values)
        + (params.swapaxes(2, 3) @ penalty @ params)[..., 0, 0]
        + np.linalg.slogdet(hessian)[1]
        - np.linalg.slogdet(free.T @ hessian @ free)[1]
        - (rank * np.log(rho) + np.log(eigenvalues[-rank:]).sum())
    )


def _fit(
    splines: Array, penalty: Array, likelihood: BinnedLikelihood
) -> tuple[Array, Array, Array]:
    """The coefficients, H, and the curve's values."""
    transposed = splines.swapaxes(2, 3)
    values = likelihood.start()
    for _ in range(_MOST_STEPS):
        score, information = likelihood.derivatives(values)
        hessian = transposed @ (information * splines) + penalty
        params = np.linalg.solve(hessian, transposed @ (information * values + score))
        step = likelihood.limited(splines @ params - values)
        values = values + step
        if (information * step**2).sum(axis=2).max() < _SETTLED:
            break
    return params, hessian, values
