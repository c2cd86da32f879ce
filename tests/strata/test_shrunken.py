"""Strata that borrow strength, as a user meets them."""

import io
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from statsmodels.duration.survfunc import SurvfuncRight

import sm2ts
from benchmarks import illness, strata
from sm2ts.solver import covariance

pytestmark = pytest.mark.filterwarnings("error")
AT = {"u": strata.AGES, "s": strata.TIMES}
SHRUNKEN = {"strata": "group", "shrink": True}


@cache
def simulated(truth, model="one cause"):
    data, truths = strata.cohort(1, truth, model)
    return data, truths, strata.make(data, model, **SHRUNKEN).fit()


def women(right="1", **options):
    data = sm2ts.datasets.load_rotterdam()
    options = {"strata": ["size", "grade"], "shrink": True, "n_splines": (6, 7)} | options
    return sm2ts.TwoTimeScalePoissonGAM.from_formula(
        f"years ~ {right}", data, "death", "age", **options
    )


@pytest.mark.parametrize(
    ("truth", "most"),
    [("proportional", 0.14), ("mildly different", 0.18), ("very different", 0.29)],
)
def test_a_small_study_of_errors_and_coverage(truth, most):
    rows = [
        row for seed in range(6) for row in strata.errors(seed, "one cause", truth, strata.WAYS[0])
    ]
    found = pd.DataFrame(rows).mean(numeric_only=True)
    assert np.sqrt(found["squared error"]) < most
    assert 0.91 < found["coverage"] < 0.99
    assert not found["warned"]


def test_an_odd_stratum_is_not_hidden():
    _, truths, results = simulated("one odd stratum")
    assert results["cancer"].rho["rho_shape"].idxmin() == strata.ODD
    ratio = results.contrast(strata.ODD, 11, u=[50, 80], s=1)
    true = np.exp(np.subtract(*(truths["cancer"](g, ratio["u"], ratio["s"]) for g in (4, 11))))
    assert true.between(ratio["lower"], ratio["upper"]).all()
    assert ratio["lower"].iloc[0] > ratio["upper"].iloc[1]


def test_large_strata_keep_their_own_shape():
    data, _ = strata.cohort(0, "very different", sizes=np.array([15_000, 15_000, 100]))
    results = strata.make(data, "one cause", **SHRUNKEN).fit()
    for group in (0, 1):
        own = strata.make(data[data["group"] == group], "one cause").fit().survival(**AT)
        found = results.survival(**AT, covariates={"group": group})
        assert (abs(found["estimate"] - own["estimate"]) < 1.5 * own["se"]).all()


def test_real_groups_against_kaplan_meier():
    data = sm2ts.datasets.load_rotterdam()
    results = women(n_splines=None).fit()
    curves = results.survival(s=[5, 10], by=["size", "grade"])
    for key, curve in curves.groupby(["size", "grade"], observed=True):
        rows = data[(data["size"] == key[0]) & (data["grade"] == key[1])]
        free = SurvfuncRight(rows["years"], rows["death"])
        last = np.searchsorted(free.surv_times, curve["s"], "right") - 1
        assert (abs(curve["estimate"] - free.surv_prob[last]) < 2 * free.surv_prob_se[last]).all()


def test_held_out_women():
    data = sm2ts.datasets.load_rotterdam().rename(columns={"death": "died"})
    data["group"] = data.groupby(["size", "grade"], observed=True).ngroup()

    def score(right, **options):
        def fit(rows):
            model = sm2ts.TwoTimeScalePoissonGAM
            ranges = {"spline_range": [(20, 95), (0, 21)]}
            return model.from_formula(
                f"years ~ {right}", rows, "died", "age", **ranges, **options
            ).fit()

        return strata.held_out(data, fit, n_folds=4).sum()

    shrunken, separate, factor = (score(**strata.groups_in(way, "group")) for way in strata.WAYS)
    assert shrunken > separate + 10
    assert shrunken > factor


def test_the_summary_says_how_much_strata_differ():
    def printed(truth, what):
        lines = str(simulated(truth)[2].summary()).splitlines()
        return float(next(line for line in lines if f"SD of strata in {what}" in line).split()[-1])

    levels = simulated("proportional")[1]["cancer"].levels
    assert printed("proportional", "level") == pytest.approx(levels.std(), abs=0.07)
    assert printed("proportional", "shape") < 0.1 < 0.3 < printed("very different", "shape")
    table = simulated("proportional")[2].summary2().tables[-1]
    assert np.corrcoef(table["level"].astype(float), levels)[0, 1] > 0.85


