"""Many strata of unequal size: simulated ones with known hazards, and held-out real ones.

python -m benchmarks.strata [--slovenia RECORDS TABLE] prints the held-out likelihoods.
"""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import sm2ts
from benchmarks import cohorts
from benchmarks.tables import markdown

SIZES = np.geomspace(60, 1500, 12).round().astype(int)
AGES = [50.0, 65.0, 80.0]
TIMES = [0.5, 1.0, 2.0, 4.0, 7.0]
#: For each truth, the SD between strata of each of the `_shapes`. Levels always have an SD of 0.35.
TRUTHS = {
    "proportional": [0, 0, 0, 0, 0],
    "mildly different": [0.12, 0.12, 0.1, 0.04, 0.04],
    "very different": [0.4, 0.4, 0.7, 0.2, 0.2],
    "one odd stratum": [0, 0, 0, 0, 0],
}
#: The stratum that is odd, of 193 people: its hazard falls with age, and is high early on.
ODD = 4
MODELS = ("one cause", "two causes", "excess hazard")
WAYS = ("shrunken strata", "separate strata", "a factor")
_END = 12
_STEPS = _END * np.linspace(0, 1, 241) ** 2


def _cancer(u: np.ndarray, s: np.ndarray) -> np.ndarray:
    """A log-hazard that peaks near two years, and bends with age."""
    age = (u - 65) / 15
    over_time = 1.1 * np.log(s + 0.3) - 0.95 * np.log1p((s / 2.5) ** 2)
    return -2.7 + 0.35 * age + 0.15 * age**2 + over_time - 0.03 * age * (s - 3)


def _other(u: np.ndarray, s: np.ndarray) -> np.ndarray:
    return np.log(0.02) + 0.07 * (u + s - 65)


def _shapes(u: np.ndarray, s: np.ndarray, hump_at: np.ndarray) -> list[np.ndarray]:
    """Slopes in age and in log time, a hump, a bend in age, and an interaction."""
    age = (u - 65) / 15
    time = np.log((s + 0.5) / 3)
    return [age, time, np.exp(-2 * (time - hump_at) ** 2), age**2 - 0.6, age * time]


