"""The penalized information H = B'WB + P, factorized."""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from sm2ts import limits
from sm2ts._typing import Array
from sm2ts.solver.banded import Cholesky
from sm2ts.solver.covariance import Covariance, inverse_root
from sm2ts.solver.likelihood import Information
from sm2ts.solver.penalty import Penalty
from sm2ts.solver.strata.elimination import Elimination


class System(ABC):
    """H^-1 is a part that is cheap to eliminate, plus L L' for the rest."""

    def __init__(self, information: Information, penalty: Penalty) -> None:
        self.pattern = penalty.roughness.pattern
        self.information = information
        self.penalty = penalty

    @abstractmethod
    def solve(self, right: Array) -> Array:
        """H^-1 times a vector or a matrix."""

    @abstractmethod
    def log_determinant(self) -> float: ...

    @abstractmethod
    def selected_inverse(self) -> Information:
        """H^-1 where the information is not zero."""

    @abstractmethod
    def root(self) -> Array:
        """L."""

    @abstractmethod
    def inverse(self) -> Covariance: ...

    @abstractmethod
    def edf(self, root: Array) -> Array:
        """The diagonal of H^-1 B'WB, with the `root` L in the parameters wanted."""

    def _penalized_share(self, root: Array) -> Array | float:
        """The diagonal of L L' P."""
        return (root * self.penalty.times(root)).sum(axis=1) if root.size else 0.0

    def _edf_of_blocks(self, inverses: Array) -> Array:
        """The diagonal of Z I in each stratum, for its information I and its Z in `inverses`."""
        rows = self.pattern.rows
        columns = self.pattern.columns
        halves = inverses * self.information.blocks * (self.pattern.multiplicity / 2)
        return np.ravel([np.bincount(rows, half) + np.bincount(columns, half) for half in halves])

    def effective_dimension(self) -> float:
        """The trace of H^-1 B'WB."""
        return float(self.edf(self.root()).sum())

    def rough_dimension(self) -> float:
        """The same to four digits, by one factorization: it is the slope of log|H + e B'WB|."""
        step = 1e-4
        raised = factorize(self.information.plus(self.information, step), self.penalty)
        return (raised.log_determinant() - self.log_determinant()) / math.log1p(step)


def factorize(information: Information, penalty: Penalty) -> System:
    if penalty.shrunken is not None:
        return DeviationsFirst(information, penalty)
    return (BandsFirst if information.wide is None else DiagonalFirst)(information, penalty)


class BandsFirst(System):
    """H has a banded block A for each stratum, a border C and a corner D.

    The border is eliminated through U = A^-1 C and the Schur complement D - sum of C'U,
    whose inverse is R R'.
    """

    def __init__(self, information: Information, penalty: Penalty) -> None:
        super().__init__(information, penalty)
        blocks = information.blocks + penalty.values
        self.factors = [Cholesky(self.pattern, block) for block in blocks]
        self._p = penalty.roughness.n_effects
        if information.cross is not None:
            cross = np.concatenate(list(information.cross))
            self._u = np.concatenate([f.solve(c) for f, c in zip(self.factors, information.cross)])
            schur = information.corner + penalty.of_border.square_corner() - cross.T @ self._u
            self._root = inverse_root(schur)

    def solve(self, right: Array) -> Array:
        p = self._p
        k = self.pattern.size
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

    def root(self) -> Array:
        if not self._p:
            return np.zeros((len(self.factors) * self.pattern.size, 0))
        return np.concatenate([self._root, -self._u @ self._root])

    @cached_property
    def _block_inverses(self) -> Array:
        return np.array([factor.selected_inverse() for factor in self.factors])

    def selected_inverse(self) -> Information:
        if not self._p:
            return Information(self._block_inverses)
        roots = (self._u @ self._root).reshape(len(self.factors), -1, self._p)
        shared = [(root @ root.T)[self.pattern.rows, self.pattern.columns] for root in roots]
        corner = self._root @ self._root.T
        return Information(self._block_inverses + shared, -roots @ self._root.T, corner)

    def inverse(self) -> Covariance:
        root = self.root()
        members = list(np.arange(self._p, len(root)).reshape(len(self.factors), -1))
        return Covariance(members, [factor.inverse() for factor in self.factors], root)

    def effective_dimension(self) -> float:
        if self._p:
            return super().effective_dimension()
        return float(
            np.vdot(self._block_inverses, self.information.blocks * self.pattern.multiplicity)
        )

    def edf(self, root: Array) -> Array:
        given_effects = np.append(np.ones(self._p), self._edf_of_blocks(self._block_inverses))
        return given_effects - self._penalized_share(root)


