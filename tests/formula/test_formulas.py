"""Ordinary formulas and slips give the right answer, or say what is wrong."""

import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats  # noqa: F401 - the formulas use it
from statsmodels.tools.sm_exceptions import ValueWarning

import sm2ts
from tests.models.test_hazard import NUMBERS, both, death

SIZES = pd.CategoricalDtype(["Small", "Medium", "Large"], ordered=True)
WOMEN = sm2ts.datasets.load_rotterdam()[::4]
WOMEN = WOMEN.assign(
    stage=WOMEN["size"].map(dict(zip(["<=20", "20-50", ">50"], SIZES.categories))).astype(SIZES)
)


def model(formula, data=WOMEN, **options):
    options = {"bin_width": (10, 4), "n_splines": 4} | options
    return sm2ts.TwoTimeScalePoissonGAM.from_formula(formula, data, "death", "age", **options)


def fit(right, data=WOMEN, **options):
    return model(f"years ~ {right}", data, **options).fit(rho=10)


def ratio(results, name, first, second):
    return results.contrast({name: first}, {name: second}, u=60, s=2)["estimate"].item()


@pytest.mark.parametrize(
    "right",
    [
        "I(nodes - nodes.mean())",
        "I(nodes / nodes.max())",
        "I((nodes - nodes.median()) / np.std(nodes))",
        "I(nodes - nodes.quantile([0.5, 0.9]).sum() / len(nodes))",
        "center(nodes / nodes.std())",
    ],
)
def test_statistics_are_those_of_the_fitted_rows(right):
    loaded = pickle.loads(pickle.dumps(fit(right)))
    assert ratio(loaded, "nodes", 10, 1) == pytest.approx(ratio(fit("nodes"), "nodes", 10, 1))


@pytest.mark.parametrize("right", ["pd.cut(nodes, 2)", "nodes.rank()", "stats.zscore(nodes)"])
def test_what_needs_all_rows_fits_but_has_no_other_curves(right):
    results = fit(right)
    assert results.cumulative_hazard(WOMEN)["estimate"].sum() == pytest.approx(
        WOMEN["death"].sum(), rel=0.05
    )
    for rows in (WOMEN[:3], WOMEN.assign(nodes=WOMEN["nodes"].to_numpy()[::-1])):
        with pytest.raises(ValueError, match="center"):
            results.hazard(rows)


NUMBER = st.sampled_from(["nodes", "pgr", "np.log1p(er)"])
PATTERNS = [
    "{}",
    "I({0} - {0}.mean())",
    "I({0} > {0}.median())",
    "standardize({})",
    "bs({}, df=3)",
    "pd.qcut({}, 2, duplicates='drop', labels=False)",
    "I({0}.rank() / 100)",
    "np.sqrt({0} - {0}.min())",
    "np.clip({0}, 0, np.percentile({0}, 90))",
    "I(np.cumsum({}) / 1e4)",
    "pd.cut({}, [-1, 2, 1e4])",
    "stage:{}",
    "I({0} - {0}.groupby(meno).transform('mean'))",
    "I(stage.cat.codes * {})",
    "chemo:age + {}",
]


@given(st.sampled_from(PATTERNS), NUMBER, st.integers(0, len(WOMEN) - 1))
def test_a_row_alone_is_as_within_the_data_or_is_refused(pattern, number, row):
    results = fit(pattern.format(number))
    within = results.survival(WOMEN, s=5)[NUMBERS].iloc[[row]]
    try:
        alone = results.survival(WOMEN.iloc[[row]], s=5)[NUMBERS]
    except ValueError as error:
        assert "all the rows at once" in str(error)
        assert any(word in pattern for word in ("qcut", "rank", "cumsum", "groupby"))
    else:
        assert_allclose(alone, within, atol=1e-7)


def test_an_ordered_category_keeps_its_order():
    expected = ratio(fit("I(stage != 'Small')"), "stage", "Large", "Small")
    assert ratio(fit("I(stage >= 'Medium')"), "stage", "Large", "Small") == pytest.approx(expected)
    coded = fit("stage.cat.codes")
    assert ratio(coded, "stage", "Large", "Small") == pytest.approx(
        np.exp(2 * coded.params.iloc[0])
    )


@pytest.mark.parametrize("right", ["sex + sex:years", "np.log(months)", "C(cause)"])
def test_an_outcome_is_no_covariate(mgus2, right):
    with pytest.raises(ValueError, match="no covariate"):
        both(mgus2, f"years ~ {right}")


@pytest.mark.parametrize("right", ["sex + sex:age", "sex * age"])
def test_an_interaction_with_u(mgus2, right):
    data = mgus2.assign(male=(mgus2["sex"] == "M") * 1)
    found, coded = (death(data, f"years ~ {r}").fit(rho=1) for r in (right, "male + male:age"))
    assert_allclose(found.params, coded.params)
    male, slope = found.params[:2]
    curve = found.contrast({"sex": "M"}, {"sex": "F"}, u=[50, 80], s=1, covariates=found.reference)
    assert_allclose(np.log(curve["estimate"]), male + slope * np.array([50, 80]))


