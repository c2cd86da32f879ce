"""Intervals and hazard ratios, from parameters and their standard errors."""

import numpy as np
import pandas as pd
from scipy import stats

from sm2ts._messages import check_alpha
from sm2ts._slices import consecutive
from sm2ts.curves.hazards import Hazards
from sm2ts.formula.labels import HazardRatios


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


def ratios_by_hazard(table: pd.DataFrame, hazards: Hazards) -> list[HazardRatios]:
    """A table of all the hazards' ratios in turn, split between them."""
    terms = [[t for t in fitted.cause.effects if not t.smoothed] for fitted in hazards.causes]
    places = consecutive(sum(term.size for term in of_hazard) for of_hazard in terms)
    by_term = table.set_axis(table.index.get_level_values(-1))
    return [
        HazardRatios(name, fitted.cause.covariates, by_term.iloc[place])
        for name, fitted, place in zip(hazards.names, hazards.causes, places)
    ]
