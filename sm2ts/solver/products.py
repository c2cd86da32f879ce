"""Products with the design B of a surface on a grid, without forming a Kronecker product."""

from abc import ABC, abstractmethod

import numpy as np

from sm2ts import limits
from sm2ts._typing import Array
from sm2ts.solver.banded import Pattern
from sm2ts.splines.surfaces import Surface, Tensor


class Products(ABC):
    """A surface at the points `u` x `s`. Leading axes of the arguments, if any, are kept."""

    surface: Surface
    pattern: Pattern
    u: Array
    s: Array

    @abstractmethod
    def predict(self, coefficients: Array) -> Array:
        """B a, as a grid."""

    @abstractmethod
    def project(self, grid: Array) -> Array:
        """B' y."""

    @abstractmethod
    def gram(self, weights: Array) -> Array:
        """B' W B, on the pattern."""

    @abstractmethod
    def quadratic(self, values: Array) -> Array:
        """The diagonal of B Z B', as a grid, for a symmetric Z given on the pattern."""

    @abstractmethod
    def paired(self, first: Array, second: Array, weights: Array) -> Array:
        """B' W B for a W that links bins of u, `first` to `second`, by `weights` (pairs, s)."""

    @abstractmethod
    def paired_quadratic(self, first: Array, second: Array, values: Array) -> Array:
        """The transpose of `paired`: (pairs, s). Its mean over a pair's two orders is b1' Z b2."""

    @abstractmethod
    def factors(self, bins: Array) -> tuple[Array, Array]:
        """B in some bins of u, as `left` (bins, a) and `right` (bins or 1, s, b)."""


class TensorProducts(Products):
    """The array (GLAM) arithmetic of Currie, Durban and Eilers (2006).

    The entry of B' W B for A[a, b] and A[a', b'] is (Bu[:, a] Bu[:, a'])' W (Bs[:, b] Bs[:, b']).
    Of these row tensors only the columns on the pattern are kept.
    """

    def __init__(self, surface: Surface, u: Array, s: Array, reach: tuple[int, int]) -> None:
        self.surface = surface
        self.u = u
        self.s = s
        self.bases = (surface.u(u), surface.s(s))
        r0, r1 = (max(r, b.reach) for r, b in zip(reach, (surface.u, surface.s)))
        self.pattern = Pattern(surface.shape, (r0, r1))
        self._pair_tensors: dict[tuple[bytes, bytes], tuple[Array, Array]] = {}
        self.row_tensors = tuple(
            basis[:, first] * basis[:, second]
            for basis, (first, second) in zip(self.bases, self.pattern.pairs)
        )

    def predict(self, coefficients: Array) -> Array:
        matrix = coefficients.reshape(coefficients.shape[:-1] + self.surface.shape)
        return self.bases[0] @ matrix @ self.bases[1].T

    def project(self, grid: Array) -> Array:
        return (self.bases[0].T @ grid @ self.bases[1]).reshape(*grid.shape[:-2], -1)

    def gram(self, weights: Array) -> Array:
        product = self.row_tensors[0].T @ weights @ self.row_tensors[1]
        return product.reshape(*weights.shape[:-2], -1)

    def quadratic(self, values: Array) -> Array:
        along_u, along_s = self.row_tensors
        return along_u @ self._entries(values) @ along_s.T

    def _entries(self, values: Array) -> Array:
        """Values on the pattern as (pairs of u, pairs of s), each counted as often as it occurs."""
        counted = values * self.pattern.multiplicity
        return counted.reshape(*values.shape[:-1], -1, self.row_tensors[1].shape[1])

    def _pair_tensor(self, first: Array, second: Array) -> tuple[Array, Array]:
        """The pairs of splines of u that these pairs of bins use, and their products there."""
        key = (first.tobytes(), second.tobytes())
        (a, a2) = self.pattern.pairs[0]
        if key not in self._pair_tensors:
            tensor = (self.bases[0][first][:, a] * self.bases[0][second][:, a2]).T
            used = np.flatnonzero(tensor.any(axis=1))
            self._pair_tensors[key] = used, tensor[used]
        return self._pair_tensors[key]

    def paired(self, first: Array, second: Array, weights: Array) -> Array:
        used, tensor = self._pair_tensor(first, second)
        along_u, along_s = self.row_tensors
        product = np.zeros((*weights.shape[:-2], along_u.shape[1], along_s.shape[1]))
        product[..., used, :] = tensor @ weights @ along_s
        return product.reshape(*weights.shape[:-2], -1)

    def paired_quadratic(self, first: Array, second: Array, values: Array) -> Array:
        used, tensor = self._pair_tensor(first, second)
        return tensor.T @ (self._entries(values)[..., used, :] @ self.row_tensors[1].T)

    def factors(self, bins: Array) -> tuple[Array, Array]:
        return self.bases[0][bins], self.bases[1][None]


