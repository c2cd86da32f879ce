"""Simulated histories of a multi-state model: each person's exit from one state after another."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm2ts._typing import Array, Label
from sm2ts.curves.simulation.exits import draw_exits
from sm2ts.curves.simulation.people import SimulatedRows
from sm2ts.curves.states.hazards import StateHazards
from sm2ts.records.states import START


def simulate_histories(hazards: StateHazards, data: Any, s: Any, rng: Any) -> pd.DataFrame:
    """The rows with new values in every state's two columns."""
    rows = SimulatedRows(hazards, data, s)
    entered = _times_of_entering(hazards, rows, np.random.default_rng(rng))
    states = hazards.fit.outline.states.listed
    absorbed = [entered[state.name] for state in states if state.is_absorbing]
    end = np.minimum.reduce([rows.ends, *absorbed])
    time = hazards.design.names.role("time")
    assert time is not None
    columns = {}
    for state in states:
        columns[state.time] = np.minimum(entered[state.name], end) * time.per_year
        columns[state.indicator] = np.isfinite(entered[state.name]).astype(int)
    return rows.with_columns(columns)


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
