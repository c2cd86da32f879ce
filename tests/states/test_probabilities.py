"""State probabilities and their errors, against what is computed in other ways."""

import json
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import simpson, solve_ivp
from scipy.linalg import expm

import sm2ts
from benchmarks import illness
from sm2ts.curves.populations import average
from sm2ts.curves.populations.calibrated_sample import choose_samples
from sm2ts.curves.states.observed import observed_states
from sm2ts.models.multistate.model import state_results
from tests import cohorts
from tests.states.examples import CHAIN, ROTTERDAM, by_state, chain, fit

SURVFIT = json.loads((Path(__file__).parents[1] / "reference" / "states.json").read_text())
PERSON = {"u": 60, "covariates": {"x": 0.5}}
NUMBERS = ["estimate", "se"]


def real_cohort(name):
    """The data, its states, and the unit of their times."""
    if name == "rotterdam":
        return sm2ts.datasets.load_rotterdam(), ROTTERDAM, "days"
    if name == "colon":
        return cohorts.load("colon"), ROTTERDAM | {"recurrence": ("rtime", "recurrence")}, "days"
    data = sm2ts.datasets.load_mgus2()
    states = {"progression": ("months", "progressed"), "death": ("months_to_death", "died")}
    return data.assign(progressed=data["cause"] == "progression"), states, "months"


@pytest.mark.parametrize("name", SURVFIT)
def test_defaults_follow_survfit(name):
    data, states, unit = real_cohort(name)
    results = sm2ts.MultiState.from_formula("~ 1", data, "age", states, time_unit=unit).fit()
    expected = SURVFIT[name]
    _, ill, dead = results.states
    landmark = expected["landmark"]["landmark"]
    time = landmark * {"days": 365.25, "months": 12}[unit]
    is_ill = (data[states[ill][1]] == 1) & (data[states[ill][0]] <= time)
    rows = data[is_ill & (data[states[dead][0]] > time)]
    assert len(rows) == expected["landmark"]["n"]
    cases = {"cohort": (data, "start", None), "landmark": (rows, ill, landmark)}
    for case, (people, state, start) in cases.items():
        s = expected[case]["times"]
        survfit, se = (np.array([*expected[case][key].values()]) for key in ("probability", "se"))
        curves = results.state_probability(people, s=s, average=True, state=state, given=start)
        assert (np.abs(by_state(curves) - survfit) <= 2.5 * se).all()
        steps = observed_states(results._fit, state, start, np.ones(len(data), bool))
        at = np.searchsorted(steps.index, np.add(s, 1e-7)) - 1
        assert_allclose(steps.to_numpy()[at].T, survfit, atol=1e-7)

    outline = results._fit.outline
    for (left, to), count in outline.moved.items():
        assert count == expected["transitions"][f"{left} {to}"]
    names = {
        "tied": "tied_with_death",
        "at censoring": "at_censoring",
        "ends early": "followup_ends_before_death",
    }
    for ours, theirs in names.items():
        assert outline.oddities.get((ill, ours), 0) == expected["oddities"][theirs]


def generator(results, time, u=None, covariates=()):
    """The matrix of transition rates of a Markov model, from each transition's own `hazard`."""
    states = results.states
    rates = np.zeros((len(states), len(states)))
    for left, to in results.transitions:
        if left == "start":
            frame = results[left, to].hazard(u=u, s=time, covariates=dict(covariates))
        else:
            setting = dict(covariates) | ({} if u is None else {"age": u})
            frame = results[left, to].hazard(u=time / 2, s=time / 2, covariates=setting)
        rates[states.index(left), states.index(to)] = frame["estimate"].item()
    return rates - np.diag(rates.sum(axis=1))


