"""The modes of a surface: its coefficients' shapes, from the smoothest to the roughest.

Along one axis they are the constant, the straight line, and then the eigenvectors of the penalty,
each with one more bend. They are much like Legendre's polynomials. A surface's modes are products
of these, and all its penalties are diagonal in them.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from sm2ts._typing import Array
from sm2ts.splines.basis import Basis


class Modes(NamedTuple):
    """An orthonormal basis of some coefficients."""

    #: A column for each mode.
    vectors: Array
    #: (2, modes): how often each crosses 0 along the first axis, and along the second.
    ranks: Array
    #: The multiple of each that has a root mean square of about 1 on the log-hazard.
    units: Array

    @classmethod
    def of(cls, basis: Basis) -> "Modes":
        """Along one axis. Any instant at time 0 is a mode of its own, and ranks with the line."""
        n = basis.n_splines
        powers = np.vander(np.linspace(-1, 1, n), basis.order, increasing=True)
        polynomials, _ = np.linalg.qr(powers)
        differences = basis.differences[:, -n:]
        roughest_first = np.linalg.svd(differences, full_matrices=False)[2].T
        vectors = np.hstack([polynomials, roughest_first[:, ::-1]])
        ranks = np.arange(n)
        if basis.instant:
            vectors = block_diag(1.0, vectors)
            ranks = np.append(1, ranks)
        return cls(vectors, np.array([0 * ranks, ranks]), np.full(len(ranks), np.sqrt(n)))

    def times(self, other: "Modes") -> "Modes":
        """The products of the modes along two axes. The other's index runs fastest."""
        ranks = np.meshgrid(self.ranks[1], other.ranks[1], indexing="ij")
        return Modes(
            np.kron(self.vectors, other.vectors),
            np.reshape(ranks, (2, -1)),
            np.kron(self.units, other.units),
        )

    def plus(self, other: "Modes") -> "Modes":
        """The modes of a sum of two pieces."""
        return Modes(
            block_diag(self.vectors, other.vectors),
            np.hstack([self.ranks, other.ranks]),
            np.append(self.units, other.units),
        )
