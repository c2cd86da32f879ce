"""What a likelihood hands to the solver."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sm2ts._typing import Array
from sm2ts.solver.products import Products


class Information(NamedTuple):
    """A symmetric matrix: a banded block for each stratum, and a border for the effects."""

    blocks: Array  # (strata, entries of the pattern)
    cross: Array | None = None  # (strata, coefficients, effects)
    corner: Array | None = None  # (effects, effects)


class Point(NamedTuple):
    """A likelihood at one value of the parameters."""

    deviance: float
    score: Array
    #: The expected information, the paper's B'WB.
    information: Information
    #: Gives minus the Hessian, for a likelihood in which that is not the expected information.
    curvature: Callable[[], Information] | None = None


class Likelihood(ABC):
    """Its parameters are the effects that the strata share, then each one's coefficients."""

    products: Products
    #: Events in each stratum.
    totals: Array
    #: The log-likelihood, less terms free of the parameters, is `saturated - deviance / 2`.
    saturated: float
    n_effects: int = 0

    @abstractmethod
    def at(self, params: Array) -> Point: ...

    @abstractmethod
    def expected(self, params: Array) -> Array:
        """Expected events (strata, u, s)."""

    @abstractmethod
    def given(self, effects: Array) -> list["Likelihood"]:
        """The likelihood of each stratum's surface alone, with the effects fixed."""

    def trace_slopes(
        self, params: Array, point: Point, inverse: Information, moves: Array
    ) -> Array:
        """How tr(Z I) changes as the parameters move along each column of `moves`, Z being fixed.

        This is the one part of REML's gradient that needs third derivatives. A likelihood that
        has them in closed form overrides this difference of its information I.
        """
        weights = (inverse.blocks * self.products.pattern.multiplicity, *inverse[1:])
        slopes = np.zeros(moves.shape[1])
        for k, move in enumerate(moves.T):
            step = 1e-5 / max(np.abs(move).max(), 1e-200)
            moved = self.at(params + step * move).information
            for count, z, new, old in zip((1, 2, 1), weights, moved, point.information):
                if z is not None and new is not None:
                    slopes[k] += count * np.vdot(z, new - old) / step
        return slopes

    def start(self) -> Array:
        """No effects, and in each stratum a flat surface at the crude rate."""
        surface, p, n_strata = self.products.surface, self.n_effects, len(self.totals)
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
