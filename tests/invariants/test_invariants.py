"""The same people give the same results, in whatever form they are handed over."""

import copy
import io
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import sm2ts
from tests.invariants.cases import (
    CASES,
    LIFE,
    TIMES,
    answers,
    assert_same,
    fit_options,
    in_spells,
    in_stays,
    people,
    reference,
)

every_model = pytest.mark.parametrize("name", CASES)
models_of_records = pytest.mark.parametrize("name", [n for n in CASES if CASES[n].has_records])
robust_models = pytest.mark.parametrize("name", [n for n in CASES if CASES[n].can_be_robust])


def assert_as_reference(name, weight_type, data, resample=True, **keywords):
    case = CASES[name]
    keywords = {"weights": "w", "weight_type": weight_type} | keywords
    results = case.fit(data, fit_options(case, weight_type), **keywords)
    found = answers(case, results, data, resample)
    assert_same(found, reference(name, weight_type)[1])


@every_model
def test_the_order_and_the_index_of_the_rows(name):
    shuffled = people().sample(frac=1, random_state=1)
    shuffled.index = [f"row {number // 2}" for number in range(len(shuffled))]
    assert_as_reference(name, "sampling", shuffled)


@every_model
@pytest.mark.parametrize("form", ["series", "array", "computed"])
def test_a_column_by_name_or_by_its_values(name, form):
    """A computed Series has the name of a column that holds other values."""
    data = people()
    columns = CASES[name].columns | {"weights": "w"}
    keywords = {keyword: data[column].copy() for keyword, column in columns.items()}
    if form == "array":
        keywords = {keyword: values.to_numpy() for keyword, values in keywords.items()}
    if form == "computed":
        for column in set(columns.values()):
            data[column] = data[column].to_numpy()[::-1]
    assert_as_reference(name, "frequency", data, resample=False, **keywords)


@models_of_records
@pytest.mark.parametrize("weight_type", ["frequency", "sampling"])
def test_spells_in_place_of_people(name, weight_type):
    resample = weight_type == "frequency"
    assert_as_reference(name, weight_type, in_spells(people()), resample, id="person")


START_STOP = {"states": dict.fromkeys("ab", ("stop", "event")), "id": "person"}


@pytest.mark.parametrize("weight_type", ["frequency", "sampling"])
@pytest.mark.parametrize("cut", [lambda data: data, in_spells], ids=["stays", "parts of stays"])
def test_start_stop_rows_in_place_of_histories(weight_type, cut):
    rows = in_stays(cut(people())).sample(frac=1, random_state=0)
    assert_as_reference("states", weight_type, rows, **START_STOP)


def test_start_stop_rows_in_a_saved_file():
    rows = in_stays(people())
    results = CASES["states"].fit(rows, weights="w", weight_type="frequency", **START_STOP)
    found = answers(CASES["states"], saved_and_loaded(results), rows)
    assert_same(found, reference("states", "frequency")[1])


@every_model
def test_frequencies_in_place_of_repeats(name):
    data = people()
    repeated = data.loc[data.index.repeat(data["w"])]
    results = CASES[name].fit(repeated)
    found = answers(CASES[name], results, repeated)
    assert_same(found, reference(name, "frequency")[1])


@robust_models
@pytest.mark.parametrize("cov", [{"cov_type": "HC0"}, {"cov_type": "cluster"}], ids=str)
def test_robust_errors_of_frequencies_are_those_of_repeats(name, cov):
    case = CASES[name]
    data = people()
    repeated = data.loc[data.index.repeat(data["w"])]
    if cov["cov_type"] == "cluster":
        cov = cov | {"cov_kwds": {"groups": "family"}}
    options = cov | {"rho": (10, 10)}
    weighted = case.fit(data, options, weights="w", weight_type="frequency")
    expected = answers(case, case.fit(repeated, options), repeated, resample=False)
    assert_same(answers(case, weighted, data, resample=False), expected)


@every_model
def test_the_unit_of_sampling_weights(name):
    data = people()
    assert_as_reference(name, "sampling", data.assign(w=data["w"] / 977))


@robust_models
def test_a_robust_covariance_makes_undeclared_weights_sampling_weights(name):
    data = people()
    data["w"] *= 1000.5
    results = CASES[name].fit(data, {"cov_type": "HC0"}, weights="w")
    found = answers(CASES[name], results, data, resample=False)
    assert_same(found, reference(name, "sampling")[1])


@every_model
def test_later_changes_to_the_input(name):
    case = CASES[name]
    data = people()
    weights = data["w"].to_numpy(dtype=float, copy=True)
    model = case.make(data, **case.columns, weights=weights, weight_type="frequency")
    weights[:] = 1
    for column in data:
        data.loc[:, column] = data[column].to_numpy()[::-1].copy()
    if hasattr(model, "table"):
        model.table.exposure[:] = 1
        model.table.s_edges[:] = 0
    found = answers(case, model.fit(), people(), resample=False)
    assert_same(found, reference(name, "frequency")[1])


