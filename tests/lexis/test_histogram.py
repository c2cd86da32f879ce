"""Very many continuous values are surveyed by a histogram, which must choose the same bins."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tools.sm_exceptions import ValueWarning

import sm2ts
from sm2ts.lexis import survey
from sm2ts.lexis.histogram import histogram


def cohort(shape, n=40_000):
    rng = np.random.default_rng(0)
    death = 5 * rng.weibull(shape, n)
    years = np.minimum(death, rng.uniform(0, 20, n).clip(max=15))
    data = pd.DataFrame({"age": rng.normal(65, 8, n), "years": years, "died": death == years})
    return data.assign(w=rng.integers(1, 4, n))


def both_ways(data, monkeypatch, **options):
    exact = sm2ts.tabulate(data, time="years", status="died", u="age", **options)
    monkeypatch.setattr(survey, "_MOST_SORTED", 0)
    return exact, sm2ts.tabulate(data, time="years", status="died", u="age", **options)


@settings(max_examples=15)
@given(st.integers(0, 999), st.floats(0.3, 4), st.floats(-6, 6))
def test_running_totals_are_those_of_the_values(seed, shape, log_unit):
    rng = np.random.default_rng(seed)
    values = 10**log_unit * rng.weibull(shape, 30_000).clip(max=3)
    weights = rng.random(len(values))
    chosen = rng.random(len(values)) < 0.7
    cells, sums = histogram(values, weights, chosen)
    assert (cells.min(), cells.max()) == (values[chosen].min(), values[chosen].max())
    assert_allclose(sums.sum(), weights[chosen].sum())
    for limit in np.quantile(values, [0.001, 0.1, 0.5, 0.9]):
        least, most = (weights[chosen & (values <= each)].sum() for each in (limit, limit * 1.001))
        assert least - 1e-6 <= sums[cells <= limit].sum() <= most + 1e-6


@pytest.mark.parametrize(("shape", "options"), [(0.7, {}), (1, {"weights": "w"}), (3, {})])
def test_the_bins_are_those_of_a_sort(shape, options, monkeypatch):
    data = cohort(shape)
    assert histogram(data["years"].to_numpy(), None, None) is not None
    exact, found = both_ways(data, monkeypatch, **options)
    assert_array_equal(found.u_edges, exact.u_edges)
    assert_array_equal(found.s_edges, exact.s_edges)


def test_rounded_values_stay_exact():
    assert histogram(cohort(1)["years"].round(3).to_numpy(), None, None) is None


@pytest.mark.parametrize("n_codes", [3, 800])
def test_the_same_outliers_are_left_out(n_codes, monkeypatch):
    data = cohort(1)
    data.loc[: n_codes - 1, "age"] = 999 + np.linspace(0, 1, n_codes) ** 0.5
    with pytest.warns(ValueWarning, match=f"in {n_codes} rows"):
        exact, found = both_ways(data, monkeypatch)
    assert_array_equal(found.exposure, exact.exposure)
