"""Rubin's rules for m estimates of one thing, each from data that were imputed anew.

    estimate = their mean,    variance = W + (1 + 1 / m) B,

where W is the mean of their variances, and B the variance between them. B rests on m values only,
so the reference is Student's t, with (m - 1) / share^2 degrees of freedom. The share is that of the
variance which the missing data bring.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from sm2ts._typing import Array


class Pooled(NamedTuple):
    """Each has the shape of one of the estimates."""

    estimate: Array
    se: Array
    missing_share: Array
    df: Array

    @classmethod
    def of(cls, estimates: Array, se: Array) -> "Pooled":
        """The imputations run along the first axis."""
        m = len(estimates)
        between = (1 + 1 / m) * estimates.var(axis=0, ddof=1)
        total = (se**2).mean(axis=0) + between
        share = between / np.where(total > 0, total, 1)
        df = (m - 1) / np.maximum(share, 1e-6) ** 2
        return cls(estimates.mean(axis=0), np.sqrt(total), share, df)

    def critical(self, alpha: float) -> Array:
        """The half-width of an interval at the level 1 - `alpha`, in standard errors."""
        return stats.t.isf(alpha / 2, self.df)

    @property
    def pvalue(self) -> Array:
        return 2 * stats.t.sf(np.abs(self.estimate / self.se), self.df)