class DiagonalFirst(System):
    """For many random effects, whose block D is diagonal.

    Eliminating them links all the other parameters: with their block A and the border C,
    the Schur complement A - C D^-1 C' is dense, and its inverse is R R'.
    """

    def __init__(self, information: Information, penalty: Penalty) -> None:
        super().__init__(information, penalty)
        _, cross, corner, wide = information.plus(penalty.of_border)
        blocks = information.blocks + penalty.values
        assert cross is not None and corner is not None and wide is not None
        m, p = corner.shape
        size = m + cross.shape[0] * cross.shape[1]
        limits.require(
            "MAX_DENSE_VALUES",
            size * len(wide),
            "the frailty's groups times the other coefficients",
            "Use fewer strata or lower n_splines.",
        )
        self._wide = slice(m, p)
        self._rest = np.r_[:m, p : size + len(wide)]
        border = np.vstack([corner, cross.reshape(-1, p)])
        schur = block_diag(corner[:, :m], *map(self.pattern.dense, blocks))
        schur[:, :m] = border[:, :m]
        schur[:m] = border[:, :m].T
        self._diagonal = wide
        self._u = border[:, m:] / wide
        half = self._u * np.sqrt(wide)
        self._root = inverse_root(schur - half @ half.T)

    def solve(self, right: Array) -> Array:
        solution = np.empty_like(right)
        wide = right[self._wide]
        rest = self._root @ (self._root.T @ (right[self._rest] - self._u @ wide))
        solution[self._rest] = rest
        solution[self._wide] = (wide.T / self._diagonal).T - self._u.T @ rest
        return solution

    def log_determinant(self) -> float:
        return float(np.log(self._diagonal).sum() - 2 * np.log(np.diag(self._root)).sum())

    def root(self) -> Array:
        m = self._wide.start
        return np.vstack([self._root[:m], -self._u.T @ self._root, self._root[m:]])

    def selected_inverse(self) -> Information:
        m = self._wide.start
        size = self.pattern.size
        rest = self._root @ self._root.T
        beside = -rest @ self._u
        border = np.hstack([rest[:, :m], beside])
        firsts = np.arange(m, len(rest), size)[:, None]
        return Information(
            rest[firsts + self.pattern.rows, firsts + self.pattern.columns],
            border[m:].reshape(len(firsts), size, -1),
            border[:m],
            1 / self._diagonal - (beside * self._u).sum(axis=0),
        )

    def inverse(self) -> Covariance:
        root = self.root()
        separate = np.zeros(len(root))
        separate[self._wide] = 1 / self._diagonal
        return Covariance([], [], root, separate)

    def edf(self, root: Array) -> Array:
        edf = np.ones(len(self._rest) + len(self._diagonal))
        edf[self._wide] = self.information.wide / self._diagonal
        return edf - self._penalized_share(root)


class DeviationsFirst(System):
    """For shrunken strata, whose equations `strata.elimination` solves."""

    def __init__(self, information: Information, penalty: Penalty) -> None:
        super().__init__(information, penalty)
        assert penalty.shrunken is not None
        self._cross = information.dense_cross(self.pattern.size)
        self._p = penalty.roughness.n_effects
        self.elimination = Elimination(
            information.square_corner() + penalty.of_border.square_corner(),
            self._cross,
            map(self.pattern.dense, information.blocks),
            penalty.shrunken.precisions,
        )

    def solve(self, right: Array) -> Array:
        return self.elimination.solve(right)

    def log_determinant(self) -> float:
        return self.elimination.log_determinant()

    def root(self) -> Array:
        return self.elimination.root()

    def inverse(self) -> Covariance:
        return self.elimination.inverse()

    def selected_inverse(self) -> Information:
        of_effects, of_surfaces = np.split(self.root(), [self._p])
        roots = of_surfaces.reshape(len(self._cross), self.pattern.size, -1)
        blocks = np.array(
            [
                (given_shared + root @ root.T)[self.pattern.rows, self.pattern.columns]
                for given_shared, root in zip(self.elimination.given_shared(), roots)
            ]
        )
        if not self._p:
            return Information(blocks)
        return Information(blocks, roots @ of_effects.T, of_effects @ of_effects.T)

    def edf(self, root: Array) -> Array:
        inverse = self.selected_inverse()
        of_surfaces = self._edf_of_blocks(inverse.blocks)
        of_surfaces += (inverse.dense_cross(self.pattern.size) * self._cross).sum(axis=2).ravel()
        penalized = inverse.square_corner() * self.penalty.of_border.square_corner()
        return np.append(1 - penalized.sum(axis=1), of_surfaces)
