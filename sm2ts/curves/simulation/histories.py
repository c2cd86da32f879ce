"""Simulated histories of a multi-state model: each person's exit from one state after another."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm2ts._typing import Array, Label
from sm2ts.curves.simulation.exits import draw_exits
from sm2ts.curves.simulation.people import SimulatedRows
from sm2ts.curves.states.hazards import StateHazards
from sm2ts.records.multistate.states import START, States
from sm2ts.records.units import IN_A_YEAR, time_unit_of


def simulate_histories(hazards: StateHazards, data: Any, s: Any, rng: Any) -> pd.DataFrame:
    """The rows with new values in every state's two columns; or start-stop rows, as were fitted."""
    rows = SimulatedRows(hazards, data, s)
    entered = _times_of_entering(hazards, rows, np.random.default_rng(rng))
    states = hazards.fit.outline.states
    absorbed = [entered[state.name] for state in states.listed if state.is_absorbing]
    end = np.minimum.reduce([rows.ends, *absorbed])
    names = hazards.design.names
    per_year = IN_A_YEAR[time_unit_of(names)]
    entry = names.role("entry")
    if entry is not None and states.have_one_time:
        person, start, stop, ends_in = _stays(states, entered, rows.starts, end)
        times = {state.time: stop * per_year for state in states.listed}
        columns = {entry.column: start * per_year} | times | _indicators(states, ends_in)
        return rows.with_stays(person, columns)
    times = {each.time: np.minimum(entered[each.name], end) * per_year for each in states.listed}
    has_entered = {state.name: np.isfinite(entered[state.name]) for state in states.listed}
    return rows.with_columns(times | _indicators(states, has_entered))


def _stays(
    states: States, entered: dict[Label, Array], starts: Array, end: Array
) -> tuple[Array, Array, Array, dict[Label, Array]]:
    """Each stay's person, start and stop; and for each state, which stays end by entering it."""
    times = np.column_stack([entered[state] for state in states.transient])
    times[:, 0] = starts
    person, number = np.nonzero(np.isfinite(times))
    start = times[person, number]
    goes_on = np.append(person[1:] == person[:-1], False)
    stop = np.where(goes_on, np.roll(start, -1), end[person])
    following = np.array(states.transient, object)[np.roll(number, -1)]
    ends_in = {}
    for state in states.listed:
        if state.is_absorbing:
            ends_in[state.name] = ~goes_on & np.isfinite(entered[state.name][person])
        else:
            ends_in[state.name] = goes_on & (following == state.name)
    return person, start, stop, ends_in


def _indicators(states: States, enters: dict[Label, Array]) -> dict[Any, Array]:
    """The indicators' columns, with the labels that the fitted ones had."""
    columns: dict[Any, Array] = {}
    for state in states.listed:
        chosen = enters[state.name]
        values = columns.setdefault(
            state.indicator, np.full(len(chosen), state.label_of_none, object)
        )
        values[chosen] = state.labels[0] if state.labels else 1
    return {name: pd.Series(values).infer_objects().to_numpy() for name, values in columns.items()}


def _times_of_entering(
    hazards: StateHazards, rows: SimulatedRows, rng: np.random.Generator
) -> dict[Label, Array]:
    """For each state, each person's; infinite for never."""
    entered = {state: np.full(len(rows.ends), np.inf) for state in hazards.labels}
    entered[START][:] = 0
    for state in hazards.fit.fits:
        exits = hazards.out_of(state)
        profiles = hazards.in_state(state, rows.profiles)
        there = np.flatnonzero(np.isfinite(entered[state]) & (profiles.stratum >= 0))
        if not len(there):
            continue
        since = entered[state][there]
        profiles = profiles.take(there)
        if state != START:
            profiles = replace(profiles, u=since)
        starts = np.maximum(rows.starts[there] - since, 0)
        outcomes = draw_exits(exits, profiles, starts, rows.ends[there] - since, rng)
        for number, target in enumerate(exits.labels):
            moves = outcomes.cause == number
            entered[target][there[moves]] = (since + outcomes.time)[moves]
    return entered
