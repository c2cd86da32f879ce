"""Start-stop rows give the results of one row a person."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

import sm2ts
from benchmarks import illness
from benchmarks.illness import STATES
from tests.states.examples import CHAIN, ROTTERDAM, SMALL, by_state, chain, fit, start_stop

BY_EVENT = {"ill": ("stop", "event"), "dead": ("stop", "event")}
SPELLS = {"entry": "start", "id": "id"}


def model(rows, states=BY_EVENT, formula="~ x", **options):
    return sm2ts.MultiState.from_formula(formula, rows, "age", states, **SMALL | SPELLS | options)


def assert_same_fit(results, expected):
    assert_allclose(results.params, expected.params, atol=1e-5)
    assert_allclose(results.bse, expected.bse, rtol=1e-4)
    for name in ("moved", "last_seen", "oddities"):
        assert getattr(results._fit.outline, name) == getattr(expected._fit.outline, name)


@pytest.fixture(scope="module")
def people():
    return illness.histories(500, 1)


@pytest.fixture(scope="module")
def rows(people):
    return start_stop(people, STATES, cuts=[2, 4])


@pytest.fixture(scope="module")
def expected(people):
    return fit(people, "~ x")


LAYOUTS = {
    "a column of events": lambda rows: (rows, BY_EVENT),
    "the state at each end": lambda rows: (rows, dict.fromkeys(STATES, ("stop", "next"))),
    "an indicator for each": lambda rows: (
        rows.assign(ill=rows["event"] == "ill", dead=1 * (rows["event"] == "dead")),
        {"ill": ("stop", "ill"), "dead": ("stop", "dead")},
    ),
    "codes": lambda rows: (
        rows.assign(event=rows["event"].map({"censor": 0, "ill": 1, "dead": 2})),
        {"ill": ("stop", "event", 1), "dead": ("stop", "event", 2)},
    ),
    "any order": lambda rows: (rows.sample(frac=1, random_state=0), BY_EVENT),
    "starts with rounding error": lambda rows: (
        rows.assign(start=rows["start"] * (1 - 1e-7)),
        BY_EVENT,
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(people, rows, expected, layout):
    data, states = LAYOUTS[layout](rows)
    results = model(data, states).fit()
    assert_same_fit(results, expected)
    average = results.state_probability(data, s=5, average=True)
    of_people = expected.state_probability(people, s=5, average=True)
    assert_allclose(average[["estimate", "se"]], of_people[["estimate", "se"]], atol=1e-6)


def test_each_row_may_have_the_time_of_a_later_illness(people, rows, expected):
    """tmerge copies a person's own columns to all rows."""
    data = rows.join(people[["ill_time", "ill"]], on="id")
    assert_same_fit(model(data, BY_EVENT | {"ill": STATES["ill"]}).fit(), expected)


def test_rotterdam(women, rotterdam_fit):
    """It has recurrences on the day of death, and on that of censoring."""
    rows = start_stop(women, ROTTERDAM)
    states = dict.fromkeys(ROTTERDAM, ("stop", "event"))
    options = SPELLS | {"time_unit": "days"}
    results = sm2ts.MultiState.from_formula("~ chemo", rows, "age", states, **options).fit()
    assert_allclose(results.params, rotterdam_fit.params, atol=1e-5)
    at = {"u": 55, "s": 6, "state": "recurrence", "entered": 2, "covariates": {"chemo": 1}}
    assert_allclose(*(by_state(each.state_probability(**at)) for each in (results, rotterdam_fit)))


@settings(max_examples=5)
@given(st.integers(0, 1000), st.lists(st.floats(0.01, 9), max_size=4))
def test_a_chain_of_states_cut_anywhere(seed, cuts):
    people = chain(150, seed)
    options = {"absorbing": ["cancer", "other"], "bin_width": (10, 1), "n_splines": 4}
    wide = sm2ts.MultiState.from_formula("~ 1", people, "age", CHAIN, **options)._model
    states = dict.fromkeys(CHAIN, ("stop", "event"))
    long = model(start_stop(people, CHAIN, cuts), states, "~ 1", **options)._model
    assert (long.outline.moved, long.outline.last_seen) == (
        wide.outline.moved,
        wide.outline.last_seen,
    )
    for state, sample in wide.samples.items():
        assert_allclose(long.samples[state].exposure, sample.exposure, atol=1e-9)


