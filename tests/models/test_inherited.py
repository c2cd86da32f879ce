"""Everything public in GLM and GLMResults is right, or says why it is not available."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.base._penalized import PenalizedMixin
from statsmodels.genmod.generalized_linear_model import GLMResults
from statsmodels.iolib.summary2 import summary_col
from statsmodels.tools.numdiff import approx_fprime

import sm2ts
from tests import dense
from tests.models.test_hazard import death

# Compared with sm.GLM by name, on a fit without a penalty. For a method, its arguments.
SAME_VALUES = {
    "results": """aic bic_deviance bic_llf bse converged cov_type deviance df_model df_resid
        fittedvalues k_constant llf llnull mu nobs normalized_cov_params null null_deviance params
        pearson_chi2 pvalues resid_anscombe resid_anscombe_scaled resid_anscombe_unscaled
        resid_deviance resid_pearson resid_response resid_working scale tvalues use_t""",
    "model": """df_model df_resid endog exog exposure freq_weights iweights k_constant n_trials nobs
        var_weights wnobs""",
}
SAME_CALLS = {
    "results": {
        "conf_int": (0.1,),
        "cov_params": (),
        "get_hat_matrix_diag": (),
        "info_criteria": ("bic",),
        "llf_scaled": (2.0,),
        "predict": (),
        "pseudo_rsquared": (),
    },
    "model": dict.fromkeys(
        [
            "hessian",
            "hessian_factor",
            "information",
            "loglike",
            "predict",
            "score",
            "score_factor",
            "score_obs",
        ],
        "params",
    )
    | {"estimate_scale": "mu", "loglike_mu": "mu"},
}
# Checked by the other tests of this file, or of saving.
ELSEWHERE = {
    "results": """bic f_test get_distribution get_influence get_prediction load model remove_data
        save summary summary2 t_test wald_test wald_test_terms""",
    "model": """endog_names exog_names fit get_distribution loglikeobs offset score_numdiff
        hessian_numdiff""",
}
# Names and settings, which must only be readable.
DESCRIPTIVE = {
    "results": "cov_kwds family fit_history method",
    "model": """data exposure_name family freq_weights_name from_formula initialize offset_name
        scaletype var_weights_name""",
}
# What statsmodels' own fit leaves behind, and ours does not have.
LEFTOVERS = {"results": "mle_settings", "model": "mu scale weights"}


def hazard_without_penalty():
    data = sm2ts.datasets.simulate_registry(3000, 2, treatment=True)
    options = {"n_splines": 4, "bin_width": (5, 1.5)}
    return sm2ts.TwoTimeScalePoissonGAM.from_formula(
        "years ~ 1", data, "cause", "age", "cancer", **options
    )


def composite_without_penalty():
    rng = np.random.default_rng(0)
    exposure = rng.uniform(50, 100, 20)
    return sm2ts.PenalizedCompositeLink(
        rng.poisson(exposure), np.arange(21), exposure=exposure, n_splines=5
    )


@pytest.fixture(scope="module", params=[hazard_without_penalty, composite_without_penalty])
def pair(request):
    ours = request.param().fit(rho=0)
    model = ours.model
    return ours, sm.GLM(
        model.endog, model.exog, sm.families.Poisson(), exposure=np.exp(model.exposure)
    ).fit(tol=1e-13)


@pytest.mark.parametrize("kind", ["results", "model"])
def test_the_sweep(pair, kind):
    ours, theirs = pair if kind == "results" else (results.model for results in pair)
    assert isinstance(ours, GLMResults if kind == "results" else (sm.GLM, PenalizedMixin))
    inherited = set(dir(theirs)) | set(dir(PenalizedMixin) if kind == "model" else ())
    for name in sorted(name for name in inherited if not name.startswith("_")):
        if name in SAME_VALUES[kind].split():
            found, expected = getattr(ours, name), getattr(theirs, name)
        elif name in SAME_CALLS[kind]:
            arguments = SAME_CALLS[kind][name]
            arguments = [getattr(pair[1], arguments) * 1.01] if kind == "model" else arguments
            found, expected = getattr(ours, name)(*arguments), getattr(theirs, name)(*arguments)
        elif name in f"{ELSEWHERE[kind]} {DESCRIPTIVE[kind]}".split():
            assert hasattr(ours, name), name
            continue
        elif name in LEFTOVERS[kind].split():
            assert not hasattr(ours, name), name
            continue
        else:
            with pytest.raises(NotImplementedError, match=f"{name} is not available: .{{15}}"):
                getattr(ours, name)()
            continue
        if isinstance(expected, str):
            assert found == expected
        else:
            assert_allclose(found, expected, rtol=2e-5, atol=1e-6, err_msg=name)


def test_tests_and_predictions_equal_those_of_glm(pair):
    ours, theirs = pair
    contrast = np.diff(np.eye(len(ours.params))[:3], axis=0)
    assert ours.bic == pytest.approx(theirs.bic_llf)
    assert_allclose(
        ours.t_test(contrast).summary_frame(), theirs.t_test(contrast).summary_frame(), rtol=1e-5
    )
    assert_allclose(
        ours.wald_test(contrast).pvalue, theirs.wald_test(contrast, scalar=True).pvalue, rtol=1e-5
    )
    assert_allclose(ours.f_test(contrast).pvalue, theirs.f_test(contrast).pvalue, rtol=1e-5)
    assert_allclose(ours.get_distribution().var(), theirs.mu, rtol=1e-5)
    assert_allclose(ours.model.get_distribution(ours.params).mean(), theirs.mu, rtol=1e-5)
    rows = ours.model.exog[:4]
    # Without arguments, GLM's get_prediction drops the exposure; ours gives the fitted values.
    own = theirs.get_prediction(ours.model.exog, exposure=np.exp(ours.model.exposure))
    assert_allclose(ours.get_prediction().summary_frame(), own.summary_frame(), rtol=1e-5)
    for options in ({"exog": rows}, {"exog": rows, "exposure": np.arange(1, 5), "offset": 0.3}):
        assert_allclose(ours.predict(**options), theirs.predict(**options), rtol=1e-5)
        assert_allclose(
            ours.get_prediction(**options).summary_frame(),
            theirs.get_prediction(**options).summary_frame(),
            rtol=1e-5,
        )
    for which in ("mean", "linear"):

        def average(params, which=which):
            return theirs.model.predict(params, rows, which=which).mean()

        slope = approx_fprime(theirs.params, average, centered=True)
        found = ours.get_prediction(rows, which=which, average=True).summary_frame().iloc[0, :2]
        assert_allclose(
            found, [average(theirs.params), np.sqrt(slope @ theirs.cov_params() @ slope)], rtol=1e-5
        )


def test_influence_equals_that_of_glm(pair):
    ours, theirs = (results.get_influence() for results in pair)
    for name in (
        "hat_matrix_diag",
        "resid_studentized",
        "d_params",
        "dfbetas",
        "cooks_distance",
        "params_one",
        "d_fittedvalues",
    ):
        assert_allclose(
            getattr(ours, name), getattr(theirs, name), rtol=1e-4, atol=1e-7, err_msg=name
        )
    # GLM's dffits lose the exposure in the same way, so they are compared with the definition.
    found, hat = ours.summary_frame(), theirs.hat_matrix_diag
    assert_allclose(
        found.pop("dffits_internal"), theirs.resid_studentized * np.sqrt(hat / (1 - hat)), rtol=1e-4
    )
    assert_allclose(
        found, theirs.summary_frame().drop(columns="dffits_internal"), rtol=1e-4, atol=1e-7
    )


@pytest.fixture(scope="module", params=["table", "covariates", "open", "composite"])
def penalized(request):
    if request.param == "composite":
        return sm2ts.PenalizedCompositeLink(
            [9, 30, 70, 61, 40, 12], [0, 2, 5, 10, 15, 20, 30], n_splines=8
        ).fit(rho=0.5)
    data = sm2ts.datasets.load_mgus2()
    formula = "years ~ 1" if request.param == "table" else "years ~ C(year // 10) + sex"
    open_u = (85, 100) if request.param == "open" else None
    return death(data, formula, open_u=open_u, n_splines=(5, 4)).fit(rho=(2, 3))


def test_the_models_likelihood_is_the_penalized_one(penalized):
    model, params = penalized.model, penalized.params.to_numpy()
    penalty = model.penal.deriv2(params)
    splines = 0.5 * dense.roughness(8) if len(params) == 8 else dense.tensor_penalty((5, 4), (2, 3))
    assert_allclose(penalty[-len(splines) :, -len(splines) :], splines)
    assert model.loglike(params) == pytest.approx(penalized.llf - params @ penalty @ params / 2)
    assert_allclose(model.score(params), 0, atol=1e-5)
    moved = params + 0.05 * np.cos(np.arange(len(params)))
    assert model.loglikeobs(moved).sum() == pytest.approx(model.loglike(moved))
    assert_allclose(model.score_obs(moved).sum(axis=0), model.score(moved), atol=1e-8)
    assert_allclose(model.score(moved), model.score_numdiff(moved), atol=1e-4)
    assert_allclose(
        model.hessian(moved), approx_fprime(moved, model.score, centered=True), atol=1e-4
    )
    assert_allclose(model.hessian(moved), model.hessian_numdiff(moved), atol=0.02)


def test_penalized_results_are_consistent(penalized):
    results, model = penalized, penalized.model
    assert results.get_hat_matrix_diag().sum() == pytest.approx(results.effective_dimension)
    assert (results.resid_deviance**2).sum() == pytest.approx(results.deviance)
    assert results.df_resid == pytest.approx(
        len(results.fittedvalues) - results.effective_dimension
    )
    assert results.llnull == pytest.approx(model.loglike_mu(results.null))
    assert results.get_influence().summary_frame().shape == (results.nobs, len(results.params) + 4)
    assert len(model.exog_names) == model.exog.shape[1]
    assert model.endog_names in ("death", "counts")
    assert model.offset is None
    for summary in (results.summary(), results.summary2()):
        for text in (str(summary), summary.as_html(), summary.as_latex()):
            assert f"{results.effective_dimension:.2f}" in text
    assert f"{results.params.iloc[0]:.4f}" in str(summary_col([results, results]))
    assert "statistic" in results.wald_test_terms().table
    assert isinstance(str(results.wald_test_terms()), str)


def test_one_step_deletion_is_close_to_refitting(mgus2):
    table = death(mgus2).table

    def fit(events, exposure):
        return sm2ts.TwoTimeScalePoissonGAM(
            events, exposure, table.u_edges, table.s_edges, n_splines=6
        ).fit(rho=1)

    results, keep = fit(table.events["death"], table.exposure), np.ones_like(table.exposure)
    keep.flat[np.flatnonzero(table.exposure)[70]] = 0
    change = results.params - fit(table.events["death"] * keep, table.exposure * keep).params
    assert_allclose(results.get_influence().d_params[70], change, atol=0.1 * change.abs().max())


def test_terms_and_awkward_names():
    data = sm2ts.datasets.load_colon_recurrence()
    results = sm2ts.TwoTimeScalePoissonGAM.from_formula(
        "days ~ rx + node4", data, "died", "recurrence_day"
    ).fit()
    table, effects = results.wald_test_terms().table, results.params.iloc[:2]
    assert table["df_constraint"].to_dict() == {"rx": 2, "node4": 1}
    assert table.loc["rx", "statistic"] == pytest.approx(
        effects @ np.linalg.solve(results.cov_params().iloc[:2, :2], effects)
    )
    assert results.t_test("rx[T.Lev+5FU] = rx[T.Obs]").effect[0] == pytest.approx(
        effects.iloc[0] - effects.iloc[1]
    )
    new = pd.DataFrame({"rx": ["Obs"], "node4": 1, "recurrence_day": 300, "days": 90}, index=["a"])
    assert_allclose(
        results.get_prediction(new).summary_frame(),
        results.hazard(new)[["estimate", "se", "lower", "upper"]],
    )
    assert results.predict(new, exposure=2)["a"] == pytest.approx(
        2 * results.hazard(new)["estimate"]["a"]
    )


def test_fitting_twice_leaves_the_first_results(mgus2):
    model = death(mgus2, "years ~ sex")
    first, twin = model.fit(rho=1), death(mgus2.copy(), "years ~ sex").fit(rho=1)
    model.fit(rho=1e4, scale="X2")
    mgus2["years"] *= 0.5
    assert str(first.summary()) == str(twin.summary())
    assert first.model.loglike(first.params) == twin.model.loglike(twin.params)
    with pytest.raises(NotImplementedError, match="choose from"):
        model.fit(cov_type="HAC")


def test_text_from_the_data_stays_text(mgus2):
    data = mgus2.assign(sex=mgus2["sex"].map({"F": "<b>&", "M": r"=\input{x}_$%"}))
    for summary in (
        death(data, strata="sex").fit().summary(),
        death(data, "years ~ C(sex, Sum) + sex:hgb").fit().summary2(),
    ):
        assert "<b>" not in summary.as_html()
        assert r"\input" not in summary.as_latex()
        assert "\n=" not in summary.as_csv()
        assert "&lt;b&gt;&amp;" in summary._repr_html_()
