"""Means over those who are still at risk.

The frail and the old leave first. So the hazard of a mixture at s, or its curve given survival to
s, is a mean over its members with weights w S(s), where S is each one's survival:

    mean = sum of w S V  /  sum of w S.

Its derivative is the same mean of dV + (V - mean) dS / S.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from sm2ts._typing import Array
from sm2ts.curves.gradients import Curves
from sm2ts.curves.quantities import Kind
from sm2ts.curves.uncertainty import links
from sm2ts.curves.uncertainty.draws import Draws

#: A cumulative hazard mixes as the survival that it implies.
_MINUS_LOG = links.Link(lambda p: -np.log(p), lambda x: np.exp(-x), np.negative, 1e-300, 1.0)
#: From what is averaged to what a curve holds. A hazard is held as its logarithm.
_HELD_AS = {Kind.HAZARD: links.LOG, Kind.LOG_HAZARD: links.LOG, Kind.CUMULATIVE_HAZARD: _MINUS_LOG}


class Member(NamedTuple):
    """Some profiles of a mixture: their weights (profiles or 1,), survival and curves."""

    weights: Array
    survival: Curves
    curves: Curves


class SurvivorMean(Curves):
    """The mean over `members`, for each of their profiles; or, if `pooled`, over those too.

    `members` is called for each pass over them, so they need not all be held at once.
    """

    def __init__(
        self, members: Callable[[], Iterable[Member]], kind: Kind, n_params: int, pooled: bool
    ) -> None:
        self._members = members
        self._link = _HELD_AS.get(kind, links.identity())
        self._n_params = n_params
        self._pooled = pooled
        total = np.zeros(())
        self._at_risk = np.zeros(())
        for member in members():
            at_risk = _at_risk(member)
            total = total + self._summed(at_risk * self._link.inverse(member.curves.value))
            self._at_risk = self._at_risk + self._summed(at_risk)
        self._mean = self._link.clip(total / self._at_risk)
        self.value = self._link.forward(self._mean)

    def _summed(self, values: Array) -> Array:
        return values.sum(axis=0, keepdims=True) if self._pooled else values

    def gradient(self, weights: Array | None = None) -> tuple[Array, Array]:
        gradient = np.zeros((*self.value.shape, self._n_params))
        for member in self._members():
            values = self._link.inverse(member.curves.value)
            by_curves = _at_risk(member) * self._link.slope(values)
            by_survival = member.weights[:, None, None] * (values - self._mean)
            for curves, factor in ((member.curves, by_curves), (member.survival, by_survival)):
                columns, slopes = curves.gradient()
                gradient[..., columns] += self._summed(factor[..., None] * slopes)
        gradient /= (self._at_risk * self._link.slope(self._mean))[..., None]
        if weights is not None:
            gradient = np.tensordot(weights, gradient, 1)[None]
        columns = np.flatnonzero(gradient.any(axis=(0, 1, 2)))
        return columns, gradient[..., columns]

    def simulate(self, draws: Draws) -> Iterator[Array]:
        by_member = (self._simulated(member, draws) for member in self._members())
        if self._pooled:
            yield self._simulated_mean(each for profiles in by_member for each in profiles)
        else:
            yield from map(self._simulated_mean, zip(*by_member))

    def _simulated(self, member: Member, draws: Draws) -> Iterator[tuple[Array, Array]]:
        """For each of a member's profiles, the draws of w S and of V."""
        weights = np.broadcast_to(member.weights, len(member.curves.value))
        simulated = zip(weights, member.survival.simulate(draws), member.curves.simulate(draws))
        for weight, survival, values in simulated:
            at_risk = weight * np.maximum(survival.astype(float), 1e-200)
            yield at_risk, self._link.inverse(values.astype(float))

    def _simulated_mean(self, parts: Iterable[tuple[Array, Array]]) -> Array:
        total = np.zeros(())
        all_at_risk = np.zeros(())
        for at_risk, values in parts:
            total = total + at_risk * values
            all_at_risk = all_at_risk + at_risk
        return self._link.forward(self._link.clip(total / all_at_risk))


def _at_risk(member: Member) -> Array:
    return member.weights[:, None, None] * np.maximum(member.survival.value, 1e-200)
