"""Poisson counts that are sums over a finer grid: the composite link.

The counts y have the means psi = C gamma, where gamma = exposure exp(B a) is on the fine grid.
With v = d psi / d a for each count,

    score                 = B' (gamma C'(y / psi - 1)),
    expected information  = sum of v v' / psi,
    minus the Hessian     = sum of v v' y / psi^2  -  B' diag(gamma C'(y / psi - 1)) B.
"""

import numpy as np

from sm2ts import limits
from sm2ts._typing import Array
from sm2ts.kernels.poisson import capped_exp, saturated
from sm2ts.solver.likelihood import Information, Likelihood, Point
from sm2ts.solver.products import TensorProducts, group_reach
from sm2ts.splines.surfaces import Surface

#: The paper's C for each axis; None for an axis that is not grouped.
Composition = tuple[Array | None, Array | None]


def compose(composition: Composition, fine: Array) -> Array:
    """Sum a fine grid into the grouped counts."""
    first, second = composition
    grouped = fine if first is None else first @ fine
    return grouped if second is None else grouped @ second.T


def spread(composition: Composition, grouped: Array) -> Array:
    """The transpose of `compose`: each fine bin gets the value of the count that holds it."""
    first, second = (None if matrix is None else matrix.T for matrix in composition)
    return compose((first, second), grouped)


def _single_bins(matrix: Array) -> Array:
    """Which rows of C are exactly one fine bin, which no earlier row holds."""
    is_member = matrix != 0
    single = (is_member.sum(axis=1) == 1) & (matrix.sum(axis=1) == 1)
    times_held = np.cumsum(is_member, axis=0)[range(len(matrix)), matrix.argmax(axis=1)]
    return single & (times_held == 1)


class CompositeLikelihood(Likelihood):
    """`counts` and `exposure` are matrices, and `points` the fine midpoints. NaN is missing."""

    products: TensorProducts

    def __init__(
        self,
        surface: Surface,
        points: tuple[Array, Array],
        counts: Array,
        composition: Composition,
        exposure: Array,
    ) -> None:
        bases = surface.u(points[0]), surface.s(points[1])
        grouped_axes = [axis for axis in (0, 1) if composition[axis] is not None] or [0]
        limits.require(
            "MAX_DENSE_VALUES",
            max(
                counts.size * int(np.prod([bases[axis].shape[1] for axis in grouped_axes])),
                *(counts.shape[axis] * bases[axis].size for axis in grouped_axes),
            ),
            "the derivatives of the group means",
            "Lower n_splines or raise step.",
        )
        # If only u is grouped, the rows that are one fine bin need nothing but GLAM.
        is_single = np.zeros(len(counts), bool)
        self._single_bins = np.zeros(0, int)
        if composition[1] is None and counts.shape[1] > 1:
            by_row = np.eye(len(counts)) if composition[0] is None else composition[0]
            is_single = _single_bins(by_row)
            self._single_bins = by_row[is_single].argmax(axis=1)
        self._single_rows = np.flatnonzero(is_single)
        self._summed_rows = np.flatnonzero(~is_single)
        reach = [0, 0]
        #: For each grouped axis, C[g, j] B[j, a] with a row for each (g, a).
        self._grouped_bases = {}
        for axis in grouped_axes:
            basis = bases[axis]
            matrix = composition[axis]
            if matrix is None:
                matrix = np.eye(len(basis))
            reach[axis] = group_reach(matrix, basis)
            summed = matrix[self._summed_rows] if axis == 0 else matrix
            self._grouped_bases[axis] = (summed[:, None] * basis.T).reshape(-1, len(basis))
        self.products = TensorProducts(surface, *points, (reach[0], reach[1]))
        self.composition = composition
        self.exposure = exposure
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
        log_likelihood = (self.counts * np.log(psi) - psi * self.observed).sum()
        slopes = self._slopes(gamma)

        def information(weights: Array, diagonal: Array) -> Information:
            """The sum of v v' times `weights`, plus B' diag(`diagonal`) B."""
            single = self._single_rows
            if len(single):
                diagonal[self._single_bins] += weights[single] * psi[single] ** 2
            of_summed_rows = self._outer(slopes, weights[self._summed_rows])
            return Information((of_summed_rows + self.products.gram(diagonal))[None])

        return Point(
            deviance=2 * float(self.saturated - log_likelihood),
            score=self.products.project(residual),
            information=information(self.observed / psi, np.zeros(gamma.shape)),
            curvature=lambda: information(ratio / psi, -residual),
        )

    def score_change(self, params: Array, change: Array) -> Array:
        """How the expected score moves with a small `change` of the log exposure."""
        gamma = self.fine(params)
        psi = np.maximum(compose(self.composition, gamma), 1e-150)
        relative_change = compose(self.composition, gamma * change) / psi * self.observed
        return -self.products.project(gamma * spread(self.composition, relative_change))

    def _slopes(self, gamma: Array) -> Array:
        """The v of each count, leaving out the basis of an axis that is not grouped."""
        bases = self._grouped_bases
        n_splines = self.products.surface.shape
        if len(bases) == 2:
            n_rows, n_columns = self.counts.shape
            slopes = (bases[0] @ gamma @ bases[1].T).reshape(n_rows, -1, n_columns, n_splines[1])
            return slopes.transpose(0, 2, 1, 3).reshape(self.counts.size, -1)
        (axis,) = bases
        lines = gamma.T if axis == 0 else gamma
        return (lines @ bases[axis].T).reshape(len(lines), -1, n_splines[axis])

    def _outer(self, slopes: Array, weights: Array) -> Array:
        """The weighted sum of v v', on the pattern of the banded matrix."""
        pattern = self.products.pattern
        if len(self._grouped_bases) == 2:
            return ((slopes.T * weights.ravel()) @ slopes)[pattern.rows, pattern.columns]
        (axis,) = self._grouped_bases
        weights = weights.T if axis == 0 else weights
        first, second = pattern.pairs[axis]
        lines = ((slopes * weights[:, :, None]).transpose(0, 2, 1) @ slopes)[:, first, second]
        row_tensors = self.products.row_tensors
        return (lines.T @ row_tensors[1] if axis == 0 else row_tensors[0].T @ lines).ravel()
