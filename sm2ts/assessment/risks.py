"""Each person's risks: those that the user gives, and those of fitted hazards."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sm2ts._messages import counted
from sm2ts._typing import Array, Label
from sm2ts.assessment.outcomes import DEATH
from sm2ts.assessment.states import refuse_unknown_later_covariates, risks_of_states
from sm2ts.curves.evaluator import CurveEvaluator
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.points import check_range
from sm2ts.curves.populations.average import curve_values
from sm2ts.curves.populations.people import alike
from sm2ts.curves.profiles import Profiles
from sm2ts.curves.quantities import CUMULATIVE_INCIDENCE, STATE_PROBABILITY
from sm2ts.curves.request import CurveRequest, target_of
from sm2ts.curves.states.hazards import StateHazards
from sm2ts.records.columns import as_frame, column, is_table, numbers, refuse


@dataclass(frozen=True)
class RowRisks:
    """One model's risks for the rows of a frame."""

    #: (causes, rows, horizons); NaN for a row that has none.
    values: Array
    #: Which rows have none because their u lies outside the splines.
    is_outside: Array


def given_risks(frame: pd.DataFrame, risk: Any, n_horizons: int) -> RowRisks:
    """From the user's column, array or table, or a list with a column for each horizon."""
    columns = [column(frame, "risk", each) for each in _by_horizon(frame, risk)]
    if len(columns) != n_horizons:
        raise ValueError(
            f"risk has {counted(len(columns), 'column')}, but s has {counted(n_horizons, 'time')}. "
            "Give a column for each."
        )
    values = [numbers(each, allow_missing=True) for each in columns]
    for each, risks in zip(columns, values):
        remedy = "A risk is the probability of an event by the horizon."
        refuse(each, (risks < 0) | (risks > 1), "lies outside [0, 1]", remedy)
    return RowRisks(np.transpose(values)[None], np.zeros(len(frame), bool))


def _by_horizon(frame: pd.DataFrame, risk: Any) -> list[Any]:
    if is_table(risk) and not isinstance(risk, pd.Series) and np.ndim(risk) == 2:
        return [values for _, values in as_frame(risk).items()]
    if isinstance(risk, list | tuple) and len(risk) != len(frame):
        return list(risk)
    return list(np.transpose(risk)) if np.ndim(risk) == 2 else [risk]


def predicted_causes(hazards: Hazards) -> list[Label]:
    """The causes whose risks `risks_of` gives."""
    if hazards.population is not None:
        return [DEATH]
    return [hazards.labels[number] for number in hazards.outputs if number in hazards.ending]


def fitted_risks(
    fits: Sequence[Hazards], frame: pd.DataFrame, s: Array, given: float | None
) -> RowRisks:
    """The risks by one fit. The fits of imputed data are pooled as their curves are."""
    every = [_risks_of_rows(hazards, frame, s, given) for hazards in fits]
    if len(every) == 1:
        return every[0]
    link = (STATE_PROBABILITY if isinstance(fits[0], StateHazards) else CUMULATIVE_INCIDENCE).link
    linked = [link.forward(link.clip(each.values)) for each in every]
    is_outside = np.any([each.is_outside for each in every], axis=0)
    return RowRisks(link.inverse(np.mean(linked, axis=0)), is_outside)


def _risks_of_rows(hazards: Hazards, frame: pd.DataFrame, s: Array, given: Any) -> RowRisks:
    if isinstance(hazards, StateHazards):
        refuse_unknown_later_covariates(hazards, frame)
    request = CurveRequest(CUMULATIVE_INCIDENCE, frame, s=hazards.start, shows_t=False)
    profiles, has_values = CurveEvaluator(hazards, request).row_profiles(check_ranges=False)
    is_outside = np.zeros(len(frame), bool)
    for fitted in hazards.at_start.causes:
        if fitted.surface.axes != ("s",):
            is_outside[has_values] |= fitted.surface.u.outside(profiles.u)
    usable = has_values & ~is_outside
    values = np.full((len(predicted_causes(hazards)), len(frame), len(s)), np.nan)
    if usable.any():
        inside = profiles.take(np.flatnonzero(usable[has_values]))
        if isinstance(hazards, StateHazards):
            values[:, usable] = risks_of_states(hazards, frame, usable, inside, s, given)
        else:
            values[:, usable] = risks_of(hazards, inside, s, given)
    return RowRisks(values, is_outside)


def risks_of(hazards: Hazards, profiles: Profiles, s: Array, given: float | None) -> Array:
    """(causes, profiles, horizons).

    An exposure counts only if it has started by the landmark: no prediction knows of a later one.
    People who are alike get one computation, so that rounding error cannot break their ties.
    """
    for fitted in hazards.causes:
        check_range("s", s, fitted.surface.s)
    profiles = replace(profiles, s=s[None])
    if not hazards.depend_on_u:
        profiles = replace(profiles, u=np.full(len(profiles), hazards.design.grid.u[0]))
    target = target_of(hazards, CurveRequest(CUMULATIVE_INCIDENCE, given=given))
    known = [
        [term.columns_known_at(x, target.start) for term, x in zip(fitted.cause.effects, columns)]
        for fitted, columns in zip(hazards.causes, profiles.columns)
    ]
    profiles = replace(profiles, columns=known)
    kind, examples = alike([profiles])
    hazards.check_life_table(profiles, target.start)
    risks = curve_values(hazards, target, profiles.take(examples))
    risks = np.clip(risks, 0, 1, out=risks).transpose(2, 0, 1)
    if hazards.population is not None:
        risks = np.minimum(risks.sum(axis=0, keepdims=True), 1)
    return risks[:, kind]
