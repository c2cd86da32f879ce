"""The choice of all smoothing parameters: each stratum's, and those that the strata share."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from sm2ts.solver.criterion import Criterion
from sm2ts.solver.local import descend
from sm2ts.solver.optimum import Optimum, Options, WarmStart
from sm2ts.solver.search import Search
from sm2ts.solver.starts import first_warm_start, warm_start_tolerance
from sm2ts.solver.strata.separate import continued, descend_each, search_tables
from sm2ts.solver.strata.shrunken import search_shrunken

MOST_ROUNDS = 30
#: A turn of the border that gains less than this leaves the surfaces' smoothing as it is.
_NO_GAIN = 5e-3
#: A log-hazard that tends to minus infinity falls by about 1 in every Newton step.
_RUNNING_OFF = 0.5


def optimize(
    criterion: Criterion,
    options: Options,
    warm_start: WarmStart | None = None,
    n_jobs: int | None = None,
) -> Optimum:
    """Choose the smoothing and fit. From the `warm_start` of a search, look only downhill."""
    roughness = criterion.roughness
    shared = roughness.n_shared
    warm_start = warm_start or first_warm_start(criterion, options)
    if roughness.deviations is not None:
        best = search_shrunken(criterion, options, warm_start)
        return _in_turns(best, _shrunken_again) if shared else best
    if options.rho is not None:
        tolerance = warm_start_tolerance(criterion) if shared else 0.0
        best = _resumed(criterion, options, warm_start, tolerance)
        return _descended(best, slice(shared)) if shared else best
    # Plain effects move the criterion by less than a replicate's precision.
    border_matters = shared if options.is_replicate else roughness.border
    if criterion.likelihood.separable and not border_matters:
        search = _replicated if options.is_replicate else search_tables
        return search(criterion, options, warm_start, n_jobs)
    return _search_coupled(criterion, options, warm_start, n_jobs)


def _search_coupled(
    criterion: Criterion, options: Options, warm_start: WarmStart, n_jobs: int | None
) -> Optimum:
    """The search for separate strata that share a border, or whose data are not tables.

    Given the border, the strata are tables that are cheap to search. So they take turns with the
    border, unless there is only one, when the descent moves all together. If the tables are only a
    guide, each stratum goes on from there by its own likelihood.
    """
    likelihood = criterion.likelihood
    shared = criterion.roughness.n_shared
    is_single = len(likelihood.totals) == 1
    is_reml = criterion.name == "reml"
    descends = (is_single or not likelihood.separable) and options.grid is None

    loose = warm_start_tolerance(criterion)
    if warm_start.tried:
        best = _resumed(criterion, options, warm_start, loose)
    else:
        # A descent by REML takes its own Newton steps.
        tolerance = loose if descends and is_reml else 0.0
        best = search_tables(criterion, options, warm_start, n_jobs, tolerance)
    if descends and is_single and (is_reml or not shared):
        return _descended(best, slice(None))

    of_surfaces = partial(_descend_surfaces if descends else _search_surfaces, n_jobs=n_jobs)
    if shared:
        return _in_turns(of_surfaces(_descended(best, slice(shared))), of_surfaces)
    return of_surfaces(best) if descends else _until_repeated(best, of_surfaces)


def _descend_surfaces(best: Optimum, n_jobs: int | None) -> Optimum:
    """Downhill in the surfaces' rho, given the border's."""
    if len(best.criterion.likelihood.totals) == 1:
        return _descended(best, slice(best.criterion.roughness.n_shared, None))
    return descend_each(best, n_jobs)


def _search_surfaces(best: Optimum, n_jobs: int | None) -> Optimum:
    """The surfaces' best rho given the border: by their tables, or else on the user's grid."""
    if best.criterion.likelihood.separable:
        return search_tables(best.criterion, best.options, best.warm_start, n_jobs)
    return _on_grid(best)


def _resumed(
    criterion: Criterion, options: Options, warm_start: WarmStart, tolerance: float
) -> Optimum:
    rho, params, tried, _ = warm_start
    return Optimum.at(criterion, options, rho, params, tried, tolerance)


def _shrunken_again(best: Optimum) -> Optimum:
    return search_shrunken(best.criterion, best.options, best.warm_start)


def _in_turns(best: Optimum, of_surfaces: Callable[[Optimum], Optimum]) -> Optimum:
    """Alternate between the border's smoothing and the surfaces', which `best` has just chosen.

    It ends when the border's turn gains next to nothing in REML. A test on rho itself would fail
    where the criterion is flat, since some rho never stops moving there.
    """
    reml = replace(best.criterion, name="reml")
    for _ in range(MOST_ROUNDS):
        of_border = _descended(best, slice(reml.roughness.n_shared))
        if reml.trial(best.solution).value - reml.trial(of_border.solution).value < _NO_GAIN:
            return replace(of_border, settled=best.settled and of_border.settled)
        best = of_surfaces(of_border)
    return replace(best, settled=False)


def _until_repeated(best: Optimum, of_surfaces: Callable[[Optimum], Optimum]) -> Optimum:
    """Search the surfaces given the plain effects and refit those, until rho repeats itself."""
    for _ in range(MOST_ROUNDS):
        before = best.warm_start
        best = of_surfaces(best)
        if best.smooths_like(before):
            return best
    return replace(best, settled=False)


def _replicated(
    criterion: Criterion, options: Options, warm_start: WarmStart, n_jobs: int | None
) -> Optimum:
    """Search each stratum, and fit loosely. But a parameter without a finite value must run off."""
    best = search_tables(criterion, options, warm_start, n_jobs, warm_start_tolerance(criterion))
    if np.abs(best.solution.step).max() < _RUNNING_OFF:
        return best
    rho = best.penalty.rho
    return Optimum.at(best.criterion, options, rho, best.params, best.tried, settled=best.settled)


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
        tried = continued(tried, [np.hstack([rho, choice.tried[:, -1:]]) for rho in by_stratum])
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
