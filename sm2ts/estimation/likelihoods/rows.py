"""The baseline hazard in each row of a table, where a row may be a group of ages.

The rate of a group is the sum over its ages of share times rate: a composite link. Its shares
are those of the people at risk, who differ by their covariates. So a group has a row for each
class of people.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sm2ts._typing import Array
from sm2ts.estimation.likelihoods.table import LOG_CAP
from sm2ts.lexis.grid import Grid
from sm2ts.solver.products import Products


def bands_of(grid: Grid) -> list[Array]:
    """The bins of the groups, as an array (groups, ages) for each size of group."""
    sizes = np.unique(grid.sizes[grid.sizes > 1])
    return [grid.firsts[grid.sizes == size, None] + np.arange(size) for size in sizes]


@dataclass(frozen=True, eq=False)
class Rows:
    """First a row for each stratum and bin of u; then each band's (strata, groups, classes)."""

    products: Products
    n_strata: int
    bands: Sequence[Array] = ()
    #: For each band, (strata, groups, classes, ages, s).
    shares: Sequence[Array] = ()

    @property
    def n_exact(self) -> int:
        return self.n_strata * len(self.products.u)

    @cached_property
    def places(self) -> list[slice]:
        """The rows of each band."""
        bounds = np.cumsum([self.n_exact, *(own[..., 0, 0].size for own in self.shares)]).tolist()
        return list(map(slice, bounds, bounds[1:]))

    @cached_property
    def labels(self) -> tuple[Array, Array]:
        """Each row's stratum, and its first bin of u."""
        parts = [np.indices((self.n_strata, len(self.products.u))).reshape(2, -1)]
        for bins, shares in zip(self.bands, self.shares):
            stratum, group, _ = np.indices(shares.shape[:3]).reshape(3, -1)
            parts.append(np.array([stratum, bins[group, 0]]))
        stratum, first = np.hstack(parts)
        return stratum, first

    @property
    def shape(self) -> tuple[int, int]:
        return (self.places[-1].stop if self.bands else self.n_exact), len(self.products.s)

    def number(self, stratum: Array, first: Array, kind: Array | int = 0) -> Array:
        """The row of people by their stratum, their first bin of u and their class."""
        table = np.arange(self.n_exact).reshape(self.n_strata, -1)
        for bins, shares, place in zip(self.bands, self.shares, self.places):
            own = np.arange(place.start, place.stop, shares.shape[2])
            table[:, bins[:, 0]] = own.reshape(self.n_strata, -1)
        return table[stratum, first] + kind

    def split(self, values: Array) -> tuple[Array, list[Array]]:
        """Values (..., rows, s) as (..., strata, u, s), and for each band by group and class."""
        lead, n_s = values.shape[:-2], values.shape[-1]
        grouped = [
            values[..., place, :].reshape(*lead, *shares.shape[:3], n_s)
            for place, shares in zip(self.places, self.shares)
        ]
        return values[..., : self.n_exact, :].reshape(*lead, self.n_strata, -1, n_s), grouped

    def by_bin(self, values: Array) -> Array:
        """Values (rows, s) summed to (strata, u, s), with each group in its first bin."""
        exact, grouped = self.split(values)
        exact = exact.copy()
        for bins, own in zip(self.bands, grouped):
            exact[:, bins[:, 0]] += own.sum(axis=2)
        return exact

    def alone(self, stratum: int, weights: Array) -> "Rows":
        """One stratum, with the classes of each group merged in proportion to `weights`."""
        merged = []
        for shares, own in zip(self.shares, self.split(weights)[1]):
            own = own[stratum][:, :, None] + 1e-300
            mean = (shares[stratum] * (own / own.sum(axis=1, keepdims=True))).sum(axis=1)
            merged.append(mean[None, :, None])
        return replace(self, n_strata=1, shares=merged)


class Rates:
    """The rows' rates at some coefficients, and products with the derivatives of their logs."""

    def __init__(self, rows: Rows, coefficients: Array) -> None:
        self.rows, self._products = rows, rows.products
        #: The log-rates in the bins, (strata, u, s).
        self.fine = np.clip(rows.products.predict(coefficients), -LOG_CAP, LOG_CAP)
        #: For each band, the part of a row's events that each age accounts for.
        self.parts, logs = [], [self.fine.reshape(rows.n_exact, -1)]
        for bins, shares in zip(rows.bands, rows.shares):
            weighted = shares * np.exp(self.fine[:, bins])[:, :, None]
            total = weighted.sum(axis=3, keepdims=True)
            self.parts.append(np.divide(weighted, total, out=weighted))
            logs.append(np.log(total).reshape(-1, total.shape[-1]))
        self.log = np.concatenate(logs)
        self.value = np.exp(self.log)

    def spread(self, values: Array) -> Array:
        """Values (..., rows, s) in the bins (..., strata, u, s), as the events are spread."""
        exact, grouped = self.rows.split(values)
        exact = exact.copy() if grouped else exact
        for bins, own, parts in zip(self.rows.bands, grouped, self.parts):
            exact[..., bins, :] += np.einsum("...gncs,gncas->...gnas", own, parts)
        return exact

    def project(self, values: Array) -> Array:
        return self._products.project(self.spread(values))

    def _paired(self, bins: Array, weights: Array) -> Array:
        """From weights (strata, groups, ages, ages, s) to the pattern."""
        size = bins.shape[1]
        first, second = np.repeat(bins, size, axis=1).ravel(), np.tile(bins, size).ravel()
        return self._products.paired(first, second, weights.reshape(len(weights), len(first), -1))

    def gram(self, weights: Array) -> Array:
        exact, grouped = self.rows.split(weights)
        gram = self._products.gram(exact)
        for bins, own, parts in zip(self.rows.bands, grouped, self.parts):
            gram += self._paired(bins, _outer(own, parts))
        return gram

    def factors(self, chosen: slice) -> tuple[Array, Array]:
        """The derivatives in some rows, all exact or all of one band, as in `Products.factors`."""
        rows = self.rows
        first = rows.labels[1][chosen]
        if chosen.stop <= rows.n_exact:
            return self._products.factors(first)
        parts, start = next(
            (own, place.start)
            for own, place in zip(self.parts, rows.places)
            if chosen.stop <= place.stop
        )
        parts = parts.reshape(-1, *parts.shape[3:])[chosen.start - start : chosen.stop - start]
        left, right = self._products.factors((first[:, None] + np.arange(parts.shape[1])).ravel())
        left = left.reshape(*parts.shape[:2], -1)
        if len(right) == 1:
            mixed = (parts.swapaxes(1, 2) @ left)[..., None] * right[:, :, None]
        else:
            mixed = np.einsum("ras,rasb->rsb", parts, right.reshape(*parts.shape, -1))
        return np.ones((len(parts), 1)), mixed.reshape(len(parts), parts.shape[2], -1)


def _outer(weights: Array, parts: Array) -> Array:
    """The sum over classes of weight times parts parts'."""
    weighted = parts * weights[:, :, :, None]
    if parts.shape[2] == 1:
        return weighted[:, :, 0, :, None] * parts[:, :, 0, None]
    products = weighted.transpose(0, 1, 4, 3, 2).copy() @ parts.transpose(0, 1, 4, 2, 3).copy()
    return products.transpose(0, 1, 3, 4, 2)