def test_constant_hazards_give_the_matrix_exponential():
    absorbing = ["cancer", "other"]
    model = sm2ts.MultiState.from_formula(
        "~ 1", chain(1500), None, CHAIN, absorbing, penalty_order=1
    )
    results = model.fit(rho=1e12)
    assert len(results) == 8
    assert ("start", "cancer") not in results.transitions
    rates = generator(results, 1.0)
    s = np.array([0.01, 1, 4, 9])
    expected = np.array([expm(rates * time) for time in s])
    assert_allclose(by_state(results.state_probability(s=s)), expected[:, 0].T, atol=1e-6)
    later = results.state_probability(s=s + 0.5, state="local", entered=0.2, given=0.5)
    assert_allclose(by_state(later), expected[:, 1].T, atol=1e-6)
    # The upper right block of this exponential is the integral of the other.
    blocks = np.block([[rates, np.eye(5)], [np.zeros((5, 10))]])
    times = np.array([expm(blocks * time)[0, 5:] for time in s])
    assert_allclose(by_state(results.time_in_state(s=s)), times.T, atol=3e-6)


def test_a_markov_model_solves_the_forward_equations(cohort):
    results = fit(cohort, "~ x", clock="forward")

    def change(time, p):
        return p @ generator(results, time, 60, {"x": 0.5})

    for first, start in ((0, 0.0), (1, 2.0)):
        s = [3, 8]
        solved = solve_ivp(change, (start, 8), np.eye(3)[first], "DOP853", s, rtol=1e-7, atol=1e-7)
        found = results.state_probability(s=s, state=results.states[first], given=start, **PERSON)
        assert_allclose(by_state(found), solved.y, atol=2e-6)


def test_both_clocks_give_the_integral_over_the_time_of_illness(rotterdam_fit):
    results = rotterdam_fit
    person = {"u": 55, "covariates": {"chemo": 1}}
    entries = np.linspace(0, 10, 801)
    density = results["start", "recurrence"].hazard(s=entries, **person)["estimate"]
    density *= results["start"].survival(s=entries, **person)["estimate"]
    stays = pd.DataFrame({"u": entries, "s": 10 - entries, "age": 55, "chemo": 1})
    survival = results["recurrence", "death"].survival(stays)["estimate"]
    found = results.state_probability(s=10, **person).set_index("state")["estimate"]
    assert found["recurrence"] == pytest.approx(simpson(density * survival, x=entries), abs=1e-6)


def test_prognosis_in_a_last_state_is_its_survival(rotterdam_fit):
    prognosis = {"u": 55, "covariates": {"chemo": 1}, "state": "recurrence"}
    found = rotterdam_fit.state_probability(s=[4, 9], entered=2, given=3, **prognosis)
    setting = {"chemo": 1, "age": 55}
    survival = rotterdam_fit["recurrence", "death"].survival(
        u=2, s=[2, 7], given=1, covariates=setting
    )
    assert_allclose(found[found["state"] == "recurrence"][NUMBERS], survival[NUMBERS], atol=1e-6)
    assert not found[found["state"] == "start"][["estimate", "se", "upper"]].any(axis=None)


def test_a_large_simulation_with_both_clocks(chain_fit):
    people = pd.DataFrame({"age": 60.0, "x": np.full(30_000, 0.5)})
    histories = chain_fit.simulate(people, s=6, rng=1)
    entered = histories[list(CHAIN)].to_numpy() * np.arange(1, 5)
    shares = np.bincount(entered.max(axis=1), minlength=5) / len(people)
    expected = by_state(chain_fit.state_probability(s=6, **PERSON))[:, 0]
    assert (np.abs(shares - expected) < 3.5 * np.sqrt(expected * (1 - expected) / 30_000)).all()
    in_start = histories[["local_time", "distant_time"]].min(axis=1)
    mean_time = chain_fit.time_in_state(s=6, **PERSON)["estimate"].iloc[0]
    assert in_start.mean() == pytest.approx(mean_time, abs=3.5 * in_start.sem())


