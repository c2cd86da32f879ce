"""Automatic knots: what they follow, how a fit mends itself, and what it passes over."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special

import sm2ts
from benchmarks.shapes import shapes
from sm2ts import MisfitWarning
from sm2ts.fitting import driver, fallbacks
from sm2ts.fitting.optima import FitFailed
from sm2ts.inference import mending, remedies
from sm2ts.specification.marginal import LogRate, marginal_deviance
from sm2ts.splines.basis import Basis
from sm2ts.splines.gathering import SHARES, Gathering
from tests import cohorts, dense

pytestmark = pytest.mark.filterwarnings("error::sm2ts.MisfitWarning")


def model(data, formula="time ~ 1", **options):
    return sm2ts.TwoTimeScalePoissonGAM.from_formula(formula, data, "cause", surface="s", **options)


def follow_up(time, end):
    return pd.DataFrame({"time": np.minimum(time, end), "cause": (time < end) * 1})


def lull_and_burst(seed, n=140):
    """Whole days, with hardly an event in the first twelve and a third of them in the next week."""
    rng = np.random.default_rng(seed)
    in_burst = rng.random(n) < 0.35
    time = np.where(in_burst, rng.uniform(12, 19, n), 12 + rng.exponential(110, n))
    time[:3] = 4, 5, 9
    return follow_up(np.ceil(time), 365)


def late_burst(seed, n, share=0.25):
    rng = np.random.default_rng(seed)
    burst = np.where(rng.random(n) < share, rng.normal(5.1, 0.03, n), np.inf)
    return follow_up(np.minimum(burst, rng.exponential(12, n)), 10)


def against_kaplan_meier(results, data, **where):
    """The largest gap in its standard errors, and the largest ratio of the two errors."""
    theirs = sm.SurvfuncRight(data["time"], data["cause"].isin([1, "event"]))
    events = theirs.n_events.cumsum()
    at = (events >= 5) & (events <= 0.9 * events[-1])
    ours = results.survival(s=theirs.surv_times[at], **where)
    se = theirs.surv_prob_se[at]
    return (np.abs(ours["estimate"] - theirs.surv_prob[at]) / se).max(), (ours["se"] / se).max()


def test_a_real_burst_after_a_lag():
    data = cohorts.load("myeloid_response")
    results = model(data).fit()
    assert_allclose(results.survival(s=[25, 39])["estimate"], [0.971, 0.614], atol=0.012)
    assert "quantiles of the events" in str(results.summary())


@pytest.mark.parametrize("seed", range(4))
def test_a_lull_before_a_burst_leaves_the_errors_small(seed):
    data = lull_and_burst(seed)
    gap, ratio = against_kaplan_meier(model(data).fit(), data)
    assert gap < 2.5
    assert ratio < 1.6


def test_a_late_burst_that_is_narrower_than_a_round_bin():
    data = late_burst(0, 3000)
    gap, ratio = against_kaplan_meier(model(data).fit(), data)
    assert gap < 2.5
    assert ratio < 1.6


@pytest.mark.parametrize("options", [{}, {"stretch": 3.7, "n_splines": 18}])
@pytest.mark.filterwarnings("ignore::sm2ts.MisfitWarning")
def test_the_check_expects_what_the_curves_do(options):
    data = lull_and_burst(0)
    data["time"] += np.random.default_rng(0).uniform(-0.5, 0, len(data))
    results = model(data, **options).fit()
    check = results.check_fit(cumulative=True)[:8]
    curves = [
        results.cumulative_hazard(data.assign(time=data["time"].clip(upper=s)))["estimate"].sum()
        for s in check["s"]
    ]
    assert_allclose(check["expected"], curves, rtol=0.03)


def test_the_curves_integrate_what_the_likelihood_saw():
    results = model(shapes(1)["burst after a lag"].simulate(2000, 0)).fit()
    seen = results.check_fit("s")["expected"].cumsum()
    integrated = results.check_fit(cumulative=True)["expected"][: len(seen)]
    assert (np.abs(integrated - seen) < 0.4 * np.sqrt(seen + 1)).all()


def test_a_burst_in_one_small_stratum_is_mended(monkeypatch):
    few = late_burst(0, 300, share=0.6)
    many = late_burst(1, 20_000, share=0)
    data = pd.concat([few.assign(arm="few"), many.assign(arm="many")], ignore_index=True)
    stratified = model(data, strata="arm")
    mended = stratified.fit()
    survival = mended.survival(s=[4.8, 5.4], covariates={"arm": "few"})["estimate"]
    assert_allclose(survival, [(few["time"] > s).mean() for s in (4.8, 5.4)], atol=0.03)
    plain = model(data).fit()
    assert np.isfinite(sm2ts.compare({"mended": mended, "plain": plain})["aic"]).all()
    monkeypatch.setattr(remedies, "closer_knots", lambda *_: [])
    with pytest.warns(MisfitWarning, match="arm=few"):
        stratified.fit()


def test_a_gap_that_small_strata_add_up_to_is_not_blamed_on_the_splines(monkeypatch):
    data = sm2ts.datasets.simulate_registry(20_000)
    region = np.random.default_rng(100).integers(100, size=len(data))
    data = pd.DataFrame({"time": data["years"], "cause": data["cause"] == "cancer"})
    data["region"] = region
    sizes = []

    def fit_hazards(design, *others):
        sizes.append(design.causes[0].surface.s.n_splines)
        return driver.fit_hazards(design, *others)

    monkeypatch.setattr(mending, "fit_hazards", fit_hazards)
    stratified = model(data, strata="region")
    with pytest.warns(MisfitWarning, match="shrink=True"):
        stratified.fit()
    assert not sizes  # no other knots were tried
    advised = model(data, strata="region", shrink=True).fit()
    assert advised.check_fit(cumulative=True)["residual"].abs().max() < 3


def test_a_burst_that_all_strata_share_is_blamed_on_the_splines():
    data = late_burst(0, 3000).assign(arm=np.arange(3000) % 2)
    with pytest.warns(MisfitWarning, match="Leave n_splines"):
        model(data, strata="arm", n_splines=4).fit()


def test_a_gap_that_the_users_smoothing_leaves_is_not_blamed_on_the_knots(monkeypatch):
    monkeypatch.setattr(remedies, "closer_knots", lambda *_: pytest.fail("Knots were tried."))
    with pytest.warns(MisfitWarning, match="Smooth less"):
        model(late_burst(0, 3000)).fit(rho_grid=[[1e5, 1e6]])


@pytest.mark.parametrize(
    "options, advice",
    [
        ({"n_splines": 4}, "Leave n_splines"),
        ({"stretch": 1}, "Use stretch='auto', or"),
        ({"stretch": "auto", "s_edges": np.arange(0, 11, 2)}, "narrower bins"),
    ],
)
def test_the_advice_names_the_setting_that_holds_the_fit_back(options, advice):
    with pytest.warns(MisfitWarning, match=advice):
        model(late_burst(0, 3000), **options).fit()


def test_heaped_times_are_named_and_get_no_useless_advice():
    rng = np.random.default_rng(0)
    time = np.ceil(rng.exponential(1000, 5000))
    time = np.where(rng.random(5000) < 0.5, np.ceil(time / 365) * 365, time)
    with pytest.warns(MisfitWarning, match="heaped at (365|730)") as caught:
        model(follow_up(time, 3000)).fit()
    assert "stretch" not in str(caught[0].message)
    assert "n_splines" not in str(caught[0].message)


def test_knots_that_fail_numerically_are_passed_over(monkeypatch):
    fit_hazards = fallbacks.fit_hazards

    def failing(design, *arguments):
        if design.causes[0].surface.s.stretch is not None:
            raise FitFailed("singular", design.labels[0])
        return fit_hazards(design, *arguments)

    monkeypatch.setattr(fallbacks, "fit_hazards", failing)
    data = follow_up(np.random.default_rng(0).weibull(0.75, 300), 4)
    assert model(data).fit().converged
    with pytest.raises(ValueError, match="singular"):
        model(data, stretch=0.1).fit()


def test_fits_on_differently_graded_bins_compare():
    data = late_burst(0, 3000, share=0.03)
    fits = {"auto": model(data).fit(), "given": model(data, stretch=5).fit(rho=1)}
    assert len(fits["auto"].model.table.s_edges) > len(fits["given"].model.table.s_edges)

    def log_likelihood(results):
        at_events = results.log_hazard(data[data["cause"] == 1])["estimate"].sum()
        return at_events - results.cumulative_hazard(data)["estimate"].sum()

    gain = -sm2ts.compare(fits)["llf"].diff().iloc[1]
    assert gain == pytest.approx(
        log_likelihood(fits["auto"]) - log_likelihood(fits["given"]), abs=5
    )
    with pytest.raises(ValueError, match="different data"):
        sm2ts.compare({"auto": fits["auto"], "fewer": model(data[1:]).fit()})


def test_gathered_knots_are_saved():
    results = model(cohorts.load("myeloid_response")).fit()
    file = io.BytesIO()
    results.save(file, remove_data=True)
    file.seek(0)
    pd.testing.assert_frame_equal(sm2ts.load(file).survival(s=30), results.survival(s=30))


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from([1 / 7, 24.0]))
@example(70321, 1 / 7)
def test_the_knots_are_free_of_the_unit_of_time(seed, unit):
    data = lull_and_burst(seed)
    first = model(data).fit(rho=1).survival(s=[13, 50])
    second = model(data.assign(time=data["time"] * unit)).fit(rho=1)
    found = second.survival(s=np.array([13, 50]) * unit)
    assert_allclose(found[["estimate", "se"]], first[["estimate", "se"]], rtol=1e-5)


@given(st.integers(0, 10**6), st.sampled_from([None, 0.01]))
def test_gathered_knots_are_equally_spaced_on_a_rising_scale(seed, stretch):
    basis = Basis(0.0, 10.0, 12, stretch=stretch)
    values = basis.stretched(10 * np.random.default_rng(seed).random(50) ** 3)
    gathering = Gathering.around(np.quantile(values, SHARES), 1e-3)
    basis = Basis(0.0, 10.0, 12, stretch=stretch, gathering=gathering)
    assert_allclose(basis.position(basis.breaks), np.arange(10), atol=1e-7)
    assert (np.diff(basis.position(np.linspace(0, 10, 500))) > 0).all()


def test_the_criterion_is_a_dense_fits_marginal_likelihood():
    """The penalized coefficients are random effects, and the straight line is estimated."""
    s = np.arange(0.5, 30)
    exposure = np.full(30, 50.0)
    events = np.random.default_rng(0).poisson(exposure * np.exp(np.sin(s / 4) - 1))

    def plainly(size, log_rho):
        x = dense.basis(s, 0, 30, size)
        differences = np.diff(np.eye(size), 2, axis=0)
        penalty = np.exp(log_rho) * differences.T @ differences
        params = dense.fit(events, x, exposure, penalty)[0]
        mean = exposure * np.exp(x @ params)
        line = np.vander(np.arange(size), 2)
        weighted = np.sqrt(mean)[:, None] * x
        random = weighted @ np.linalg.pinv(differences) * np.exp(-log_rho / 2)
        beyond_line = random - weighted @ line @ np.linalg.lstsq(weighted @ line, random, None)[0]
        complexity = np.linalg.slogdet(np.eye(size - 2) + beyond_line.T @ beyond_line)[1]
        deviance = 2 * (mean - special.xlogy(events, mean)).sum()
        return deviance + params @ penalty @ params + complexity

    for size in (8, 14):
        best = optimize.minimize_scalar(lambda x, size=size: plainly(size, x), bounds=(-5, 8))
        (found,) = marginal_deviance([Basis(0.0, 30.0, size)], LogRate(s, events * 1.0, exposure))
        assert found == pytest.approx(best.fun, abs=0.1)


def test_a_handful_of_events_does_not_choose_a_stretch():
    data = shapes(2000)["15 events"].simulate(2000, 233)
    results = sm2ts.TwoTimeScalePoissonGAM.from_formula(
        "time ~ 1", data, "cause", "u", "rare"
    ).fit()
    assert "log(1" not in str(results.summary())


def test_days_that_were_turned_into_rounded_years_are_no_heaps():
    days = np.ceil(np.random.default_rng(0).exponential(300, 6000))
    data = follow_up(np.round(days / 365.241, 6), 20)
    assert model(data).table.s_edges[1] > data["time"].min()
