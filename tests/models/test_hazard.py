import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import block_diag
from statsmodels.tools.sm_exceptions import (
    ConvergenceWarning,
    PerfectSeparationWarning,
    ValueWarning,
)

import sm2ts
from sm2ts import CompetingRisks, TwoTimeScalePoissonGAM
from tests import dense

U, S = np.arange(20.0, 101, 5), np.arange(0.0, 37, 3)
NUMBERS = ["estimate", "se", "lower", "upper"]


def death(data, formula="years ~ 1", **options):
    options = {"u_edges": U, "s_edges": S, "n_splines": (6, 5)} | options
    return TwoTimeScalePoissonGAM.from_formula(formula, data, "cause", "age", "death", **options)


def both(data, formula="years ~ 1", **options):
    return CompetingRisks.from_formula(formula, data, "cause", "age", **options)


@pytest.mark.parametrize("sizes", [(8, 5), (5, 8)])
def test_the_array_path_equals_the_dense_one(mgus2, sizes):
    table = death(mgus2).table
    seen = table.exposure.ravel() > 0
    x, y, exposure = (
        dense.tensor_design(U, S, sizes)[seen],
        table.events["death"].ravel()[seen],
        table.exposure.ravel()[seen],
    )
    params, covariance, edf, mean = dense.fit(y, x, exposure, dense.tensor_penalty(sizes, (3, 0.5)))
    results = TwoTimeScalePoissonGAM(
        table.events["death"], table.exposure, U, S, n_splines=sizes
    ).fit(rho=(3, 0.5))
    for found, expected in zip(
        (results.params, results.cov_params(), results.edf, results.mu),
        (params, covariance, edf, mean),
    ):
        assert_allclose(found, expected, atol=1e-7)
    assert results.llf == pytest.approx(stats.poisson.logpmf(y, mean).sum())


def test_regression_equals_a_dense_fit_of_split_records(mgus2):
    data = mgus2.dropna().reset_index(drop=True)[:500]
    rng = np.random.default_rng(0)
    data = data.assign(
        entry=data["years"] * rng.choice([0, 0.4], 500),
        w=rng.uniform(0.5, 2, 500),
        o=rng.normal(0, 0.2, 500),
    )
    record, j, k, y, time = dense.split(
        *(
            v.to_numpy()
            for v in (data["age"], data["entry"], data["years"], data["cause"] == "death")
        ),
        U,
        S,
    )
    rows, splines = data.iloc[record], dense.tensor_design(U, S, (6, 5))[j * 12 + k]
    male = (rows["sex"] == "M").to_numpy()[:, None]
    x = np.hstack([rows[["hgb"]], np.log(rows[["creat"]]), splines * ~male, splines * male])
    rho = {"F": (2, 3), "M": (10, 0.5)}
    penalty = block_diag(np.zeros((2, 2)), *(dense.tensor_penalty((6, 5), r) for r in rho.values()))
    weights = rows["w"].to_numpy()
    params, covariance, edf, _ = dense.fit(
        y * weights, x, time * weights * np.exp(rows["o"].to_numpy()), penalty
    )
    results = death(
        data,
        "years ~ hgb + np.log(creat)",
        strata="sex",
        entry="entry",
        weights="w",
        weight_type="frequency",
        offset="o",
    ).fit(rho=rho)
    for found, expected in zip(
        (results.params, results.cov_params(), results.edf), (params, covariance, edf)
    ):
        assert_allclose(found, expected, atol=1e-7)
    curve = results.log_hazard(rows.assign(age=dense.middles(U)[j], years=dense.middles(S)[k]))
    assert_allclose(curve["estimate"], x @ params + rows["o"], atol=1e-7)
    assert_allclose(curve["se"] ** 2, ((x @ covariance) * x).sum(axis=1), atol=1e-7)


