"""Quantile residuals, and how much of a count's variance is seen."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from sm2ts._typing import Array
from sm2ts.fitting.fit import CauseFit

#: The least share of its variance that a count is taken to keep. The rest is a rough difference.
_LEAST_SEEN = 0.1


def share_seen(variance: Array, unseen: Array) -> Array:
    """The share of a count's variance that is left, if the fit itself spreads events over bins.

    Events that are spread so can differ from the expected ones only as far as the visits tell.
    But one person can move a count by a whole event, so a variance of up to 1 is always left.
    """
    variance = np.maximum(variance, 1e-300)
    left = np.maximum(variance - unseen, np.minimum(variance, 1))
    return np.maximum(left / variance, _LEAST_SEEN)


def has_quantile_residuals(fitted: CauseFit) -> bool:
    """Fractional counts have no distribution, unless sampling weights have made them so."""
    observed, _ = fitted.observed_and_expected
    return fitted.design.weighting.is_sampling or bool(np.allclose(observed, np.round(observed)))


def _tails(y: Array, mean: Array, scale: float, point: Array) -> tuple[Array, Array]:
    """The probabilities below and above a `point` of the jump at each whole count.

    Each tail is computed from its own side, so that neither rounds to 0 or 1.
    """
    y = np.round(y)
    law = stats.poisson(mean) if scale <= 1 else stats.nbinom(mean / (scale - 1), 1 / scale)
    return law.cdf(y - 1) + point * law.pmf(y), law.sf(y) + (1 - point) * law.pmf(y)


def _weighted_tails(y: Array, mean: Array, scale: float, point: Array) -> tuple[Array, Array]:
    """The same for sums of sampling weights, which are about Poisson once divided by the scale.

    The incomplete gamma function carries Poisson's distribution function to fractions.
    """
    y = y / scale
    mean = mean / scale
    below = (1 - point) * special.gammaincc(y, mean) + point * special.gammaincc(y + 1, mean)
    above = (1 - point) * special.gammainc(y, mean) + point * special.gammainc(y + 1, mean)
    return below, above


def quantile_residuals(fitted: CauseFit, rng: Any) -> pd.DataFrame:
    """Each count's distribution function, at a random point of its jump, as a normal quantile."""
    if not has_quantile_residuals(fitted):
        raise ValueError(
            "Quantile residuals need whole counts, and these are fractional. Use resid_deviance."
        )
    observed, expected = fitted.observed_and_expected
    stratum, u_bin, s_bin = np.nonzero(fitted.sample.exposure)
    y = observed[stratum, u_bin, s_bin]
    mean = np.maximum(expected[stratum, u_bin, s_bin], 1e-300)
    point = np.random.default_rng(rng).random(len(y))
    tails = _weighted_tails if fitted.design.weighting.is_sampling else _tails
    below, above = tails(y, mean, fitted.estimate.scale, point)
    tail = np.maximum(np.minimum(below, above), 1e-300)
    residual = np.where(below < 0.5, 1, -1) * special.ndtri(tail)
    grid = fitted.design.grid.observed
    strata = {
        name: np.array(levels, dtype=object)[stratum]
        for name, levels in zip(fitted.strata.names, zip(*fitted.strata.levels))
    }
    counts = {"observed": y, "expected": mean, "residual": residual}
    return pd.DataFrame(strata | {"u": grid.u[u_bin], "s": grid.s[s_bin]} | counts)
