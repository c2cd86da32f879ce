"""Do the intervals hold? Seeded studies on simulated cohorts.

python -m benchmarks.coverage [--replicates 400] [--only STUDY ...]
"""

import argparse
import warnings
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import sm2ts
from benchmarks import clocks, comparisons, effects, lives, prognosis, strata, studies
from benchmarks.shapes import shapes
from benchmarks.tables import markdown
from sm2ts.datasets import simulate_registry, true_hazard, true_incidence

SHARES = [0.01, 0.02, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9]
BAND_AGES = [55, 65, 75, 85, 95]


def _fit(data: pd.DataFrame, cov_type: str | None = None, **options: object) -> object:
    model = sm2ts.CompetingRisks.from_formula("years ~ 1", data, "cause", "age", **options)
    return model.fit(cov_type=cov_type)


def _covers(curve: pd.DataFrame, truth: np.ndarray) -> pd.Series:
    return (curve["lower"] <= truth) & (truth <= curve["upper"])


def _in_round_bins(curve: pd.DataFrame, results: object) -> pd.Series:
    """One time in each round bin, so that the many early bins count no more than the others."""
    width = results.model.table.grid.round_width
    return ~curve.assign(s=curve["s"] // width)[::-1].duplicated(["u", "s"])[::-1]


def open_interval(seed: int, n: int = 40_000) -> list[dict]:
    """Error and coverage of the log-hazard at ages 90-100, weighted by the true exposure."""
    data = simulate_registry(n, seed)
    bins = {"u_edges": np.arange(50, 101), "s_edges": np.arange(0, 10.6, 0.5)}
    table = sm2ts.tabulate(data, time="years", status="cause", u="age", **bins)
    old = table.to_frame().query("u > 90")
    grouped = data.assign(age=data["age"].clip(upper=90))
    fits = {
        "exact ages": _fit(data, **bins),
        "two-step": _fit(grouped, open_u=(90, 100), ungroup="two-step", **bins),
        "joint": _fit(grouped, open_u=(90, 100), **bins),
    }
    rows = []
    for method, results in fits.items():
        for cause in results.causes:
            curve = results.log_hazard(old, cause=cause)
            truth = np.log(true_hazard(cause, old["u"], old["s"]))
            rows.append(
                {
                    "cause": cause,
                    "method": method,
                    "mse": np.average((curve["estimate"] - truth) ** 2, weights=old["exposure"]),
                    "coverage": np.average(_covers(curve, truth), weights=old["exposure"]),
                }
            )
    return rows


def intervals(seed: int, n: int, cov_types: tuple = ("corrected", "nonrobust")) -> list[dict]:
    """Coverage in a seventh of the supported bins, and of whole curves by their bands."""
    data, rows = simulate_registry(n, seed), []
    for cov_type in cov_types:
        results = _fit(data, cov_type)
        ages = [age for age in BAND_AGES if age < data["age"].max()]
        for cause in results.causes:
            row = {"records": n, "cause": cause, "covariance": cov_type}
            for name, curve, truth in (
                ("hazard", results.hazard(cause=cause), true_hazard),
                ("incidence", results.cumulative_incidence(cause=cause), true_incidence),
            ):
                curve = curve[curve["supported"] & _in_round_bins(curve, results)].iloc[
                    seed % 7 :: 7
                ]
                row[name] = _covers(curve, truth(cause, curve["u"], curve["s"])).mean()
            bands = results.cumulative_incidence(u=ages, cause=cause, simultaneous=True, rng=seed)
            bands = bands[bands["supported"]]
            covered = _covers(bands, true_incidence(cause, bands["u"], bands["s"]))
            rows.append(row | {"bands": covered.groupby(bands["u"]).all().mean()})
    return rows


@cache
def _points(name: str) -> tuple[np.ndarray, np.ndarray]:
    shape = shapes(2000)[name]
    typical = shape.simulate(400_000, 0)
    times = typical["time"][typical["cause"] == shape.cause]
    return np.quantile(typical["u"], [0.1, 0.3, 0.5, 0.7, 0.9]), np.quantile(times, SHARES)


def shaped(seed: int, name: str, n: int, cov_type: str | None = None) -> list[dict]:
    """Coverage and error at five ages, and when 1% to 90% of the events have come."""
    shape, (u, s) = shapes(n)[name], _points(name)
    data = shape.simulate(n, seed + 1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = sm2ts.CompetingRisks.from_formula("time ~ 1", data, "cause", "u").fit(
            cov_type=cov_type
        )
    at, truth = {"u": u, "s": s, "cause": shape.cause}, shape.incidence(u, s)
    curves = results.cumulative_incidence(**at)
    bands = results.cumulative_incidence(**at, simultaneous=True, n_draws=2000, rng=seed)
    covered, banded = (_covers(f, truth.ravel()).to_numpy().reshape(5, -1) for f in (curves, bands))
    row = {"shape": name, "records": n, "incidence": covered.mean(), "early": covered[:, :3].mean()}
    errors = results.log_hazard(**at)["estimate"] - np.log(shape.hazard(u, s)).ravel()
    row |= {"bands": banded.all(axis=1).mean(), "mse": (errors**2).mean()}
    return [row | {"warned": float(bool(caught))}]


def price_of_stretching(seed: int, n: int) -> list[dict]:
    """The error of the log-hazard where no stretch is needed, weighted by exposure."""
    data, rows = simulate_registry(n, seed), []
    fits = {"auto": _fit(data), "None": _fit(data, stretch=None)}
    cells = fits["None"].model.table.to_frame()
    for cause in fits["None"].causes:
        truth, row = (
            np.log(true_hazard(cause, cells["u"], cells["s"])),
            {"records": n, "cause": cause},
        )
        for name, results in fits.items():
            error = results.log_hazard(cells, cause=cause)["estimate"] - truth
            row[f"RMSE, stretch={name}"] = np.average(error**2, weights=cells["exposure"])
        rows.append(row)
    return rows


def _means(rows: list[dict], *keys: str) -> pd.DataFrame:
    return pd.DataFrame(rows).groupby(list(keys), sort=False).mean()


def summarize_open(rows: list[dict]) -> pd.DataFrame:
    table = pd.DataFrame(rows).groupby(["cause", "method"], sort=False).mean()
    table.insert(0, "RMSE", np.sqrt(table.pop("mse")))
    exact = table["RMSE"].xs("exact ages", level="method")
    table.insert(1, "ratio to exact", table["RMSE"].div(exact, level="cause"))
    return table.sort_index(level="cause", sort_remaining=False)


def summarize_shapes(rows: list[dict]) -> pd.DataFrame:
    table = _means(rows, "shape", "records")
    return table.assign(mse=np.sqrt(table["mse"])).rename(columns={"mse": "RMSE"})


def summarize_intervals(rows: list[dict]) -> pd.DataFrame:
    return pd.DataFrame(rows).groupby(["records", "cause", "covariance"]).mean()


SIZES = (2_000, 40_000)
#: For each study: what one seed gives, the arguments to run it with, and how to sum up.
STUDIES = {
    "registry": (intervals, [(n,) for n in SIZES], summarize_intervals),
    "shapes": (shaped, list(product(shapes(1), SIZES)), summarize_shapes),
    "stretch": (
        price_of_stretching,
        [(n,) for n in SIZES],
        lambda rows: np.sqrt(_means(rows, "records", "cause")),
    ),
    "open": (open_interval, [()], summarize_open),
    "groups": (studies.age_groups, [()], summarize_open),
    "whole-life": (lives.covered, lives.CASES, lives.summarize),
    "strata": (strata.errors, strata.CASES, strata.summarize),
    "terms": (studies.curved, [(0.0,), (0.5,)], studies.shares),
    "effects": (
        effects.shape_of_effect,
        [(case, 3_000) for case in (*effects.SMOOTH, *effects.VARYING)],
        effects.summarize_effects,
    ),
    "peaks": (effects.peak, list(product("ut", (42, 45, 65, 83))), studies.shares),
    "alarms": (effects.false_alarm, [(200,), (2_000,), (20_000,), (200_000,)], studies.shares),
    "thin": (effects.thin_start, [(1,), (2,), (3,)], studies.shares),
    "sampled": (effects.sampled, [(2_000,)], studies.shares),
    "surface": (studies.ratio_surface, [()], studies.shares),
    "clusters": (studies.dependent, [()], studies.shares),
    "tests": (studies.nulls, [()], studies.shares),
    "likelihood-ratios": (
        comparisons.likelihood_ratios,
        [(300,), (1_500,), (10_000,)],
        studies.shares,
    ),
    "measures": (comparisons.measures, [(2_000,)], studies.shares),
    "net": (studies.net, [(2_000,), (10_000,)], studies.shares),
    "net-groups": (studies.net_in_groups, [(2_000, 1), (10_000, 1), (10_000, 5)], studies.shares),
    "clocks": (clocks.study, [(3_000,), (20_000,)], studies.shares),
    "imputed": (studies.imputed, [()], studies.shares),
    "states": (studies.states, [(500,), (2_000,), (10_000,)], studies.shares),
    "imputed-states": (comparisons.imputed_states, [()], studies.shares),
    "scores": (prognosis.scores, [(300,), (1_000,), (5_000,)], studies.shares),
    "noise": (prognosis.noise, [(300,)], studies.shares),
    "visits": (studies.visits, [(0.2,), (1.0,), (2.0,), (5.0,)], studies.shares),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=400)
    parser.add_argument("--only", nargs="+", choices=list(STUDIES), default=list(STUDIES))
    arguments = parser.parse_args()
    for study, cases, summarize in (STUDIES[name] for name in arguments.only):
        seeds = range(arguments.replicates)
        parts = Parallel(-1)(delayed(study)(seed, *case) for case in cases for seed in seeds)
        table = summarize([row for part in parts for row in part])
        print(markdown(table.reset_index()), end="\n\n", flush=True)


if __name__ == "__main__":
    from benchmarks import coverage  # workers must find the studies under the module's own name

    coverage.main()
