"""A registry's everyday steps, with default settings. They are jobs as `jobs` describes them."""

import shlex
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import sm2ts
from benchmarks import cohorts

Job = tuple[Callable, Callable]
SIZE = 202_242
_VARYING = "varying(x) + varying(stage) + smooth(z)"
_TIMES = [1, 2, 5, 10]


def registry(n: int) -> pd.DataFrame:
    """Simulated records. Those who die of cancer have a higher x and stage, the more the sooner."""
    data = sm2ts.datasets.simulate_registry(n, treatment=True)
    rng = np.random.default_rng(1)
    severity = (data["cause"] == "cancer") * (0.2 + 0.5 * np.exp(-data["years"] / 3))
    stage = pd.cut(rng.normal(severity), [-np.inf, -0.3, 0.8, np.inf], labels=["I", "II", "III"])
    return data.assign(x=rng.normal(severity), z=rng.normal(severity / 2), stage=stage)


def _fit(right: str, data: pd.DataFrame, **options: object) -> sm2ts.CompetingRisksResults:
    model = sm2ts.CompetingRisks.from_formula(f"years ~ {right}", data, "cause", "age")
    return model.fit(**options)


def _values(frame: pd.DataFrame) -> list[float]:
    return [np.nan, *frame["estimate"], *frame["se"]]


def _incidences(results: sm2ts.CompetingRisksResults) -> list[float]:
    return _values(results.cumulative_incidence(u=[60, 80], s=_TIMES, covariates=results.reference))


def _default_bins(n: int) -> Job:
    data = sm2ts.datasets.simulate_registry(n)

    def work() -> sm2ts.LexisTable:
        return sm2ts.tabulate(data, time="years", status="cause", u="age")

    return work, lambda table: [np.nan, *table.exposure.sum(axis=1)]


def _fitting(right: str, n: int, **options: object) -> Job:
    data = registry(n)
    return lambda: _fit(right, data, **options), _incidences


def _averaging(kind: str, n: int) -> Job:
    data = registry(n)
    results = _fit(_VARYING, data)
    if kind == "average":
        return lambda: results.cumulative_incidence(data, s=_TIMES, average=True), _values

    def contrast() -> pd.DataFrame:
        sides = {"stage": "III"}, {"stage": "I"}
        return results.contrast(*sides, "cumulative_incidence", data, s=_TIMES, average=True)

    return contrast, _values


def _summary(n: int) -> Job:
    """Results keep what they have worked out, so each run gets a fit of its own."""
    data = registry(n)
    fits = [_fit("smooth(x) + smooth(z)", data) for _ in range(9)]

    def work() -> sm2ts.CompetingRisksResults:
        results = fits.pop()
        str(results.summary())
        return results

    return work, _incidences


def _excess_fit(n: int) -> tuple[pd.DataFrame, sm2ts.ExcessHazardResults]:
    data = cohorts.patients(n, 0)
    life = sm2ts.LifeTable(sm2ts.datasets.load_life_table_us(), by="sex")
    model = sm2ts.ExcessHazard.from_formula("years ~ late + sex", data, "died", "age", life, "year")
    return data, model.fit()


def _crude(n: int) -> Job:
    data, results = _excess_fit(n)
    return lambda: results.cumulative_incidence(data, s=[1, 2, 5], average=True), _values


def table_by_groups(as_loop: bool) -> Job:
    """Standardized net survival in 40 groups, by one call or by a loop over them."""
    data, results = _excess_fit(SIZE)
    data = data.assign(region=np.arange(SIZE) % 10)
    by = ["region", "sex", "late"]
    options = {"s": [1, 2, 5], "standard": "icss1"}

    def loop() -> pd.DataFrame:
        return pd.concat(results.net_survival(rows, **options) for _, rows in data.groupby(by))

    def one_call() -> pd.DataFrame:
        return results.net_survival(data, by=by, **options)

    return (loop if as_loop else one_call), _values


def _bootstrap() -> Job:
    """The answer is the mean standard error of some incidences."""
    results = _fit("sex", sm2ts.datasets.load_mgus2())

    def answer(replicates: sm2ts.BootstrapResults) -> list[float]:
        curves = replicates.cumulative_incidence(u=[60, 80], s=_TIMES, covariates={"sex": "F"})
        return [np.nan, curves["se"].mean()]

    return lambda: results.bootstrap(200), answer


def _command(n: int, folder: Path) -> Job:
    """In a process of its own, with its imports. Its memory is not measured."""
    file = folder.resolve() / "records.csv"
    out = file.with_name("out")
    registry(n).to_csv(file, index=False)
    flags = shlex.split("--time years --status cause --u age --covariates x z stage --quiet")
    command = [sys.executable, "-m", "sm2ts", "fit", str(file), *flags, "--out", str(out)]

    def work() -> None:
        package = Path(sm2ts.__file__).parents[1]
        subprocess.run(command, cwd=package, check=True, capture_output=True)

    return work, lambda _: _values(pd.read_csv(out / "survival.csv"))


def prepare(step: str, size: list[str], folder: Path) -> Job:
    """`size` holds the number of records, if that is not the usual one."""
    n = int(*size or [10**7 if step == "bins" else SIZE])
    jobs = {
        "bins": lambda: _default_bins(n),
        "varying": lambda: _fitting(_VARYING, n),
        "average": lambda: _averaging("average", n),
        "contrast": lambda: _averaging("contrast", n),
        "ratio": lambda: _fitting('varying(chemo, over="us") + x', n),
        "robust": lambda: _fitting("x + z + stage", n, cov_type="HC0"),
        "summary": lambda: _summary(n),
        "crude": lambda: _crude(n),
        "bootstrap": _bootstrap,
        "command": lambda: _command(n, folder),
    }
    return jobs[step]()
