"""The Brier score, the IPA, the AUC and observed over expected; and differences between models."""

from collections.abc import Collection
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import check_alpha, warn
from sm2ts._typing import Array, Label
from sm2ts.assessment.censoring import Horizon, Statistic
from sm2ts.assessment.forecast import Forecast, Question

#: A gain of so many standard errors is no chance.
_CLEAR = 3
_RATIO = "observed/expected"
#: The values that each measure can take, where its interval is a plain one.
_RANGES = {"brier": (0.0, 1.0), "ipa": (-np.inf, 1.0), "auc": (0.0, 1.0)}


def score_table(forecast: Forecast, alpha: float) -> pd.DataFrame:
    """A row for each cause, horizon and measure; for each model, and then for each pair."""
    check_alpha(alpha)
    rows = [row for question in forecast.questions() for row in _rows(question, alpha)]
    frame = pd.DataFrame(rows)
    if list(forecast.risks) == [None]:
        frame = frame.drop(columns="model")
    return forecast.described(frame)


def warn_if_reversed(forecast: Forecast, models: Collection[Label]) -> None:
    """Warn of those `models` whose risks look like probabilities of survival.

    Such risks are no higher for the cases, and one minus them has a clearly lower Brier score.
    """
    for model in models:
        for question in forecast.questions():
            risk = question.risks[model]
            horizon = question.horizon
            gain = horizon.mean((1 - 2 * risk) * (2 * question.is_case - 1))
            is_clear = gain.estimate > _CLEAR * horizon.censoring.standard_error(gain.influence)
            if is_clear and _auc(horizon, question.is_case, risk).estimate <= 0.5 + 1e-9:
                whose = "The risks" if model is None else f"The risks of {model!r}"
                warn(
                    f"{whose} look like probabilities of survival: at s = {question.s:g}, one "
                    "minus them predicts far better. risk= is the probability of the event.",
                    ValueWarning,
                )
                break


def _rows(question: Question, alpha: float) -> list[dict[str, Any]]:
    standard_error = question.horizon.censoring.standard_error
    critical = float(ndtri(1 - alpha / 2))

    def row(model: Any, measure: str, score: Statistic) -> dict[str, Any]:
        se = standard_error(score.influence)
        return {
            "model": model,
            "cause": question.cause,
            "s": question.s,
            "measure": measure,
            "estimate": score.estimate,
            "se": se,
            "lower": score.estimate - critical * se,
            "upper": score.estimate + critical * se,
        }

    scores = {model: _scores(question, risk) for model, risk in question.risks.items()}
    rows = [
        _within_range(row(model, measure, score))
        for model, of_model in scores.items()
        for measure, score in of_model.items()
    ]
    for earlier, later in combinations(scores, 2):
        for measure, score in scores[later].items():
            difference = row(f"{later} - {earlier}", measure, score.less(scores[earlier][measure]))
            rows.append(difference | {"pvalue": _pvalue(difference["estimate"], difference["se"])})
    return rows


def _within_range(row: dict[str, Any]) -> dict[str, Any]:
    """With the ratio's interval on the log scale, and the others cut off at their bounds."""
    estimate = row["estimate"]
    if row["measure"] == _RATIO:
        factor = np.exp((row["upper"] - estimate) / estimate)
        return row | {"lower": estimate / factor, "upper": estimate * factor}
    low, high = _RANGES[row["measure"]]
    return row | {end: np.clip(row[end], low, high) for end in ("lower", "upper")}


def _pvalue(difference: float, se: float) -> float:
    return float(2 * ndtr(-abs(difference) / se)) if se > 0 else np.nan


def _scores(question: Question, risk: Array) -> dict[str, Statistic]:
    horizon = question.horizon
    is_case = question.is_case
    observed = horizon.mean(is_case)
    brier = horizon.mean((is_case - risk) ** 2)
    # The null model gives everybody the observed risk F, so its Brier score is F (1 - F).
    share = observed.estimate
    null = Statistic(share * (1 - share), (1 - 2 * share) * observed.influence)
    return {
        "brier": brier,
        "ipa": null.less(brier).over(null),
        "auc": _auc(horizon, is_case, risk),
        _RATIO: _observed_over_expected(observed, risk, horizon.censoring.weights),
    }


def _auc(horizon: Horizon, is_case: Array, risk: Array) -> Statistic:
    """The chance that a case has a higher risk than a control. Ties count a half."""
    _, rank = np.unique(risk, return_inverse=True)
    cases = np.bincount(rank, horizon.weights * is_case)
    controls = np.bincount(rank, horizon.weights * ~is_case)
    n_cases = cases.sum()
    n_controls = controls.sum()
    controls_below = (np.cumsum(controls) - controls / 2) / n_controls
    cases_above = 1 - (np.cumsum(cases) - cases / 2) / n_cases
    auc = float(cases @ controls_below / n_cases)
    as_case = (controls_below - auc) / n_cases
    as_control = (cases_above - auc) / n_controls
    return Statistic(auc, horizon.influence(np.where(is_case, as_case[rank], as_control[rank])))


def _observed_over_expected(observed: Statistic, risk: Array, weights: Array) -> Statistic:
    """NaN if no event at all is expected."""
    expected = float(np.average(risk, weights=weights))
    return observed.over(Statistic(expected or np.nan, (risk - expected) / weights.sum()))