@pytest.mark.parametrize(
    "surface, formula",
    [
        ("tensor", "u * s"),
        ("additive", "u + s"),
        ("varying", "u * s"),
        ("additive-t", "t + s"),
        ("s", "s"),
        ("t", "t"),
    ],
)
def test_each_surface_tends_to_its_linear_model(mgus2, surface, formula):
    model = death(mgus2, surface=surface)
    frame = model.table.to_frame()
    glm = sm.GLM.from_formula(
        f"death ~ {formula}", frame, family=sm.families.Poisson(), exposure=frame["exposure"]
    ).fit()
    results = model.fit(rho=1e9)
    assert_allclose(results.fittedvalues, glm.fittedvalues, rtol=1e-4)
    assert_allclose(
        results.log_hazard(frame)["se"], glm.get_prediction(which="linear").se, rtol=1e-4
    )
    table = sm2ts.compare({"ours": results, "glm": glm})
    assert_allclose(table.loc["ours"], table.loc["glm"], atol=1e-3)
    assert model.fit().aic <= results.aic + 1


@pytest.mark.parametrize("formula", ["years ~ 1", "years ~ sex"])
@pytest.mark.parametrize("options", [{}, {"open_u": (85, 100)}])
def test_the_unit_and_the_row_order_change_no_probability(mgus2, formula, options):
    days = mgus2.sample(frac=1, random_state=0).assign(
        age=mgus2["age"] * 365.25, years=mgus2["years"] * 365.25
    )
    curves = []
    for data, unit in ((mgus2, 1), (days, 365.25)):
        results = both(data, formula, **{k: np.multiply(v, unit) for k, v in options.items()}).fit()
        curves.append(
            results.cumulative_incidence(
                u=np.array([50, 90]) * unit, s=np.array([1, 9]) * unit, covariates=results.reference
            )
        )
    assert_allclose(curves[0][NUMBERS], curves[1][NUMBERS], atol=1e-7)


def assert_same_fit(first, second):
    for name in ("params", "bse", "llf", "deviance", "bic"):
        assert_allclose(
            getattr(first, name), getattr(second, name), rtol=1e-6, atol=1e-6, err_msg=name
        )


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.sampled_from([None, (85, 100)]))
def test_splitting_records_changes_nothing(seed, open_u):
    data = sm2ts.datasets.load_mgus2().assign(entry=0.0)
    cut = data["years"] * np.random.default_rng(seed).random(len(data))
    cut = cut.where(data["id"] % 3 > 0, np.floor(cut))
    halves = pd.concat([data.assign(years=cut, cause="censored"), data.assign(entry=cut)])
    assert_same_fit(
        *(
            death(d, "years ~ sex", entry="entry", open_u=open_u).fit(rho=(2, 3))
            for d in (data, halves)
        )
    )


@pytest.mark.parametrize("open_u", [None, (85, 100)])
def test_a_weight_of_two_is_a_repeated_row(mgus2, open_u):
    weights = (mgus2["id"] % 3).to_numpy()
    repeated = mgus2.loc[mgus2.index.repeat(weights)]
    assert_same_fit(
        death(mgus2, "years ~ sex", weights=weights, open_u=open_u).fit(),
        death(repeated, "years ~ sex", open_u=open_u).fit(),
    )


def test_strata_without_covariates_are_separate_fits(mgus2):
    results = death(mgus2, strata="sex").fit()
    for sex, part in mgus2.groupby("sex"):
        alone = death(part).fit()
        assert_allclose(results.rho.loc[sex], alone.rho)
        assert_allclose(
            results.hazard(covariates={"sex": sex})[NUMBERS], alone.hazard()[NUMBERS], rtol=1e-5
        )


