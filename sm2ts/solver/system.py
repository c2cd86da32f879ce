"""The penalized information H = B'WB + P, factorized."""

import math

import numpy as np
from scipy.linalg import lapack

from sm2ts._typing import Array
from sm2ts.solver.banded import Cholesky, Singular
from sm2ts.solver.likelihood import Information
from sm2ts.solver.penalty import Penalty


def inverse_root(matrix: Array) -> Array:
    """The upper triangular R for which R R' is the inverse of a positive definite matrix."""
    if not len(matrix):
        return matrix
    factor, failed = lapack.dpotrf(matrix, lower=0)
    if failed or not np.isfinite(factor[-1, -1]):
        raise Singular
    return lapack.dtrtri(factor, lower=0)[0]


class System:
    """H, with a banded block A for each stratum, a border C and a corner D.

    The border is eliminated through U = A^-1 C and the Schur complement D - sum of C'U,
    whose inverse is R R'.
    """

    def __init__(self, information: Information, penalty: Penalty) -> None:
        pattern = penalty.roughness.pattern
        self.pattern, self.information, self.penalty = pattern, information, penalty
        self.factors = [Cholesky(pattern, block) for block in information.blocks + penalty.values]
        self._p = penalty.roughness.n_effects
        if information.cross is not None:
            cross = np.concatenate(list(information.cross))
            self._u = np.concatenate([f.solve(c) for f, c in zip(self.factors, information.cross)])
            schur = information.corner + penalty.corner - cross.T @ self._u
            self._root = inverse_root(schur)

    def solve(self, right: Array) -> Array:
        """H^-1 times a vector or a matrix."""
        p, k = self._p, self.pattern.size
        if not p and len(self.factors) == 1:
            return self.factors[0].solve(right)
        surfaces = np.concatenate(
            [f.solve(right[p + g * k : p + (g + 1) * k]) for g, f in enumerate(self.factors)]
        )
        if not p:
            return surfaces
        effects = self._root @ (self._root.T @ (right[:p] - self._u.T @ right[p:]))
        return np.concatenate([effects, surfaces - self._u @ effects])

    def log_determinant(self) -> float:
        border = -2 * float(np.log(np.diag(self._root)).sum()) if self._p else 0.0
        return border + sum(factor.log_determinant() for factor in self.factors)

    def border_root(self) -> Array:
        """L such that H^-1 is L L' plus the inverses of the blocks."""
        if not self._p:
            return np.zeros((len(self.factors) * self.pattern.size, 0))
        return np.concatenate([self._root, -self._u @ self._root])

    def selected_inverse(self) -> Information:
        """H^-1 where the information is not zero."""
        blocks = np.array([factor.selected_inverse() for factor in self.factors])
        if not self._p:
            return Information(blocks)
        roots = (self._u @ self._root).reshape(len(blocks), -1, self._p)
        for block, root in zip(blocks, roots):
            block += (root @ root.T)[self.pattern.rows, self.pattern.columns]
        return Information(blocks, -roots @ self._root.T, self._root @ self._root.T)

    def effective_dimension(self) -> float:
        """The trace of H^-1 B'WB, from the inverse on the pattern alone."""
        total = sum(
            float(factor.selected_inverse() @ (block * self.pattern.multiplicity))
            for factor, block in zip(self.factors, self.information.blocks)
        )
        if self._p:
            root = self.border_root()
            total += self._p - float(np.vdot(root, self.penalty.times(root)))
        return total

    def rough_dimension(self) -> float:
        """The same to four digits, by one factorization: it is the slope of log|H + e B'WB|."""
        step = 1e-4
        blocks, *border = self.information
        raised = Information(
            blocks * (1 + step), *(b * (1 + step) for b in border if b is not None)
        )
        rise = System(raised, self.penalty).log_determinant() - self.log_determinant()
        return rise / math.log1p(step)

    def edf(self, border_root: Array) -> Array:
        """The diagonal of H^-1 B'WB, with `border_root` in the parameters wanted."""
        pattern = self.pattern
        parts: list[Array] = [np.ones(self._p)]
        for factor, block in zip(self.factors, self.information.blocks):
            half = factor.selected_inverse() * block * pattern.multiplicity / 2
            parts.append(np.bincount(pattern.rows, half) + np.bincount(pattern.columns, half))
        edf = np.concatenate(parts)
        if self._p:
            edf -= (border_root * self.penalty.times(border_root)).sum(axis=1)
        return edf
