"""The degrees of freedom that a penalized fit brings to a likelihood ratio test.

With the information I, the penalty P and H = I + P, the hat matrix is F = H^-1 I. The deviance
falls on average by 2 tr(F) - tr(F F), which is more than the effective dimension tr(F). Choosing
the smoothing adds tr(C I), where C is what that choice adds to the covariance. mgcv's test has
the same parts, but bounds the last. With that bound, a smooth of noise is rejected too often.
"""

from dataclasses import replace

import numpy as np

from sm2ts.fitting.fit import CauseFit
from sm2ts.poisson.estimate import criterion_of
from sm2ts.solver.banded import Pattern
from sm2ts.solver.covariance import Covariance
from sm2ts.solver.likelihood import Information
from sm2ts.solver.optimum import Optimum
from sm2ts.solver.posterior import border_correction, surface_correction
from sm2ts.solver.system import System, factorize
from sm2ts.solver.threads import numerics

#: The step of a central difference. A smaller one would magnify the rounding at a huge rho.
_STEP = 0.2


def unpenalized_dimension(fitted: CauseFit) -> int:
    """The number of parameters that are left at the heaviest smoothing."""
    n_surfaces = 1 if fitted.strata.are_shrunken else int(fitted.cause.has_estimate.sum())
    blocks = [block for term in fitted.cause.effects for block in term.blocks]
    blocks += [fitted.surface.block] * n_surfaces
    return sum(block.null_space.shape[1] for block in blocks)


@numerics()
def corrected_df(fitted: CauseFit) -> float:
    """The degrees of freedom of one cause, allowing for whatever smoothing was chosen."""
    optimum = _optimum_of(fitted)
    system = optimum.solution.system
    correction = Covariance([], [], border_correction(optimum))
    if optimum.options.rho is None:
        correction = replace(surface_correction(optimum), root=correction.root)
    from_choice = _trace(correction, system.information, system.pattern) / optimum.criterion.scale
    return float(fitted.estimate.edf.sum()) + _slope_of_dimension(system) + from_choice


def _optimum_of(fitted: CauseFit) -> Optimum:
    """The solver's answer, made again from the estimate."""
    estimate = fitted.estimate
    likelihoods = fitted.fit.likelihoods("compare_lr_test")
    model = likelihoods.models[fitted.label]
    options = replace(estimate.options, criterion="reml", scale=estimate.scale)
    criterion = criterion_of(model, likelihoods[fitted.label], options)
    return Optimum.at(criterion, options, estimate.all_rho, model.to_solver(estimate.params), [])


def _slope_of_dimension(system: System) -> float:
    """tr(F) - tr(F F), which is the derivative of tr(F) by the log of a factor on I."""
    information = system.information
    lower, higher = (
        factorize(information.plus(information, np.expm1(step)), system.penalty)
        for step in (-_STEP, _STEP)
    )
    return max((higher.effective_dimension() - lower.effective_dimension()) / (2 * _STEP), 0.0)


def _trace(covariance: Covariance, information: Information, pattern: Pattern) -> float:
    """tr(C I), for a covariance whose blocks, if any, are the strata's surfaces."""
    surfaces = np.array([pattern.dense(block) for block in information.blocks])
    total = sum(float(np.vdot(*pair)) for pair in zip(covariance.blocks, surfaces))
    for direction in covariance.root.T:
        total += float(direction @ information.times(surfaces, direction))
    return total
