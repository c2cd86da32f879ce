"""Data for the tests of multi-state models."""

import numpy as np
import pandas as pd

import sm2ts
from benchmarks.illness import STATES

ROTTERDAM = {"recurrence": ("rtime", "recur"), "death": ("dtime", "death")}
CHAIN = {
    "local": ("local_time", "local"),
    "distant": ("distant_time", "distant"),
    "cancer": ("time", "cancer"),
    "other": ("time", "other"),
}
#: Constant hazards, from each of start, local and distant to the states of `CHAIN`.
RATES = np.array([[0.2, 0.06, 0.0, 0.04], [0.0, 0.3, 0.08, 0.05], [0.0, 0.0, 0.6, 0.1]])
SMALL = {"n_splines": (5, 6)}


def chain(n, seed=0):
    """Two illnesses, of which the first can be skipped, and two causes of death."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    end = rng.uniform(6, 10, n)
    entered = np.full((5, n), np.inf)
    entered[0] = 0
    for state, rates in enumerate(RATES):
        waits = rng.exponential(size=(4, n)) / np.outer(rates + 1e-30, np.exp(0.3 * x))
        leaves = entered[state] + waits.min(axis=0)
        moves = np.flatnonzero(leaves < end)
        entered[1 + waits.argmin(axis=0)[moves], moves] = leaves[moves]
    last = np.minimum(entered[3:].min(axis=0), end)
    data = pd.DataFrame({"age": rng.uniform(40, 80, n), "x": x, "time": last})
    for (time, indicator), times in zip(CHAIN.values(), entered[1:]):
        data[time] = np.minimum(times, last)
        data[indicator] = np.isfinite(times).astype(int)
    return data


def fit(data, formula="~ 1", u="age", fit_options=(), **options):
    """A small model of the illness-death cohort."""
    model = sm2ts.MultiState.from_formula(formula, data, u, STATES, **SMALL | options)
    return model.fit(**dict(fit_options))


def by_state(frame, column="estimate"):
    """(states, points)."""
    return frame[column].to_numpy().reshape(frame["state"].nunique(), -1)


def start_stop(data, states, cuts=(), entry=None):
    """A row for each stay, and for each part between the `cuts`; built one person at a time.

    `event` names the state that a row ends by entering, as tmerge does. `current` and `next` are
    the states at its two ends, as Epi has them.
    """
    *_, (last_time, _) = states.values()
    rows = []
    for number, person in enumerate(data.to_dict("records")):
        moves = {person[time]: name for name, (time, entered) in states.items() if person[entered]}
        start = 0.0 if entry is None else person[entry]
        current = "start"
        for stop in sorted(
            {*moves, person[last_time], *(c for c in cuts if c < person[last_time])}
        ):
            following = moves.get(stop, current)
            if stop > start or (stop == 0 and stop in moves):
                ends = {"event": moves.get(stop, "censor"), "current": current, "next": following}
                rows.append(person | {"id": number, "start": start, "stop": stop} | ends)
            start = max(start, stop)
            current = following
    return pd.DataFrame(rows).drop(
        columns=list({name for each in states.values() for name in each})
    )