def test_several_strata_columns(registry):
    data = registry.assign(half=registry.index % 2)
    results = both(
        data[(data["half"] == 0) | (data["chemo"] == "no")], strata=["chemo", "half"], n_splines=6
    ).fit()
    assert results.survival(u=70, s=1)[["chemo", "half"]].to_numpy().tolist() == [
        ["no", 0],
        ["no", 1],
        ["yes", 0],
    ]
    assert list(results.survival(u=70, s=1, covariates={"chemo": "yes"})["half"]) == [0]
    with pytest.raises(ValueError, match="no stratum"):
        results.survival(covariates={"chemo": "yes", "half": 1})
    with pytest.raises(ValueError, match="no stratum.*'noo'"):
        results.survival(covariates={"chemo": ["yes", "noo"]})


def test_a_dict_of_rho_when_causes_and_strata_share_their_codes(mgus2):
    codes = mgus2["cause"].map({"censored": 0, "death": 1, "progression": 2})
    data, rho = mgus2.assign(cause=codes, sex=1 + (mgus2["sex"] == "M")), {1: 3, 2: 50}
    model = both(data, strata="sex", n_splines=5)
    results = model.fit(rho=rho)
    assert [set(own.to_numpy().ravel()) for own in results.rho.values()] == [{3}, {50}]
    assert_allclose(model.fit(rho=results.rho).params, results.params)
    alone = TwoTimeScalePoissonGAM.from_formula(
        "years ~ 1", data, "cause", "age", 1, strata="sex", n_splines=5
    )
    assert alone.fit(rho=rho).rho["rho_u"].to_dict() == rho


def test_settings_by_cause(mgus2):
    formulas = {"death": "years ~ sex", "progression": "years ~ bs(mspike, df=3)"}
    results = both(mgus2, formulas, surface={"progression": "s"}).fit(
        rho={"progression": 5}, criterion={"death": "bic"}
    )
    assert results.hazard_ratios().groupby("cause").size().to_dict() == {
        "death": 1,
        "progression": 3,
    }
    assert results.rho["progression"] == (5,)
    assert "BIC" in str(results.summary())
    with pytest.raises(ValueError, match="Did you mean 'death'"):
        both(mgus2, surface={"deth": "s"})
    with pytest.raises(TypeError, match="Did you mean 'n_splines'"):
        both(mgus2, nsplines=5)


def test_formulas_remember_their_transforms(mgus2):
    knots, data = [12, 14], mgus2.dropna()  # noqa: F841 - the formula uses knots
    formula = "years ~ bs(hgb, knots=knots) + center(mspike) * C(year > 1985)"
    formula += " + cr(creat, df=3, constraints='center')"
    results = CompetingRisks.from_formula(
        formula, data, "cause", "age", u_edges=U, s_edges=S
    ).fit()["death"]
    assert_allclose(results.hazard(data[:3])["estimate"], results.hazard(data)["estimate"][:3])
    binned = data.assign(age=data["age"] // 5 * 5 + 2.5, years=1.5)
    expected = results.hazard(binned)["estimate"] @ np.minimum(data["years"], 3)
    assert results.check_fit("s")["expected"][0] == pytest.approx(expected)


def test_missing_rows_are_counted(mgus2):
    assert "1,371 (13 rows with missing values dropped)" in str(
        death(mgus2, "years ~ hgb").fit().summary()
    )
    with pytest.raises(ValueError, match="'hgb' is missing in 13 rows"):
        death(mgus2, "years ~ hgb", missing="raise")
    women = mgus2["sex"] == "F"
    for subset in (women, women.to_numpy(), mgus2.index[women]):
        assert_same_fit(death(mgus2, subset=subset).fit(rho=1), death(mgus2[women]).fit(rho=1))


@pytest.mark.parametrize(
    "formula, options, message",
    [
        ("years ~ hgb + I(2 * hgb)", {}, r"'I\(2 \* hgb\)' is collinear with 'hgb'"),
        ("years ~ I(0 * hgb)", {}, "is constant"),
        ("years ~ sex", {"subset": np.arange(2)}, "'sex' is constant"),
        ("years ~ age", {}, "'age' is collinear with u"),
        ("years ~ sex", {"strata": "sex"}, "collinear with the strata"),
        ("years ~ hbg", {}, "Did you mean 'hgb'"),
        ("years ~ np.log(hgb - 10)", {}, "not finite"),
        ("years", {}, "must read"),
        ("years ~ sex +", {}, "cannot be evaluated"),
        ("years ~ 1", {"spline_range": ((50, 60), None)}, "does not cover"),
        ("years ~ 1", {"n_splines": 3}, "at least 4"),
    ],
)
def test_bad_models(mgus2, formula, options, message):
    with pytest.raises(ValueError, match=message):
        death(mgus2, formula, **options)


@pytest.mark.parametrize("level", ["a", "z"])
def test_a_level_without_events_gets_a_warning(mgus2, level):
    data = mgus2.assign(
        group=np.where((mgus2["cause"] == "censored") & (mgus2["id"] % 9 == 0), level, "m")
    )
    with pytest.warns(PerfectSeparationWarning, match=f"no events with group='{level}'"):
        results = death(data, "years ~ group + sex").fit()
    without = death(data[data["group"] == "m"], "years ~ sex").fit()
    assert results.converged
    assert results.params["sex[T.M]"] == pytest.approx(without.params["sex[T.M]"], abs=1e-3)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 6), st.sampled_from(["reml", "aic", "bic"]))
