"""How far fitted strata lie from their common surface, where the events are.

All strata are weighted alike over u and s: by the expected events of them all. Those weights W
are in the information B'WB, so the mean of a deviation d is m'd, and its mean square is d'Md.
"""

from typing import NamedTuple

import numpy as np

from sm2ts._typing import Array
from sm2ts.solver.optimum import Optimum
from sm2ts.solver.system import DeviationsFirst


class Heterogeneity(NamedTuple):
    """Differences on the log-hazard between shrunken strata and their common surface."""

    #: For each stratum, the mean of its deviation; and the root mean square of the rest.
    levels: Array
    shapes: Array
    #: The root mean square of each over the strata. These include what shrinking has taken off.
    sd_of_levels: float
    sd_of_shapes: float

    @classmethod
    def of(cls, optimum: Optimum) -> "Heterogeneity | None":
        """None for separate strata."""
        system = optimum.solution.system
        shrunken = optimum.penalty.shrunken
        if shrunken is None or not isinstance(system, DeviationsFirst):
            return None
        likelihood = optimum.criterion.likelihood
        point = optimum.solution.point
        weights = system.pattern.dense((point.complete or point.information).blocks.sum(axis=0))
        constant = likelihood.products.surface.constant
        weights /= constant @ weights @ constant
        modes = shrunken.deviations.vectors
        mean = constant @ weights @ modes
        variance = modes.T @ weights @ modes - np.outer(mean, mean)

        _, coefficients = likelihood.split(optimum.params)
        _, own = shrunken.split(coefficients)
        errors = optimum.criterion.scale * system.elimination.mean_own_covariance()
        squares = own.T @ own / len(own) + errors
        return cls(
            levels=own @ mean,
            shapes=np.sqrt(np.maximum((own @ variance * own).sum(axis=1), 0)),
            sd_of_levels=float(np.sqrt(mean @ squares @ mean)),
            sd_of_shapes=float(np.sqrt(max(np.vdot(variance, squares), 0))),
        )
