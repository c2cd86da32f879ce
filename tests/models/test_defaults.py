"""Default fits of real and of awkward cohorts, against what needs no model."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

import sm2ts
from benchmarks import coverage
from benchmarks.shapes import shapes
from sm2ts import MisfitWarning
from tests import cohorts, dense
from tests.models.test_hazard import NUMBERS, both

pytestmark = pytest.mark.filterwarnings("error::sm2ts.MisfitWarning", "ignore:t = u . s is given")


def fit(data, formula="time ~ 1", **options):
    return sm2ts.CompetingRisks.from_formula(formula, data, "cause", "u", **options).fit()


def uncensored(time):
    return pd.DataFrame(
        {"u": np.random.default_rng(1).uniform(40, 80, len(time)), "time": time, "cause": 1}
    )


def gaps(results, data, s):
    """The average incidence less the share of uncensored records, in standard errors."""
    share = np.array([(data["time"] <= time).mean() for time in s])
    found = results.cumulative_incidence(data, s=s, average=True)["estimate"]
    return np.abs(found - share) / np.sqrt(share * (1 - share) / len(data))


@pytest.mark.parametrize("name", ["nwtco", "lung", "retinopathy"])
def test_real_cohorts_follow_kaplan_meier(name):
    data = cohorts.load(name)
    theirs = sm.SurvfuncRight(data["time"], data["cause"] != "censored")
    at = (len(theirs.surv_times) * np.array([0.04, 0.1, 0.25, 0.5, 0.9])).astype(int)
    ours = fit(data).survival(data, s=theirs.surv_times[at], average=True)["estimate"]
    assert (np.abs(ours - theirs.surv_prob[at]) < 2.5 * theirs.surv_prob_se[at]).all()


def test_a_changing_covariate_agrees_with_cox():
    results = fit(cohorts.load("heart"), "time ~ transplant + surgery", entry="entry")["death"]
    assert results.params["transplant"] == pytest.approx(0.02, abs=0.05)
    assert results.bse["transplant"] == pytest.approx(0.32, abs=0.02)


@pytest.mark.parametrize("surface", ["tensor", "additive", "varying", "additive-t", "s"])
def test_a_falling_weibull_with_events_at_zero(surface):
    rng = np.random.default_rng(0)
    data = uncensored(0.8 * rng.weibull(0.7, 20_000) * (rng.random(20_000) > 0.1))
    results = fit(data, surface=surface)
    assert gaps(results, data, [0, 0.01, 0.5, 1, 2]).max() < 2.5
    at_zero, later = results.survival(u=60, s=[0, 1])["estimate"]
    assert results.survival(u=60, s=1, given=0)["estimate"][0] == pytest.approx(later / at_zero)
    # The events at 0 are no part of the hazard, which stays the Weibull's right down to them.
    s = np.array([1e-3, 0.01, 0.1, 1])
    weibull = 0.7 / 0.8 * (s / 0.8) ** -0.3
    assert_allclose(results.hazard(u=60, s=s)["estimate"], weibull, rtol=0.04)
    first, second = results.hazard(u=60, s=[0, 1e-6])["estimate"]
    assert first == pytest.approx(second, rel=0.2)
    assert "probability at the start" in str(results.summary())


def test_events_at_zero_in_one_stratum_and_one_cause(registry):
    data = registry.rename(columns={"age": "u", "years": "time"})
    sudden = (data["chemo"] == "no") & (data.index % 10 == 0)
    data = data.assign(time=data["time"].mask(sudden, 0), cause=data["cause"].mask(sudden, "other"))
    results = fit(data, strata="chemo", open_u=(90, 100), n_splines=7)
    start = results.cumulative_incidence(u=70, s=0).set_index(["cause", "chemo"])["estimate"]
    assert start["other", "no"] == pytest.approx(0.1, abs=0.01)
    assert start.drop(("other", "no")).max() < 1e-3


@pytest.mark.parametrize("rounding", [np.ceil, np.floor, np.round])
@pytest.mark.parametrize("scale, shape", [(1, 0.5), (4, 1), (4, 2)])
def test_coarse_times_give_the_incidence_at_those_times(rounding, scale, shape):
    data = uncensored(rounding(scale * np.random.default_rng(0).weibull(shape, 10_000)))
    results = fit(data.assign(time=data["time"].clip(upper=12), cause=data["time"] <= 12))
    assert gaps(results, data, [1, 2, 3, 5]).max() < 2


def test_a_given_stretch_equals_a_dense_fit(mgus2):
    model = both(mgus2, stretch={"death": 0.5, "progression": None}, n_splines=(5, 6))
    table, results = model.table, model.fit(rho=(2, 3))
    u, s, seen = table.u_edges, table.s_edges, table.exposure.ravel() > 0
    for cause, scale in (("death", lambda x: np.log1p(x / 0.5)), ("progression", lambda x: x)):
        x = np.kron(
            dense.basis(dense.middles(u), u[0], u[-1], 5),
            dense.basis(scale(dense.middles(s)), 0, scale(s[-1]), 6),
        )
        y, exposure = table.events[cause].ravel()[seen], table.exposure.ravel()[seen]
        params = dense.fit(y, x[seen], exposure, dense.tensor_penalty((5, 6), (2, 3)))[0]
        assert_allclose(results[cause].params, params, atol=1e-6)
    assert "log(1 + s / 0.5)" in str(results.summary())


def test_a_table_remembers_its_stretch(mgus2, plain_fit):
    def fitted(**options):
        table = sm2ts.tabulate(mgus2, time="years", status="cause", u="age", **options)
        return sm2ts.CompetingRisks.from_table(table).fit(rho=plain_fit.rho)

    assert_allclose(fitted().params, plain_fit.params, atol=1e-7)
    assert_allclose(fitted(stretch=None).params, fitted(bin_width=1).params)
    assert "log(1 + s / 2)" in str(fitted(stretch=2).summary())
    assert "log(1" not in str(fitted(s_edges=np.arange(37)).summary())


def test_default_fits_compare_with_a_glm(mgus2, plain_fit):
    cells = sm2ts.tabulate(mgus2, time="years", status="cause", u="age").to_frame()
    poisson = sm.families.Poisson()
    glm = sm.GLM.from_formula("death ~ u + s", cells, family=poisson, exposure=cells["exposure"])
    fits = {
        "glm": glm.fit(),
        "plain": plain_fit["death"],
        "sex": both(mgus2, "years ~ sex").fit()["death"],
    }
    assert sm2ts.compare(fits)["aic"].is_monotonic_decreasing


@pytest.mark.parametrize("options", [{}, {"strata": "histol"}, {"s_edges": [0, 900, 3000, 7000]}])
def test_a_misfit_gets_one_warning(options):
    with pytest.warns(MisfitWarning, match="events of cause 'relapse'.*stretch=") as caught:
        results = fit(cohorts.load("nwtco"), stretch=None, **options)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert results.check_fit(cumulative=True)["residual"].abs().max() > 4


def test_the_running_totals_use_exact_times(mgus2):
    with pytest.warns(MisfitWarning):
        results = both(mgus2, "years ~ sex", bin_width=1).fit()["death"]
    first = results.check_fit(cumulative=True).iloc[1]
    assert first["observed"] == ((mgus2["months"] <= 2) & (mgus2["cause"] == "death")).sum()
    expected = results.cumulative_hazard(mgus2.assign(years=mgus2["years"].clip(upper=first["s"])))
    assert first["expected"] == pytest.approx(expected["estimate"].sum(), rel=1e-3)


@pytest.mark.parametrize("column, value", [("age", 999), ("years", 300), ("years", 99999)])
def test_an_outlier_changes_nothing(mgus2, plain_fit, column, value):
    mgus2.loc[7, column] = value
    with pytest.warns(ValueWarning, match="at index 7"):
        results = both(mgus2).fit()
    found, clean = (r.cumulative_incidence(u=60, s=[1, 10])[NUMBERS] for r in (results, plain_fit))
    assert_allclose(found, clean, atol=0.003)
    assert np.isfinite(results.survival(mgus2, s=1, average=True)["estimate"]).all()


@pytest.mark.parametrize(
    "options", [{}, {"bin_width": (5, 1), "stretch": "auto"}, {"u_edges": np.arange(20.5, 100)}]
)
def test_whole_ages_are_predicted_as_they_were_fitted(mgus2, options):
    results = both(mgus2, **options).fit()["death"]
    assert results.cumulative_hazard(mgus2)["estimate"].sum() == pytest.approx(860, rel=0.006)
    assert results.hazard(mgus2[:1], u=67)["u"].item() == 67


def test_the_observed_curve_with_a_death_at_zero(mgus2):
    mgus2.loc[0, ["age", "years", "cause"]] = 70, 0, "death"
    figure = both(mgus2).fit().plot_cumulative_incidence(u=70, observed=2)
    assert figure.axes[0].lines[-1].get_ydata()[1] == pytest.approx(
        1 / mgus2["age"].between(68, 72).sum()
    )
    plt.close(figure)


def test_the_cohorts_average_beside_aalen_johansen(sex_fit):
    figure = sex_fit.plot_survival(observed=True)
    (s, fitted), (times, steps) = (figure.axes[0].lines[j].get_data() for j in (0, -1))
    assert np.nanmax(np.abs(fitted - np.interp(s, times, steps))) < 0.015
    plt.close(figure)


def test_a_limit_that_rests_on_no_event_is_not_supported():
    data = shapes(300)["15 events"].simulate(300, 0)
    data = data[(data["u"] > 62) | (data["cause"] != "rare")]
    curves = fit(data).cumulative_incidence(u=[36, 42, 50, 70], s=[1, 3, 5], cause="rare")
    assert curves.query("u < 45")["upper"].max() > 0.2
    assert curves.query("u < 60 and supported")["upper"].le(0.1).all()
    assert curves["supported"].iloc[-1]


def test_a_curve_from_before_anybody_enters_is_questioned(mgus2):
    results = both(mgus2.query("years > 2").assign(entry=2), entry="entry").fit()
    with pytest.warns(ValueWarning, match="given=2"):
        results.survival(u=70, s=5)
    assert results.survival(u=70, s=5, given=2)["supported"].all()


@pytest.mark.parametrize("quantity", ["survival", "cumulative_incidence", "years_lost"])
@pytest.mark.parametrize("method", ["delta", "simulation"])
def test_each_row_given_its_own_time(plain_fit, mgus2, quantity, method):
    rows, curve = mgus2.query("years < 12")[:4], getattr(plain_fit, quantity)
    found = curve(rows, s=[12, 15], given="years", method=method)
    for label, row in rows.iterrows():
        alone = curve(rows.loc[[label]], s=[12, 15], given=row["years"], method=method)
        assert_allclose(found.loc[label, NUMBERS], alone[NUMBERS], atol=1e-4)
    mean = curve(rows, s=15, given=rows["years"].to_numpy(), average=True)["estimate"]
    assert mean.sum() == pytest.approx(found.query("s == 15")["estimate"].sum() / 4)


def test_a_row_has_no_event_before_its_given_time(plain_fit):
    assert plain_fit.survival({"age": [60], "years": [20]}, s=15, given="years")["estimate"][0] == 1


def test_rows_with_missing_values(sex_fit, mgus2):
    complete = mgus2.dropna(subset="hgb")
    average = sex_fit.survival(mgus2, s=5, average=True)
    assert_allclose(average[NUMBERS], sex_fit.survival(complete, s=5, average=True)[NUMBERS])
    each = sex_fit.cumulative_incidence(mgus2, s=[1, 5], covariates={"sex": ["F", "M"]})
    assert (each["estimate"].isna() == mgus2["hgb"].isna()[each.index]).all()
    expected = sex_fit.cumulative_incidence(complete, s=[1, 5], covariates={"sex": ["F", "M"]})
    pd.testing.assert_frame_equal(each.dropna(), expected)
    with pytest.warns(ValueWarning, match="leaves out 13 rows"):
        sex_fit.survival(mgus2[1:], s=5, average=True)


@pytest.mark.parametrize("name", list(shapes(1)))
def test_a_small_study_of_each_shape(name):
    """Ten replicates, so the bounds are wider than those of the full study."""
    rows = pd.DataFrame([row for seed in range(10) for row in coverage.shaped(seed, name, 2000)])
    assert rows["incidence"].mean() > 0.85
    assert not rows["warned"].any()
