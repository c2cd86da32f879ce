"""The forms that a log-hazard surface can take.

A surface is a sum of pieces ``left(u)' A right(u, s)``. Its coefficients are those of each
piece's matrix A, row by row, so in a tensor product the index of `s` runs fastest.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.linalg import block_diag, helmert

from sm2ts._slices import consecutive
from sm2ts._typing import Array
from sm2ts.splines.basis import Basis
from sm2ts.splines.modes import Modes
from sm2ts.splines.penalties import Block, Difference

#: The prior standard deviation of the log-hazard's jump in the instant at time 0.
_JUMP_SD = 3.0
#: For each piece: `left` (profiles, rows of A), `right` (profiles or 1, points, columns of A).
Factors = list[tuple[Array, Array]]


@dataclass(frozen=True)
class Surface(ABC):
    """A form, with its bases. The basis over t is that over u, on a longer range."""

    u: Basis
    s: Basis

    form: ClassVar[str]
    #: The axis that each smoothing parameter belongs to.
    axes: ClassVar[tuple[str, ...]]

    @cached_property
    def t(self) -> Basis:
        return replace(self.u, low=self.u.low + self.s.low, high=self.u.high + self.s.high)

    @abstractmethod
    def factors(self, u: Array, s: Array) -> Factors:
        """The pieces at `u` (profiles,) and `s` (profiles or 1, points)."""

    @property
    @abstractmethod
    def pieces(self) -> dict[str, tuple[int, ...]]:
        """The name and the shape of each piece's coefficients."""

    @property
    @abstractmethod
    def differences(self) -> list[Difference]:
        """The D of each smoothing parameter."""

    @property
    @abstractmethod
    def modes(self) -> Modes:
        """The shapes in which all its penalties are diagonal."""

    @cached_property
    def size(self) -> int:
        return sum(int(np.prod(shape)) for shape in self.pieces.values())

    @property
    def shape(self) -> tuple[int, int]:
        """The coefficients as the matrix that the penalties act on."""
        return (1, self.size)

    @cached_property
    def block(self) -> Block:
        if not self._instant.any():
            return Block(self.shape, self.differences)
        ridge = self._instant.reshape(self.shape)[0] / (self.shape[0] * _JUMP_SD**2)
        return Block(self.shape, self.differences, ridge, self.s.jump * self._instant * self._level)

    @cached_property
    def _instant(self) -> Array:
        """Which coefficients belong to the instant at time 0."""
        marks = [np.zeros(shape) for shape in self.pieces.values()]
        for name, mark in zip(self.pieces, marks):
            mark[..., 0] = bool(self.s.instant) and (name.endswith("_s") or mark.ndim == 2)
        return np.concatenate([mark.ravel() for mark in marks])

    @property
    def _level(self) -> Array:
        """Which coefficients carry the surface's level."""
        return np.ones(self.size)

    @property
    def constant(self) -> Array:
        """The coefficients of the surface that is 1 everywhere."""
        return self._level * (1 - self._instant)

    def is_free_along(self, axis: str) -> bool:
        """Whether it can follow any smooth trend along "u" or "t"."""
        return self.form == "tensor" or (axis in self.axes and self.form != "varying")

    @property
    def unpenalized_degree_in_u(self) -> int:
        """Polynomials in u alone cost no penalty up to this degree."""
        through_t = int(min(self.u.order, self.s.order) > 1)
        return {"varying": 1, "additive-t": through_t, "s": 0, "t": 0}.get(
            self.form, self.u.order - 1
        )

    @property
    def names(self) -> list[str]:
        return [
            f"{piece}[{','.join(map(str, index))}]"
            for piece, shape in self.pieces.items()
            for index in np.ndindex(*shape)
        ]

    def rows(self, u: Array, s: Array) -> Array:
        """The dense design (profiles, points, size), with arguments as for `factors`."""
        blocks = [left[:, None, :, None] * right[:, :, None] for left, right in self.factors(u, s)]
        return np.concatenate([block.reshape(len(u), s.shape[1], -1) for block in blocks], axis=2)

    def values(self, coefficients: Array, u: Array, s: Array) -> Array:
        """For each row of `coefficients`, the surface on the grid `u` x `s`."""
        factors = self.factors(u, s[None])
        places = consecutive(left.shape[1] * right.shape[2] for left, right in factors)
        total = np.zeros((len(coefficients), len(u), len(s)))
        for (left, right), place in zip(factors, places):
            along_s = left @ coefficients[:, place].reshape(len(coefficients), left.shape[1], -1)
            if len(right) == 1:
                total += along_s @ right[0].T
            else:
                total += np.einsum("guc,usc->gus", along_s, right)
        return total


def _ones(u: Array) -> Array:
    return np.ones((len(u), 1))


