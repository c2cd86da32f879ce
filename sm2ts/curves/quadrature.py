"""Integrals along s.

The axis is cut into panels with a few nodes each. Arrays of values at the nodes are
(causes, panels, nodes, batch), where the batch is of profiles or of simulation draws.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import legendre
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sm2ts import limits
from sm2ts._messages import warn
from sm2ts._typing import Array

#: Survival below this adds nothing that matters to any incidence.
NEGLIGIBLE = 1e-10
_MOST_HALVINGS = 60
_MOST_PANELS = 5000


@dataclass(frozen=True)
class Rule:
    """Nodes and weights on (0, 1); row i of `partial` integrates from 0 to node i."""

    nodes: Array
    weights: Array
    partial: Array

    @classmethod
    def gauss(cls, n: int) -> "Rule":
        x, weights = legendre.leggauss(n)
        nodes = (x + 1) / 2
        powers = np.arange(n)
        integrals = nodes[:, None] ** (powers + 1) / (powers + 1)
        return cls(nodes, weights / 2, integrals @ np.linalg.inv(nodes[:, None] ** powers))


GAUSS = Rule.gauss(4)
#: The paper's rule. An incidence at a node includes that node's own rectangle.
RECTANGLE = Rule(np.zeros(1), np.ones(1), np.ones((1, 1)))


@dataclass(frozen=True)
class Panels:
    """`edges` are (panels + 1, profiles or 1); the times asked for are the edges at `ends`.

    If the profiles have breaks of their own, `ends` is (times, profiles), and else (times,).
    """

    rule: Rule
    edges: Array
    ends: Array

    @classmethod
    def through(cls, breaks: Array, s: Array, rule: Rule = GAUSS) -> "Panels":
        """Panels between `breaks` that also end at `s`, which is (1, points) or (profiles, 1)."""
        s = np.maximum(s, breaks[0])
        if len(s) > 1:
            return cls(rule, np.minimum(breaks[:, None], s.T), np.array([len(breaks) - 1]))
        edges = np.union1d(breaks, s)
        return cls(rule, edges[:, None], np.searchsorted(edges, s[0]))

    @classmethod
    def rectangles(cls, start: float, step: float, s: Array) -> "Panels":
        """A whole rectangle for each multiple of `step` below `s`."""
        counts = np.maximum(np.ceil((s - start) / step - 1e-9), 0)
        limits.require(
            "MAX_BINS",
            counts.max() * s.shape[1],
            "the rectangles of a curve's points",
            "Raise step.",
        )
        breaks = start + step * np.arange(max(counts.max(), 1) + 1)
        return cls.through(breaks, start + step * counts, RECTANGLE)

    def with_own_breaks(self, breaks: Array) -> "Panels":
        """With more edges, (profiles, any). Any outside the range make panels without width."""
        if not breaks.size:
            return self
        shared = np.broadcast_to(self.edges, (len(self.edges), len(breaks)))
        edges = np.vstack([shared, breaks.T.clip(shared[0], shared[-1])])
        order = np.argsort(edges, axis=0, kind="stable")
        ends = np.argsort(order, axis=0)[self.ends]
        return Panels(self.rule, np.take_along_axis(edges, order, axis=0), ends)

    def at_ends(self, values: Array) -> Array:
        """From values (..., edges, batch) to those at the times asked for."""
        if self.ends.ndim == 1:
            return values.take(self.ends, axis=-2)
        return values[..., self.ends, np.arange(values.shape[-1])]

    @cached_property
    def widths(self) -> Array:
        return np.diff(self.edges, axis=0)

    @cached_property
    def nodes(self) -> Array:
        """(panels, nodes, profiles or 1)."""
        return self.edges[:-1, None] + self.widths[:, None] * self.rule.nodes[:, None]

    @property
    def points(self) -> Array:
        """The nodes as (profiles or 1, points)."""
        return self.nodes.reshape(-1, self.edges.shape[1]).T

    def of_profile(self, number: int, dtype: type) -> "Panels":
        """One profile's panels, in the precision of a simulation."""
        edges = self.edges if self.edges.shape[1] == 1 else self.edges[:, [number]]
        ends = self.ends if self.ends.ndim == 1 else self.ends[:, number]
        return Panels(self.rule, edges.astype(dtype), ends)

    def mean(self, values: Array, weights: Array | None = None) -> Array:
        """The mean over each panel."""
        weights = self.rule.weights if weights is None else weights
        return weights.astype(values.dtype) @ values

    def integral(self, values: Array) -> Array:
        """The integral over each panel."""
        return self.mean(values) * self.widths

    @cached_property
    def _partials(self) -> Array:
        return (self.rule.partial * self.widths[:, :, None]).astype(self.edges.dtype)

    def partial(self, values: Array, sign: int = 1) -> Array:
        """The integral from the start of its panel to each node, times `sign`."""
        if self.widths.shape[1] > 1:
            return self.rule.partial @ values * (sign * self.widths[:, None])
        return (sign * self._partials) @ values


