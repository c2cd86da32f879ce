"""Simulated cohorts with known hazards, shaped like real ones."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import lognorm


class Component(NamedTuple):
    """A summand of a cause's cumulative hazard: exp(slope (u - centre)) times `curve(s)`."""

    cause: str
    slope: float
    curve: Callable[[np.ndarray], np.ndarray]


class Shape(NamedTuple):
    ages: tuple[float, float]
    #: Censoring is uniform between these times.
    ends: tuple[float, float]
    #: The first one's cause is the one that is studied.
    components: list[Component]

    @property
    def cause(self) -> str:
        return self.components[0].cause

    @property
    def _times(self) -> np.ndarray:
        return self.ends[1] * np.linspace(0, 1, 4001) ** 4

    def _risk(self, component: Component, u: np.ndarray) -> np.ndarray:
        return np.exp(component.slope * (u - np.mean(self.ages)))

    def simulate(self, n: int, seed: int) -> pd.DataFrame:
        rng = np.random.default_rng(seed)
        u = self.ages[0] + np.ptp(self.ages) * rng.beta(2, 2, n)
        latent = [rng.uniform(*self.ends, n)]
        for own in self.components:
            level = rng.exponential(size=n) / self._risk(own, u)
            latent.append(np.interp(level, own.curve(self._times), self._times, right=np.inf))
        labels = np.array(["censored", *(own.cause for own in self.components)])
        return pd.DataFrame(
            {"u": u, "time": np.min(latent, 0), "cause": labels[np.argmin(latent, 0)]}
        )

    def hazard(self, u: np.ndarray, s: np.ndarray) -> np.ndarray:
        """(u, s)."""
        step = 1e-4 * s
        return sum(
            np.outer(self._risk(c, u), (c.curve(s + step) - c.curve(s - step)) / (2 * step))
            for c in self.components
            if c.cause == self.cause
        )

    def incidence(self, u: np.ndarray, s: np.ndarray) -> np.ndarray:
        """(u, s)."""
        each = [np.outer(self._risk(c, u), np.diff(c.curve(self._times))) for c in self.components]
        own = sum(h for h, c in zip(each, self.components) if c.cause == self.cause)
        deaths = -np.diff(np.exp(-np.cumsum(sum(each), axis=1)), prepend=1)
        curves = np.cumsum(deaths * own / np.maximum(sum(each), 1e-300), axis=1)
        return np.array([np.interp(s, self._times[1:], curve) for curve in curves])


def shapes(n: int) -> dict[str, Shape]:
    """The rare cause has 15 events on average, whatever `n`."""
    spike = [
        Component("death", 0.02, lambda s: 0.046 * ((1 + s / 0.01) ** 0.3 - 1)),
        Component("death", 0.07, lambda s: 0.09 * np.expm1(0.07 * s)),
    ]
    peak = [Component("relapse", 0.06, lambda s: 0.16 * lognorm.cdf(s, 0.9, scale=0.8) + 0.001 * s)]
    weibull = [Component("death", 0.02, lambda s: (s / 0.8) ** 0.7)]
    burst = [
        Component("response", -0.01, lambda s: 0.9 * lognorm.cdf(s, 0.25, scale=0.1) + 0.1 * s)
    ]
    rare = [
        Component("rare", 0.04, lambda s: 2.07 / n * s),
        Component("common", 0.03, lambda s: 0.06 * s),
    ]
    return {
        "early spike": Shape((15, 70), (40, 54), spike),
        "delayed peak": Shape((0, 12), (2, 17), peak),
        "falling Weibull": Shape((40, 80), (2, 12), weibull),
        "burst after a lag": Shape((20, 70), (1, 6), burst),
        "15 events": Shape((30, 85), (5, 15), rare),
    }
