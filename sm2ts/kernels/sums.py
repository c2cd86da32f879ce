"""Sums of v x and of v x x' over spells and bins, where x is the derivative of the log-hazard.

With v the expected events they give the score and the information. The surface sees only a
table of v. The same table weighted by each dense column gives the cross information. For a
sparse column such tables would be too many, so each spell's sum of v x is added to its level.
"""

from typing import Any

import numpy as np
from scipy import sparse

from sm2ts._slices import consecutive
from sm2ts._typing import Array
from sm2ts.kernels.batches import Batch, Hazard
from sm2ts.kernels.values import Values
from sm2ts.solver.likelihood import Information


def left_factors(hazard: Hazard, batch: Batch, left: Array) -> sparse.csr_array:
    """Each row's `left` factor of the surface's x, in the columns of its stratum."""
    n_rows, width = left.shape
    by_row = sparse.csr_array(left)
    first_column = np.repeat(hazard.rows.stratum[batch.rows] * width, np.diff(by_row.indptr))
    entries = by_row.data, by_row.indices + first_column, by_row.indptr
    return sparse.csr_array(entries, (n_rows, hazard.rows.n_strata * width))


def _gatherer(hazard: Hazard, batch: Batch, left: Array) -> sparse.csc_array:
    """The matrix that sums over spells, times each sparse column and each left factor."""
    levels = batch.effects.sparse.tocoo()
    lefts = left_factors(hazard, batch, left)[batch.spells.row]
    pairs = lefts[levels.row].tocoo()
    places = levels.col[pairs.row].astype(np.intp) * lefts.shape[1] + pairs.col
    entries = pairs.data * levels.data[pairs.row], (places, levels.row[pairs.row])
    return sparse.csc_array(entries, shape=(levels.shape[1] * lefts.shape[1], levels.shape[0]))


def _sparse_by_surface(hazard: Hazard, batch: Batch, values: Values) -> Array:
    """The cross sums of the sparse columns and the surfaces, (columns, all their coefficients)."""
    left, right = hazard.rates.factors(batch.rows)
    if "gatherer" not in batch.kept:
        batch.kept["gatherer"] = _gatherer(hazard, batch, left)
    sums = batch.kept["gatherer"] @ values.integrals(right)
    return sums.reshape(len(hazard.border.sparse), -1)


def changing_by_spell(hazard: Hazard, batch: Batch, values: Values) -> list[Array]:
    """Each spell's sum of v x for each changing column."""
    first_bin = hazard.rows.first_bin[batch.rows]
    changes = hazard.border.changes
    # The levels of one factor share a basis, which is integrated once.
    bases = {id(change.basis): change.basis for change in changes}
    integrals = {key: values.integrals(basis[first_bin]) for key, basis in bases.items()}
    return [
        z[:, None] * integrals[id(change.basis)]
        for z, change in zip(batch.effects.changing.T, changes)
    ]


class ScoreSums:
    """Gathers the sum of v x, a batch at a time."""

    def __init__(self, hazard: Hazard, n_tables: int | None = None) -> None:
        self.hazard = hazard
        self.border = hazard.border
        #: The table of v times each of a batch's first multipliers.
        self._tables = np.zeros((n_tables or 1 + len(self.border.changes), *hazard.rows.shape))
        self._effects = np.zeros(len(hazard.effects))

    @property
    def table(self) -> Array:
        """The sum of v, (rows, s)."""
        return self._tables[0]

    def add(self, batch: Batch, values: Values) -> None:
        self._add_tables(batch, values.tables(batch.multipliers[:, : len(self._tables)]))
        self._effects[self.border.dense] += values.totals @ batch.effects.dense
        if len(self.border.sparse):
            self._effects[self.border.sparse] += values.totals @ batch.effects.sparse

    def _add_tables(self, batch: Batch, tables: Array) -> None:
        self._tables[:, batch.rows] += tables

    def _over_strata(self, table: Array) -> Array:
        return self.hazard.rows.by_bin(table).sum(axis=0)

    def of_effects(self) -> Array:
        """The effects' part of `gradient`."""
        effects = self._effects.copy()
        for table, (places, basis) in zip(self._tables[1:], self.border.changes):
            effects[places] = self._over_strata(table).ravel() @ basis.reshape(-1, len(places))
        return effects

    def gradient(self) -> Array:
        """The sum of v x."""
        return np.append(self.of_effects(), self.hazard.rates.project(self.table))


