"""What few clusters do to a robust covariance.

It is the scatter of G scores that sum to about 0. So its rank is G - 1 at most, and for a small G
it is itself a rough estimate.
"""

import numpy as np
from scipy import stats
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import warn
from sm2ts.design.sample import Sample

#: With fewer clusters than this, normal intervals for one effect cover less than about 93%.
_ENOUGH_CLUSTERS = 20


def warn_if_few_clusters(sample: Sample) -> None:
    """Warn if the clusters are few, or if a few of them hold most of the time at risk."""
    clusters = sample.clusters
    if clusters is None:
        return
    records = sample.records
    time_at_risk = records.weight_or_one * (records.exit - records.entry_or_zero)
    sizes = np.bincount(clusters.number, time_at_risk)
    effective = sizes.sum() ** 2 / (sizes**2 / clusters.copies).sum()
    if round(effective) >= _ENOUGH_CLUSTERS:
        return
    count = clusters.copies.sum()
    uneven = f", of such uneven size that they count as {effective:.0f}"
    warn(
        f"The robust covariance rests on only {count:,.0f} clusters"
        f"{uneven if count >= _ENOUGH_CLUSTERS else ''}. Its errors are likely to be too small, "
        "most of all for what is the same throughout a cluster. A frailty, or the clusters as a "
        "factor or as strata, needs fewer.",
        ValueWarning,
    )


def allows_test(df: int, n_clusters: float | None) -> bool:
    """Whether so many constraints can be tested together. None is for no robust covariance."""
    return n_clusters is None or df < n_clusters


def wald_pvalue(statistic: float, df: int, n_clusters: float | None) -> float:
    """From chi-squared; but with few clusters from Hotelling's T-squared, and NaN with too few."""
    if not allows_test(df, n_clusters):
        return np.nan
    if n_clusters is None or n_clusters >= _ENOUGH_CLUSTERS:
        return float(stats.chi2.sf(statistic, df))
    left = n_clusters - df
    return float(stats.f.sf(statistic * left / (df * (n_clusters - 1)), df, left))
