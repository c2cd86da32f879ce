"""Random departures of the parameters from their estimates."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from sm2ts import limits
from sm2ts._typing import Array
from sm2ts.solver.covariance import Covariance, matrix_root

#: Draws are in single precision: its rounding is far below the Monte Carlo error.
PRECISION = np.float32


class Draws(ABC):
    n: int

    @abstractmethod
    def of(self, index: Array) -> Array:
        """The departures of the parameters at `index`, with the draws on a new last axis."""


class Replicates(Draws):
    """Given departures, (parameters, draws)."""

    def __init__(self, departures: Array) -> None:
        self._departures, self.n = departures.astype(PRECISION), departures.shape[1]

    def of(self, index: Array) -> Array:
        return self._departures[index]


class NormalDraws(Draws):
    """Normal draws, made a block at a time from a seed of its own, so that few are ever held."""

    def __init__(self, covariance: Covariance, n: int, rng: Any) -> None:
        size = max([covariance.root.shape[1], *map(len, covariance.members)])
        limits.require("MAX_DENSE_VALUES", n * size, "the simulated coefficients", "Lower n_draws.")
        self._covariance, self.n = covariance, n
        self._seeds = np.random.default_rng(rng).integers(2**63, size=len(covariance.blocks) + 1)
        self._shared = self._normals(-1, covariance.root.shape[1])
        self._held: dict[int, Array] = {}

    def _normals(self, number: int, size: int) -> Array:
        return np.random.default_rng(self._seeds[number]).standard_normal((size, self.n), PRECISION)

    def _block(self, number: int) -> Array:
        if number not in self._held:
            if sum(draws.nbytes for draws in self._held.values()) > 5e7:
                del self._held[next(iter(self._held))]
            root = matrix_root(self._covariance.blocks[number]).astype(PRECISION)
            self._held[number] = root @ self._normals(number, len(root))
        return self._held[number]

    def of(self, index: Array) -> Array:
        flat = index.ravel()
        owner, position = (values[flat] for values in self._covariance.places)
        draws = np.zeros((len(flat), self.n), PRECISION)
        for number in np.unique(owner[owner >= 0]):
            draws[owner == number] = self._block(number)[position[owner == number]]
        if len(self._shared):
            draws += self._covariance.root[flat].astype(PRECISION) @ self._shared
        variances = self._covariance.own_variances[flat]
        for j in np.flatnonzero(variances):
            rng = np.random.default_rng([self._seeds[-1], flat[j]])
            draws[j] += np.sqrt(variances[j]) * rng.standard_normal(self.n)
        return draws.reshape(*index.shape, self.n)
