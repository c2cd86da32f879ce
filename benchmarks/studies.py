"""Coverage studies of terms, clusters, net survival, coarse records and states, for `coverage`."""

import warnings

import numpy as np
import pandas as pd

import sm2ts
from benchmarks import cohorts, illness
from sm2ts.datasets import simulate_registry, true_hazard

Model = sm2ts.TwoTimeScalePoissonGAM
AGES, TIMES = np.array([45.0, 60, 75]), np.array([0.5, 1, 2, 4, 6])


def covered(frame: pd.DataFrame, truth: np.ndarray | float) -> float:
    return float(((frame["lower"] <= truth) & (truth <= frame["upper"])).mean())


def _row(case: str, what: str, share: float) -> dict:
    return {"case": case, "what": what, "share": share}


def _model(right: str, data: pd.DataFrame, **options: object) -> object:
    return Model.from_formula(f"years ~ {right}", data, "died", "age", **options)


def curved(seed: int, sd: float) -> list[dict]:
    """A smooth and a varying effect on 3,000 records, with a frailty if `sd` is not 0."""
    data, x = cohorts.clustered(seed, 3000, 100, sd, curved=True), np.linspace(-1.9, 1.9, 9)
    results = _model("smooth(x) + varying(treated)" + " + frailty(group)" * bool(sd), data).fit()
    case, bend = (
        "frailty of SD 0.5" if sd else "independent",
        cohorts.bend(x) - cohorts.bend(data["x"]).mean(),
    )
    return [
        _row(case, "smooth", covered(results.effect("smooth(x)", x=x), bend)),
        _row(
            case,
            "varying",
            covered(results.effect("varying(treated)", s=TIMES), cohorts.fading(TIMES)),
        ),
    ]


def _plain_effects(case: str, results: object) -> list[dict]:
    survival = results.survival(u=AGES, s=TIMES, covariates={"x": 0, "treated": 1})
    truth = np.exp(-0.08 * np.exp(0.03 * (survival["u"] - 60) - 0.4) * survival["s"])
    return [
        _row(case, "effects", covered(results.hazard_ratios(), np.exp([0.3, -0.4]))),
        _row(case, "survival", covered(survival, truth)),
    ]


def dependent(seed: int) -> list[dict]:
    """Plain effects in 100 clusters of 30, and in a sample that favours deaths fivefold."""
    frail = _model("x + treated + frailty(group)", cohorts.clustered(seed, 3000, 100)).fit()
    linked = _model("x + treated", cohorts.clustered(seed, 3000, 100, 0, correlation=0.3))
    robust = linked.fit(cov_type="cluster", cov_kwds={"groups": "group"})
    data = cohorts.clustered(seed, 6000, 100, 0)
    data["weight"] = np.where(data["died"], 1, 5)
    sample = data[np.random.default_rng(seed + 10**6).random(6000) < 1 / data["weight"]]
    return [
        *_plain_effects("frailty of SD 0.5", frail),
        *_plain_effects("correlated, robust errors", robust),
        *_plain_effects("correlated, plain errors", linked.fit()),
        *_plain_effects(
            "sampling weights, HC0",
            _model("x + treated", sample, weights="weight").fit(cov_type="HC0"),
        ),
    ]


def ratio_surface(seed: int) -> list[dict]:
    data = simulate_registry(20_000, seed, treatment=True)
    results = Model.from_formula(
        "years ~ varying(chemo, over='us')", data, "cause", "age", "cancer"
    ).fit()
    effect = results.effect("varying(chemo)", u=np.arange(53, 90, 4), s=np.arange(0.5, 9))
    truth = np.divide(*(true_hazard("cancer", effect["u"], effect["s"], x) for x in (True, False)))
    return [_row("the registry, 20,000 records", "ratio surface", covered(effect, np.log(truth)))]


