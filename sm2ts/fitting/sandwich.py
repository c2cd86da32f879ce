"""A robust covariance, from the scatter of the clusters' scores:

    Z (M + P) Z,   M = G / (G - 1) x sum over the G clusters of score score'.

Z is the inverse information, and P the penalty. If the model holds, M is near B'WB and this is Z
again. P keeps Z's allowance for the bias of smoothing, which the usual sandwich Z M Z lacks.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from sm2ts import limits
from sm2ts._slices import consecutive
from sm2ts._typing import Array, Label
from sm2ts.design.likelihoods import CauseLikelihoods
from sm2ts.kernels.by_spell import SpellSums
from sm2ts.likelihoods.records import RecordLikelihood
from sm2ts.records.records import Clusters
from sm2ts.solver.covariance import Covariance, matrix_root
from sm2ts.solver.likelihood import Likelihood
from sm2ts.solver.optimum import Optimum

_CLUSTERS_AT_A_TIME = 4096


def sandwich(
    inverse: Covariance,
    optima: Mapping[Label, Optimum],
    likelihoods: CauseLikelihoods,
    clusters: Clusters,
) -> Covariance:
    def scores(label: Label) -> SpellSums:
        optimum = optima[label]
        unscaled = cluster_scores(likelihoods[label], optimum.params, clusters)
        return unscaled.scaled(1 / optimum.criterion.scale)

    meat = scatter(list(likelihoods.by_cause(scores).values()), clusters)
    meat += block_diag(*(each.penalty.dense() / each.criterion.scale for each in optima.values()))
    covariance = inverse.times(inverse.times(meat).T)
    return Covariance([], [], matrix_root((covariance + covariance.T) / 2))


def scatter(by_cause: Sequence[SpellSums], clusters: Clusters) -> Array:
    """M, from each cause's `cluster_scores`."""
    n_params = sum(scores.expansion.shape[1] for scores in by_cause)
    limits.require(
        "MAX_DENSE_VALUES",
        n_params**2,
        "the entries of a robust covariance",
        "Use fewer strata or frailty groups, or lower n_splines.",
    )
    total = np.zeros((n_params, n_params))
    places = consecutive(scores.expansion.shape[1] for scores in by_cause)
    for rows in _like_rows(by_cause):
        params, values, expansions = zip(*(_dense(scores, rows) for scores in by_cause))
        used = np.concatenate([place.start + each for place, each in zip(places, params)])
        compact = np.hstack(values)
        expansion = sparse.csr_array(sparse.block_diag(expansions))
        total[np.ix_(used, used)] += expansion.T @ (compact.T @ compact) @ expansion
    n_clusters = clusters.copies.sum()
    return total * (n_clusters / (n_clusters - 1))


def cluster_scores(likelihood: Likelihood, params: Array, clusters: Clusters) -> SpellSums:
    """A row for each cluster, whose square is the sum of those of its copies' scores.

    It is the score of one copy, times the root of their number.
    """
    assert isinstance(likelihood, RecordLikelihood)
    records, summands = zip(*likelihood.scores(params))
    cluster = clusters.number[np.concatenate(records)]
    entries = clusters.copies[cluster] ** -0.5, (cluster, np.arange(len(cluster)))
    summing = sparse.csr_array(entries, shape=(len(clusters.copies), len(cluster)))
    return SpellSums.stacked(summands).combined(summing)


def _like_rows(by_cause: Sequence[SpellSums]) -> list[Array]:
    """The clusters, a few at a time. Those in one row of the table use the same few columns."""
    keys = []
    for compact, _ in by_cause:
        last_column = np.zeros(compact.shape[0], int)
        has_any = np.diff(compact.indptr) > 0
        last_column[has_any] = np.maximum.reduceat(compact.indices, compact.indptr[:-1][has_any])
        keys.append(last_column)
    order = np.lexsort(keys)
    return np.array_split(order, len(order) // _CLUSTERS_AT_A_TIME + 1)


def _dense(scores: SpellSums, rows: Array) -> tuple[Array, Array, "sparse.sparray"]:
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
