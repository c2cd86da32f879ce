"""The distribution of the frailties, for curves that integrate over it."""

from collections.abc import Sequence
from functools import reduce
from itertools import product

import numpy as np
from scipy.special import roots_hermitenorm

from sm2ts._typing import Array
from sm2ts.fitting.fit import CauseFit

#: The nodes for each cause, by the number of causes with a frailty: their product is evaluated.
_NODES = {1: 25, 2: 11}
_FEWEST_NODES = 5


def _moments(fitted: CauseFit) -> tuple[float, float]:
    """The mean and the variance of a cause's frailties together.

    The fitted surface goes with the levels' modes. A level with few events has a skewed
    posterior, whose mean is lower than its mode by v^2 m / 2, for a variance v and m expected
    events. The surface that goes with the means is lower by the sum of those over that of v m,
    and v m is the level's effective dimension.
    """
    mean = 0.0
    variance = 0.0
    for frailty in fitted.frailties:
        edf = np.clip(fitted.estimate.edf[frailty.place], 1e-12, 1)
        mean -= fitted.variance(frailty) * float(edf @ (1 - edf) / edf.sum()) / 2
        variance += fitted.variance(frailty)
    return mean, variance


def frailty_nodes(causes: Sequence[CauseFit]) -> tuple[Array, Array]:
    """Gauss-Hermite nodes (nodes, causes) and their weights. The causes' are independent."""
    n_frail = sum(bool(fitted.frailties) for fitted in causes)
    count = _NODES.get(n_frail, _FEWEST_NODES)
    nodes = []
    weights = []
    for mean, variance in map(_moments, causes):
        z, weight = roots_hermitenorm(count if variance > 1e-5 else 1)
        nodes.append(mean + np.sqrt(variance) * z)
        weights.append(weight / weight.sum())
    return np.array(list(product(*nodes))), reduce(np.outer, weights).ravel()