def nulls(seed: int) -> list[dict]:
    """How often each test rejects a true null at 5%."""
    data = cohorts.clustered(seed, 1500, 100, 0).assign(
        noise=np.random.default_rng(seed + 10**6).normal(size=1500)
    )
    linked = cohorts.clustered(seed, 3000, 100, 0, correlation=0.3)
    robust = _model("x + treated", linked).fit(cov_type="cluster", cov_kwds={"groups": "group"})
    pvalues = {
        "proportionality": _model("x + treated", data).fit().test_proportionality()["pvalue"],
        "proportionality, robust": robust.test_proportionality()["pvalue"],
    }
    for term in ("smooth(noise)", "varying(noise)", "frailty(group)"):
        table = _model(f"x + treated + {term}", data).fit().summary2().tables[-1]
        pvalues[term.partition("(")[0]] = table.loc[term, "P>chi2"]
    return [_row("true null", test, float(np.mean(p < 0.05))) for test, p in pvalues.items()]


def net(seed: int, n: int) -> list[dict]:
    data, case = cohorts.patients(n, seed), f"{n:,} patients"
    life = sm2ts.LifeTable(sm2ts.datasets.load_life_table_us(), by="sex")
    columns = {"status": "died", "u": "age", "life_table": life, "year": "year"}
    results = sm2ts.ExcessHazard.from_formula("years ~ late", data, **columns).fit()
    people, truth = (
        pd.DataFrame({"age": AGES + 5, "late": 0}),
        cohorts.net_truth(data, TIMES).mean(axis=0),
    )
    own = results.net_survival(u=people["age"], s=TIMES, covariates={"late": 0})
    return [
        _row(case, "hazard ratio", covered(results.hazard_ratios(), np.exp(0.8))),
        _row(case, "net survival by age", covered(own, cohorts.net_truth(people, TIMES).ravel())),
        _row(case, "averaged", covered(results.net_survival(data, s=TIMES, average=True), truth)),
        _row(
            case,
            "Pohar Perme",
            covered(sm2ts.pohar_perme(data, "years", **columns, s=TIMES), truth),
        ),
    ]


