"""Covariances from the scatter of the clusters' scores."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import block_diag

from sm2ts import limits
from sm2ts._typing import Array, Label
from sm2ts.estimation.coupled import Causes
from sm2ts.estimation.likelihoods.records import RecordLikelihood
from sm2ts.estimation.sample import Sample
from sm2ts.lexis.columns import column, is_missing, refuse
from sm2ts.solver.covariance import Covariance, matrix_root
from sm2ts.solver.likelihood import Likelihood
from sm2ts.solver.smoothing import Optimum

_CLUSTERS_AT_A_TIME = 2048


def numbered(sample: Sample, argument: str, labels: Any) -> Array:
    """A number for each record, from a column of the fitted frame or an array."""
    assert sample.records is not None
    if np.ndim(labels) and len(labels) == len(sample.records) and not isinstance(labels, pd.Series):
        values = pd.Series(labels, name=argument)
    elif sample.source is None:
        raise ValueError(
            f"Loaded results have no other columns. Give {argument} as an array, or as id= to "
            "from_formula."
        )
    else:
        frame, kept = sample.source
        if isinstance(labels, pd.Series) and len(labels) == len(sample.records) != len(frame):
            values = labels
        else:
            values = column(frame, argument, labels)
            values = values if kept is None else values[kept]
    refuse(values, is_missing(values), "is missing", "Every row needs one.")
    return pd.factorize(values)[0]


def weight_dispersion(sample: Sample, label: Label) -> float:
    """How much more than Poisson's a sum of events varies, if the weights are no frequencies."""
    records = sample.records
    if records is None or records.weights is None:
        return 1.0
    weights = records.weights[records.cause == records.causes.index(label)]
    return float(weights @ weights / weights.sum())


def cluster_scores(likelihood: Likelihood, params: Array, cluster: Array) -> sparse.csr_array:
    """A row for each cluster."""
    assert isinstance(likelihood, RecordLikelihood)
    records, parts = zip(*likelihood.scores(params))
    owner = cluster[np.concatenate(records)]
    entries = np.ones(len(owner)), (owner, np.arange(len(owner)))
    summing = sparse.csr_array(entries, shape=(cluster.max() + 1, len(owner)))
    return summing @ sparse.csr_array(sparse.vstack(parts, "csr"))


def _blocks(scores: sparse.csr_array) -> Iterator[tuple[Array, Array]]:
    """The columns and the dense values of a few rows at a time, with like rows together."""
    order = np.argsort(
        abs(scores) @ np.arange(scores.shape[1]) / (abs(scores).sum(axis=1) + 1e-300)
    )
    for rows in np.array_split(order, len(order) // _CLUSTERS_AT_A_TIME + 1):
        own = scores[rows]
        used = np.flatnonzero(np.bincount(own.indices))
        yield used, own[:, used].toarray()


def sandwich(
    inverse: Covariance, causes: Causes, optima: Mapping[Label, Optimum], cluster: Array
) -> Covariance:
    """Z (M + P) Z, where Z is the `inverse` information and M the scatter of the scores.

    If the model holds, M is near B'WB and this is Z again. P keeps Z's allowance for the bias
    of smoothing, which the usual sandwich Z M Z lacks.
    """
    limits.require(
        "MAX_DENSE_VALUES",
        len(inverse.root) ** 2,
        "the entries of a robust covariance",
        "Use fewer strata or frailty groups, or lower n_splines.",
    )
    parts = [
        cluster_scores(causes[label], own.params, cluster) / own.criterion.scale
        for label, own in optima.items()
    ]
    scores = sparse.csr_array(sparse.hstack(parts, "csr"))
    meat = block_diag(*(own.penalty.dense() / own.criterion.scale for own in optima.values()))
    n = scores.shape[0]
    for used, values in _blocks(scores):
        meat[np.ix_(used, used)] += values.T @ values * (n / (n - 1))
    covariance = inverse.times(inverse.times(meat).T)
    return Covariance([], [], matrix_root((covariance + covariance.T) / 2))
