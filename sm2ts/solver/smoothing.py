"""The choice of all smoothing parameters: each stratum's, and those that the strata share."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from sm2ts._typing import Array
from sm2ts._workers import with_current_limits
from sm2ts.solver.banded import Singular
from sm2ts.solver.criterion import Criterion
from sm2ts.solver.likelihood import Point
from sm2ts.solver.local import descend
from sm2ts.solver.optimum import Optimum, Options, WarmStart
from sm2ts.solver.penalty import Roughness
from sm2ts.solver.search import Choice, Search
from sm2ts.solver.starts import first_warm_start, warm_start_tolerance
from sm2ts.solver.threads import numerics

MOST_ROUNDS = 30
#: A log-hazard that tends to minus infinity falls by about 1 in every Newton step.
_RUNNING_OFF = 0.5


def optimize(
    criterion: Criterion,
    options: Options,
    warm_start: WarmStart | None = None,
    n_jobs: int | None = None,
) -> Optimum:
    """Choose the smoothing and fit. If the `warm_start` is a search's, look only downhill from it.

    Given the border, the strata are separate tables that are cheap to search. So the strata
    take turns with the border, unless there is only one, when the descent moves all together.
    It does so too if the tables are only a guide.
    """
    roughness = criterion.roughness
    likelihood = criterion.likelihood
    fixed = options.rho is not None
    shared = roughness.n_shared
    warm_start = warm_start or first_warm_start(criterion, options)
    # Plain effects move the criterion by less than a replicate's precision.
    border_matters = shared if options.is_replicate else roughness.border
    if likelihood.separable and not fixed and not border_matters:
        search = _replicated if options.is_replicate else _each_stratum
        return search(criterion, options, warm_start, n_jobs)
    jointly = (len(likelihood.totals) == 1 or not likelihood.separable) and options.grid is None
    if warm_start.tried or fixed:
        tolerance = 0.0 if fixed and not shared else warm_start_tolerance(criterion)
        best = Optimum.at(
            criterion, options, warm_start.rho, warm_start.params, warm_start.tried, tolerance
        )
    else:
        # A descent by REML takes its own Newton steps.
        tolerance = warm_start_tolerance(criterion) if jointly and criterion.name == "reml" else 0.0
        best = _each_stratum(criterion, options, warm_start, n_jobs, tolerance)
    if jointly and not fixed and (criterion.name == "reml" or not shared):
        return _descended(best, slice(None))
    for _ in range(MOST_ROUNDS):
        before = best.warm_start
        if shared:
            best = _descended(best, slice(shared))
        if fixed:
            return best
        border_settled = best.settled or not shared
        if jointly:
            best = _descended(best, slice(shared, None))
        elif likelihood.separable:
            best = _each_stratum(criterion, options, best.warm_start, n_jobs)
        else:
            best = _on_grid(best)
        if best.smooths_like(before):
            return replace(best, settled=best.settled and border_settled)
    return replace(best, settled=False)


def _replicated(
    criterion: Criterion, options: Options, warm_start: WarmStart, n_jobs: int | None
) -> Optimum:
    """Search each stratum, and fit loosely. But a parameter without a finite value must run off."""
    best = _each_stratum(criterion, options, warm_start, n_jobs, warm_start_tolerance(criterion))
    if np.abs(best.solution.step).max() < _RUNNING_OFF:
        return best
    rho = best.penalty.rho
    return Optimum.at(criterion, options, rho, best.params, best.tried, settled=best.settled)


def _descended(best: Optimum, free: slice) -> Optimum:
    """Downhill in rho[free]. The border's alone go by REML: BIC would deny most variances."""
    criterion = best.criterion
    tried = best.tried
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
    criterion = best.criterion
    grid = best.options.grid or ()
    tried = []
    for first in range(criterion.roughness.n_shared, len(best.penalty.rho), len(grid)):
        search = Search(criterion, best.solution, slice(first, first + len(grid)))
        choice = search.on_grid(grid, best.params)
        tried.append(choice.tried)
        best = Optimum.at(criterion, best.options, choice.rho, choice.params, tried)
    return best


def _each_stratum(
    criterion: Criterion,
    options: Options,
    warm_start: WarmStart,
    n_jobs: int | None,
    tolerance: float = 0.0,
) -> Optimum:
    """Search each surface given the border: everywhere, or near the `warm_start` of a search."""
    rho, params, tried, _ = warm_start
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

        search = delayed(with_current_limits(_search_stratum))
        choices = Parallel(n_jobs)(search(*task) for task in tasks)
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
    pattern = roughness.pattern
    null = roughness.surface.null_space
    left, right = (null.T.take(index, axis=1) for index in (pattern.rows, pattern.columns))
    for g, block in enumerate(point.information.blocks):
        half = (left * (block * pattern.multiplicity)) @ right.T / 2
        least = np.linalg.eigvalsh(half + half.T)[0] * pattern.size
        if events[g] and not least > max(1e-10 * events[g], floor):
            raise Singular(g)
