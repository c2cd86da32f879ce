"""Simulated records of one hazard or of competing risks."""

from typing import Any

import numpy as np
import pandas as pd

from sm2ts._typing import Label
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.simulation.exits import draw_exits
from sm2ts.curves.simulation.people import SimulatedRows


def simulate_records(hazards: Hazards, data: Any, s: Any, rng: Any) -> pd.DataFrame:
    """The rows with a new time and status. Events in intervals come out as exact."""
    rows = SimulatedRows(hazards, data, s)
    generator = np.random.default_rng(rng)
    outcomes = draw_exits(hazards, rows.profiles, rows.starts, rows.ends, generator)
    names = hazards.design.names
    time = names.role("time")
    status = names.role("status")
    assert time is not None and status is not None
    columns = {
        time.column: outcomes.time * time.per_year,
        status.column: pd.Series(_statuses(hazards)).to_numpy()[outcomes.cause],
    }
    after = names.role("after")
    if after is not None:
        columns[after.column] = np.full(len(outcomes.time), np.nan)
    return rows.with_columns(columns)


def _statuses(hazards: Hazards) -> list[Label]:
    """Each cause's status as the fitted data spelt it, and last that for censoring."""
    spelt = hazards.design.status_labels
    if hazards.population is not None:  # a death is one, whichever hazard brought it
        statuses = [spelt.get(hazards.causes[0].label, 1)] * len(hazards.labels)
    else:
        statuses = [spelt.get(label, label) for label in hazards.labels]
    return [*statuses, spelt.get(None, "censored" if isinstance(statuses[0], str) else 0)]
