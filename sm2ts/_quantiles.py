"""Quantiles of values that each stand for several people."""

import numpy as np

from sm2ts._typing import Array


def weighted_quantiles(values: Array, weights: Array | None, shares: Array) -> Array:
    """The least values by which these shares have come, with each repeated by its weight."""
    shares = shares - 1e-12  # rounding error must not decide between two values
    if weights is None:
        return np.sort(values)[np.ceil(shares * len(values)).astype(int) - 1]
    order = np.argsort(values)
    share_so_far = np.cumsum(weights[order]) / weights.sum()
    return values[order[np.searchsorted(share_so_far, shares)]]
