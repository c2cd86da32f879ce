"""A fit's observations as a frame, and `compare` and the test beside statsmodels' own GLM."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from statsmodels.gam.api import BSplines, GLMGam
from statsmodels.iolib.summary2 import summary_col

import sm2ts
from tests import dense
from tests.invariants.cases import CASES, people
from tests.models.test_hazard import S, U, death

POISSON = sm.families.Poisson()


def glm(formula, cells, **options):
    return sm.GLM.from_formula(
        formula, cells, family=POISSON, exposure=cells["exposure"], **options
    ).fit()


def test_the_frame_holds_the_split_records(mgus2):
    data = mgus2.assign(late=mgus2["year"] > 1985, shift=mgus2["id"] % 2 / 10)
    results = death(data, "years ~ np.log(year)", strata=["sex", "late"], offset="shift").fit(rho=1)
    frame = results.to_frame()
    keys = ["u", "s", "year", "shift", "sex", "late"]
    assert list(frame) == ["u", "s", "t", *keys[2:], "events", "exposure", "fitted", "residual"]

    u, years, died = (x.to_numpy() for x in (data["age"], data["years"], data["cause"] == "death"))
    record, j, k, y, exposure = dense.split(u, 0 * u, years, died, U, S)
    pieces = data.iloc[record].assign(u=dense.middles(U)[j], s=dense.middles(S)[k])
    expected = (
        pieces.assign(events=y, exposure=exposure).groupby(keys)[["events", "exposure"]].sum()
    )
    assert_frame_equal(frame.set_index(keys).sort_index()[["events", "exposure"]], expected)
    assert_allclose(frame["events"], results.model.endog)
    assert_allclose(frame["residual"], results.resid_pearson)
    assert_allclose(frame["fitted"], results.predict(frame, exposure=frame["exposure"]))


@pytest.mark.parametrize(
    "name", ["competing", "terms", "frailty", "period", "age groups", "two steps", "table"]
)
def test_a_glm_of_any_models_frame_is_compared(name):
    results = CASES[name].fit(people(), {"rho": (10, 10)}, weights="w", weight_type="frequency")
    results = results["a"] if isinstance(results, sm2ts.CompetingRisksResults) else results
    frame = results.to_frame()
    assert len(frame) == results.nobs
    assert_allclose(frame["fitted"], results.mu)
    # With the fitted rates as its offset, a GLM has the fit's likelihood, and one parameter.
    offset = np.log(frame["fitted"] / frame["exposure"])
    of_arrays = sm.GLM(frame["events"], np.ones(len(frame)), POISSON, offset, frame["exposure"])
    fits = {"ours": results, "formula": glm("events ~ 1", frame, offset=offset)}
    table = sm2ts.compare(fits | {"arrays": of_arrays.fit()})
    assert_allclose(table["llf"], results.llf, atol=1e-4)


def test_a_transitions_frame_has_its_own_time_scales():
    results = CASES["states"].fit(people(), {"rho": (10, 10)})["a", "b"]
    frame = results.to_frame()
    assert {"x", "age", "shift"} <= set(frame)
    assert frame["u"].max() < 10
    assert len(sm2ts.compare({"ours": results, "glm": glm("events ~ x + s", frame)})) == 2


def test_the_frame_of_loaded_results(mgus2):
    results = death(mgus2, "years ~ sex + hgb + np.log(year)").fit(rho=1)
    loaded = pickle.loads(pickle.dumps(results)).to_frame()
    frame = results.to_frame()
    assert_allclose(loaded["np.log(year)"], np.log(frame["year"]))
    assert list(loaded["sex"]) == list(frame["sex"])
    assert_allclose(loaded[["hgb", "fitted"]], frame[["hgb", "fitted"]])
    results.remove_data()
    with pytest.raises(ValueError, match="to_frame needs the data"):
        results.to_frame()


def test_a_covariate_named_like_a_column_of_the_frame(mgus2):
    frame = death(mgus2.assign(exposure=mgus2["sex"]), "years ~ exposure").fit(rho=1).to_frame()
    assert set(frame["exposure_"]) == {"F", "M"}
    assert frame["exposure"].sum() == pytest.approx(mgus2["years"].sum())


def test_at_a_huge_rho_the_criteria_and_the_test_are_the_glms_own(mgus2):
    data = mgus2.dropna(subset="hgb")
    larger = death(data, "years ~ hgb", strata="sex").fit(rho=1e9)
    smaller = death(data, "years ~ sex").fit(rho=1e9)
    frame = larger.to_frame()
    glms = glm("events ~ u * s * sex + hgb", frame), glm("events ~ u * s + sex", frame)
    table = sm2ts.compare(dict(enumerate([*glms, larger, smaller])))
    assert_allclose(table["llf"], [each.llf for each in glms] * 2, atol=1e-3)
    assert_allclose(table["aic"], [each.aic for each in glms] * 2, atol=1e-2)
    assert_allclose(table["bic"][:2], table["bic"][2:], atol=1e-2)
    statistic = 2 * (glms[0].llf - glms[1].llf)
    for restricted in (smaller, glms[1]):
        found = larger.compare_lr_test(restricted)
        assert_allclose(found, [statistic, stats.chi2.sf(statistic, 4), 4], rtol=2e-3)


def test_the_gap_to_a_glm_of_cells_that_were_tabulated_apart(mgus2):
    model = sm2ts.TwoTimeScalePoissonGAM.from_formula("years ~ sex", mgus2, "cause", "age", "death")
    results = model.fit()
    bins = {"u_edges": model.table.u_edges, "s_edges": model.table.s_edges}
    cells = pd.concat(
        [
            sm2ts.tabulate(part, "years", "cause", "age", **bins).to_frame().assign(sex=sex)
            for sex, part in mgus2.groupby("sex")
        ],
        ignore_index=True,
    )
    linear = glm("death ~ u + s + sex", cells)
    llf = POISSON.loglike(cells["death"], results.predict(cells, exposure=cells["exposure"]))
    gap = linear.aic - (2 * results.effective_dimension - 2 * llf)
    assert gap == pytest.approx(149, abs=0.5)
    one, other = ({"glm": linear, "ours": results}, {"ours": results, "glm": linear})
    assert sm2ts.compare(one).loc["glm", "delta_aic"] == pytest.approx(gap)
    gaps = [sm2ts.compare(fits).sort_index()[["delta_aic", "delta_bic"]] for fits in (one, other)]
    assert_frame_equal(*gaps)
    assert sm2ts.compare(other).loc["ours", "aic"] == pytest.approx(results.aic)


def test_a_glmgam_and_fits_without_its_covariate(mgus2):
    frame = death(mgus2, "years ~ sex").fit().to_frame()
    splines = BSplines(frame[["u", "s"]], df=[5, 5], degree=[3, 3])
    options = {"smoother": splines, "alpha": [10, 10], "family": POISSON}
    gam = GLMGam.from_formula("events ~ sex", frame, exposure=frame["exposure"], **options).fit()
    plain = death(mgus2).fit()
    rates = plain.predict(frame, exposure=frame["exposure"])
    table = sm2ts.compare({"gam": gam, "plain": plain})
    assert_allclose(table["llf"], [gam.llf, POISSON.loglike(frame["events"], rates)])
    assert table.loc["gam", "effective_dimension"] == pytest.approx(gam.edf.sum())
    with pytest.raises(ValueError, match="not nested: a GLMGam"):
        plain.compare_lr_test(gam)


def test_a_glm_of_other_data_is_refused(mgus2):
    results = death(mgus2, "years ~ sex").fit(rho=1)
    frame = results.to_frame()
    others = [
        glm("events ~ sex", frame[1:]),
        glm("events ~ sex", frame.assign(events=frame["events"].to_numpy()[::-1])),
        sm.GLM.from_formula("events ~ sex", frame, family=POISSON).fit(),
    ]
    for other in others:
        with pytest.raises(ValueError, match="different data"):
            sm2ts.compare({"ours": results, "glm": other})


def test_a_summary_has_one_aic_and_no_deviance_of_its_own_cells():
    data = sm2ts.datasets.load_rotterdam()
    make = sm2ts.TwoTimeScalePoissonGAM.from_formula
    plain, regression = (
        make(f"years ~ {x}", data, "death", "age").fit(rho=1) for x in ("1", "nodes")
    )
    assert f"{plain.deviance:.2f}" in str(plain.summary())
    lines = [line.split() for line in str(regression.summary()).splitlines()]
    assert [line[0] for line in lines if {"AIC,", "(AIC,", "Deviance"} & set(line)] == ["AIC,"]
    assert ["Cause", "death"] in lines
    assert "Hazard ratios: death" in str(regression.summary())
    assert repr(regression.model) == (
        "<TwoTimeScalePoissonGAM 'years ~ nodes'; 2,982 records; events {death: 1,272}; "
        "over 'age', 'years'>"
    )


def test_coded_causes_are_named_by_their_column(mgus2):
    data = mgus2.assign(why=mgus2["cause"].map({"censored": 0, "death": 1, "progression": 2}))
    results = sm2ts.CompetingRisks.from_formula("years ~ sex", data, "why", "age").fit(rho=1)
    assert "Hazard ratios: why 2" in str(results.summary())
    assert [panel.get_title() for panel in results.plot_hazard(u=70).axes] == ["why 1", "why 2"]


def test_all_causes_answer_or_point_to_one(sex_fit, mgus2):
    tests = sex_fit.wald_test_terms().table
    assert_frame_equal(
        tests.loc["death"], sex_fit["death"].wald_test_terms().table, check_names=False
    )
    rates = sex_fit.predict(mgus2[:3])
    assert_allclose(rates.to_numpy().T.ravel(), sex_fit.hazard(mgus2[:3])["estimate"])
    with pytest.raises(AttributeError, match=r"results\['death'\].to_frame"):
        sex_fit.to_frame()
    with pytest.raises(AttributeError, match="no attribute 'survivl'$"):
        sex_fit.survivl()


def test_summary_col_shows_the_effects_alone(sex_fit):
    fits = [sex_fit[cause] for cause in sex_fit]
    effects = list(fits[0].hazard_ratios().index)
    table = summary_col(fits, regressor_order=effects, drop_omitted=True).tables[0]
    assert list(table.index) == ["sex[T.M]", "", "hgb", ""]