def saved_and_loaded(results, remove_data=False):
    file = io.BytesIO()
    results.save(file, remove_data)
    file.seek(0)
    return sm2ts.load(file)


@every_model
@pytest.mark.parametrize("duplicate", [copy.deepcopy, saved_and_loaded])
def test_a_copy_or_a_saved_file(name, duplicate):
    results, expected = reference(name, "sampling")
    found = answers(CASES[name], duplicate(results), people(), duplicate is saved_and_loaded)
    assert_same(found, expected)


@models_of_records
def test_a_saved_file_knows_the_computed_values_of_its_rows(name):
    case = CASES[name]
    data = in_spells(people())
    columns = case.columns | {"weights": "w", "id": "person"}
    arrays = {keyword: data[column].to_numpy() for keyword, column in columns.items()}
    model = pickle.loads(pickle.dumps(case.make(data, **arrays, weight_type="frequency")))
    shuffled = data.sample(frac=1, random_state=0)
    renumbered = shuffled.reset_index(drop=True)
    found = answers(case, saved_and_loaded(model.fit()), renumbered, False, grouped=shuffled)
    assert_same(found, reference(name, "frequency")[1])


def pooled(data, **keywords):
    copies = (data.assign(x=data["x"] + shift * data["z"]) for shift in (0, 0.3))
    results = sm2ts.pool(CASES["excess"].fit(each, **keywords) for each in copies)
    curve = results.net_survival(s=TIMES, average=True)
    return {"curve": curve[["estimate", "lower"]], "ratios": results.hazard_ratios().iloc[:, :5]}


def marginal_for_survivors(data, **keywords):
    results = CASES["frailty"].fit(data, **keywords)
    curve = results.survival(u=70, s=4, covariates={"x": 1}, marginal=True, given=1, competing=[])
    return {"curve": curve[["estimate", "se"]]}


def turnbull_curve(data, **keywords):
    results = CASES["intervals"].fit(data, {"rho": (10, 10)}, **keywords)
    steps = results.plot_survival(observed=True).axes[0].lines[-1]
    assert steps.get_drawstyle() == "steps-post"
    return {"steps": steps.get_xydata()}


@pytest.mark.parametrize("ask", [pooled, marginal_for_survivors, turnbull_curve])
def test_what_is_made_from_fits(ask):
    """Frequencies, against their repeats in another order."""
    data = people()
    repeated = data.loc[data.index.repeat(data["w"])].sample(frac=1, random_state=0)
    expected = {name: np.asarray(values) for name, values in ask(repeated).items()}
    assert_same(ask(data, weights="w", weight_type="frequency"), expected)


def net_survival(data, **keywords):
    columns = {"time": "time", "status": "died", "u": "age", "year": "year", "entry": "start"}
    standard = {"50-69": 0.6, "70+": 0.4}
    return sm2ts.pohar_perme(data, life_table=LIFE, standard=standard, **columns | keywords)


@settings(max_examples=4)
@given(st.integers(0, 1000), st.floats(1e-4, 1e4))
def test_pohar_perme(seed, unit):
    data = people(seed=seed)
    repeated = data.loc[data.index.repeat(data["w"])].sample(frac=1, random_state=seed)
    by_frequency = net_survival(data, weights="w")
    assert_frame_equal(by_frequency, net_survival(repeated))
    assert_frame_equal(by_frequency, net_survival(in_spells(data), weights="w"))
    assert_frame_equal(by_frequency, net_survival(data, weights=data["w"].to_numpy()))
    sampled = net_survival(data, weights="w", weight_type="sampling")
    assert_frame_equal(
        sampled, net_survival(data, weights=unit * data["w"], weight_type="sampling")
    )
    assert_allclose(sampled["estimate"], by_frequency["estimate"])


def test_the_composite_link_model():
    counts = np.array([210.0, 420, 660, 540])
    edges = np.array([60.0, 70, 80, 90, 105])
    expected = sm2ts.PenalizedCompositeLink(counts, edges).fit().to_frame()
    labelled = pd.Series(counts, index=list("dcba"))
    assert_frame_equal(sm2ts.PenalizedCompositeLink(labelled, edges).fit().to_frame(), expected)
    model = sm2ts.PenalizedCompositeLink(counts, edges)
    counts[:] = 1
    edges[:] = 0
    results = copy.deepcopy(model).fit()
    for duplicate in (copy.copy, copy.deepcopy, saved_and_loaded):
        assert_frame_equal(duplicate(results).to_frame(), expected)
