"""Intervals and hazard ratios, from parameters and their standard errors."""

import numpy as np
import pandas as pd
from scipy import stats

from sm2ts._messages import check_alpha


def normal_intervals(params: pd.Series, bse: pd.Series, alpha: float) -> pd.DataFrame:
    check_alpha(alpha)
    half = stats.norm.isf(alpha / 2) * bse
    return pd.DataFrame({0: params - half, 1: params + half})


def ratio_table(params: pd.Series, bse: pd.Series, intervals: pd.DataFrame) -> pd.DataFrame:
    """Hazard ratios from effects on the log scale."""
    with np.errstate(over="ignore"):
        columns = {
            "hazard_ratio": np.exp(params),
            "lower": np.exp(intervals[0]),
            "upper": np.exp(intervals[1]),
            "coef": params,
            "se": bse,
            "pvalue": 2 * stats.norm.sf(np.abs(params / bse).to_numpy(dtype=float)),
        }
    return pd.DataFrame(columns)
