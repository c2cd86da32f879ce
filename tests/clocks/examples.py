"""A small cohort with clocks, and plain ways to split its follow-up and to solve for a curve."""

import json
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import sm2ts
from benchmarks import clocks
from tests import dense

Model = sm2ts.TwoTimeScalePoissonGAM
FROM_R = json.loads((Path(__file__).parents[1] / "reference" / "clocks.json").read_text())
LIFE = clocks.life()
U_EDGES = np.arange(35.0, 86, 5)
S_EDGES = np.arange(18.0)
SIZES = (5, 4)
SMALL = {"n_splines": SIZES, "u_edges": U_EDGES, "s_edges": S_EDGES, "stretch": None}
NUMBERS = ["estimate", "se", "lower", "upper"]


def cohort(n=700, log_hazard=None):
    data = clocks.register(n, 0, log_hazard or clocks.with_onset("fading"))
    rng = np.random.default_rng(1)
    return data.assign(
        start=data["years"] * rng.choice([0, 0.3], n),
        w=rng.integers(1, 4, n),
        shift=rng.normal(0, 0.2, n),
        cause=np.where(data["died"], rng.choice(["a", "b"], n), "censored"),
    )


@cache
def _us_rates():
    rows = sm2ts.datasets.load_life_table_us()
    return rows.assign(sex=rows["sex"].str[0].str.upper()).set_index(["sex", "age", "year"])["rate"]


def us_rate(sex, age, year):
    """Looked up in the rows of the table."""
    sex, age, year = np.broadcast_arrays(np.atleast_1d(sex), age, year)
    keys = [sex, np.minimum(age, 109).astype(int), np.minimum(year, 2014).astype(int)]
    return _us_rates().loc[pd.MultiIndex.from_arrays(keys)].to_numpy()


def split(data, cuts):
    """Each row cut at the edges of s and at `cuts(row)`, with `time`, the middle `s` and `y`."""
    pieces = []
    for row in data.itertuples():
        times = np.union1d([*S_EDGES, *cuts(row)], [row.start, row.years])
        times = times[(times >= row.start) & (times <= row.years)]
        ends_in_death = row.died * (times[1:] == row.years)
        pieces += zip([row.Index] * len(times), np.diff(times), dense.middles(times), ends_in_death)
    person, time, s, y = map(np.array, zip(*pieces))
    return data.loc[person].reset_index(names="person").assign(time=time, s=s, y=y)


def birthdays_and_new_years(row):
    whole = np.arange(1, 40)
    return [*(whole - row.age % 1), *(whole - row.year % 1)]


def surface_design(pieces):
    j = np.searchsorted(U_EDGES, pieces["age"], "right") - 1
    k = np.searchsorted(S_EDGES, pieces["s"], "right") - 1
    return dense.tensor_design(U_EDGES, S_EDGES, SIZES)[j * (len(S_EDGES) - 1) + k]


def sandwich(inverse, penalty, scores, person):
    scores = pd.DataFrame(scores).groupby(person).sum().to_numpy()
    meat = scores.T @ scores * len(scores) / (len(scores) - 1)
    return inverse @ (meat + penalty) @ inverse


def solved(hazards, times, jumps=()):
    """Survival, each cause's incidence and the restricted mean, by an ODE solver between jumps.

    `hazards(s)` gives the causes' hazards.
    """

    def slopes(s, state, low, high):
        rates = np.atleast_1d(hazards(np.clip(s, low + 1e-9, high - 1e-9)))
        return state[0] * np.array([-rates.sum(), *rates, 1])

    ends = np.union1d([0, *times], [jump for jump in jumps if 0 < jump < max(times)])
    states = [np.append(1, np.zeros(np.size(hazards(0.5)) + 1))]
    for span in pairwise(ends):
        states.append(solve_ivp(slopes, span, states[-1], args=span, rtol=1e-7, atol=1e-9).y[:, -1])
    found = np.array(states)[np.isin(ends, times)]
    return found[:, 0], found[:, 1:-1].T, found[:, -1]
