"""From the rows of a frame to a forecast: who can be scored, and who is left out and why."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import counted, located, warn
from sm2ts._typing import Array, Label
from sm2ts.assessment.censoring import Censoring
from sm2ts.assessment.forecast import Forecast, checked_horizon, horizons
from sm2ts.assessment.outcomes import as_predicted, at_landmark, outcomes_for
from sm2ts.assessment.risks import RowRisks, fitted_risks, predicted_causes
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.rows import checked_frame
from sm2ts.records.records import Records

_MISSING = "missing"
_OUTSIDE = "outside the splines"


def forecast_of_fit(
    fits: Sequence[Hazards], data: Any, s: Any, given: Any, censored: Any
) -> Forecast:
    """The forecast of one fit, or of pooled fits, for a frame with the model's columns."""
    hazards = fits[0]
    times = horizons(s, given)
    frame = checked_frame(data)
    intake = outcomes_for(hazards, frame, censored)
    _, people = at_landmark(as_predicted(intake.records, hazards), hazards.start, given)
    models: dict[Label, Any] = {None: lambda: fitted_risks(fits, frame, times, given)}
    warns = not hazards.design.left_rows_out_of(frame)
    causes = predicted_causes(hazards)
    return forecast_of_rows(people, causes, times, given, models, intake.n_missing, warns)


def forecast_of_rows(
    people: Records,
    causes: Sequence[Label],
    s: Array,
    given: float | None,
    models: Mapping[Label, Callable[[], RowRisks]],
    n_without_outcome: int,
    warns: bool = True,
) -> Forecast:
    """For those people who have a risk from every model.

    `warns` is False if the fit has already told of the rows that are left out.
    """
    checked_horizon(Censoring(people), s.max())  # a model would only say that its splines end
    rows = np.asarray(people.position)
    risks = {}
    is_outside = np.zeros(len(people), bool)
    is_lacking = np.zeros(len(people), bool)
    for name, predict in models.items():
        of_rows = predict()
        risks[name] = of_rows.values[:, rows]
        is_outside |= of_rows.is_outside[rows]
        is_lacking |= np.isnan(risks[name]).any(axis=(0, 2))
    n_outside = int(is_outside.sum())
    left_out = {
        _MISSING: n_without_outcome + int(is_lacking.sum()) - n_outside,
        _OUTSIDE: n_outside,
    }
    if is_lacking.all():
        raise ValueError(
            f"No row can be scored: {left_out[_MISSING]:,} lack a value, and {n_outside:,} lie "
            "outside the splines."
        )
    if warns:
        _report(left_out[_MISSING], people.series(rows, "").index[is_outside])
    if is_lacking.any():
        people = people.take(~is_lacking)
        risks = {name: values[:, ~is_lacking] for name, values in risks.items()}
    return Forecast(people, causes, s, given, risks, left_out)


def _report(n_missing: int, outside: pd.Index) -> None:
    if n_missing:
        warn(f"Not scored: {counted(n_missing, 'row')} with a missing value.", ValueWarning)
    if len(outside):
        warn(
            f"Not scored: {counted(len(outside), 'row')} whose u lies outside the splines, first "
            f"{located(outside)}. To include them, fit with a wider spline_range.",
            ValueWarning,
        )
