"""Time sm2ts beside each peer that is installed, and check that the answers agree.

python -m benchmarks.speed [--denmark FILE] [--slovenia RECORDS TABLE] [--baseline CHECKOUT]
    [--rounds N] [--only JOB ...]
"""

import argparse
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import sm2ts
from benchmarks import clocks, cohorts, jobs, lives, prognosis, strata
from benchmarks.tables import markdown

PYTHON_TOOLS = (
    "sm2ts",
    "statsmodels",
    "pandas",
    "numpy",
    "numpy, hazards only",
    "no life table",
    "exact times",
    "competing risks",
    "given risks",
    "a loop",
    "separate strata",
)


class Job(NamedTuple):
    title: str
    #: For each peer, the least that its time over ours should be, if there is a target.
    peers: dict[str, float | None]
    #: Answers agree if their absolute differences sum to no more than this share of ours.
    tolerance: float = 0.02
    most_megabytes: float = np.inf


#: The targets of the peer "baseline" are those against commit ea267e0. This is the usual one.
_NO_SLOWER = 1 / 1.1
#: The kinds of job that it cannot do.
_NEWER = ("patient", "states", "scores", "assess", "abridged", "by", "groups", "clock", "relative")
JOBS = {
    "whole": Job("The paper's whole job", {"TwoTimeScales": None}, 0.05),
    "whole:binning": Job("Its binning alone", {"TwoTimeScales": None}, 1e-6),
    "paper": Job("Paper's size, records to incidences", {"TwoTimeScales": 300}, most_megabytes=100),
    "registry:bic": Job("One cause, BIC", {"TwoTimeScales": 10, "statsmodels": None}),
    "registry:reml": Job(
        "One cause, REML", {"LMMsolver": 5, "mgcv": 30, "statsmodels": None, "baseline": 1.5}
    ),
    "colon:aic": Job("Colon, AIC", {"TwoTimeScales": 50, "statsmodels": None}),
    "colon:reml": Job("Colon, REML", {"LMMsolver": 3, "statsmodels": None, "baseline": 3}),
    "covariates": Job("Colon, 6 covariates, AIC", {"TwoTimeScales": 1000}),
    # The tools err in their own ways; the criterion is the percentage of deaths misplaced.
    "ungroup": Job("Ungrouping the Danish men", {"ungroup": 10}, 0.10),
    "abridged": Job("Their whole life, with grouped exposure", {"ungroup": 30}, 0.10),
    "million": Job("1,000,000 records, 10 covariates", {"survival": 1}, most_megabytes=1000),
    "strata:joint": Job("12 strata, joint open interval", {"baseline": 2}),
    "strata:covariates": Job("The same with two covariates", {"baseline": 2}),
    "strata:two-step": Job("12 strata, two steps and BIC", {}),
    # Their smoothing differs, and so their hazards do in the small strata.
    "groups:plain:shrunken:100": Job(
        "100 shrunken strata", {"separate strata": 0.5, "mgcv": 10}, 0.3
    ),
    "groups:excess:shrunken:20": Job(
        "20 shrunken strata of an excess hazard", {"separate strata": 0.5}, 0.3
    ),
    "groups:excess:separate:20": Job("The same, not shrunken", {"a loop": 1}, 0.3),
    "factor": Job("A factor with 300 levels", {}, most_megabytes=500),
    "average": Job("Incidence averaged over everybody, at 20 times", {}),
    "own": Job("Everybody's own incidence", {}),
    "rotterdam": Job("Rotterdam, a smooth and a varying effect", {"mgcv": 3, "survPen": 30}, 0.1),
    "frailty": Job("200,000 records, 2,000 frailty groups", {"survival": 1}, most_megabytes=1000),
    "slovenia": Job("Slovene excess hazard", {"survPen": 50}),
    "net": Job("Excess hazard, 1,000,000 records", {"no life table": 0.5}, np.inf),
    "intervals:x": Job("200,000 interval-censored records", {"exact times": 0.1, "baseline": 2}),
    "clock:sex": Job("200,000 people, a calendar clock", {"mgcv": 10}, most_megabytes=1000),
    "clock:sex+x": Job("The same with a continuous covariate", {"mgcv": 10}, most_megabytes=1000),
    "relative:1": Job("Relative mortality of 200,000 people", {"no life table": 1 / 3}),
    "relative:sex+x": Job("The same with two covariates", {"no life table": 1 / 3}),
    "patient": Job("Rotterdam's three states, for one patient", {"Epi": 20}, 0.05),
    "states:1": Job("Three states of 200,000 people, averaged", {"competing risks": 0.2}, 1e-5),
    "states:x+group": Job("The same with covariates", {"competing risks": 0.2}, 1e-5),
    "scores:1000000": Job("Scoring 1,000,000 rows", {"riskRegression": 3}, 1e-6, 500),
    "assess:1000000": Job(
        "Scoring both causes of a fit on 1,000,000 rows", {"given risks": None}, 1e-6, 500
    ),
    "step:bins": Job("Default bins for 10,000,000 records", {"baseline": 6}),
    "step:varying": Job("Two varying effects and a smooth", {"baseline": 5}),
    "step:average": Job("That fit's incidence, averaged", {"baseline": 8}),
    "step:contrast": Job("Its standardized contrast", {"baseline": 8}),
    "step:ratio": Job("A ratio surface and a covariate", {"baseline": 4}),
    "step:robust": Job("Three covariates with HC0", {"baseline": 4}, most_megabytes=500),
    "step:robust:1000000": Job("The same on 1,000,000 records", {}, most_megabytes=800),
    "step:summary": Job("The summary of two smooths", {"baseline": 20}),
    "step:crude": Job("Crude probabilities, averaged", {"baseline": 8}),
    # The two draw other resamples from one seed.
    "step:bootstrap": Job("200 bootstrap replicates of mgus2", {"baseline": 3}, 0.15),
    "step:command": Job("sm2ts fit on the registry's CSV", {"baseline": 2}),
    "binning": Job("Binning 10,000,000 records", {"numpy": 0.5}, 1e-6),
    "by": Job("Standardized net survival of 40 groups", {"a loop": 1}, 1e-5),
    "reading": Job("Reading 2,000,000 rows", {"pandas": 1 / 3}, 1e-9),
    "simulation": Job(
        "10,000 draws of both incidences",
        {"numpy": 0.2, "numpy, hazards only": None},
        most_megabytes=300,
    ),
}
#: Pairs of which the second is ten times the first.
GROWTH = {
    "Records to incidences, 200,000 to 2,000,000 records": ("paper:200000", "paper:2000000"),
    "10 covariates, 100,000 to 1,000,000 records": ("million:100000", "million"),
    "Binning, 1,000,000 to 10,000,000 records": ("binning:1000000", "binning"),
    "12 strata, 200,000 to 2,000,000 records": ("strata:covariates", "strata:covariates:2022420"),
    "12 to 120 strata": ("strata:joint", "strata:joint:202242:120"),
    "10 to 100 strata, separate": ("groups:plain:separate:10", "groups:plain:separate:100"),
    "10 to 100 strata, shrunken": ("groups:plain:shrunken:10", "groups:plain:shrunken:100"),
    "Their excess hazard, separate": ("groups:excess:separate:10", "groups:excess:separate:100"),
    "Their excess hazard, shrunken": ("groups:excess:shrunken:10", "groups:excess:shrunken:100"),
    "30 to 300 levels": ("factor:202242:30", "factor"),
    "Frailty, 200,000 to 2,000,000 records": ("frailty", "frailty:2000000:2000"),
    "Frailty, 2,000 to 20,000 groups": ("frailty", "frailty:200000:20000"),
    "Intervals, 20,000 to 200,000 records": ("intervals:x:20000", "intervals:x"),
    "A clock, 200,000 to 2,000,000 people": ("clock:sex+x", "clock:sex+x:2000000"),
    "An SMR, 200,000 to 2,000,000 people": ("relative:sex+x", "relative:sex+x:2000000"),
    "States, 200,000 to 2,000,000 people": ("states:x+group", "states:x+group:2000000"),
    "Scores, 100,000 to 1,000,000 rows": ("scores:100000", "scores:1000000"),
    "Varying effects, 50,000 to 500,000 records": ("step:varying:50000", "step:varying:500000"),
    "HC0, 100,000 to 1,000,000 records": ("step:robust:100000", "step:robust:1000000"),
    "REML, 120 x 120 to 600 x 240 bins": ("grid:120:120:16:10", "grid:600:240:16:10"),
}
LARGE = "grid:600:240:40:30"


