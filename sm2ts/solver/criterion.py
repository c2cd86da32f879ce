"""AIC, BIC and REML as functions of the smoothing parameters."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sm2ts._typing import Array
from sm2ts.solver.banded import Singular
from sm2ts.solver.likelihood import Likelihood
from sm2ts.solver.newton import Solution, minimize
from sm2ts.solver.penalty import Penalty, Roughness
from sm2ts.solver.system import System, factorize

#: The step of the forward differences of AIC and BIC, in the coordinates of the search.
_STEP = 3e-4
#: How closely a search finds the criterion's minimum: for a result, and for one of many replicates.
FINE = 2e-5
COARSE = 0.03
#: Over such a change in the log-hazard, the deviance is nearly quadratic.
_SMALL_MOVE = 0.22
#: Over such a change, log|H| is linear in the parameters and REML's gradient stays the same.
TINY_MOVE = 1e-3


class Trial(NamedTuple):
    """The criterion at one value of rho."""

    value: float
    #: The part of the value that charges for flexibility.
    complexity: float
    solution: Solution

    @property
    def rho(self) -> Array:
        return self.solution.penalty.rho

    @property
    def params(self) -> Array:
        return self.solution.params + self.solution.step


class Sloped(NamedTuple):
    """A trial, with the derivatives of the criterion and of the parameters."""

    trial: Trial
    gradient: Array
    moves: Array


@dataclass(frozen=True)
class Criterion:
    """What chooses the smoothing, with the coefficients maximized out. BIC's n is `n_bins`.

    REML is the Laplace approximation (deviance + a'Pa) / scale + log|H| - log|P|+, which is
    minus twice the log marginal likelihood up to a constant.
    """

    likelihood: Likelihood
    roughness: Roughness
    name: str
    n_bins: int
    scale: float = 1.0
    #: See `Options.cautious`.
    cautious: bool = False
    #: The strata whose own search has turned cautious, if not all have.
    cautious_strata: frozenset[int] = frozenset()
    #: Where a fit of the whole likelihood starts, if not where that would by itself.
    start: Array | None = None
    #: Differences in the criterion below this are of no interest.
    precision: float = FINE

    def by_stratum(self, params: Array) -> list["Criterion"]:
        """The criterion of each stratum's surface alone, with the border's coefficients fixed."""
        is_alone = not self.likelihood.n_effects and len(self.likelihood.totals) == 1
        alone = self.roughness if is_alone else self.roughness.alone
        return [
            replace(self, likelihood=table, roughness=alone)
            for table in self.likelihood.given(params)
        ]

    def _complexity(self, system: System, rough: bool = False) -> float:
        if self.name == "reml":
            return system.log_determinant() - system.penalty.log_determinant[0]
        price = 2.0 if self.name == "aic" else float(np.log(self.n_bins))
        return price * (system.rough_dimension() if rough else system.effective_dimension())

    def at(self, rho: Array, start: Array, tolerance: float = 0.0) -> Trial:
        """Fit at `rho`, as closely as the `precision` needs, unless the `tolerance` is wider."""
        # The complexity is taken before the last step, so its error is about the root of the gain.
        needed = max(self.likelihood.tolerance, 2.5 * self.precision**2) * self.scale
        return self._fitted(rho, start, max(needed, tolerance), rough=False)

    def roughly_at(self, rho: Array, start: Array) -> Trial:
        """A fit that stops early, and serves only to rank a scan."""
        tolerance = self.scale
        if self.name == "reml":
            # The outcome of a small step is predicted well. With n events, the error in a gain g
            # is about g sqrt(g / n) / 3, which must stay below 1 too.
            n = float(self.likelihood.totals.sum()) / self.scale
            predictable = min(self.likelihood.gain_of(_SMALL_MOVE), 2 * n ** (1 / 3) * self.scale)
            tolerance = max(tolerance, predictable)
        return self._fitted(rho, start, tolerance, rough=True)

    def _fitted(self, rho: Array, start: Array, tolerance: float, rough: bool) -> Trial:
        penalty = Penalty(self.roughness, rho)
        solution = minimize(
            self.likelihood, penalty, start, tolerance=tolerance, maxiter=100, rough=rough
        )
        if not solution.converged:
            raise Singular
        return self.trial(solution, rough)

    def trial(self, solution: Solution, rough: bool = False) -> Trial:
        misfit = solution.objective
        params = solution.params + solution.step
        if self.name != "reml":
            misfit -= solution.penalty.at(params)[0]
        complexity = self._complexity(solution.system, rough) + self.likelihood.drift(params)
        return Trial(misfit / self.scale + complexity, complexity, solution)

    def with_slopes(self, rho: Array, start: Array, free: slice, pace: Array) -> Sloped:
        """Fit at `rho`, with the derivatives as log rho[free] moves at `pace`."""
        if not (self.name == "reml" and self.likelihood.has_trace_gradient):
            trial = self.at(rho, start)
            return Sloped(trial, *self.slopes(trial, free, pace))
        # The fit can stop a step sooner, since what that step does to log|H| is known too.
        trial = self.at(rho, start, self.likelihood.gain_of(TINY_MOVE))
        gradient, moves, of_step = self._reml_slopes(trial, free, [trial.solution.step])
        trial = trial._replace(value=trial.value + of_step.item())
        return Sloped(trial, gradient * pace, moves * pace)

    def _reml_slopes(
        self, trial: Trial, free: slice, others: list[Array]
    ) -> tuple[Array, Array, Array]:
        """By log rho[free], those of REML and of the parameters; and log|H|'s along `others`.

        The parameters move by -H^-1 rho_k S_k a. Then log|H| moves by the trace of H^-1 times
        the change in both P and the information, which needs the inverse on the pattern alone.
        """
        solution = trial.solution
        penalty = trial.solution.penalty
        squares, pulls = penalty.slopes(trial.params, free)
        moves = -solution.stepper.solve(pulls)
        inverse = solution.system.selected_inverse()
        direct = squares / self.scale - penalty.log_determinant[1][free]
        direct += penalty.traces(inverse)[free]
        all_moves = np.column_stack([moves, *others])
        indirect = self.likelihood.trace_slopes(solution.params, solution.point, inverse, all_moves)
        n_free = moves.shape[1]
        return direct + indirect[:n_free], moves, indirect[n_free:]

    def slopes(self, trial: Trial, free: slice, pace: Array) -> tuple[Array, Array]:
        """Derivatives of the criterion and of the parameters, as log rho[free] moves at `pace`."""
        if self.name == "reml":
            gradient, moves, _ = self._reml_slopes(trial, free, [])
            return gradient * pace, moves * pace
        solution = trial.solution
        penalty = trial.solution.penalty
        moves = -solution.stepper.solve(penalty.slopes(trial.params, free)[1])
        # Exact derivatives of the effective dimension cancel too badly near the bounds of rho.
        moves *= pace
        gradient = -2 * penalty.at(trial.params)[1] @ moves / self.scale
        for k, change in enumerate(_STEP * np.diag(pace)):
            rho = penalty.rho.copy()
            rho[free] /= 1 - change  # linear in 1 / rho, as the criterion is at the bound
            point = self.likelihood.at(solution.params + _STEP * moves[:, k])
            moved = self._complexity(factorize(point.information, Penalty(self.roughness, rho)))
            gradient[k] += (moved - trial.complexity) / _STEP
        return gradient, moves
