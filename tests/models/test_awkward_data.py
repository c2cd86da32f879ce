"""Default fits of small or untidy data: each gives a right answer, or says that it cannot."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.sm_exceptions import SpecificationWarning, ValueWarning

import sm2ts
from benchmarks.cohorts import patients
from sm2ts.solver.banded import Singular
from sm2ts.solver.criterion import Criterion
from tests import cohorts

Model = sm2ts.TwoTimeScalePoissonGAM
LIFE = sm2ts.LifeTable(sm2ts.datasets.load_life_table_us(), by="sex")
EXCESS = {"status": "died", "u": "age", "life_table": LIFE, "year": "year"}


def with_effect(x, log_ratio, rng):
    time = rng.exponential(10 / np.exp(log_ratio))
    end = rng.uniform(1, 12, len(x))
    return pd.DataFrame({"x": x, "time": np.minimum(time, end), "died": (time < end) * 1})


def smooth_fit(data, **options):
    return Model.from_formula("time ~ smooth(x)", data, "died", surface="s", **options).fit()


@pytest.mark.parametrize("code", [999, -999])
@pytest.mark.parametrize("seed", range(3))
def test_a_far_value_does_not_flatten_a_smooth(seed, code):
    rng = np.random.default_rng(seed)
    x = rng.normal(26, 4, 3000)
    data = with_effect(x, 0.02 * (x - 26) ** 2, rng)
    data.loc[7, ["x", "died"]] = code, 1
    with pytest.warns(ValueWarning, match=f"'x' is far.*{code}.0 at index 7"):
        results = smooth_fit(data)
    ratio = results.contrast({"x": 18}, {"x": 26}, s=2).iloc[0]
    assert ratio["lower"] < np.exp(0.02 * 64) < ratio["upper"] < 5


def test_a_smooth_follows_the_bulk_of_a_long_tail():
    rng = np.random.default_rng(1)
    x = rng.lognormal(0, 1.5, 3000)
    at = np.array([0.2, 1, 5, 20])
    effect = smooth_fit(with_effect(x, 0.5 * np.log(x), rng)).effect("smooth(x)", x=at)
    errors = effect["estimate"] - 0.5 * (np.log(at) - np.log(x).mean())
    assert (np.abs(errors) < 0.15).all()


def test_gathered_knots_of_a_smooth_count_weights_as_repeats():
    rng = np.random.default_rng(1)
    x = rng.lognormal(0, 1.5, 400) * (rng.random(400) < 0.6)
    data = with_effect(x, 0.3 * np.log1p(x), rng).assign(w=rng.integers(1, 4, 400))
    weighted = smooth_fit(data, weights="w")
    repeated = smooth_fit(data.loc[data.index.repeat(data["w"])])
    pd.testing.assert_frame_equal(weighted.effect("smooth(x)"), repeated.effect("smooth(x)"))


@pytest.mark.parametrize("seed", range(7))
def test_a_small_excess_in_a_small_cohort_is_fitted(seed):
    data = patients(150, seed, level=0.03)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(little excess|all but vanishes)")
        results = sm2ts.ExcessHazard.from_formula("years ~ 1", data, **EXCESS).fit()
    theirs = sm2ts.pohar_perme(data, "years", **EXCESS, s=[3, 5])
    ours = results.net_survival(data, s=[3, 5], average=True)
    assert (np.abs(ours["estimate"] - theirs["estimate"]) < 2.5 * theirs["se"]).all()


@pytest.mark.filterwarnings("ignore:The cohort has little excess")
def test_an_excess_that_vanishes_gets_a_first_order_penalty():
    data = patients(100, 8, level=0.015)
    model = sm2ts.ExcessHazard.from_formula("years ~ 1", data, **EXCESS)
    with pytest.warns(ValueWarning, match="penalty_order=1"):
        results = model.fit()
    asked = sm2ts.ExcessHazard.from_formula("years ~ 1", data, **EXCESS, penalty_order=1).fit()
    found, expected = (fit.net_survival(data, s=5, average=True) for fit in (results, asked))
    assert found["estimate"].item() == pytest.approx(expected["estimate"].item(), abs=0.01)


@pytest.mark.filterwarnings("ignore:The cohort has little excess")
def test_a_period_fit_has_curves_for_the_whole_cohort(mgus2):
    model = sm2ts.ExcessHazard.from_formula(
        "years_to_death ~ 1", mgus2, **EXCESS, period=(1997, 1999)
    )
    assert model.table.u_edges[-1] > mgus2["age"].max()
    curve = model.fit().net_survival(mgus2, s=[5, 10], given=3, average=True)
    assert curve["estimate"].between(0.6, 1).all()


def test_a_singular_trial_does_not_end_the_search(mgus2, monkeypatch):
    model = Model.from_formula("years ~ 1", mgus2, "cause", "age", "death")
    expected = model.fit("aic").aic
    slopes = Criterion.slopes
    calls = []

    def failing_once(self, *arguments):
        calls.append(self.cautious)
        if len(calls) == 2:
            raise Singular
        return slopes(self, *arguments)

    monkeypatch.setattr(Criterion, "slopes", failing_once)
    assert model.fit("aic").aic == pytest.approx(expected, abs=0.05)
    assert not any(calls)


def test_a_search_that_fails_is_repeated_with_more_smoothing(mgus2, monkeypatch):
    model = Model.from_formula("years ~ 1", mgus2, "cause", "age", "death", stretch=0.1)
    free = model.fit()
    at = Criterion.at

    def failing(self, *arguments, **keywords):
        if not self.cautious:
            raise Singular
        return at(self, *arguments, **keywords)

    monkeypatch.setattr(Criterion, "at", failing)
    cautious = model.fit()
    assert min(cautious.rho) > min(free.rho)
    assert cautious.aic == pytest.approx(free.aic, abs=1)


def test_erratic_two_step_curves_are_not_supported():
    n_wrong = 0
    n_warnings = 0
    for seed in range(8):
        rng = np.random.default_rng(seed)
        data = with_effect(np.floor(rng.uniform(50, 89, 800)).clip(max=82), np.zeros(800), rng)
        model = Model.from_formula(
            "time ~ 1", data, "died", "x", open_u=(82, 90), ungroup="two-step"
        )
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SpecificationWarning)
            curve = model.fit().survival(u=[70.5, 89.5], s=4)
        is_wrong = np.abs(curve["estimate"] - np.exp(-0.4)) > 0.2
        assert not (is_wrong & curve["supported"]).any()
        assert curve["supported"][0]
        n_wrong += is_wrong.sum()
        n_warnings += sum("ungroup='joint'" in str(each.message) for each in caught)
    assert 0 < n_warnings <= n_wrong


def test_a_large_frailty_on_few_pairs_gets_a_warning():
    rng = np.random.default_rng(0)
    pair = np.arange(32) // 2
    data = with_effect(pair, 1.5 + 2 * rng.normal(size=16)[pair], rng)
    with pytest.warns(ValueWarning, match=r"groups of frailty\(x\) are too small"):
        Model.from_formula("time ~ frailty(x)", data, "died", surface="s").fit()


def test_survival_is_drawn_on_plain_time_and_the_hazard_on_stretched():
    results = Model.from_formula("time ~ 1", cohorts.load("nwtco"), "cause", surface="s").fit()
    figures = [
        results.plot_survival(observed=True),
        results.plot_survival(observed=True, s_axis="stretched"),
        results.plot_hazard(),
    ]
    assert [figure.axes[0].get_xscale() for figure in figures] == ["linear", "function", "function"]
    plt.close("all")


def test_an_overlay_ends_where_it_is_mostly_noise(mgus2):
    results = sm2ts.ExcessHazard.from_formula("years_to_death ~ 1", mgus2, **EXCESS).fit()
    net, overall = (
        plot(observed=True).axes[0].lines[-1].get_xdata().max()
        for plot in (results.plot_net_survival, results.plot_survival)
    )
    se = sm2ts.pohar_perme(mgus2, "years_to_death", **EXCESS, s=net)["se"].item()
    assert 0.08 < se < 0.12
    assert overall > 28
    plt.close("all")


def test_a_hazard_that_underflows_is_drawn():
    data = cohorts.load("myeloid_response")
    data["time"] = data["time"].mask(data["cause"] == "event", 30 + 30 * (data.index % 2))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sm2ts.MisfitWarning)
        results = Model.from_formula("time ~ 1", data, "cause", surface="s").fit()
    low, high = results.plot_hazard().axes[0].get_ylim()
    assert results.hazard(s=2000)["estimate"].item() < 1e-30
    assert 1e-7 * high < low < high
    plt.close("all")
