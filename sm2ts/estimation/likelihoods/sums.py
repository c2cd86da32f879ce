"""Sums of v x and of v x x' over spells and bins, where x is the derivative of the log-hazard.

With v the expected events they give the score and the information. The surface sees only a
table of v. The same table weighted by each dense column gives the cross information. For a
sparse column such tables would be too many, so each spell's sum of v x is added to its group.
"""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from sm2ts._typing import Array
from sm2ts.estimation.likelihoods.batches import Batch, Hazard, Values
from sm2ts.solver.likelihood import Information

#: For each batch, the part of `_by_group` that no parameter changes.
_GATHERERS: WeakKeyDictionary[Batch, sparse.csc_array] = WeakKeyDictionary()


def _lefts(hazard: Hazard, batch: Batch, left: Array) -> sparse.csr_array:
    """Each spell's `left` factor, in the columns of its stratum."""
    rows, width = hazard.rates.rows, left.shape[1]
    own = sparse.csr_array(left)
    first = np.repeat(rows.labels[0][batch.rows] * width, np.diff(own.indptr))
    shape = len(left), rows.n_strata * width
    return sparse.csr_array((own.data, own.indices + first, own.indptr), shape)[batch.spells.row]


def _by_group(hazard: Hazard, batch: Batch, values: Values) -> Array:
    """The cross sums of the sparse columns and the surfaces, (columns, all their coefficients)."""
    left, right = hazard.rates.factors(batch.rows)
    if batch not in _GATHERERS:
        groups, lefts = batch.effects.sparse.tocoo(), _lefts(hazard, batch, left)
        pairs = lefts[groups.row].tocoo()
        places = groups.col[pairs.row].astype(np.intp) * lefts.shape[1] + pairs.col
        entries = pairs.data * groups.data[pairs.row], (places, groups.row[pairs.row])
        shape = groups.shape[1] * lefts.shape[1], groups.shape[0]
        _GATHERERS[batch] = sparse.csc_array(entries, shape=shape)
    return (_GATHERERS[batch] @ values.integrals(right)).reshape(len(hazard.border.sparse), -1)


def _changing(hazard: Hazard, batch: Batch, values: Values) -> list[Array]:
    """Each spell's sum of v x for each changing column."""
    first, changes = hazard.rates.rows.labels[1][batch.rows], hazard.border.changes
    bases = {id(own.basis): own.basis for own in changes}
    integrals = {key: values.integrals(basis[first]) for key, basis in bases.items()}
    return [
        z[:, None] * integrals[id(own.basis)] for z, own in zip(batch.effects.changing.T, changes)
    ]


def by_spell(hazard: Hazard, batch: Batch, values: Values) -> sparse.csr_array:
    """Each spell's sum of v x, with a column for every parameter."""
    effects, totals = batch.effects, values.totals[:, None]
    thin = sparse.csr_array(effects.sparse.multiply(totals))
    border = effects.joined(effects.dense * totals, thin, _changing(hazard, batch, values))
    left, right = hazard.rates.factors(batch.rows)
    lefts, integrals = _lefts(hazard, batch, left), values.integrals(right)
    blocks = lefts.data[:, None] * np.repeat(integrals, np.diff(lefts.indptr), axis=0)
    shape = len(totals), lefts.shape[1] * integrals.shape[1]
    surfaces = sparse.bsr_array((blocks[:, None], lefts.indices, lefts.indptr), shape).tocsr()
    return sparse.csr_array(sparse.hstack([border, surfaces], "csr"))


