"""The covariates' part of the log-hazard, in the three forms that sums over records need.

    log relative risk = offset + dense b + sparse c + sum over j of changing_j g_j(u, s)

Dense columns are ordinary covariates and smooths. Sparse ones are frailties and factors with many
levels. A changing column has an effect g_j that is a spline in time. A clock's columns are
dense, and take their values from the bin in which a segment lies.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sm2ts._slices import consecutive
from sm2ts._typing import Array
from sm2ts.terms.base import Term
from sm2ts.terms.clocks import Clock


class Change(NamedTuple):
    """The effect of one changing column: where its coefficients lie, and their basis."""

    places: Array
    #: (u, s, coefficients)
    basis: Array


class ClockColumns(NamedTuple):
    """Where a clock's columns lie among the dense ones, and their values in each of its bins."""

    place: slice
    by_bin: Array


@dataclass(frozen=True, eq=False)
class Border:
    """Where each form's coefficients lie among the effects.

    In the information matrix, the effects form a border around the strata's surfaces.
    """

    dense: Array
    sparse: Array
    changes: list[Change]
    #: The pairs of changing columns that anybody has both of.
    pairs: list[list[int]]

    @cached_property
    def changing(self) -> Array:
        return np.concatenate([np.zeros(0, int), *(change.places for change in self.changes)])

    @cached_property
    def order(self) -> Array:
        return np.concatenate([self.dense, self.sparse, self.changing])


@dataclass(frozen=True, eq=False)
class Effects:
    """The columns of some records, with a row for each. A clock's are those at s = 0."""

    border: Border
    dense: Array
    sparse: sparse.csr_array
    changing: Array
    offset: Array
    clocks: Sequence[ClockColumns] = ()

    @classmethod
    def of(
        cls, terms: Sequence[Term], columns: Sequence[Array], offset: Array, u: Array, s: Array
    ) -> "Effects":
        """From each term's `columns`, with the changes over time at the bins `u` x `s`."""
        n = len(offset)
        dense = [np.zeros((n, 0))]
        dense_places = [np.zeros(0, int)]
        thin = []
        thin_places = [np.zeros(0, int)]
        changing = [np.zeros((n, 0))]
        changes = []
        clocks = []
        for term, x, place in zip(terms, columns, consecutive(term.size for term in terms)):
            places = np.arange(place.start, place.stop)
            matrix = term.matrix(x)
            basis = term.over(u, s[None])
            if isinstance(term, Clock):
                first = sum(map(len, dense_places))
                clocks.append(ClockColumns(slice(first, first + term.size), term.design_of_bins))
            if basis is not None:
                basis = np.broadcast_to(basis, (len(u), *basis.shape[1:])).copy()
                changes += [Change(each, basis) for each in places.reshape(matrix.shape[1], -1)]
                changing.append(np.asarray(matrix))
            elif isinstance(matrix, np.ndarray):
                dense.append(matrix)
                dense_places.append(places)
            else:
                thin.append(matrix)
                thin_places.append(places)
        z = np.hstack(changing)
        pairs = np.argwhere(np.triu(np.abs(z).T @ np.abs(z))).tolist()
        border = Border(np.concatenate(dense_places), np.concatenate(thin_places), changes, pairs)
        if len(thin) > 1:
            thin = [sparse.csr_array(sparse.hstack(thin))]
        of_levels = thin[0] if thin else sparse.csr_array((n, 0))
        return cls(border, np.hstack(dense), of_levels, z, offset, clocks)

    @classmethod
    def stack(cls, parts: Sequence["Effects"]) -> "Effects":
        """The rows of one part after those of another."""
        return cls(
            border=parts[0].border,
            dense=np.concatenate([part.dense for part in parts]),
            sparse=sparse.csr_array(sparse.vstack([part.sparse for part in parts])),
            changing=np.concatenate([part.changing for part in parts]),
            offset=np.concatenate([part.offset for part in parts]),
            clocks=parts[0].clocks,
        )

    def __len__(self) -> int:
        return len(self.offset)

    def take(self, rows: Array, clock_bins: Array | None = None) -> "Effects":
        """Some rows; for segments, with the clocks in these bins (rows, clocks)."""
        dense = self.dense.take(rows, axis=0)
        if clock_bins is not None:
            for (place, by_bin), bins in zip(self.clocks, clock_bins.T):
                dense[:, place] = by_bin.take(bins, axis=0)
        return Effects(
            border=self.border,
            dense=dense,
            sparse=self.sparse[rows] if self.sparse.shape[1] else sparse.csr_array((len(rows), 0)),
            changing=self.changing.take(rows, axis=0),
            offset=self.offset[rows],
            clocks=self.clocks,
        )

    def centred(self, centre: Array) -> "Effects":
        """Less a `centre` for every coefficient. To spare memory, the columns change in place."""
        of_dense = centre[self.border.dense]
        np.subtract(self.dense, of_dense, out=self.dense)
        clocks = [ClockColumns(place, by_bin - of_dense[place]) for place, by_bin in self.clocks]
        return replace(self, clocks=clocks)

    def constant_log_risk(self, effects: Array) -> Array:
        """The part of each log relative risk that does not change with time."""
        total = self.dense @ effects[self.border.dense] + self.offset
        if self.sparse.shape[1]:
            total += self.sparse @ effects[self.border.sparse]
        return total

    def log_risk(self, effects: Array, rows: Array, cells: Array) -> Array:
        """The log relative risk of some rows, each in a cell of (u, s)."""
        total = self.constant_log_risk(effects)[rows]
        for z, (places, basis) in zip(self.changing.T, self.border.changes):
            total += z[rows] * (basis @ effects[places]).take(cells)
        return total

    def design(self, rows: Array, cells: Array) -> sparse.csr_array:
        """The derivatives of `log_risk`."""
        changing = [
            z[rows, None] * basis.reshape(-1, len(places))[cells]
            for z, (places, basis) in zip(self.changing.T, self.border.changes)
        ]
        return self.joined(self.dense[rows], self.sparse[rows], changing)

    def constant_design(self) -> sparse.csr_array:
        """The derivatives of `constant_log_risk`."""
        zeros = [np.zeros((len(self), len(change.places))) for change in self.border.changes]
        return self.joined(self.dense, self.sparse, zeros)

    def joined(
        self, dense: Array, thin: sparse.csr_array, changing: list[Array]
    ) -> sparse.csr_array:
        """Values for the three forms as one matrix, in the order of the coefficients."""
        if not len(self.border.order):
            return thin
        blocks = [sparse.csr_array(block) for block in (dense, thin, *changing) if block.shape[1]]
        return sparse.csr_array(sparse.hstack(blocks, "csr"))[:, np.argsort(self.border.order)]
