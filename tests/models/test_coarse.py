"""Interval-censored times, closed groups of u, and no u at all."""

import pickle
import shlex

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import sm2ts
from benchmarks.cohorts import in_groups, relapse_truth, visited
from sm2ts.cli import main
from tests import dense
from tests.seer import AGE, export

Risks = sm2ts.CompetingRisks
U, S = np.arange(40, 81, 10), np.array([0, 0.5, 1, 2, 4, 7, 10])


def fit(data, right="x", **options):
    return Risks.from_formula(
        f"time ~ {right}", data, "cause", "u", **{"after": "after"} | options
    ).fit()


@pytest.fixture(scope="module")
def seen():
    return visited(3000, 0, 2.0)


def test_likelihood_score_and_information_are_the_dense_ones():
    data = visited(150, 1, 2.5)
    data["after"] = data["after"].fillna(data["time"] * np.where(data.index % 2, 0.5, 1))
    data = data.assign(
        entry=data["after"] * (data.index % 3 == 0) / 2, w=1 + data.index % 2, z=data.index % 7 / 6
    )
    options = {"u_edges": U, "s_edges": S, "n_splines": 4, "entry": "entry", "weights": "w"}
    model = Risks.from_formula(
        "time ~ x + varying(z, n_splines=4)", data, "cause", "u", after="after", **options
    )
    results = model.fit(rho=2)
    row = (data["u"] // 10 - 4).to_numpy(int)
    repeated = data["z"].repeat(data["w"])
    z = ((data["z"] - repeated.mean()) / repeated.std(ddof=0)).to_numpy()
    design = np.concatenate(
        [
            np.broadcast_to(data["x"].to_numpy()[:, None, None], (150, 6, 1)),
            z[:, None, None] * dense.basis(dense.middles(S), 0, 10, 4),
            dense.tensor_design(U, S, (4, 4)).reshape(4, 6, -1)[row],
        ],
        axis=2,
    )
    code = data["cause"].map({"death": 0, "relapse": 1, "censored": -1}).to_numpy()
    entry, time, weights = (data[name].to_numpy() for name in ("entry", "time", "w"))
    after = np.where(code < 0, time, data["after"])
    known, unknown = (
        np.maximum(np.minimum(b[:, None], S[1:]) - np.maximum(a[:, None], S[:-1]), 0)
        for a, b in ((entry, after), (after, time))
    )

    def loglike(params):
        rates = np.exp(design @ params.reshape(2, -1).T)
        total, own = rates.sum(axis=2), rates[np.arange(150), :, code]
        alive = np.exp(-np.cumsum(np.pad(total * unknown, ((0, 0), (1, 0))), axis=1))
        density = (-np.diff(alive) * own / total).sum(axis=1) / np.maximum(time - after, 1e-9)
        density = np.where(after < time, density, own[np.arange(150), np.searchsorted(S, time) - 1])
        return weights @ (np.log(density) * (code >= 0) - (total * known).sum(axis=1))

    params, penalty = (
        results.params.to_numpy(),
        block_diag(*(results[c].model.penal.deriv2(None) for c in results)),
    )
    assert_allclose(approx_fprime(params, loglike, centered=True), penalty @ params, atol=1e-4)
    information = -approx_hess(params, loglike)
    assert_allclose(np.linalg.inv(results.cov_params()) - penalty, information, atol=1e-3)
    assert np.abs(information[:21, 21:]).max() > 0.05
    constant = sum(results[c]._fitted.model.llf_constant for c in results)
    assert results.llf - constant == pytest.approx(loglike(params))


@settings(max_examples=3)
@given(st.integers(0, 100))
def test_as_intervals_shrink_the_fit_tends_to_the_exact_one(seed):
    data, at = visited(1500, seed, 1e-6), {"u": [50, 70], "s": [0.2, 5], "covariates": {"x": 1}}
    coarse, exact = fit(data), fit(data.assign(time=data["exact"]), after=None)
    assert "Intervals" in str(coarse.summary())
    found, wanted = (own.cumulative_incidence(**at) for own in (coarse, exact))
    assert (np.abs(found["estimate"] - wanted["estimate"]) < 0.02 * wanted["se"]).all()
    assert_allclose(found["se"], wanted["se"], rtol=0.02)


def test_the_truth_is_found_where_midpoints_miss_it(seen):
    at = {"u": [50, 70], "s": [0.3, 1, 5], "covariates": {"x": 0}, "cause": "relapse"}
    truth = relapse_truth(np.array(at["u"]), np.array(at["s"]), 0).ravel()
    results = fit(seen)
    curve = results.cumulative_incidence(**at)
    assert (np.abs(curve["estimate"] - truth) < 2.5 * curve["se"]).all()
    middle = seen.assign(time=(seen["time"] + seen["after"].fillna(seen["time"])) / 2)
    naive = fit(middle, after=None).cumulative_incidence(**at)
    assert np.abs((naive["estimate"] - truth) / naive["se"]).max() > 4
    loaded = pickle.loads(pickle.dumps(results))
    assert_allclose(loaded.check_fit()["ratio"], results.check_fit()["ratio"], atol=1e-5)
    one = sm2ts.TwoTimeScalePoissonGAM.from_formula(
        "time ~ x", seen, "cause", "u", "relapse", after="after"
    ).fit()
    assert_allclose(one.params, results["relapse"].params)
    assert sm2ts.compare({"with": results, "without": fit(seen, "1")})["aic"].idxmin() == "with"
    with pytest.raises(NotImplementedError, match="Poisson counts"):
        _ = one.resid_pearson


def test_everything_at_once(seen):
    data = seen.assign(u=in_groups(seen["u"], 10, 70), clinic=seen.index % 8, half=seen.index % 2)
    options = {
        "after": "after",
        "strata": "half",
        "open_u": (70, 80),
        "n_splines": (5, 6),
        "bin_width": (5, 1),
        "stretch": "auto",
    }
    model = Risks.from_formula("time ~ varying(x) + frailty(clinic)", data, "cause", "u", **options)
    plain, robust = model.fit(), model.fit(cov_type="HC0")
    at = {"u": 62, "s": 3, "covariates": {"x": 1}, "cause": "relapse"}
    curve = plain.cumulative_incidence(**at)
    assert (
        np.abs(curve["estimate"] - relapse_truth(np.array([62]), np.array([3]), 1).item())
        < 3 * curve["se"]
    ).all()
    assert_allclose(robust.cumulative_incidence(**at)["se"], curve["se"], rtol=0.15)


def test_the_bootstrap_keeps_the_intervals(seen):
    results = fit(seen[:600])
    assert results.bootstrap(12).bse["relapse", "x"] == pytest.approx(
        results.bse["relapse", "x"], rel=0.6
    )


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"after": 20.0}, {}, "'after' is beyond the exit 'time' in [12],\\d+ rows.*at index"),
        ({"start": lambda d: d["time"] * 0.99}, {"entry": "start"}, "'after' is before the entry"),
        ({"u": ["60-64", "60-69"] * 1500}, {}, "overlaps the group from 60 to under 65.*index 1"),
        ({"u": ["60-64", "62"] * 1500}, {}, "overlaps the group"),
        ({"u": ["60-69", "65+"] * 1500}, {}, "overlaps the group"),
        (
            {"u": ["60-64", "65-69"] * 1500},
            {"bin_width": (2, None)},
            "does not start and end on the edges",
        ),
    ],
)
def test_bad_records(seen, change, options, message):
    with pytest.raises(ValueError, match=message):
        fit(seen.assign(**change), **options)


