"""smooth, varying and frailty, and robust covariances."""

import io
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import sm2ts
from sm2ts.kernels import batches
from sm2ts.solver.criterion import Criterion
from sm2ts.solver.search import Search
from tests import cohorts, dense

Model = sm2ts.TwoTimeScalePoissonGAM
SMALL = {"n_splines": (5, 4), "u_edges": np.arange(20, 101, 5), "s_edges": np.arange(0, 37, 3)}
ROTTERDAM = "years ~ smooth(np.log1p(nodes)) + varying(np.log1p(pgr))"


@pytest.fixture(scope="module")
def people():
    data = sm2ts.datasets.load_mgus2().dropna().reset_index(drop=True)[:500]
    rng = np.random.default_rng(0)
    return data.assign(
        family=rng.integers(150, size=500),
        clinic=rng.choice(list("abcdefghijklmnop"), 500),
        start=data["years"] * rng.choice([0, 0.3], 500),
        w=rng.integers(1, 4, 500),
    )


@pytest.fixture(scope="module")
def eyes():
    return cohorts.load("retinopathy")


def test_rotterdam_curves_are_mgcvs():
    data = sm2ts.datasets.load_rotterdam()
    results = Model.from_formula(ROTTERDAM, data, "death", "age").fit()
    path = Path(__file__).parents[1] / "reference" / "rotterdam_terms.json"
    smooth, varying = map(json.loads(path.read_text()).get, ("smooth", "varying"))
    ours = results.effect("smooth(np.log1p(nodes))", x=np.log1p(smooth["nodes"]))["estimate"]
    assert (np.abs(ours - ours[0] - smooth["estimate"]) <= np.multiply(smooth["se"], 0.5)).all()
    ours = results.effect("varying(np.log1p(pgr))", s=varying["s"])
    assert (np.abs(ours["estimate"] - varying["estimate"]) < np.multiply(varying["se"], 0.5)).all()
    ratio = results.contrast({"pgr": np.e - 1}, {"pgr": 0}, "log_hazard", u=50, s=varying["s"])
    assert_allclose(ratio[["estimate", "se"]], ours[["estimate", "se"]], atol=1e-9)


def test_proportionality_is_near_cox_zph():
    data = sm2ts.datasets.load_rotterdam()
    formula = "years ~ np.log1p(nodes) + np.log1p(pgr) + size + chemo"
    table = Model.from_formula(formula, data, "death", "age").fit().test_proportionality()
    assert table.loc["np.log1p(pgr)", "statistic"] == pytest.approx(87, rel=0.05)
    assert table.loc["size", "df"] == 2
    assert table.loc["chemo", "pvalue"] > 0.3


FORMULAS = [
    "smooth(hgb, n_splines=5, by=sex) + varying(mspike, n_splines=4) + sex",
    "varying(sex, over='us', n_splines=4) + varying(hgb, over='t') + clinic",
    "hgb + frailty(family) + frailty(clinic) + varying(sex)",
    "clinic + frailty(family)",
]


@pytest.mark.parametrize("right", FORMULAS)
@pytest.mark.parametrize(
    "options",
    [{}, {"entry": "start", "weights": "w", "strata": "old"}, {"open_u": (80, 100)}],
    ids=["plain", "strata", "open"],
)
def test_the_fit_solves_the_dense_equations(people, right, options):
    data = people.assign(old=people["year"] < 1985, died=people["cause"] == "death")
    model = Model.from_formula(f"years ~ {right}", data, "died", "age", **SMALL, **options)
    results = model.fit(cov_type="nonrobust")
    params = results.params.to_numpy()
    hessian = -results.model.hessian(params, observed=False)
    assert_allclose(np.linalg.solve(hessian, results.model.score(params)), 0, atol=1e-5)
    assert results.get_hat_matrix_diag().sum() == pytest.approx(results.effective_dimension, 1e-4)
    if "open_u" not in options:
        assert_allclose(results.cov_params(), np.linalg.inv(hessian), rtol=1e-3, atol=1e-5)
    at = {"u": 70, "s": [1, 9], "covariates": results.reference}
    assert pickle.loads(pickle.dumps(results)).survival(**at).equals(results.survival(**at))


