"""The penalty on surfaces that are a common one plus random deviations.

In the surface's `Modes` everything is diagonal. The coefficient of mode j in stratum g is

    c[j] + d[g, j],   with the penalty   a[j] c[j]^2 + sum over g of b[g, j] d[g, j]^2.

a is the usual penalty of a surface. Each stratum has two rho of its own, which make b: one for its
level, and one for its shape, which is all the other modes. Rougher modes deviate less, and the
roughest products of bends along both axes not at all. That keeps the equations small.

Given the sums c + d, the split with the least penalty is a weighted mean. So c need not be kept.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from sm2ts._slices import consecutive
from sm2ts._typing import Array
from sm2ts.splines.surfaces import Surface

#: What a stratum's own rho are for. They follow those of the common surface.
COMPONENTS = ("level", "shape")

#: Along each axis, a deviation's variance falls with this power of the mode's rank. With 2 it would
#: be a random walk, and with 4 as smooth as a surface is under second differences.
_DECAY = 2.5
#: The variance of a mode that changes along both axes is multiplied by this.
_INTERACTION = 0.25
#: Such a mode deviates if the product of its two ranks is at most this.
_MOST_RANK = 12


class Deviations:
    """How strata can differ from a common surface, apart from how much."""

    def __init__(self, surface: Surface) -> None:
        vectors, ranks, units = surface.modes
        block = surface.block
        self.rotation = vectors
        #: What the common surface is pulled towards.
        self.mean = np.zeros(surface.size) if block.mean is None else block.mean
        squares = block.products(vectors.T)[0].T
        #: (axes, modes): the eigenvalues of the surface's penalties; and those of its ridge.
        self.eigenvalues = squares * (squares > 1e-20 * squares.max())
        self.ridge = block.fixed @ vectors**2
        #: The modes that deviate: their positions, and their columns of the `rotation`.
        self.deviating = np.flatnonzero(ranks.prod(axis=0) <= _MOST_RANK)
        self.vectors = vectors[:, self.deviating]
        ranks = ranks[:, self.deviating]
        is_shape = ranks.any(axis=0)
        #: (components, deviating modes): which belong to each.
        self.members = np.array([~is_shape, is_shape], dtype=float)
        shares = np.maximum(ranks, 1).prod(axis=0) ** -_DECAY
        shares[ranks.all(axis=0)] *= _INTERACTION
        shares /= (self.members @ shares) @ self.members
        #: b at a rho of 1, at which a component's mean square on the log-hazard is about 1.
        self.precisions = 1 / (shares * units[self.deviating] ** 2)

    def projected(self, coefficients: Array) -> Array:
        """The nearest surfaces (strata, coefficients) that differ only in the deviating modes."""
        mean = coefficients.mean(axis=0)
        return mean + (coefficients - mean) @ self.vectors @ self.vectors.T


class Precisions(NamedTuple):
    """a and b, with the modes that they are for."""

    rotation: Array
    deviating: Array
    #: a, for every mode; and b, (strata, deviating modes).
    common: Array
    own: Array

    def over(self, scale: float) -> "Precisions":
        return self._replace(common=self.common / scale, own=self.own / scale)

    @classmethod
    def joined(cls, parts: Sequence["Precisions"]) -> "Precisions":
        """For the surfaces of several models, one after another within each stratum."""
        places = consecutive(len(part.common) for part in parts)
        return cls(
            block_diag(*(part.rotation for part in parts)),
            np.concatenate([part.deviating + at.start for part, at in zip(parts, places)]),
            np.concatenate([part.common for part in parts]),
            np.hstack([part.own for part in parts]),
        )


class ShrunkenSurfaces:
    """The penalty on all strata's surfaces. A row of `rho` has the common rho, and then its own."""

    def __init__(self, deviations: Deviations, rho: Array) -> None:
        self.deviations = deviations
        self.common_rho = rho[0, : -len(COMPONENTS)]
        self.own_rho = rho[:, -len(COMPONENTS) :]
        self.precisions = Precisions(
            deviations.rotation,
            deviations.deviating,
            self.common_rho @ deviations.eigenvalues + deviations.ridge,
            self.own_rho @ deviations.members * deviations.precisions,
        )

    def split(self, coefficients: Array) -> tuple[Array, Array]:
        """c and d, for the surfaces (strata, coefficients)."""
        return self._split(coefficients - self.deviations.mean)

    def common_surface(self, coefficients: Array) -> Array:
        """The coefficients of the surface from which these (strata, coefficients) deviate."""
        common, _ = self.split(coefficients)
        return self.deviations.mean + self.deviations.rotation @ common

    def _split(self, departures: Array) -> tuple[Array, Array]:
        """For departures from the mean, (..., strata, coefficients)."""
        rotation, deviating, a, b = self.precisions
        in_modes = departures @ rotation
        common = in_modes.mean(axis=-2)
        sums = in_modes[..., deviating]
        common[..., deviating] = (b * sums).sum(axis=-2) / (a[deviating] + b.sum(axis=0))
        return common, sums - common[..., None, deviating]

    def _pulls(self, common: Array, own: Array) -> Array:
        """P times the surfaces. The strata share the pull on a mode that does not deviate."""
        rotation, deviating, a, b = self.precisions
        pulls = np.repeat((a * common / len(b))[..., None, :], len(b), axis=-2)
        pulls[..., deviating] = b * own
        return pulls @ rotation.T

    def at(self, coefficients: Array) -> tuple[float, Array]:
        """The penalty of the surfaces (strata, coefficients), and P times them."""
        _, _, a, b = self.precisions
        common, own = self.split(coefficients)
        return float(a @ common**2 + np.vdot(b, own**2)), self._pulls(common, own).ravel()

    def times(self, columns: Array) -> Array:
        """P times a matrix."""
        by_column = columns.T.reshape(columns.shape[1], len(self.own_rho), -1)
        return self._pulls(*self._split(by_column)).reshape(columns.shape[::-1]).T

    def log_determinant(self) -> float:
        """log |P|+ of c and d."""
        _, _, a, b = self.precisions
        return float(np.log(a[a > 0]).sum() + np.log(b).sum())

    def random_pull(self, rng: np.random.Generator) -> Array:
        """A normal vector whose covariance is the penalty on the differences between strata."""
        b = self.precisions.own
        pulls = np.sqrt(b) * rng.standard_normal(b.shape)
        pulls -= b * pulls.sum(axis=0) / b.sum(axis=0)
        return (pulls @ self.deviations.vectors.T).ravel()