def test_without_an_intermediate_state_it_is_competing_risks(mgus2, sex_fit):
    states = {cause: ("years", cause) for cause in ("death", "progression")}
    data = mgus2.assign(**{cause: mgus2["cause"] == cause for cause in states})
    results = sm2ts.MultiState.from_formula("~ sex + hgb", data, "age", states, list(states)).fit()
    assert_allclose(results.params, sex_fit.params, rtol=1e-9)
    assert results.aic == pytest.approx(sex_fit.aic)
    for options in (
        {"u": [60, 80], "s": [1, 10, 20], "covariates": sex_fit.reference},
        {"u": 70, "s": 12, "given": 5, "covariates": sex_fit.reference},
        {"data": data, "s": [1, 10], "average": True},
    ):
        pairs = {
            results.state_probability: (sex_fit.survival, sex_fit.cumulative_incidence),
            results.time_in_state: (sex_fit.restricted_mean, sex_fit.years_lost),
        }
        for ours, theirs in pairs.items():
            expected = pd.concat([curve(**options) for curve in theirs])
            assert_allclose(ours(**options)[NUMBERS], expected[NUMBERS], rtol=2e-6, atol=2e-7)


@settings(max_examples=10)
@given(st.floats(41, 79), st.floats(-8, 8), st.floats(0, 1), st.floats(0, 1), st.integers(0, 2))
def test_probabilities_sum_to_one(chain_fit, u, x, given_share, entry_share, origin):
    start = 5 * given_share
    options = {"state": chain_fit.states[origin], "given": start, "covariates": {"x": x}}
    if origin:
        options["entered"] = start * entry_share
    s = start + np.array([0, 1e-6, 0.3, 4.5])
    frame = chain_fit.state_probability(u=u, s=s, **options)
    assert_allclose(by_state(frame).sum(axis=0), 1, atol=1e-12)
    assert by_state(frame)[origin, 0] == 1
    assert (np.diff(by_state(frame)[3:]) > -1e-6).all()
    ordered = frame.assign(low=0, high=1)[["low", "lower", "estimate", "upper", "high"]]
    assert (np.diff(ordered) >= 0).all()
    times = by_state(chain_fit.time_in_state(u=u, s=s, **options))
    assert_allclose(times.sum(axis=0), s - start, atol=1e-12)


def moved(results, change):
    """The results with other parameters."""
    whole = results._fit
    fits = {}
    for state, each in whole.fits.items():
        params = each.params + change[whole.places[state]]
        estimates = {
            label: replace(fitted.estimate, params=params[fitted.index])
            for label, fitted in each.causes.items()
        }
        fits[state] = replace(each, estimates=estimates)
    return replace(whole, fits=fits)


@pytest.mark.parametrize("curve", ["state_probability", "time_in_state"])
@pytest.mark.parametrize("case", ["person", "later", "average"])
def test_errors_are_the_delta_method(chain_fit, curve, case):
    """If the covariance is d d', an error is the size of the derivative along d."""
    options = {
        "person": PERSON,
        "later": PERSON | {"state": "local", "entered": 0.5, "given": 1},
        "average": {"data": chain(260, 1).query("41 < age < 79"), "average": True},
    }[case]
    direction = np.random.default_rng(0).normal(size=len(chain_fit.params))
    covariance = replace(chain_fit._fit.covariance, members=[], blocks=[], root=direction[:, None])

    def frame(step):
        other = replace(moved(chain_fit, step * direction), joint_covariance=covariance)
        return getattr(state_results(other), curve)(s=[2, 7][case == "average" :], **options)

    slopes = (frame(1e-4)["estimate"] - frame(-1e-4)["estimate"]) / 2e-4
    assert_allclose(frame(0)["se"], slopes.abs(), atol=2e-5)


