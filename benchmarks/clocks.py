"""A register with more clocks, whose truth is known: its coverage studies and its timed jobs."""

import warnings
from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd

import sm2ts
from benchmarks.studies import Model, covered

#: Follow-up ends on this date.
END = 2012.0
AGES = [50.0, 62.0, 74.0]
TIMES = [1.0, 3.0, 6.0, 9.0]
#: The log hazard ratio by the time since the onset of an exposure.
AFTER_ONSET = {
    "a step": lambda d: 0.7 + 0 * d,
    "fading": lambda d: 0.3 + 1.2 * np.exp(-d / 1.5),
    "rising": lambda d: 1 - np.exp(-d / 3),
}
#: The log-hazard of people (a frame) at their times s.
LogHazard = Callable[[pd.DataFrame, np.ndarray], np.ndarray]


@cache
def life() -> sm2ts.LifeTable:
    return sm2ts.LifeTable(sm2ts.datasets.load_life_table_us(), by="sex")


def calendar(year: np.ndarray) -> np.ndarray:
    return -0.03 * (year - 2004) + 0.15 * np.sin((year - 1995) / 2.7)


def _baseline(people: pd.DataFrame, s: np.ndarray) -> np.ndarray:
    of_age = 0.07 * (people["age"] + s - 65)
    return -3.2 + of_age + 0.5 * np.exp(-s / 2) + 0.3 * (people["sex"] == "M") + 0.2 * people["x"]


def with_calendar(people: pd.DataFrame, s: np.ndarray) -> np.ndarray:
    return _baseline(people, s) + calendar(people["year"] + s)


def with_onset(shape: str) -> LogHazard:
    def log_hazard(people: pd.DataFrame, s: np.ndarray) -> np.ndarray:
        since = (s - people["onset"]).to_numpy()
        return _baseline(people, s) + np.where(since >= 0, AFTER_ONSET[shape](since), 0)

    return log_hazard


def log_smr(u: np.ndarray, s: np.ndarray) -> np.ndarray:
    return 0.5 - 0.02 * (u - 62) + 0.7 * np.exp(-s / 2)


def relative(people: pd.DataFrame, s: np.ndarray) -> np.ndarray:
    subpopulation = life().subpopulations([people["sex"]], len(people))
    rates = life().rate(subpopulation, people["age"] + s, people["year"] + s)
    return np.log(rates) + log_smr(people["age"], s) + 0.2 * people["x"]


def register(n: int, seed: int, log_hazard: LogHazard = with_calendar) -> pd.DataFrame:
    """People who enter from 1995 to 2010. Deaths are drawn by thinning."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "age": 35 + 50 * rng.beta(2.5, 2, n),
            "year": rng.uniform(1995, 2010, n),
            "sex": pd.Categorical.from_codes(rng.integers(2, size=n), ["F", "M"]),
            "x": rng.normal(size=n).clip(-3, 3),
            "onset": rng.exponential(8, n),
        }
    )
    end = END - data["year"].to_numpy()
    # No true hazard here is ever 5 times its greater value at the two ends of follow-up.
    highest = 5 * np.exp(np.maximum(log_hazard(data, 0 * end), log_hazard(data, end))).to_numpy()
    times = np.zeros(n)
    waiting = np.arange(n)
    while len(waiting):
        times[waiting] += rng.exponential(1 / highest[waiting])
        waiting = waiting[times[waiting] < end[waiting]]
        if len(waiting):
            hazard = np.exp(np.asarray(log_hazard(data.iloc[waiting], times[waiting])))
            assert (hazard <= highest[waiting]).all()
            waiting = waiting[rng.random(len(waiting)) * highest[waiting] > hazard]
    years = np.minimum(times, end)
    onset = data["onset"].where(data["onset"] < years)
    return data.assign(years=years, died=(times < end) * 1, onset=onset)


def true_survival(log_hazard: LogHazard, person: dict) -> np.ndarray:
    """At each of the `AGES` in turn and the `TIMES`, by the midpoint rule on 400 steps a year."""
    s = (np.arange(400 * int(max(TIMES))) + 0.5) / 400
    curves = []
    for age in AGES:
        hazard = np.exp(np.asarray(log_hazard(pd.DataFrame(person | {"age": age + 0 * s}), s)))
        curves += [np.exp(-hazard[s < time].sum() / 400) for time in TIMES]
    return np.array(curves)


# Coverage


def _fitted(make: Callable, right: str, data: pd.DataFrame, *more: object, **options: object):
    """The results, and whether the fit warned."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = make(f"years ~ {right}", data, "died", "age", *more, **options).fit()
    return results, float(bool(caught))


def _survival_covers(results: object, log_hazard: LogHazard, person: dict) -> float:
    known = {name: value for name, value in person.items() if name in results.reference}
    curves = results.survival(u=AGES, s=TIMES, covariates=known)
    return covered(curves, true_survival(log_hazard, person))


def _rows(case: str, n: int, shares: dict) -> list[dict]:
    return [{"case": f"{case}, {n:,}", "what": what, "share": x} for what, x in shares.items()]


