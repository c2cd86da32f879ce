"""Observed against predicted risk: in groups of equal size, and as a smooth curve.

Censoring is estimated within each group, so it may depend on the risk. A group's observed risk is
then its Aalen-Johansen estimate. The curve is a logistic regression with the same weights, on a
natural spline of the predicted risk.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy
from scipy.special import expit, logit, ndtri
from statsmodels.genmod.families import Binomial
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.stats.proportion import proportion_confint

from sm2ts import limits
from sm2ts._messages import check_alpha, whole_number
from sm2ts._quantiles import weighted_quantiles
from sm2ts._typing import Array
from sm2ts.assessment.censoring import Censoring, Horizon
from sm2ts.assessment.forecast import Forecast, Question
from sm2ts.solver.threads import numerics

#: The curve has a slope for every so many cases, or controls if they are fewer; but at most three.
_CASES_PER_SLOPE = 40
_MOST_SLOPES = 3
#: Its outer knots, and its ends, leave out these shares of the people on each side.
_BEYOND_KNOTS = 0.05
_BEYOND_CURVE = 0.02
_CURVE_POINTS = 50
#: Risks are kept this far from 0 and 1, where their logit is infinite.
_MARGIN = 1e-6


class _Group(NamedTuple):
    """Some of the people, by position, and what is known of them."""

    rows: Array
    horizon: Horizon


class Calibration:
    """The calibration of one model's risks, for one cause and horizon."""

    def __init__(self, question: Question, n_groups: int, alpha: float) -> None:
        self.question = question
        self._alpha = alpha
        self._censoring = question.horizon.censoring
        (self.risk,) = question.risks.values()
        self.weights = self._censoring.weights
        self._groups = [self._group(rows) for rows in self._members(n_groups)]

    def _quantiles(self, shares: Any) -> Array:
        return weighted_quantiles(self.risk, self.weights, np.asarray(shares))

    def _members(self, n_groups: int) -> list[Array]:
        """People with the same risk stay together, so there may be fewer groups than asked for."""
        group = np.searchsorted(self._quantiles(np.arange(1, n_groups) / n_groups), self.risk)
        return [np.flatnonzero(group == number) for number in np.unique(group)]

    def _group(self, rows: Array) -> _Group:
        censoring = Censoring(self._censoring.people.take(rows))
        return _Group(rows, Horizon(censoring, self.question.s))

    def _frame(self, columns: Any) -> pd.DataFrame:
        frame = pd.DataFrame(columns)
        frame.insert(0, "s", self.question.s)
        frame.insert(0, "cause", self.question.cause)
        return frame

    def by_group(self) -> pd.DataFrame:
        groups = enumerate(self._groups, 1)
        return self._frame([{"group": number} | self._row(group) for number, group in groups])

    def _row(self, group: _Group) -> dict[str, float]:
        """The observed risk is unknown if the group's follow-up ends before the horizon."""
        censoring = group.horizon.censoring
        row = {
            "people": censoring.people.n_repeated,
            "predicted": np.average(self.risk[group.rows], weights=censoring.weights),
        }
        if not group.horizon.followed:
            return row | dict.fromkeys(["observed", "se", "lower", "upper"], np.nan)
        is_case = self.question.is_case[group.rows]
        observed, influence = group.horizon.mean(is_case)
        se = censoring.standard_error(influence)
        # Wilson's interval, for as many people without censoring as would give this error.
        is_known = group.horizon.weights > 0
        if len(np.unique(is_case[is_known])) > 1 and se > 0:
            size = observed * (1 - observed) / se**2
        else:
            size = censoring.people.take(is_known).n_repeated
        observed = min(observed, 1.0)
        lower, upper = proportion_confint(observed * size, size, self._alpha, "wilson")
        return row | {"observed": observed, "se": se, "lower": max(lower, 0.0), "upper": upper}

    @numerics()
    def smooth(self) -> pd.DataFrame:
        low, high = self._quantiles([_BEYOND_CURVE, 1 - _BEYOND_CURVE])
        predicted = np.unique(np.linspace(low, high, _CURVE_POINTS))
        knots = self._knots()
        coefficients, influences = self._regression(_basis(self.risk, knots))
        at_points = _basis(predicted, knots)
        log_odds = at_points @ coefficients
        se = np.array([self._censoring.standard_error(influences @ row) for row in at_points])
        half_width = ndtri(1 - self._alpha / 2) * se
        observed = expit(log_odds)
        columns = {
            "predicted": predicted,
            "observed": observed,
            "se": observed * (1 - observed) * se,
            "lower": expit(log_odds - half_width),
            "upper": expit(log_odds + half_width),
        }
        return self._frame(columns)

    def _knots(self) -> Array:
        people = self._censoring.people
        is_case = self.question.is_case
        is_control = ~is_case & (self.question.horizon.weights > 0)
        n_fewer = min(people.take(is_case).n_repeated, people.take(is_control).n_repeated)
        n_slopes = int(np.clip(n_fewer // _CASES_PER_SLOPE, 1, _MOST_SLOPES))
        shares = np.linspace(_BEYOND_KNOTS, 1 - _BEYOND_KNOTS, n_slopes + 1)
        return np.unique(_log_odds(self._quantiles(shares)))

    def _regression(self, basis: Array) -> tuple[Array, Array]:
        """The coefficients, and each person's influence on them."""
        is_case = self.question.is_case
        weights = np.zeros(len(basis))
        groups = [group for group in self._groups if group.horizon.followed]
        for rows, horizon in groups:
            weights[rows] = horizon.weights
        known = weights > 0
        fit = GLM(is_case[known] * 1.0, basis[known], Binomial(), var_weights=weights[known]).fit()
        scores = basis * (is_case - fit.predict(basis))[:, None]
        influences = np.zeros(basis.shape)
        for rows, horizon in groups:
            influences[rows] = np.transpose([horizon.influence(each) for each in scores[rows].T])
        return fit.params, influences @ fit.normalized_cov_params


def calibrations(forecast: Forecast, n_groups: int, alpha: float) -> Iterator[Calibration]:
    """For each cause, at each horizon."""
    check_alpha(alpha)
    n_groups = whole_number("n_groups", n_groups, 1)
    limits.require("MAX_BINS", n_groups, "the groups", "Lower n_groups: ten is usual.")
    return (Calibration(question, n_groups, alpha) for question in forecast.questions())


def calibration_table(
    forecast: Forecast, n_groups: int, smooth: bool, alpha: float
) -> pd.DataFrame:
    every = calibrations(forecast, n_groups, alpha)
    frames = [each.smooth() if smooth else each.by_group() for each in every]
    return forecast.described(pd.concat(frames, ignore_index=True))


def _log_odds(risk: Array) -> Array:
    return logit(np.clip(risk, _MARGIN, 1 - _MARGIN))


def _basis(risk: Array, knots: Array) -> Array:
    """A natural cubic spline of the risk's logit. One knot gives a constant, and two a line."""
    x = _log_odds(risk)
    if len(knots) <= 2:
        return np.vander(x, len(knots))
    return np.asarray(patsy.cr(x, knots=knots[1:-1], lower_bound=knots[0], upper_bound=knots[-1]))
