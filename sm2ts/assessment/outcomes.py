"""What happened to the people who are at risk when a forecast is made."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import as_list, counted, listing, suggestion, warn
from sm2ts._typing import Array, Label
from sm2ts.assessment.censoring import just_after
from sm2ts.assessment.states import RowHistories
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.states.hazards import StateHazards
from sm2ts.formula.names import user_namespace
from sm2ts.formula.parse import Formula
from sm2ts.records.intake import (
    NO_RECORDS,
    Intake,
    ReadingRules,
    absent_u,
    read_part,
    record_arguments,
)
from sm2ts.records.multistate.states import START
from sm2ts.records.new_rows import NewRows
from sm2ts.records.records import Records
from sm2ts.records.slips import warn_if_spells_conflict
from sm2ts.records.status import DEFAULT_CENSORED, label_key
from sm2ts.records.units import in_years

#: The event that an excess hazard predicts, together with the population's.
DEATH = "death"


def read_outcomes(
    frame: pd.DataFrame, time: Any, status: Any, rules: ReadingRules, **optional: Any
) -> Intake:
    """Records without a u. The `optional` columns are `entry`, `after`, `weights` and `id`."""
    intake = read_part(frame, record_arguments(time, status, absent_u(frame), **optional), rules)
    if not len(intake.records):
        raise ValueError(NO_RECORDS)
    if optional.get("entry") is not None:
        warn_if_spells_conflict(intake.records, {})
    return intake


def outcomes_for(hazards: Hazards, frame: pd.DataFrame, censored: Any) -> Intake:
    """The outcomes in a frame that has the model's columns, read as the fitted ones were."""
    design = hazards.design
    names = design.names
    if names.has_states and not isinstance(hazards, StateHazards):
        raise ValueError(
            "The frame has no columns for one transition's outcome. Use the assess of the whole "
            "multi-state model, or give sm2ts.assess its state_probability."
        )
    rows = NewRows(frame, names, hazards.source)
    optional = {keyword: rows.find(names.role(keyword)) for keyword in ("entry", "after", "id")}
    weights = rows.read(names.role("weights"))
    weight_type = None if weights is None else design.weighting.weight_type
    if isinstance(hazards, StateHazards):
        if censored is not None:
            raise ValueError("Leave out censored=: the states' indicators say who is censored.")
        return _outcomes_of_states(hazards, frame, weight_type, weights=weights, **optional)
    labels = _censoring_labels(hazards) if censored is None else as_list(censored)
    rules = ReadingRules(censored=labels, weight_type=weight_type)
    time = _exit_times(hazards, rows)
    status = _required(rows, hazards, "status")
    intake = read_outcomes(frame, time, status, rules, weights=weights, **optional)
    if hazards.population is None:
        _refuse_unknown_causes(intake.records, design.observed_causes)
    elif None in design.status_labels:
        _refuse_unknown_causes(intake.records, [design.status_labels[design.labels[0]]])
    return intake


def _outcomes_of_states(
    hazards: StateHazards, frame: pd.DataFrame, weight_type: str | None, **optional: Any
) -> Intake:
    """Each row ends in an absorbing state, or else is censored in whatever state."""
    histories = RowHistories(hazards, frame)
    rules = ReadingRules(censored=[START], weight_type=weight_type)
    intake = read_outcomes(frame, histories.end, histories.absorbed_in, rules, **optional)
    records = intake.records
    return replace(intake, records=records.take(~histories.is_redundant[records.position]))


def _required(rows: NewRows, hazards: Hazards, keyword: str) -> pd.Series:
    role = hazards.design.names.role(keyword)
    assert role is not None
    values = rows.read(role)
    if values is None:
        raise ValueError(
            f"data has no column {role.column!r}, which must give the {keyword} of each outcome. "
            f"{suggestion(role.column, rows.frame.columns)}"
        )
    return values


def _exit_times(hazards: Hazards, rows: NewRows) -> pd.Series:
    """If the formula's left side is an expression, it is evaluated for these rows."""
    role = hazards.design.names.role("time")
    formula = hazards.causes[0].cause.covariates.formula
    if role is None or not role.computed or formula is None or rows.find(role) is not None:
        return _required(rows, hazards, "time")
    left = Formula(f"{formula.partition('~')[0]} ~ 1", rows.frame, user_namespace())
    return in_years(left.time(), role.per_year)


def _censoring_labels(hazards: Hazards) -> list[Label]:
    """The labels that mean censoring: the usual ones, and those that did so in the fitted data.

    Once the records are removed, only the commonest of the latter is known.
    """
    design = hazards.design
    sample = hazards.causes[0].fit.sample
    labels = [*DEFAULT_CENSORED, *design.status_labels.values()]
    if sample is not None and sample.has_records:
        labels += sample.records.tally
    causes = {label_key(design.status_labels.get(c, c)) for c in design.observed_causes}
    return [label for label in labels if label_key(label) not in causes]


def _refuse_unknown_causes(records: Records, causes: Collection[Label]) -> None:
    known = set(map(label_key, causes))
    unknown = [cause for cause in records.causes if label_key(cause) not in known]
    if unknown:
        raise ValueError(
            f"status {records.names.status!r} has the labels {listing(unknown)}, but the model's "
            f"causes are {listing(causes)}. Recode them, or list all that mean censoring as "
            "censored=."
        )


def as_predicted(records: Records, hazards: Hazards) -> Records:
    """With the causes that act in the `hazards`. Any other is censoring, as it is for net risks."""
    if hazards.population is not None:
        return replace(records, cause=np.minimum(records.cause, 0), causes=(DEATH,))
    if len({fitted.design.names.status for fitted in hazards.causes}) > 1:
        raise ValueError("To be scored, competing results must share one status column.")
    numbers = {label_key(label): number for number, label in enumerate(hazards.labels)}
    new_number = np.array([*(numbers.get(label_key(c), -1) for c in records.causes), -1])
    return replace(records, cause=new_number[records.cause], causes=tuple(hazards.labels))


def at_landmark(records: Records, start: float, given: float | None) -> tuple[Array, Records]:
    """The spells that are at risk at the time `given`, or else from the `start`.

    Returns their positions among the records; and the spells, each with the outcome of its episode.
    """
    if records.after is not None:
        raise ValueError(
            f"{counted((records.after < records.exit).sum(), 'event')} lie only within an interval "
            "(after=). The weights for censoring need the time of each event."
        )
    landmark = start if given is None else given
    has_entered = records.entry_or_zero <= just_after(landmark)
    _check_late_entry(records, records.is_first_spell & ~has_entered, given)
    rows = np.flatnonzero(has_entered)
    last = records.last_spells
    if given is not None:
        rows = rows[records.exit[rows] > just_after(given)]
    else:  # an event at the start counts, but a spell that is cut there has a later one
        rows = rows[(records.exit[rows] > start) | (last[rows] == rows)]
    if not len(rows):
        raise ValueError(f"Nobody is at risk at s = {landmark:g}.")
    ends = last[rows]
    spells = records.take(rows)
    return rows, replace(spells, entry=None, exit=records.exit[ends], cause=records.cause[ends])


def _check_late_entry(records: Records, is_late: Array, given: float | None) -> None:
    if not is_late.any():
        return
    late = f"{is_late.sum():,} of {records.is_first_spell.sum():,} people enter"
    if given is None:
        raise ValueError(
            f"{late} late, which the weights for censoring do not allow for. Score those who are "
            "at risk at one time, with given=."
        )
    warn(f"{late} after given={given:g}, and are not scored.", ValueWarning)
