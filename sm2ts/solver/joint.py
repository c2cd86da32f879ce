"""The information of several models' parameters together, and its inverse.

Order the parameters as the effects of all models, then for each stratum g the surfaces of all
models. Strata share only the effects, so the information has the shape of an arrow:

        [ A    C1'  C2' ]      A:  among the effects
    H = [ C1   D1       ]      Dg: among the surfaces of stratum g
        [ C2        D2  ]      Cg: between those surfaces and the effects

With T = [I; -D1^-1 C1; -D2^-1 C2] and the Schur complement S = A - sum of Cg' Dg^-1 Cg,

    H^-1 = blockdiag(0, D1^-1, D2^-1) + T S^-1 T'.

That is the form of a `Covariance`, and its cost is linear in the number of strata. Shrunken strata
also share their common surfaces, and `strata.elimination` brings their inverse to that form.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from sm2ts._slices import consecutive
from sm2ts._typing import Array, Label
from sm2ts.solver.covariance import Covariance, inverse_root
from sm2ts.solver.optimum import Optimum
from sm2ts.solver.posterior import observed_system
from sm2ts.solver.strata.elimination import Elimination
from sm2ts.solver.strata.prior import Precisions


class CrossBlock(NamedTuple):
    """A matrix between the parameters of a first model and those of a second."""

    #: (first's effects, second's effects)
    effects: Array
    #: (strata, first's coefficients, second's effects)
    first_surfaces: Array
    #: (strata, second's coefficients, first's effects)
    second_surfaces: Array
    #: (strata, first's coefficients, second's coefficients)
    surfaces: Array


class JointInformation:
    """H. It starts with each model's own penalized information, and nothing between models."""

    def __init__(self, optima: Mapping[Label, Optimum]) -> None:
        corners, crosses, on_patterns = zip(*map(_parts, optima.values()))
        #: A, each Cg and each Dg.
        self.corner = block_diag(*corners)
        self.cross = np.array([block_diag(*of_stratum) for of_stratum in zip(*crosses)])
        n_strata, size, _ = self.cross.shape
        self.blocks = np.zeros((n_strata, size, size))
        #: The penalties of any shrunken strata, which the blocks cannot hold.
        self._precisions = [
            optimum.penalty.shrunken.precisions.over(optimum.criterion.scale)
            for optimum in optima.values()
            if optimum.penalty.shrunken is not None
        ]
        #: Where each model lies within A, and within each Dg.
        self.effects = dict(zip(optima, consecutive(map(len, corners))))
        self.surfaces = dict(zip(optima, consecutive(cross.shape[1] for cross in crosses)))
        for optimum, values, place in zip(optima.values(), on_patterns, self.surfaces.values()):
            for block, of_stratum in zip(self.blocks, values):
                block[place, place] = optimum.penalty.roughness.pattern.dense(of_stratum)
        # Outside this class, the parameters come model by model.
        places = consecutive(len(optimum.params) for optimum in optima.values())
        indexes = [np.arange(place.start, place.stop) for place in places]
        of_effects = [index[: len(corner)] for index, corner in zip(indexes, corners)]
        of_surfaces = [index[len(corner) :] for index, corner in zip(indexes, corners)]
        #: Where the effects lie in that order; and each stratum's coefficients, as a row.
        self.effect_index = np.concatenate(of_effects)
        self.stratum_index = np.hstack([each.reshape(len(self.blocks), -1) for each in of_surfaces])

    def subtract(self, first: Label, second: Label, block: CrossBlock, scale: float) -> None:
        """Subtract a block between two models, and its transpose, over the dispersion `scale`."""
        effects = self.effects
        surfaces = self.surfaces
        self.corner[effects[first], effects[second]] -= block.effects / scale
        self.corner[effects[second], effects[first]] -= block.effects.T / scale
        self.cross[:, surfaces[first], effects[second]] -= block.first_surfaces / scale
        self.cross[:, surfaces[second], effects[first]] -= block.second_surfaces / scale
        self.blocks[:, surfaces[first], surfaces[second]] -= block.surfaces / scale
        self.blocks[:, surfaces[second], surfaces[first]] -= block.surfaces.swapaxes(1, 2) / scale

    def inverse(self) -> Covariance:
        """H^-1, with the parameters model by model. It takes the place of the `blocks`."""
        return self._inverse_of_shrunken() if self._precisions else self._inverse_of_separate()

    def _inverse_of_shrunken(self) -> Covariance:
        precisions = Precisions.joined(self._precisions)
        elimination = Elimination(self.corner, self.cross, self.blocks, precisions)
        root = elimination.root()[np.argsort(np.append(self.effect_index, self.stratum_index))]
        return Covariance(list(self.stratum_index), elimination.given_shared(), root)

    def _inverse_of_separate(self) -> Covariance:
        n_effects = len(self.effect_index)
        through = np.zeros((n_effects + self.stratum_index.size, n_effects))  # T
        through[self.effect_index] = np.eye(n_effects)
        schur = self.corner.copy()
        for index, block, cross in zip(self.stratum_index, self.blocks, self.cross):
            root = inverse_root(block)
            np.matmul(root, root.T, out=block)
            through[index] = -block @ cross
            schur += cross.T @ through[index]
        root = through @ inverse_root(schur)
        return Covariance(list(self.stratum_index), list(self.blocks), root)


def _parts(optimum: Optimum) -> tuple[Array, Array, Array]:
    """One model's A, Cg, and Dg on its pattern.

    They are its observed information plus its penalty, over its dispersion.
    """
    penalty = optimum.penalty
    information = observed_system(optimum).information.plus(penalty.of_border)
    pattern = penalty.roughness.pattern
    scale = optimum.criterion.scale
    values = information.blocks if penalty.shrunken else information.blocks + penalty.values
    cross = information.dense_cross(pattern.size)
    return information.square_corner() / scale, cross / scale, values / scale