def test_rows_without_length(people):
    """An illness at time 0, and one that is tied with death."""
    is_ill = people["ill"] == 1
    at_zero = is_ill & (people.index % 4 == 0)
    tied = is_ill & (people["dead"] == 1) & (people.index % 4 == 1)
    data = people.assign(
        ill_time=people["ill_time"].mask(at_zero, 0).mask(tied, people["dead_time"])
    )
    rows = start_stop(data, STATES)
    last = rows[rows["id"].isin(data.index[tied])]
    rows = pd.concat(
        [rows.drop(last.index), last.assign(event="ill"), last.assign(start=last["stop"])]
    )
    results = model(rows).fit()
    expected = fit(data, "~ x")
    assert_same_fit(results, expected)
    average = results.state_probability(rows, s=5, average=True)
    assert_allclose(
        by_state(average), by_state(expected.state_probability(data, s=5, average=True))
    )

    # Epi has no such rows, but says in which state each one starts.
    lexis = rows.query("stop > 0").rename(columns={"current": "lex.Cst"})
    assert_same_fit(model(lexis).fit(), expected)
    with pytest.raises(ValueError, match="By 'lex.Cst' these people are already in 'ill'"):
        model(lexis, id=None)


def test_rows_that_are_not_fitted_still_tell_the_history(people, rows):
    late = people.assign(entry=2.0).query("dead_time > 2")
    results = model(rows, subset=rows["start"] >= 2).fit()
    assert_same_fit(results, fit(late, "~ x", entry="entry"))


def test_a_subset_may_choose_one_of_several_copies(rows, expected):
    copies = pd.concat([rows.assign(stop=rows["stop"] + 0.1), rows], ignore_index=True)
    assert_same_fit(model(copies, subset=copies.index >= len(rows)).fit(), expected)


def test_a_missing_event_leaves_out_the_whole_history(people, rows):
    data = rows.assign(event=rows["event"].mask((rows["id"] < 5) & (rows["start"] == 0)))
    assert_same_fit(model(data).fit(), fit(people[5:], "~ x"))


def test_covariates_may_differ_between_stays(people, rows):
    later = np.random.default_rng(0).normal(size=len(people))
    data = rows.assign(x=rows["x"].mask(rows["current"] == "ill", later[rows["id"]]))
    formulas = {("start", "ill"): "~ x", ("start", "dead"): "~ x", ("ill", "dead"): "~ later"}
    results = model(data).fit()
    assert_allclose(results.params, fit(people.assign(later=later), formulas).params, atol=1e-5)
    with pytest.warns(ValueWarning, match="'x' changes between the spells of one id"):
        results.state_probability(data, s=5, average=True)


def test_a_covariate_that_changes_only_at_the_transition(rows):
    treated = (rows["current"] == "ill") & (rows["id"] % 2 == 0)
    results = model(rows.assign(treated=1 * treated), formula="~ treated").fit()
    assert results.hazard_ratios().index.tolist() == [("ill", "dead", "treated")]


def test_landmark_plots_follow_the_later_rows(people, rows):
    lines = []
    for results in (
        model(rows.assign(x=1 * (rows["x"] > 0))).fit(),
        fit(people.assign(x=1 * (people["x"] > 0)), "~ x"),
    ):
        at = {"state": "ill", "given": 1.5, "covariates": {"x": 1}}
        figure = results.plot_states(observed=True, stacked=False, **at)
        steps = [line.get_data() for line in figure.axes[0].lines]
        lines.append(
            [np.asarray(y)[np.searchsorted(x, [2.5, 4.5, 6], "right") - 1] for x, y in steps]
        )
    assert_allclose(*lines, atol=1e-5)


