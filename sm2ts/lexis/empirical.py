"""The Aalen-Johansen estimate, to draw beside a fit. statsmodels' own has no late entry."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.linalg import solve_banded

from sm2ts._typing import Array, Label
from sm2ts.records.records import Records


def aalen_johansen(records: Records, start: float | None = None) -> tuple[Array, Array, Array]:
    """Times, survival, and each cause's incidence, given survival to any `start`."""
    times = _exit_times([records], start)
    steps = _steps(records, _at_risk_after(records), times)
    survival = np.append(1.0, np.cumprod(1 - steps.sum(axis=0)))
    incidence = np.cumsum(np.pad(steps * survival[:-1], ((0, 0), (1, 0))), axis=1)
    return np.append(start or 0.0, times), survival, incidence


def state_occupation(
    stays: Mapping[Label, Records], states: Sequence[Label], start: float | None = None
) -> tuple[Array, Array]:
    """Times, and each state's probability for those who are in the first of the `stays` at `start`.

    The stays are in the order of their states. All their times count from one origin, and their
    causes are the states that come next.
    """
    times = _exit_times(list(stays.values()), start)
    inflow = {state: np.zeros(len(times) + 1) for state in states}
    inflow[next(iter(stays))][0] = 1
    occupied = {}
    for number, (state, records) in enumerate(stays.items()):
        entry = records.entry_or_zero if number else _at_risk_after(records)
        steps = _steps(records, entry, times)
        # Each value is what stays of the one before, plus the inflow.
        recursion = [np.ones(len(times) + 1), np.append(steps.sum(axis=0) - 1, 0)]
        occupied[state] = solve_banded((1, 0), recursion, inflow[state])
        for target, step in zip(records.causes, steps):
            inflow[target][1:] += step * occupied[state][:-1]
    probabilities = [occupied.get(state, np.cumsum(inflow[state])) for state in states]
    return np.append(start or 0.0, times), np.array(probabilities)


def _exit_times(stays: Sequence[Records], start: float | None) -> Array:
    times = np.unique(np.concatenate([records.exit for records in stays]))
    return times if start is None else times[times > start]


def _at_risk_after(records: Records) -> Array:
    """Who enters at 0 is at risk at 0, and an event without follow-up is at risk for itself."""
    entry = records.entry_or_zero
    return np.where(entry > 0, np.minimum(entry, np.nextafter(records.exit, -np.inf)), -np.inf)


def _steps(records: Records, entry: Array, times: Array) -> Array:
    """(causes, times): the events over the number at risk. Earlier exits do not count."""
    n = len(times)
    counts = records.exit >= (times[0] if n else np.inf)
    weights = records.weight_or_one[counts]
    step = np.searchsorted(times, records.exit[counts])
    exits = np.bincount(step, weights, n)
    entries = np.bincount(np.searchsorted(times, entry[counts], "right"), weights, n)
    at_risk = np.maximum(np.cumsum(entries) - np.cumsum(exits) + exits, 1e-300)
    causes = range(len(records.causes))
    events = [np.bincount(step, weights * (records.cause[counts] == c), n) for c in causes]
    return np.array(events) / at_risk