@lru_cache(maxsize=128)
def _summation(n: int, dtype: np.dtype) -> Array:
    return np.tri(n + 1, n, -1, dtype=dtype)


def running(increments: Array) -> Array:
    """Sums over the panels (the last axis but one) up to each edge, starting with zero."""
    *lead, n, batch = increments.shape
    if n <= 64 and batch > 64:  # a triangular product is far faster than cumsum down an axis
        return _summation(n, increments.dtype) @ increments
    sums = np.zeros((*lead, n + 1, batch), increments.dtype)
    np.cumsum(increments, axis=-2, out=sums[..., 1:, :])
    return sums


def distinct_within(breaks: Array, start: float, stop: float) -> Array:
    """Each row's distinct breaks between two times, in order. `stop` fills the shorter rows."""
    ordered = np.sort(np.where((breaks > start) & (breaks < stop), breaks, stop), axis=1)
    is_repeated = np.diff(ordered, axis=1, prepend=-np.inf) < 1e-12 * stop
    ordered = np.sort(np.where(is_repeated, stop, ordered), axis=1)
    return ordered[:, (ordered < stop).any(axis=0)]


def _between_ends(panels: Panels, values: Array) -> Array:
    """The sums of values (causes, panels, profiles) from each of the `ends` to the next."""
    if panels.ends.ndim == 1:
        return values
    n_causes, n_panels, n_profiles = values.shape
    firsts = panels.ends[:-1].T + n_panels * np.arange(n_profiles)[:, None]
    sums = np.add.reduceat(values.swapaxes(1, 2).reshape(n_causes, -1), firsts.ravel(), axis=1)
    return sums.reshape(n_causes, n_profiles, -1).swapaxes(1, 2)


def refine(breaks: Array, own_breaks: Array, hazard_on: Callable[[Panels], Array]) -> Array:
    """Halve panels until each integrates every hazard to 1e-7 and holds at most one e-fold.

    Each profile's panels are also cut at its `own_breaks`, which are not returned.
    """

    def integrals(edges: Array) -> Array:
        panels = Panels(GAUSS, edges[:, None], np.arange(len(edges))).with_own_breaks(own_breaks)
        return _between_ends(panels, panels.integral(hazard_on(panels)))

    for _ in range(_MOST_HALVINGS):
        middles = (breaks[1:] + breaks[:-1]) / 2
        coarse = integrals(breaks)
        halves = integrals(np.insert(breaks, range(1, len(breaks)), middles))
        fine = halves[:, ::2] + halves[:, 1::2]
        total = fine.sum(axis=0)
        inexact = (np.abs(fine - coarse) > 1e-7 * fine + 1e-12) & (fine < 1e12)
        anybody_left = running(total)[:-1] < -np.log(NEGLIGIBLE)
        split = (inexact.any(axis=0) | ((total > 1) & anybody_left)).any(axis=1)
        if not split.any():
            return breaks
        if len(breaks) > _MOST_PANELS:
            break
        breaks = np.union1d(breaks, middles[split])
    warn_of_inaccuracy("The integrals", float(np.abs(fine - coarse).sum(axis=(0, 1)).max()))
    return breaks


def warn_of_inaccuracy(subject: str, error: float) -> None:
    """Say that a quadrature or a search stopped at its limit, with about this error left."""
    warn(
        f"{subject} may be off by {min(error, 1):.1g} in probability, and not by 1e-6: some hazard "
        "changes too abruptly to be followed. Look at plot_hazard, and use fewer n_splines if the "
        "spikes are not real.",
        ConvergenceWarning,
    )
