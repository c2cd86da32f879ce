"""Choosing the common surface's smoothing, and how far each stratum deviates from it.

A stratum's rho for its level, or for its shape, is w / v times the dispersion. v is a variance that
all share. w is the stratum's own multiplier, whose prior is a gamma distribution with mean 1. So
deviations have the heavy tails of Student's t, and an odd stratum can escape from the others.

The criterion is REML plus minus twice the log priors of log w and log v:

    REML  +  nu (w - log w) for each stratum  +  f (v - log v).

The last part is very weak. It keeps v from 0, where every contrast between strata would be 0
without any error; and from infinity, if there are only two strata.

There are too many rho for a general optimizer. But each acts on its own modes, so the derivatives
by log rho need only the diagonal of the inverse information. With F the share of a mode's
precision that comes from the data, and q its penalty, they are the sums over those modes of

    q - F,    and about    q + F (1 - F) - 2 pull' H^-1 pull.

The second is exact for uncorrelated modes, and else too large, which shortens a step. As in the
method of Fellner and Schall, the information is taken as fixed within a step.
"""

from typing import NamedTuple

import numpy as np

from sm2ts._typing import Array
from sm2ts.solver.criterion import Criterion
from sm2ts.solver.newton import Solution
from sm2ts.solver.optimum import Optimum, Options, WarmStart
from sm2ts.solver.search import least_rho
from sm2ts.solver.strata.prior import COMPONENTS
from sm2ts.solver.system import DeviationsFirst

#: nu, the degrees of freedom of Student's t: for the level and for the shape.
_TAILS = np.array([4.0, 2.0])
#: f, the weight of the prior on v. It counts as so many degrees of freedom.
_WEIGHT_OF_PRIOR = 0.5
#: The search ends when a step promises to gain less than this: by the common rho, and in the
#: average stratum.
_ENOUGH = 5e-4
_MOST_STEPS = 60
#: The longest step in any log rho. It is halved whenever that rho turns back.
_LONGEST_STEP = 2.0
#: A fit on the way may stop once its next Newton step would move the log-hazard by less than this.
_SMALL_MOVE = 0.1
#: The common surface is straight along an axis once its bends have this effective dimension.
_STRAIGHT = 0.01


class _Derivatives(NamedTuple):
    """The first and the second of the criterion, by some log rho."""

    slope: Array
    curvature: Array

    def newton_step(self) -> Array:
        """Downhill, and no longer than `_LONGEST_STEP`."""
        least_curvature = np.abs(self.slope) / _LONGEST_STEP + 1e-300
        return -self.slope / np.maximum(self.curvature, least_curvature)


def search_shrunken(criterion: Criterion, options: Options, warm_start: WarmStart) -> Optimum:
    """The fit at the best rho of the surfaces, given the border's.

    A replicate keeps the strata's own rho, since resampling makes the strata differ more.
    """
    roughness = criterion.roughness
    likelihood = criterion.likelihood
    shared, by_stratum = roughness.split(warm_start.rho)
    n_fixed = 0 if options.rho is None else options.rho.shape[1]
    is_free = np.arange(roughness.n_own) >= n_fixed
    is_free[-len(COMPONENTS) :] &= not options.is_replicate
    loose = likelihood.gain_of(_SMALL_MOVE)

    params = warm_start.params
    reach = np.full(by_stratum.shape, _LONGEST_STEP)
    previous = np.zeros(by_stratum.shape)
    for _ in range(_MOST_STEPS):
        fit = Optimum.at(criterion, options, np.append(shared, by_stratum), params, [], loose)
        params = fit.params
        step, slope = _next_step(criterion, fit.solution)
        turns_back = step * previous < 0
        goes_on = step * previous > 0
        reach[turns_back] /= 2
        reach[goes_on] = np.minimum(1.2 * reach[goes_on], _LONGEST_STEP)
        step = np.clip(step, -reach, reach) * is_free
        gain = np.abs(step * slope).sum() / 2 + fit.solution.gain / criterion.scale
        settled = bool(gain < _ENOUGH * len(by_stratum))
        if settled or not fit.solution.converged:
            break
        by_stratum = by_stratum * np.exp(step)
        previous = step
    rho = np.append(shared, by_stratum)
    return Optimum.at(criterion, options, rho, params, [], settled=settled)


def _next_step(criterion: Criterion, solution: Solution) -> tuple[Array, Array]:
    """The step in each stratum's row of log rho, and the criterion's slope by those."""
    shrunken = solution.penalty.shrunken
    assert shrunken is not None
    of_common, dimensions, of_own = _reml_derivatives(criterion, solution)

    common_step = of_common.newton_step()
    common_step[(common_step > 0) & (dimensions < _STRAIGHT)] = 0
    weight = criterion.likelihood.totals.sum() / criterion.roughness.surface.size
    floor = least_rho(np.array(weight), criterion.cautious)
    common_step = np.maximum(common_step, np.log(floor / np.maximum(shrunken.common_rho, floor)))

    own_step, own_slope = _step_of_strata(of_own, shrunken.own_rho / criterion.scale)
    in_every_row = np.ones((len(own_step), 1))
    step = np.hstack([in_every_row * common_step, own_step])
    return step, np.hstack([in_every_row * of_common.slope, own_slope])


