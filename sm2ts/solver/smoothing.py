"""The choice of all smoothing parameters: each stratum's, and those that the strata share."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sm2ts._typing import Array
from sm2ts.solver.banded import Singular
from sm2ts.solver.criterion import Criterion
from sm2ts.solver.likelihood import Point
from sm2ts.solver.local import descend
from sm2ts.solver.newton import Solution, minimize
from sm2ts.solver.penalty import Penalty, Roughness
from sm2ts.solver.search import Choice, Search
from sm2ts.solver.threads import numerics
from sm2ts.splines.penalties import Shrinkage

MOST_ROUNDS = 30
_SMALL_VARIANCE = 0.05
#: A sketch that needs more Newton steps has a coefficient that its sample does not determine.
_SKETCH_STEPS = 10


@dataclass(frozen=True)
class Options:
    """How to fit: at the surfaces' `rho` (strata, K), on a `grid`, or at the optimum."""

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


class Lead(NamedTuple):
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
        likelihood, penalty = criterion.likelihood, Penalty(criterion.roughness, rho)
        tolerance = max(tolerance, likelihood.tolerance)
        try:
            solution = minimize(
                likelihood, penalty, start, tolerance=tolerance, maxiter=options.maxiter
            )
            solution.system  # noqa: B018 - factorize here, where a failure is explained
        except Singular:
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
    def lead(self) -> Lead:
        return Lead(self.penalty.rho, self.solution.params, self.tried, self.criterion.scale)

    def smooths_like(self, earlier: Lead) -> bool:
        """Whether the smoothing parameters agree well enough to stop alternating."""
        return np.allclose(self.penalty.rho, earlier.rho, rtol=0.05, atol=0)


def loose(criterion: Criterion) -> float:
    """The gain at which a fit may stop if it is only the start of a search."""
    return max(0.1, criterion.likelihood.gain_of(0.01))


def first_guess(criterion: Criterion, options: Options) -> Optimum:
    """A fit before any search."""
    rho = _moderate(criterion, options)
    start = _sketched(criterion, rho)
    if start is None:
        start = _plain_start(criterion)
    return Optimum.at(criterion, options, rho, start, [], loose(criterion))


def loosened(lead: Lead, criterion: Criterion, options: Options) -> Lead:
    """With no more than a moderate smoothing, for a search on other data.

    Near the upper bound of rho a criterion is so flat that a descent would not leave it.
    """
    return lead._replace(rho=np.minimum(lead.rho, _moderate(criterion, options)))


def _plain_start(criterion: Criterion) -> Array:
    return criterion.likelihood.start() if criterion.start is None else criterion.start


def _sketched(criterion: Criterion, rho: Array) -> Array | None:
    """The parameters that fit the likelihood's sketch, unless the user has given a start.

    None too if there is no sketch, or if its sample misses something that the fit needs.
    """
    sketch = criterion.likelihood.sketch
    if sketch is None or criterion.start is not None:
        return None
    with suppress(Singular):
        penalty = Penalty(criterion.roughness, rho)
        solution = minimize(sketch, penalty, sketch.start(), tolerance=1.0, maxiter=_SKETCH_STEPS)
        if solution.converged:
            return solution.params + solution.step
    return None


def _first_lead(criterion: Criterion, options: Options) -> Lead:
    """A moderate smoothing, with effects that are good enough for the strata to be searched."""
    rho = _moderate(criterion, options)
    is_tables = criterion.likelihood.separable and not criterion.roughness.border
    params = None if is_tables else _sketched(criterion, rho)
    if params is None:
        params = _plain_start(criterion)
        if not is_tables and options.rho is None:
            params = Optimum.at(criterion, options, rho, params, [], loose(criterion)).params
    return Lead(rho, params, [], criterion.scale)


def optimize(
    criterion: Criterion,
    options: Options,
    lead: Lead | None = None,
    n_jobs: int | None = None,
) -> Optimum:
    """Choose the smoothing and fit. If the `lead` is a search's, look only downhill from it.

    Given the border, the strata are separate tables that are cheap to search. So the strata
    take turns with the border, unless there is only one, when the descent moves all together.
    It does so too if the tables are only a guide.
    """
    roughness, likelihood = criterion.roughness, criterion.likelihood
    fixed, shared = options.rho is not None, roughness.n_shared
    lead = lead or _first_lead(criterion, options)
    # Plain effects move the criterion by less than a replicate's precision.
    border_matters = shared if options.is_replicate else roughness.border
    if likelihood.separable and not fixed and not border_matters:
        tolerance = loose(criterion) if options.is_replicate else 0.0
        return _each_stratum(criterion, options, lead, n_jobs, tolerance)
    jointly = (len(likelihood.totals) == 1 or not likelihood.separable) and options.grid is None
    if lead.tried or fixed:
        tolerance = 0.0 if fixed and not shared else loose(criterion)
        best = Optimum.at(criterion, options, lead.rho, lead.params, lead.tried, tolerance)
    else:
        # A descent by REML takes its own Newton steps.
        tolerance = loose(criterion) if jointly and criterion.name == "reml" else 0.0
        best = _each_stratum(criterion, options, lead, n_jobs, tolerance)
    if jointly and not fixed and (criterion.name == "reml" or not shared):
        return _descended(best, slice(None))
    for _ in range(MOST_ROUNDS):
        before = best.lead
        if shared:
            best = _descended(best, slice(shared))
        if fixed:
            return best
        border_settled = best.settled or not shared
        if jointly:
            best = _descended(best, slice(shared, None))
        elif likelihood.separable:
            best = _each_stratum(criterion, options, best.lead, n_jobs)
        else:
            best = _on_grid(best)
        if best.smooths_like(before):
            return replace(best, settled=best.settled and border_settled)
    return replace(best, settled=False)