def test_few_visits_are_told_of(seen):
    data = seen.assign(
        after=np.where(seen["exact"] < 3, 0, 3.0), time=np.where(seen["exact"] < 3, 3, 6.0)
    )
    data["cause"] = np.where(seen["exact"] < 6, "event", "censored")
    with pytest.warns(UserWarning, match="shape between them is open"):
        results = fit(data, "1", surface="s")
    assert_allclose(
        results.survival(u=60, s=[3, 6])["estimate"],
        [(seen["exact"] > s).mean() for s in (3, 6)],
        atol=0.005,
    )


def test_five_year_groups_give_nearly_what_exact_ages_do(registry):
    grouped = registry.assign(age=in_groups(registry["age"]))
    coarse, exact = (
        Risks.from_formula("years ~ chemo", d, "cause", "age").fit() for d in (grouped, registry)
    )
    at = {"u": [52, 61, 73, 84, 92], "s": [1, 5], "covariates": {"chemo": "no"}}
    found, wanted = coarse.log_hazard(**at), exact.log_hazard(**at)
    assert (np.abs(found["estimate"] - wanted["estimate"]) < 1.5 * found["se"]).all()
    # Chemotherapy goes with age within a group too, which the groups cannot show.
    ratios = coarse.hazard_ratios()
    assert (np.abs(ratios["coef"] - exact.hazard_ratios()["coef"]) < ratios["se"]).all()
    average = (
        own.survival(d, s=5, average=True)["estimate"].item()
        for own, d in ((coarse, grouped), (exact, registry))
    )
    assert np.ptp(list(average)) < 0.002
    own = coarse["other"]
    assert_allclose(own.model.score(own.params.to_numpy()), 0, atol=1e-3)
    assert own.check_fit("u")["u_lower"].tolist() == list(range(50, 90, 5))
    assert pickle.loads(pickle.dumps(coarse)).hazard(grouped[:5]).equals(coarse.hazard(grouped[:5]))