class Tensor(Surface):
    """The paper's f(u, s)."""

    form = "tensor"
    axes = ("u", "s")

    def factors(self, u: Array, s: Array) -> Factors:
        return [(self.u(u), self.s(s))]

    @property
    def pieces(self) -> dict[str, tuple[int, ...]]:
        return {"spline": self.shape}

    @property
    def shape(self) -> tuple[int, int]:
        return (self.u.size, self.s.size)

    @property
    def differences(self) -> list[Difference]:
        return [Difference(self.u.differences, 0), Difference(self.s.differences)]

    @property
    def modes(self) -> Modes:
        return Modes.of(self.u).times(Modes.of(self.s))


class _WithBaseline(Surface):
    """A first piece plus g(s), which carries the level."""

    @property
    def _centring(self) -> Array:
        """Maps the first piece's coefficients to spline coefficients that sum to zero."""
        return helmert(self.u.size).T

    @property
    def _first_differences(self) -> Array:
        return self.u.differences @ self._centring

    @property
    def pieces(self) -> dict[str, tuple[int, ...]]:
        return {f"spline_{self.axes[0]}": (self.u.size - 1,), "spline_s": (self.s.size,)}

    @property
    def differences(self) -> list[Difference]:
        first = self._first_differences
        both = block_diag(first, self.s.differences)
        return [Difference(both[: len(first)]), Difference(both[len(first) :])]

    @property
    def _first_modes(self) -> Modes:
        """The first piece has no constant."""
        vectors, ranks, units = Modes.of(self.u)
        return Modes(self._centring.T @ vectors[:, 1:], ranks[::-1, 1:], units[1:])

    @property
    def modes(self) -> Modes:
        return self._first_modes.plus(Modes.of(self.s))

    @property
    def _level(self) -> Array:
        return (np.arange(self.size) >= self.size - self.s.size).astype(float)


class Additive(_WithBaseline):
    """f(u) + g(s)."""

    form = "additive"
    axes = ("u", "s")

    def factors(self, u: Array, s: Array) -> Factors:
        return [(self.u(u) @ self._centring, np.ones((1, s.shape[1], 1))), (_ones(u), self.s(s))]


class AdditiveT(_WithBaseline):
    """f(t) + g(s)."""

    form = "additive-t"
    axes = ("t", "s")

    def factors(self, u: Array, s: Array) -> Factors:
        return [(_ones(u), self.t(u[:, None] + s) @ self._centring), (_ones(u), self.s(s))]


class LinearInU(_WithBaseline):
    """u h(s) + g(s), with u running from -1 to 1 so that smoothing is free of its unit."""

    form = "varying"
    axes = ("u", "s")

    def factors(self, u: Array, s: Array) -> Factors:
        along = self.s(s)
        scaled = 2 * (u - self.u.low) / (self.u.high - self.u.low) - 1
        return [(scaled[:, None], along), (_ones(u), along)]

    @property
    def _first_differences(self) -> Array:
        return self.s.differences

    @property
    def _first_modes(self) -> Modes:
        """Each is a line in u, whose mean square is 1/3, times a mode of s."""
        vectors, (_, along_s), units = Modes.of(self.s)
        return Modes(vectors, np.array([np.ones_like(along_s), along_s]), np.sqrt(3) * units)

    @property
    def pieces(self) -> dict[str, tuple[int, ...]]:
        return {"u:spline_s": (self.s.size,), "spline_s": (self.s.size,)}


class _OneScale(Surface):
    @property
    def _basis(self) -> Basis:
        return getattr(self, self.form)

    @property
    def pieces(self) -> dict[str, tuple[int, ...]]:
        return {f"spline_{self.form}": (self._basis.size,)}

    @property
    def differences(self) -> list[Difference]:
        return [Difference(self._basis.differences)]

    @property
    def modes(self) -> Modes:
        return Modes.of(self._basis)


class OnlyS(_OneScale):
    """g(s)."""

    form = "s"
    axes = ("s",)

    def factors(self, u: Array, s: Array) -> Factors:
        return [(_ones(u), self.s(s))]


class OnlyT(_OneScale):
    """f(t)."""

    form = "t"
    axes = ("t",)

    def factors(self, u: Array, s: Array) -> Factors:
        return [(_ones(u), self.t(u[:, None] + s))]


class OnlyU(Tensor):
    """f(u), for ungrouping in one dimension: a tensor product with one constant spline in s."""

    form = "u"
    axes = ("u",)  # type: ignore[assignment]

    @classmethod
    def of(cls, basis: Basis) -> "OnlyU":
        return cls(basis, Basis(0.0, 1.0, 1, 0, 0))

    @property
    def pieces(self) -> dict[str, tuple[int, ...]]:
        return {"spline": (self.u.size,)}

    @property
    def differences(self) -> list[Difference]:
        return [Difference(self.u.differences, 0)]


FORMS: dict[str, type[Surface]] = {
    kind.form: kind for kind in (Tensor, Additive, LinearInU, AdditiveT, OnlyS, OnlyT, OnlyU)
}
HAZARD_FORMS = tuple(form for form in FORMS if form != "u")