class FirstSums:
    """Gathers the sum of v x."""

    def __init__(self, hazard: Hazard, n_tables: int | None = None) -> None:
        self.hazard, self.border = hazard, hazard.border
        self.tables = np.zeros((n_tables or 1 + len(self.border.changes), *hazard.rates.log.shape))
        self._effects = np.zeros(len(hazard.effects))

    def add(self, batch: Batch, values: Values) -> None:
        self.tables[:, batch.rows] += values.tables(batch.multipliers[:, : len(self.tables)])
        self._effects[self.border.dense] += values.totals @ batch.effects.dense
        if len(self.border.sparse):
            self._effects[self.border.sparse] += values.totals @ batch.effects.sparse

    def _pooled(self, table: Array) -> Array:
        return self.hazard.rates.rows.by_bin(table).sum(axis=0)

    def of_effects(self) -> Array:
        effects = self._effects.copy()
        for table, (places, basis) in zip(self.tables[1:], self.border.changes):
            effects[places] = self._pooled(table).ravel() @ basis.reshape(-1, len(places))
        return effects

    def gradient(self) -> Array:
        return np.append(self.of_effects(), self.hazard.rates.project(self.tables[0]))


class Sums(FirstSums):
    """Gathers the sum of v x x' too. The last `n_wide` columns share no spell."""

    def __init__(self, hazard: Hazard, n_wide: int) -> None:
        border, rows = hazard.border, hazard.rates.rows
        super().__init__(hazard, 1 + len(border.changes) + len(border.dense) + len(border.pairs))
        n_dense, n_sparse = len(border.dense), len(border.sparse)
        n_others = len(hazard.effects) - n_sparse
        self._n_wide = n_wide
        # The columns of these two are the dense ones, then those of the changes.
        self._dense, self._sparse = np.zeros((n_dense, n_others)), np.zeros((n_sparse, n_others))
        self._among: Any = 0
        self._cross = np.zeros((n_sparse, rows.n_strata * rows.products.surface.size))

    def add(self, batch: Batch, values: Values) -> None:
        super().add(batch, values)
        dense, thin, totals = batch.effects.dense, batch.effects.sparse, values.totals
        if not (dense.shape[1] or thin.shape[1]):
            return
        others = dense * totals[:, None]
        if self.border.changes:
            others = np.hstack([others, *_changing(self.hazard, batch, values)])
        self._dense += dense.T @ others
        if thin.shape[1]:
            weighted = thin.copy()
            weighted.data = thin.data * np.repeat(totals, np.diff(thin.indptr))
            self._sparse += thin.T @ others
            self._among = self._among + thin.T @ weighted
            self._cross += _by_group(self.hazard, batch, values)

    def information(self) -> Information:
        border, rates, p = self.border, self.hazard.rates, len(self.hazard.effects)
        blocks = rates.gram(self.tables[0])
        if not p:
            return Information(blocks)
        _, by_change, by_dense, by_pair = np.split(
            self.tables, np.cumsum([1, len(border.changes), len(border.dense)])
        )
        cross = np.empty((p, len(blocks), rates.rows.products.surface.size))
        if len(border.dense):
            cross[border.dense] = rates.project(by_dense)
        cross[border.sparse] = self._cross.reshape(-1, *cross.shape[1:])
        for table, (places, basis) in zip(by_change, border.changes):
            cross[places] = rates.project(np.moveaxis(basis[rates.rows.labels[1]], 2, 0) * table)

        corner = np.zeros((p - self._n_wide, p))

        def put(first: Array, second: Array, block: Array) -> None:
            for own, other, values in ((first, second, block), (second, first, block.T)):
                narrow = own < len(corner)
                corner[own[narrow, None], other] = values[narrow]

        others = np.concatenate([border.dense, *(own.places for own in border.changes)])
        put(border.dense, others, self._dense)
        for table, pair in zip(by_pair, border.pairs):
            (rows, left), (columns, right) = (border.changes[j] for j in pair)
            weighted = (left * self._pooled(table)[:, :, None]).reshape(-1, len(rows))
            put(rows, columns, weighted.T @ right.reshape(-1, len(columns)))
        wide = None
        if sparse.issparse(self._among):
            put(border.sparse, others, self._sparse)
            n = len(border.sparse) - self._n_wide
            corner[border.sparse[:n, None], border.sparse] = self._among[:n].toarray()
            wide = self._among.diagonal()[n:] if self._n_wide else None
        elif self._n_wide:
            wide = np.zeros(self._n_wide)
        return Information(blocks, np.ascontiguousarray(cross.transpose(1, 2, 0)), corner, wide)
