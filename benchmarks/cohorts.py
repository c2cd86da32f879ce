"""Simulated cohorts with covariates, whose truth is known."""

import numpy as np
import pandas as pd

import sm2ts


def _excess_risk(data: pd.DataFrame) -> np.ndarray:
    return np.exp(0.02 * (data["age"] - 65) + 0.8 * data["late"]).to_numpy()


def net_truth(
    data: pd.DataFrame, s: list[float], level: float = 0.2, decay: float = 0.4
) -> np.ndarray:
    """Each patient's net survival (patients, times)."""
    return np.exp(np.outer(_excess_risk(data), level / decay * np.expm1(-decay * np.array(s))))


def patients(n: int, seed: int, level: float = 0.2, decay: float = 0.4) -> pd.DataFrame:
    """The US population's mortality, plus an excess of `level` exp(-`decay` s) at 65."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"age": 40 + 50 * rng.beta(2.5, 2, n), "year": rng.uniform(1990, 2000, n)})
    data = data.assign(sex=rng.choice(["female", "male"], n), late=rng.integers(2, size=n))
    table = sm2ts.datasets.load_life_table_us().set_index(["sex", "age", "year"]).sort_index()
    rates = table["rate"].to_numpy().reshape(2, 110, -1)
    male, end = (data["sex"] == "male").to_numpy() * 1, rng.uniform(5, 10, n)
    age, year = data["age"].to_numpy(), data["year"].to_numpy()
    # The population's deaths, by thinning: no rate here reaches 0.6.
    other, waiting = np.zeros(n), np.arange(n)
    while len(waiting):
        other[waiting] += rng.exponential(1 / 0.6, len(waiting))
        waiting = waiting[other[waiting] < end[waiting]]
        at = ((values[waiting] + other[waiting]).astype(int) for values in (age, year - 1940))
        waiting = waiting[rng.random(len(waiting)) * 0.6 > rates[(male[waiting], *at)]]
    share = rng.exponential(size=n) * decay / np.maximum(level * _excess_risk(data), 1e-300)
    excess = np.where(share < 1, -np.log1p(-np.minimum(share, 1 - 1e-16)) / decay, np.inf)
    death = np.minimum(other, excess)
    return data.assign(years=np.minimum(death, end), died=(death < end) * 1)
