"""Layouts that would be misread without a word."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.tools.sm_exceptions import ValueWarning

import sm2ts
from sm2ts.records.people import Succession
from tests.invariants.cases import CASES, in_spells, people

SPELLS = {"entry": "start", "id": "person"}


def model(data, formula="time ~ 1", u="age", **options):
    return sm2ts.CompetingRisks.from_formula(formula, data, "cause", u, n_splines=4, **options)


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 8), st.integers(1, 4)), min_size=1))
def test_overlaps_are_those_of_all_pairs(rows):
    person, entry, length = np.array(rows).T
    end = entry + length
    pairs = (person[:, None] == person) & (entry[:, None] < end) & (entry < end[:, None])
    succession = Succession.of(person, entry * 1.0, end * 1.0)
    assert set(person[succession.later[succession.overlaps]]) == set(person[pairs.sum(axis=1) > 1])


@pytest.mark.parametrize("name", ["competing", "excess", "intervals", "states"])
def test_every_model_checks_the_rows_of_a_person(name):
    rows = in_spells(people())
    make = CASES[name].make
    columns = CASES[name].columns | SPELLS
    with pytest.warns(ValueWarning, match="Rows of one 'person' cover the same time"):
        make(rows.assign(start=0.9 * rows["start"]), **columns)
    with pytest.warns(ValueWarning, match="'age' changes within one 'person'.*'start' is added"):
        make(rows.assign(age=rows["age"] + rows["start"]), **columns)


def test_the_year_of_the_start_stays_fixed_too():
    rows = in_spells(people())
    with pytest.warns(ValueWarning, match="'year' changes within one 'person'.* year= is"):
        CASES["excess"].fit(rows.assign(year=rows["year"] + rows["start"]), id="person")


def test_a_row_for_each_possible_cause():
    data = people().assign(start=0)
    rows = pd.concat(
        data.assign(cause=data["cause"].where(data["cause"] == to, "censored")) for to in "ab"
    )
    with pytest.warns(ValueWarning, match="360 rows.* as msprep makes them"):
        model(rows, **SPELLS)
    with pytest.warns(ValueWarning, match="cover the same time"):
        sm2ts.assess(rows, "time", "cause", rows["z"] / 9, 3, cause="a", **SPELLS)


def test_what_is_no_slip():
    """Warnings are errors here."""
    eyes = people().assign(start=0, person=np.arange(360) // 2)
    assert model(eyes, **SPELLS).table.events["a"].sum() == eyes["a"].sum()
    rows = in_spells(people())
    by_subtraction = rows.assign(age=(rows["age"] + 0.1 + rows["start"]) - rows["start"])
    single = rows.astype({"start": "float32"})
    robust = [
        model(each, **SPELLS).fit(rho=10, cov_type="HC0").bse
        for each in (rows.assign(age=rows["age"] + 0.1), by_subtraction)
    ]
    np.testing.assert_allclose(*robust, rtol=1e-6)
    model(single, **SPELLS)


@pytest.mark.parametrize(("formula", "status"), [("died ~ sex", "died"), ("cause ~ sex", "cause")])
def test_the_status_on_the_left_side(mgus2, formula, status):
    with pytest.raises(ValueError, match="is both the time and the status"):
        sm2ts.CompetingRisks.from_formula(formula, mgus2, status, "age", penalty_order=1)
    with pytest.raises(ValueError, match="is both the time and the status"):
        sm2ts.tabulate(mgus2, status, status, "age")


def test_another_indicator_on_the_left_side(mgus2):
    with pytest.raises(ValueError, match="'event' is 1 for each event and else 0"):
        model(mgus2.assign(event=mgus2["cause"] != "censored"), "event ~ sex")


@pytest.mark.parametrize("rounded", [False, True])
def test_the_age_at_exit_on_the_left_side(mgus2, rounded):
    data = mgus2.assign(age=mgus2["age"] + 0.4 * rounded, last=mgus2["age"] + mgus2["years"])
    data["last"] = data["last"] // 1 if rounded else data["last"]
    with pytest.warns(ValueWarning, match=r"as if it were the age at exit.*'I\(last - age\) ~ 1'"):
        model(data, "last ~ sex")
    with pytest.warns(ValueWarning, match="age at exit"):
        sm2ts.tabulate(data, "last", "cause", "age")


def test_exits_above_u_that_are_meant(mgus2):
    """Age as the time scale, with late entry; and days, which all happen to exceed the ages."""
    data = mgus2.assign(last=mgus2["age"] + mgus2["years"], days=100 + 365 * mgus2["years"])
    for meant in (model(data, "last ~ 1", entry="age"), model(data, "days ~ 1")):
        assert meant.table.events["death"].sum() == 860
