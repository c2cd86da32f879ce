"""The clusters' scores, and their scatter. Only those of some clusters are held at a time."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from sm2ts import limits
from sm2ts._slices import consecutive
from sm2ts._typing import Array
from sm2ts.kernels.by_spell import SpellSums
from sm2ts.likelihoods.records import RecordLikelihood
from sm2ts.records.records import Clusters
from sm2ts.solver.likelihood import Likelihood

#: A chunk of clusters has about so many records; or more, so that there are at most so many chunks.
_RECORDS_IN_CHUNK = 1 << 16
_MOST_CHUNKS = 50
#: The clusters whose scores make one dense matrix.
_CLUSTERS_AT_A_TIME = 4096


class ClusterScores:
    """One cause's, at some parameters.

    A cluster's row is the score of one copy, times the root of their number. So its square is the
    sum of those of its copies' scores.
    """

    def __init__(self, likelihood: Likelihood, params: Array, clusters: Clusters) -> None:
        assert isinstance(likelihood, RecordLikelihood)
        self.n_params = len(params)
        self._likelihood = likelihood
        self._hazard = likelihood.hazard(params)
        self._clusters = clusters

    def table_rows(self) -> Array:
        """For each cluster, a row of the table in which it has a spell; 0 if it has none."""
        rows = np.zeros(len(self._clusters.copies), np.int32)
        for batch in self._likelihood.batches:
            rows[self._clusters.number[batch.record]] = batch.rows.start + batch.spells.row
        return rows

    def of(self, chunk: Array) -> SpellSums:
        """A row for each of these clusters."""
        number, copies = self._clusters
        position = np.full(len(copies), -1, np.int32)
        position[chunk] = np.arange(len(chunk))
        summands = []
        for records, scores in self._likelihood.scores(self._hazard, (position >= 0)[number]):
            cluster = number[records]
            entries = copies[cluster] ** -0.5, (position[cluster], np.arange(len(cluster)))
            summands.append(scores.combined(sparse.csr_array(entries, (len(chunk), len(cluster)))))
        return SpellSums.total(summands, len(chunk), self.n_params)

    def times(self, matrix: Array) -> Array:
        """Every cluster's row times a matrix."""
        product = np.empty((len(self._clusters.copies), matrix.shape[1]))
        for chunk in _chunks([self], self._clusters):
            product[chunk] = self.of(chunk).times(matrix)
        return product


def _chunks(by_cause: Sequence[ClusterScores], clusters: Clusters) -> list[Array]:
    """The clusters in the order of their rows of the table, which use the same few columns."""
    order = np.lexsort([scores.table_rows() for scores in by_cause])
    so_far = np.cumsum(np.bincount(clusters.number, minlength=len(order))[order])
    size = max(_RECORDS_IN_CHUNK, so_far[-1] // _MOST_CHUNKS)
    return np.split(order, np.flatnonzero(np.diff(so_far // size)) + 1)


def scatter(by_cause: Sequence[ClusterScores], clusters: Clusters) -> Array:
    """G / (G - 1) times the sum over the G clusters of score score', for all causes together."""
    n_params = sum(scores.n_params for scores in by_cause)
    limits.require(
        "MAX_DENSE_VALUES",
        n_params**2,
        "the entries of a robust covariance",
        "Use fewer strata or frailty groups, or lower n_splines.",
    )
    total = np.zeros((n_params, n_params))
    for chunk in _chunks(by_cause, clusters):
        for used, squares in _squares([scores.of(chunk) for scores in by_cause]):
            total[np.ix_(used, used)] += squares
    n_clusters = clusters.copies.sum()
    total *= n_clusters / (n_clusters - 1)
    return total


def _squares(by_cause: Sequence[SpellSums]) -> Iterator[tuple[Array, Array]]:
    """For a few rows at a time, the parameters that they use and their sum of score score'."""
    places = consecutive(scores.expansion.shape[1] for scores in by_cause)
    for first in range(0, by_cause[0].compact.shape[0], _CLUSTERS_AT_A_TIME):
        rows = slice(first, first + _CLUSTERS_AT_A_TIME)
        params, values, expansions = zip(*(_dense(scores, rows) for scores in by_cause))
        used = np.concatenate([place.start + each for place, each in zip(places, params)])
        compact = np.hstack(values)
        expansion = sparse.csr_array(sparse.block_diag(expansions))
        yield used, expansion.T @ (compact.T @ compact) @ expansion


def _dense(scores: SpellSums, rows: slice) -> tuple[Array, Array, "sparse.sparray"]:
    """The parameters that some rows use, and their scores for those: dense times sparse."""
    columns, compact = _without_empty_columns(scores.compact[rows])
    params, expansion = _without_empty_columns(scores.expansion[columns])
    if len(columns) < len(params):
        return params, compact.toarray(), expansion
    return params, (compact @ expansion).toarray(), sparse.identity(len(params))


def _without_empty_columns(matrix: sparse.csr_array) -> tuple[Array, sparse.csr_array]:
    """The columns that are kept, and the matrix of those."""
    is_used = np.zeros(matrix.shape[1], bool)
    is_used[matrix.indices] = True
    new_number = np.cumsum(is_used, dtype=matrix.indices.dtype) - 1
    entries = matrix.data, new_number.take(matrix.indices), matrix.indptr
    return np.flatnonzero(is_used), sparse.csr_array(entries, (matrix.shape[0], is_used.sum()))
