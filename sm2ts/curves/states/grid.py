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
        node, r, weights = self._convolution_rule(self.nodes)
        i, of_entry = self._densities(r)
        j, of_stay = self._densities(self.nodes[node, None] - r)
        weights = weights * self.weights[node, None]
        masses = np.einsum("pq,pqi,pqj->pij", weights, of_entry, of_stay)
        rows = i[:, :, None] * len(self) + j[:, None, :]
        columns = np.repeat(node, _N_NODES**2)
        shape = len(self) ** 2, len(self)
        return sparse.csr_array((masses.ravel(), (rows.ravel(), columns)), shape=shape)

    def _convolution_rule(self, times: Array) -> tuple[Array, Array, Array]:
        """Gauss's rule for an integral over r from 0 to each time t.

        It is cut into pieces wherever r or t - r meets an edge. Gives each piece's time by
        position, and its nodes r and their weights, both (pieces, nodes).
        """
        t = times[:, None]
        crossings = np.hstack([np.minimum(self.edges, t), np.maximum(t - self.edges, 0)])
        crossings.sort(axis=1)
        lengths = np.diff(crossings, axis=1)
        time, piece = np.nonzero(lengths)
        length = lengths[time, piece, None]
        return time, crossings[time, piece, None] + length * _RULE.nodes, length * _RULE.weights

    def landing_error(self, masses: Array) -> Array:
        """How much of a sum of two times `landing` misplaces in each panel: (rows, panels).

        It sees the sum's density only at the nodes, between which a narrow burst can fall. The
        mass that has come by each edge is found exactly, from `masses` (rows, i, j).
        """
        edge, r, weights = self._convolution_rule(self.edges)
        i, of_entry = self._densities(r)
        of_entry = of_entry * weights[..., None]
        stay = self.edges[edge, None] - r
        panel = self._panel_of(stay)
        j = panel * _N_NODES + np.arange(_N_NODES)
        share_of_panel = _bumps(self._within(stay, panel), 1)

        by_panel = self.by_panel(masses)
        in_earlier_panels = (np.cumsum(by_panel, axis=2) - by_panel)[:, i, panel]
        in_same_panel = masses[:, i[:, :, None], j[:, None]]
        of_pieces = np.einsum("rpi,pi->pr", in_earlier_panels, of_entry.sum(axis=1))
        weights_of_pairs = of_entry.swapaxes(1, 2) @ share_of_panel
        of_pieces += np.einsum("rpij,pij->pr", in_same_panel, weights_of_pairs)
        by_edge = np.zeros((len(self.edges), len(masses)))
        np.add.at(by_edge, edge, of_pieces)

        landed = self.by_panel(masses.reshape(len(masses), -1) @ self.landing)
        return np.abs(np.diff(by_edge, axis=0).T - landed)

    @cached_property
    def landing_by_entry(self) -> sparse.csr_array:
        """The same at [(i, j), (i, m)], which keeps the first time apart."""
        landing = self.landing.tocoo()
        columns = landing.row // len(self) * len(self) + landing.col
        return sparse.csr_array((landing.data, (landing.row, columns)), shape=(len(self) ** 2,) * 2)

    def _panel_of(self, times: Array) -> Array:
        """A column with the panel in which each row of times lies."""
        return np.searchsorted(self.edges[1:-1], times.mean(axis=1))[:, None]

    def _densities(self, times: Array) -> tuple[Array, Array]:
        """For rows of times that each lie in one panel: its nodes, and their bumps at the times."""
        panel = self._panel_of(times)
        bumps = _bumps(self._within(times, panel)) / self._half_widths[panel, None]
        return panel * _N_NODES + np.arange(_N_NODES), bumps

    def by_panel(self, masses: Array) -> Array:
        """The sums over each panel's nodes, which are on the last axis."""
        return masses.reshape(*masses.shape[:-1], -1, _N_NODES) @ np.ones(_N_NODES)

    @property
    def middle_nodes(self) -> Array:
        """The position of a node near the middle of each panel."""
        return np.arange(_N_NODES // 2, len(self), _N_NODES)

    def roughness(self, masses: Array) -> Array:
        """The mass of each panel's highest polynomial. It is small if the panel is narrow enough.

        The nodes are on the last axis of `masses`, and the panels on that of the result.
        """
        by_panel = masses.reshape(*masses.shape[:-1], -1, _N_NODES)
        return np.abs(by_panel @ (2 * _BUMPS[-1]))

    def split(self, chosen: Array, knots: Array) -> "TimeGrid":
        """With some panels cut in two: in half, or else at the middle one of several `knots`."""
        cuts = []
        for low, high in zip(self.edges[chosen], self.edges[chosen + 1]):
            inside = knots[(knots > low) & (knots < high)]
            cuts.append(inside[len(inside) // 2] if len(inside) > 1 else (low + high) / 2)
        return TimeGrid(np.union1d(self.edges, cuts))
