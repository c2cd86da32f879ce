"""The likelihood ratio test of penalized fits. Its size is measured in the coverage study."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import InvalidTestWarning

import sm2ts
from sm2ts.inference.degrees_of_freedom import corrected_df
from tests.invariants.cases import CASES, LIFE, SMALL, people
from tests.models.test_beside_glm import glm

DATA = people(900)


def fit(right, fit_options=(), data=DATA, **options):
    make = sm2ts.TwoTimeScalePoissonGAM.from_formula
    model = make(f"time ~ {right}", data, "cause", "age", "a", **SMALL | options)
    return model.fit(**dict(fit_options))


@pytest.mark.parametrize(
    "right, options",
    [("x + smooth(z, 6)", {}), ("x", {"strata": "sex"}), ("x + frailty(family)", {})],
)
def test_the_degrees_of_freedom_equal_those_of_dense_matrices(right, options):
    results = fit(right, **options)
    given_rho = fit(right, {"cov_type": "nonrobust"}, **options)
    design = results.model.exog
    information = design.T @ (design * results.mu[:, None])
    hat = given_rho.cov_params().to_numpy() @ information
    correction = (results.cov_params() - given_rho.cov_params()).to_numpy()
    expected = 2 * np.trace(hat) - np.trace(hat @ hat) + np.trace(correction @ information)
    for each in (results, given_rho):
        assert corrected_df(each._fitted) == pytest.approx(expected, rel=5e-3)


def test_a_plain_effect_has_about_one_degree_and_walds_statistic():
    larger = fit("x + z")
    statistic, pvalue, df = larger.compare_lr_test(fit("z"))
    assert statistic == pytest.approx(larger.tvalues["x"] ** 2, rel=0.1)
    assert 1 <= df < 1.5
    assert pvalue == stats.chi2.sf(statistic, df)


@pytest.mark.parametrize(
    "larger, smaller",
    [
        ({"right": "smooth(x)"}, {"right": "x"}),
        ({"right": "varying(x) + z"}, {"right": "x"}),
        ({"right": "C(site)"}, {"right": "I(site > 5)"}),
        ({"right": "x", "strata": "sex"}, {"right": "x + sex"}),
        ({"right": "x + shift"}, {"right": "x", "offset": "shift"}),
        ({"right": "x + frailty(site)"}, {"right": "frailty(site)"}),
        ({"right": "smooth(x) + smooth(z)"}, {"right": "smooth(x)"}),
    ],
)
def test_nested_models_are_tested_in_one_direction(larger, smaller):
    larger, smaller = fit(**larger), fit(**smaller)
    statistic, _, df = larger.compare_lr_test(smaller)
    assert statistic == pytest.approx(max(2 * (larger.llf - smaller.llf), 0))
    assert df >= max(larger.effective_dimension - smaller.effective_dimension - 0.5, 1)
    with pytest.raises(ValueError, match="not nested.*sm2ts.compare"):
        smaller.compare_lr_test(larger)


@pytest.mark.parametrize(
    "smaller, message",
    [
        ({"right": "z"}, "lacks the restricted one's z"),
        ({"right": "varying(x)"}, "lacks the restricted one's varying"),
        ({"right": "1", "strata": "sex"}, "has strata that this fit lacks"),
        ({"right": "x", "surface": "additive"}, "'tensor' in one, and 'additive'"),
        ({"right": "x", "n_splines": (4, 5)}, "other knots or penalties on s"),
        ({"right": "x + sex"}, "no parameter that the restricted one lacks"),
        ({"right": "x", "data": DATA[1:]}, "different data"),
        ({"right": "x", "data": DATA[::-1]}, "same rows, in one order"),
    ],
)
def test_what_is_not_nested_is_refused(smaller, message):
    with pytest.raises(ValueError, match=message):
        fit("x + sex").compare_lr_test(fit(**smaller))


def test_a_glm_with_a_column_that_the_fit_lacks_is_refused():
    results = fit("x")
    with pytest.raises(ValueError, match="cannot reproduce the GLM's column 'u:x'"):
        results.compare_lr_test(glm("events ~ u * x", results.to_frame()))


def test_a_frailty_is_left_to_its_own_test():
    with pytest.raises(ValueError, match="wald_test_terms"):
        fit("x + frailty(site)").compare_lr_test(fit("x"))


def test_a_robust_fit_warns_and_a_scale_divides():
    fixed = {"rho": 10}
    plain = fit("x", fixed).compare_lr_test(fit("1", fixed))
    with pytest.warns(InvalidTestWarning, match="robust"):
        robust = fit("x", fixed | {"cov_type": "HC0"}).compare_lr_test(fit("1", fixed))
    assert_allclose(robust, plain)
    scaled = fit("x", fixed | {"scale": 2}).compare_lr_test(fit("1", fixed))
    assert scaled[0] == pytest.approx(plain[0] / 2)


def test_frequencies_are_repeats_and_saving_changes_nothing():
    repeated = DATA.loc[DATA.index.repeat(DATA["w"])]
    expected = fit("x + z", data=repeated).compare_lr_test(fit("x", data=repeated))
    larger, smaller = (pickle.loads(pickle.dumps(fit(x, weights="w"))) for x in ("x + z", "x"))
    assert_allclose(larger.compare_lr_test(smaller), expected, rtol=1e-4)
    larger.remove_data()
    with pytest.raises(ValueError, match="compare_lr_test needs the data"):
        larger.compare_lr_test(smaller)


def test_causes_and_transitions_add_up():
    states = {"a": ("a_time", "a"), "b": ("b_time", "b")}
    makers = [
        lambda x: sm2ts.CompetingRisks.from_formula(f"time ~ {x}", DATA, "cause", "age", **SMALL),
        lambda x: sm2ts.MultiState.from_formula(f"~ {x}", DATA, "age", states, **SMALL),
    ]
    for make in makers:
        larger, smaller = (make(right).fit(rho=(10, 10)) for right in ("x + z", "x"))
        each = np.array([larger[key].compare_lr_test(smaller[key]) for key in larger])
        statistic, _, df = larger.compare_lr_test(smaller)
        assert statistic == pytest.approx(each[:, 0].sum(), abs=0.05)
        assert df == pytest.approx(each[:, 2].sum(), abs=0.1)


@pytest.mark.parametrize(
    "kind, columns",
    [
        (sm2ts.ExcessHazard, CASES["excess"].columns | {"life_table": LIFE}),
        (sm2ts.CompetingRisks, CASES["intervals"].columns | {"surface": "additive"}),
        (sm2ts.CompetingRisks, CASES["age groups"].columns | {"surface": "additive"}),
    ],
)
def test_incomplete_data_agree_with_walds_test(kind, columns):
    larger, smaller = (
        kind.from_formula(f"time ~ {right}", DATA, **columns, **SMALL).fit() for right in "x1"
    )
    statistic, _, df = larger.compare_lr_test(smaller)
    wald = larger.wald_test_terms().table
    assert statistic == pytest.approx(wald["statistic"].sum(), rel=0.15)
    assert df == pytest.approx(len(wald), abs=0.7)