@pytest.mark.parametrize(
    ("truth", "worst"), [("proportional", "separate strata"), ("very different", "a factor")]
)
def test_compare_ranks_the_three_ways(truth, worst):
    data, _, results = simulated(truth)
    others = {way: strata.groups_in(way, "group") for way in strata.WAYS[1:]}
    fits = {way: strata.make(data, "one cause", **each).fit() for way, each in others.items()}
    table = sm2ts.compare(fits | {"shrunken": results})
    assert table["aic"].idxmax() == worst
    assert table.loc["shrunken", "delta_aic"] < 10
    assert table.loc["shrunken", "bic"] < table.loc["separate strata", "bic"]
    with pytest.raises(ValueError, match="the other needs it too"):
        results.compare_lr_test(fits["a factor"])


def test_a_term_is_tested_beside_shrunken_strata():
    larger = women("chemo").fit()
    statistic, _, df = larger.compare_lr_test(women().fit())
    assert statistic == pytest.approx(larger.tvalues["chemo"] ** 2, abs=1)
    assert df == pytest.approx(1, abs=0.5)


def test_a_stratum_without_events_of_a_cause_gets_an_estimate():
    data = simulated("proportional", "two causes")[0]
    data = data[(data["group"] > 0) | (data["cause"] != "other")]
    results = strata.make(data, "two causes", **SHRUNKEN).fit()
    risks = results.cumulative_incidence(u=65, s=5, cause="other").set_index("group")
    assert risks["supported"].all()
    assert 0.002 < risks.loc[0, "lower"] < risks.loc[0, "estimate"] < risks["estimate"].median()


def test_covariates_of_whole_strata():
    """As a main effect, size takes over most of what the levels differed by."""
    plain = women().fit()
    with_size = women("size").fit()
    assert with_size.hazard_ratios().loc["size[T.<=20]", "hazard_ratio"] < 0.7
    assert (with_size.rho["rho_level"] > plain.rho["rho_level"]).all()


def test_a_state_that_nobody_of_a_stratum_reached():
    data = illness.histories(600, 0)
    data["group"] = np.arange(600) % 2 + 1
    data.loc[data.index[data["ill"] == 0][:20], "group"] = 0
    model = sm2ts.MultiState.from_formula(
        "~ 1", data, "age", illness.STATES, n_splines=5, **SHRUNKEN
    )
    results = model.fit()
    later = results.survival(u=60, s=6, state="ill", entered=1).set_index("group")
    assert later["supported"].all()
    assert later.loc[0, "estimate"] == pytest.approx(later.loc[[1, 2], "estimate"].mean(), abs=0.03)
    assert later.loc[0, "se"] > later.loc[1, "se"]
    assert results.state_probability(u=60, s=5).groupby("group")[
        "estimate"
    ].sum().to_numpy() == pytest.approx(1)
    assert len(results["ill", "dead"].model.exog[0]) == len(results["ill", "dead"].params)
    assert len(results.plot_strata("state_probability", s=5, u=60).axes) == 3


def test_a_whole_stratum_is_predicted_from_the_others():
    scores = women(strata="size").cross_validate(s=5, folds="size")
    assert np.isfinite(scores["estimate"]).all()


def test_the_bootstrap_allows_for_shrinking():
    """Resamples alone would make a small stratum's errors far too small."""
    data, _ = strata.cohort(0, "mildly different", sizes=np.array([30, 30, 300, 300, 600, 600]))
    results = strata.make(data, "one cause", n_splines=(5, 6), **SHRUNKEN).fit()
    replicated = results.bootstrap(60)
    for curve in (lambda fit: fit.log_hazard(u=65, s=2), lambda fit: fit.contrast(0, 5, u=65, s=2)):
        assert (curve(replicated)["se"] / curve(results)["se"]).between(0.7, 1.35).all()


