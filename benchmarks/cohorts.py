"""Simulated cohorts with covariates, whose truth is known."""

import numpy as np
import pandas as pd
from scipy.special import expit, log_ndtr
from statsmodels.discrete.discrete_model import MNLogit

import sm2ts


def _excess_risk(data: pd.DataFrame) -> np.ndarray:
    return np.exp(0.02 * (data["age"] - 65) + 0.8 * data["late"]).to_numpy()


def net_truth(
    data: pd.DataFrame, s: list[float], level: float = 0.2, decay: float = 0.4
) -> np.ndarray:
    """Each patient's net survival (patients, times)."""
    return np.exp(np.outer(_excess_risk(data), level / decay * np.expm1(-decay * np.array(s))))


def population_deaths(
    data: pd.DataFrame, end: np.ndarray, highest: float, rng: np.random.Generator
) -> np.ndarray:
    """Times of death at US rates, or after the `end`: events at the `highest` rate, thinned."""
    table = sm2ts.datasets.load_life_table_us().set_index(["sex", "age", "year"]).sort_index()
    rates = table["rate"].to_numpy().reshape(2, 110, -1)
    male = (data["sex"] == "male").to_numpy() * 1
    age, year = data["age"].to_numpy(), data["year"].to_numpy()
    times, waiting = np.zeros(len(data)), np.arange(len(data))
    while len(waiting):
        times[waiting] += rng.exponential(1 / highest, len(waiting))
        waiting = waiting[times[waiting] < end[waiting]]
        at = ((values[waiting] + times[waiting]).astype(int) for values in (age, year - 1940))
        waiting = waiting[rng.random(len(waiting)) * highest > rates[(male[waiting], *at)]]
    return times


def patients(
    n: int, seed: int, level: float = 0.2, decay: float = 0.4, oldest: int = 90
) -> pd.DataFrame:
    """The US population's mortality, plus an excess of `level` exp(-`decay` s) at 65."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {"age": 40 + (oldest - 40) * rng.beta(2.5, 2, n), "year": rng.uniform(1990, 2000, n)}
    )
    data = data.assign(sex=rng.choice(["female", "male"], n), late=rng.integers(2, size=n))
    end = rng.uniform(5, 10, n)
    other = population_deaths(data, end, 0.6 if oldest <= 90 else 1.0, rng)
    share = rng.exponential(size=n) * decay / np.maximum(level * _excess_risk(data), 1e-300)
    excess = np.where(share < 1, -np.log1p(-np.minimum(share, 1 - 1e-16)) / decay, np.inf)
    death = np.minimum(other, excess)
    return data.assign(years=np.minimum(death, end), died=(death < end) * 1)


STAGES = {"I": 0.0, "II": 0.6, "III": 1.2}


def staged_rate(age: np.ndarray, stage: pd.Series) -> np.ndarray:
    """The constant hazard behind `staged`."""
    return 0.06 * np.exp(0.03 * (np.asarray(age) - 60) + stage.map(STAGES).to_numpy(dtype=float))


def staged(n: int, seed: int) -> pd.DataFrame:
    """`stage` is missing at random in 30%, more often for the old and the dead. `true` has it."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"age": rng.uniform(40, 80, n), "true": rng.choice(list(STAGES), n)})
    death = rng.exponential(1 / staged_rate(data["age"], data["true"]))
    end = rng.uniform(4, 10, n)
    data = data.assign(years=np.minimum(death, end), died=(death < end) * 1)
    chance = expit(-1.55 + 0.03 * (data["age"] - 60) + 1.1 * data["died"])
    return data.assign(stage=data["true"].where(rng.random(n) > chance))


