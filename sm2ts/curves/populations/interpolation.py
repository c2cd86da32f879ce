"""Curves for very many people, interpolated from those of a few thousand.

If no effect changes with time, people of one stratum differ only by u and by one relative risk
for each cause. Between two knots of u, a curve is an analytic function of these, so polynomials
through Chebyshev nodes give it to any accuracy. By the chain rule, its derivative by an effect is
the covariate times its derivative by the log relative risk, that is, by the surface's level.
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from sm2ts._typing import Array
from sm2ts.curves.batches import in_batches
from sm2ts.curves.gradients import Target
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.profiles import Profiles

_TOLERANCE = 5e-7
#: A curve is analytic within this distance of real log relative risks.
_STRIP = 1.4
_U_NODES = 7
#: With fewer people, or more effects, exact curves cost no more.
_FEWEST_PEOPLE = 3000
_MOST_EFFECTS = 40
_PEOPLE_AT_A_TIME = 4096
#: The people of each patch whose interpolated curves are checked against exact ones.
_CHECKED_PEOPLE = 8


class Axis:
    """`count` nodes over the range of some values; or the distinct values, if they are as few."""

    def __init__(self, values: Array, count: int) -> None:
        self._middle = (values.min() + values.max()) / 2
        self._half = (values.max() - values.min()) / 2 or 1.0
        self.nodes = self._middle + self._half * chebyshev.chebpts1(count)
        if len(np.unique(values[:100])) <= count:
            distinct = np.unique(values)
            if len(distinct) <= count and (np.diff(distinct) > 0.05 * self._half).all():
                self.nodes = distinct
        self._inverse = np.linalg.inv(self._polynomials(self.nodes))

    def _polynomials(self, values: Array) -> Array:
        return chebyshev.chebvander((values - self._middle) / self._half, len(self.nodes) - 1)

    def weights(self, values: Array) -> Array:
        """Lagrange's weights, (values, nodes)."""
        return self._polynomials(values) @ self._inverse


def nodes_needed(log_risks: Array) -> int:
    """The error falls with each node by the size of the largest ellipse within the strip."""
    half_range = max(np.ptp(log_risks) / 2, 1e-9)
    return 1 + int(np.log(3 / _TOLERANCE) / np.arcsinh(_STRIP / half_range))


def nodes_of(axes: Sequence[Axis]) -> Array:
    """Every combination of the axes' nodes, (axes, nodes)."""
    grids = np.meshgrid(*(axis.nodes for axis in axes), indexing="ij")
    return np.reshape(grids, (len(grids), -1))


def row_products(first: Array, second: Array) -> Array:
    """In each row, the products of every column of the first with every column of the second."""
    return (first[:, :, None] * second[:, None]).reshape(len(first), -1)


class _Patch:
    """The people of one stratum between two knots. `points` are their u and log relative risks."""

    def __init__(self, rows: Array, stratum: int, points: Array) -> None:
        self.rows = rows
        self.stratum = stratum
        self._points = points
        u, *log_risks = points
        self._axes = [Axis(u, _U_NODES), *(Axis(x, nodes_needed(x)) for x in log_risks)]
        self.n_nodes = int(np.prod([len(axis.nodes) for axis in self._axes], dtype=float))

    @property
    def nodes(self) -> Array:
        return nodes_of(self._axes)

    def _weights(self, chosen: Array | slice) -> tuple[Array, Array]:
        """The interpolation weights, as those over all axes but the last, and over the last."""
        *others, last = (axis.weights(x[chosen]) for axis, x in zip(self._axes, self._points))
        return reduce(row_products, others), last

    def _chunks(self) -> Iterator[slice]:
        size = _PEOPLE_AT_A_TIME
        return (slice(first, first + size) for first in range(0, len(self.rows), size))

    def at(self, values: Array, chosen: Array | slice) -> Array:
        """From values (nodes, any) to those of some of the people."""
        others, last = self._weights(chosen)
        along_last = (others @ values.reshape(others.shape[1], -1)).reshape(*last.shape, -1)
        return (last[:, None] @ along_last)[:, 0]

    def at_everybody(self, values: Array) -> Array:
        return np.concatenate([self.at(values, chunk) for chunk in self._chunks()])


class _AtNodes(NamedTuple):
    """The exact curves of some nodes, and their derivatives by the parameters in `columns`."""

    nodes: Array
    value: Array
    columns: Array
    slopes: Array


