"""Abridged tables of a whole life with known rates, and the coverage of their fits."""

from functools import cache

import numpy as np
import pandas as pd

import sm2ts

END = 110
BANDS = {
    "0": (0, 1),
    "1": (1, 2),
    "2-4": (2, 5),
    "5-14": (5, 15),
    "15-29": (15, 30),
    "30-84": (30, 85),
    "85-94": (85, 95),
    "95-98": (95, 99),
}
N_YEARS = 25


def abridged_edges(open_from: int = 85, end: int = END) -> np.ndarray:
    return np.r_[0, 1, 5 : open_from + 1 : 5, end]


def grouped(fine: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return np.add.reduceat(fine, edges[:-1] - edges[0], axis=0)


def heligman_pollard(childhood: tuple, youth: tuple, old_age: tuple) -> np.ndarray:
    """Rates with the three terms of Heligman and Pollard (1980). The last is logistic."""
    age = np.arange(END)
    level, shift, fall = childhood
    height, narrowness, peak = youth
    start, growth, plateau = old_age
    gompertz = start * growth ** (age + 0.5)
    return (
        level ** ((age + shift) ** fall)
        + height * np.exp(-narrowness * np.log((age + 1e-3) / peak) ** 2)
        + gompertz / (1 + gompertz / plateau)
    )


@cache
def schedules() -> list[np.ndarray]:
    """From high mortality to low, and then US men and women of 1950 and 2010. All level off."""
    made = [
        heligman_pollard((0.02, 0.15, 0.25), (0.002, 3, 25), (1e-4, 1.095, 0.75)),
        heligman_pollard((0.0005, 0.017, 0.11), (0.0008, 10, 21), (4e-5, 1.10, 1.0)),
        heligman_pollard((0.0004, 0.02, 0.1), (0.0005, 8, 23), (1.5e-5, 1.115, 0.55)),
        heligman_pollard((0.00025, 0.01, 0.095), (0.0002, 6, 22), (5e-6, 1.12, 0.7)),
    ]
    us = sm2ts.datasets.load_life_table_us().query("year in (1950, 2010)").sort_values("age")
    return made + [rows["rate"].to_numpy() for _, rows in us.groupby(["sex", "year"])]


def person_years(rates: np.ndarray, population: float) -> np.ndarray:
    """Those of a population whose births grow by 0.5% a year, in waves of 10% and 30 years."""
    born = np.arange(rates[0].size) - np.arange(len(rates))[:, None]
    births = np.exp(0.005 * born + 0.1 * np.sin(2 * np.pi * born / 30)).reshape(rates.shape)
    lived = births * np.exp(rates / 2 - np.cumsum(rates, axis=0))
    return lived * population / lived.sum(axis=0)


def expectancy_at_birth(rates: np.ndarray) -> np.ndarray:
    """By the conventions of `life_table`, in a plain loop from the oldest age down."""
    remaining = 1 / rates[-1]
    for rate in rates[-2:0:-1]:
        remaining = -np.expm1(-rate) / rate + np.exp(-rate) * remaining
    share_lived = np.minimum(0.07 + 1.7 * rates[0], 0.35)
    dying = rates[0] / (1 + (1 - share_lived) * rates[0])
    return dying * share_lived + (1 - dying) * (1 + remaining)


def _true_rates(seed: int, by_year: bool) -> np.ndarray:
    """One of the schedules; by year, it falls by 2% a year at birth, and ever less with age."""
    rates = schedules()[seed % len(schedules())]
    if not by_year:
        return rates
    decline = np.linspace(0.02, 0.002, END)
    return rates[:, None] * np.exp(-np.outer(decline, np.arange(N_YEARS)))


def covered(
    seed: int, population: float, open_from: int, exposure: str, by_year: bool = False
) -> list[dict]:
    """Coverage of the rates by band of age, and of life expectancy at birth."""
    rates = _true_rates(seed, by_year)
    lived = person_years(rates, population)
    edges = abridged_edges(open_from)
    deaths = grouped(np.random.default_rng(seed).poisson(rates * lived), edges)
    given = lived if exposure == "fine" else grouped(lived, edges)
    results = sm2ts.PenalizedCompositeLink(deaths, edges, exposure=given).fit()
    frame = results.to_frame()
    lower, upper = (
        frame[name].to_numpy().reshape(rates.shape) for name in ("rate_lower", "rate_upper")
    )
    inside = (lower <= rates) & (rates <= upper)
    at_birth = results.life_table().query("age == 0")
    truth = expectancy_at_birth(rates)
    case = {
        "people": f"{population:,.0f}",
        "table": f"{open_from}+" + (f", {N_YEARS} years" if by_year else ""),
        "exposure": exposure,
    }
    shares = {band: inside[low:high].mean() for band, (low, high) in BANDS.items()} | {
        "all": inside[:99].mean(),
        "life expectancy": (
            (at_birth["ex_lower"] <= truth) & (truth <= at_birth["ex_upper"])
        ).mean(),
        "factor at 97": np.median(upper[97] / lower[97]),
    }
    return [case | shares]


def summarize(rows: list[dict]) -> pd.DataFrame:
    by_case = pd.DataFrame(rows).groupby(["people", "table", "exposure"], sort=False)
    return by_case.mean().assign(**{"factor at 97": by_case["factor at 97"].median()})


CASES = [
    (5e4, 85, "grouped"),
    (1e6, 85, "grouped"),
    (5e7, 85, "grouped"),
    (5e7, 85, "fine"),
    (1e6, 75, "grouped"),
    (1e6, 100, "grouped"),
    (5e4, 85, "grouped", True),
    (1e6, 85, "fine", True),
    (5e7, 85, "grouped", True),
]


def against_single_ages(deaths: np.ndarray, lived: np.ndarray) -> pd.DataFrame:
    """Real tables of ages by years, abridged and fitted four ways: fitted over true deaths."""
    edges = abridged_edges(end=len(deaths))
    counts = grouped(deaths, edges)
    expectancy = expectancy_at_birth(np.maximum(deaths / lived, 1e-12))
    rows = []
    for fit, columns in (("each year", range(deaths.shape[1])), ("ages by years", [slice(None)])):
        for kind, given in (("fine", lived), ("grouped", grouped(lived, edges))):
            fits = [
                sm2ts.PenalizedCompositeLink(counts[:, at], edges, exposure=given[:, at]).fit()
                for at in columns
            ]
            fitted = np.column_stack([each.ungrouped(preserve_totals=False) for each in fits])
            at_birth = pd.concat(each.life_table().query("age == 0")["ex"] for each in fits)
            ratios = {
                band: f"{fitted[low:high].sum() / deaths[low:high].sum():.2f}"
                for band, (low, high) in BANDS.items()
            }
            errors = {
                "misplaced": f"{np.abs(fitted - deaths).sum() / deaths.sum():.1%}",
                "life expectancy": f"{np.abs(at_birth - expectancy).mean():.2f}",
            }
            rows.append({"fit": fit, "exposure": kind} | ratios | errors)
    return pd.DataFrame(rows)