def test_tables_keep_their_groups(registry):
    grouped = registry.assign(age=pd.cut(registry["age"], [50, 51, 60, 75, 80, 100], right=False))
    columns = {"time": "years", "status": "cause", "u": "age"}
    table = sm2ts.tabulate([grouped[:9000], grouped[9000:]], **columns)
    assert table.u_edges.tolist() == [50, 51, 60, 75, 80, 100]
    from_records = Risks.from_formula("years ~ 1", grouped, "cause", "age").fit()
    assert_allclose(
        Risks(pickle.loads(pickle.dumps(table))).fit().params, from_records.params, atol=1e-6
    )


def test_classes_of_risk_give_what_single_patterns_do(registry, monkeypatch):
    data = registry[:4000].assign(x=np.random.default_rng(0).normal(size=4000))
    data["years"] *= np.exp(-0.4 * data["x"]).clip(0.5, 2)
    fits = []
    for most in (10**8, 1):
        monkeypatch.setattr("sm2ts.ungrouping.mixture._MOST_SHARES", most)
        fits.append(Risks.from_formula("years ~ x", data, "cause", "age", open_u=(80, 100)).fit())
        assert (fits[-1]._fit.mixture.classes.max() > 16) == (most > 1)
    assert (np.abs(fits[0].params - fits[1].params) < 0.1 * fits[0].bse).all()


def test_seer_age_groups(tmp_path):
    cases = export(4000)
    ages = in_groups(cases.pop(AGE).str[:2].astype(int)) + " years"
    cases.assign(**{"Age recode with <1 year olds": ages}).to_csv(
        tmp_path / "seer.csv", index=False
    )
    assert main(["fit", str(tmp_path / "seer.csv"), "--seer", "--out", str(tmp_path / "out")]) == 0
    assert pd.read_csv(tmp_path / "out" / "hazard.csv")["u"].nunique() == 50


def test_without_u(seen, tmp_path):
    results = Risks.from_formula("time ~ x", seen, "cause", after="after", surface="s").fit()
    curve = results.survival(s=[1, 5], covariates={"x": 1})
    assert list(curve.columns[:2]) == ["s", "estimate"]
    assert_allclose(
        curve["estimate"],
        fit(seen, surface="s").survival(u=60, s=[1, 5], covariates={"x": 1})["estimate"],
        atol=1e-3,
    )
    assert len(results.survival(seen[["x", "time"]])) == len(seen)
    assert results.plot_hazard().axes[0].get_xlabel() == "time"
    with pytest.raises(TypeError, match="u= is required"):
        Risks.from_formula("time ~ x", seen, "cause")
    seen.to_csv(tmp_path / "seen.csv", index=False)
    flags = shlex.split("--time time --after after --status cause --surface s --covariates x --out")
    assert main(["fit", str(tmp_path / "seen.csv"), *flags, str(tmp_path / "out")]) == 0
    assert_allclose(
        pd.read_csv(tmp_path / "out" / "hazard_ratios.csv")["coef"],
        results.hazard_ratios()["coef"],
        atol=1e-6,
    )
