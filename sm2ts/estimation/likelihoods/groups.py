"""Poisson counts in rows, some of which are groups of ages."""

from copy import copy
from typing import TypeVar

import numpy as np

from sm2ts._typing import Array
from sm2ts.estimation.likelihoods.rows import Rates, Rows
from sm2ts.estimation.likelihoods.table import TableLikelihood, saturated
from sm2ts.solver.likelihood import Information, Likelihood, Point

Self = TypeVar("Self", bound="GroupLikelihood")


class GroupLikelihood(Likelihood):
    """`events` and `exposure` are (rows, s). The rows' shares are fixed here.

    The expected information is so near the observed one that Fisher scoring serves.
    """

    def __init__(self, rows: Rows, events: Array, exposure: Array) -> None:
        self.rows, self.products = rows, rows.products
        self.events, self.exposure = events, exposure
        self.totals = np.bincount(rows.labels[0], events.sum(axis=1), rows.n_strata)
        self.saturated = saturated(events, exposure)

    def with_rows(self: Self, rows: Rows) -> Self:
        """The same data, with other shares."""
        other = copy(self)
        other.rows = rows
        return other

    def rates(self, params: Array) -> Rates:
        return Rates(self.rows, self.split(params)[1])

    def at(self, params: Array) -> Point:
        rates = self.rates(params)
        mean = self.exposure * rates.value
        residuals, blocks = self.events - mean, rates.gram(mean)
        return Point(
            2 * float(self.saturated - np.vdot(self.events, rates.log) + mean.sum()),
            rates.project(residuals).ravel(),
            Information(blocks),
        )

    def guide(self, params: Array) -> Likelihood:
        """The table in which each group's events and exposure are spread over its ages."""
        rates = self.rates(params)
        exposure = rates.spread(self.exposure * rates.value) / np.exp(rates.fine)
        return TableLikelihood(self.products, rates.spread(self.events), exposure)

    def counts(self, params: Array) -> tuple[Array, Array]:
        """Events and their means (rows, s). What the data leave unseen is filled in."""
        return self.events, self.exposure * self.rates(params).value

    def relative_risks(self, params: Array) -> Array:
        """The mean relative risk of those at risk (rows, s). Only the groups' rows count."""
        return np.ones(self.rows.shape)

    def expected(self, params: Array) -> Array:
        return self.rates(params).spread(self.counts(params)[1])

    def given(self, params: Array) -> list[Likelihood]:
        rows, (events, mean) = self.rows, self.counts(params)
        # The floor matters only where risks differ so much that a bin's sum rounds to zero.
        exposure = np.maximum(mean / self.rates(params).value, 1e-200 * events)
        alone: list[Likelihood] = []
        for g in range(rows.n_strata):
            y, time = (
                np.concatenate([exact[g], *(own[g].sum(axis=1) for own in grouped)])
                for exact, grouped in map(rows.split, (events, exposure))
            )
            if time[(n_u := len(self.products.u)) :].any():
                alone.append(GroupLikelihood(rows.alone(g, exposure), y, time))
            else:
                alone.append(TableLikelihood(self.products, y[None, :n_u], time[None, :n_u]))
        return alone
