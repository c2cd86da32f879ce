"""Observed against expected events."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from sm2ts._messages import one_of
from sm2ts._typing import Array
from sm2ts.estimation.fit import CauseFit
from sm2ts.estimation.sample import removed


def _counts(own: CauseFit) -> tuple[Array, Array, Array]:
    """Observed and expected events, and exposure, as (strata, u, s)."""
    if own.fit.sample is None:
        raise removed("The check of fit")
    return *own.observed_and_expected, np.array([table.exposure for table in own.fit.sample.tables])


def margin(own: CauseFit, by: str) -> pd.DataFrame:
    by, grid = one_of("by", by, ("u", "s")), own.design.grid.observed
    summed = (0, 2) if by == "u" else (0, 1)
    observed, expected, exposure = (values.sum(axis=summed) for values in _counts(own))
    edges = getattr(grid, f"{by}_edges")
    bins = {by: getattr(grid, by), f"{by}_lower": edges[:-1], f"{by}_upper": edges[1:]}
    frame = pd.DataFrame(bins | {"observed": observed, "expected": expected})
    frame = frame[exposure > 0].reset_index(drop=True)
    observed, expected = frame["observed"], frame["expected"]
    residual = (observed - expected) / np.sqrt(own.estimate.scale * expected)
    return frame.assign(ratio=observed / expected, residual=residual)


def are_whole(own: CauseFit) -> bool:
    observed = own.observed_and_expected[0]
    return bool(np.allclose(observed, np.round(observed)))


def quantile_residuals(own: CauseFit, rng: Any) -> pd.DataFrame:
    observed, expected, exposure = _counts(own)
    g, j, k = np.nonzero(exposure)
    y, mean, scale = observed[g, j, k], np.maximum(expected[g, j, k], 1e-300), own.estimate.scale
    if not are_whole(own):
        raise ValueError(
            "Quantile residuals need whole counts, and these are fractional. Use resid_deviance."
        )
    law = stats.poisson(mean) if scale <= 1 else stats.nbinom(mean / (scale - 1), 1 / scale)
    y, position = np.round(y), np.random.default_rng(rng).random(len(y))
    # Each tail is computed from its own side, so that neither rounds to 0 or 1.
    below, above = law.cdf(y - 1) + position * law.pmf(y), law.sf(y) + (1 - position) * law.pmf(y)
    residual = np.where(below < 0.5, 1, -1) * special.ndtri(
        np.maximum(np.minimum(below, above), 1e-300)
    )
    grid, strata = own.design.grid.observed, own.design.strata
    groups = {
        name: np.array(levels, dtype=object)[g]
        for name, levels in zip(strata.names, zip(*strata.levels))
    }
    columns = {"u": grid.u[j], "s": grid.s[k], "observed": y, "expected": mean}
    return pd.DataFrame(groups | columns | {"residual": residual})
