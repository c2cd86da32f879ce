"""Curves that integrate over the frailties, whose variances are taken as known."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from itertools import product, repeat

import numpy as np
from scipy.special import roots_hermitenorm

from sm2ts._typing import Array
from sm2ts.curves.gradients import Curves, PlainCurves, Target
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.profiles import Profiles
from sm2ts.curves.quantities import SURVIVAL
from sm2ts.curves.survivors import Member, SurvivorMean
from sm2ts.curves.uncertainty.draws import Draws
from sm2ts.fitting.fit import CauseFit

#: The nodes for each cause, by the number of causes with a frailty: their product is evaluated.
_NODES = {1: 25, 2: 11}
_FEWEST_NODES = 5


def _moments(fitted: CauseFit) -> tuple[float, float]:
    """The mean and the variance of a cause's frailties together.

    The fitted surface goes with the levels' modes. A level with few events has a skewed
    posterior, whose mean is lower than its mode by v^2 m / 2, for a variance v and m expected
    events. The surface that goes with the means is lower by the sum of those over that of v m,
    and v m is the level's effective dimension.
    """
    mean = 0.0
    variance = 0.0
    for frailty in fitted.frailties:
        edf = np.clip(fitted.estimate.edf[frailty.place], 1e-12, 1)
        mean -= fitted.variance(frailty) * float(edf @ (1 - edf) / edf.sum()) / 2
        variance += fitted.variance(frailty)
    return mean, variance


def _frailty_nodes(causes: Sequence[CauseFit]) -> tuple[Array, Array]:
    """Gauss-Hermite nodes (nodes, causes) and their weights. The causes' are independent."""
    n_frail = sum(bool(fitted.frailties) for fitted in causes)
    count = _NODES.get(n_frail, _FEWEST_NODES)
    nodes = []
    weights = []
    for mean, variance in map(_moments, causes):
        z, weight = roots_hermitenorm(count if variance > 1e-5 else 1)
        nodes.append(mean + np.sqrt(variance) * z)
        weights.append(weight / weight.sum())
    return np.array(list(product(*nodes))), reduce(np.outer, weights).ravel()


def marginal_curves(hazards: Hazards, target: Target, profiles: Profiles) -> Curves:
    """The mean over the frailties of those at risk: at s for a hazard, and else at the start."""
    nodes, weights = _frailty_nodes(hazards.causes)
    at_nodes = [replace(hazards, shifts=shifts) for shifts in nodes]
    curves = [PlainCurves(each, target, profiles) for each in at_nodes]
    kind = target.quantity.kind
    is_conditional = profiles.start is not None or target.start > hazards.start
    if not (kind.is_hazard or is_conditional):
        return _Mean(weights, curves)

    s = profiles.s
    if not kind.is_pointwise:
        s = np.full((1, 1), target.start) if profiles.start is None else profiles.start[:, None]
    alive = replace(profiles, s=s, start=None)
    of_survival = Target(SURVIVAL, target.outputs, hazards.start)
    members = []
    for weight, each, of_node in zip(weights[:, None], at_nodes, curves):
        is_selected = kind.is_pointwise or is_conditional
        survival = PlainCurves(each, of_survival, alive) if is_selected else _Everybody()
        members.append(Member(weight, survival, of_node))
    return SurvivorMean(lambda: members, kind, len(hazards.params), pooled=False)


class _Everybody(Curves):
    """A survival of 1, before even the events at time 0."""

    value = np.ones((1, 1, 1))

    def gradient(self, weights: Array | None = None) -> tuple[Array, Array]:
        return np.zeros(0, int), np.zeros((1, 1, 1, 0))

    def simulate(self, draws: Draws) -> Iterator[Array]:
        return repeat(self.value)


class _Mean(Curves):
    """A plain weighted mean of some curves of the same profiles."""

    def __init__(self, weights: Array, curves: Sequence[Curves]) -> None:
        self._weights = weights
        self._curves = curves
        self.value = self._mean(each.value for each in curves)

    def _mean(self, values: Iterable[Array]) -> Array:
        return reduce(np.add, map(np.multiply, self._weights, values))

    def gradient(self, weights: Array | None = None) -> tuple[Array, Array]:
        columns, _ = self._curves[0].gradient(weights)
        return columns, self._mean(each.gradient(weights)[1] for each in self._curves)

    def simulate(self, draws: Draws) -> Iterator[Array]:
        return map(self._mean, zip(*(each.simulate(draws) for each in self._curves)))