@dataclass(frozen=True)
class Truth:
    """One cause's log-hazard in each stratum."""

    common: Callable
    levels: np.ndarray
    multiples: np.ndarray
    humps: np.ndarray

    @classmethod
    def draw(cls, common: Callable, name: str, n_strata: int, rng: np.random.Generator) -> "Truth":
        multiples = rng.normal(size=(n_strata, 5)) * TRUTHS[name]
        if name == "one odd stratum":
            multiples[ODD, :2] = -0.7
        return cls(common, rng.normal(0, 0.35, n_strata), multiples, rng.uniform(-1, 1, n_strata))

    def __call__(self, stratum: np.ndarray, u: np.ndarray, s: np.ndarray) -> np.ndarray:
        shapes = _shapes(u, s, self.humps[stratum])
        deviation = sum(self.multiples[stratum, j] * shape for j, shape in enumerate(shapes))
        return self.common(u, s) + self.levels[stratum] + deviation

    def times(self, stratum: np.ndarray, u: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """An event time for each person; infinite after the end."""
        middles = (_STEPS[1:] + _STEPS[:-1]) / 2
        rates = np.exp(self(stratum[:, None], u[:, None], middles))
        cumulative = np.pad(np.cumsum(rates * np.diff(_STEPS), axis=1), [(0, 0), (1, 0)])
        draws = rng.exponential(size=len(u))
        return np.array([np.interp(*each, _STEPS, right=np.inf) for each in zip(draws, cumulative)])


def cohort(
    seed: int, truth: str, model: str = "one cause", sizes: np.ndarray = SIZES
) -> tuple[pd.DataFrame, dict[str, Truth]]:
    """The records, and the truth of each cause."""
    rng = np.random.default_rng(seed)
    stratum = np.repeat(np.arange(len(sizes)), sizes)
    age = 35 + 55 * rng.beta(3, 2.5, len(stratum))
    data = pd.DataFrame({"group": stratum, "age": age, "year": 1995.5, "sex": "female"})
    commons = {"cancer": _cancer} | ({"other": _other} if model == "two causes" else {})
    truths = {name: Truth.draw(each, truth, len(sizes), rng) for name, each in commons.items()}
    times = {name: each.times(stratum, age, rng) for name, each in truths.items()}
    end = np.minimum(rng.uniform(2, 16, len(data)), _END)
    if model == "excess hazard":
        times["other"] = cohorts.population_deaths(data, end, 1.0, rng)
    first = pd.DataFrame(times | {"censored": end})
    data = data.assign(years=first.min(axis=1), cause=first.idxmin(axis=1))
    return data.assign(died=data["cause"] != "censored"), truths


def make(data: pd.DataFrame, model: str, right: str = "1", **options: object) -> object:
    formula = f"years ~ {right}"
    if model != "excess hazard":
        return sm2ts.CompetingRisks.from_formula(formula, data, "cause", "age", **options)
    life = sm2ts.LifeTable(sm2ts.datasets.load_life_table_us(), by="sex")
    return sm2ts.ExcessHazard.from_formula(formula, data, "died", "age", life, "year", **options)


def errors(seed: int, model: str, truth: str, groups_as: str) -> list[dict]:
    """The error of the log-hazard at `AGES` and `TIMES` in every stratum, and its coverage."""
    data, truths = cohort(seed, truth, model)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = make(data, model, **groups_in(groups_as, "group")).fit()
    rows = []
    for cause, true in truths.items():
        named = {"cause": cause} if model == "two causes" else {}
        groups = {"group": list(range(len(SIZES)))}
        curve = results.log_hazard(u=AGES, s=TIMES, covariates=groups, **named)
        true_values = true(*(curve[name].to_numpy() for name in ("group", "u", "s")))
        covered = (curve["lower"] <= true_values) & (true_values <= curve["upper"])
        rows.append(
            {
                "groups as": groups_as,
                "model": f"{model}: {cause}" if named else model,
                "truth": truth,
                "squared error": ((curve["estimate"] - true_values) ** 2).mean(),
                "coverage": covered.mean(),
                "in the odd one": covered[curve["group"] == ODD].mean(),
                "warned": float(bool(caught)),
            }
        )
    return rows


def groups_in(way: str, column: str) -> dict:
    """The right side of the formula, and the keywords, for one of the `WAYS`."""
    if way == "a factor":
        return {"right": f"C({column})"}
    return {"right": "1", "strata": column, "shrink": way == "shrunken strata"}


CASES = [(model, truth, WAYS[0]) for model in MODELS for truth in TRUTHS]
CASES += [(MODELS[0], truth, way) for way in WAYS[1:] for truth in TRUTHS]


def summarize(rows: list[dict]) -> pd.DataFrame:
    """The RMSE and the coverage under each truth; and the coverage in the odd stratum itself."""
    means = pd.DataFrame(rows).groupby(["groups as", "model", "truth"], sort=False).mean()
    rmse = np.sqrt(means["squared error"]).map("{:.3f}".format)
    cells = rmse + means["coverage"].map(" ({:.3f})".format)
    table = pd.DataFrame({truth: cells.xs(truth, level="truth") for truth in TRUTHS})
    table["in the odd one"] = means["in the odd one"].xs("one odd stratum", level="truth")
    return table


def of_many(n_strata: int, model: str = "one cause") -> pd.DataFrame:
    """Mildly different strata, in runs of ten sizes from 60 to 1,500."""
    sizes = np.resize(np.geomspace(60, 1500, 10).round().astype(int), n_strata)
    data, _ = cohort(0, "mildly different", model, sizes)
    return data


def job(model: str, way: str, n_strata: int, tool: str) -> tuple[Callable, Callable]:
    """For `jobs`: the fit, and its hazards at `AGES` and `TIMES` in every stratum."""
    model = {"plain": "one cause", "excess": "excess hazard"}[model]
    data = of_many(n_strata, model)
    shrink = way == "shrunken" and tool == "sm2ts"

    def work() -> list:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sm2ts.MisfitWarning)
            if tool == "a loop":
                return [make(rows, model).fit() for _, rows in data.groupby("group")]
            return [make(data, model, strata="group", shrink=shrink).fit()]

    def answer(fits: list) -> list:
        return [np.nan, *pd.concat(each.hazard(u=AGES, s=TIMES)["estimate"] for each in fits)]

    return work, answer