def net_in_groups(seed: int, n: int, width: int) -> list[dict]:
    """Patients up to the age of 100, with "85+" and, below that, groups of this width."""
    exact = cohorts.patients(n, seed, oldest=100)
    low = (exact["age"] // width * width).astype(int)
    labels = low.astype(str) + "-" + (low + width - 1).astype(str)
    data = exact.assign(age=labels.where(low < 85, "85+"))
    life = sm2ts.LifeTable(sm2ts.datasets.load_life_table_us(), by="sex")
    results = sm2ts.ExcessHazard.from_formula(
        "years ~ late", data, "died", "age", life, "year"
    ).fit()
    case = f"{n:,} patients, {'single ages' if width == 1 else f'groups of {width}'}"
    rows = [_row(case, "hazard ratio", covered(results.hazard_ratios(), np.exp(0.8)))]
    for what, ages in {"at 50 to 80": AGES + 5, "at 87 and 92": [87.0, 92.0]}.items():
        curve = results.net_survival(u=ages, s=TIMES, covariates={"late": 0})
        truth = cohorts.net_truth(pd.DataFrame({"age": ages, "late": 0}), TIMES)
        rows.append(_row(case, what, covered(curve, truth.ravel())))
    for what, chosen in {"averaged": low >= 0, "averaged over 85+": low >= 85}.items():
        curve = results.net_survival(data[chosen], s=TIMES, average=True)
        rows.append(
            _row(case, what, covered(curve, cohorts.net_truth(exact[chosen], TIMES).mean(0)))
        )
    return rows


def imputed(seed: int) -> list[dict]:
    """1,500 people whose stage is missing in 30%: ten imputations pooled, one, and none."""
    data = cohorts.staged(1500, seed)
    fits = [_model("stage", each).fit() for each in cohorts.imputations(data, 10, seed)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the rows that are left out
        complete_rows = _model("stage", data).fit()
    cases = {"pooled": sm2ts.pool(fits), "one imputation": fits[0], "complete rows": complete_rows}
    rows = []
    for case, results in cases.items():
        at = {"u": AGES, "s": TIMES, "covariates": {"stage": list(cohorts.STAGES)}}
        hazard = results.hazard(**at)
        rate = cohorts.staged_rate(hazard["u"], hazard["stage"])
        survival = np.exp(-rate * hazard["s"])
        rows += [
            _row(case, "hazard ratios", covered(results.hazard_ratios(), np.exp([0.6, 1.2]))),
            _row(case, "hazard", covered(hazard, rate)),
            _row(case, "survival", covered(results.survival(**at), survival)),
            _row(
                case,
                "restricted mean",
                covered(results.restricted_mean(**at), (1 - survival) / rate),
            ),
        ]
    return rows


def visits(seed: int, gap: float) -> list[dict]:
    """Relapse in 2,000 people, by the intervals' likelihood and at their midpoints."""
    data, truth, rows = (
        cohorts.visited(2000, seed, gap),
        cohorts.relapse_truth(AGES, TIMES, 0).ravel(),
        [],
    )
    data["middle"] = (data["time"] + data["after"].fillna(data["time"])) / 2
    for left, after, name in (("time", "after", ""), ("middle", None, ", midpoints")):
        with warnings.catch_warnings():
            warnings.simplefilter("default" if after else "ignore", sm2ts.MisfitWarning)
            results = sm2ts.CompetingRisks.from_formula(
                f"{left} ~ x", data, "cause", "u", after=after
            ).fit()
        curves = results.cumulative_incidence(u=AGES, s=TIMES, covariates={"x": 0}, cause="relapse")
        ratio = results["relapse"].hazard_ratios()
        rows += [
            _row(f"{gap:g} years", f"incidence{name}", covered(curves, truth)),
            _row(f"{gap:g} years", f"effect{name}", covered(ratio, np.exp(0.5))),
        ]
    return rows


def age_groups(seed: int) -> list[dict]:
    """The log-hazard of 40,000 records, weighted by exposure: five-year groups and 85+."""
    data, rows = simulate_registry(40_000, seed), []
    fits = {
        name: sm2ts.CompetingRisks.from_formula("years ~ 1", data, "cause", u).fit()
        for name, u in (("exact ages", "age"), ("groups", cohorts.in_groups(data["age"])))
    }
    cells = fits["exact ages"].model.table.to_frame()
    for method, results in fits.items():
        for cause in results.causes:
            curve = results.log_hazard(cells, cause=cause)
            truth = np.log(true_hazard(cause, cells["u"], cells["s"]))
            inside = (curve["lower"] <= truth) & (truth <= curve["upper"])
            mse, coverage = (
                np.average(v, weights=cells["exposure"])
                for v in ((curve["estimate"] - truth) ** 2, inside)
            )
            rows.append({"cause": cause, "method": method, "mse": mse, "coverage": coverage})
    return rows


def states(seed: int, n: int) -> list[dict]:
    """Illness and death with both clocks: curves at three ages, and the Markov test."""
    data = illness.histories(n, seed)
    results = sm2ts.MultiState.from_formula("~ x", data, "age", illness.STATES).fit()
    case = f"{n:,} people"
    times = [1.0, 2, 4, 6, 8]
    person = {"u": AGES, "covariates": {"x": 0.0}}
    truth = np.array([[illness.true_probabilities(u, 0.0, s) for s in times] for u in AGES])
    curves = results.state_probability(s=times, **person)
    rows = []
    for number, state in enumerate(results.states):
        of_state = curves[curves["state"] == state]
        rows.append(_row(case, state, covered(of_state, truth[..., number].ravel())))
    for entered in (0.5, 4.0):
        after = results.state_probability(
            s=entered + TIMES[:4], state="ill", entered=entered, **person
        )
        ill = after[after["state"] == "ill"]
        survival = illness.true_survival(ill["u"], 0.0, entered, ill["s"])
        rows.append(_row(case, f"ill since {entered:g}", covered(ill, survival)))
    bands = results.state_probability(s=times, simultaneous=True, n_draws=2000, rng=seed, **person)
    by_curve = truth.transpose(2, 0, 1)
    inside = (bands["lower"] <= by_curve.ravel()) & (by_curve.ravel() <= bands["upper"])
    rows.append(_row(case, "bands", inside.to_numpy().reshape(by_curve.shape).all(axis=2).mean()))
    null = illness.histories(n, seed, markov=True)
    markov = sm2ts.MultiState.from_formula("~ x", null, "age", illness.STATES).fit()
    for what, fit in {"Markov rejected, if true": markov, "if false": results}.items():
        rows.append(_row(case, what, float(fit.test_markov()["pvalue"].iloc[0] < 0.05)))
    return rows


def shares(rows: list[dict]) -> pd.DataFrame:
    table = pd.DataFrame(rows).pivot_table("share", "case", "what", sort=False)
    return table.astype(object).fillna("")
