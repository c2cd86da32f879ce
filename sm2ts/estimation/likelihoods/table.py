"""Poisson counts on a grid."""

import numpy as np
from scipy.special import xlogy

from sm2ts._typing import Array
from sm2ts.solver.likelihood import Information, Likelihood, Point
from sm2ts.solver.products import Products

#: Log-rates are capped here, so that a wild extrapolation times no exposure is still zero.
LOG_CAP = 300.0


def capped_exp(log_rate: Array) -> Array:
    return np.exp(np.minimum(log_rate, LOG_CAP))


def saturated(events: Array, exposure: Array) -> float:
    """The sum of y log(rate) - mu when every bin has its own rate."""
    seen = events > 0
    y = events[seen]
    return float((xlogy(y, y / exposure[seen]) - y).sum())


class TableLikelihood(Likelihood):
    """`events` and `exposure` are (strata, u, s)."""

    def __init__(self, products: Products, events: Array, exposure: Array) -> None:
        self.products, self.events, self.exposure = products, events, exposure
        self.totals = events.sum(axis=(1, 2))
        self.saturated = saturated(events, exposure)

    def at(self, params: Array) -> Point:
        log_rate = self.products.predict(params.reshape(len(self.totals), -1))
        mean = self.exposure * capped_exp(log_rate)
        return Point(
            2 * float(self.saturated - np.vdot(self.events, log_rate) + mean.sum()),
            self.products.project(self.events - mean).ravel(),
            Information(self.products.gram(mean)),
        )

    def trace_slopes(
        self, params: Array, point: Point, inverse: Information, moves: Array
    ) -> Array:
        """tr(Z I) is the sum of mean times b'Zb, and a mean moves by itself times b' move."""
        leverage = self.expected(params) * self.products.quadratic(inverse.blocks)
        return self.products.project(leverage).ravel() @ moves

    def expected(self, params: Array) -> Array:
        return self.exposure * capped_exp(self.products.predict(self.split(params)[1]))

    def given(self, params: Array) -> list[Likelihood]:
        if len(self.totals) == 1:
            return [self]
        return [
            TableLikelihood(self.products, events[None], exposure[None])
            for events, exposure in zip(self.events, self.exposure)
        ]
