"""Symmetric banded matrices over a grid of coefficients."""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.linalg import lapack

from sm2ts._typing import Array


class Singular(ArithmeticError):
    """The data and the penalty do not determine the coefficients."""


class Pattern:
    """The entries that can be non-zero in a matrix over coefficients A[a, b].

    A[a, b] meets A[a', b'] only if |a - a'| and |b - b'| are within `reach`. A matrix is held
    as its values at (`rows`, `columns`): every pair a <= a' crossed with every pair (b, b'),
    which is the layout in which array arithmetic delivers them. For the band, the
    coefficients are ordered along whichever axis makes it narrower, or else `backwards`, from the
    last to the first.
    """

    def __init__(
        self, shape: tuple[int, int], reach: tuple[int, int], backwards: bool = False
    ) -> None:
        self.shape = shape
        self.reach = reach
        c0, c1 = shape
        r0 = min(reach[0], c0 - 1)
        r1 = min(reach[1], c1 - 1)
        gap0, gap1 = (np.arange(c) - np.arange(c)[:, None] for c in shape)
        a, a2 = np.nonzero((gap0 >= 0) & (gap0 <= r0))
        b, b2 = np.nonzero(np.abs(gap1) <= r1)
        self.pairs = ((a, a2), (b, b2))
        self.size = c0 * c1
        self.rows = (a[:, None] * c1 + b).ravel()
        self.columns = (a2[:, None] * c1 + b2).ravel()
        #: How many entries of the full matrix each stored value stands for.
        self.multiplicity = np.repeat(np.where(a == a2, 1.0, 2.0), len(b))

        natural = r0 * c1 + r1
        transposed = r1 * c0 + r0
        self.is_natural = natural <= transposed and not backwards
        self.width = max(natural if backwards else min(natural, transposed), 1)
        self.order = np.arange(self.size)
        if backwards:
            self.order = self.order[::-1]
        elif not self.is_natural:
            self.order = self.order.reshape(shape).T.ravel()
        self.position = np.argsort(self.order)
        row = self.position[self.rows]
        column = self.position[self.columns]
        self._first = np.minimum(row, column)
        self._last = np.maximum(row, column)
        self.band_slots = self._first * self.width + self._last

    @cached_property
    def backwards(self) -> "Pattern":
        """The same entries. A factor in this order, inverted, is the inverse's own factor."""
        return Pattern(self.shape, self.reach, backwards=True)

    @cached_property
    def block_slots(self) -> Array:
        """Where each entry lies among the blocks that `Cholesky.selected_inverse` forms."""
        w = self.width
        block, column = np.divmod(self._first, w)
        return (block * 2 * w + self._last - block * w) * w + column

    @cached_property
    def lower(self) -> Array:
        return np.tri(self.width)

    def dense(self, values: Array) -> Array:
        matrix = np.zeros((self.size, self.size))
        matrix[self.rows, self.columns] = values
        matrix[self.columns, self.rows] = values
        return matrix


class Cholesky:
    """The factor L of a positive definite matrix L L' given on a pattern."""

    def __init__(self, pattern: Pattern, values: Array) -> None:
        self._pattern = pattern
        n = pattern.size
        w = pattern.width
        # LAPACK's lower band storage, with room to complete the last block of w columns.
        self._store = np.zeros((-(-n // w) * w + 1) * (w + 1))
        self._store[pattern.band_slots] = values
        band = self._store[: n * (w + 1)].reshape(n, w + 1).T
        self._band, failed = lapack.dpbtrf(band, lower=1, overwrite_ab=1)
        if failed or not np.isfinite(self._band[0, -1]):
            raise Singular

    def solve(self, right: Array) -> Array:
        if self._pattern.is_natural:
            return lapack.dpbtrs(self._band, right, lower=1)[0]
        solution, _ = lapack.dpbtrs(self._band, right[self._pattern.order], lower=1)
        return solution[self._pattern.position]

    def log_determinant(self) -> float:
        return 2 * float(np.log(self._band[0]).sum())

    def _blocks(self) -> tuple[Array, Array]:
        """L as a block bidiagonal matrix: its diagonal blocks, and those below them."""
        n = self._pattern.size
        w = self._pattern.width
        self._store[n * (w + 1) :: w + 1] = 1.0
        shape = (-(-n // w), w, w)
        strides = (8 * w * (w + 1), 8, 8 * w)
        lower = self._pattern.lower
        return (
            as_strided(self._store, shape, strides) * lower,
            as_strided(self._store[w:], shape, strides) * lower.T,
        )

    def selected_inverse(self) -> Array:
        """The inverse Z on the pattern alone, by Takahashi's recursion in blocks.

        With diagonal blocks L[i], blocks B[i] below them and M = B[i] L[i]^-1,
        Z[i+1, i] = -Z[i+1, i+1] M and Z[i, i] = (L[i] L[i]')^-1 - M' Z[i+1, i].
        """
        diagonal, below = self._blocks()
        n_blocks, w, _ = diagonal.shape
        inverse = np.empty((n_blocks, 2, w, w))
        for i in reversed(range(n_blocks)):
            root, _ = lapack.dtrtri(diagonal[i], lower=1, overwrite_c=1)
            np.dot(root.T, root, out=inverse[i, 0])
            if i + 1 < n_blocks:
                m = np.dot(below[i], root)
                np.dot(inverse[i + 1, 0], -m, out=inverse[i, 1])
                inverse[i, 0] -= np.dot(m.T, inverse[i, 1])
        return inverse.take(self._pattern.block_slots)

    def inverse(self) -> Array:
        """The whole inverse: the same recursion, carried to the end of each block row."""
        diagonal, below = self._blocks()
        n_blocks, w, _ = diagonal.shape
        inverse = np.empty((n_blocks * w, n_blocks * w))
        for i in reversed(range(n_blocks)):
            block_rows = slice(i * w, (i + 1) * w)
            after = slice((i + 1) * w, None)
            root, _ = lapack.dtrtri(diagonal[i], lower=1, overwrite_c=1)
            block = root.T @ root
            if i + 1 < n_blocks:
                m = below[i] @ root
                inverse[block_rows, after] = -m.T @ inverse[(i + 1) * w : (i + 2) * w, after]
                inverse[after, block_rows] = inverse[block_rows, after].T
                block -= inverse[block_rows, after][:, :w] @ m
            inverse[block_rows, block_rows] = (block + block.T) / 2
        if self._pattern.is_natural:
            return inverse[: self._pattern.size, : self._pattern.size]
        position = self._pattern.position
        return inverse.take(position, axis=0).take(position, axis=1)

    def inverse_factor(self) -> Array:
        """The inverse of L, in the order of the band. Each block row follows from the last."""
        diagonal, below = self._blocks()
        n = self._pattern.size
        w = self._pattern.width
        inverse = np.zeros((n, n))
        for i, first in enumerate(range(0, n, w)):
            root, _ = lapack.dtrtri(diagonal[i], lower=1, overwrite_c=1)
            block_rows = slice(first, first + w)
            root = root[: n - first]
            inverse[block_rows, block_rows] = root[:, : n - first]
            if i:
                above = inverse[first - w : first, :first]
                np.matmul(-root @ below[i - 1], above, out=inverse[block_rows, :first])
        return inverse
