"""The risks of absorbing states, each from the state that a person is in when they are forecast."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sm2ts._typing import Array
from sm2ts.assessment.censoring import just_after
from sm2ts.curves.populations.people import alike
from sm2ts.curves.profiles import Profiles
from sm2ts.curves.quantities import STATE_PROBABILITY
from sm2ts.curves.request import CurveRequest
from sm2ts.curves.states.evaluator import StateEvaluator
from sm2ts.curves.states.hazards import StateHazards
from sm2ts.records.columns import is_missing, refuse
from sm2ts.records.multistate.rows import StateRows
from sm2ts.records.multistate.states import START
from sm2ts.records.new_rows import NewRows


class RowHistories:
    """The histories in a frame that has a model's columns, with times in the model's unit."""

    def __init__(self, hazards: StateHazards, frame: pd.DataFrame) -> None:
        names = hazards.design.names
        time = names.role("time")
        assert time is not None
        given = NewRows(frame, names, hazards.source)
        rows = StateRows.read(frame, hazards.fit.outline.states)
        entry = given.find(names.role("entry"))
        if entry is not None:
            ids = given.find(names.role("id"))
            rows = rows.joined(ids, entry * time.per_year, np.ones(len(frame), bool))
        self._labels = np.array(hazards.labels, dtype=object)
        self._entered = np.column_stack([np.zeros(len(frame)), rows.entered / time.per_year])
        self.is_redundant = rows.is_redundant
        end = np.where(rows.is_known, rows.end / time.per_year, np.nan)
        #: When each row ends; and its absorbing state, or else the start.
        self.end = pd.Series(end, frame.index, name="time")
        is_there = np.isfinite(self._entered[:, hazards.ending])
        last = self._labels[hazards.ending][is_there.argmax(axis=1)]
        self.absorbed_in = pd.Series(last, frame.index, name="state").where(is_there.any(1), START)

    def at(self, time: float) -> tuple[Array, Array]:
        """Each row's state just after a time, and when that was entered.

        The state is None for a row that has ended by then.
        """
        has_entered = self._entered <= just_after(time)
        latest = len(self._labels) - 1 - has_entered[:, ::-1].argmax(axis=1)
        state = np.where(self.end > just_after(time), self._labels[latest], np.array(None))
        return state, np.minimum(self._entered[np.arange(len(latest)), latest], time)


def refuse_unknown_later_covariates(hazards: StateHazards, frame: pd.DataFrame) -> None:
    """Leaving out the rows that lack them would select the people by their outcome."""
    rows = NewRows(frame, hazards.design.names, hazards.source)
    for name in hazards.later_covariates:
        values = rows.find(hazards.design.names.setting(name))
        if values is not None:
            remedy = (
                "Everybody's risk depends on it, through a later transition. If it is known only "
                "after a transition, give everybody one value."
            )
            refuse(values, is_missing(values), "is missing", remedy)


def risks_of_states(
    hazards: StateHazards,
    frame: pd.DataFrame,
    rows: Array,
    profiles: Profiles,
    s: Array,
    given: float | None,
) -> Array:
    """(absorbing states, profiles, horizons). The profiles are those of the frame's `rows`."""
    state = np.full(len(profiles), START, object)
    entered = np.zeros(len(profiles))
    if given is not None:
        state, entered = (each[rows] for each in RowHistories(hazards, frame).at(given))
    hazards = replace(hazards, outputs=[n for n in hazards.outputs if n in hazards.ending])
    risks = np.full((len(hazards.outputs), len(profiles), len(s)), np.nan)
    for origin in hazards.fit.outline.states.transient:
        is_there = state == origin
        if not is_there.any():
            continue
        request = CurveRequest(STATE_PROBABILITY, state=origin, given=given)
        people = replace(profiles.take(np.flatnonzero(is_there)), s=s[None])
        if origin != START:
            request = replace(request, entered=given)
            people = replace(people, entered=entered[is_there])
        kind, examples = alike([people])
        values = StateEvaluator(hazards, request).values_of(people.take(examples))
        risks[:, is_there] = values[kind].transpose(2, 0, 1)
    return risks
