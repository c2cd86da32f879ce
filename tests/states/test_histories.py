"""Untidy histories, thin transitions and bad input."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning, ValueWarning

import sm2ts
from benchmarks import illness
from tests.states.examples import CHAIN, by_state, chain, fit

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
    formula = {("start", "ill"): "~ 1", ("start", "dead"): "~ 1", ("ill", "dead"): "~ x"}
    results = fit(data, formula)
    assert "1,178 (22 rows with missing values dropped)" in str(results.summary())
    complete = fit(data.dropna(), formula)
    assert_allclose(results.params, complete.params)
    average = results.state_probability(data, s=5, average=True)
    assert_allclose(
        average["se"], complete.state_probability(data.dropna(), s=5, average=True)["se"]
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