def test_rows_averages_and_contrasts_agree(cohort):
    results = fit(cohort, "~ x", strata="group")
    people = cohort[:150].assign(x=cohort["x"].mask(cohort.index == 3))
    rows = results.state_probability(people, s=[2, 6])
    assert rows.loc[3, "estimate"].isna().all()
    age, x, group = people.loc[7, ["age", "x", "group"]]
    one = results.state_probability(u=age, s=[2, 6], covariates={"x": x, "group": group})
    assert_allclose(rows.loc[7, NUMBERS], one[NUMBERS], atol=1e-6)
    people = people.dropna()
    averaged = results.state_probability(people, s=[2, 6], average=True)
    means = rows.groupby(["state", "s"], sort=False)["estimate"].mean()
    assert_allclose(averaged["estimate"], means, atol=1e-6)
    sides = [{"group": "a", "x": 1}, {"group": "b", "x": 0}]
    first, second = (results.time_in_state(people, s=6, average=True, covariates=c) for c in sides)
    contrast = results.contrast(*sides, "time_in_state", people, s=6, average=True)
    assert_allclose(contrast["estimate"], first["estimate"] - second["estimate"], atol=3e-6)
    assert (contrast["se"] < first["se"] + second["se"]).all()


def test_each_row_from_its_own_times(chain_fit):
    people = chain(60, 2).query("local == 1 and local_time < 4 and 41 < age < 79")
    people["now"] = people["local_time"] + 0.5
    for given_column in (None, "now"):
        rows = chain_fit.state_probability(people, s=7, state="local", given=given_column)
        for label, person in people[:3].iterrows():
            times = {"entered": person["local_time"], "given": person[given_column or "local_time"]}
            one = chain_fit.state_probability(
                u=person["age"], s=7, covariates={"x": person["x"]}, state="local", **times
            )
            assert_allclose(rows.loc[label, NUMBERS], one[NUMBERS], atol=2e-6)


def test_stand_ins_give_the_exact_average(cohort, monkeypatch):
    results = fit(cohort, "~ x + group")
    people = illness.histories(12_000, 1).query("41 < age < 79").assign(x=lambda d: d["x"] / 3)
    people.loc[people.index[:3], "x"] = [6, -6, 9]
    choices = []
    monkeypatch.setattr(
        average, "choose_samples", lambda *a: choices.append(choose_samples(*a)) or choices[0]
    )
    found = results.state_probability(people, s=[2, 8], average=True)
    assert len(choices[0][0].rows) < 4000
    monkeypatch.setattr(average, "_AGREEMENT", 0)
    exact = results.state_probability(people, s=[2, 8], average=True)
    assert not found["estimate"].equals(exact["estimate"])
    assert_allclose(found["estimate"], exact["estimate"], atol=1e-6)
    assert_allclose(found["se"], exact["se"], rtol=1e-3)


def test_many_times_need_little_more_memory_than_few(chain_fit):
    """At once, the slopes of 1,000 outputs by every entry and stay take over 50 MB."""
    times = np.linspace(0.1, 7, 200)
    tracemalloc.start()
    many = chain_fit.state_probability(s=times, **PERSON)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 35e6
    few = chain_fit.state_probability(s=times[[50, -1]], **PERSON)
    assert_allclose(many[many["s"].isin(few["s"])][NUMBERS], few[NUMBERS], atol=1e-9)


def test_simulated_errors_and_bands(rotterdam_fit):
    at = {"u": 55, "s": [1, 3, 5, 10], "covariates": {"chemo": 0}}
    delta = rotterdam_fit.state_probability(**at)
    simulated = rotterdam_fit.state_probability(**at, method="simulation", n_draws=1500)
    assert_allclose(simulated["se"], delta["se"], rtol=0.08)
    band = rotterdam_fit.state_probability(**at, simultaneous=True, n_draws=1500)
    widening = (band["upper"] - band["lower"]) / (delta["upper"] - delta["lower"])
    assert widening.between(1.1, 1.3).all()  # Bonferroni's for four points is 1.27


def test_support_is_that_of_the_flow():
    """Nobody is followed for over 2 years after the illness, though the healthy are."""
    data = illness.histories(1500, 0)
    last = np.minimum(data["dead_time"], data["ill_time"] + 2)
    results = fit(data.assign(dead=data["dead"] * (last == data["dead_time"]), dead_time=last))
    assert results["start"].survival(u=60, s=8)["supported"].all()
    for options in ({"u": 60}, {"data": data, "average": True}):
        supported = by_state(results.state_probability(s=[1, 2.2, 8], **options), "supported")
        assert supported.tolist() == [[True, True, False]] * 3