def test_an_average_over_many_strata_needs_no_dense_covariance(monkeypatch):
    data, _, results = simulated("very different")
    asked = {"s": [1, 5], "average": True, "simultaneous": True, "n_draws": 500}
    with monkeypatch.context() as patch:
        patch.setattr(covariance, "_FEW_PARAMETERS", 10**6)
        patch.setattr("sm2ts.curves.uncertainty.draws._PARAMETERS_AT_A_TIME", 10**6)
        expected = results.survival(data, **asked)
    monkeypatch.setattr(sm2ts.limits, "MAX_DENSE_VALUES", 200_000)
    assert_frame_equal(results.survival(data, **asked), expected, rtol=1e-5)


def test_rho_can_be_fixed_for_the_common_surface_or_for_all():
    results = women().fit(cov_type="nonrobust")
    again = women().fit(rho=results.rho, start_params=np.random.default_rng(0).normal(-3, 0.1, 252))
    assert_allclose(again.params, results.params, atol=1e-6)
    assert_allclose(again.bse, results.bse, rtol=1e-6)
    common = women().fit(rho=results.rho.iloc[0, :2].to_numpy())
    assert_allclose(np.log(common.rho), np.log(results.rho), atol=0.1)
    assert (women().fit().bse >= results.bse).all()


def test_one_stratum_has_nothing_to_borrow():
    one = np.zeros(2982)
    assert_allclose(women(strata=one).fit().params, women(strata=None, shrink=False).fit().params)


def test_results_without_their_data():
    results = women("chemo").fit()
    file = io.BytesIO()
    results.save(file, remove_data=True)
    file.seek(0)
    loaded = sm2ts.load(file)
    assert str(loaded.summary()) == str(results.summary())
    assert_allclose(*(drawn(each.plot_strata(s=5, u=50))[1] for each in (loaded, results)))


def drawn(figure, panel=0):
    """A panel's estimates, and the common value in each row."""
    lines = figure.axes[panel].lines
    return lines[0].get_xdata(), lines[-1].get_xdata()[::2]


def test_the_plot_shows_each_stratum_beside_the_common_value():
    data, truths, results = simulated("proportional")
    estimates, common = drawn(results.plot_strata("hazard", u=65, s=2, per=100))
    assert_allclose(estimates, 100 * results.hazard(u=65, s=2)["estimate"])
    true = truths["cancer"].common(65, 2) + truths["cancer"].levels.mean()
    assert_allclose(common, 100 * np.exp(true), rtol=0.15)

    few = data[::20]
    figure = results.plot_strata(s=[1, 5], data=few, covariates={"group": [2, 7]})
    expected = results.survival(few, s=5, average=True, covariates={"group": [2, 7]})
    assert_allclose(drawn(figure, 1)[0], expected["estimate"])
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()] == ["2", "7"]


def test_the_plot_of_other_results():
    of_size = women("size").fit()
    assert len(np.unique(drawn(of_size.plot_strata(s=5, u=50))[1])) == 3
    pooled = sm2ts.pool([of_size, women("size").fit(rho=of_size.rho * 1.01)]).plot_strata(s=5, u=50)
    assert_allclose(drawn(pooled), drawn(of_size.plot_strata(s=5, u=50)), rtol=1e-3)
    separate = women(shrink=False).fit().plot_strata(s=5, u=50)
    assert "common surface" not in [text.get_text() for text in separate.legends[0].get_texts()]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: women(strata=None), ValueError, "give strata="),
        (lambda: women(shrink=0.5), TypeError, "True or False"),
        (lambda: women().fit("bic"), ValueError, "REML decides"),
        (lambda: women().fit(rho_grid=([1], [1])), ValueError, "REML decides"),
        (lambda: women(strata="grade").fit(rho={2: (1, 1), 3: (1, 2)}), ValueError, "same for all"),
        (lambda: women().fit(rho=(1, 1, 0, 1)), ValueError, "above 0"),
        (lambda: women("frailty(size, grade)"), ValueError, "confounded"),
        (lambda: women().fit().plot_selection(), ValueError, "all together"),
        (lambda: women().fit().model.hessian(np.zeros(252)), NotImplementedError, "constraint"),
        (lambda: women().fit().plot_strata(s=5, by="chemo"), ValueError, "leave out by="),
        (lambda: women().fit().plot_strata(s=5, covariates={"grade": 1}), ValueError, "grade = 1"),
        (lambda: women(strata=None, shrink=False).fit().plot_strata(s=5), ValueError, "no strata"),
    ],
)
def test_refusals(call, error, message):
    with pytest.raises(error, match=message):
        call()
