"""Runs one job in one Python tool, in a process of its own. `speed` calls this.

Each job prepares its data, and returns the work to time and how to read the answer from it:
a criterion (NaN if there is none), then the values to compare.
"""

import ctypes
import gc
import re
import sys
import time
from contextlib import suppress
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import statsmodels.api as sm
from statsmodels.base._penalized import PenalizedMixin

import sm2ts
from benchmarks import clocks, cohorts, everyday, illness, lives, prognosis, strata

REGISTRY_BINS = {"u_edges": np.arange(50, 101), "s_edges": np.arange(0, 10.6, 0.5)}
REGISTRY_BASIS = {"n_splines": (16, 10)}
COLON_BINS = {"u_edges": np.arange(8, 2289, 30), "s_edges": np.arange(0, 2731, 30)}
COLON_BASIS = {"n_splines": (23, 23), "spline_range": ((0, 2300), (0, 2730))}
DANISH_EDGES = [*range(50, 90, 5), 99]
ABRIDGED_EDGES = lives.abridged_edges(end=100)
Model = sm2ts.TwoTimeScalePoissonGAM


def registry_table(data, bins=REGISTRY_BINS):
    return sm2ts.tabulate(data, time="years", status="cause", u="age", **bins)


def colon_table():
    data = sm2ts.datasets.load_colon_recurrence()
    return sm2ts.tabulate(data, time="days", status="died", u="recurrence_day", **COLON_BINS)


def with_covariates(n):
    """Ten normal covariates that act proportionally on a Gompertz hazard."""
    rng = np.random.default_rng(0)
    x, age = rng.normal(size=(n, 10)), rng.uniform(50, 100, n)
    rate = np.exp(-4.5 + 0.05 * (age - 50) + x @ np.linspace(-0.3, 0.3, 10))
    death, end = np.log1p(0.05 * rng.exponential(size=n) / rate) / 0.05, rng.uniform(4, 10.5, n)
    data = pd.DataFrame(x, columns=[f"x{j}" for j in range(10)])
    return data.assign(age=age, years=np.minimum(death, end), died=(death < end).astype(int))


def _fitted(results, criterion):
    price = {"aic": 2, "bic": np.log(results.nobs), "reml": np.nan}[criterion]
    return [results.deviance + price * results.effective_dimension, *results.mu]


def _paper(data, bins=REGISTRY_BINS, basis=REGISTRY_BASIS):
    def work():
        model = sm2ts.CompetingRisks.from_formula(
            "years ~ 1", data, "cause", "age", **bins, **basis
        )
        results = model.fit("bic")
        results.cumulative_incidence()
        return results

    return work, lambda results: _fitted(results["cancer"], "bic")


def _one_cause(table, cause, basis, criterion, tool):
    def work():
        return Model.from_table(table, cause, **basis).fit(criterion)

    if tool == "sm2ts":
        return work, lambda results: _fitted(results, criterion)
    # The same model in statsmodels: the dense design, at the smoothing that sm2ts chose.
    model = work().model
    exog, endog, exposure, penalty = model.exog, model.endog, model.exposure, model.penal
    start = np.full(exog.shape[1], np.log(endog.sum() / np.exp(exposure).sum()))

    class Dense(PenalizedMixin, sm.GLM):
        pass

    def dense():
        glm = Dense(endog, exog, sm.families.Poisson(), exposure, penal=penalty, pen_weight=1)
        return glm.fit(method="newton", start_params=start, disp=False)

    return dense, lambda results: [np.nan, *results.mu]


def _regression(formula, data, status, u, criterion, **options):
    def work():
        return Model.from_formula(formula, data, status, u, **options).fit(criterion)

    return work, lambda results: [np.nan, *results.hazard_ratios()["coef"]]


def _million(n):
    formula = "years ~ " + " + ".join(f"x{j}" for j in range(10))
    return _regression(formula, with_covariates(n), "died", "age", "reml")


def _binning(n, tool):
    data = sm2ts.datasets.simulate_registry(n)
    if tool == "sm2ts":
        leaving = lambda table: -np.diff(table.at_risk, append=0)  # noqa: E731
        return lambda: registry_table(data), lambda table: [np.nan, *leaving(table).ravel()]
    edges = list(REGISTRY_BINS.values())
    return lambda: np.histogram2d(data["age"], data["years"], edges), lambda h: [
        np.nan,
        *h[0].ravel(),
    ]


