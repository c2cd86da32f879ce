"""Where a search for the smoothing starts."""

from contextlib import suppress

import numpy as np

from sm2ts._typing import Array
from sm2ts.solver.banded import Singular
from sm2ts.solver.criterion import Criterion
from sm2ts.solver.newton import minimize
from sm2ts.solver.optimum import Optimum, Options, WarmStart
from sm2ts.solver.penalty import Penalty
from sm2ts.splines.penalties import Shrinkage

_SMALL_VARIANCE = 0.05
#: The first variances of shrunken strata's levels, and of their shapes.
_VARIANCES_OF_STRATA = np.array([0.5, 0.2]) ** 2
#: A sketch that needs more Newton steps has a coefficient that its sample does not determine.
_SKETCH_STEPS = 10


def warm_start_tolerance(criterion: Criterion) -> float:
    """The gain at which a fit may stop if it is only the start of a search."""
    return max(0.1, criterion.likelihood.gain_of(0.01))


def first_guess(criterion: Criterion, options: Options) -> Optimum:
    """A fit before any search."""
    rho = moderate_rho(criterion, options)
    start = _sketched(criterion, rho)
    if start is None:
        start = _plain_start(criterion)
    return Optimum.at(criterion, options, rho, start, [], warm_start_tolerance(criterion))


def cap_starting_rho(warm_start: WarmStart, criterion: Criterion, options: Options) -> WarmStart:
    """With no more than a moderate smoothing, for a search on other data.

    Near the upper bound of rho a criterion is so flat that a descent would not leave it. Shrunken
    strata keep their own rho, which have no such bound.
    """
    roughness = criterion.roughness
    caps = moderate_rho(criterion, options)
    _, by_stratum = roughness.split(caps)
    n_axes = len(roughness.squares)
    by_stratum[:, n_axes:] = np.inf
    return warm_start._replace(rho=np.minimum(warm_start.rho, caps))


def _plain_start(criterion: Criterion) -> Array:
    start = criterion.likelihood.start() if criterion.start is None else criterion.start
    return _admissible(start, criterion)


def _admissible(start: Array, criterion: Criterion) -> Array:
    """The starting values, changed so that shrunken strata differ only in the deviating modes.

    A shrunken stratum without events starts at the mean of the others.
    """
    deviations = criterion.roughness.deviations
    if deviations is None:
        return start
    events = criterion.likelihood.totals
    effects, coefficients = criterion.likelihood.split(start)
    has_events = events > 0
    mean = np.average(coefficients[has_events], axis=0, weights=events[has_events])
    coefficients = np.where(has_events[:, None], coefficients, mean)
    return np.append(effects, deviations.projected(coefficients))


def _sketched(criterion: Criterion, rho: Array) -> Array | None:
    """The parameters that fit the likelihood's sketch, unless the user has given a start.

    None too if there is no sketch, or if its sample misses something that the fit needs.
    """
    sketch = criterion.likelihood.sketch
    if sketch is None or criterion.start is not None:
        return None
    with suppress(Singular):
        penalty = Penalty(criterion.roughness, rho)
        start = _admissible(sketch.start(), criterion)
        solution = minimize(sketch, penalty, start, tolerance=1.0, maxiter=_SKETCH_STEPS)
        if solution.converged:
            return solution.params + solution.step
    return None


def first_warm_start(criterion: Criterion, options: Options) -> WarmStart:
    """A moderate smoothing, with effects that are good enough for the strata to be searched."""
    rho = moderate_rho(criterion, options)
    is_tables = criterion.likelihood.separable and not criterion.roughness.border
    params = None if is_tables else _sketched(criterion, rho)
    if params is None:
        params = _plain_start(criterion)
        if not is_tables and options.rho is None and criterion.roughness.deviations is None:
            params = Optimum.at(
                criterion, options, rho, params, [], warm_start_tolerance(criterion)
            ).params
    return WarmStart(rho, params, [], criterion.scale)


def moderate_rho(criterion: Criterion, options: Options) -> Array:
    """The fixed smoothing, or else one at which any model can be fitted."""
    roughness = criterion.roughness
    events = criterion.likelihood.totals
    # A variance is on the scale of the log-hazard, whatever the number of events.
    shared = [
        criterion.scale / _SMALL_VARIANCE
        if isinstance(block, Shrinkage)
        else events.sum() / block.size / 10
        for block in roughness.border
        for _ in block.differences
    ]
    informing = np.where(events > 0, events, 1)
    own: Array = np.zeros(0)
    if roughness.deviations is not None:
        informing = np.full(len(events), events.sum())
        own = criterion.scale / _VARIANCES_OF_STRATA
    of_surfaces = np.outer(informing, 0.1 / roughness.squares.max(axis=1))
    by_stratum = np.hstack([of_surfaces, np.tile(own, (len(events), 1))])
    if options.rho is not None:
        by_stratum[:, : options.rho.shape[1]] = options.rho
    return np.append(shared, by_stratum)