def test_the_design_is_the_plain_one(people):
    formula = "years ~ varying(sex, n_splines=4) + frailty(family)"
    results = Model.from_formula(formula, people, "cause", "age", "death", **SMALL).fit()
    u_edges, s_edges, years = SMALL["u_edges"], SMALL["s_edges"], people["years"].to_numpy()
    died = (people["cause"] == "death").to_numpy()
    record, j, k, y, time = dense.split(
        people["age"].to_numpy(), 0 * years, years, died, u_edges, s_edges
    )
    male = (people["sex"] == "M").to_numpy()[record, None]
    x = np.hstack(
        [
            male * dense.basis(dense.middles(s_edges), 0, 36, 4)[k],
            pd.get_dummies(people["family"]).to_numpy()[record],
            dense.tensor_design(u_edges, s_edges, (5, 4))[j * 12 + k],
        ]
    )
    penalty = results.model.penal.deriv2(None)
    assert_allclose(results.params, dense.fit(y, x, time, penalty, tolerance=1e-7)[0], atol=1e-5)
    assert penalty[4, 4] == pytest.approx(results.frailty_sd.item() ** -2)


@pytest.mark.parametrize("right", FORMULAS[:3])
def test_the_search_on_a_stand_in_ends_at_the_true_optimum(people, right):
    own = (
        Model.from_formula(f"years ~ {right}", people, "cause", "age", "death", **SMALL)
        .fit()
        ._fitted
    )
    criterion = Criterion(own.model.likelihood(), own.model.roughness, "reml", 1)
    found = criterion.at(own.penalty.rho, own.model.to_solver(own.estimate.params))
    best = Search(criterion, found.solution).near(found.params)
    assert found.value < best.tried[-1, -1] + 0.01


def test_lists_and_tables_of_cells_agree(registry, monkeypatch):
    def fit():
        return Model.from_formula(
            "years ~ varying(chemo)", registry, "cause", "age", "cancer"
        ).fit()

    tabled = fit()
    assert not any(batch.listed for batch in tabled._fitted.model.likelihood().batches)
    in_batches = batches.in_batches
    monkeypatch.setattr(batches, "_KEPT_CELLS", 0)
    monkeypatch.setattr("sm2ts.design.cause_model.in_batches", lambda *a: in_batches(*a[:4], True))
    assert_allclose(fit().params, tabled.params, atol=1e-3)


def test_a_ratio_surface_finds_the_truth_or_shrinks_to_a_constant(registry):
    formula = "years ~ varying(chemo, over='us')"
    results = sm2ts.CompetingRisks.from_formula(formula, registry, "cause", "age").fit()
    effect = results.effect("varying(chemo)", u=[55, 65, 75, 85], s=[1, 2, 4, 7])
    at = effect[["cause", "u", "s"]].to_numpy()
    truth = [np.log(np.divide(*sm2ts.datasets.true_hazard(*row, [True, False]))) for row in at]
    assert np.abs(effect["estimate"] - truth).mean() < 0.1
    assert np.ptp(effect["estimate"][:16]) > 0.4 > 0.15 > np.ptp(effect["estimate"][16:])


def test_retinopathy_is_near_coxph(eyes):
    model = Model.from_formula("time ~ trt + risk", eyes, "cause", "u")
    robust = model.fit(cov_type="cluster", cov_kwds={"groups": "id"})
    assert_allclose(robust.bse[:2], [0.151, 0.058], rtol=0.05)
    by_array = model.fit(cov_type="cluster", cov_kwds={"groups": eyes["id"].to_numpy()})
    assert_allclose(by_array.bse, robust.bse)
    frail = Model.from_formula("time ~ trt + risk + frailty(id)", eyes, "cause", "u").fit()
    assert frail.params["trt"] == pytest.approx(-0.91, abs=0.03)
    assert frail.frailty_sd["frailty(id)"] ** 2 == pytest.approx(0.77, abs=0.1)
    observed = sm.SurvfuncRight(eyes["time"], eyes["cause"] != "censored")
    marginal = frail.survival(eyes, s=48, average=True, marginal=True)["estimate"].item()
    assert marginal == pytest.approx(observed.surv_prob[observed.surv_times <= 48][-1], abs=0.02)


