"""A cohort whose risks are known, and the coverage of the scores of predictions for it."""

import numpy as np
import pandas as pd

import sm2ts

Array = np.ndarray
HORIZON = 5.0
#: The models are asked about the ages in between, which any sample may fall short of.
AGES = (40, 80)
MEASURES = ("brier", "ipa", "auc", "observed/expected")
_N_NOISE = 30


def _rates(people: pd.DataFrame) -> tuple[Array, Array]:
    """The two causes' hazards, which are constant in time."""
    older = people["age"].to_numpy() - 60
    return 0.07 * np.exp(0.7 * people["x"].to_numpy() + 0.02 * older), 0.04 * np.exp(0.05 * older)


def true_risk(people: pd.DataFrame, s: float) -> Array:
    """That of the first cause."""
    first, second = _rates(people)
    return first / (first + second) * -np.expm1(-s * (first + second))


def cohort(n: int, seed: int) -> pd.DataFrame:
    """A third of those who could be are censored by the horizon. Times are in whole days."""
    rng = np.random.default_rng(seed)
    people = pd.DataFrame({"age": rng.uniform(*AGES, n), "x": rng.normal(size=n)})
    times = np.array([rng.uniform(0, 15, n), *(rng.exponential(1 / r) for r in _rates(people))])
    years = np.ceil(365.25 * times.min(axis=0)) / 365.25
    return people.assign(years=years, cause=times.argmin(axis=0))


def with_risks(n: int) -> pd.DataFrame:
    """With the true risks by 5 and 10 years."""
    data = cohort(n, 0)
    return data.assign(risk_5=true_risk(data, 5), risk_10=true_risk(data, 10))


def _population() -> pd.DataFrame:
    """A fine grid over the covariates, with each point's `share` of the people."""
    ages = AGES[0] + np.ptp(AGES) * (np.arange(60) + 0.5) / 60
    grid = pd.MultiIndex.from_product([ages, np.linspace(-5, 5, 161)], names=["age", "x"])
    points = grid.to_frame(index=False)
    density = np.exp(-(points["x"] ** 2) / 2)
    return points.assign(share=density / density.sum())


def _true_scores(points: pd.DataFrame, risk: Array) -> pd.Series:
    """Those of these risks in the whole population, from their definitions."""
    truth = true_risk(points, HORIZON)
    share = points["share"].to_numpy()
    observed = share @ truth
    brier = share @ (truth * (1 - risk) ** 2 + (1 - truth) * risk**2)
    by_risk = pd.DataFrame({"cases": share * truth, "controls": share * (1 - truth)})
    cases, controls = by_risk.groupby(risk).sum().to_numpy().T
    auc = cases @ (np.cumsum(controls) - controls / 2) / (observed * (1 - observed))
    ipa = 1 - brier / (observed * (1 - observed))
    return pd.Series([brier, ipa, auc, observed / (share @ risk)], MEASURES)


def _holds(frame: pd.DataFrame, truth: Array) -> Array:
    return (frame["lower"].to_numpy() <= truth) & (truth <= frame["upper"].to_numpy())


def _true_calibration(points: pd.DataFrame, risk: Array, at: Array) -> Array:
    """The mean true risk of those whose predicted risk is close to each of these."""
    nearness = points["share"].to_numpy() * np.exp(-((np.log(risk / at[:, None]) / 0.03) ** 2))
    return nearness @ true_risk(points, HORIZON) / nearness.sum(axis=1)


def _risk(results: sm2ts.CompetingRisksResults, people: pd.DataFrame) -> Array:
    return results.cumulative_incidence(people, s=HORIZON, cause=1)["estimate"].to_numpy()


def scores(seed: int, n: int) -> list[dict]:
    """One cohort is fitted, with x and without, and another as large is scored."""
    training = cohort(n, 2 * seed)
    test = cohort(n, 2 * seed + 1)
    wide = {"u_edges": np.linspace(*AGES, 21)}
    models = {
        right: sm2ts.CompetingRisks.from_formula(
            f"years ~ {right}", training, "cause", "age", **wide
        )
        for right in ("1", "x")
    }
    fits = {name: model.fit() for name, model in models.items()}
    points = _population()
    risks = {name: _risk(results, points) for name, results in fits.items()}
    truths = {name: _true_scores(points, risk) for name, risk in risks.items()}
    table = sm2ts.assess(test, "years", "cause", fits, HORIZON, cause=1).set_index("model")
    shares = dict(zip(MEASURES, _holds(table.loc["x"], truths["x"].to_numpy())))
    differences = (truths["x"] - truths["1"]).to_numpy()
    shares["differences"] = _holds(table.loc["x - 1"], differences).mean()

    held_out = models["x"].cross_validate(HORIZON, folds=5, rng=seed, cause=1)
    shares["cross-validated"] = _holds(held_out, truths["x"].to_numpy())[:3].mean()

    groups = fits["x"].calibration(test, HORIZON, cause=1)
    by_risk = true_risk(test, HORIZON)[np.argsort(_risk(fits["x"], test))]
    shares["groups"] = _holds(groups, by_risk.reshape(len(groups), -1).mean(axis=1)).mean()
    curve = fits["x"].calibration(test, HORIZON, cause=1, smooth=True)
    on_curve = _true_calibration(points, risks["x"], curve["predicted"].to_numpy())
    shares["curve"] = _holds(curve, on_curve).mean()

    people = pd.DataFrame({"age": [50.0, 60, 70], "x": 0.5})
    medians = fits["x"].quantile(0.5, people).fillna({"upper": np.inf})
    shares["median"] = _holds(medians, np.log(2) / sum(_rates(people))).mean()
    return [{"case": f"{n:,} people", "what": k, "share": float(v)} for k, v in shares.items()]


def noise(seed: int, n: int) -> list[dict]:
    """The AUC of a model whose covariates say nothing of the risk."""
    names = [f"z{number}" for number in range(_N_NOISE)]
    values = np.random.default_rng([seed, 1]).normal(size=(n, _N_NOISE))
    data = cohort(n, seed).join(pd.DataFrame(values, columns=names))
    model = sm2ts.CompetingRisks.from_formula(
        f"years ~ {'+'.join(names)}", data, "cause", surface="s"
    )
    tables = {
        "apparent AUC": model.fit().assess(data, HORIZON, cause=1),
        "cross-validated AUC": model.cross_validate(HORIZON, rng=seed, cause=1),
    }
    aucs = {what: table.set_index("measure")["estimate"]["auc"] for what, table in tables.items()}
    return [{"case": f"{n:,} people", "what": what, "share": auc} for what, auc in aucs.items()]
