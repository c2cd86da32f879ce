"""The distribution of the frailties, for curves that integrate over it."""

from collections.abc import Sequence
from functools import reduce
from itertools import product

import numpy as np
from scipy.special import roots_hermitenorm

from sm2ts._typing import Array
from sm2ts.estimation.fit import CauseFit


def _moments(own: CauseFit) -> tuple[float, float]:
    """The mean and the variance of a cause's frailties together.

    The surface's level goes with the groups' modes. A group with few events has a skewed
    posterior, whose mean is lower than its mode by v^2 m / 2, for a variance v and m expected
    events. The level that goes with the means is lower by the sum of those over that of v m,
    and v m is the group's effective dimension.
    """
    mean = variance = 0.0
    for frailty in own.frailties:
        edf = np.clip(own.estimate.edf[frailty.place], 1e-12, 1)
        mean -= own.variance(frailty) * float(edf @ (1 - edf) / edf.sum()) / 2
        variance += own.variance(frailty)
    return mean, variance


def frailty_nodes(causes: Sequence[CauseFit]) -> tuple[Array, Array]:
    """Gauss-Hermite nodes (nodes, causes) and their weights. The causes' are independent."""
    count = {1: 25, 2: 11}.get(sum(bool(own.frailties) for own in causes), 5)
    nodes, weights = [], []
    for mean, variance in map(_moments, causes):
        z, weight = roots_hermitenorm(count if variance > 1e-5 else 1)
        nodes.append(mean + np.sqrt(variance) * z)
        weights.append(weight / weight.sum())
    return np.array(list(product(*nodes))), reduce(np.outer, weights).ravel()
