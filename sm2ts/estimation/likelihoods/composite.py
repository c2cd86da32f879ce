"""Poisson counts that are sums over a finer grid: the composite link."""

import numpy as np

from sm2ts import limits
from sm2ts._typing import Array
from sm2ts.estimation.likelihoods.table import capped_exp, saturated
from sm2ts.solver.likelihood import Information, Likelihood, Point
from sm2ts.solver.products import TensorProducts, group_reach
from sm2ts.splines.surfaces import Surface

#: The paper's C for each axis; None for an axis that is not grouped.
Composition = tuple[Array | None, Array | None]


def compose(composition: Composition, fine: Array) -> Array:
    """Sum a fine grid into its groups."""
    first, second = composition
    grouped = fine if first is None else first @ fine
    return grouped if second is None else grouped @ second.T


def spread(composition: Composition, grouped: Array) -> Array:
    """The transpose of `compose`: each fine cell gets the value of its group."""
    first, second = (None if matrix is None else matrix.T for matrix in composition)
    return compose((first, second), grouped)


class CompositeLikelihood(Likelihood):
    """Counts with means psi = C gamma, where gamma = exposure * exp(B a). NaN is missing.

    With v = d psi / d a for each group, the expected information is the sum of v v' / psi.
    Minus the Hessian is the sum of v v' y / psi^2 plus B' diag(gamma C'(1 - y / psi)) B.
    """

    products: TensorProducts

    def __init__(
        self,
        surface: Surface,
        points: tuple[Array, Array],
        counts: Array,
        composition: Composition,
        exposure: Array,
    ) -> None:
        bases = (surface.u(points[0]), surface.s(points[1]))
        grouped = [axis for axis in (0, 1) if composition[axis] is not None] or [0]
        limits.require(
            "MAX_DENSE_VALUES",
            max(
                counts.size * int(np.prod([bases[axis].shape[1] for axis in grouped])),
                *(counts.shape[axis] * bases[axis].size for axis in grouped),
            ),
            "the derivatives of the group means",
            "Lower n_splines or raise step.",
        )
        reach = [0, 0]
        #: For each grouped axis, C[g, j] B[j, a] with a row for each (g, a).
        self._grouped_bases = {}
        for axis in grouped:
            basis, matrix = bases[axis], composition[axis]
            matrix = np.eye(len(basis)) if matrix is None else matrix
            reach[axis] = group_reach(matrix, basis)
            self._grouped_bases[axis] = (matrix[:, None] * basis.T).reshape(-1, len(basis))
        self.products = TensorProducts(surface, *points, (reach[0], reach[1]))
        self.composition, self.exposure = composition, exposure
        #: If only u is grouped: the groups that are one bin, and those bins. They need only GLAM.
        self._single, self._bins, self._wide = (
            np.zeros(0, int),
            np.zeros(0, int),
            np.arange(len(counts)),
        )
        if composition[0] is not None and composition[1] is None and counts.shape[1] > 1:
            single = ((composition[0] != 0).sum(axis=1) == 1) & (composition[0].sum(axis=1) == 1)
            single &= (
                np.cumsum(composition[0] != 0, axis=0)[
                    range(len(single)), composition[0].argmax(axis=1)
                ]
                == 1
            )
            self._single, self._wide = np.flatnonzero(single), np.flatnonzero(~single)
            self._bins = composition[0][single].argmax(axis=1)
            rows = self._grouped_bases[0].reshape(len(single), -1, len(bases[0]))
            self._grouped_bases[0] = rows[self._wide].reshape(-1, len(bases[0]))
        self.observed = ~np.isnan(counts) & (compose(composition, exposure) > 0)
        self.counts = np.where(self.observed, counts, 0.0)
        self.totals = np.array([self.counts.sum()])
        self.saturated = saturated(self.counts, np.ones_like(self.counts))

    def fine(self, params: Array) -> Array:
        """The paper's gamma."""
        return self.exposure * capped_exp(self.products.predict(params))

    def expected(self, params: Array) -> Array:
        return (compose(self.composition, self.fine(params)) * self.observed)[None]

    def given(self, params: Array) -> list[Likelihood]:
        return [self]

    def at(self, params: Array) -> Point:
        gamma = self.fine(params)
        psi = np.maximum(compose(self.composition, gamma), 1e-150)
        ratio = self.counts / psi
        residual = gamma * spread(self.composition, ratio - self.observed)
        kernel = (self.counts * np.log(psi) - psi * self.observed).sum()
        slopes, wide = self._slopes(gamma), self._wide

        def information(weights: Array, diagonal: Array) -> Information:
            """The sum of v v' times `weights`, plus B' diag(`diagonal`) B."""
            if len(self._single):
                diagonal[self._bins] += weights[self._single] * psi[self._single] ** 2
            return Information(
                (self._outer(slopes, weights[wide]) + self.products.gram(diagonal))[None]
            )

        return Point(
            2 * float(self.saturated - kernel),
            self.products.project(residual),
            information(self.observed / psi, np.zeros(gamma.shape)),
            lambda: information(ratio / psi, -residual),
        )

    def _slopes(self, gamma: Array) -> Array:
        """The v of each group, leaving out the basis of an axis that is not grouped."""
        shape, bases = self.counts.shape, self._grouped_bases
        if len(bases) == 2:
            slopes = (bases[0] @ gamma @ bases[1].T).reshape(shape[0], -1, shape[1], self._size(1))
            return slopes.transpose(0, 2, 1, 3).reshape(self.counts.size, -1)
        (axis,) = bases
        lines = gamma.T if axis == 0 else gamma
        return (lines @ bases[axis].T).reshape(len(lines), -1, self._size(axis))

    def _size(self, axis: int) -> int:
        return self.products.surface.shape[axis]

    def _outer(self, slopes: Array, weights: Array) -> Array:
        """The weighted sum of v v', on the pattern."""
        pattern, row_tensors = self.products.pattern, self.products.row_tensors
        if len(self._grouped_bases) == 2:
            return ((slopes.T * weights.ravel()) @ slopes)[pattern.rows, pattern.columns]
        (axis,) = self._grouped_bases
        weights = weights.T if axis == 0 else weights
        first, second = pattern.pairs[axis]
        lines = ((slopes * weights[:, :, None]).transpose(0, 2, 1) @ slopes)[:, first, second]
        return (lines.T @ row_tensors[1] if axis == 0 else row_tensors[0].T @ lines).ravel()
