"""The scales on which intervals are symmetric."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from sm2ts._typing import Array

_TINY = 1e-300
_NEARLY_ONE = 1 - 1e-16


class Link(NamedTuple):
    """A rising map from the values between `low` and `high` to the real line."""

    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    #: The derivative of `inverse`, as a function of its value.
    slope: Callable[[Array], Array]
    low: float
    high: float

    def clip(self, values: Array) -> Array:
        return np.clip(np.asarray(values, dtype=float), self.low, self.high)


def finite_exp(values: Array) -> Array:
    return np.exp(np.minimum(values, 600.0))


def identity(bound: float = np.inf) -> Link:
    return Link(np.asarray, lambda x: np.clip(x, -bound, bound), np.ones_like, -bound, bound)


LOG = Link(np.log, finite_exp, np.asarray, _TINY, np.inf)
LOG_LOG = Link(
    lambda p: -np.log(-np.log(p)),
    lambda x: np.exp(-finite_exp(-x)),
    lambda p: -p * np.log(p),
    _TINY,
    _NEARLY_ONE,
)
C_LOG_LOG = Link(
    lambda p: np.log(-np.log1p(-p)),
    lambda x: -np.expm1(-finite_exp(x)),
    lambda p: -(1 - p) * np.log1p(-p),
    _TINY,
    _NEARLY_ONE,
)
LOGIT = Link(logit, expit, lambda p: p * (1 - p), _TINY, _NEARLY_ONE)