def of_calendar(seed: int, n: int) -> list[dict]:
    data = register(n, seed)
    results, warned = _fitted(Model.from_formula, "sex + x + clock(year)", data)
    years = np.linspace(1997, 2011, 8)
    # The effect has a mean of 0 over the time at risk.
    nodes = data["year"].to_numpy() + np.outer(np.arange(0.025, 1, 0.05), data["years"])
    mean = np.average(calendar(nodes).mean(axis=0), weights=data["years"])
    shares = {
        "effect": covered(results.effect("clock(year)", x=years), calendar(years) - mean),
        "survival": _survival_covers(results, with_calendar, {"sex": "F", "x": 0, "year": 2001}),
        "warned": warned,
    }
    return _rows("clock", n, shares)


def of_onset(seed: int, n: int, shape: str) -> list[dict]:
    log_hazard = with_onset(shape)
    results, warned = _fitted(
        Model.from_formula, "sex + x + since(onset)", register(n, seed, log_hazard)
    )
    since = np.array([0.1, 0.5, 1, 2, 4, 7])
    shares = {
        "effect": covered(results.effect("since(onset)", x=since), AFTER_ONSET[shape](since)),
        "survival": _survival_covers(results, log_hazard, {"sex": "F", "x": 0, "onset": 2}),
        "warned": warned,
    }
    return _rows(f"since, {shape}", n, shares)


def of_path(seed: int, n: int) -> list[dict]:
    """An exposure that is fitted from start-stop rows, and starts after two years on the path."""
    log_hazard = with_onset("a step")
    data = register(n, seed, log_hazard).reset_index(names="id")
    before = data.assign(start=0.0, exposed=0, years=data["onset"].fillna(data["years"]))
    before["died"] *= data["onset"].isna()
    spells = pd.concat([before, data.assign(start=data["onset"], exposed=1).dropna()])
    results, warned = _fitted(
        Model.from_formula, "sex + x + exposed", spells, entry="start", id="id"
    )
    person = {"sex": "F", "x": 0}
    paths = pd.DataFrame(
        {"id": age, "age": age, "start": start, "exposed": exposed, **person}
        for age in AGES
        for start, exposed in ((0, 0), (2, 1))
    )
    truth = true_survival(log_hazard, person | {"onset": 2})
    mean = truth.reshape(len(AGES), -1).mean(axis=0)
    shares = {
        "survival": covered(results.survival(paths, s=TIMES, path=True), truth),
        "averaged": covered(results.survival(paths, s=TIMES, path=True, average=True), mean),
        "warned": warned,
    }
    return _rows("path", n, shares)


def of_smr(seed: int, n: int) -> list[dict]:
    data = register(n, seed, relative)
    results, warned = _fitted(sm2ts.RelativeMortality.from_formula, "x", data, life(), "year")
    ratios = results.smr(u=AGES, s=TIMES, covariates={"x": 0})
    shares = {
        "SMR": covered(ratios, np.exp(log_smr(ratios["u"], ratios["s"]))),
        "effect": covered(results.hazard_ratios(), np.exp(0.2)),
        "survival": _survival_covers(results, relative, {"sex": "F", "x": 0, "year": 2001}),
        "warned": warned,
    }
    return _rows("RelativeMortality", n, shares)


def of_table(seed: int, n: int) -> list[dict]:
    """A cohort that dies at 1.5 times its population's rates, by sex and duration."""

    def log_hazard(people: pd.DataFrame, s: np.ndarray) -> np.ndarray:
        return relative(people.assign(x=0), s) - log_smr(people["age"], s) + np.log(1.5)

    data = register(n, seed, log_hazard)
    table = sm2ts.smr(data, "years", "died", "age", life(), "year", "sex", bands={"s": [0, 2, 5]})
    return _rows("smr", n, {"SMR": covered(table, 1.5)})


def study(seed: int, n: int) -> list[dict]:
    rows = of_calendar(seed, n)
    for shape in AFTER_ONSET:
        rows += of_onset(seed, n, shape)
    return rows + of_path(seed, n) + of_smr(seed, n) + of_table(seed, n)


# Speed


def clock_job(right: str, n: int) -> tuple[Callable, Callable]:
    data = register(n, 0)

    def work() -> object:
        return Model.from_formula(f"years ~ {right} + clock(year)", data, "died", "age").fit()

    def answer(results: object) -> list[float]:
        person = {"sex": "F", "x": 0, "year": 2001}
        known = {name: value for name, value in person.items() if name in results.reference}
        return [np.nan, *results.hazard(u=AGES, s=TIMES, covariates=known)["estimate"]]

    return work, answer


def relative_job(right: str, n: int, tool: str) -> tuple[Callable, Callable]:
    """The model of the SMR; or, as the tool "no life table", a plain fit of the same records."""
    data = register(n, 0, relative)
    columns = f"years ~ {right}", data, "died", "age"

    def work() -> object:
        if tool == "sm2ts":
            return sm2ts.RelativeMortality.from_formula(*columns, life(), "year").fit()
        return Model.from_formula(*columns).fit()

    def answer(results: object) -> list[float]:
        return [np.nan, *results.survival(data[:2000], s=TIMES, average=True)["estimate"]]

    return work, answer
