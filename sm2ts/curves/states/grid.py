"""Densities over time, as masses on the nodes of Gauss panels.

Within a panel, a density is the polynomial through its values at the nodes. A node's mass is that
value times its quadrature weight. So each mass stands for a known polynomial bump, and whatever is
linear in the density, such as its integral up to any time, is a matrix times the masses.
"""

from functools import cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from sm2ts._typing import Array
from sm2ts.curves.quadrature import Panels, Rule

_N_NODES = 6
_RULE = Rule.gauss(_N_NODES)
#: A column for each node: the Legendre coefficients of its bump, on a panel from -1 to 1.
_BUMPS = (np.arange(_N_NODES)[:, None] + 0.5) * legendre.legvander(
    2 * _RULE.nodes - 1, _N_NODES - 1
).T


def _bumps(x: Array, n_integrals: int = 0) -> Array:
    """Each node's bump at `x`, along a new last axis; or its repeated integral from -1."""
    coefficients = legendre.legint(_BUMPS, n_integrals, lbnd=-1)
    return legendre.legvander(x, len(coefficients) - 1) @ coefficients


class TimeGrid:
    """Panels between `edges`, which start at 0. It serves for times and for durations alike."""

    def __init__(self, edges: Array) -> None:
        self.edges = edges
        self._half_widths = np.diff(edges) / 2
        self.panels = Panels(_RULE, edges[:, None], ends=np.zeros(0, int))
        self.nodes = self.panels.points[0]
        self.panel_starts = np.repeat(edges[:-1], _N_NODES)
        self.weights = np.outer(2 * self._half_widths, _RULE.weights).ravel()

    def __len__(self) -> int:
        return len(self.nodes)

    def _within(self, times: Array, panel: Array | slice = slice(None)) -> Array:
        """Where the times lie in some panels, from -1 to 1."""
        return np.clip((times - self.edges[:-1][panel]) / self._half_widths[panel] - 1, -1, 1)

    def share_by(self, times: Array) -> Array:
        """The share of each node's mass that has come by these times, along a new last axis."""
        x = self._within(times[..., None])
        shares = np.where(np.abs(x[..., None]) < 1, _bumps(x, 1), x[..., None] > 0)
        return shares.reshape(*times.shape, -1)

    def time_by(self, times: Array) -> Array:
        """The integral of `share_by`: the mean time that each node's mass has been there."""
        x = self._within(times[..., None])
        within = _bumps(x, 2) * (self._half_widths * (x > -1))[..., None]
        beyond = np.maximum(times[..., None] - self.edges[1:], 0)
        return (within + beyond[..., None]).reshape(*times.shape, -1)

    @cached_property
    def before(self) -> Array:
        """[i, j] is the weight of node j in an integral up to node i."""
        return self.share_by(self.nodes) * self.weights

    @cached_property
    def landing(self) -> sparse.csr_array:
        """[(i, j), m] is the mass at node m of a sum of two times, with masses at nodes i and j.

        The sum's density at t is the integral of bump_i(r) bump_j(t - r). That is a polynomial
        between the points where r or t - r meets an edge, so Gauss's rule is exact there.
        """
        t = self.nodes[:, None]
        crossings = np.hstack([np.minimum(self.edges, t), np.maximum(t - self.edges, 0)])
        crossings.sort(axis=1)
        lengths = np.diff(crossings, axis=1)
        node, piece = np.nonzero(lengths)
        r = crossings[node, piece, None] + lengths[node, piece, None] * _RULE.nodes
        i, of_entry = self._densities(r)
        j, of_stay = self._densities(t[node] - r)
        weights = (self.weights[node] * lengths[node, piece])[:, None] * _RULE.weights
        masses = np.einsum("pq,pqi,pqj->pij", weights, of_entry, of_stay)
        rows = i[:, :, None] * len(self) + j[:, None, :]
        columns = np.repeat(node, _N_NODES**2)
        shape = len(self) ** 2, len(self)
        return sparse.csr_array((masses.ravel(), (rows.ravel(), columns)), shape=shape)

    @cached_property
    def landing_by_entry(self) -> sparse.csr_array:
        """The same at [(i, j), (i, m)], which keeps the first time apart."""
        landing = self.landing.tocoo()
        columns = landing.row // len(self) * len(self) + landing.col
        return sparse.csr_array((landing.data, (landing.row, columns)), shape=(len(self) ** 2,) * 2)

    def _densities(self, times: Array) -> tuple[Array, Array]:
        """For rows of times that each lie in one panel: its nodes, and their bumps at the times."""
        panel = np.searchsorted(self.edges[1:-1], times.mean(axis=1))[:, None]
        bumps = _bumps(self._within(times, panel)) / self._half_widths[panel, None]
        return panel * _N_NODES + np.arange(_N_NODES), bumps

    def roughness(self, masses: Array) -> Array:
        """The mass of each panel's highest polynomial. It is small if the panel is narrow enough.

        The nodes are on the last axis of `masses`, and the panels on that of the result.
        """
        by_panel = masses.reshape(*masses.shape[:-1], -1, _N_NODES)
        return np.abs(by_panel @ (2 * _BUMPS[-1]))

    def split(self, chosen: Array) -> "TimeGrid":
        """With some panels halved."""
        middles = self.edges[:-1] + self._half_widths
        return TimeGrid(np.union1d(self.edges, middles[chosen]))
