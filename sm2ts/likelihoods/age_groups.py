"""Likelihoods over the rows of a table, some of which may be age groups.

A row's events in a bin of s have the mean exposure x rate, with the rates of `kernels.rows`. The
shares of the ages are fixed here. `ungrouping.mixture` updates them between fits.
"""

from abc import abstractmethod
from copy import copy
from typing import TypeVar

import numpy as np

from sm2ts._typing import Array
from sm2ts.kernels.poisson import saturated
from sm2ts.kernels.rows import Rates, Rows
from sm2ts.likelihoods.table import TableLikelihood
from sm2ts.solver.likelihood import Information, Likelihood, Point

Self = TypeVar("Self", bound="RowLikelihood")


class RowLikelihood(Likelihood):
    """What the likelihoods of a hazard model share. `events` and `exposure` are (rows, s)."""

    def __init__(self, rows: Rows, events: Array, exposure: Array) -> None:
        self.rows = rows
        self.products = rows.products
        self.events = events
        self.exposure = exposure
        self.totals = np.bincount(rows.stratum, events.sum(axis=1), rows.n_strata)
        self.saturated = saturated(events, exposure)

    def with_rows(self: Self, rows: Rows) -> Self:
        """The same data, with other shares."""
        other = copy(self)
        other.rows = rows
        return other

    def rates(self, params: Array) -> Rates:
        _, coefficients = self.split(params)
        return Rates(self.rows, coefficients)

    @abstractmethod
    def events_and_means(self, params: Array) -> tuple[Array, Array]:
        """Both (rows, s). Events whose cause or time is unseen count by their expected share."""

    @abstractmethod
    def relative_risks(self, params: Array) -> Array:
        """The mean relative risk of those at risk (rows, s). Only the age groups' rows count."""

    def expected(self, params: Array) -> Array:
        _, means = self.events_and_means(params)
        return self.rates(params).spread(means)

    def given(self, params: Array) -> list[Likelihood]:
        """With the effects fixed, they only scale the exposure, and each stratum is a table."""
        events, means = self.events_and_means(params)
        # The floor matters only where risks differ so much that a bin's sum rounds to zero.
        exposure = np.maximum(means / self.rates(params).value, 1e-200 * events)
        n_u = len(self.products.u)
        tables: list[Likelihood] = []
        for stratum in range(self.rows.n_strata):
            y = self._of_stratum(events, stratum)
            time = self._of_stratum(exposure, stratum)
            if time[n_u:].any():
                rows = self.rows.of_stratum(stratum, exposure)
                tables.append(AgeGroupLikelihood(rows, y, time))
            else:
                tables.append(TableLikelihood(self.products, y[None, :n_u], time[None, :n_u]))
        return tables

    def _of_stratum(self, values: Array, stratum: int) -> Array:
        """One stratum's rows, with the risk classes of each age group summed."""
        exact, grouped = self.rows.split(values)
        return np.concatenate([exact[stratum], *(band[stratum].sum(axis=1) for band in grouped)])


class AgeGroupLikelihood(RowLikelihood):
    """Poisson counts without covariates.

    The expected information is so near the observed one that Fisher scoring serves.
    """

    has_trace_gradient = True

    def at(self, params: Array) -> Point:
        rates = self.rates(params)
        mean = self.exposure * rates.value
        return Point(
            deviance=2 * float(self.saturated - np.vdot(self.events, rates.log) + mean.sum()),
            score=rates.project(self.events - mean).ravel(),
            information=Information(rates.gram(mean)),
        )

    def trace_slopes(
        self, params: Array, point: Point, inverse: Information, moves: Array
    ) -> Array:
        rates = self.rates(params)
        return rates.trace_gradient(self.exposure * rates.value, inverse.blocks).ravel() @ moves

    def guide(self, params: Array) -> Likelihood:
        """The table in which each age group's events and exposure are spread over its ages."""
        rates = self.rates(params)
        exposure = rates.spread(self.exposure * rates.value) / np.exp(rates.log_in_bins)
        return TableLikelihood(self.products, rates.spread(self.events), exposure)

    def events_and_means(self, params: Array) -> tuple[Array, Array]:
        return self.events, self.exposure * self.rates(params).value

    def relative_risks(self, params: Array) -> Array:
        return np.ones(self.rows.shape)