def _descended(best: Optimum, free: slice) -> Optimum:
    """Downhill in rho[free]. The border's alone go by REML: BIC would deny most variances."""
    criterion, tried = best.criterion, best.tried
    with_surfaces = free.stop is None
    choice = descend(
        criterion if with_surfaces else replace(criterion, name="reml"), best.solution, free
    )
    if with_surfaces:
        by_stratum = np.hsplit(choice.tried[:, -1 - best.penalty.by_stratum.size : -1], len(tried))
        tried = _continued(tried, [np.hstack([rho, choice.tried[:, -1:]]) for rho in by_stratum])
    return Optimum.at(
        criterion, best.options, choice.rho, choice.params, tried, settled=choice.converged
    )


def _on_grid(best: Optimum) -> Optimum:
    """Each stratum's best point of the user's grid in turn, by the whole criterion."""
    criterion, grid, tried = best.criterion, best.options.grid or (), []
    for first in range(criterion.roughness.n_shared, len(best.penalty.rho), len(grid)):
        search = Search(criterion, best.solution, slice(first, first + len(grid)))
        choice = search.on_grid(grid, best.params)
        tried.append(choice.tried)
        best = Optimum.at(criterion, best.options, choice.rho, choice.params, tried)
    return best


def _moderate(criterion: Criterion, options: Options) -> Array:
    """The fixed smoothing, or else one at which any model can be fitted."""
    roughness, events = criterion.roughness, criterion.likelihood.totals
    # A variance is on the scale of the log-hazard, whatever the number of events.
    shared = [
        criterion.scale / _SMALL_VARIANCE
        if isinstance(block, Shrinkage)
        else events.sum() / block.size / 10
        for block in roughness.border
        for _ in block.differences
    ]
    by_stratum = np.outer(np.where(events > 0, events, 1), 0.1 / roughness.squares.max(axis=1))
    return np.append(shared, by_stratum if options.rho is None else options.rho)


def _each_stratum(
    criterion: Criterion,
    options: Options,
    lead: Lead,
    n_jobs: int | None,
    tolerance: float = 0.0,
) -> Optimum:
    """Search each surface given the border: everywhere, or near the `lead` of earlier trials."""
    rho, params, tried, _ = lead
    effects, coefficients = criterion.likelihood.split(params)
    shared, by_stratum = np.split(rho, [criterion.roughness.n_shared])
    strata = zip(
        criterion.by_stratum(params), by_stratum.reshape(len(coefficients), -1), coefficients
    )
    tasks = [(g, *each, options, bool(tried)) for g, each in enumerate(strata)]
    if len(tasks) == 1:
        choices = [_search_stratum(*tasks[0])]
    else:
        from joblib import Parallel, delayed

        choices = Parallel(n_jobs)(delayed(_search_stratum)(*task) for task in tasks)
    rho = np.concatenate([shared, *(choice.rho for choice in choices)])
    start = np.concatenate([effects, *(choice.params for choice in choices)])
    latest = [choice.tried for choice in choices]
    tried = _continued(tried, latest) if tried and options.grid is None else latest
    settled = all(choice.converged for choice in choices)
    return Optimum.at(criterion, options, rho, start, tried, tolerance, settled)


def _search_stratum(
    stratum: int,
    criterion: Criterion,
    rho: Array,
    start: Array,
    options: Options,
    near: bool,
) -> Choice:
    if not criterion.likelihood.totals.any():
        return Choice(rho, start, np.append(rho, 0.0)[None])
    search = Search(criterion, rho)
    try:
        with numerics():
            if options.grid is not None:
                return (search.on_grid if options.exhaustive else search.climb)(options.grid, start)
            if near:
                with suppress(Singular):  # the earlier smoothing may no longer give a fit
                    return search.near(start)
                start = criterion.likelihood.start()
            return search.everywhere(start)
    except Singular:
        raise Singular(stratum) from None


def _continued(earlier: list[Array], latest: list[Array]) -> list[Array]:
    """Each stratum's latest trials, after those of the search that they continue.

    The earlier criterion differs by nearly a constant, which is taken out where the two meet.
    """
    joined = []
    for old, new in zip(earlier, latest):
        meeting = np.abs(np.log(new[:, :-1] / old[-1, :-1])).sum(axis=1).argmin()
        shifted = old[:-1].copy()
        shifted[:, -1] += new[meeting, -1] - old[-1, -1]
        joined.append(np.vstack([shifted, new]))
    return joined


def check_determined(roughness: Roughness, point: Point, events: Array, floor: float = 0.0) -> None:
    """Refuse information that leaves an unpenalized trend of a surface open."""
    pattern, null = roughness.pattern, roughness.surface.null_space
    left, right = (null.T.take(index, axis=1) for index in (pattern.rows, pattern.columns))
    for g, block in enumerate(point.information.blocks):
        half = (left * (block * pattern.multiplicity)) @ right.T / 2
        least = np.linalg.eigvalsh(half + half.T)[0] * pattern.size
        if events[g] and not least > max(1e-10 * events[g], floor):
            raise Singular(g)
