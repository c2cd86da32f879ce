"""What the solver is asked for, and what it gives."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sm2ts._typing import Array
from sm2ts.solver.banded import Singular
from sm2ts.solver.criterion import Criterion
from sm2ts.solver.likelihood import Point
from sm2ts.solver.newton import Solution, minimize
from sm2ts.solver.penalty import Penalty, Roughness


@dataclass(frozen=True)
class Options:
    """How to fit: at the surfaces' `rho` (strata, K), on a `grid`, or at the optimum.

    For shrunken strata, `rho` has the common surface's in every row, and perhaps their own after.
    """

    criterion: str = "reml"
    rho: Array | None = None
    grid: Sequence[Array] | None = None
    #: A number, or "X2" to estimate it.
    scale: Any = 1.0
    cov_type: str = "corrected"
    maxiter: int = 200
    #: Whether every point of the `grid` is tried.
    exhaustive: bool = True
    #: Whether the search keeps away from so little smoothing that a fit hardly exists.
    cautious: bool = False
    #: The user's parameters from which the first Newton steps start, if any.
    start: Array | None = None
    #: Whether it is one of many fits, whose smoothing need only be about right.
    is_replicate: bool = False

    @property
    def robust(self) -> bool:
        return self.cov_type in ("cluster", "HC0")

    @property
    def may_oversmooth(self) -> bool:
        """Whether the user's criterion or grid can itself keep a fit from following the data."""
        return self.criterion == "bic" or self.grid is not None

    @property
    def corrected(self) -> bool:
        """Whether the covariance allows for not knowing the smoothing parameters."""
        optimized = self.criterion == "reml" and self.rho is None and self.grid is None
        return optimized and self.cov_type != "nonrobust"


class WarmStart(NamedTuple):
    """Where an earlier fit ended, and so where a search may go on."""

    rho: Array
    params: Array
    #: Empty if that fit made no search.
    tried: list[Array]
    scale: float


@dataclass(frozen=True)
class Optimum:
    """The solution at the chosen smoothing. A `Singular` carries the stratum, where known."""

    criterion: Criterion
    options: Options
    solution: Solution
    #: For each stratum, the trials of the search.
    tried: list[Array]
    #: Whether the search for the smoothing, and any turns around it, came to an end.
    settled: bool = True

    @classmethod
    def at(
        cls,
        criterion: Criterion,
        options: Options,
        rho: Array,
        start: Array,
        tried: list[Array],
        tolerance: float = 0.0,
        settled: bool = True,
    ) -> "Optimum":
        likelihood = criterion.likelihood
        penalty = Penalty(criterion.roughness, rho)
        tolerance = max(tolerance, likelihood.tolerance)
        try:
            solution = minimize(
                likelihood, penalty, start, tolerance=tolerance, maxiter=options.maxiter
            )
            solution.system  # noqa: B018 - factorize here, where a failure is explained
        except Singular:
            if penalty.shrunken is not None:  # no stratum needs to stand alone
                raise
            coefficients = likelihood.split(start)[1]
            for g, alone in enumerate(criterion.by_stratum(start)):
                if not alone.likelihood.totals.any():
                    continue
                try:
                    minimize(
                        alone.likelihood,
                        Penalty(alone.roughness, penalty.by_stratum[g]),
                        coefficients[g],
                    )
                except Singular:
                    raise Singular(g) from None
            raise
        return cls(criterion, options, solution, tried, settled)

    @property
    def params(self) -> Array:
        return self.solution.params + self.solution.step

    @property
    def converged(self) -> bool:
        return self.solution.converged and self.settled

    @property
    def penalty(self) -> Penalty:
        return self.solution.penalty

    @property
    def warm_start(self) -> WarmStart:
        return WarmStart(self.penalty.rho, self.solution.params, self.tried, self.criterion.scale)

    def smooths_like(self, earlier: WarmStart) -> bool:
        """Whether the smoothing parameters agree well enough to stop alternating."""
        return np.allclose(self.penalty.rho, earlier.rho, rtol=0.05, atol=0)


def check_determined(roughness: Roughness, point: Point, events: Array, floor: float = 0.0) -> None:
    """Refuse information that leaves an unpenalized trend of a surface open."""
    pattern = roughness.pattern
    null = roughness.surface.null_space
    left, right = (null.T.take(index, axis=1) for index in (pattern.rows, pattern.columns))
    blocks = point.information.blocks
    are_shrunken = roughness.deviations is not None
    if are_shrunken:  # only the common surface has such trends
        blocks = blocks.sum(axis=0, keepdims=True)
        events = events.sum(keepdims=True)
    for g, block in enumerate(blocks):
        half = (left * (block * pattern.multiplicity)) @ right.T / 2
        least = np.linalg.eigvalsh(half + half.T)[0] * pattern.size
        if events[g] and not least > max(1e-10 * events[g], floor):
            raise Singular() if are_shrunken else Singular(g)
