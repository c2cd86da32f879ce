"""The surface's hazard in each row of a table, where a row may be an age group.

An age group's rate is a mixture over its ages a, which is a composite link:

    rate(s) = sum over a of  share(a, s) exp(f(a, s)).

The derivative of its logarithm is the mean of the ages' derivatives, each weighted by its part of
that sum. The shares are those of the people at risk, and so depend on their covariates. An age
group therefore has one row for each risk class. Groups with equally many ages form a band, and
are handled as one array.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sm2ts._slices import consecutive
from sm2ts._typing import Array
from sm2ts.kernels.poisson import LOG_CAP
from sm2ts.solver.products import Products


@dataclass(frozen=True, eq=False)
class Rows:
    """First an exact row for each stratum and bin of u; then each band's rows.

    A band has a row for each stratum, age group and risk class, in that order.
    """

    products: Products
    n_strata: int
    #: For each band, the bins of u in its age groups: (groups, ages).
    bands: Sequence[Array] = ()
    #: For each band, (strata, groups, classes, ages, s).
    shares: Sequence[Array] = ()

    @property
    def n_exact(self) -> int:
        return self.n_strata * len(self.products.u)

    @cached_property
    def places(self) -> list[slice]:
        """The rows of each band."""
        return consecutive((shares[..., 0, 0].size for shares in self.shares), self.n_exact)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of a table with a value for each row and bin of s."""
        n_rows = self.places[-1].stop if self.bands else self.n_exact
        return n_rows, len(self.products.s)

    @cached_property
    def stratum(self) -> Array:
        """Each row's stratum."""
        exact = np.repeat(np.arange(self.n_strata), len(self.products.u))
        grouped = (np.indices(shares.shape[:3])[0].ravel() for shares in self.shares)
        return np.concatenate([exact, *grouped])

    @cached_property
    def first_bin(self) -> Array:
        """Each row's bin of u; for an age group, the first."""
        exact = np.tile(np.arange(len(self.products.u)), self.n_strata)
        grouped = (
            bins[np.indices(shares.shape[:3])[1].ravel(), 0]
            for bins, shares in zip(self.bands, self.shares)
        )
        return np.concatenate([exact, *grouped])

    def number(self, stratum: Array, first_bin: Array) -> Array:
        """The row of people by their stratum and first bin of u, if they are of risk class 0."""
        table = np.arange(self.n_exact).reshape(self.n_strata, -1)
        for bins, shares, place in zip(self.bands, self.shares, self.places):
            n_classes = shares.shape[2]
            of_class_0 = np.arange(place.start, place.stop, n_classes)
            table[:, bins[:, 0]] = of_class_0.reshape(self.n_strata, -1)
        return table[stratum, first_bin]

    def split(self, values: Array) -> tuple[Array, list[Array]]:
        """Values (..., rows, s), as the exact rows' and each band's.

        Those are (..., strata, u, s), and (..., strata, groups, classes, s).
        """
        *lead, _, n_s = values.shape
        exact = values[..., : self.n_exact, :].reshape(*lead, self.n_strata, -1, n_s)
        grouped = [
            values[..., place, :].reshape(*lead, *shares.shape[:3], n_s)
            for place, shares in zip(self.places, self.shares)
        ]
        return exact, grouped

    def by_bin(self, values: Array) -> Array:
        """Values (rows, s) summed to (strata, u, s), with each age group in its first bin."""
        exact, grouped = self.split(values)
        summed = exact.copy()
        for bins, of_band in zip(self.bands, grouped):
            summed[:, bins[:, 0]] += of_band.sum(axis=2)
        return summed

    @cached_property
    def number_in_stratum(self) -> Array:
        """Each row's number among the rows of its stratum `alone`."""
        numbers = np.empty(len(self.stratum), int)
        in_turn = np.arange(len(numbers)) % (len(numbers) // self.n_strata)
        numbers[np.argsort(self.stratum, kind="stable")] = in_turn
        return numbers

    def alone(self, stratum: int) -> "Rows":
        """One stratum's rows."""
        return replace(self, n_strata=1, shares=[each[[stratum]] for each in self.shares])

    def of_stratum(self, stratum: int, weights: Array) -> "Rows":
        """One stratum's rows, with the risk classes merged in proportion to `weights` (rows, s)."""
        merged = []
        for shares, of_band in zip(self.shares, self.split(weights)[1]):
            weight = of_band[stratum][:, :, None] + 1e-300
            mean = (shares[stratum] * (weight / weight.sum(axis=1, keepdims=True))).sum(axis=1)
            merged.append(mean[None, :, None])
        return replace(self, n_strata=1, shares=merged)


class Rates:
    """The rows' rates at some coefficients, and products with the derivatives of their logs."""

    def __init__(self, rows: Rows, coefficients: Array) -> None:
        self.rows = rows
        self._products = rows.products
        #: The surface in the bins, (strata, u, s).
        self.log_in_bins = np.clip(rows.products.predict(coefficients), -LOG_CAP, LOG_CAP)
        #: For each band, the part of a row's events that each age accounts for.
        self.parts = []
        logs = [self.log_in_bins.reshape(rows.n_exact, -1)]
        for bins, shares in zip(rows.bands, rows.shares):
            by_age = shares * np.exp(self.log_in_bins[:, bins])[:, :, None]
            total = by_age.sum(axis=3, keepdims=True)
            self.parts.append(np.divide(by_age, total, out=by_age))
            logs.append(np.log(total).reshape(-1, total.shape[-1]))
        #: (rows, s)
        self.log = np.concatenate(logs)
        self.value = np.exp(self.log)

    def spread(self, values: Array) -> Array:
        """Values (..., rows, s) in the bins (..., strata, u, s), as the events are spread."""
        exact, grouped = self.rows.split(values)
        in_bins = exact.copy() if grouped else exact
        for bins, of_band, parts in zip(self.rows.bands, grouped, self.parts):
            in_bins[..., bins, :] += np.einsum("...gncs,gncas->...gnas", of_band, parts)
        return in_bins

    def project(self, values: Array) -> Array:
        """The sum of v x, for values v (..., rows, s)."""
        return self._products.project(self.spread(values))

    def gram(self, values: Array) -> Array:
        """The sum of v x x' in each stratum, on the pattern of the banded matrix."""
        exact, grouped = self.rows.split(values)
        gram = self._products.gram(exact)
        for bins, of_band, parts in zip(self.rows.bands, grouped, self.parts):
            first, second = _pairs_of_ages(bins)
            by_pair = _by_pair_of_ages(of_band, parts).reshape(len(parts), len(first), -1)
            gram += self._products.paired(first, second, by_pair)
        return gram

    def trace_gradient(self, means: Array, inverse: Array) -> Array:
        """The gradient of tr(Z G), where G is the `gram` of the means and Z is on its pattern.

        With Q[a, b] = b_a' Z b_b for two ages, a row with parts p adds mean p'Qp to the trace. The
        derivative of that by an age's log rate is mean p_a (2 (Qp)_a - p'Qp).
        """
        exact, grouped = self.rows.split(means)
        slopes = exact * self._products.quadratic(inverse)
        for bins, of_band, parts in zip(self.rows.bands, grouped, self.parts):
            by_pair = self._products.paired_quadratic(*_pairs_of_ages(bins), inverse)
            by_pair = by_pair.reshape(len(parts), *bins.shape, bins.shape[1], -1)
            twice = np.einsum("gnabs,gncbs->gncas", by_pair + by_pair.swapaxes(2, 3), parts)
            of_row = (parts * twice).sum(axis=3, keepdims=True) / 2
            slopes[:, bins] += (of_band[:, :, :, None] * parts * (twice - of_row)).sum(axis=2)
        return self._products.project(slopes)

    def factors(self, chosen: slice) -> tuple[Array, Array]:
        """The derivatives x in some rows, all exact or all of one band. See `Products.factors`."""
        rows = self.rows
        first_bin = rows.first_bin[chosen]
        if chosen.stop <= rows.n_exact:
            return self._products.factors(first_bin)
        band = next(j for j, place in enumerate(rows.places) if chosen.stop <= place.stop)
        start = rows.places[band].start
        parts = self.parts[band].reshape(-1, *self.parts[band].shape[3:])
        parts = parts[chosen.start - start : chosen.stop - start]
        n_rows, n_ages, n_s = parts.shape
        left, right = self._products.factors((first_bin[:, None] + np.arange(n_ages)).ravel())
        if len(right) == 1:  # the basis along s is the same at every age
            mean_left = parts.swapaxes(1, 2) @ left.reshape(n_rows, n_ages, -1)
            mixed = mean_left[..., None] * right[:, :, None]
        else:
            mixed = np.einsum("ras,rasb->rsb", parts, right.reshape(*parts.shape, -1))
        return np.ones((n_rows, 1)), mixed.reshape(n_rows, n_s, -1)


def _pairs_of_ages(bins: Array) -> tuple[Array, Array]:
    """The first and the second bin of every ordered pair within each age group."""
    n_ages = bins.shape[1]
    return np.repeat(bins, n_ages, axis=1).ravel(), np.tile(bins, n_ages).ravel()


def _by_pair_of_ages(values: Array, parts: Array) -> Array:
    """The sum over risk classes of value times parts parts': (strata, groups, ages, ages, s)."""
    weighted = parts * values[:, :, :, None]
    if parts.shape[2] == 1:
        return weighted[:, :, 0, :, None] * parts[:, :, 0, None]
    products = weighted.transpose(0, 1, 4, 3, 2).copy() @ parts.transpose(0, 1, 4, 2, 3).copy()
    return products.transpose(0, 1, 3, 4, 2)