class Interpolant:
    """Make one with `of`. Its methods give None if a check against exact curves fails."""

    def __init__(self, hazards: Hazards, target: Target, profiles: Profiles) -> None:
        self._hazards = hazards
        self._target = target
        self._profiles = profiles
        self._shape = profiles.s.shape[1], len(target.reported)
        n_causes = len(hazards.causes)
        self._levels = hazards.levels
        columns = [np.zeros((len(profiles), 0))]
        places = []
        for fitted, given in zip(hazards.causes, profiles.columns):
            matrices = (term.matrix(x) for term, x in zip(fitted.cause.effects, given))
            columns += [x if isinstance(x, np.ndarray) else x.toarray() for x in matrices]
            places.append(hazards.places(fitted)[: fitted.cause.n_effects])
        #: The covariates of all causes side by side; and each column's parameter and cause.
        self._x = np.hstack(columns)
        self._places = np.concatenate(places)
        self._causes = np.repeat(np.arange(n_causes), [len(effects) for effects in places])
        effects = (np.arange(n_causes)[:, None] == self._causes) * hazards.params[self._places]
        self._patches = self._in_patches(effects @ self._x.T + profiles.offset)

    def _in_patches(self, log_risks: Array) -> list[_Patch]:
        u = self._profiles.u
        stratum = self._profiles.stratum
        points = np.vstack([u, log_risks])
        knots = np.unique(np.concatenate([c.surface.u.breaks[1:-1] for c in self._hazards.causes]))
        patch = (stratum * (len(knots) + 1) + np.searchsorted(knots, u)).astype(np.int32)
        order = np.argsort(patch.astype(np.min_scalar_type(patch.max())), kind="stable")
        runs = np.split(order, np.flatnonzero(np.diff(patch[order])) + 1)
        return [_Patch(rows, stratum[rows[0]], points[:, rows]) for rows in runs]

    @property
    def n_nodes(self) -> int:
        return sum(patch.n_nodes for patch in self._patches)

    @classmethod
    def of(cls, hazards: Hazards, target: Target, profiles: Profiles) -> "Interpolant | None":
        """None if it does not apply, or would save little."""
        terms = [term for fitted in hazards.causes for term in fitted.cause.effects]
        if len(profiles) < _FEWEST_PEOPLE or sum(term.size for term in terms) > _MOST_EFFECTS:
            return None
        differ_otherwise = (
            len(profiles.s) > 1
            or profiles.start is not None
            or profiles.lives is not None
            or profiles.paths is not None
            or hazards.changes_with_time
        )
        is_plain = not target.marginal and target.integrator is None
        if differ_otherwise or target.quantity.kind.is_hazard or not is_plain:
            return None
        interpolant = cls(hazards, target, profiles)
        return interpolant if interpolant.n_nodes < len(profiles) / 2 else None

    def _at_nodes(self, patch: _Patch) -> Iterator[_AtNodes]:
        u, *log_risks = patch.nodes
        nodes = Profiles(
            u=u,
            s=self._profiles.s,
            stratum=np.full(len(u), patch.stratum),
            columns=[],
            offset=np.zeros(len(u)),
            log_risks=np.transpose(log_risks),
        )
        for rows, curves in in_batches(self._hazards, self._target, [nodes]):
            yield _AtNodes(rows, curves.value, *curves.gradient())

    def _is_accurate(self, patch: _Patch, values: Array) -> bool:
        """Whether the `values` at the nodes give a few people their exact curves."""
        chosen = np.unique(np.linspace(0, len(patch.rows) - 1, _CHECKED_PEOPLE).astype(int))
        interpolated = patch.at(values.reshape(patch.n_nodes, -1), chosen)
        unit = self._target.largest_value(self._profiles)
        people = self._profiles.take(patch.rows[chosen])
        return all(
            np.abs(exact.value.reshape(len(rows), -1) - interpolated[rows]).max()
            <= _TOLERANCE * unit
            for rows, exact in in_batches(self._hazards, self._target, [people])
        )

    def values(self) -> Array | None:
        """Everybody's, (people, times, outputs)."""
        values = np.empty((len(self._profiles), *self._shape))
        for patch in self._patches:
            table = np.empty((patch.n_nodes, *self._shape))
            for nodes, value, _, _ in self._at_nodes(patch):
                table[nodes] = value
            if not self._is_accurate(patch, table):
                return None
            people = patch.at_everybody(table.reshape(patch.n_nodes, -1))
            values[patch.rows] = people.reshape(-1, *self._shape)
        return values

    def values_and_variances(self) -> tuple[Array, Array] | None:
        """Everybody's, (people, times, outputs).

        With the gradient a by the surfaces and b by the effects, a variance is
        a'V a + b'(V b + 2 V a). All but b are interpolated; b is x times the slope by the level.
        """
        covariance = self._hazards.covariance
        among_effects = covariance.submatrix(self._places)
        ends = np.cumsum([1, 1, len(self._hazards.causes), len(self._places)])
        values, variances = np.empty((2, len(self._profiles), *self._shape))
        for patch in self._patches:
            table = np.empty((patch.n_nodes, *self._shape, ends[-1]))
            for nodes, value, columns, a in self._at_nodes(patch):
                n = len(columns)
                a_v = a @ covariance.submatrix(np.append(columns, self._places))[:n]
                a_v_a = (a_v[..., :n] * a).sum(axis=3, keepdims=True)
                parts = value[..., None], a_v_a, a @ self._levels[columns], a_v[..., n:]
                table[nodes] = np.concatenate(parts, axis=3)
            if not self._is_accurate(patch, table[..., 0]):
                return None
            people = patch.at_everybody(table.reshape(patch.n_nodes, -1))
            people = people.reshape(-1, *table.shape[1:])
            value, a_v_a, by_level, a_v = np.split(people, ends[:-1], axis=3)
            b = by_level[..., self._causes] * self._x[patch.rows, None, None]
            of_effects = np.einsum("...p,...p", b, np.tensordot(b, among_effects, 1) + 2 * a_v)
            values[patch.rows] = value[..., 0]
            variances[patch.rows] = a_v_a[..., 0] + of_effects
        return values, variances