def write_data(folder: Path, arguments: argparse.Namespace) -> None:
    denmark, chosen = arguments.denmark, arguments.only
    registry = sm2ts.datasets.simulate_registry()
    registry.to_csv(folder / "registry.csv", index=False)
    sm2ts.datasets.load_colon_recurrence().to_csv(folder / "colon.csv", index=False)
    sm2ts.datasets.load_rotterdam().to_csv(folder / "women.csv", index=False)
    tables = {
        "registry": (jobs.registry_table(registry), "cancer"),
        "colon": (jobs.colon_table(), "events"),
    }
    for name, (table, cause) in tables.items():
        cells = table.to_frame(empty=True).rename(columns={cause: "y"})
        cells.to_csv(folder / f"{name}_table.csv", index=False)
    if "million" in chosen:
        jobs.with_covariates(10**6).to_csv(folder / "million.csv", index=False)
    if "groups:plain:shrunken:100" in chosen:
        strata.of_many(100).astype({"died": int}).to_csv(folder / "strata.csv", index=False)
    if any(job.startswith("clock") for job in chosen):
        clocks.register(200_000, 0).to_csv(folder / "register.csv", index=False)
    if "scores:1000000" in chosen:
        prognosis.with_risks(10**6).to_csv(folder / "risks.csv", index=False)
    jobs.registry_job("two-step")[0].to_csv(folder / "groups.csv", index=False)
    cohorts.clustered(0, 200_000, 2_000).to_csv(folder / "frailty.csv", index=False)
    if arguments.baseline:
        (folder / "baseline").symlink_to(arguments.baseline.resolve())
    if arguments.slovenia:
        write_slovenia(folder, *map(pd.read_csv, arguments.slovenia))
    if denmark:
        deaths, _, grouped = danish_tables(denmark)
        pd.DataFrame(deaths).to_csv(folder / "denmark_fine.csv", index=False)
        pd.DataFrame(grouped).to_csv(folder / "denmark.csv", index=False)
        deaths, exposure = danish_lives(denmark)
        pd.DataFrame(deaths).to_csv(folder / "lives_fine.csv", index=False)
        for name, table in (("deaths", deaths), ("exposure", exposure)):
            abridged = lives.grouped(table, jobs.ABRIDGED_EDGES)
            pd.DataFrame(abridged).to_csv(folder / f"lives_{name}.csv", index=False)