def imputations(data: pd.DataFrame, m: int, seed: int) -> list[pd.DataFrame]:
    """Copies with `stage` drawn from a model of age and outcome, which is fitted to a resample."""
    rng = np.random.default_rng(seed)
    age = (data["age"] - 60) / 10
    x = np.column_stack([np.ones(len(data)), age, data["died"], data["years"], age * data["years"]])
    codes = pd.Categorical(data["stage"], list(STAGES)).codes
    known = np.flatnonzero(codes >= 0)
    copies = []
    for _ in range(m):
        rows = rng.choice(known, len(known))
        chances = MNLogit(codes[rows], x[rows]).fit(disp=False).predict(x)
        drawn = (rng.random((len(data), 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
        copies.append(data.assign(stage=np.array(list(STAGES))[np.where(codes < 0, drawn, codes)]))
    return copies


def relapse_truth(u: np.ndarray, s: np.ndarray, x: float) -> np.ndarray:
    """The incidence of relapse (u, s) behind `visited`."""
    times = np.max(s) * np.linspace(0, 1, 2001) ** 3
    relapse = np.outer(np.exp(0.02 * (u - 60) + 0.5 * x), np.diff(0.25 * times**0.6))
    total = relapse + np.outer(0.02 * np.exp(0.06 * (u - 60)), np.diff(times))
    curves = np.cumsum(-np.diff(np.exp(-np.cumsum(total, 1)), prepend=1) * relapse / total, 1)
    return np.array([np.interp(s, times[1:], curve) for curve in curves])


def visited(n: int, seed: int, gap: float) -> pd.DataFrame:
    """Relapse, with a falling hazard, is found at visits about `gap` years apart.

    `time` and `after` are what is seen, and `exact` is the truth. Deaths are dated exactly.
    A death after a relapse is not simulated, so every relapse is found.
    """
    rng = np.random.default_rng(seed)
    u, x = rng.uniform(40, 80, n), rng.integers(2, size=n)
    relapse = (rng.exponential(size=n) / (0.25 * np.exp(0.02 * (u - 60) + 0.5 * x))) ** (1 / 0.6)
    death = rng.exponential(size=n) / (0.02 * np.exp(0.06 * (u - 60)))
    first, end, exact = rng.uniform(0, gap, n), rng.uniform(6, 10, n), np.minimum(relapse, death)
    before = first + gap * np.floor((exact - first) / gap)
    cause = np.where(exact > end, "censored", np.where(relapse < death, "relapse", "death"))
    found = cause == "relapse"
    time = np.minimum(np.where(found, before + gap, exact), end)
    after = np.where(found, np.maximum(before, 0), np.nan)
    columns = {"u": u, "x": x, "time": time, "after": after, "exact": np.minimum(exact, end)}
    return pd.DataFrame(columns | {"cause": cause})


def in_groups(age: pd.Series, width: int = 5, top: int = 85) -> pd.Series:
    """Labels such as "60-64" and "85+"."""
    low = np.minimum(age // width * width, top).astype(int)
    return low.map(lambda start: f"{top}+" if start == top else f"{start}-{start + width - 1}")


def bend(x: np.ndarray) -> np.ndarray:
    return 0.5 * np.sin(1.5 * x)


def fading(s: np.ndarray) -> np.ndarray:
    return 0.2 - 0.8 * np.exp(-s / 2)


def clustered(
    seed: int, n: int, groups: int, sd: float = 0.5, curved: bool = False, correlation: float = 0.0
) -> pd.DataFrame:
    """Groups with a normal frailty, half of which are `treated`.

    The log hazard ratios are 0.3 for `x` and -0.4 for `treated`; if `curved`, `bend` and `fading`.
    A `correlation` links a group's times through a normal copula, which leaves each one's hazard.
    """
    rng = np.random.default_rng(seed)
    group, x, age = rng.integers(groups, size=n), rng.uniform(-2, 2, n), rng.uniform(40, 80, n)
    treated, effect = group % 2, bend(x) if curved else 0.3 * x
    risk = 0.08 * np.exp(0.03 * (age - 60) + effect + sd * rng.normal(size=groups)[group])
    normal = correlation**0.5 * rng.normal(size=groups)[group] + (
        1 - correlation
    ) ** 0.5 * rng.normal(size=n)
    times, level = np.linspace(0, 10, 2001), -log_ndtr(normal) / risk
    ratio = np.exp(fading(times[1:] - 0.0025) if curved else np.full(2000, -0.4))
    death = np.where(
        treated,
        np.interp(level, np.append(0, np.cumsum(ratio) * 0.005), times, right=np.inf),
        level,
    )
    end = rng.uniform(4, 10, n)
    columns = {"age": age, "x": x, "treated": treated, "group": group}
    return pd.DataFrame(columns | {"years": np.minimum(death, end), "died": (death < end) * 1})
