"""Formulas and options that would give a fit which means nothing."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

import sm2ts

SMALL = {"n_splines": 5, "bin_width": (5, 1)}


def hospitals(n, seed=8):
    """Nothing has an effect, apart from 20 hospitals and 4 wards in each."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "age": rng.uniform(45, 80, n),
            "hosp": rng.integers(1, 21, n),
            "ward": rng.integers(1, 5, n),
            "stage": rng.choice(list("abcde"), n),
            "x": rng.normal(size=n),
            "b": rng.integers(0, 2, n),
            "c": rng.integers(0, 2, n),
        }
    )
    data["both"] = data["hosp"] * 10 + data["ward"]
    log_risk = rng.normal(0, 0.5, 21)[data["hosp"]] + rng.normal(0, 0.4, 211)[data["both"]]
    time = rng.exponential(8 / np.exp(log_risk))
    return data.assign(time=np.minimum(time, 10), dead=time <= 10)


DATA = hospitals(1500)


def model(right, data=DATA, **options):
    return sm2ts.TwoTimeScalePoissonGAM.from_formula(
        f"time ~ {right}", data, "dead", "age", **SMALL | options
    )


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("x + (1 | hosp)", r"bitwise OR. Write frailty\(group\)"),
        ("(1 + b | hosp)", "no random slopes"),
        ("(1 | hosp / ward)", r"frailty\(outer / inner\)"),
        ("(1 || hosp)", r"frailty\(group\)"),
        ("frailty(1 | hosp)", r"frailty\(group\)"),
        ("frailty(hosp + ward)", r"frailty\(hosp\) \+ frailty\(ward\) if they are crossed"),
        ("frailty(hosp * ward)", r"frailty\(hosp, ward\) for their combinations"),
        ("frailty(hosp:ward)", r"frailty\(a, b\)"),
        ("ward^2", r"I\(ward \*\* 2\)"),
        ("I(ward^3)", r"I\(ward \*\* 3\)"),
        ("s(x)", r"smooth\(column\)"),
        ("smooth(x, b)", "one covariate"),
    ],
)
def test_rs_notation_is_never_arithmetic(right, message):
    with pytest.raises(ValueError, match=message):
        model(right)


def test_conditions_and_labels_may_still_be_combined():
    data = DATA.assign(either=DATA["b"] | DATA["c"], tens=DATA["hosp"] * 10)
    assert_allclose(model("(b | c)").fit().params, model("either", data).fit().params)
    assert_allclose(model("frailty(tens + ward)", data).fit().llf, model("frailty(both)").fit().llf)


def test_nested_frailties(tmp_path):
    nested = model("b + frailty(hosp / ward)").fit()
    by_hand = model("b + frailty(hosp) + frailty(both)").fit()
    assert list(nested.frailty_sd.index) == ["frailty(hosp)", "frailty(hosp, ward)"]
    assert_allclose(nested.params, by_hand.params, atol=1e-8)
    assert nested.frailties()["group"].iloc[-1] == (20, 4)
    nested.save(tmp_path / "fit.pickle")
    loaded = sm2ts.load(tmp_path / "fit.pickle")
    for ours, theirs in [({"hosp": 3.0, "ward": 2}, {"hosp": 3, "both": 32}), ({"hosp": 3},) * 2]:
        found = loaded.survival(u=60, s=5, covariates={"b": 0} | ours)
        expected = by_hand.survival(u=60, s=5, covariates={"b": 0} | theirs)
        assert_allclose(found[["estimate", "se"]], expected[["estimate", "se"]], rtol=1e-6)


@pytest.mark.parametrize(
    ("right", "options", "message"),
    [
        ("stage + frailty(stage)", {}, "confounded with 'stage'"),
        ("frailty(stage)", {"strata": "stage"}, "confounded with the strata"),
        ("C(both) + frailty(hosp)", {}, r"confounded with 'C\(both\)'"),
        ("varying(stage) + frailty(stage)", {}, r"confounded with 'varying\(stage\)'"),
        ("b + c + b:c + frailty(b, c)", {}, "confounded with the other terms"),
        ("frailty(both) + frailty(hosp, ward)", {}, "have the same groups"),
    ],
)
def test_a_confounded_frailty_is_refused(right, options, message):
    with pytest.raises(ValueError, match=message):
        model(right, **options)


def test_a_frailty_within_a_factor_is_fine():
    assert model("C(hosp) + frailty(both)").fit().frailty_sd.item() == pytest.approx(0.4, abs=0.15)