def test_a_rare_cause_fits_or_is_named(seed, count, criterion):
    data = sm2ts.datasets.load_mgus2()
    data.loc[data.sample(count, random_state=seed).index, "cause"] = "rare"
    try:
        results = both(data, bin_width=(4, 2), n_splines=7).fit({"rare": criterion})
    except ValueError as error:
        assert "'rare'" in str(error)
    else:
        assert np.isfinite(results.cumulative_incidence(u=[30, 70, 95], s=[1, 30])[NUMBERS]).all(
            axis=None
        )


def test_no_events_or_no_spread_is_named(mgus2):
    with pytest.raises(ValueError, match="no events of cause 'stroke'"):
        TwoTimeScalePoissonGAM.from_formula("years ~ 1", mgus2, "cause", "age", "stroke")
    with pytest.raises(ValueError, match="every record is censored"):
        both(mgus2.assign(cause=0))
    with pytest.raises(ValueError, match="'death' cannot be estimated.*surface='s'"):
        both(mgus2.assign(age=60)).fit()
    assert both(mgus2.assign(age=60), surface="s").fit().converged


def test_text_that_would_be_misread(mgus2):
    data = mgus2.dropna().astype({"hgb": object})
    data.loc[3, "hgb"], data.loc[4:30, "sex"] = "about 12", "f"
    with pytest.raises(ValueError, match="'about 12' at index 3"):
        death(data, "years ~ hgb")
    with pytest.raises(ValueError, match="'creat' is missing in every row"):
        death(data.assign(creat=np.nan), "years ~ creat")
    for options in ({"strata": "sex"}, {"formula": "years ~ sex"}):
        with pytest.warns(ValueWarning, match="separate levels 'F', 'f'"):
            death(data, **options)


def test_no_convergence_is_reported(mgus2):
    with pytest.warns(ConvergenceWarning):
        results = death(mgus2).fit(rho=1, maxiter=1)
    assert not results.converged


def test_the_check_of_fit(stratified_fit, registry):
    by_u = stratified_fit.check_fit("u")
    assert_allclose(*(by_u.groupby("cause")[name].sum() for name in ("observed", "expected")))
    assert stats.kstest(stratified_fit.quantile_residuals()["residual"], "norm").pvalue > 0.01
    wrong = both(registry, surface="s").fit()["other"]
    assert wrong.check_fit("u")["residual"].abs().max() > 8
    assert wrong.quantile_residuals()["residual"].std() > 1.5


def test_the_summary_fits_a_screen(sex_fit):
    lines = str(sex_fit.summary()).splitlines()
    assert len(lines) <= 32
    assert max(map(len, lines)) <= 80
    assert any(f"{sex_fit['death'].effective_dimension:.2f}" in line for line in lines)
