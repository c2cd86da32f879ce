"""Searching separate strata one at a time, so that together they cost no more than apart.

If one stratum's search fails, it alone starts again, and keeps away from very low rho.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import starmap
from typing import NamedTuple

import numpy as np

from sm2ts._typing import Array
from sm2ts._workers import with_current_limits
from sm2ts.solver.banded import Singular
from sm2ts.solver.criterion import Criterion
from sm2ts.solver.likelihood import Likelihood
from sm2ts.solver.local import BesideOthers, descend
from sm2ts.solver.optimum import Optimum, Options, WarmStart, check_determined
from sm2ts.solver.search import Choice, Search
from sm2ts.solver.starts import moderate_rho, warm_start_tolerance
from sm2ts.solver.threads import numerics


class _Task(NamedTuple):
    """One stratum's search: its own criterion, and the rho and the parameters to start from."""

    criterion: Criterion
    rho: Array
    start: Array


_Searcher = Callable[[_Task], Choice]


def search_tables(
    criterion: Criterion,
    options: Options,
    warm_start: WarmStart,
    n_jobs: int | None,
    tolerance: float = 0.0,
) -> Optimum:
    """Search each surface given the border: everywhere, or near the `warm_start` of a search."""
    rho, params, tried, _ = warm_start
    effects, coefficients = criterion.likelihood.split(params)
    shared, by_stratum = criterion.roughness.split(rho)
    tasks = map(_Task, criterion.by_stratum(params), by_stratum, coefficients)
    search = partial(_search_table, options, bool(tried))
    criterion, choices = _search_each(criterion, options, search, tasks, n_jobs)
    rho = np.concatenate([shared, *(choice.rho for choice in choices)])
    start = np.concatenate([effects, *(choice.params for choice in choices)])
    latest = [choice.tried for choice in choices]
    tried = continued(tried, latest) if tried and options.grid is None else latest
    settled = all(choice.converged for choice in choices)
    return Optimum.at(criterion, options, rho, start, tried, tolerance, settled)


def _search_table(options: Options, is_near: bool, task: _Task) -> Choice:
    criterion, rho, start = task
    search = Search(criterion, rho)
    if options.grid is not None:
        return (search.on_grid if options.exhaustive else search.climb)(options.grid, start)
    if is_near:
        with suppress(Singular):  # the earlier smoothing may no longer give a fit
            return search.near(start)
        start = criterion.likelihood.start()
    return search.everywhere(start)


def descend_each(best: Optimum, n_jobs: int | None) -> Optimum:
    """Go downhill in each stratum's rho by its own likelihood, where a table is only a guide."""
    criterion = best.criterion
    roughness = criterion.roughness.of_one_stratum
    shared = best.penalty.shared
    effects, coefficients = criterion.likelihood.split(best.solution.params)

    def task(part: Likelihood, rho: Array, surface: Array) -> _Task:
        start = np.append(effects, surface)
        if len(effects) and part.totals.any():
            part = BesideOthers(part, start, best.solution.point)
        own = replace(criterion, likelihood=part, roughness=roughness, start=None)
        return _Task(own, np.append(shared, rho), start)

    tasks = map(task, criterion.likelihood.by_stratum(), best.penalty.by_stratum, coefficients)
    search = partial(_descend_stratum, best.options)
    criterion, choices = _search_each(criterion, best.options, search, tasks, n_jobs)
    rho = np.concatenate([shared, *(choice.rho[len(shared) :] for choice in choices)])
    start = np.concatenate([effects, *(choice.params[len(effects) :] for choice in choices)])
    tried = continued(best.tried, [choice.tried for choice in choices])
    settled = all(choice.converged for choice in choices)
    return Optimum.at(criterion, best.options, rho, start, tried, settled=settled)


def _descend_stratum(options: Options, task: _Task) -> Choice:
    """Go downhill in one stratum's rho, and fit it there.

    The fit is checked here, so that a hazard which all but vanishes fails in this stratum alone.
    """
    criterion, rho, start = task
    origin = Optimum.at(criterion, options, rho, start, [], warm_start_tolerance(criterion))
    choice = descend(criterion, origin.solution, slice(criterion.roughness.n_shared, None))
    fit = Optimum.at(criterion, options, choice.rho, choice.params, [], settled=choice.converged)
    check_determined(criterion.roughness, fit.solution.point, criterion.likelihood.totals)
    return choice._replace(params=fit.params, converged=fit.converged)


def _search_each(
    criterion: Criterion,
    options: Options,
    search: _Searcher,
    tasks: Iterable[_Task],
    n_jobs: int | None,
) -> tuple[Criterion, list[Choice]]:
    """Search every stratum. Return the criterion with its `cautious_strata`, and the choices."""
    is_single = len(criterion.likelihood.totals) == 1
    may_retry = not is_single and options.grid is None
    arguments = ((search, stratum, task, may_retry) for stratum, task in enumerate(tasks))
    if is_single:
        outcomes = list(starmap(_search_one, arguments))
    else:
        from joblib import Parallel, delayed

        search_one = delayed(with_current_limits(_search_one))
        outcomes = Parallel(n_jobs)(starmap(search_one, arguments))
    retried = {stratum for stratum, (_, is_retried) in enumerate(outcomes) if is_retried}
    criterion = replace(criterion, cautious_strata=criterion.cautious_strata | retried)
    return criterion, [choice for choice, _ in outcomes]


@numerics()
def _search_one(
    search: _Searcher, stratum: int, task: _Task, may_retry: bool
) -> tuple[Choice, bool]:
    """A stratum's choice, and whether it took a second, cautious search."""
    criterion, rho, start = task
    n_shared = criterion.roughness.n_shared
    if not criterion.likelihood.totals.any():
        return Choice(rho, start, np.append(rho[n_shared:], 0.0)[None]), False
    cautious = replace(criterion, cautious=True)
    try:
        if stratum in criterion.cautious_strata:
            return search(_Task(cautious, rho, start)), False
        if criterion.cautious or not may_retry:
            return search(task), False
        with suppress(Singular):
            choice = search(task)
            if choice.converged:
                return choice, False
        rho = np.append(rho[:n_shared], moderate_rho(criterion, Options())[n_shared:])
        return search(_Task(cautious, rho, criterion.likelihood.start())), True
    except Singular:
        raise Singular(stratum) from None


def continued(earlier: list[Array], latest: list[Array]) -> list[Array]:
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
