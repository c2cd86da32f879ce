"""Simulated records follow the fitted curves, and come in the layout of the input."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from statsmodels.tools.sm_exceptions import SpecificationWarning

import sm2ts
from tests.invariants.cases import CASES, in_spells, people, reference

N = 8000


def assert_shares(events, expected):
    expected = np.asarray(expected)
    assert (np.abs(events - expected) < 3.5 * np.sqrt(expected * (1 - expected) / N)).all()


def test_times_and_causes_follow_the_incidences(sex_fit):
    rows = pd.DataFrame({"age": 70.25, "sex": "F", "hgb": np.full(N, 12.0)})
    simulated = sex_fit.simulate(rows, s=15, rng=0)
    s = [0.1, 1, 5, 15]
    curves = sex_fit.cumulative_incidence(rows[:1], s=s)
    shares = [
        ((simulated["cause"] == cause) & (simulated["years"] <= time)).mean()
        for cause, time in zip(curves["cause"], curves["s"])
    ]
    assert_shares(shares, curves["estimate"])
    assert (simulated["years"][simulated["cause"] == "censored"] == 15).all()
    assert_frame_equal(simulated, sex_fit.simulate(rows, s=15, rng=0))
    assert list(rows) == ["age", "sex", "hgb"]


@pytest.mark.parametrize("name", ["competing", "excess", "intervals", "age groups", "terms"])
def test_from_each_entry_with_every_kind_of_model(name):
    results, _ = reference(name, "frequency")
    case = CASES[name]
    data = people()
    rows = data.loc[np.repeat(data["start"].idxmax(), N)].assign(start=1.0)
    simulated = results.simulate(rows, s=4, rng=1, **case.curve_options)
    survival = results.survival(rows[:1], s=4, given=1, **case.curve_options)["estimate"]
    status = simulated[case.columns["status"]]
    assert_shares(status.isin(["censored", False]).mean(), survival)
    assert set(status) <= set(data[case.columns["status"]])
    assert simulated["time"].between(1, 4).all()
    assert simulated["seen"].isna().all() or name != "intervals"


def test_the_labels_and_the_unit_of_the_input(mgus2):
    data = mgus2.assign(state=np.where(mgus2["died"], 2, 1))
    columns = {"status": "state", "u": "age", "censored": 1, "time_unit": "months"}
    model = sm2ts.TwoTimeScalePoissonGAM.from_formula("months_to_death ~ hgb", data, **columns)
    simulated = model.fit().simulate(data, s="months_to_death", rng=0)
    assert simulated["state"].isna().equals(data["hgb"].isna())
    assert set(simulated["state"].dropna()) == {1, 2}
    censored = simulated["state"] == 1
    assert np.allclose(simulated["months_to_death"][censored], data["months_to_death"][censored])
    assert (simulated["months_to_death"] < data["months_to_death"])[simulated["state"] == 2].all()


def test_what_is_questioned(plain_fit, stratified_fit, mgus2):
    with pytest.warns(SpecificationWarning, match="net risk"):
        plain_fit["death"].simulate(mgus2)
    both = plain_fit["death"].simulate(mgus2, competing=[plain_fit["progression"]], rng=0)
    assert_frame_equal(both, plain_fit.simulate(mgus2, rng=0))
    with pytest.raises(ValueError, match="outside the splines"):
        plain_fit.simulate(mgus2, s=99)
    with pytest.raises(ValueError, match="no column for the strata 'chemo'"):
        stratified_fit.simulate(pd.DataFrame({"age": [70]}))
    spells = in_spells(people())
    with pytest.raises(ValueError, match="has a later spell"):
        CASES["competing"].fit(spells, id="person").simulate(spells)
