"""Curves for very many people, interpolated from those of a few thousand.

If no effect changes with time, people of one stratum differ only by u and by one relative risk
for each cause. Between two knots of u, a curve is an analytic function of these, so polynomials
through Chebyshev nodes give it to any accuracy. Its derivative by an effect is the covariate
times that by the log relative risk, which is the derivative by the surface's level.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce

import numpy as np
from numpy.polynomial import chebyshev

from sm2ts._typing import Array
from sm2ts.curves.evaluate import Target, in_batches
from sm2ts.curves.hazards import Hazards, Profiles

_TOLERANCE = 5e-7
#: A curve is analytic within this distance of real log relative risks.
_STRIP = 1.4
_U_NODES, _FEWEST_PEOPLE, _MOST_EFFECTS, _CHUNK = 7, 3000, 40, 4096


class _Axis:
    """Nodes over the range of some values, or the values themselves if they are as few."""

    def __init__(self, values: Array, count: int) -> None:
        low, high = values.min(), values.max()
        self._middle, self._half = (low + high) / 2, (high - low) / 2 or 1.0
        few = len(np.unique(values[:100])) <= count and len(distinct := np.unique(values)) <= count
        spaced = few and (len(distinct) < 2 or np.diff(distinct).min() > 0.05 * self._half)
        self.nodes = distinct if spaced else self._middle + self._half * chebyshev.chebpts1(count)
        self._inverse = np.linalg.inv(self._polynomials(self.nodes))

    def _polynomials(self, values: Array) -> Array:
        return chebyshev.chebvander((values - self._middle) / self._half, len(self.nodes) - 1)

    def weights(self, values: Array) -> Array:
        """(values, nodes): Lagrange's."""
        return self._polynomials(values) @ self._inverse


def _count(risks: Array) -> int:
    """The error falls with each node by the size of the largest ellipse within the strip."""
    return 1 + int(np.log(3 / _TOLERANCE) / np.arcsinh(_STRIP / max(np.ptp(risks) / 2, 1e-9)))


def _crossed(first: Array, second: Array) -> Array:
    return (first[:, :, None] * second[:, None]).reshape(len(first), -1)


class _Cell:
    """The people of one stratum between two knots. `points` are their u and log relative risks."""

    def __init__(self, rows: Array, stratum: int, points: Array) -> None:
        self.rows, self.stratum, self._points = rows, stratum, points
        self._axes = [_Axis(points[0], _U_NODES), *(_Axis(own, _count(own)) for own in points[1:])]
        self.size = int(np.prod([len(axis.nodes) for axis in self._axes], dtype=float))

    @property
    def nodes(self) -> Array:
        grids = np.meshgrid(*(axis.nodes for axis in self._axes), indexing="ij")
        return np.reshape(grids, (len(grids), -1))

    def _weights(self, chosen: Array | slice) -> tuple[Array, Array]:
        """The interpolation weights, as those over all axes but the last, and over the last."""
        *others, last = (axis.weights(own[chosen]) for axis, own in zip(self._axes, self._points))
        return reduce(_crossed, others), last

    def _chunks(self) -> Iterator[slice]:
        return (slice(first, first + _CHUNK) for first in range(0, len(self.rows), _CHUNK))

    def at(self, values: Array, chosen: Array | slice) -> Array:
        """From values (nodes, any) to those of some of the people."""
        others, last = self._weights(chosen)
        partly = (others @ values.reshape(others.shape[1], -1)).reshape(*last.shape, -1)
        return (last[:, None] @ partly)[:, 0]

    def everywhere(self, values: Array) -> Array:
        return np.concatenate([self.at(values, chunk) for chunk in self._chunks()])

    def gathered(self, values: Array) -> Array:
        """The transpose: from values (people, any) to sums at the nodes."""
        total = np.zeros((self.size, values.shape[1]))
        for chunk in self._chunks():
            others, last = self._weights(chunk)
            total += (others.T @ _crossed(last, values[chunk])).reshape(total.shape)
        return total


