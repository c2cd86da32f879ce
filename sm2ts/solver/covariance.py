"""The covariance of many strata's and causes' parameters, without one great matrix."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, lapack

from sm2ts import limits
from sm2ts._typing import Array
from sm2ts.solver.banded import Singular

#: A singular covariance has its variances raised by this share, to give it a Cholesky factor.
_NUDGE = 1e-9
#: Up to so many parameters, their dense covariance is the quickest way to variances.
_FEW_PARAMETERS = 1000


def matrix_root(covariance: Array) -> Array:
    """L such that L L' is the covariance, even if that is singular or barely indefinite."""
    with suppress(np.linalg.LinAlgError):
        return np.linalg.cholesky(covariance)
    with suppress(np.linalg.LinAlgError):
        return np.linalg.cholesky(covariance + np.diag(_NUDGE * np.diag(covariance)))
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0))


def inverse_root(matrix: Array) -> Array:
    """The upper triangular R for which R R' is the inverse of a positive definite matrix."""
    if not len(matrix):
        return matrix
    factor, failed = lapack.dpotrf(matrix, lower=0)
    if failed or not np.isfinite(factor[-1, -1]):
        raise Singular
    return lapack.dtrtri(factor, lower=0)[0]


def _square(index: Array) -> tuple[slice, slice] | tuple[Array, ...]:
    """These rows and columns of a matrix. Slices, where they serve, are far faster."""
    if (np.diff(index) == 1).all():
        run = slice(index[0], index[-1] + 1)
        return run, run
    return np.ix_(index, index)


@dataclass(frozen=True)
class Covariance:
    """Dense `blocks` over disjoint `members`, plus `root` times its transpose, plus `separate`.

    Strata are independent given what they share, and `root` carries what they share.
    """

    members: Sequence[Array]
    blocks: Sequence[Array]
    root: Array
    #: A diagonal, for random effects that are independent given all else.
    separate: Array | None = None

    @classmethod
    def independent(cls, parts: Sequence["Covariance"]) -> "Covariance":
        """The covariance of the parts' parameters, one after another."""
        starts = np.cumsum([0] + [len(part.root) for part in parts])
        return cls(
            [index + start for part, start in zip(parts, starts) for index in part.members],
            [block for part in parts for block in part.blocks],
            block_diag(*(part.root for part in parts)),
            np.concatenate([part.separate_variances for part in parts]),
        )

    @property
    def separate_variances(self) -> Array:
        return np.zeros(len(self.root)) if self.separate is None else self.separate

    def scaled(self, scale: float) -> "Covariance":
        if scale == 1:
            return self
        blocks = [scale * block for block in self.blocks]
        root = np.sqrt(scale) * self.root
        return Covariance(self.members, blocks, root, scale * self.separate_variances)

    def with_added(self, other: "Covariance") -> "Covariance":
        """The sum. Each of the other's blocks lies within one of these, or apart from all.

        To spare memory, these blocks change in place.
        """
        members = list(self.members)
        blocks = list(self.blocks)
        for index, block in zip(other.members, other.blocks):
            owner = self.places[0][index[0]]
            position = self.places[1][index]
            if owner < 0:
                members.append(index)
                blocks.append(block)
            else:
                blocks[owner][_square(position)] += block
        root = np.hstack([self.root, other.root])
        return Covariance(members, blocks, root, self.separate_variances + other.separate_variances)

    def without(self, index: Array) -> "Covariance":
        """With no variance for some parameters outside the blocks, nor a trace in `root`."""
        if not len(index):
            return self
        root = self.root.copy()
        separate = self.separate_variances.copy()
        root[index] = 0
        separate[index] = 0
        kept = np.flatnonzero(root.any(axis=1))
        vectors, values, _ = np.linalg.svd(root[kept], full_matrices=False)
        root = np.zeros((len(root), len(values)))
        root[kept] = vectors * values
        return Covariance(self.members, self.blocks, root, separate)

    @cached_property
    def places(self) -> tuple[Array, Array]:
        """Each parameter's block (-1 for none) and its position there."""
        owner = np.full(len(self.root), -1)
        position = np.zeros(len(self.root), int)
        for number, index in enumerate(self.members):
            owner[index] = number
            position[index] = np.arange(len(index))
        return owner, position

    def diagonal(self) -> Array:
        variances = (self.root**2).sum(axis=1) + self.separate_variances
        for index, block in zip(self.members, self.blocks):
            variances[index] += np.diag(block)
        return variances

    def submatrix(self, index: Array) -> Array:
        """The dense covariance of the given parameters, which may repeat."""
        limits.require(
            "MAX_DENSE_VALUES",
            len(index) ** 2,
            "the entries of a dense covariance matrix",
            "Use fewer strata or lower n_splines.",
        )
        matrix = self.root[index] @ self.root[index].T
        if self.separate is not None and self.separate[index].any():
            matrix += (index[:, None] == index) * self.separate[index]
        owner, position = (values[index] for values in self.places)
        for number in np.unique(owner[owner >= 0]):
            at = np.flatnonzero(owner == number)
            part = self.blocks[number].take(position[at], axis=0).take(position[at], axis=1)
            matrix[_square(at)] += part
        return matrix

    def variances(self, index: Array, slopes: Array) -> Array:
        """The variance of each row of `slopes` times the given parameters, which may repeat."""
        if len(index) <= _FEW_PARAMETERS:
            return np.einsum("ij,ij->i", slopes @ self.submatrix(index), slopes)
        # An average over many strata has too many for their dense covariance.
        by_parameter = np.zeros((len(self.root), len(slopes)))
        np.add.at(by_parameter, index, slopes.T)
        return np.einsum("ji,ji->i", self.times(by_parameter), by_parameter)

    def times(self, matrix: Array) -> Array:
        product = self.root @ (self.root.T @ matrix) + self.separate_variances[:, None] * matrix
        for index, block in zip(self.members, self.blocks):
            product[index] += block @ matrix[index]
        return product
