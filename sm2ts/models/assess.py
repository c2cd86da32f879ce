"""`assess`: the scores of any model's risks."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sm2ts._messages import one_of
from sm2ts._typing import Array, Column, Data, Label, Numbers
from sm2ts.assessment.forecast import horizons
from sm2ts.assessment.outcomes import at_landmark, read_outcomes
from sm2ts.assessment.risks import RowRisks, fitted_risks, given_risks, predicted_causes
from sm2ts.assessment.rows import forecast_of_rows
from sm2ts.assessment.scores import score_table, warn_if_reversed
from sm2ts.curves.rows import checked_frame
from sm2ts.design.by_cause import find_cause
from sm2ts.models.curves.assessment import predictors_of
from sm2ts.models.curves.base import CurveResults, hazards_of
from sm2ts.models.curves.states import StateCurvesMixin, state_fit_of
from sm2ts.records.intake import ReadingRules
from sm2ts.records.status import check_status
from sm2ts.records.units import IN_A_YEAR, check_same_unit, time_unit_of, unit_of_times


def assess(
    data: Data,
    time: Column,
    status: Column,
    risk: Any,
    s: Numbers,
    *,
    cause: Label = None,
    given: float | None = None,
    entry: Column = None,
    weights: Column = None,
    weight_type: str | None = None,
    id: Column = None,
    censored: Label | Sequence[Label] = None,
    time_unit: str | None = None,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """Score predicted risks against what happened, and compare models.

    Censoring is allowed for by the reverse Kaplan-Meier estimate, so it must be unrelated to the
    risks. The errors allow for estimating it, and take the risks as fixed.

    Parameters
    ----------
    data : DataFrame
        A pandas, Polars or Arrow table. A row that lacks a value or any model's risk is left out,
        with a warning.
    time, status : str or array_like
        The exit time, and its cause.
    risk : str, list, array_like, results or dict
        The probability of an event of `cause` by each horizon: a column for each, as a list or side
        by side. Fitted sm2ts results predict their own; those of states, the probability of an
        absorbing state. A dict of these by name compares models.
    s : float or sequence
        The horizons.
    cause : label, optional
        Needed if there are several. Those who have another event count as controls.
    given : float, optional
        A landmark. Only those at risk then are scored, and `risk` must be from then on.
    entry, weights, weight_type, id, censored, time_unit
        As for :meth:`CompetingRisks.from_formula`. Late entry needs a landmark. Fitted results
        as `risk` bring their own `time_unit`.
    alpha : float
        Intervals have the level 1 - `alpha`.

    Returns
    -------
    DataFrame
        `cause`, `s`, `measure`, `estimate`, `se`, `lower` and `upper`. The measures are:

        - "brier": the mean squared error of the risks;
        - "ipa": the share by which that is below the error of one risk for everybody;
        - "auc": the chance that a case has a higher risk than a control;
        - "observed/expected": the observed risk over the mean predicted one.

        For a dict, the column `model` has each name, and "b - a" for each paired difference, which
        has a `pvalue`. ``attrs`` counts the `people`, and the rows `left_out`.

    Examples
    --------
    >>> import sm2ts
    >>> data = sm2ts.datasets.load_rotterdam()
    >>> data["risk"] = 1 - 0.85 / (1 + data["nodes"] / 10)
    >>> scores = sm2ts.assess(data, time="years", status="death", risk="risk", s=5)
    >>> scores.set_index("measure").loc["auc", ["estimate", "se"]].astype(float).round(2).tolist()
    [0.71, 0.01]
    """
    times = horizons(s, given)
    frame = checked_frame(data)
    named = risk if isinstance(risk, Mapping) else {None: risk}
    if not named:
        raise ValueError("risk is an empty dict: give at least one model's risks.")
    fitted = {name: each for name, each in named.items() if isinstance(each, CurveResults)}
    time_unit = _time_unit(frame, time, time_unit, fitted.values())
    rules = ReadingRules(censored=censored, weight_type=weight_type, time_unit=time_unit)
    intake = read_outcomes(frame, time, status, rules, entry=entry, weights=weights, id=id)
    records = intake.records
    check_status(records.names.status, records.tally, censored)
    for results in fitted.values():
        _refuse_transient_outcome(results, records.names.status)
    records.weighting.warn_if_doubtful()
    if not records.causes:
        raise ValueError(f"There are no cases: status {records.names.status!r} has no events.")
    label = find_cause(cause, list(records.causes))
    chosen = label if len(records.causes) > 1 else None
    models = {
        name: partial(_risks, each, frame, times, given, chosen) for name, each in named.items()
    }
    _, people = at_landmark(records, 0.0, given)
    forecast = forecast_of_rows(people, [label], times, given, models, intake.n_missing)
    warn_if_reversed(forecast, [name for name in named if name not in fitted])
    return score_table(forecast, alpha)


def _time_unit(
    frame: pd.DataFrame, time: Any, given: str | None, fitted: Iterable[CurveResults]
) -> str | None:
    """The user's unit of the outcomes; or else that in which the fitted results read them."""
    every = [hazards_of(results).design.names for results in fitted]
    with_unit = [names for names in every if time_unit_of(names) != "years"]
    if given is not None:
        unit = one_of("time_unit", given, list(IN_A_YEAR))
    elif with_unit:
        unit = unit_of_times(frame, "time", time, with_unit[0])
    else:
        return None
    if np.ndim(time) == 0 and unit != "years":
        for names in every:
            check_same_unit(names, time, unit, "risk")
    return unit


def _refuse_transient_outcome(results: CurveResults, status: str) -> None:
    """A multi-state model predicts absorbing states, which this column must then give."""
    if not isinstance(results, StateCurvesMixin):
        return
    listed = state_fit_of(results).outline.states.listed
    marked = [state for state in listed if str(state.indicator) == status]
    if marked and not any(state.is_absorbing for state in marked):
        raise ValueError(
            f"status {status!r} marks {marked[0].name!r}, but a multi-state model is scored by its "
            "absorbing states. For any other, give the risks as a column."
        )


def _risks(risk: Any, frame: pd.DataFrame, s: Array, given: Any, cause: Label) -> RowRisks:
    """`cause` is None if the data have only one."""
    if not isinstance(risk, CurveResults):
        return given_risks(frame, risk, len(s))
    predictors = predictors_of(risk, cause, None)
    if len(predicted_causes(predictors[0])) > 1:
        raise ValueError("risk: the results have several causes, but the data have only one.")
    return fitted_risks(predictors, frame, s, given)
