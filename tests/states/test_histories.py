"""Untidy histories, thin transitions and bad input."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning, ValueWarning

import sm2ts
from benchmarks import illness
from tests.states.examples import CHAIN, ROTTERDAM, by_state, chain, fit

COLUMNS = ["ill_time", "ill", "dead_time", "dead"]


def with_rows(data, rows):
    return pd.concat(
        [data, pd.DataFrame(rows, columns=COLUMNS).assign(age=60.0)], ignore_index=True
    )


@pytest.mark.parametrize(
    ("untidy", "tidy", "words"),
    [
        ((3, 1, 3, 1), (3, 0, 3, 1), "ill, tied with a later state"),
        ((1, 0, 3, 1), (3, 0, 3, 1), "ill, follow-up ends early"),
        ((9, 0, 3, 1), (3, 0, 3, 1), "ill, follow-up outlasts"),
        ((0, 0, 0, 0), None, "start, no follow-up"),
    ],
)
def test_each_convention_is_a_tidy_history_and_a_count(cohort, untidy, tidy, words):
    results = fit(with_rows(cohort[:500], [untidy] * 2))
    expected = fit(with_rows(cohort[:500], [tidy] * 2) if tidy else cohort[:500])
    assert_allclose(results.params, expected.params, atol=1e-6)
    assert re.search(rf"{words}.* 2\n", str(results.summary()))
    assert "Untidy" not in str(expected.summary())


def test_illness_at_censoring_counts_but_adds_no_time(cohort):
    plain = fit(cohort)._fit
    results = fit(with_rows(cohort, [(3, 1, 3, 0)] * 4))
    assert results._fit.outline.moved["start", "ill"] == plain.outline.moved["start", "ill"] + 4
    assert results._fit.fits["ill"].design.totals == plain.fits["ill"].design.totals
    assert re.search(r"ill, entered at censoring.* 4\n", str(results.summary()))


def test_a_state_that_was_not_entered_needs_no_time(cohort):
    blank = cohort.assign(ill_time=cohort["ill_time"].where(cohort["ill"] == 1))
    assert_allclose(fit(blank).params, fit(cohort).params)


def test_illness_at_time_zero_is_a_share_at_the_start(cohort):
    at_zero = (cohort["ill"] == 1) & (cohort.index % 3 == 0)
    data = cohort.assign(ill_time=cohort["ill_time"].mask(at_zero, 0))
    results = fit(data)
    assert re.search(rf"ill, entered at time 0.* {at_zero.sum()}\n", str(results.summary()))
    curves = by_state(results.state_probability(data, s=[0, 1, 5], average=True))
    assert curves[1, 0] == pytest.approx(at_zero.mean(), abs=0.003)
    assert curves[2, 2] == pytest.approx(
        ((data["dead_time"] <= 5) & data["dead"]).mean(), abs=0.015
    )
    healthy = results.state_probability(u=60, s=0, given=0)
    assert healthy["estimate"].tolist() == [1, 0, 0]
    simulated = results.simulate(data, rng=0)
    assert (simulated["ill_time"] == 0).mean() == pytest.approx(at_zero.mean(), abs=0.035)


def test_one_time_of_entry_gets_one_clock(cohort):
    results = fit(cohort.assign(ill_time=cohort["ill_time"] * (1 - cohort["ill"])))
    assert "ill -> dead has only one time of entry" in str(results.summary())
    assert results.test_markov()["pvalue"].isna().all()


def test_a_state_that_everybody_soon_leaves(cohort):
    """The curves must go on for as long as anybody is followed."""
    data = cohort[cohort["ill"] == 1].assign(ill_time=lambda d: d["ill_time"] / 40)
    results = fit(data)
    assert results.transitions == [("start", "ill"), ("ill", "dead")]
    assert "Left out, because nobody makes it: start -> dead." in str(results.summary())
    curves = results.state_probability(data, s=5, average=True)
    dead = ((data["dead_time"] <= 5) & data["dead"]).mean()
    assert_allclose(curves["estimate"], [0, 1 - dead, dead], atol=0.02)
    assert curves["supported"].iloc[1:].all()


@pytest.mark.parametrize("n_deaths", [0, 1, 4, 15])
def test_few_events_get_a_simpler_hazard(cohort, n_deaths):
    died_ill = (cohort["ill"] == 1) & (cohort["dead"] == 1)
    data = cohort.assign(dead=cohort["dead"].mask(died_ill & (died_ill.cumsum() > n_deaths), 0))
    results = fit(data)
    summary = " ".join(str(results.summary()).split())
    curves = by_state(results.state_probability(data, s=5, average=True))
    ill = (data["ill"] == 1) & (data["ill_time"] <= 5) & ~((data["dead_time"] <= 5) & data["dead"])
    assert curves[1, 0] == pytest.approx(ill.mean(), abs=0.02)
    if not n_deaths:
        assert "nobody makes it: ill -> dead" in summary
        with pytest.raises(KeyError, match="Nobody makes the transition"):
            results["ill", "dead"]
        return
    assert f"ill -> dead has only {n_deaths} event" in summary
    assert ("surface='additive'; a linear effect of age" in summary) == (n_deaths == 15)
    assert ("penalty_order=1" in summary) == (n_deaths < 10)


def test_an_incomplete_row_is_left_out_of_every_transition(cohort):
    data = cohort.assign(x=cohort["x"].mask(cohort.index < 20))
    data.loc[20, "dead"] = np.nan
    data.loc[data["ill"][21:].idxmax(), "ill_time"] = np.nan
    results = fit(data, "~ x")
    assert "1,178 (22 rows with missing values dropped)" in str(results.summary())
    complete = fit(data.dropna(), "~ x")
    assert_allclose(results.params, complete.params)
    average = results.state_probability(data, s=5, average=True)
    assert_allclose(
        average["se"], complete.state_probability(data.dropna(), s=5, average=True)["se"]
    )


AFTER_ILLNESS = {("start", "ill"): "~ 1", ("start", "dead"): "~ 1", ("ill", "dead"): "~ group"}


def test_a_row_needs_a_value_only_where_it_is_at_risk(cohort):
    of_the_ill = cohort.assign(group=cohort["group"].where(cohort["ill"] == 1))
    results = fit(of_the_ill, AFTER_ILLNESS, missing="raise")
    whole = fit(cohort, AFTER_ILLNESS)
    assert str(results.summary()) == str(whole.summary())
    chosen = {"s": 5, "average": True, "covariates": {"group": "b"}}
    expected = whole.state_probability(cohort, **chosen)
    assert_allclose(by_state(results.state_probability(of_the_ill, **chosen)), by_state(expected))
    with pytest.warns(ValueWarning, match="only a later transition needs.* gives them 'a'"):
        average = results.state_probability(of_the_ill, s=5, average=True)
    assert average["estimate"][0] == pytest.approx(expected["estimate"][0])


def test_a_stay_without_a_value_is_left_out_of_its_state_alone(cohort):
    lacks = (cohort["ill"] == 1) & (cohort["ill"].cumsum() <= 10)
    data = cohort.assign(group=cohort["group"].mask(lacks))
    results = fit(data, AFTER_ILLNESS)
    assert re.search("Left out here: +10 rows with missing", str(results.summary()))
    assert_allclose(results["start"].params, fit(cohort, AFTER_ILLNESS)["start"].params)
    assert results["ill"].model.table.exposure.sum() == pytest.approx(
        (cohort["dead_time"] - cohort["ill_time"])[(cohort["ill"] == 1) & ~lacks].sum()
    )
    with pytest.raises(ValueError, match="Out of 'ill': 'group' is missing in 10 rows"):
        fit(data, AFTER_ILLNESS, missing="raise")
    with pytest.warns(ValueWarning, match="Out of 'ill': .* rows are left out for missing"):
        fit(data.assign(group=data["group"].mask(data.index % 3 == 0)), AFTER_ILLNESS)
    with pytest.raises(
        ValueError, match="Everybody who goes on to 'dead' lacks a value of 'group'"
    ):
        fit(data.assign(group=data["group"].mask(data["dead"] == 1)), AFTER_ILLNESS)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.PerfectSeparationWarning")
@pytest.mark.parametrize(
    "term", ["z", "C(z)", "z * x", "C(z) * x", "varying(z)", "varying(C(z))", "I(z * x)"]
)
def test_an_effect_that_a_state_cannot_determine_is_left_out_there(cohort, term):
    """Only those with z = 1 fall ill. The dict says by hand what is left."""
    data = cohort.assign(z=np.maximum(cohort["ill"], cohort.index % 2))
    by_hand = dict.fromkeys(AFTER_ILLNESS, "~ x")
    results = fit(data, by_hand | {("ill", "dead"): f"~ x + {term}"})
    assert_allclose(results.params, fit(data, by_hand).params, atol=1e-6)
    assert "Left out of ill -> dead: " in str(results.summary())
    assert "Left out: " in str(results["ill", "dead"].summary())
    curves = results.state_probability(u=60, s=5, covariates=results.reference)
    assert curves["estimate"].sum() == pytest.approx(1)


def test_one_patient_in_a_further_state(women, rotterdam_fit):
    one = (women["dtime"] - women["rtime"])[women["recur"] * women["death"] == 1].idxmax()
    data = women.assign(second=women.index == one, mtime=women["rtime"] + 200)
    data["mtime"] = data["mtime"].where(data["second"])
    states = {"recurrence": ROTTERDAM["recurrence"], "second": ("mtime", "second")} | ROTTERDAM
    with pytest.warns(PerfectSeparationWarning):
        results = sm2ts.MultiState.from_formula("~ chemo", data, "age", states, time_unit="days")
    results = results.fit()
    assert "Left out of second -> death: The covariate column 'chemo'" in str(results.summary())
    at = {"u": 55, "s": 5, "covariates": {"chemo": 0}}
    dead = [each.state_probability(**at)["estimate"].iloc[-1] for each in (results, rotterdam_fit)]
    assert dead[0] == pytest.approx(dead[1], abs=0.002)


@pytest.mark.parametrize("term", ["z", "C(z)", "smooth(z)", "x + I(2 * x)"])
def test_an_effect_that_no_state_can_determine_is_refused(cohort, term):
    with pytest.raises(ValueError, match="Remove it from the formula"):
        fit(cohort.assign(z=1), f"~ {term}")


def test_two_values_of_u_give_a_linear_effect(cohort):
    results = fit(cohort.assign(age=np.where(cohort["age"] > 60, 70, 50)))
    assert "only 2 values of age" in " ".join(str(results.summary()).split())
    assert results["ill", "dead"].hazard_ratios().loc["age", "coef"] == pytest.approx(
        0.02, abs=0.01
    )


def test_a_threshold_of_whole_ages_means_the_same_in_every_state(cohort):
    data = cohort.assign(age=cohort["age"] // 1, old=cohort["age"] // 1 > 60)
    results = fit(data, "~ I(age > 60)")
    by_column = fit(data, "~ old")
    assert_allclose(results.hazard_ratios(), by_column.hazard_ratios(), atol=1e-5)
    for u in (60, 60.5, 60.99):
        expected = by_column.state_probability(u=u, s=5, covariates={"old": False})
        assert_allclose(
            by_state(results.state_probability(u=u, s=5)), by_state(expected), atol=3e-3
        )


def test_a_stratum_and_a_level_that_never_fall_ill(cohort):
    data = cohort[(cohort["group"] != "c") | (cohort["ill"] == 0)]
    with pytest.warns(ValueWarning, match="Out of 'start': Cause 'ill' has no events in the str"):
        results = fit(data, strata="group")
    curves = results.state_probability(u=60, s=5).set_index(["group", "state"])["estimate"]
    assert curves["c", "ill"] == 0 < curves["a", "ill"]
    assert results.simulate(data, rng=0).query("group == 'c'")["ill"].sum() == 0
    with pytest.raises(ValueError, match="Nobody was at risk in 'ill' in the stratum group=c"):
        results.state_probability(u=60, s=5, state="ill", entered=1)
    with pytest.warns((ValueWarning, PerfectSeparationWarning)) as caught:
        results = fit(data, "~ group")
    assert "Out of 'ill': Nobody is at risk with group = 'c'" in str(caught[-1].message)
    assert results.state_probability(u=60, s=5, covariates={"group": "c"})["estimate"][1] < 1e-3
    with pytest.raises(ValueError, match="'d'"):
        results.state_probability(u=60, s=5, covariates={"group": "d"})


def test_late_entry_in_any_state():
    data = illness.histories(5000, 3)
    data["entry"] = np.random.default_rng(0).uniform(-2, 4, len(data)).clip(0)
    seen = data[data["dead_time"] > data["entry"]]
    assert (seen["ill_time"] < seen["entry"]).sum() > 300
    curves = fit(seen, "~ x", entry="entry").state_probability(u=60, s=6, covariates={"x": 0})
    truth = illness.true_probabilities(60, 0, 6)
    assert (np.abs(curves["estimate"] - truth) < 2.5 * curves["se"]).all()


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ((4, 1, 3, 1), "'dead_time' is before 'ill_time' in 1 row: 3.0 at index 50"),
        ((4, 1, 3, 0), "'ill_time' is after the end of follow-up in 1 row: 4.0 at index 50"),
        ((-1, 1, 3, 0), "'ill_time' is negative in 1 row"),
        ((1, 2, 3, 0), "'ill' is not 0 or 1 in 1 row: 2 at index 50"),
    ],
)
def test_histories_that_cannot_be(cohort, row, message):
    with pytest.raises(ValueError, match=message):
        fit(with_rows(cohort[:50], [row]))


def test_order_among_several_states():
    data = chain(100)
    both = data.index[(data["local"] == 1) & (data["distant"] == 1)][0]
    for changed, message in (
        (data.assign(other=data["other"] | data["cancer"]), "'other' is 1 together with 'cancer'"),
        (data.assign(distant_time=data["distant_time"].mask(data.index == both, 0)), "is before"),
    ):
        with pytest.raises(ValueError, match=message):
            sm2ts.MultiState.from_formula("~ 1", changed, "age", CHAIN, ["cancer", "other"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"formula": "dead_time ~ x"}, "must read '~ covariates'"),
        ({"formula": "~ ill_time"}, "part of the history"),
        ({"formula": {("start", "ill"): "~ 1"}}, "no entry for \\('start', 'dead'\\)"),
        ({"formula": {("dead", "ill"): "~ 1"}}, "there is no transition"),
        ({"states": None}, "states must be a dict"),
        ({"states": {"dead": "dead"}}, "takes the names of two columns"),
        ({"states": {"dead": ("dead_tim", "dead")}}, "Did you mean 'dead_time'"),
        ({"states": {"dead": ("dead", "dead_time")}}, "Each state is \\(time, indicator\\)"),
        ({"states": {"start": ("dead_time", "dead")}}, "everybody begins in 'start'"),
        ({"absorbing": "death"}, "Did you mean 'dead'"),
        ({"clock": "markov"}, "clock must be one of"),
        ({"clock": {("start", "ill"): "reset"}}, "out of the start have one clock"),
        ({"after": "x"}, "no keyword 'after'"),
        ({"u": ["60-64", "65+"] * 150}, "has age groups"),
    ],
)
def test_bad_arguments(cohort, arguments, message):
    given = {"formula": "~ 1", "data": cohort[:300], "u": "age", "states": illness.STATES}
    with pytest.raises((ValueError, TypeError), match=message):
        sm2ts.MultiState.from_formula(**given | arguments)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"state": "relapse"}, "there is no state 'relapse'"),
        ({"state": "death"}, "nobody leaves 'death'"),
        ({"entered": 1}, "name it with state="),
        ({"state": "recurrence", "given": 2}, "needs entered="),
        ({"state": "recurrence", "given": 2, "entered": 3}, "from 0 up to given="),
        ({"state": "recurrence", "entered": 6}, "s = 5 is before the start"),
        ({"state": "recurrence", "entered": "rtime"}, "needs a DataFrame"),
        ({"s": 25}, "outside the splines"),
        ({"cause": "death"}, "no keyword 'cause'"),
    ],
)
def test_bad_requests(rotterdam_fit, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rotterdam_fit.state_probability(**{"u": 55, "s": 5, "covariates": {"chemo": 0}} | options)


def test_rows_that_are_not_in_the_state(rotterdam_fit, women):
    with pytest.raises(ValueError, match="They never entered 'recurrence'"):
        rotterdam_fit.state_probability(women, s=5, state="recurrence", given=3)
    with pytest.raises(ValueError, match="'rtime' is after given="):
        rotterdam_fit.state_probability(women.query("recur == 1"), s=5, state="recurrence", given=3)
