"""The unit of times that are given after the model was made."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from statsmodels.tools.sm_exceptions import ValueWarning

import sm2ts

DATA = sm2ts.datasets.load_mgus2()
NEW = pd.DataFrame({"age": [70, 70], "months": [6, 24], "so_far": [3, 12]})


def fit(time="months", **options):
    return sm2ts.CompetingRisks.from_formula(f"{time} ~ sex", DATA, "cause", "age", **options).fit()


@pytest.fixture(scope="module")
def results():
    return fit(time_unit="months")


def survival(results, data, given):
    return results.survival(data, s=30, given=given, covariates={"sex": "F"})["estimate"].to_numpy()


def by_number(results, years):
    return [survival(results, NEW[:1], each).item() for each in years]


@pytest.mark.parametrize("given", ["months", NEW["months"], NEW["months"].to_numpy()], ids=type)
def test_the_models_own_column_has_its_unit(results, given):
    assert_allclose(survival(results, NEW, given), by_number(results, [0.5, 2]), rtol=1e-5)


@pytest.mark.parametrize("given", ["so_far", NEW["so_far"], NEW["so_far"].to_numpy()], ids=type)
def test_another_column_stays_years_with_a_warning(results, given):
    with pytest.warns(ValueWarning, match="'so_far' is read as years.*divide it by 12"):
        found = survival(results, NEW, given)
    assert_allclose(found, by_number(results, [3, 12]), rtol=1e-5)


def test_years_that_leave_no_doubt(results):
    expected = by_number(results, [0.5, 2])
    named = NEW.assign(Years_so_far=[0.5, 2])
    assert_allclose(survival(results, named, "Years_so_far"), expected, rtol=1e-5)
    assert_allclose(survival(results, NEW, NEW["months"] / 12), expected, rtol=1e-5)


def test_times_too_long_to_be_years(results):
    found = survival(results, NEW.assign(so_far=[6, 240]), "so_far")
    assert_allclose(found, by_number(results, [0.5, 20]), rtol=1e-5)
    simulated = results.simulate(DATA.assign(end=240), s="end", rng=0)
    assert simulated["months"].max() == pytest.approx(240)


def test_scores_of_results_take_their_unit(results):
    expected = results.assess(DATA, s=10, cause="death")
    assert expected["estimate"][1] == pytest.approx(0.208, abs=0.001)
    for time, unit in (("months", None), ("years", None), ("months", "months")):
        found = sm2ts.assess(DATA, time, "cause", results, s=10, cause="death", time_unit=unit)
        assert_frame_equal(found, expected)


def test_results_in_different_units_are_not_mixed(results):
    in_months = fit()
    with pytest.raises(ValueError, match="one s would mean two times"):
        sm2ts.assess(DATA, "months", "cause", {"a": results, "b": in_months}, 10, cause="death")
    with pytest.raises(ValueError, match="one s would mean two times"):
        sm2ts.assess(DATA, "months", "cause", in_months, 10, cause="death", time_unit="months")
    with pytest.raises(ValueError, match="one s would mean two times"):
        results["death"].survival(NEW, s=1, competing=[in_months["progression"]])
