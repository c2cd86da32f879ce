"""Proportional covariates: the piecewise exponential likelihood of individual spells."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sm2ts._typing import Array
from sm2ts.estimation.likelihoods.table import TableLikelihood, capped_exp, saturated
from sm2ts.lexis.spells import Spells
from sm2ts.solver.likelihood import Information, Likelihood, Point
from sm2ts.solver.products import Products


@dataclass(frozen=True)
class Batch:
    """Spells whose rows are (stratum, u), their covariates after a column of ones, and offsets."""

    spells: Spells
    columns: Array
    offset: Array

    @cached_property
    def weights(self) -> Array:
        return np.ones(len(self.spells)) if self.spells.weights is None else self.spells.weights

    def risk(self, effects: Array) -> Array:
        return self.weights * capped_exp(self.columns @ np.append(0.0, effects) + self.offset)


class RecordLikelihood(Likelihood):
    """A spell's expected count is its relative risk times the baseline's integral over it.

    Given the effects, the surface sees a table whose exposure is weighted by relative risk.
    The same table weighted by each covariate as well gives the cross information, so one
    evaluation is linear in the spells.
    """

    def __init__(
        self, products: Products, events: Array, exposure: Array, batches: list[Batch], cause: int
    ) -> None:
        self.products, self.events, self.batches = products, events, batches
        self.totals = events.sum(axis=(1, 2))
        self.saturated = saturated(events, exposure)
        self.n_effects = batches[0].columns.shape[1] - 1
        self._event_sums, self._event_offset = np.zeros(self.n_effects), 0.0
        for batch in batches:
            counts = batch.weights * (batch.spells.cause == cause)
            self._event_sums += (counts @ batch.columns)[1:]
            self._event_offset += float(counts @ batch.offset)

    def _risks(self, effects: Array) -> Iterator[tuple[Batch, Array]]:
        return ((batch, batch.risk(effects)) for batch in self.batches)

    def _exposure(self, effects: Array) -> Array:
        parts = (batch.spells.exposure(risk[:, None]) for batch, risk in self._risks(effects))
        return np.maximum(sum(parts), 0).reshape(self.events.shape)

    def at(self, params: Array) -> Point:
        effects, coefficients = self.split(params)
        log_rate = self.products.predict(coefficients)
        rate = capped_exp(log_rate)
        width = self.n_effects + 1
        means, moments = np.zeros((width, *rate.shape)), np.zeros((width, width))
        for batch, risk in self._risks(effects):
            weighted = batch.columns * risk[:, None]
            means += batch.spells.exposure(weighted).reshape(means.shape)
            weighted *= batch.spells.integral(rate.reshape(batch.spells.shape))[:, None]
            moments += weighted.T @ batch.columns
        means *= rate
        kernel = np.vdot(self.events, log_rate) + self._event_sums @ effects + self._event_offset
        surface_score = self.products.project(self.events - means[0]).ravel()
        border: tuple[Array, ...] = ()
        if self.n_effects:
            border = (self.products.project(means[1:]).transpose(1, 2, 0), moments[1:, 1:])
        return Point(
            2 * float(self.saturated - kernel + means[0].sum()),
            np.concatenate([self._event_sums - moments[0, 1:], surface_score]),
            Information(self.products.gram(means[0]), *border),
        )

    def expected(self, params: Array) -> Array:
        effects, coefficients = self.split(params)
        return self._exposure(effects) * capped_exp(self.products.predict(coefficients))

    def given(self, effects: Array) -> list[Likelihood]:
        # The floor matters only where risks differ so much that a bin's sum rounds to zero.
        exposure = np.maximum(self._exposure(effects), 1e-200 * self.events)
        return TableLikelihood(self.products, self.events, exposure).given(effects[:0])
