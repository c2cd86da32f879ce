"""Poisson counts on a grid: the paper's model.

With events y, exposure r and means mu = r exp(B a), the score is B'(y - mu) and the information
is B' diag(mu) B. `Products` gives both without forming B.
"""

import numpy as np

from sm2ts._typing import Array
from sm2ts.kernels.poisson import capped_exp, saturated
from sm2ts.solver.likelihood import Information, Likelihood, Point
from sm2ts.solver.products import Products


class TableLikelihood(Likelihood):
    """`events` and `exposure` are (strata, u, s)."""

    has_trace_gradient = True

    def __init__(self, products: Products, events: Array, exposure: Array) -> None:
        self.products = products
        self.events = events
        self.exposure = exposure
        self.totals = events.sum(axis=(1, 2))
        self.saturated = saturated(events, exposure)

    def at(self, params: Array) -> Point:
        log_rate = self.products.predict(params.reshape(len(self.totals), -1))
        mean = self.exposure * capped_exp(log_rate)
        return Point(
            deviance=2 * float(self.saturated - np.vdot(self.events, log_rate) + mean.sum()),
            score=self.products.project(self.events - mean).ravel(),
            information=Information(self.products.gram(mean)),
        )

    def trace_slopes(
        self, params: Array, point: Point, inverse: Information, moves: Array
    ) -> Array:
        """tr(Z I) is the sum of mean times b'Zb, and a mean moves by itself times b' move."""
        leverage = self.expected(params) * self.products.quadratic(inverse.blocks)
        return self.products.project(leverage).ravel() @ moves

    def expected(self, params: Array) -> Array:
        _, coefficients = self.split(params)
        return self.exposure * capped_exp(self.products.predict(coefficients))

    def given(self, params: Array) -> list[Likelihood]:
        if len(self.totals) == 1:
            return [self]
        return [
            TableLikelihood(self.products, events[None], exposure[None])
            for events, exposure in zip(self.events, self.exposure)
        ]