def held_out(data: pd.DataFrame, fit: Callable, n_folds: int = 10) -> pd.Series:
    """Each person's log-likelihood under the fit of the other folds.

    `fit` takes the training rows. A column `rate` has any population's rate at the exit.
    """
    fold = np.random.default_rng(0).permutation(len(data)) % n_folds
    parts = []
    for number in range(n_folds):
        results = fit(data[fold != number])
        rows = data[fold == number]
        hazard = results.hazard(rows)["estimate"] + rows.get("rate", 0)
        survival = getattr(results, "net_survival" if "rate" in rows else "survival")
        parts.append(rows["died"] * np.log(hazard) + np.log(survival(rows)["estimate"]))
    return pd.concat(parts)


def against_shrunken(data: pd.DataFrame, columns: list[str], model_of: Callable) -> dict:
    """How far each other way's held-out log-likelihood is below that of shrunken strata."""
    data = data.assign(group=data.groupby(columns).ngroup())
    spline_range = [(data["age"].min() - 2, data["age"].max() + 2), (0, data["years"].max() + 1)]
    ways = {way: groups_in(way, "group") for way in WAYS}
    ways["main effects"] = {"right": " + ".join(f"C({name})" for name in columns)}

    def scores(right: str, **options: object) -> pd.Series:
        formula = f"years ~ {right}"
        options["spline_range"] = spline_range
        return held_out(data, lambda rows: model_of(formula, rows, **options).fit())

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sm2ts.MisfitWarning)
        of_way = {way: scores(**keywords) for way, keywords in ways.items()}
    shrunken = of_way.pop(WAYS[0])
    gaps = {way: each - shrunken for way, each in of_way.items()}
    cells = {way: f"{x.sum():+.1f} ({x.std() * np.sqrt(len(x)):.1f})" for way, x in gaps.items()}
    return {"groups": data["group"].nunique()} | cells


def _plain(formula: str, rows: pd.DataFrame, **options: object) -> object:
    return sm2ts.TwoTimeScalePoissonGAM.from_formula(formula, rows, "died", "age", **options)


def _slovene_rows(records: Path, table: Path) -> dict[str, dict]:
    data = pd.read_csv(records)
    rates = pd.read_csv(table).set_index(["age", "year", "sex"])["rate"]
    oldest, last_year, _ = rates.index.max()
    age = np.minimum((data["age"] + data["years"]) // 1, oldest)
    year = np.minimum((data["year"] + data["years"]) // 1, last_year)
    with_rates = data.assign(rate=rates[list(zip(age, year, data["sex"]))].to_numpy())
    life = sm2ts.read_life_table(table)

    def excess(formula: str, rows: pd.DataFrame, **options: object) -> object:
        return sm2ts.ExcessHazard.from_formula(
            formula, rows, "died", "age", life, "year", **options
        )

    columns = ["site", "sex", "stage"]
    return {
        "Slovene deaths, by site, sex and stage": against_shrunken(data, columns, _plain),
        "Their excess hazard": against_shrunken(with_rates, columns, excess),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--slovenia", type=Path, nargs=2, help="relsurv's colrec and slopop as CSV, in years"
    )
    arguments = parser.parse_args()
    women = sm2ts.datasets.load_rotterdam().rename(columns={"death": "died"})
    rows = {"Rotterdam, by size and grade": against_shrunken(women, ["size", "grade"], _plain)}
    if arguments.slovenia:
        rows |= _slovene_rows(*arguments.slovenia)
    print(markdown(pd.DataFrame(rows).T.rename_axis("data").reset_index()))


if __name__ == "__main__":
    main()