class InformationSums(ScoreSums):
    """Gathers the sum of v x x' too. The last `n_wide` columns share no spell with each other."""

    def __init__(self, hazard: Hazard, n_wide: int) -> None:
        border = hazard.border
        n_dense = len(border.dense)
        n_sparse = len(border.sparse)
        super().__init__(hazard, 1 + len(border.changes) + n_dense + len(border.pairs))
        self._n_wide = n_wide
        # "Others" are the dense columns, then the changing ones' coefficients.
        n_others = len(hazard.effects) - n_sparse
        n_coefficients = hazard.rows.n_strata * hazard.rows.products.surface.size
        self._dense_by_others = np.zeros((n_dense, n_others))
        self._sparse_by_others = np.zeros((n_sparse, n_others))
        self._sparse_by_sparse: Any = 0
        self._sparse_by_surface = np.zeros((n_sparse, n_coefficients))

    def add(self, batch: Batch, values: Values) -> None:
        super().add(batch, values)
        dense = batch.effects.dense
        thin = batch.effects.sparse
        if not (dense.shape[1] or thin.shape[1]):
            return
        others = [dense * values.totals[:, None]]
        if self.border.changes and not self._shares_changes(batch):
            others += changing_by_spell(self.hazard, batch, values)
        places = consecutive(each.shape[1] for each in others)
        for place, each in zip(places, others):
            self._dense_by_others[:, place] += dense.T @ each
        if thin.shape[1]:
            weighted = thin.copy()
            weighted.data = thin.data * np.repeat(values.totals, np.diff(thin.indptr))
            self._sparse_by_others += thin.T @ np.hstack(others)
            self._sparse_by_sparse = self._sparse_by_sparse + thin.T @ weighted
            self._sparse_by_surface += _sparse_by_surface(self.hazard, batch, values)

    def _shares_changes(self, batch: Batch) -> bool:
        """Whether the tables give all sums with the changing columns, which its spells share."""
        return not (batch.listed or len(self.border.sparse))

    def _add_tables(self, batch: Batch, tables: Array) -> None:
        super()._add_tables(batch, tables)
        if not (self.border.changes and self._shares_changes(batch)):
            return
        n_dense = len(self.border.dense)
        by_dense = tables[1 + len(self.border.changes) :][:n_dense]
        first_bin = self.hazard.rows.first_bin[batch.rows]
        places = consecutive((len(change.places) for change in self.border.changes), n_dense)
        for z, change, place in zip(batch.effects.changing[0], self.border.changes, places):
            if z:
                sums = np.tensordot(by_dense, change.basis[first_bin], 2)
                self._dense_by_others[:, place] += z * sums

    def information(self) -> Information:
        """The sum of v x x'."""
        blocks = self.hazard.rates.gram(self.table)
        if not len(self.hazard.effects):
            return Information(blocks)
        ends = np.cumsum([1, len(self.border.changes), len(self.border.dense)])
        _, by_change, by_dense, by_pair = np.split(self._tables, ends)
        return Information(blocks, self._cross(by_change, by_dense), *self._corner(by_pair))

    def _cross(self, by_change: Array, by_dense: Array) -> Array:
        """Between the surfaces and the effects: (strata, coefficients, effects)."""
        border = self.border
        rates = self.hazard.rates
        rows = self.hazard.rows
        cross = np.empty((len(self.hazard.effects), rows.n_strata, rows.products.surface.size))
        if len(border.dense):
            cross[border.dense] = rates.project(by_dense)
        cross[border.sparse] = self._sparse_by_surface.reshape(-1, *cross.shape[1:])
        for table, (places, basis) in zip(by_change, border.changes):
            cross[places] = rates.project(np.moveaxis(basis[rows.first_bin], 2, 0) * table)
        return np.ascontiguousarray(cross.transpose(1, 2, 0))

    def _corner(self, by_pair: Array) -> tuple[Array, Array | None]:
        """Among the effects: the rows of those that are not wide, and the wide ones' diagonal."""
        border = self.border
        n_effects = len(self.hazard.effects)
        corner = np.zeros((n_effects - self._n_wide, n_effects))

        def put(first: Array, second: Array, block: Array) -> None:
            for rows, columns, values in ((first, second, block), (second, first, block.T)):
                narrow = rows < len(corner)
                corner[rows[narrow, None], columns] = values[narrow]

        others = np.concatenate([border.dense, border.changing])
        put(border.dense, others, self._dense_by_others)
        for table, pair in zip(by_pair, border.pairs):
            first, second = (border.changes[j] for j in pair)
            weighted = first.basis * self._over_strata(table)[:, :, None]
            left = weighted.reshape(-1, len(first.places))
            put(first.places, second.places, left.T @ second.basis.reshape(len(left), -1))
        if not sparse.issparse(self._sparse_by_sparse):  # there are no sparse columns, or no spells
            return corner, np.zeros(self._n_wide) if self._n_wide else None
        put(border.sparse, others, self._sparse_by_others)
        n_narrow = len(border.sparse) - self._n_wide
        narrow_rows = self._sparse_by_sparse[:n_narrow].toarray()
        corner[border.sparse[:n_narrow, None], border.sparse] = narrow_rows
        return corner, self._sparse_by_sparse.diagonal()[n_narrow:] if self._n_wide else None
