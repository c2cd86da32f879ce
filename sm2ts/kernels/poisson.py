"""Two small pieces of every Poisson likelihood."""

import numpy as np
from scipy.special import xlogy

from sm2ts._typing import Array

#: Log-rates are capped here, so that a wild extrapolation times no exposure is still zero.
LOG_CAP = 300.0


def capped_exp(log_rate: Array) -> Array:
    return np.exp(np.minimum(log_rate, LOG_CAP))


def saturated(events: Array, exposure: Array) -> float:
    """The sum of y log(rate) - mu when every bin has its own rate, y / exposure."""
    seen = events > 0
    y = events[seen]
    return float((xlogy(y, y / exposure[seen]) - y).sum())