class Lattice:
    """Use `of`. Its methods give None if a check against exact curves fails."""

    def __init__(self, hazards: Hazards, target: Target, profiles: Profiles) -> None:
        self._hazards, self._target, self._profiles = hazards, target, profiles
        #: The covariates of all causes; each column's cause and parameter; each cause's level.
        columns, causes, places = [np.zeros((len(profiles), 0))], list[int](), list[int]()
        self._levels = np.zeros((len(hazards.params), len(hazards.causes)))
        for c, (own, given) in enumerate(zip(hazards.causes, profiles.columns)):
            matrices = (term.matrix(x) for term, x in zip(own.cause.effects, given))
            columns += [x if isinstance(x, np.ndarray) else x.toarray() for x in matrices]
            effects, surfaces = np.split(hazards.places(own), [own.cause.n_effects])
            self._levels[surfaces, c] = np.tile(own.surface.constant, len(own.strata))
            causes, places = [*causes, *[c] * len(effects)], [*places, *effects]
        self._x, self._causes, self._places = (
            np.hstack(columns),
            np.array(causes, int),
            np.array(places, int),
        )
        by_cause = (np.arange(len(hazards.causes))[:, None] == self._causes) * hazards.params[
            self._places
        ]
        points = np.vstack([profiles.u, by_cause @ self._x.T + profiles.offset])
        knots = np.unique(np.concatenate([own.surface.u.breaks[1:-1] for own in hazards.causes]))
        key = (profiles.stratum * (len(knots) + 1) + np.searchsorted(knots, profiles.u)).astype(
            np.int32
        )
        order = np.argsort(key.astype(np.min_scalar_type(key.max())), kind="stable")
        runs = np.split(order, np.flatnonzero(np.diff(key[order])) + 1)
        self._cells = [_Cell(rows, profiles.stratum[rows[0]], points[:, rows]) for rows in runs]

    @classmethod
    def of(cls, hazards: Hazards, target: Target, profiles: Profiles) -> "Lattice | None":
        """None if it does not apply, or would save little."""
        terms = [term for own in hazards.causes for term in own.cause.effects]
        alike = len(profiles.s) == 1 and profiles.start is None and hazards.life is None
        if (
            len(profiles) < _FEWEST_PEOPLE
            or not (alike and target.quantity.link.high <= 1 and not target.marginal)
            or sum(term.size for term in terms) > _MOST_EFFECTS
            or any(term.over(profiles.u[:1], profiles.s) is not None for term in terms)
        ):
            return None
        lattice = cls(hazards, target, profiles)
        return lattice if sum(cell.size for cell in lattice._cells) < len(profiles) / 2 else None

    def _at_nodes(self, cell: _Cell) -> Iterator[tuple[Array, Array, Array, Array]]:
        """For a batch of nodes: their numbers, their values, and what `gradient` gives."""
        u, *risks = cell.nodes
        nodes = Profiles(u, self._profiles.s, np.full(len(u), cell.stratum), [], 0 * u)
        for rows, curves in in_batches(
            self._hazards, self._target, [replace(nodes, risks=np.transpose(risks))]
        ):
            yield rows, curves.value, *curves.gradient()

    def _holds(self, cell: _Cell, values: Array) -> bool:
        chosen = np.unique(np.linspace(0, len(cell.rows) - 1, 8).astype(int))
        found = cell.at(values.reshape(cell.size, -1), chosen)
        unit = self._profiles.s.max() if self._target.quantity.timed else 1.0
        return all(
            np.abs(curves.value.reshape(len(rows), -1) - found[rows]).max() <= _TOLERANCE * unit
            for rows, curves in in_batches(
                self._hazards, self._target, [self._profiles.take(cell.rows[chosen])]
            )
        )

    @property
    def _shape(self) -> tuple[int, int]:
        return self._profiles.s.shape[1], len(self._target.reported)

    def total(self, weights: Array) -> tuple[Array, Array] | None:
        """The weighted sum of the curves (times, outputs), and its gradient."""
        total, gradient = np.zeros(self._shape), np.zeros((*self._shape, len(self._levels)))
        for cell in self._cells:
            own = weights[cell.rows, None]
            sums, values = (
                cell.gathered(np.hstack([own, own * self._x[cell.rows]])),
                np.empty((cell.size, *self._shape)),
            )
            for rows, value, columns, slopes in self._at_nodes(cell):
                values[rows] = value
                gradient[..., columns] += np.tensordot(sums[rows, 0], slopes, 1)
                by_effect = (slopes @ self._levels[columns])[..., self._causes]
                gradient[..., self._places] += np.einsum("np,ntop->top", sums[rows, 1:], by_effect)
            if not self._holds(cell, values):
                return None
            total += np.tensordot(sums[:, 0], values, 1)
        return total, gradient

    def each(self) -> tuple[Array, Array] | None:
        """Everybody's curves (people, times, outputs), and their variances."""
        covariance, (_, n_causes), p = (
            self._hazards.covariance,
            self._levels.shape,
            len(self._places),
        )
        among, result = (
            covariance.submatrix(self._places),
            np.empty((2, len(self._profiles), *self._shape)),
        )
        for cell in self._cells:
            # The value; the surfaces' part of the variance; the slopes by each cause's level; and
            # the covariances with the effects.
            table = np.empty((cell.size, *self._shape, 2 + n_causes + p))
            for rows, value, columns, slopes in self._at_nodes(cell):
                products = (
                    slopes @ covariance.submatrix(np.append(columns, self._places))[: len(columns)]
                )
                own = (products[..., : len(columns)] * slopes).sum(axis=3, keepdims=True)
                parts = (
                    value[..., None],
                    own,
                    slopes @ self._levels[columns],
                    products[..., len(columns) :],
                )
                table[rows] = np.concatenate(parts, axis=3)
            if not self._holds(cell, table[..., 0]):
                return None
            people = cell.everywhere(table.reshape(cell.size, -1)).reshape(-1, *table.shape[1:])
            slopes = people[..., 2 + self._causes] * self._x[cell.rows, None, None]
            shared = np.tensordot(slopes, among, 1) + 2 * people[..., 2 + n_causes :]
            result[:, cell.rows] = (
                people[..., 0],
                people[..., 1] + np.einsum("...p,...p", slopes, shared),
            )
        return result[0], result[1]
