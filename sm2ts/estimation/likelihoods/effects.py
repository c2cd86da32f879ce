"""The design of the covariates' terms, in the three forms that sums over records need."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sm2ts._typing import Array
from sm2ts.terms.base import Term


class Change(NamedTuple):
    """A column whose effect changes with time: its coefficients, and their basis (u, s, places)."""

    places: Array
    basis: Array


@dataclass(frozen=True, eq=False)
class Border:
    """Where the coefficients of the dense, the sparse and the changing columns lie."""

    dense: Array
    sparse: Array
    changes: list[Change]
    #: The pairs of changing columns that anybody has both of.
    pairs: list[list[int]]

    @cached_property
    def order(self) -> Array:
        return np.concatenate([self.dense, self.sparse, *(own.places for own in self.changes)])


@dataclass(frozen=True, eq=False)
class Effects:
    """A row for each of some records."""

    border: Border
    dense: Array
    sparse: sparse.csr_array
    changing: Array
    offset: Array

    @classmethod
    def of(
        cls, terms: Sequence[Term], columns: Sequence[Array], offset: Array, u: Array, s: Array
    ) -> "Effects":
        """With the changes over time at the bins `u` x `s`."""
        n, first, changes = len(offset), 0, []
        dense, thin, changing = [np.zeros((n, 0))], [sparse.csr_array((n, 0))], [np.zeros((n, 0))]
        dense_places, thin_places = [np.zeros(0, int)], [np.zeros(0, int)]
        for term, own in zip(terms, columns):
            places = np.arange(first, first := first + term.size)
            matrix, basis = term.matrix(own), term.over(u, s[None])
            if basis is not None:
                basis = np.broadcast_to(basis, (len(u), *basis.shape[1:])).copy()
                changes += [Change(each, basis) for each in places.reshape(matrix.shape[1], -1)]
                changing.append(np.asarray(matrix))
            elif isinstance(matrix, np.ndarray):
                dense, dense_places = [*dense, matrix], [*dense_places, places]
            else:
                thin, thin_places = [*thin, matrix], [*thin_places, places]
        z = np.hstack(changing)
        pairs = np.argwhere(np.triu(np.abs(z).T @ np.abs(z))).tolist()
        border = Border(np.concatenate(dense_places), np.concatenate(thin_places), changes, pairs)
        stacked = thin[-1] if len(thin) < 3 else sparse.csr_array(sparse.hstack(thin[1:]))
        return cls(border, np.hstack(dense), stacked, z, offset)

    @classmethod
    def stack(cls, parts: Sequence["Effects"]) -> "Effects":
        dense, changing, offset = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("dense", "changing", "offset")
        )
        thin = sparse.csr_array(sparse.vstack([part.sparse for part in parts]))
        return cls(parts[0].border, dense, thin, changing, offset)

    def __len__(self) -> int:
        return len(self.offset)

    def take(self, rows: Array) -> "Effects":
        thin = self.sparse[rows] if len(self.border.sparse) else sparse.csr_array((len(rows), 0))
        dense, changing = self.dense.take(rows, axis=0), self.changing.take(rows, axis=0)
        return Effects(self.border, dense, thin, changing, self.offset[rows])

    def centred(self, centre: Array) -> "Effects":
        """`centre` has a value for every coefficient. The columns are changed in place."""
        np.subtract(self.dense, centre[self.border.dense], out=self.dense)
        return self

    def constant(self, effects: Array) -> Array:
        """The part of each log relative risk that does not change with time."""
        total = self.dense @ effects[self.border.dense] + self.offset
        return total + self.sparse @ effects[self.border.sparse] if self.sparse.shape[1] else total

    def linear(self, effects: Array, rows: Array, cells: Array) -> Array:
        """The log relative risk of some rows, each in a cell of (u, s)."""
        total = self.constant(effects)[rows]
        for z, (places, basis) in zip(self.changing.T, self.border.changes):
            total += z[rows] * (basis @ effects[places]).take(cells)
        return total

    def joined(
        self, dense: Array, thin: sparse.csr_array, changing: list[Array]
    ) -> sparse.csr_array:
        """Values for the three kinds of columns as one matrix, in the coefficients' order."""
        if not len(self.border.order):
            return thin
        blocks = [sparse.csr_array(own) for own in (dense, thin, *changing) if own.shape[1]]
        return sparse.csr_array(sparse.hstack(blocks, "csr"))[:, np.argsort(self.border.order)]

    def unchanging(self) -> sparse.csr_array:
        """The design, with zeros for what changes with time."""
        zeros = [np.zeros((len(self), len(own.places))) for own in self.border.changes]
        return self.joined(self.dense, self.sparse, zeros)

    def design(self, rows: Array, cells: Array) -> sparse.csr_array:
        """The derivatives of `linear`."""
        changing = [
            z[rows, None] * basis.reshape(-1, len(places))[cells]
            for z, (places, basis) in zip(self.changing.T, self.border.changes)
        ]
        return self.joined(self.dense[rows], self.sparse[rows], changing)
