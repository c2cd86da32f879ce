"""Each spell's sum of v x, where x is the derivative of the log-hazard: a score, for example.

A spell lies in one row of the table, in which the surface's x is a fixed left factor times a few
functions of s. So its sum is held as one value for each function, and a matrix spreads those over
the coefficients. That is several times smaller, and products of such sums are far cheaper.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sm2ts._typing import Array
from sm2ts.kernels.batches import Batch, Hazard
from sm2ts.kernels.sums import changing_by_spell, left_factors
from sm2ts.kernels.values import Values


class SpellSums(NamedTuple):
    """``compact @ expansion`` has a row for each spell, and a column for each parameter."""

    compact: sparse.csr_array
    expansion: sparse.csr_array

    @classmethod
    def total(cls, parts: Sequence["SpellSums"], n_rows: int, n_params: int) -> "SpellSums":
        """The sum of parts that have this shape. Each keeps its own compact columns."""
        if not parts:
            return cls(sparse.csr_array((n_rows, 1)), sparse.csr_array((1, n_params)))
        compact = sparse.hstack([part.compact for part in parts], "csr")
        expansion = sparse.vstack([part.expansion for part in parts], "csr")
        return cls(sparse.csr_array(compact), sparse.csr_array(expansion))

    def combined(self, matrix: "sparse.sparray") -> "SpellSums":
        """The sums of the rows with the weights in each row of the matrix."""
        return SpellSums(sparse.csr_array(matrix) @ self.compact, self.expansion)

    def times(self, matrix: Array) -> Array:
        return self.compact @ (self.expansion @ matrix)

    def toarray(self) -> Array:
        return (self.compact @ self.expansion).toarray()


def by_spell(hazard: Hazard, batch: Batch, values: Values) -> SpellSums:
    """The compact columns are the sparse, the dense and the changing effects; then each row's."""
    totals = values.totals[:, None]
    left, right = hazard.rates.factors(batch.rows)
    integrals = values.integrals(right)
    n_spells, n_functions = integrals.shape
    sums = [batch.effects.dense * totals, *changing_by_spell(hazard, batch, values), integrals]
    data = np.hstack(sums)
    n_shared = data.shape[1] - n_functions
    columns = np.tile(np.arange(data.shape[1], dtype=np.int32), (n_spells, 1))
    columns[:, n_shared:] += n_functions * batch.spells.row[:, None].astype(np.int32)
    starts = np.arange(0, data.size + 1, data.shape[1], dtype=np.int32)
    shape = n_spells, n_shared + n_functions * len(left)
    compact = sparse.csr_array((data.ravel(), columns.ravel(), starts), shape)
    if len(hazard.border.sparse):
        of_levels = sparse.csr_array(batch.effects.sparse.multiply(totals))
        compact = sparse.csr_array(sparse.hstack([of_levels, compact], "csr"))
    return SpellSums(compact, _expansion(hazard, left_factors(hazard, batch, left), n_functions))


def _expansion(hazard: Hazard, lefts: sparse.csr_array, n_functions: int) -> sparse.csr_array:
    border = hazard.border
    n_effects = len(hazard.effects)
    of_surfaces = sparse.csr_array(sparse.kron(lefts, sparse.identity(n_functions), "csr"))
    n_params = n_effects + of_surfaces.shape[1]
    to_params = sparse.csr_array(sparse.identity(n_params))
    rows = [
        to_params[np.concatenate([border.sparse, border.dense, border.changing])],
        of_surfaces @ to_params[n_effects:],
    ]
    return sparse.csr_array(sparse.vstack(rows, "csr"))
