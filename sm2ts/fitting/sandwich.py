"""A robust covariance, from the scatter of the clusters' scores:

    Z (M + P) Z,   M = G / (G - 1) x sum over the G clusters of score score'.

Z is the inverse information, and P the penalty. If the model holds, M is near B'WB and this is Z
again. P keeps Z's allowance for the bias of smoothing, which the usual sandwich Z M Z lacks.
"""

from collections.abc import Mapping

from sm2ts._slices import consecutive
from sm2ts._typing import Label
from sm2ts.design.likelihoods import CauseLikelihoods
from sm2ts.fitting.cluster_scores import ClusterScores, scatter
from sm2ts.records.records import Clusters
from sm2ts.solver.covariance import Covariance, matrix_root
from sm2ts.solver.optimum import Optimum


def sandwich(
    inverse: Covariance,
    optima: Mapping[Label, Optimum],
    likelihoods: CauseLikelihoods,
    clusters: Clusters,
) -> Covariance:
    scores = [ClusterScores(likelihoods[c], each.params, clusters) for c, each in optima.items()]
    meat = scatter(scores, clusters)
    places = consecutive(len(optimum.params) for optimum in optima.values())
    for optimum, place in zip(optima.values(), places):
        scale = optimum.criterion.scale
        meat[place] /= scale
        meat[:, place] /= scale
        meat[place, place] += optimum.penalty.dense() / scale
    covariance = inverse.times(inverse.times(meat).T)
    return Covariance([], [], matrix_root((covariance + covariance.T) / 2))
