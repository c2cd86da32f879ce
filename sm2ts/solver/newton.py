"""Newton's method on the penalized deviance, at fixed smoothing."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sm2ts._typing import Array
from sm2ts.solver.banded import Singular
from sm2ts.solver.likelihood import Information, Likelihood, Point
from sm2ts.solver.penalty import Penalty
from sm2ts.solver.system import System, factorize
from sm2ts.solver.watching import step_taken


@dataclass(frozen=True)
class Solution:
    """The last point evaluated, and the step that would come next."""

    params: Array
    point: Point
    #: The system that gave the step.
    stepper: System
    step: Array
    #: The penalized deviance expected after that step, and what the step gains.
    objective: float
    gain: float
    iterations: int
    converged: bool

    @property
    def penalty(self) -> Penalty:
        return self.stepper.penalty

    @cached_property
    def system(self) -> System:
        """The system of the expected information."""
        if self.stepper.information is self.point.information:
            return self.stepper
        return factorize(self.point.information, self.penalty)


def minimize(
    likelihood: Likelihood,
    penalty: Penalty,
    start: Array,
    *,
    tolerance: float = 1e-15,
    maxiter: int = 200,
    rough: bool = False,
) -> Solution:
    """Iterate until a step promises to gain less than `tolerance`.

    A step is halved until it lowers the penalized deviance: full steps overshoot where the data
    leave corners empty. A `rough` fit uses Fisher scoring, whose system the criteria need anyway.
    """
    params = start
    point = likelihood.at(start)
    value, pull = penalty.at(params)
    value += point.deviance
    rounding = 1e-13 * float(likelihood.totals.sum()) + 1e-10
    previous = np.inf
    iteration = 0
    system = None
    while True:
        step_taken()
        gradient = point.score - pull
        system = _system(point._replace(curvature=None) if rough else point, penalty, system)
        step = system.solve(gradient)
        gain = float(step @ gradient)
        converged = gain < tolerance or previous / 2 < gain < 100 * rounding
        if converged or iteration == maxiter:
            break
        for halvings in range(60):
            trial = params + step * 0.5**halvings
            trial_point = likelihood.at(trial)
            trial_value, trial_pull = penalty.at(trial)
            trial_value += trial_point.deviance
            if trial_value <= value + rounding:
                break
        else:
            break
        params = trial
        point = trial_point
        value = trial_value
        pull = trial_pull
        previous = gain
        iteration = iteration + 1
    objective = value - gain if converged else value
    return Solution(params, point, system, step * converged, objective, gain, iteration, converged)


def _system(point: Point, penalty: Penalty, last: System | None) -> System:
    """Newton's system. If that is not positive definite, Fisher scoring's, or one nearer EM's."""

    def candidates() -> Iterator[Information]:
        if point.curvature is not None:
            yield point.curvature()
        yield point.information
        if point.complete is not None:
            missing = point.complete.plus(point.information, -1)
            yield from (point.information.plus(missing, share) for share in (0.1, 0.3, 1.0))

    for information in candidates():
        if last is not None and information is last.information:
            return last
        with suppress(Singular):
            return factorize(information, penalty)
    raise Singular
