"""Studies of the likelihood ratio test, of ratios and of pooled states, for `coverage`."""

import warnings

import numpy as np
import pandas as pd

import sm2ts
from benchmarks import cohorts, illness
from benchmarks.studies import AGES, TIMES, covered

#: For each test, the terms that it adds to "x + treated", or that take their place.
ALTERNATIVES = {
    "a number": "x + treated + noise",
    "a factor": "x + treated + level",
    "a smooth": "x + treated + smooth(noise)",
    "a varying effect": "x + treated + varying(noise)",
    "linearity": "smooth(x) + treated",
    "proportionality": "x + varying(treated)",
}


def likelihood_ratios(seed: int, n: int) -> list[dict]:
    """Whether each test rejects a true null at 5%. Fits on other knots give no test."""
    rng = np.random.default_rng(seed + 10**6)
    data = cohorts.clustered(seed, n, 100, 0)
    data = data.assign(noise=rng.normal(size=n), level=rng.choice(list("abcd"), n))

    def fit(right: str, **options: object) -> object:
        model = sm2ts.TwoTimeScalePoissonGAM
        return model.from_formula(f"years ~ {right}", data, "died", "age", **options).fit()

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sm2ts.MisfitWarning)
        restricted = fit("x + treated")
        fits = {name: fit(right) for name, right in ALTERNATIVES.items()}
        fits["strata"] = fit("x", strata="treated")
    case = f"{n:,} records"
    rows = []
    for name, results in fits.items():
        try:
            _, pvalue, _ = results.compare_lr_test(restricted)
        except ValueError:
            pvalue = np.nan
        else:
            rows.append({"case": case, "what": name, "share": float(pvalue < 0.05)})
        rows.append({"case": case, "what": "not nested", "share": float(np.isnan(pvalue))})
    return rows


def measures(seed: int, n: int) -> list[dict]:
    """Treated against untreated people, by a ratio of risks and a difference of rates."""
    data = cohorts.clustered(seed, n, 100, 0)
    model = sm2ts.CompetingRisks.from_formula("years ~ x + treated", data, "died", "age")
    sides = {"treated": 1}, {"treated": 0}
    at = {"u": AGES, "s": TIMES, "covariates": {"x": 0}}
    results = model.fit()
    ratio = results.contrast(*sides, "cumulative_incidence", measure="ratio", **at)
    difference = results.contrast(*sides, "hazard", measure="difference", **at)
    treated, untreated = (0.08 * np.exp(0.03 * (ratio["u"] - 60) + effect) for effect in (-0.4, 0))
    of_risks = np.expm1(-treated * ratio["s"]) / np.expm1(-untreated * ratio["s"])

    histories = illness.histories(n, seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sm2ts.MisfitWarning)
        states = sm2ts.MultiState.from_formula("~ x", histories, "age", illness.STATES).fit()
    deaths = ("ill", "dead"), ("start", "dead")
    later = states.contrast(*deaths, **at | {"s": 2 + TIMES[:4]}, entered=2)
    shares = {
        "ratio of risks": covered(ratio, of_risks),
        "difference of rates": covered(difference, treated - untreated),
        "two transitions": covered(later, illness.true_death_ratio(later["u"], 0, 2, later["s"])),
    }
    return [{"case": f"{n:,} people", "what": what, "share": x} for what, x in shares.items()]


def _imputed(data: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """x drawn from its regression on the age and the history, with the parameters drawn too."""
    in_illness = data["dead_time"] - data["ill_time"]
    died_ill = data["ill"] * data["dead"]
    history = [data["age"], data["ill"], data["dead"], died_ill, data["ill_time"], in_illness]
    design = np.column_stack([np.ones(len(data)), *history])
    is_known = data["x"].notna().to_numpy()
    known = design[is_known]
    fitted, (squares,), *_ = np.linalg.lstsq(known, data["x"][is_known], rcond=None)
    variance = squares / rng.chisquare(len(known) - len(fitted))
    drawn = rng.multivariate_normal(fitted, variance * np.linalg.inv(known.T @ known))
    draws = design @ drawn + rng.normal(0, np.sqrt(variance), len(data))
    return data.assign(x=np.where(is_known, data["x"], draws))


def imputed_states(seed: int, n: int = 1500) -> list[dict]:
    """x is missing in about 35%, more often for the dead: ten imputations pooled, and one."""
    rng = np.random.default_rng(seed + 10**6)
    data = illness.histories(n, seed)
    data["x"] = data["x"].mask(rng.random(n) < 0.25 + 0.2 * data["dead"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sm2ts.MisfitWarning)
        fits = [
            sm2ts.MultiState.from_formula("~ x", _imputed(data, rng), "age", illness.STATES).fit()
            for _ in range(10)
        ]
    values = [-1.5, 0, 1.5]
    times = [1.0, 4, 8]
    at = {"u": AGES, "s": times, "covariates": {"x": values}}
    points = [(u, x, s) for x in values for u in AGES for s in times]
    truth = np.array([illness.true_probabilities(*point) for point in points])
    rows = []
    for case, results in {"pooled": sm2ts.pool(fits), "one imputation": fits[0]}.items():
        curves = results.state_probability(**at)
        shares = {
            state: covered(curves[curves["state"] == state], truth[:, number])
            for number, state in enumerate(fits[0].states)
        }
        shares["survival"] = covered(results.survival(**at), 1 - truth[:, 2])
        rows += [{"case": case, "what": what, "share": share} for what, share in shares.items()]
    return rows
