"""A robust covariance, from the scatter of the clusters' scores:

    Z (M + P) Z,   M = G / (G - 1) x sum over the G clusters of score score'.

Z is the inverse information, and P the penalty. If the model holds, M is near B'WB and this is Z
again. P keeps Z's allowance for the bias of smoothing, which the usual sandwich Z M Z lacks.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from sm2ts import limits
from sm2ts._typing import Array, Label
from sm2ts.design.likelihoods import CauseLikelihoods
from sm2ts.likelihoods.records import RecordLikelihood
from sm2ts.records.records import Clusters
from sm2ts.solver.covariance import Covariance, matrix_root
from sm2ts.solver.likelihood import Likelihood
from sm2ts.solver.smoothing import Optimum

_CLUSTERS_AT_A_TIME = 2048


def sandwich(
    inverse: Covariance,
    optima: Mapping[Label, Optimum],
    likelihoods: CauseLikelihoods,
    clusters: Clusters,
) -> Covariance:
    by_cause = [
        cluster_scores(likelihoods[label], optimum.params, clusters) / optimum.criterion.scale
        for label, optimum in optima.items()
    ]
    meat = scatter(by_cause, clusters)
    meat += block_diag(*(each.penalty.dense() / each.criterion.scale for each in optima.values()))
    covariance = inverse.times(inverse.times(meat).T)
    return Covariance([], [], matrix_root((covariance + covariance.T) / 2))


def scatter(by_cause: Sequence[sparse.csr_array], clusters: Clusters) -> Array:
    """M, from each cause's `cluster_scores`."""
    scores = sparse.csr_array(sparse.hstack(by_cause, "csr"))
    n_params = scores.shape[1]
    limits.require(
        "MAX_DENSE_VALUES",
        n_params**2,
        "the entries of a robust covariance",
        "Use fewer strata or frailty groups, or lower n_splines.",
    )
    total = np.zeros((n_params, n_params))
    for columns, values in _dense_blocks(scores):
        total[np.ix_(columns, columns)] += values.T @ values
    n_clusters = clusters.copies.sum()
    return total * (n_clusters / (n_clusters - 1))


def cluster_scores(likelihood: Likelihood, params: Array, clusters: Clusters) -> sparse.csr_array:
    """A row for each cluster, whose square is the sum of those of its copies' scores.

    It is the score of one copy, times the root of their number.
    """
    assert isinstance(likelihood, RecordLikelihood)
    records, summands = zip(*likelihood.scores(params))
    cluster = clusters.number[np.concatenate(records)]
    entries = clusters.copies[cluster] ** -0.5, (cluster, np.arange(len(cluster)))
    summing = sparse.csr_array(entries, shape=(len(clusters.copies), len(cluster)))
    return summing @ sparse.csr_array(sparse.vstack(summands, "csr"))


def _dense_blocks(scores: sparse.csr_array) -> Iterator[tuple[Array, Array]]:
    """The columns in use and their values, for a few rows at a time, with like rows together."""
    sizes = abs(scores)
    mean_column = sizes @ np.arange(scores.shape[1]) / (sizes.sum(axis=1) + 1e-300)
    order = np.argsort(mean_column)
    for rows in np.array_split(order, len(order) // _CLUSTERS_AT_A_TIME + 1):
        block = scores[rows]
        columns = np.flatnonzero(np.bincount(block.indices))
        yield columns, block[:, columns].toarray()
