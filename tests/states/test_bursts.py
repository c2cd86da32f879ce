"""Bursts, short stays and transitions at time 0: integrals and quantiles are right, or warn."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import sm2ts
from sm2ts.curves import quadrature, quantiles
from sm2ts.curves.states import refinement
from sm2ts.curves.states.grid import TimeGrid

STATES = {"ill": ("ill_time", "ill"), "dead": ("time", "dead")}
N = 800


def fit(rng, to_ill, stay, **options):
    to_death = rng.exponential(20, N)
    is_ill = (to_ill < to_death) & (to_ill <= 10)
    death = np.where(to_ill < to_death, to_ill + stay, to_death)
    data = pd.DataFrame({"time": np.minimum(death, 10), "dead": (death <= 10) * 1})
    data = data.assign(ill=is_ill * 1, ill_time=np.where(is_ill, to_ill, data["time"]))
    data["age"] = rng.uniform(40, 80, N)
    return sm2ts.MultiState.from_formula("~ 1", data, "age", STATES, **options).fit()


def at_visits(rng, spread, visits=(1.0, 2.0)):
    return rng.choice([*visits, 99], N, p=[0.25, 0.25, 0.5]) + rng.normal(0, spread, N)


def of_state(frame, state):
    return frame["estimate"][frame["state"] == state].to_numpy()


def assert_in_order(frame):
    assert not (frame["lower"] > frame["estimate"]).any()
    assert not (frame["estimate"] > frame["upper"]).any()


@pytest.fixture(scope="module")
def with_bursts():
    rng = np.random.default_rng(0)
    return fit(rng, at_visits(rng, 0.003), rng.exponential(3, N))


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.sampled_from([0, 0.003, 0.05]), st.sampled_from([0.02, 3.0]))
def test_a_states_probability_is_its_survival(seed, spread, mean_stay):
    rng = np.random.default_rng(seed)
    visits = rng.uniform([0.5, 2], [2, 5])
    results = fit(rng, at_visits(rng, spread, visits), rng.exponential(mean_stay, N))
    s = np.array([1.5, 3, 9])
    curves = results.state_probability(u=60, s=s)
    survival = results["start"].survival(u=60, s=s)["estimate"]
    assert_allclose(of_state(curves, "start"), survival, atol=2e-6)
    assert_in_order(curves)

    stays = mean_stay * np.array([0.1, 1])
    curves = results.state_probability(u=60, s=visits[0] + stays, state="ill", entered=visits[0])
    survival = results["ill"].survival(u=visits[0], s=stays, covariates={"age": 60})["estimate"]
    assert_allclose(of_state(curves, "ill"), survival, atol=2e-6)
    assert_in_order(curves)


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.sampled_from([0.01, 0.1]), st.sampled_from([0.6, 1.0, 3.0]))
def test_a_quantile_inverts_its_curve(seed, mean_stay, shape):
    rng = np.random.default_rng(seed)
    results = fit(rng, rng.exponential(8, N), mean_stay * rng.weibull(shape, N))
    shares = [0.1, 0.25, 0.5]
    who = {"u": 60, "state": "ill", "entered": 5}
    found = results.quantile(shares, **who)
    dead = results.state_probability(s=found["estimate"], **who).query("state == 'dead'")
    assert_allclose(dead["estimate"], shares, atol=3e-6)
    assert_in_order(found)
    at_lower = results.state_probability(s=found["lower"], **who).query("state == 'dead'")
    assert_allclose(at_lower["upper"], shares, atol=2e-3)

    stays = results["ill", "dead"].quantile(shares, u=5, covariates={"age": 60})
    assert_allclose(5 + stays["estimate"], found["estimate"], atol=1e-4 * mean_stay)
    assert_in_order(stays)


def test_a_burst_after_a_burst_is_their_convolution():
    rng = np.random.default_rng(1)
    stay = np.where(rng.random(N) < 0.5, rng.normal(1.3, 0.02, N), rng.exponential(4, N))
    results = fit(rng, at_visits(rng, 0.02), stay)

    edges = np.linspace(0, 6, 12_001)
    entries = (edges[1:] + edges[:-1]) / 2
    ill_by = results["start"].cumulative_incidence(u=60, s=edges, cause="ill")["estimate"]
    rows = pd.DataFrame({"u": entries, "s": 6 - entries, "age": 60.0})
    expected = np.diff(ill_by) @ results["ill"].survival(rows)["estimate"]
    found = of_state(results.state_probability(u=60, s=6), "ill")
    assert found == pytest.approx(expected, abs=3e-6)


def test_a_sum_that_lands_between_the_nodes_is_noticed():
    grid = TimeGrid(np.array([0, 1, 1.001, 9]))
    in_narrow_panel = grid.weights * (grid.panel_starts == 1) / 0.001
    masses = np.outer(in_narrow_panel, in_narrow_panel)[None]
    assert_allclose(grid.landing_error(masses), [[0, 0, 1]], atol=1e-9)


def test_rows_with_their_own_starts_each_meet_the_burst(with_bursts):
    rows = pd.DataFrame({"age": 60.0, "since": [0.0, 0.3, 0.55, 0.9]})
    curves = with_bursts.state_probability(rows, s=1.5, given="since")
    survival = with_bursts["start"].survival(rows, s=1.5, given="since")["estimate"]
    assert_allclose(of_state(curves, "start"), survival, atol=2e-6)


@pytest.mark.parametrize("limit", ["panels of states", "panels", "times"])
def test_a_limit_that_is_reached_gets_a_warning(with_bursts, limit, monkeypatch):
    module, name, ask = {
        "panels of states": (refinement, "_MOST_PANELS", with_bursts.state_probability),
        "panels": (quadrature, "_MOST_PANELS", with_bursts["start"].survival),
        "times": (quantiles, "_MOST_TIMES", with_bursts["start"].quantile),
    }[limit]
    monkeypatch.setattr(module, name, 8)
    monkeypatch.setattr(quantiles, "_TIMES_PER_KNOT", 1)
    with pytest.warns(ConvergenceWarning, match="may be off by"):
        ask(u=60, **({"q": [0.1, 0.28, 0.3]} if limit == "times" else {"s": 3}))


@pytest.mark.filterwarnings("error::sm2ts.MisfitWarning")
@pytest.mark.parametrize("n_later", [0, 4])
def test_illness_at_time_0(n_later):
    rng = np.random.default_rng(7)
    to_ill = np.where(rng.random(N) < 0.4, 0.0, 99)
    to_ill[:n_later] = rng.uniform(0.5, 8, n_later)
    results = fit(rng, to_ill, rng.exponential(5, N))
    ill = results.state_probability(u=60, s=[0, 0.5]).query("state == 'ill'")
    share = np.mean(to_ill == 0)
    assert_allclose(ill["estimate"], [share, share * np.exp(-0.1)], atol=0.02)
    assert ill["se"].between(0.01, 0.03).all()
    assert ill["supported"].all()
    assert "one time of entry" in " ".join(str(results.summary()).split())


@pytest.mark.filterwarnings("error::sm2ts.MisfitWarning")
@pytest.mark.parametrize("surface", ["tensor", "additive", "s"])
def test_a_cause_with_all_its_events_at_time_0(surface):
    rng = np.random.default_rng(0)
    at_start = rng.random(N) < 0.3
    data = pd.DataFrame({"time": rng.uniform(0, 10, N) * ~at_start, "age": rng.uniform(40, 80, N)})
    data["cause"] = np.where(at_start, "ill", rng.choice(["dead", "censored"], N))
    model = sm2ts.CompetingRisks.from_formula("time ~ 1", data, "cause", "age", surface=surface)
    curve = model.fit().cumulative_incidence(data, s=[0, 8], cause="ill", average=True)
    assert_allclose(curve["estimate"], at_start.mean(), atol=0.005)