def test_the_sandwich_is_the_dense_one_for_both_causes(people):
    model = sm2ts.CompetingRisks.from_formula("years ~ hgb", people, "cause", "age", **SMALL)
    plain = model.fit(rho=(3, 3))
    robust = model.fit(rho=(3, 3), cov_type="cluster", cov_kwds={"groups": "family"})
    u_edges, s_edges, years = SMALL["u_edges"], SMALL["s_edges"], people["years"].to_numpy()
    scores = []
    for cause in plain:
        event = (people["cause"] == cause).to_numpy()
        record, j, k, y, time = dense.split(
            people["age"].to_numpy(), 0 * years, years, event, u_edges, s_edges
        )
        x = np.column_stack(
            [people["hgb"][record], dense.tensor_design(u_edges, s_edges, (5, 4))[j * 12 + k]]
        )
        each = x * (y - time * np.exp(x @ plain[cause].params.to_numpy()))[:, None]
        scores.append(pd.DataFrame(each).groupby(people["family"].to_numpy()[record]).sum())
    scores, inverse = np.hstack(scores), plain.cov_params().to_numpy()
    penalty = np.kron(np.eye(2), np.pad(dense.tensor_penalty((5, 4), (3, 3)), (1, 0)))
    meat = scores.T @ scores * len(scores) / (len(scores) - 1)
    assert_allclose(robust.cov_params(), inverse @ (meat + penalty) @ inverse, atol=1e-7)


@settings(max_examples=5)
@given(st.floats(0.01, 1000))
def test_sampling_weights_have_no_unit(people, factor):
    def fit(weights):
        model = Model.from_formula(
            "years ~ sex", people, "cause", "age", "death", weights=weights, **SMALL
        )
        return model.fit(cov_type="HC0").hazard(u=70, s=[1, 9], covariates={"sex": "F"})

    assert_allclose(
        fit(people["w"] * factor).astype(float), fit(people["w"]).astype(float), rtol=1e-6
    )


def test_the_summary_tells_of_repeated_events(eyes):
    model = Model.from_formula("time ~ trt", eyes, "cause", "u", id="id", entry=0 * eyes["time"])
    assert "several events" in str(model.fit().summary())
    assert "several events" not in str(model.fit(cov_type="cluster").summary())


def test_groups_in_curves_and_in_files(eyes):
    data = eyes.assign(id="patient-" + eyes["id"].astype(str))
    results = Model.from_formula("time ~ trt + frailty(id)", data, "cause", "u").fit()
    own = results.frailties().iloc[0]
    at = {"u": 20, "s": 30}
    logs = results.log_hazard(**at, covariates={"trt": 0, "id": [own["group"], "new"]})["estimate"]
    assert logs[0] - logs[1] == pytest.approx(own["estimate"])
    assert logs[1] == pytest.approx(
        results.log_hazard(**at, covariates={"trt": 0})["estimate"].item()
    )
    at |= {"covariates": {"trt": 1}, "marginal": True}
    for each in (results, results.bootstrap(3)):
        each.save(file := io.BytesIO(), remove_data=True)
        assert b"patient-" not in file.getvalue()
        assert np.float64(own["estimate"]).tobytes() not in file.getvalue()
        loaded = sm2ts.load(io.BytesIO(file.getvalue()))
        assert_allclose(loaded.survival(**at).astype(float), each.survival(**at).astype(float))
    assert not loaded.replicates.filter(like="frailty").to_numpy().any()
    assert str(loaded.results.summary()) == str(results.summary())
    with pytest.raises(ValueError, match="remove_data"):
        loaded.results.frailties()