def write_slovenia(folder: Path, records: pd.DataFrame, life: pd.DataFrame) -> None:
    """Follow-up to 5 years. survPen takes the population's rate at each exit as a column."""
    records = records.assign(
        died=records["died"] * (records["years"] <= 5), years=records["years"].clip(upper=5)
    )
    age = np.minimum((records["age"] + records["years"]) // 1, life["age"].max())
    keys = zip(age, (records["year"] + records["years"]) // 1, records["sex"])
    records["rate"] = life.set_index(["age", "year", "sex"])["rate"][list(keys)].to_numpy()
    records.to_csv(folder / "slovenia.csv", index=False)
    life.to_csv(folder / "slovene_life.csv", index=False)


def danish_lives(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Deaths and person-years at ages 0-99, by year."""
    data = pd.read_csv(path).pivot(index="age", columns="year")
    return data["deaths"].to_numpy(), data["person_years"].to_numpy()


def danish_tables(path: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Those at ages 50-98, and the deaths grouped."""
    deaths, exposure = (table[50:99] for table in danish_lives(path))
    return deaths, exposure, lives.grouped(deaths, np.array(jobs.DANISH_EDGES))


def run(job: str, tool: str, folder: Path) -> np.ndarray | str:
    """Seconds, megabytes, the criterion and the answer; or why there are none."""
    runs_as = tool
    if tool in PYTHON_TOOLS:
        command = [sys.executable, "-m", "benchmarks.jobs"]
    elif tool == "baseline":
        if not (folder / tool).exists():
            return "missing"
        script = (
            f"import runpy, sys; sys.path.insert(0, {str(folder / tool)!r}); import sm2ts;"
            "del sys.path[0]; runpy.run_module('benchmarks.jobs', run_name='__main__')"
        )
        command = [sys.executable, "-c", script]
        runs_as = "sm2ts"  # another commit does the very same work
    elif shutil.which("Rscript"):
        command = ["Rscript", str(Path(__file__).with_name("peers.R"))]
    else:
        return "missing"
    print(f"{job} in {tool}", file=sys.stderr, flush=True)
    done = subprocess.run(
        [*command, job, runs_as, str(folder)], capture_output=True, text=True, check=False
    )
    if done.returncode == 3:
        return "missing"
    if done.returncode:
        print(done.stderr[-2000:], file=sys.stderr)
        return "failed"
    return np.genfromtxt(folder / "outcome.txt")


def in_turn(job: str, tools: list[str], folder: Path, rounds: int) -> dict[str, np.ndarray | str]:
    """Each tool's middle outcome, by time. They take turns, since a machine's pace drifts."""
    outcomes = {tool: [] for tool in tools}
    for _ in range(rounds):
        for tool in tools:
            outcomes[tool].append(run(job, tool, folder))
    return {tool: _middle(each) for tool, each in outcomes.items()}


def _middle(outcomes: list[np.ndarray | str]) -> np.ndarray | str:
    """The outcome with the median time; or why a run has none."""
    for outcome in outcomes:
        if isinstance(outcome, str):
            return outcome
    return sorted(outcomes, key=lambda outcome: outcome[0])[len(outcomes) // 2]


def _cost(outcome: np.ndarray) -> str:
    return f"{outcome[0]:.3g} s, {outcome[1]:,.0f} MB"


def compare(name: str, folder: Path, rounds: int) -> list[dict]:
    job = JOBS[name]
    peers = job.peers if name.startswith(_NEWER) else {"baseline": _NO_SLOWER} | job.peers
    commits = ["sm2ts", "baseline"] if "baseline" in peers else ["sm2ts"]
    outcomes = in_turn(name, commits, folder, rounds)
    ours = outcomes["sm2ts"]
    if isinstance(ours, str):
        return [{"job": job.title, "sm2ts": ours, "verdict": "FAILED"}]
    rows = []
    for peer, target in peers.items():
        theirs = outcomes[peer] if peer in outcomes else run(name, peer, folder)
        row = {"job": job.title, "sm2ts": _cost(ours), "peer": peer}
        if isinstance(theirs, str):
            rows.append(row | {"verdict": f"peer {theirs}"})
            continue
        answered = np.flatnonzero(np.isfinite(theirs[3:])) + 3
        ratio = theirs[0] / ours[0]
        difference = np.abs(ours - theirs)[answered].sum() / np.abs(ours[answered]).sum()
        faults = {
            "ANSWERS DIFFER": not difference <= job.tolerance or ours[2] > theirs[2] + 0.01,
            "too slow": target is not None and ratio < target,
            "too much memory": ours[1] > job.most_megabytes,
        }
        criteria = (
            "" if np.isnan(theirs[2]) else f"; criterion {ours[2]:.2f}, peer's {theirs[2]:.2f}"
        )
        if lacking := 1 - len(answered) / len(ours[3:]):
            criteria += f"; the peer fails for {lacking:.0%}"
        rows.append(
            row
            | {
                "peer's cost": _cost(theirs),
                "ratio": f"{ratio:,.0f}" if ratio > 20 else f"{ratio:.2g}",
                "target": "" if target is None else f"{target:,.4g}",
                "answers differ by": f"{difference:.2%}{criteria}",
                "verdict": ", ".join(k for k, v in faults.items() if v)
                or ("met" if target else "agrees"),
            }
        )
    return rows


def growth(folder: Path) -> pd.DataFrame:
    rows = []
    for title, pair in GROWTH.items():
        small, large = (run(job, "sm2ts", folder) for job in pair)
        times, memory = large[:2] / small[:2]
        rows.append(
            {
                "ten times larger": title,
                "from": _cost(small),
                "to": _cost(large),
                "time": f"x {times:.1f}",
                "memory": f"x {memory:.1f}",
                "at most x 12": "met" if max(times, memory) <= 12 else "missed",
            }
        )
    return pd.DataFrame(rows)


def import_times() -> str:
    script = (
        "import time; a = time.perf_counter(); import statsmodels.genmod.generalized_linear_model;"
        "b = time.perf_counter(); from sm2ts import CompetingRisks;"
        "print(b - a, time.perf_counter() - b)"
    )
    # An installed package has its bytecode cached.
    env = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    runs = [
        subprocess.check_output([sys.executable, "-c", script], env=env).split() for _ in range(5)
    ]
    glm, ours = np.median(np.array(runs, dtype=float), axis=0)
    return f"Importing statsmodels' GLM takes {glm:.2f} s, and sm2ts adds {ours:.2f} s."


def danish_errors(path: Path) -> str:
    deaths, exposure, grouped = danish_tables(path)
    errors = [
        np.abs(
            sm2ts.PenalizedCompositeLink(grouped, jobs.DANISH_EDGES, exposure=given)
            .fit()
            .ungrouped()
            - deaths
        ).sum()
        / deaths.sum()
        for given in (None, exposure)
    ]
    return f"Danish deaths misplaced: {errors[0]:.1%}, and {errors[1]:.1%} given the exposure."


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--denmark", type=Path, help="Epi's M.dk as CSV: age, year, deaths, person_years"
    )
    parser.add_argument(
        "--slovenia", type=Path, nargs=2, help="relsurv's colrec and slopop as CSV, in years"
    )
    parser.add_argument("--baseline", type=Path, help="a checkout of another commit, as a peer")
    parser.add_argument(
        "--rounds", type=int, default=1, help="how many processes time sm2ts and the baseline"
    )
    everything = [*JOBS, "growth"]
    parser.add_argument("--only", nargs="+", choices=everything, default=everything)
    arguments = parser.parse_args()
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, NumPy "
        f"{np.__version__}\n"
    )
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_data(folder, arguments)
        for job in (job for job in JOBS if job in arguments.only):
            needs = {"ungroup": "denmark", "abridged": "denmark", "slovenia": "slovenia"}.get(job)
            absent = needs and not getattr(arguments, needs)
            rows += (
                [{"job": JOBS[job].title, "verdict": f"needs --{needs}"}]
                if absent
                else compare(job, folder, arguments.rounds)
            )
        if rows:
            columns = [
                "job",
                "sm2ts",
                "peer",
                "peer's cost",
                "ratio",
                "target",
                "answers differ by",
                "verdict",
            ]
            print(markdown(pd.DataFrame(rows, columns=columns).fillna("")), end="\n\n")
        if "growth" in arguments.only:
            print(markdown(growth(folder)), end="\n\n")
            print(
                "600 x 240 bins with 40 x 30 splines, by REML: "
                f"{_cost(run(LARGE, 'sm2ts', folder))}."
            )
            print(import_times())
    if arguments.denmark:
        print(danish_errors(arguments.denmark), end="\n\n")
        print(markdown(lives.against_single_ages(*danish_lives(arguments.denmark))))
    return int(any("DIFFER" in row["verdict"] or "FAILED" in row["verdict"] for row in rows))


if __name__ == "__main__":
    sys.exit(main())