def test_simulated_rows_are_start_stop_rows(people, rows, expected):
    file = io.BytesIO()
    model(rows).fit().save(file)
    results = sm2ts.load(io.BytesIO(file.getvalue()))
    simulated = results.simulate(rows.drop_duplicates("id"), s=8, rng=0)
    as_people = start_stop(expected.simulate(people, s=8, rng=0), STATES)
    assert simulated["event"].tolist() == as_people["event"].tolist()
    assert_allclose(
        simulated[["id", "start", "stop"]], as_people[["id", "start", "stop"]], atol=1e-4
    )


def test_a_row_for_each_possible_transition_is_refused_with_the_remedy(people, expected):
    stays = start_stop(people, STATES).rename(columns={"start": "Tstart"})
    parts = [stays.assign(to="dead"), stays.query("current == 'start'").assign(to="ill")]
    data = pd.concat(parts).eval("status = 1 * (event == to)")
    data["event"] = data["to"].where(data["status"] == 1, "censor")
    with pytest.raises(ValueError, match="as msprep makes") as error:
        model(data, entry="Tstart")
    converted = eval(str(error.value).partition("any: ")[2].removesuffix("."))
    assert_same_fit(model(converted, entry="Tstart").fit(), expected)


def test_slips_in_the_layout(rows):
    with pytest.warns(ValueWarning, match="nobody is at risk there. Start-stop rows need id="):
        model(start_stop(illness.histories(200, 0), STATES), id=None)
    everywhere = rows.assign(dead=rows["event"].eq("dead").groupby(rows["id"]).transform("max"))
    everywhere = everywhere.assign(ill=rows["event"] == "ill").query("~(ill and dead)")
    with pytest.warns(ValueWarning, match="Follow-up goes on after an absorbing state"):
        model(everywhere, {"ill": ("stop", "ill"), "dead": ("stop", "dead")})
    with pytest.warns(ValueWarning, match="'age' changes within one 'id'"):
        model(rows.assign(age=rows["age"] + rows["start"]))
    with pytest.warns(ValueWarning, match="'censor', 'moved', which all count as no transition"):
        model(rows.assign(event=rows["event"].mask(rows.index == 0, "moved")))
    with pytest.raises(ValueError, match="which value of 'event' means that 'sick' was entered"):
        model(rows, {"sick": ("stop", "event"), "dead": ("stop", "event")})
    with pytest.raises(ValueError, match="no label 'il'. Did you mean 'ill'"):
        model(rows, BY_EVENT | {"ill": ("stop", "event", "il")})
    with pytest.raises(ValueError, match="stands for several states"):
        model(rows, BY_EVENT | {"ill": ("stop", "event", "dead")})


def test_units_side_by_side_keep_their_own_histories(people, expected):
    eyes = people.assign(id=people.index // 2, start=0)
    assert_same_fit(model(eyes, STATES).fit(), expected)


@pytest.mark.parametrize(
    "labels",
    [
        ("no", "yes"),
        ("0:LIVING", "1:DECEASED"),
        ("alive", "deceased"),
        ("well", "Dead"),
        ("N", "Y"),
    ],
)
def test_indicators_in_words(people, expected, labels):
    data = people.assign(dead=np.take(labels, people["dead"].astype(int)))
    assert_allclose(fit(data, "~ x").params, expected.params)


def test_labels_of_a_file_mean_what_their_codes_did(tmp_path, people, expected):
    file = tmp_path / "people.dta"
    data = people.astype({"ill": int, "dead": int})
    labels = {"ill": {0: "gesund", 1: "krank"}, "dead": {0: "lebend", 1: "gestorben"}}
    data.to_stata(file, write_index=False, value_labels=labels)
    assert_allclose(fit(sm2ts.read_records(file), "~ x").params, expected.params)
    in_doubt = [
        (data.assign(dead=2 - data["dead"]), {1: "gestorben", 2: "lebend"}),
        (data.assign(dead=1 - data["dead"]), {0: "gestorben", 1: "alive"}),
    ]
    for frame, of_dead in in_doubt:
        frame.to_stata(file, write_index=False, value_labels={"dead": of_dead})
        with pytest.raises(ValueError, match="which value of 'dead' means"):
            fit(sm2ts.read_records(file))