def _simulation(data, tool):
    results = sm2ts.CompetingRisks.from_table(registry_table(data), **REGISTRY_BASIS).fit("bic")

    def work():
        return results.cumulative_incidence(method="simulation")

    if tool == "sm2ts":
        return work, lambda frame: [np.nan, *frame["se"]]
    # Count the values that the simulation exponentiates (hazards alone have three axes of
    # causes, nodes and draws), and give numpy.exp as many doubles, in pieces that stay in cache.
    sizes, exp = [], np.exp

    def counting(values, **options):
        if tool == "numpy" or (np.ndim(values) == 3 and len(values) == len(results)):
            sizes.append(np.size(values))
        return exp(values, **options)

    with mock.patch("numpy.exp", counting):
        work()
    values = np.random.default_rng(0).normal(-3, 1, 20_000)
    out = np.empty_like(values)

    def exponentials():
        for _ in range(sum(sizes) // len(values)):
            np.exp(values, out=out)

    return exponentials, lambda _: [np.nan, *results.cumulative_incidence()["se"]]


def _on_grid(data, n_u, n_s, n_splines):
    bins = {"u_edges": np.linspace(50, 100, n_u + 1), "s_edges": np.linspace(0, 10.5, n_s + 1)}

    def work():
        return Model.from_table(registry_table(data, bins), "cancer", n_splines=n_splines).fit()

    return work, lambda results: [np.nan]


def _reading(path, tool):
    """Two million rows of whole numbers, decimals and labels."""
    if not path.exists():
        data = sm2ts.datasets.simulate_registry(2_000_000, treatment=True)
        data = data.assign(id=data.index, year=2000 + data.index % 15, age=data["age"].round(1))
        data.to_csv(path, index=False)
    read = sm2ts.read_records if tool == "sm2ts" else pd.read_csv
    return lambda: read(path), lambda frame: [np.nan, *frame.select_dtypes("number").mean()]


def registry_job(kind, n=202_242, groups=12):
    """The records and the keywords of one of a registry's everyday jobs."""
    data, rng = sm2ts.datasets.simulate_registry(n, treatment=True), np.random.default_rng(1)
    # As in the paper, the groups differ in size: chemotherapy by a skewed factor.
    shares = 1 / np.arange(1, groups // 2 + 1)
    kinds = rng.choice(groups // 2, n, p=shares / shares.sum())
    data = data.assign(
        group=2 * kinds + (data["chemo"] == "yes"),
        level=rng.integers(groups, size=n),
        x=rng.normal(size=n),
        z=rng.normal(size=n),
    )
    grouped = {"strata": "group", "open_u": (90, 100)}
    right, options = {
        "joint": ("1", grouped),
        "covariates": ("x + z", grouped),
        "two-step": ("1", grouped | {"ungroup": "two-step"}),
        "factor": ("C(level)", {}),
        "plain": ("x + z", {}),
    }[kind]
    return data.assign(age=data["age"].clip(upper=90)) if options else data, right, options


def _ungrouping(folder, edges, *names):
    """The files of the true deaths, of the grouped ones, and of any exposure."""
    deaths, counts, *exposure = (pd.read_csv(folder / f"{name}.csv").to_numpy() for name in names)

    def work():
        return sm2ts.PenalizedCompositeLink(counts, edges, 1, *exposure).fit().ungrouped()

    def answer(fine):
        return [100 * np.abs(fine - deaths).sum() / deaths.sum(), *fine.ravel()]

    return work, answer


def _registry_fit(kind, *sizes):
    data, right, options = registry_job(kind, *map(int, sizes))

    def work():
        model = sm2ts.CompetingRisks.from_formula(
            f"years ~ {right}", data, "cause", "age", **options
        )
        return model.fit("bic" if kind == "two-step" else "reml")

    def answer(results):
        return [
            np.nan,
            *results.hazard(u=[60.5, 80.5], s=[1.25, 4.25], covariates=results.reference)[
                "estimate"
            ],
        ]

    return work, answer


def _whole_paper():
    """The paper's twelve groups, two steps and BIC, on its bins; then all incidences."""
    data, _, options = registry_job("two-step")
    options |= REGISTRY_BINS | REGISTRY_BASIS

    def work():
        results = sm2ts.CompetingRisks.from_formula(
            "years ~ 1", data, "cause", "age", **options
        ).fit("bic")
        results.cumulative_incidence()
        return results

    at = {"u": np.arange(55.5, 86, 5), "s": np.arange(0.75, 7, 1), "cause": "cancer"}
    return work, lambda results: [np.nan, *results.hazard(**at)["estimate"]]


def _binning_groups():
    """The first step of the paper's whole job. The answer is each group's exposure along s."""
    data = registry_job("two-step")[0]
    bins = REGISTRY_BINS | {"open_u": (90, 100)}

    def work():
        return [registry_table(own, bins) for _, own in data.groupby("group")]

    return work, lambda tables: [np.nan, *np.ravel([each.exposure.sum(axis=0) for each in tables])]


def _population_curves(kind, *sizes):
    data = registry_job("plain", *map(int, sizes))[0]
    results = _registry_fit("plain", *sizes)[0]()
    at = {"s": np.linspace(0.5, 10, 20), "average": True} if kind == "average" else {"s": 5}
    return lambda: results.cumulative_incidence(data, **at), lambda frame: [
        np.nan,
        *frame["estimate"][:1000],
        *frame["se"][:1000],
    ]


def _rotterdam():
    data = sm2ts.datasets.load_rotterdam()
    formula = "years ~ smooth(np.log1p(nodes)) + varying(np.log1p(pgr))"

    def answer(results):
        ratio = results.contrast(
            {"nodes": 5, "pgr": 100}, {"nodes": 0, "pgr": 0}, u=55, s=[1, 3, 5, 8]
        )
        return [np.nan, *ratio["estimate"]]

    return lambda: Model.from_formula(formula, data, "death", "age").fit(), answer


def _excess(formula, data, life):
    def work():
        return sm2ts.ExcessHazard.from_formula(formula, data, "died", "age", life, "year").fit()

    return work, lambda results: [np.nan, *results.hazard_ratios()["coef"]]


def _net(n, tool):
    data, formula = cohorts.patients(n, 0), "years ~ late + sex"
    if tool == "sm2ts":
        return _excess(
            formula, data, sm2ts.LifeTable(sm2ts.datasets.load_life_table_us(), by="sex")
        )
    return _regression(formula, data, "died", "age", "reml")


def _intervals(n, right, tool):
    data = cohorts.visited(n, 0, 1.0)
    left, after = ("time", "after") if tool == "sm2ts" else ("exact", None)

    def work():
        return sm2ts.CompetingRisks.from_formula(
            f"{left} ~ {right}", data, "cause", "u", after=after
        ).fit()

    return work, lambda results: [
        np.nan,
        *results.survival(u=60, s=[1, 5], covariates=results.reference)["estimate"],
    ]


def _one_patient():
    data = sm2ts.datasets.load_rotterdam()
    states = {"recurrence": ("rtime", "recur"), "death": ("dtime", "death")}

    def work():
        model = sm2ts.MultiState.from_formula("~ 1", data, "age", states, time_unit="days")
        return model.fit().state_probability(u=55.5, s=[1, 2, 5, 10])

    return work, lambda frame: [np.nan, *frame["estimate"]]


def _cohort_states(right, n, tool):
    """The fit and the cohort's average. The answer is the share that is still in the start."""
    data = illness.histories(n, 0)
    first_events = illness.first_events(data)
    times = [1, 2, 5, 8, 10]

    def states():
        results = sm2ts.MultiState.from_formula(f"~ {right}", data, "age", illness.STATES).fit()
        frame = results.state_probability(data, s=times, average=True)
        return frame["estimate"][frame["state"] == "start"]

    def competing():
        model = sm2ts.CompetingRisks.from_formula(f"years ~ {right}", first_events, "cause", "age")
        frame = model.fit().cumulative_incidence(first_events, s=times, average=True)
        return 1 - frame.groupby("s")["estimate"].sum()

    return states if tool == "sm2ts" else competing, lambda shares: [np.nan, *shares]


def _scores(n):
    """The answer is the Brier scores and the AUCs at two horizons, and the Brier scores' errors.

    Score's errors of the AUC are far too small on this many rows, so they are not compared.
    """
    data = prognosis.with_risks(n)

    def answer(table):
        rows = table.set_index("measure").loc[["brier", "auc"]]
        return [np.nan, *rows["estimate"], *rows.loc["brier", "se"]]

    risks = ["risk_5", "risk_10"]
    return lambda: sm2ts.assess(data, "years", "cause", risks, [5, 10], cause=1), answer


def _assessed_fit(n, tool):
    """Its peer is handed the first cause's risks, and scores that cause alone."""
    data = prognosis.cohort(n, 0)
    results = sm2ts.CompetingRisks.from_formula("years ~ x", data, "cause", "age").fit()

    def answer(table):
        return [np.nan, *table["estimate"][table["cause"] == 1]]

    if tool == "sm2ts":
        return lambda: results.assess(data, s=[5, 10]), answer
    curves = results.cumulative_incidence(data, s=[5, 10], cause=1)
    risks = curves["estimate"].to_numpy().reshape(n, 2)
    return lambda: sm2ts.assess(data, "years", "cause", risks, [5, 10], cause=1), answer


def prepare(job, tool, folder):
    def registry():
        return pd.read_csv(folder / "registry.csv")

    match job.split(":"):
        case ["paper"]:
            return _paper(registry())
        case ["paper", n]:
            return _paper(sm2ts.datasets.simulate_registry(int(n)))
        case ["registry", criterion]:
            return _one_cause(registry_table(registry()), "cancer", REGISTRY_BASIS, criterion, tool)
        case ["colon", criterion]:
            return _one_cause(colon_table(), 1, COLON_BASIS, criterion, tool)
        case ["covariates"]:
            formula = "days ~ C(rx, Treatment('Obs')) + sex + adhere + obstruct + node4"
            data = sm2ts.datasets.load_colon_recurrence()
            return _regression(
                formula, data, "died", "recurrence_day", "aic", **COLON_BINS, **COLON_BASIS
            )
        case ["ungroup"]:
            return _ungrouping(folder, DANISH_EDGES, "denmark_fine", "denmark")
        case ["abridged"]:
            return _ungrouping(
                folder, ABRIDGED_EDGES, "lives_fine", "lives_deaths", "lives_exposure"
            )
        case ["million", *n]:
            return _million(int(*n or [10**6]))
        case ["binning", *n]:
            return _binning(int(*n or [10**7]), tool)
        case ["strata", kind, *sizes]:
            return _registry_fit(kind, *sizes)
        case ["groups", model, way, count]:
            return strata.job(model, way, int(count), tool)
        case ["factor", *sizes]:
            return _registry_fit("factor", *(sizes or (202_242, 300)))
        case ["whole"]:
            return _whole_paper()
        case ["whole", "binning"]:
            return _binning_groups()
        case ["average" | "own" as kind, *sizes]:
            return _population_curves(kind, *sizes)
        case ["rotterdam"]:
            return _rotterdam()
        case ["frailty", *sizes]:
            data = cohorts.clustered(0, *map(int, sizes or (200_000, 2_000)))
            return _regression("years ~ x + treated + frailty(group)", data, "died", "age", "reml")
        case ["slovenia"]:
            life = sm2ts.read_life_table(folder / "slovene_life.csv")
            return _excess("years ~ C(stage) + sex", pd.read_csv(folder / "slovenia.csv"), life)
        case ["net", *n]:
            return _net(int(*n or [10**6]), tool)
        case ["intervals", right, *n]:
            return _intervals(int(*n or [200_000]), right, tool)
        case ["clock", right, *n]:
            return clocks.clock_job(right, int(*n or [200_000]))
        case ["relative", right, *n]:
            return clocks.relative_job(right, int(*n or [200_000]), tool)
        case ["patient"]:
            return _one_patient()
        case ["states", right, *n]:
            return _cohort_states(right, int(*n or [200_000]), tool)
        case ["scores", n]:
            return _scores(int(n))
        case ["assess", n]:
            return _assessed_fit(int(n), tool)
        case ["step", step, *size]:
            return everyday.prepare(step, size, folder)
        case ["by"]:
            return everyday.table_by_groups(as_loop=tool == "a loop")
        case ["reading"]:
            return _reading(folder / "long.csv", tool)
        case ["simulation"]:
            return _simulation(registry(), tool)
        case ["grid", n_u, n_s, c_u, c_s]:
            return _on_grid(registry(), int(n_u), int(n_s), (int(c_u), int(c_s)))
    raise ValueError(f"There is no job {job!r}.")


def _megabytes(field):
    with suppress(OSError):
        return int(re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[1]) / 1024
    return np.nan


def measure(work):
    """The median time of up to 9 runs within 10 seconds, and the first run's added memory."""
    gc.collect()
    with suppress(OSError, AttributeError):
        # Hand freed memory back first, or the work could reuse it unseen.
        ctypes.CDLL("libc.so.6").malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
    before, seconds = _megabytes("VmRSS"), []
    while len(seconds) < 9 and sum(seconds) < 10:
        result, start = None, time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
        if len(seconds) == 1:
            peak = _megabytes("VmHWM") - before
    return float(np.median(seconds)), peak, result


if __name__ == "__main__":
    folder = Path(sys.argv[3])
    work, answer = prepare(sys.argv[1], sys.argv[2], folder)
    seconds, peak, result = measure(work)
    np.savetxt(folder / "outcome.txt", [seconds, peak, *answer(result)])