class PlainProducts(Products):
    """For the forms with a few dozen coefficients, whose design is small enough to hold."""

    def __init__(self, surface: Surface, u: Array, s: Array) -> None:
        limits.require(
            "MAX_DENSE_VALUES",
            len(u) * len(s) * surface.size,
            f"the values of the design for surface={surface.form!r}",
            "Use wider bins or lower n_splines.",
        )
        self.surface = surface
        self.u = u
        self.s = s
        self.pattern = Pattern(surface.shape, (0, surface.size))
        self._matrix = surface.rows(u, s[None]).reshape(-1, surface.size)

    def predict(self, coefficients: Array) -> Array:
        return (coefficients @ self._matrix.T).reshape(*coefficients.shape[:-1], -1, len(self.s))

    def project(self, grid: Array) -> Array:
        return grid.reshape(*grid.shape[:-2], -1) @ self._matrix

    def gram(self, weights: Array) -> Array:
        flat = weights.reshape(-1, len(self._matrix))
        products = np.array([(self._matrix.T * row) @ self._matrix for row in flat])
        return products.reshape(*weights.shape[:-2], -1)

    def quadratic(self, values: Array) -> Array:
        matrices = values.reshape(-1, self.surface.size, self.surface.size)
        sums = np.array([((self._matrix @ z) * self._matrix).sum(axis=1) for z in matrices])
        return sums.reshape(*values.shape[:-1], -1, len(self.s))

    def paired(self, first: Array, second: Array, weights: Array) -> Array:
        left, right = (
            self.factors(bins)[1].reshape(-1, self.surface.size) for bins in (first, second)
        )
        products = np.array([(left.T * row) @ right for row in weights.reshape(-1, len(left))])
        return products.reshape(*weights.shape[:-2], -1)

    def paired_quadratic(self, first: Array, second: Array, values: Array) -> Array:
        left, right = (self.factors(bins)[1] for bins in (first, second))
        matrices = values.reshape(*values.shape[:-1], 1, self.surface.size, self.surface.size)
        return (left @ matrices * right).sum(axis=-1)

    def factors(self, bins: Array) -> tuple[Array, Array]:
        return np.ones((len(bins), 1)), self._matrix.reshape(len(self.u), len(self.s), -1)[bins]


def make_products(
    surface: Surface, u: Array, s: Array, reach: tuple[int, int] = (0, 0)
) -> Products:
    """The products for a likelihood that couples splines up to `reach` apart on each axis."""
    if isinstance(surface, Tensor):
        return TensorProducts(surface, u, s, reach)
    return PlainProducts(surface, u, s)


def group_reach(composition: Array, basis: Array) -> int:
    """How far apart two splines can be that both touch one group of bins."""
    touched = (composition != 0) @ (basis != 0)
    touched = touched[touched.any(axis=1)]
    return int((basis.shape[1] - 1 - touched[:, ::-1].argmax(1) - touched.argmax(1)).max())