def _reml_derivatives(
    criterion: Criterion, solution: Solution
) -> tuple[_Derivatives, Array, _Derivatives]:
    """The derivatives by the common rho, the dimensions that these govern, and by the own rho.

    The last are (strata, components). Their curvature is for a step that all strata take together.
    """
    system = solution.system
    shrunken = solution.penalty.shrunken
    assert isinstance(system, DeviationsFirst) and shrunken is not None
    _, _, a, b = shrunken.precisions
    members = shrunken.deviations.members
    _, coefficients = criterion.likelihood.split(solution.params + solution.step)
    common, own = shrunken.split(coefficients)
    common_variances, own_variances = system.elimination.variances()
    # Incomplete data can have a negative information, which is none.
    common_dimensions = np.maximum(1 - a * common_variances, 0)
    own_dimensions = np.maximum(1 - b * own_variances, 0)

    # What each rho pulls on c and on each d, and how they give way.
    parts = shrunken.common_rho[:, None] * shrunken.deviations.eigenvalues
    n_axes = len(parts)
    on_common = np.vstack([parts * common, np.zeros((len(members), len(a)))]).T
    on_own = (b * own)[..., None] * np.vstack([np.zeros((n_axes, b.shape[1])), members]).T
    common_moves, own_moves = system.elimination.solve_in_modes(on_common, on_own)
    common_relief = 2 * (on_common * common_moves).sum(axis=0)[:n_axes] / criterion.scale
    own_relief = 2 * (on_own * own_moves).sum(axis=1)[:, n_axes:] / criterion.scale

    shares = parts / np.maximum(a, 1e-300)
    dimensions = shares @ common_dimensions
    slope = parts @ common**2 / criterion.scale - dimensions
    curvature = slope + shares**2 @ (common_dimensions * (2 - common_dimensions)) - common_relief
    of_common = _Derivatives(slope, curvature)

    penalties = b * own**2 / criterion.scale
    slope = (penalties - own_dimensions) @ members.T
    curvature = (penalties + own_dimensions * (1 - own_dimensions)) @ members.T - own_relief
    return of_common, dimensions, _Derivatives(slope, curvature)


def _variances(precisions: Array) -> Array:
    """The best v of each component, given the `precisions` w / v (strata, components)."""
    in_priors = len(precisions) * _TAILS + _WEIGHT_OF_PRIOR
    return in_priors / (_TAILS * precisions.sum(axis=0) + _WEIGHT_OF_PRIOR)


def _with_prior(of_reml: _Derivatives, precisions: Array) -> tuple[_Derivatives, Array]:
    """The derivatives by each log w, and the prior's part of the curvature."""
    stiffness = _TAILS * precisions * _variances(precisions)
    slope = of_reml.slope + stiffness - _TAILS
    curvature = np.maximum(of_reml.curvature + stiffness, stiffness / 2)
    return _Derivatives(slope, curvature), stiffness


def _step_of_strata(of_reml: _Derivatives, precisions: Array) -> tuple[Array, Array]:
    """Newton's step in log(w / v), as one in each log w and one in log v; and the slopes."""
    of_multipliers, stiffness = _with_prior(of_reml, precisions)
    slope, curvature = of_multipliers
    # The share of a step in v that a stratum follows. Its multiplier takes back the rest.
    follows = stiffness / curvature
    of_variance = _Derivatives(
        (follows * slope).sum(axis=0),
        (follows * (curvature - stiffness)).sum(axis=0) + _WEIGHT_OF_PRIOR * _variances(precisions),
    )
    return follows * of_variance.newton_step() + of_multipliers.newton_step(), slope


def multiplier_correction(optimum: Optimum) -> list[Array]:
    """What not knowing its multipliers adds to the covariance of each stratum's surface.

    It is da V da', where V is the variance of log w, and the common surface is held fixed. So it
    widens the intervals most for a stratum that may be odd.
    """
    criterion = optimum.criterion
    system = optimum.solution.system
    shrunken = optimum.penalty.shrunken
    assert isinstance(system, DeviationsFirst) and shrunken is not None
    _, _, of_own = _reml_derivatives(criterion, optimum.solution)
    of_multipliers, _ = _with_prior(of_own, shrunken.own_rho / criterion.scale)
    _, coefficients = criterion.likelihood.split(optimum.params)
    _, own = shrunken.split(coefficients)
    pulls = (shrunken.precisions.own * own)[..., None] * shrunken.deviations.members.T
    moves = system.elimination.solve_given_shared(pulls)
    moves *= np.sqrt(2 / of_multipliers.curvature)[:, None]
    return [move @ move.T for move in moves]
