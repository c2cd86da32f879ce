"""Quadratic penalties on a matrix of coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sm2ts._typing import Array


class Difference(NamedTuple):
    """A matrix D that acts along one axis of the coefficients. Its penalty is S = D'D."""

    matrix: Array
    axis: int = 1
    #: The largest smoothing parameter that a search may choose.
    stiffest: float = np.inf


@dataclass(frozen=True, eq=False)
class Block:
    """Coefficients that are penalized together: P is the sum of rho_k S_k, plus a fixed ridge.

    Each of `differences` has a smoothing parameter of its own. All the S_k must share their
    eigenvectors, as they do if those along one axis act on separate parts of it.
    """

    shape: tuple[int, int]
    differences: Sequence[Difference] = ()
    #: A fixed precision for each column of the coefficients; or, as a column, for each row.
    ridge: Array | float = 0.0
    #: What the ridge pulls the coefficients towards, if not 0.
    mean: Array | None = None

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @cached_property
    def fixed(self) -> Array:
        """The ridge on each coefficient."""
        return np.broadcast_to(self.ridge, self.shape).ravel()

    @property
    def _ridge_axis(self) -> int:
        """The one along which the ridge varies."""
        return 0 if np.ndim(self.ridge) == 2 else 1

    @property
    def _ridge_along_axis(self) -> Array:
        ridge = self.fixed.reshape(self.shape)
        return ridge[:, 0] if self._ridge_axis == 0 else ridge[0]

    @cached_property
    def squares(self) -> list[Array]:
        """Each S_k as a dense matrix."""
        return [
            np.kron(d.T @ d, np.eye(self.shape[1]))
            if axis == 0
            else np.kron(np.eye(self.shape[0]), d.T @ d)
            for d, axis, _ in self.differences
        ]

    def restricted(self, directions: Array) -> "Block":
        """The block of the coefficients g, where these are ``directions @ g``. It has no ridge."""
        matrices = [
            np.kron(d, np.eye(self.shape[1])) if axis == 0 else np.kron(np.eye(self.shape[0]), d)
            for d, axis, _ in self.differences
        ]
        return Block((1, directions.shape[1]), [Difference(d @ directions) for d in matrices])

    @cached_property
    def _eigenvectors(self) -> list[Array]:
        """For each axis. Unequal weights keep the penalties' eigenvalues from coinciding."""
        stacks = [[np.zeros(size)] for size in self.shape]
        stacks[self._ridge_axis] = [np.diag(np.sqrt(self._ridge_along_axis))]
        for k, (d, axis, _) in enumerate(self.differences):
            stacks[axis].append(d * np.sqrt(k + np.pi))
        return [np.linalg.svd(np.vstack(stack))[2].T for stack in stacks]

    @cached_property
    def eigenvalues(self) -> Array:
        """A row for each S_k, then one for the ridge; a column for each eigenvector."""
        values = np.zeros((len(self.differences) + 1, *self.shape))
        for spectrum, (d, axis, _) in zip(values, self.differences):
            np.moveaxis(spectrum, axis, -1)[:] = ((d @ self._eigenvectors[axis]) ** 2).sum(axis=0)
        of_ridge = self._ridge_along_axis @ self._eigenvectors[self._ridge_axis] ** 2
        np.moveaxis(values[-1], self._ridge_axis, -1)[:] = of_ridge
        flat = values.reshape(len(values), -1)
        return flat * (flat > 1e-20 * flat.max(axis=1, keepdims=True))

    @cached_property
    def null_space(self) -> Array:
        """Orthonormal columns that span the coefficients which cost no penalty."""
        rows, columns = np.nonzero(~self.eigenvalues.any(axis=0).reshape(self.shape))
        first, second = self._eigenvectors
        return (first[:, None, rows] * second[:, columns]).reshape(self.size, -1)

    @cached_property
    def _smoothed(self) -> Array:
        return self.eigenvalues[:, self.eigenvalues[:-1].any(axis=0)]

    def log_determinant(self, rho: Array) -> tuple[float, Array]:
        """log |P|+ up to a constant, and its derivatives by log rho."""
        chosen = self._smoothed[:-1]
        total = rho @ chosen + self._smoothed[-1]
        return float(np.log(total).sum()), rho * (chosen @ (1 / total))

    def products(self, coefficients: Array) -> tuple[Array, Array]:
        """a' S_k a (n, K) and S_k a (n, K, size) for each row a of `coefficients`.

        Both go through the differences, which stay accurate where a' S a would cancel.
        """
        n = len(coefficients)
        count = len(self.differences)
        matrices = coefficients.reshape(n, *self.shape)
        squares = np.empty((n, count))
        pulls = np.empty((n, count, *self.shape))
        for k, (d, axis, _) in enumerate(self.differences):
            rough = d @ matrices if axis == 0 else matrices @ d.T
            np.matmul(*((d.T, rough) if axis == 0 else (rough, d)), out=pulls[:, k])
            squares[:, k] = np.vdot(rough, rough) if n == 1 else (rough * rough).sum(axis=(1, 2))
        return squares, pulls.reshape(n, count, self.size)


class Shrinkage(Block):
    """Independent coefficients with one variance: S is the identity, however large."""

    def __init__(self, size: int) -> None:
        super().__init__((1, size), [Difference(np.ones((1, 1)), 0)])

    @cached_property
    def eigenvalues(self) -> Array:
        return np.outer([1.0, 0.0], np.ones(self.size))

    @cached_property
    def null_space(self) -> Array:
        return np.zeros((self.size, 0))