@pytest.mark.parametrize(
    ("over", "surface"), [("u", "s"), ("t", "s"), ("us", "s"), ("s", "t"), ("u", "t")]
)
def test_an_effect_cannot_vary_over_a_scale_that_the_model_lacks(over, surface):
    with pytest.raises(ValueError, match="depend on the coding"):
        model(f"varying(b, over='{over}')", surface=surface)


def test_a_term_can_supply_the_scale():
    ratios = []
    for data, one in ((DATA, 1), (DATA.assign(b=1 - DATA["b"]), 0)):
        results = model("smooth(age) + varying(b, over='u')", data, surface="s").fit()
        sides = {"b": one, "age": 55}, {"b": 1 - one, "age": 55}
        ratios.append(results.contrast(*sides, u=55, s=2)["estimate"].item())
    assert ratios[0] == pytest.approx(ratios[1], rel=0.03)


@pytest.mark.parametrize("right", ["1", "stage", "x"])
@pytest.mark.parametrize("n_at_zero", [0, 3])
def test_sparse_counts_are_not_taken_for_overdispersed(right, n_at_zero):
    data = DATA[:600].copy()
    data.loc[data.index[data["dead"]][:n_at_zero], "time"] = 0.0
    results = model(right, data, bin_width=None).fit(scale="X2")
    assert results.scale == pytest.approx(1, abs=0.25)


def by_cluster(right, groups, data=DATA):
    with pytest.warns(ValueWarning, match="rests on only"):
        return model(right, data).fit(rho=10, cov_type="cluster", cov_kwds={"groups": groups})


def test_few_clusters_allow_no_larger_test(tmp_path):
    results = by_cluster("stage + b + smooth(x)", "ward")
    assert results.test_proportionality()["pvalue"].isna().tolist() == [True, False]
    results.save(tmp_path / "fit.pickle", remove_data=True)
    for each in (results, sm2ts.load(tmp_path / "fit.pickle")):
        assert each.wald_test_terms().table["pvalue"].isna().tolist()[:2] == [True, False]
        assert each.cov_kwds["n_groups"] == 4
        assert "clusters" in each.cov_kwds["description"]
        with pytest.raises(ValueError, match="4 clusters cannot test 4 constraints"):
            each.wald_test(np.eye(4, len(each.params)))


def test_tests_with_six_clusters_hold_their_level():
    pvalues = []
    for seed in range(30):
        data = hospitals(400, seed)
        pvalues.append(by_cluster("stage", data.index % 6, data).test_proportionality()["pvalue"])
    # By chi-squared, two thirds would be rejected.
    assert (np.array(pvalues) < 0.05).sum() <= 4


def test_one_large_cluster_counts_as_few():
    groups = np.where(DATA.index < 1000, 0, DATA.index)
    with pytest.warns(ValueWarning, match="501 clusters, of such uneven size that they count as 2"):
        model("b").fit(cov_type="cluster", cov_kwds={"groups": groups})


@pytest.mark.parametrize(
    "groups", [["hosp", "ward"], DATA[["hosp", "ward"]], (DATA["hosp"], DATA["ward"])]
)
def test_two_columns_of_clusters_are_told_what_to_give(groups):
    with pytest.raises(ValueError, match="groups takes one column.*give the outer"):
        model("b").fit(cov_type="cluster", cov_kwds={"groups": groups})


@pytest.mark.parametrize(
    "right",
    [
        "smooth(x, n_splines=10**6)",
        "smooth(x, n_splines=4000)",
        "smooth(x, n_splines=900, by=C(hosp))",
        "varying(x, n_splines=4000)",
        "varying(x, over='us', n_splines=60)",
        "bs(x, df=10**6)",
    ],
)
def test_a_huge_term_is_refused_before_it_is_made(right):
    with pytest.raises(ValueError, match="Too large"):
        model(right)


def test_a_huge_bootstrap_is_refused():
    with pytest.raises(ValueError, match="Too large"):
        model("b").fit().bootstrap(10**10)


def test_a_fit_with_only_smoothed_terms():
    weighted = DATA.assign(w=1 + DATA["b"] / 2)
    results = model("smooth(x) + varying(ward)", weighted, weights="w").fit(cov_type="HC0")
    table = results.wald_test_terms().table
    in_summary = results.summary2().tables[-1]
    assert list(table.index) == ["smooth(x)", "varying(ward)"]
    assert_allclose(table["statistic"], in_summary["chi2"].astype(float), atol=1e-3)
    with pytest.raises(ValueError, match=r"'smooth\(x\)'.*plot_effect"):
        results.plot_hazard_ratios()
    # Sampling weights are no overdispersion, so this has no warning.
    assert sm2ts.compare({"a": results, "b": results})["aic"].iloc[0] == pytest.approx(results.aic)
