"""What a likelihood hands to the solver."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sm2ts._typing import Array
from sm2ts.solver.products import Products


class Information(NamedTuple):
    """A symmetric matrix: a banded block for each stratum, and a border for the effects.

    The last effects may be `wide`: many, but with a diagonal block. They have no rows in `corner`.
    """

    blocks: Array  # (strata, entries of the pattern)
    cross: Array | None = None  # (strata, coefficients, effects)
    corner: Array | None = None  # (effects that are not wide, effects)
    wide: Array | None = None

    def plus(self, other: "Information", times: float = 1.0) -> "Information":
        pairs = zip(self[1:], other[1:])
        border = (a if a is None or b is None else a + times * b for a, b in pairs)
        return Information(self.blocks + times * other.blocks, *border)

    def square_corner(self) -> Array:
        """The block of all the effects."""
        if self.corner is None or self.wide is None:
            return np.zeros((0, 0)) if self.corner is None else self.corner
        beside = self.corner[:, len(self.corner) :]
        return np.vstack([self.corner, np.hstack([beside.T, np.diag(self.wide)])])

    def of_effects(self) -> "Information":
        """The block of the effects alone, to be added to an information of any surfaces."""
        return Information.in_corner(self.corner, self.wide)

    @classmethod
    def in_corner(cls, corner: Array | None, wide: Array | None) -> "Information":
        """A matrix that is 0 outside the block of the effects."""
        return cls(np.zeros(1), None, corner, wide)

    def dense_cross(self, size: int) -> Array:
        """`cross` for surfaces of this size, even if there are no effects."""
        return np.zeros((len(self.blocks), size, 0)) if self.cross is None else self.cross

    def corner_diagonal(self) -> Array:
        assert self.corner is not None
        return np.append(np.diag(self.corner), [] if self.wide is None else self.wide)

    def times(self, dense_blocks: Array, vector: Array) -> Array:
        """The product with a vector of parameters. `dense_blocks` are its `blocks` as matrices."""
        n_strata, size, _ = dense_blocks.shape
        effects, coefficients = np.split(vector, [len(vector) - n_strata * size])
        surfaces = (dense_blocks @ coefficients.reshape(n_strata, size, 1)).ravel()
        if self.cross is None or self.corner is None:
            return surfaces
        cross = self.cross.reshape(len(surfaces), -1)
        border = coefficients @ cross + self.corner_times(effects)
        return np.concatenate([border, surfaces + cross @ effects])

    def corner_times(self, effects: Array) -> Array:
        """The product of the effects' block with a vector of effects."""
        assert self.corner is not None
        product = self.corner @ effects
        if self.wide is None:
            return product
        m = len(self.corner)
        return np.append(product, effects[:m] @ self.corner[:, m:] + self.wide * effects[m:])

    def inner(self, other: "Information", multiplicity: Array) -> float:
        """The trace of the two matrices' product."""
        total = float(np.vdot(self.blocks * multiplicity, other.blocks))
        if self.corner is not None and self.cross is not None and other.cross is not None:
            products = self.corner * other.corner
            n = len(self.corner)
            total += 2 * np.vdot(self.cross, other.cross) + products.sum() + products[:, n:].sum()
        return total if self.wide is None else total + float(self.wide @ other.wide)


class Point(NamedTuple):
    """A likelihood at one value of the parameters."""

    deviance: float
    score: Array
    #: The expected information, the paper's B'WB, or what stands in for it.
    information: Information
    #: Gives minus the Hessian, for a likelihood in which that is not `information`.
    curvature: Callable[[], Information] | None = None
    #: If the data are incomplete, the information that complete ones would have.
    complete: Information | None = None

    @classmethod
    def incomplete(
        cls, deviance: float, score: Array, complete: Information, missing: Information, n: float
    ) -> "Point":
        """From Louis's identity: the observed information is complete less missing.

        Where `n` events leave a direction open, that difference is noise around zero, and REML's
        log|H| could fall without bound. So `information` keeps a part of the size of that noise.
        """
        kept = min(1 / np.sqrt(n), 0.1)
        information = complete.plus(missing, kept - 1)
        return cls(deviance, score, information, lambda: complete.plus(missing, -1), complete)


class Likelihood(ABC):
    """Its parameters are the effects that the strata share, then each one's coefficients."""

    products: Products
    #: Events in each stratum.
    totals: Array
    #: The log-likelihood, less terms free of the parameters, is `saturated - deviance / 2`.
    saturated: float
    n_effects: int = 0
    #: Whether an evaluation visits every record, so that a search should make few.
    costly: bool = False
    #: Whether `given` is the likelihood itself, rather than a guide to it.
    separable: bool = True
    #: Whether `trace_slopes` is in closed form, so that one more move costs nothing.
    has_trace_gradient: bool = False

    @property
    def tolerance(self) -> float:
        """A Newton step that gains less is the last. With many records it is also nearly exact."""
        return min(1e-15 * float(self.totals.sum()) ** 2, 1e-5) if self.costly else 1e-15

    def gain_of(self, move: float) -> float:
        """About what a Newton step gains if it moves the log-hazard by so much at every event."""
        return move**2 * float(self.totals.sum())

    @abstractmethod
    def at(self, params: Array) -> Point: ...

    @abstractmethod
    def expected(self, params: Array) -> Array:
        """Expected events (strata, u, s)."""

    @abstractmethod
    def given(self, params: Array) -> list["Likelihood"]:
        """The likelihood of each stratum's surface alone, with the effects fixed."""

    def by_stratum(self) -> Iterator["Likelihood"]:
        """Each stratum's own part, with the effects as parameters. Needed unless `separable`."""
        raise NotImplementedError

    def guide(self, params: Array) -> "Likelihood":
        """A cheaper likelihood that ranks smoothing parameters as this one does near `params`."""
        return self

    @property
    def sketch(self) -> "Likelihood | None":
        """One from a sample of the data, if they are so many that this saves time."""
        return None

    def of_others(self, params: Array) -> float:
        """The part of the log-likelihood that is reported with another model's."""
        return 0.0

    def drift(self, params: Array) -> float:
        """What to add to log|H| for a change in the information that `at` leaves out."""
        return 0.0

    def trace_slopes(
        self, params: Array, point: Point, inverse: Information, moves: Array
    ) -> Array:
        """How tr(Z I) changes as the parameters move along each column of `moves`, Z being fixed.

        This is the one part of REML's gradient that needs third derivatives. A likelihood that
        has them in closed form overrides this difference of its information I.
        """
        slopes = np.zeros(moves.shape[1])
        multiplicity = self.products.pattern.multiplicity
        for k, move in enumerate(moves.T):
            step = 1e-5 / max(np.abs(move).max(), 1e-200)
            change = self.at(params + step * move).information.plus(point.information, -1)
            slopes[k] = inverse.inner(change, multiplicity) / step
        return slopes

    def start(self) -> Array:
        """No effects, and in each stratum a flat surface at the crude rate."""
        surface = self.products.surface
        p = self.n_effects
        n_strata = len(self.totals)
        params = np.zeros(p + n_strata * surface.size)
        if surface.block.mean is not None:
            params[p:] = np.tile(surface.block.mean, n_strata)
        level = np.log(np.maximum(self.totals / self.expected(params).sum(axis=(1, 2)), 1e-100))
        params[p:] += np.outer(level, surface.constant).ravel()
        return params

    def split(self, params: Array) -> tuple[Array, Array]:
        """The effects, and the coefficients with a row for each stratum."""
        p = self.n_effects
        return params[:p], params[p:].reshape(len(self.totals), -1)
