"""The penalized information of shrunken strata, factorized.

Take as parameters the effects, the common surface c, and each stratum's deviation d[g]. With the
deviating modes as the columns of Z, stratum g has the surface c + Z d[g]. If I[g] is the
information on that surface, and X[g] that between it and the effects, then

    among d[g]:                       A[g] = Z' I[g] Z + diag(b[g]),
    between d[g] and what is shared:  C[g] = Z' [X[g], I[g]].

Strata meet only through what is shared, so each d[g] is eliminated by itself. With R[g] R[g]' the
inverse of A[g], and W[g] = R[g]' C[g], it takes W[g]' W[g] from the information on the rest.

What goes in and comes out is in the usual parameters: the effects, then each stratum's surface.
"""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from sm2ts import limits
from sm2ts._typing import Array
from sm2ts.solver.covariance import Covariance, inverse_root
from sm2ts.solver.strata.prior import Precisions


class Elimination:
    """`corner` is among the effects, with their penalty. `cross` has each X, `blocks` each I."""

    def __init__(
        self, corner: Array, cross: Array, blocks: Iterable[Array], precisions: Precisions
    ) -> None:
        n_strata, size, n_effects = cross.shape
        limits.require(
            "MAX_DENSE_VALUES",
            n_strata * size * (n_effects + size),
            "the entries of the shrunken strata's covariance",
            "Use fewer strata or frailty groups, or lower n_splines.",
        )
        self._n_effects = n_effects
        self._rotation = precisions.rotation
        z = precisions.rotation[:, precisions.deviating]
        self._z = z
        n_own = z.shape[1]
        self._own_roots = np.empty((n_strata, n_own, n_own))
        self._w = np.empty((n_strata, n_own, n_effects + size))
        pooled = np.zeros((size, size))
        for g, block in enumerate(blocks):
            pooled += block
            with_common = z.T @ block
            self._own_roots[g] = inverse_root(with_common @ z + np.diag(precisions.own[g]))
            self._w[g] = self._own_roots[g].T @ np.hstack([z.T @ cross[g], with_common])

        pooled_cross = cross.sum(axis=0)
        shared = np.block([[corner, pooled_cross.T], [pooled_cross, pooled]])
        stacked = self._w.reshape(n_strata * n_own, -1)
        shared -= stacked.T @ stacked
        # In the modes, no rho is so large that it drowns the information on the others.
        shared[n_effects:] = self._rotation.T @ shared[n_effects:]
        shared[:, n_effects:] = shared[:, n_effects:] @ self._rotation
        shared[n_effects:, n_effects:] += np.diag(precisions.common)
        self._root_in_modes = inverse_root(shared)
        of_effects, of_common = np.split(self._root_in_modes, [n_effects])
        self._shared_root = np.vstack([of_effects, self._rotation @ of_common])

    def log_determinant(self) -> float:
        diagonals = np.diag(self._root_in_modes), np.diagonal(self._own_roots, axis1=1, axis2=2)
        return -2 * sum(float(np.log(diagonal).sum()) for diagonal in diagonals)

    def _solve(self, shared: Array, own: Array) -> tuple[Array, Array]:
        """For right sides (effects and coefficients, columns) and (strata, modes, columns)."""
        half_solved = self._own_roots.swapaxes(1, 2) @ own
        rest = shared - np.tensordot(self._w, half_solved, ((0, 1), (0, 1)))
        solution = self._shared_root @ (self._shared_root.T @ rest)
        return solution, self._own_roots @ (half_solved - self._w @ solution)

    def solve(self, right: Array) -> Array:
        """The inverse times a vector or a matrix."""
        effects, surfaces = np.split(right.reshape(len(right), -1), [self._n_effects])
        surfaces = surfaces.reshape(len(self._w), len(self._z), -1)
        shared, own = self._solve(np.vstack([effects, surfaces.sum(axis=0)]), self._z.T @ surfaces)
        return self._expanded(shared, own).reshape(right.shape)

    def solve_in_modes(self, common: Array, own: Array) -> tuple[Array, Array]:
        """The inverse times columns for c and for each d, which are 0 for the effects."""
        of_effects = np.zeros((self._n_effects, common.shape[1]))
        shared, own = self._solve(np.vstack([of_effects, self._rotation @ common]), own)
        return self._rotation.T @ shared[self._n_effects :], own

    def solve_given_shared(self, own: Array) -> Array:
        """How each surface moves under columns for its d, if what is shared stays as it is."""
        return self._z @ (self._own_roots @ (self._own_roots.swapaxes(1, 2) @ own))

    def _expanded(self, shared: Array, own: Array) -> Array:
        """From columns for what is shared and for each d, to those of the usual parameters."""
        effects, common = np.split(shared, [self._n_effects])
        surfaces = self._z @ own
        surfaces += common
        return np.vstack([effects, surfaces.reshape(-1, shared.shape[1])])

    @cached_property
    def _through_shared(self) -> Array:
        """How each d moves with the columns of the shared root."""
        moves = self._w.reshape(-1, len(self._shared_root)) @ self._shared_root
        return -self._own_roots @ moves.reshape(self._w.shape)

    def variances(self) -> tuple[Array, Array]:
        """The inverse's diagonal for c, in the modes; and for each d."""
        common = (self._root_in_modes[self._n_effects :] ** 2).sum(axis=1)
        roots = self._own_roots, self._through_shared
        given_shared, from_shared = (np.einsum("gmk,gmk->gm", root, root) for root in roots)
        return common, given_shared + from_shared

    def mean_own_covariance(self) -> Array:
        """The mean over the strata of the inverse's block for d."""
        roots = np.concatenate([self._own_roots, self._through_shared], axis=2)
        return np.tensordot(roots, roots, ((0, 2), (0, 2))) / len(roots)

    def root(self) -> Array:
        """The root of the part of the inverse that comes from what the strata share."""
        return self._expanded(self._shared_root, self._through_shared)

    def given_shared(self) -> list[Array]:
        """The rest of the inverse: a block for each stratum's surface."""
        return [root @ root.T for root in self._z @ self._own_roots]

    def inverse(self) -> Covariance:
        root = self.root()
        members = list(np.arange(self._n_effects, len(root)).reshape(len(self._w), -1))
        return Covariance(members, self.given_shared(), root)
