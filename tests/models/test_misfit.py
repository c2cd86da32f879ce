"""The check of fit along u, t and each term: what it finds, mends, lets pass and records."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sm2ts
from benchmarks import cohorts
from benchmarks.effects import followed
from benchmarks.illness import STATES, histories
from sm2ts import MisfitWarning
from sm2ts.fitting import fallbacks
from sm2ts.fitting.optima import FitFailed
from sm2ts.inference import gaps, misfit
from tests.invariants.cases import LIFE

pytestmark = pytest.mark.filterwarnings("error::sm2ts.MisfitWarning")


def model(data, right="1", **options):
    make = sm2ts.TwoTimeScalePoissonGAM.from_formula
    return make(f"time ~ {right}", data, "event", "u", **options)


def simulated(log_ratio, n=20_000, seed=0, ages=(40, 85)):
    """A hazard of 0.05 times a function of u, s and x."""
    rng = np.random.default_rng(seed)
    u = rng.uniform(*ages, n)
    x = rng.uniform(0, 10, n)
    return followed(rng, lambda s: np.log(0.05) + log_ratio(u[:, None], s, x[:, None]), u=u, x=x)


def doubled(values, low, high):
    return np.log(2) * (values >= low) * (values < high)


def loaded(results, remove_data=False):
    file = io.BytesIO()
    results.save(file, remove_data=remove_data)
    file.seek(0)
    return sm2ts.load(file)


def notes(results):
    return " ".join(str(results.summary()).split())


PEAK_IN_U = simulated(lambda u, s, x: doubled(u, 65, 66))


@pytest.mark.parametrize("surface", ["tensor", "additive", "varying", "additive-t"])
def test_a_peak_at_one_age_of_entry_is_named_and_the_advice_mends_it(surface):
    with pytest.warns(MisfitWarning, match=r"u from 65 to 66 .*by='u'") as caught:
        results = model(PEAK_IN_U, surface=surface).fit()
    assert results.check_fit("u").set_index("u")["residual"].idxmax() == 65.5
    assert "the fit leaves a gap" in notes(loaded(results, remove_data=True))

    indicator = "I((u >= 65) & (u < 66))"
    assert indicator in str(caught[0].message)
    (hazard,) = model(PEAK_IN_U, indicator, surface=surface).fit().hazard(u=65.5, s=3).itertuples()
    assert hazard.lower < 0.1 < hazard.upper


def test_a_peak_at_one_attained_age_is_named():
    data = simulated(lambda u, s, x: doubled(u + s, 65, 66))
    with pytest.warns(MisfitWarning, match=r"t = u \+ time from 6[45] to 6[67] .*by='t'"):
        results = model(data).fit()
    table = results.check_fit("t")
    assert table.set_index("t")["residual"].idxmax() == 65.5
    assert table["observed"].sum() == data["event"].sum()


def test_a_peak_that_the_table_blurs_is_found_in_the_records(monkeypatch):
    data = simulated(lambda u, s, x: doubled(u + s, 64.5, 65.5) - 1.2, seed=0)
    with pytest.warns(MisfitWarning, match="time from 64.5 to 65.5"):
        model(data).fit()
    monkeypatch.setattr(misfit, "SUSPECT", gaps.CLEAR)
    assert model(data).fit().fit_history["attempts"] == []


def test_a_peak_in_one_stratum_is_placed_there():
    rest = simulated(lambda u, s, x: 0 * u, 60_000, seed=1)
    data = pd.concat([PEAK_IN_U.assign(arm="a"), rest.assign(arm="b")], ignore_index=True)
    with pytest.warns(MisfitWarning, match="in the stratum arm=a: for u from 65 to 66"):
        model(data, strata="arm").fit()


@pytest.mark.parametrize("surface", ["s", "varying"])
def test_a_smooth_trend_that_the_user_left_out_is_no_misfit(surface):
    data = simulated(lambda u, s, x: ((u - 62) / 20) ** 2)
    results = model(data, surface=surface).fit()
    assert results.check_fit("u")["residual"].abs().max() > 4
    assert results.fit_history["attempts"] == []


def test_a_steep_fall_in_infancy_is_mended():
    def log_ratio(u, s, x):
        return 2 * np.exp(-u / 0.8)

    results = model(simulated(log_ratio, 30_000, seed=1, ages=(0, 60))).fit()
    (attempt,) = results.fit_history["attempts"]
    assert attempt["outcome"] == "kept"
    assert "splines with knots equal in log(1 + u /" in notes(results)
    assert results.hazard(u=0.5, s=2)["estimate"].item() == pytest.approx(0.155, rel=0.2)
    assert loaded(results).fit_history == results.fit_history


def test_a_smooth_that_needs_more_splines_gets_them_unless_they_are_given():
    data = simulated(lambda u, s, x: 0.7 * np.sin(2.5 * x))
    at = np.linspace(0.5, 9.5, 19)
    effect = model(data, "smooth(x)", surface="s").fit().effect("smooth(x)", x=at)
    assert np.abs(effect["estimate"] - 0.7 * np.sin(2.5 * at)).max() < 0.15
    with pytest.warns(MisfitWarning, match=r"smooth\(x, 10\) does not .* term's n_splines"):
        model(data, "smooth(x, 10)", surface="s").fit()


def test_a_peak_in_a_covariate_is_named():
    data = simulated(lambda u, s, x: 2.5 * doubled(x, 4.0, 4.1))
    with pytest.warns(MisfitWarning, match=r"for x from [34]\..*by='smooth\(x\)'"):
        results = model(data, "smooth(x)", surface="s").fit()
    table = results.check_fit("smooth(x)")
    assert table.set_index("x")["residual"].idxmax() == pytest.approx(4.1, abs=0.15)


def test_a_burst_in_one_level_is_blamed_on_its_varying_effect():
    data = simulated(lambda u, s, x: 2 * (x > 9) * doubled(s, 4, 4.3))
    data["arm"] = np.where(data["x"] > 9, "treated", "control")
    with pytest.warns(MisfitWarning, match=r"varying\(arm, 's', 5\) .* level 'treated'"):
        results = model(data, "varying(arm, 's', 5)", surface="s").fit()
    worst = results.check_fit("varying(arm)").nlargest(1, "residual")
    assert worst["level"].item() == "treated"
    assert 4 < worst["s"].item() < 4.3


@pytest.mark.parametrize("kind", ["sampling weights", "repeated events"])
def test_a_gap_must_be_clear_by_the_records_own_variance(kind, monkeypatch):
    if kind == "sampling weights":  # everybody is sampled, but for one in 30 of those aged 64
        data = simulated(lambda u, s, x: 0 * u, 40_000)
        data["w"] = np.where(data["u"] // 1 == 64, 30, 1)
        data = data[np.random.default_rng(3).random(len(data)) < 1 / data["w"]]
        made = model(data, weights="w", weight_type="sampling")
    else:  # a few people have an event every month
        data = simulated(lambda u, s, x: 0 * u, 6000)
        frail = pd.DataFrame({"id": np.repeat([-1, -2], 80), "u": np.repeat([50.5, 70.5], 80)})
        frail = frail.assign(start=np.tile(np.arange(80), 2) / 12, event=1).eval(
            "time = start + 1/12"
        )
        data = pd.concat([data.assign(id=data.index, start=0.0), frail], ignore_index=True)
        made = model(data, id="id", entry="start")
    assert made.fit().fit_history["attempts"] == []
    monkeypatch.setattr(misfit, "_may_be_overdispersed", lambda fitted: False)
    with pytest.warns(MisfitWarning):
        made.fit()


@pytest.mark.parametrize("rounding", [np.ceil, lambda time: np.maximum(np.round(time), 1)])
def test_knots_do_not_chase_heaps(rounding):
    rng = np.random.default_rng(0)
    time = rng.exponential(1 / 0.15, 4000)
    time = np.where(rng.random(4000) < 0.3, rounding(time), time)
    data = pd.DataFrame({"u": rng.uniform(40, 85, 4000), "time": time.clip(max=10.5)})
    with pytest.warns(MisfitWarning, match="heaped at 1,"):
        results = model(data.assign(event=time < 10.5)).fit()
    assert results.hazard(u=60, s=np.arange(0.5, 8, 0.05))["estimate"].between(0.11, 0.19).all()
    assert "leaves a heap of times at 1." in notes(results)


def test_a_fallback_is_recorded_and_in_the_summary(monkeypatch):
    fit_hazards = fallbacks.fit_hazards

    def failing(design, *arguments):
        if design.causes[0].effects[0].basis.stretch is not None:
            raise FitFailed("singular", design.labels[0])
        return fit_hazards(design, *arguments)

    monkeypatch.setattr(fallbacks, "fit_hazards", failing)
    data = simulated(lambda u, s, x: 0.3 * x, 1000).eval("x = exp(x)")
    results = model(data, "smooth(x)", surface="s").fit()
    remedies = [attempt["remedy"] for attempt in results.fit_history["attempts"]]
    assert remedies[:2] == ["a search that avoids very low rho", "equal knots for its terms"]
    assert "after a numerical failure, the fit fell back on equal knots" in notes(results)


# The tables


def test_the_table_by_a_covariate_sums_each_records_cumulative_hazard(mgus2):
    data = mgus2.assign(group=np.where(mgus2["creat"] > 1.2, "high", "low"))
    data["group"] = data["group"].where(data["creat"].notna())
    options = {"s_edges": np.arange(0, 36.1, 0.05), "n_splines": 6}
    results = sm2ts.CompetingRisks.from_formula("years ~ sex", data, "cause", "age", **options)
    results = results.fit(rho=10)
    table = results.check_fit("group").query("cause == 'death'")
    expected = results.cumulative_hazard(data, cause="death")["estimate"]
    by_group = expected.groupby(data["group"], dropna=False).sum()
    assert table["group"].fillna("").tolist() == ["high", "low", ""]
    assert_allclose(table["expected"], by_group, rtol=2e-3)
    deaths = (data["cause"] == "death").groupby(data["group"], dropna=False).sum()
    assert_allclose(table["observed"], deaths)

    ranges = results["death"].check_fit("hgb").dropna()
    first = data["hgb"] < ranges["hgb_upper"].iloc[0]
    assert ranges["observed"].iloc[0] == (data["cause"][first] == "death").sum()


@pytest.mark.parametrize("by", ["sex", "hgb", "mspike", "creat", "old", "smooth(hgb)", "t"])
def test_loaded_results_give_the_same_table(mgus2, by):
    data = mgus2.dropna(subset=["hgb", "mspike", "creat"]).eval("old = age > 70")
    formula = "years ~ sex + smooth(hgb) + varying(mspike) + creat"
    options = {"strata": "old", "surface": "additive", "n_splines": 5}
    results = sm2ts.CompetingRisks.from_formula(formula, data, "cause", "age", **options).fit(rho=9)
    numbers = ["observed", "expected"]
    assert_allclose(loaded(results).check_fit(by)[numbers], results.check_fit(by)[numbers])


@pytest.mark.parametrize("by", ["sex", "year", "varying(late)", "t"])
def test_an_excess_hazards_table_has_all_deaths(by):
    data = cohorts.patients(3000, 0)
    arguments = "years ~ varying(late)", data, "died", "age", LIFE, "year"
    results = sm2ts.ExcessHazard.from_formula(*arguments).fit()
    totals = results.check_fit("s")[["observed", "expected"]].sum()
    table = results.check_fit(by)
    assert_allclose(table[["observed", "expected"]].sum(), totals)
    if by == "sex":  # the sexes differ only in the population's deaths
        hazard = -np.log(results.survival(data)["estimate"])
        assert_allclose(table["expected"], hazard.groupby(data["sex"]).sum(), rtol=0.01)


def test_events_in_intervals_are_counted_once():
    data = cohorts.visited(1000, 0, 1.0)
    results = sm2ts.CompetingRisks.from_formula("time ~ 1", data, "cause", "u", after="after").fit()
    table = results["relapse"].check_fit("x")
    assert_allclose(table["observed"], (data["cause"] == "relapse").groupby(data["x"]).sum())
    assert table["ratio"].iloc[1] > 1.1 > 0.9 > table["ratio"].iloc[0]


def test_transitions_without_the_term_are_left_out():
    results = sm2ts.MultiState.from_formula("~ x", histories(600, 0), "age", STATES).fit()
    assert set(results.check_fit("smooth(age)")["from"]) == {"ill"}
    assert len(results.plot_check_fit("smooth(age)").axes) == 1
    assert len(results.plot_check_fit(by="x").axes) == 3


@pytest.mark.parametrize("by", ["t", "sex", "hgb", "u"])
def test_the_plot_draws_the_tables_residuals(sex_fit, by):
    first, _ = sex_fit.plot_check_fit(by=by).axes
    residuals = sex_fit[sex_fit.causes[0]].check_fit(by)["residual"]
    assert_allclose(first.lines[0].get_ydata(), residuals)


def test_what_cannot_be_checked_is_refused(sex_fit):
    with pytest.raises(ValueError, match="Did you mean 'hgb'"):
        sex_fit.check_fit("hbg")
    with pytest.raises(ValueError, match="Loaded results know only"):
        loaded(sex_fit).check_fit("creat")
    with pytest.raises(ValueError, match="remove_data"):
        loaded(sex_fit, remove_data=True).check_fit("sex")
    with pytest.raises(TypeError, match="by name"):
        sex_fit.check_fit(np.ones(3))
