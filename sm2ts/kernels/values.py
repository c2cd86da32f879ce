"""A value for each spell in each bin of s, such as its expected events, and ways to hold them.

A spell's expected events in a bin are

    weight x time in the bin x the row's rate there x relative risk.

If the relative risk is constant in time, sums of these need only two histograms: the values are
`Tabled`. Otherwise each spell's value in each of its cells is written out, and they are `Listed`.
The spells of one row of the table make a dense matrix, whose sums are faster: they are `Gridded`.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy import sparse

from sm2ts._typing import Array
from sm2ts.lexis.spells import Spells


class Values(ABC):
    """The sums that the likelihoods need of them."""

    @abstractmethod
    def tables(self, multipliers: Array) -> Array:
        """The sums (columns, rows, s) over spells, times each column of `multipliers`."""

    @abstractmethod
    def integrals(self, functions: Array) -> Array:
        """The sums (spells, functions) over bins, times `functions` (rows or 1, s, functions)."""

    @property
    @abstractmethod
    def totals(self) -> Array:
        """Each spell's sum."""


class Tabled(Values):
    """A spell's risk times its time times a rate (rows, s). No value is written out."""

    def __init__(self, spells: Spells, risk: Array, rate: Array) -> None:
        self._spells = spells
        self._risk = risk[:, None]
        self._rate = rate

    def tables(self, multipliers: Array) -> Array:
        return self._spells.exposure(multipliers * self._risk) * self._rate

    def integrals(self, functions: Array) -> Array:
        integrals = self._spells.integrals(self._rate[:, :, None] * functions)
        return np.multiply(integrals, self._risk, out=integrals)

    @cached_property
    def totals(self) -> Array:
        return self.integrals(np.ones((1, 1, 1)))[:, 0]


class Listed(Values):
    """The `values` in the entries of a matrix of spells by cells. Every spell has an entry."""

    def __init__(self, cells: sparse.csr_array, values: Array, shape: tuple[int, int]) -> None:
        self.matrix = sparse.csr_array((values, cells.indices, cells.indptr), shape=cells.shape)
        self._shape = shape

    def tables(self, multipliers: Array) -> Array:
        return (self.matrix.T @ multipliers).T.reshape(-1, *self._shape)

    def integrals(self, functions: Array) -> Array:
        in_every_row = np.broadcast_to(functions, (*self._shape, functions.shape[2]))
        return self.matrix @ in_every_row.reshape(-1, functions.shape[2])

    @cached_property
    def totals(self) -> Array:
        return np.add.reduceat(self.matrix.data, self.matrix.indptr[:-1])


class Gridded(Values):
    """A `matrix` of the spells of one row, by the first of its `n_bins` bins."""

    def __init__(self, matrix: Array, n_bins: int) -> None:
        self._matrix = matrix
        self._n_bins = n_bins
        self._n_used = matrix.shape[1]

    def tables(self, multipliers: Array) -> Array:
        sums = np.zeros((multipliers.shape[1], 1, self._n_bins))
        sums[:, 0, : self._n_used] = multipliers.T @ self._matrix
        return sums

    def integrals(self, functions: Array) -> Array:
        return self._matrix @ functions[0, : self._n_used]

    @cached_property
    def totals(self) -> Array:
        return self._matrix @ np.ones(self._n_used)


class Residuals(Values):
    """Observed values less expected ones."""

    def __init__(self, observed: Values, expected: Values) -> None:
        self._observed = observed
        self._expected = expected

    def tables(self, multipliers: Array) -> Array:
        return self._observed.tables(multipliers) - self._expected.tables(multipliers)

    def integrals(self, functions: Array) -> Array:
        return self._observed.integrals(functions) - self._expected.integrals(functions)

    @property
    def totals(self) -> Array:
        return self._observed.totals - self._expected.totals
