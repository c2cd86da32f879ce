"""Searching on a quadratic approximation, where each look at the likelihood visits every record."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from sm2ts._typing import Array
from sm2ts.solver.banded import Singular
from sm2ts.solver.criterion import TINY_MOVE, Criterion, Trial
from sm2ts.solver.likelihood import Information, Likelihood, Point
from sm2ts.solver.newton import Solution
from sm2ts.solver.search import Choice, Search

#: The search ends when the approximation promises to gain less than this.
_ENOUGH = 2e-3
_MOST_ROUNDS = 12


class Quadratic(Likelihood):
    """A likelihood to second order around a solution.

    Its information is constant, so log|H| lacks the change that the parameters make to it.
    `drift` restores that to first order along the directions in which rho[free] moves them.
    So REML has the true value and gradient at the solution.
    """

    def __init__(self, likelihood: Likelihood, solution: Solution, free: slice) -> None:
        self.products = likelihood.products
        self.totals = likelihood.totals
        self.n_effects = likelihood.n_effects
        self._origin = solution.params
        self._point = solution.point
        self._curvature = solution.stepper.information
        self._blocks = np.array([self.products.pattern.dense(b) for b in self._curvature.blocks])
        pulls = solution.penalty.slopes(solution.params, free)[1]
        moves = solution.stepper.solve(pulls)
        lengths = np.sqrt(np.maximum((moves * pulls).sum(axis=0), 0))
        moving = lengths > 1e-4
        pulls = pulls[:, moving] / lengths[moving]
        moves = moves[:, moving] / lengths[moving]
        inverse = solution.system.selected_inverse()
        slopes = likelihood.trace_slopes(solution.params, solution.point, inverse, moves)
        self._tilt = pulls @ np.linalg.solve(moves.T @ pulls + 1e-6 * np.eye(len(slopes)), slopes)

    def at(self, params: Array) -> Point:
        change = params - self._origin
        point = self._point
        score = point.score - self._curvature.times(self._blocks, change)
        deviance = point.deviance - float(change @ (point.score + score))
        return Point(deviance, score, point.information, lambda: self._curvature)

    def drift(self, params: Array) -> float:
        return float(self._tilt @ (params - self._origin))

    def reml_of(self, trial: Trial) -> float:
        """REML for a fit of the true likelihood nearby, comparable with the approximation's values.

        A trial takes log|H| before its last Newton step, so the `drift` over that step is added.
        """
        return trial.value + float(self._tilt @ trial.solution.step)

    def trace_slopes(
        self, params: Array, point: Point, inverse: Information, moves: Array
    ) -> Array:
        return self._tilt @ moves

    def expected(self, params: Array) -> Array:
        raise NotImplementedError("A quadratic approximation has no counts.")

    def given(self, params: Array) -> list[Likelihood]:
        raise NotImplementedError("A quadratic approximation is searched as a whole.")


class BesideOthers(Likelihood):
    """One stratum's likelihood, plus the other strata's to second order in the effects.

    So a search of this stratum sees how its smoothing moves the effects, and visits no other's
    records. `whole` is the likelihood of all strata at their present fit. `origin` holds that fit's
    effects, and this stratum's coefficients.
    """

    def __init__(self, own: Likelihood, origin: Array, whole: Point) -> None:
        self.products = own.products
        self.totals = own.totals
        self.n_effects = own.n_effects
        self.costly = own.costly
        self._own = own
        self._effects = origin[: own.n_effects]
        point = own.at(origin)
        self._score = whole.score[: own.n_effects] - point.score[: own.n_effects]
        self._others = whole.information.of_effects().plus(point.information.of_effects(), -1)

    def at(self, params: Array) -> Point:
        deviance, score, information, curvature, complete = self._own.at(params)
        assert curvature is not None and complete is not None
        others = self._others
        change = params[: self.n_effects] - self._effects
        of_others = self._score - others.corner_times(change)
        return Point(
            deviance - float(change @ (self._score + of_others)),
            score + np.pad(of_others, (0, len(params) - self.n_effects)),
            information.plus(others),
            lambda: curvature().plus(others),
            complete.plus(others),
        )

    def trace_slopes(
        self, params: Array, point: Point, inverse: Information, moves: Array
    ) -> Array:
        own_point = point._replace(information=point.information.plus(self._others, -1))
        return self._own.trace_slopes(params, own_point, inverse, moves)

    def expected(self, params: Array) -> Array:
        return self._own.expected(params)

    def given(self, params: Array) -> list[Likelihood]:
        return self._own.given(params)


def descend(criterion: Criterion, origin: Solution, free: slice) -> Choice:
    """The minimum over rho[free] that lies downhill of a solution."""
    if not (criterion.likelihood.costly and criterion.name == "reml"):
        return Search(criterion, origin, free).near(origin.params)
    trials = [criterion.trial(origin)]
    for _ in range(_MOST_ROUNDS):
        best = trials[-1]
        quadratic = Quadratic(criterion.likelihood, best.solution, free)
        local = replace(criterion, likelihood=quadratic)
        try:
            choice = Search(local, best.solution, free).near(best.params)
        except Singular:
            break
        if quadratic.reml_of(best) - choice.tried[-1, -1] < _ENOUGH:
            tried = [(*trial.rho[free], trial.value) for trial in trials]
            return choice._replace(tried=np.vstack([tried, choice.tried[-1]]))
        if (better := _towards(criterion, quadratic, best, choice)) is None:
            break
        trials.append(better)
    return Search(criterion, trials[-1].solution, free).near(trials[-1].params)


def _towards(
    criterion: Criterion, quadratic: Quadratic, best: Trial, choice: Choice
) -> Trial | None:
    """A true fit that is better, at the approximation's choice or on the way there.

    A tiny last step is left to the next approximation.
    """
    for share in (1, 0.5, 0.2):
        rho = best.rho ** (1 - share) * choice.rho**share
        with suppress(Singular):
            start = best.params + share * (choice.params - best.params)
            trial = criterion.at(rho, start, criterion.likelihood.gain_of(TINY_MOVE))
            if quadratic.reml_of(trial) < quadratic.reml_of(best):
                return trial
    return None