def test_simulation_agrees_with_the_delta_method(people):
    formula = "years ~ smooth(hgb) + varying(sex) + frailty(family)"
    results = Model.from_formula(formula, people, "cause", "age", "death", **SMALL).fit()
    at = {"u": 70, "s": 5, "competing": [], "covariates": results.reference | {"family": 3}}
    delta, simulated = (results.survival(**at, method=m)["se"] for m in ("delta", "simulation"))
    assert_allclose(delta, simulated, rtol=0.07)
    beyond = results.hazard(u=70, s=5, covariates={"sex": "F", "hgb": [12, 40]})
    assert beyond["supported"].tolist() == [True, False]
    for term in ("smooth(hgb)", "varying(sex)", "frailty(family)"):
        assert results.plot_effect(term).axes[0].get_ylabel() == "Hazard ratio"
        assert term in str(results.summary())


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("smooth(male)", r"smooth\(male\).*2 distinct"),
        ("smooth(sex)", r"smooth\(sex\) needs a column of numbers"),
        ("frailty(one)", r"frailty\(one\).*one group"),
        ("varying(age)", r"varying\(age\).*collinear with u"),
        ("smooth(age)", r"smooth\(age\).*collinear with u"),
        ("varying(one)", r"varying\(one\).*constant"),
        ("varying(hgb) + varying(hgb, n_splines=5)", "varies over one scale twice"),
        ("varying(hgb) + varying(hgb, 'u') + varying(hgb, 't')", "cannot be told apart"),
        ("smooth(hgb) + smooth(hgb, 5)", "repeats another term"),
        ("varying(hgb, over='x')", "over must be one of"),
        ("sex:smooth(hgb)", "cannot be in an interaction"),
    ],
)
def test_terms_that_cannot_be_estimated(people, term, message):
    data = people.assign(male=(people["sex"] == "M") * 1, one=1)
    with pytest.raises(ValueError, match=message):
        Model.from_formula(f"years ~ {term}", data, "cause", "age", "death")


def test_the_users_own_names_keep_their_meaning(people):
    def smooth(x):
        return np.log(x)

    data = people.assign(frailty=people["mspike"])
    model = Model.from_formula("years ~ smooth(hgb) + frailty", data, "cause", "age", "death")
    assert list(model.fit().hazard_ratios().index) == ["smooth(hgb)", "frailty"]


@pytest.mark.parametrize("name", ["lung", "heart"])
def test_arbitrary_pairs_show_no_frailty(name):
    """If the true SD is 0, about half the estimates are 0, and one test in 20 rejects."""
    fits = []
    for seed in range(20):
        data = cohorts.load(name).sample(120, random_state=seed).assign(pair=np.arange(120) // 2)
        model = Model.from_formula("time ~ frailty(pair)", data, "cause", "u", n_splines=(4, 6))
        fits.append(model.fit())
    at_zero = sum(results.frailty_sd.item() < 0.05 for results in fits)
    lines = [str(results.summary()).partition("frailty(pair)")[2].split() for results in fits]
    rejected = sum(float(pvalue) < 0.05 for _ed, _chi2, _df, pvalue, *_ in lines)
    assert 5 <= at_zero <= 15
    assert rejected <= 3


def test_arbitrary_large_groups_get_an_sd_near_zero():
    data = cohorts.load("nwtco")
    data["group"] = np.random.default_rng(0).integers(20, size=len(data))
    results = Model.from_formula("time ~ frailty(group)", data, "cause", "u").fit()
    assert results.frailty_sd.item() < 0.1


@pytest.mark.parametrize(
    "options", [{"criterion": "bic"}, {"rho": 10}, {"rho_grid": ([1, 100], [1, 100])}]
)
def test_a_variance_is_always_chosen_by_reml(eyes, options):
    model = Model.from_formula("time ~ trt + frailty(id)", eyes, "cause", "u")
    assert model.fit(**options).frailty_sd.item() == pytest.approx(
        model.fit().frailty_sd.item(), abs=0.1
    )


def test_curves_of_many_people_are_interpolated_to_the_stated_accuracy(registry, monkeypatch):
    data = registry.assign(x=np.random.default_rng(0).normal(size=len(registry)))
    data["years"] *= np.exp(-0.1 * data["x"])
    results = sm2ts.CompetingRisks.from_formula("years ~ x + chemo", data, "cause", "age").fit()

    def curves():
        change = results.contrast(
            {"chemo": "yes"}, {"chemo": "no"}, "years_lost", data, s=5, average=True
        )
        return pd.concat([results.cumulative_incidence(data, s=4), change])[["estimate", "se"]]

    fast = curves()
    monkeypatch.setattr("sm2ts.curves.populations.interpolation._FEWEST_PEOPLE", np.inf)
    monkeypatch.setattr("sm2ts.curves.populations.calibrated_sample._FEWEST_PEOPLE", np.inf)
    exact = curves()
    assert not fast.equals(exact)
    assert_allclose(fast, exact, atol=1e-6)