def test_an_interaction_with_the_strata(mgus2):
    results = death(mgus2, "years ~ sex * hgb", strata="sex").fit(rho=1)
    assert list(results.hazard_ratios().index) == ["hgb", "sex[T.M]:hgb"]


def test_blank_times_for_survivors_are_questioned():
    data = WOMEN.assign(years=WOMEN["years"].where(WOMEN["death"] == 1))
    with pytest.warns(
        ValueWarning, match=f"'years' in {data['years'].isna().sum()}.*100%.*status 0"
    ):
        model("years ~ 1", data)


def test_repeated_ids_without_entry_are_questioned():
    with pytest.warns(ValueWarning, match="entry="):
        model("years ~ 1", pd.concat([WOMEN, WOMEN[:9]]), id="pid")


@pytest.mark.parametrize(
    "formula, options", [("years ~ 1", {}), ("years ~ hgb", {"open_u": (85, 100)})]
)
def test_a_stratum_without_events_of_one_cause(mgus2, formula, options):
    data = mgus2.assign(
        cause=mgus2["cause"].mask(
            (mgus2["sex"] == "F") & (mgus2["cause"] == "progression"), "censored"
        )
    )
    options = options | {"bin_width": (5, 3), "u_edges": np.arange(20, 101, 5), "n_splines": 5}
    with pytest.warns(ValueWarning, match="'progression' has no events in the stratum sex=F"):
        results = both(data, formula, strata="sex", **options).fit()
    men = both(data.query("sex == 'M'"), formula, **options).fit()
    at = {"u": 70, "s": 10, "cause": "progression"}
    found = results.cumulative_incidence(**at, covariates=men.reference)[NUMBERS]
    assert (found.iloc[0] == 0).all()
    alone = men.cumulative_incidence(**at, covariates=men.reference)[NUMBERS]
    assert_allclose(found.iloc[[1]], alone, atol=0.003)
    assert results["progression"].effective_dimension == pytest.approx(
        men["progression"].effective_dimension, abs=0.1
    )
    assert results.bootstrap(2).n_failed == 0
    assert "sex" in str(results.summary())


@pytest.mark.parametrize(
    "options", [{"formula": "years ~ C(pid)"}, {"formula": "years ~ 1", "strata": "pid"}]
)
def test_an_identifier_is_refused_by_name(options):
    with pytest.raises(ValueError, match="pid.* an identifier"):
        model(**options)


def test_levels_are_counted_before_columns_are_made(monkeypatch):
    monkeypatch.setattr(patsy, "design_matrix_builders", None)
    with pytest.raises(ValueError, match="MAX_COEFFICIENTS"):
        model("years ~ C(pid % 90):C(pid % 91)")


@pytest.mark.parametrize("slip", ["alive.", "alvie"])
def test_a_slip_in_the_status_is_questioned(slip):
    status = WOMEN["death"].map({0: "alive", 1: "dead"})
    status.iloc[0] = slip
    with pytest.warns(ValueWarning, match=f"'{slip}' in 1 row beside 'alive'"):
        sm2ts.tabulate(WOMEN, "years", status, "age", censored="alive")


@pytest.mark.parametrize(
    "name, right",
    [("Intercept", "Intercept"), ("a~b", "Q('a~b')"), ("dose_\u00b5g", "np.abs(dose_\u00b5g)")],
)
def test_unusual_names(name, right):
    results = fit(right, WOMEN.rename(columns={"nodes": name}))
    assert list(results.hazard_ratios().index) == [right]
    assert ratio(results, name, 10, 1) == pytest.approx(ratio(fit("nodes"), "nodes", 10, 1))
    assert model(f"Q({name!r}) ~ 1", WOMEN.rename(columns={"years": name})).table.events[1].any()


@pytest.mark.parametrize("right, advice", [("offset(nodes)", "offset="), ("log(pgr)", "np.log")])
def test_other_packages_functions_get_advice(right, advice):
    with pytest.raises(ValueError, match=advice):
        fit(right)


def test_statsmodels_keywords():
    def double(x):
        return 2 * x

    expected = fit("nodes").params.iloc[0] / 2
    for eval_env in (2, {"double": double}, patsy.EvalEnvironment.capture()):
        assert fit("double(nodes)", eval_env=eval_env).params.iloc[0] == pytest.approx(expected)
    dropped = fit("stage", drop_cols=["stage[T.Medium]"])
    assert ratio(dropped, "stage", "Large", "Small") == pytest.approx(
        np.exp(fit("I(stage == 'Large')").params.iloc[0])
    )
    assert dropped.model.formula == "years ~ stage"
