"""Random departures of the parameters from their estimates: normal ones, or the bootstrap's."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np

from sm2ts import limits
from sm2ts._typing import Array
from sm2ts.solver.covariance import Covariance, matrix_root

#: Draws are in single precision: its rounding is far below the Monte Carlo error.
PRECISION = np.float32
#: The draws of a covariance's blocks are kept up to this many bytes, and else made again.
_KEPT_BYTES = 5e7
_PARAMETERS_AT_A_TIME = 2000


class Draws(ABC):
    """`n` draws of every parameter."""

    n: int

    @abstractmethod
    def of(self, index: Array) -> Array:
        """The departures of the parameters at `index`, with the draws on a new last axis."""

    def linear(self, index: Array, slopes: Array) -> Iterator[Array]:
        """For each of `slopes` (..., parameters) in turn, its product with the departures.

        An average over many strata has too many parameters to hold all their draws.
        """
        if len(index) <= _PARAMETERS_AT_A_TIME:
            departures = self.of(index)
            return (each @ departures for each in slopes)
        firsts = range(0, len(index), _PARAMETERS_AT_A_TIME)
        pieces = (slice(first, first + _PARAMETERS_AT_A_TIME) for first in firsts)
        total: Array = reduce(np.add, (slopes[..., some] @ self.of(index[some]) for some in pieces))
        return iter(total)


class Replicates(Draws):
    """Given departures, (parameters, draws)."""

    def __init__(self, departures: Array) -> None:
        self._departures = departures.astype(PRECISION)
        self.n = departures.shape[1]

    def of(self, index: Array) -> Array:
        return self._departures[index]


class NormalDraws(Draws):
    """Normal draws with a covariance. Each of its blocks has a seed, so few need ever be held."""

    def __init__(self, covariance: Covariance, n: int, rng: Any) -> None:
        size = max([covariance.root.shape[1], *map(len, covariance.members)])
        limits.require("MAX_DENSE_VALUES", n * size, "the simulated coefficients", "Lower n_draws.")
        self.n = n
        self._covariance = covariance
        # The last seed serves what lies outside the blocks.
        self._seeds = np.random.default_rng(rng).integers(2**63, size=len(covariance.blocks) + 1)
        self._shared = self._normals(self._seeds[-1], covariance.root.shape[1])
        self._kept: dict[int, Array] = {}

    def _normals(self, seed: int, size: int) -> Array:
        return np.random.default_rng(seed).standard_normal((size, self.n), PRECISION)

    def _of_block(self, number: int) -> Array:
        if number not in self._kept:
            if sum(draws.nbytes for draws in self._kept.values()) > _KEPT_BYTES:
                del self._kept[next(iter(self._kept))]
            root = matrix_root(self._covariance.blocks[number]).astype(PRECISION)
            self._kept[number] = root @ self._normals(self._seeds[number], len(root))
        return self._kept[number]

    def of(self, index: Array) -> Array:
        flat = index.ravel()
        block, position = (values[flat] for values in self._covariance.places)
        draws = np.zeros((len(flat), self.n), PRECISION)
        for number in np.unique(block[block >= 0]):
            draws[block == number] = self._of_block(number)[position[block == number]]
        if len(self._shared):
            draws += self._covariance.root[flat].astype(PRECISION) @ self._shared
        variances = self._covariance.separate_variances[flat]
        for j in np.flatnonzero(variances):
            rng = np.random.default_rng([self._seeds[-1], flat[j]])
            draws[j] += np.sqrt(variances[j]) * rng.standard_normal(self.n)
        return draws.reshape(*index.shape, self.n)


class ExtendedDraws(Draws):
    """The draws of `n_params` parameters, and after those some independent standard normal ones."""

    def __init__(self, draws: Draws, n_params: int, n_more: int) -> None:
        self.n = draws.n
        self._draws = draws
        self._n_params = n_params
        self._more = np.random.default_rng(0).standard_normal((n_more, self.n), PRECISION)

    def of(self, index: Array) -> Array:
        is_more = index >= self._n_params
        draws = np.empty((*index.shape, self.n), PRECISION)
        draws[is_more] = self._more[index[is_more] - self._n_params]
        draws[~is_more] = self._draws.of(index[~is_more])
        return draws
