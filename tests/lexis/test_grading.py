import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tools.sm_exceptions import ValueWarning

import sm2ts
from sm2ts.lexis.grid import bin_of
from tests.lexis.test_tabulate import COLUMNS, assert_same


def skewed(seed, step=None, n=400):
    rng = np.random.default_rng(seed)
    years = np.append(
        rng.weibull(rng.uniform(0.4, 1.5), n - 20).clip(max=9), np.linspace(1, 9.9, 20)
    )
    years[:-20] *= rng.random(n - 20) >= rng.choice([0, 0.1])
    years = years if step is None else np.ceil(years / step) * step
    return pd.DataFrame(
        {"age": rng.integers(40, 80, n), "years": years, "cause": rng.integers(0, 3, n)}
    )


@given(st.integers(0, 10**6), st.sampled_from([None, 1 / 12, 1 / 365.25]))
def test_graded_bins_split_the_round_ones_on_the_lattice(seed, step):
    data = skewed(seed, step)
    table = sm2ts.tabulate(data, **COLUMNS)
    assert np.isin(table.grid.round_edges, table.s_edges).all()
    assert_allclose(np.diff(table.grid.round_edges), table.grid.round_width)
    assert sum(y.sum() for y in table.events.values()) == (data["cause"] > 0).sum()
    if step is not None:
        steps = table.s_edges[1 + table.grid.instant :] / step
        assert_allclose(steps, steps.round())
    assert_same(sm2ts.tabulate([data[:150], data[150:]], **COLUMNS), table)


@given(st.integers(0, 10**6))
def test_default_tables_add_up(seed):
    parts = [skewed(seed), skewed(seed + 1)]
    total = sum(sm2ts.tabulate(part, **COLUMNS) for part in parts)
    both = pd.concat(parts)
    later = total.s_edges[total.grid.instant :] if not total.grid.instant else total.s_edges[1:]
    counts = [((both["cause"] == 1) & (both["years"] <= edge)).sum() for edge in later[1:]]
    assert_array_equal(total.events[1].sum(axis=0).cumsum()[-len(counts) :], counts)
    assert total.exposure.sum() == pytest.approx(both["years"].sum(), rel=1e-6)


def test_a_default_table_adds_to_one_with_its_round_bins(mgus2):
    given = sm2ts.tabulate(mgus2, **COLUMNS, bin_width=1)
    assert_same(sm2ts.tabulate(mgus2, **COLUMNS) + given, given + given)


@given(st.integers(0, 10**6), st.sampled_from(["left", "right"]))
def test_the_lookup_of_bins_equals_a_search(seed, closed):
    rng = np.random.default_rng(seed)
    edges = np.append(0, np.sort(1e6 * rng.random(30) ** 5).round() + np.arange(1, 31))
    values = np.append((1e6 * rng.random(10_000) ** 4).round(), edges)
    expected = np.searchsorted(edges, values, "right" if closed == "left" else "left") - 1
    assert_array_equal(bin_of(values, edges, closed), expected.clip(0, 29))


@pytest.mark.parametrize("options", [{}, {"bin_width": 1}])
@pytest.mark.parametrize("column, value", [("age", 999), ("years", 300), ("years", 99999)])
def test_an_outlier_sets_no_bins(mgus2, column, value, options):
    clean = sm2ts.tabulate(mgus2, **COLUMNS, **options)
    mgus2.loc[7, column] = value
    with pytest.warns(ValueWarning, match=f"'{column}' is far.*{value}.0 at index 7"):
        table = sm2ts.tabulate(mgus2, **COLUMNS, **options)
    assert_allclose(table.u_edges, clean.u_edges)
    assert_allclose(table.s_edges, clean.s_edges)


def test_a_low_outlier_and_outliers_in_chunks(mgus2):
    mgus2.loc[[3, 900], "year"] = 0
    with pytest.warns(ValueWarning, match="2 rows: 0.0, 0.0 at index 3, 900"):
        table = sm2ts.tabulate([mgus2[:500], mgus2[500:]], **COLUMNS | {"u": "year"})
    assert table.u_edges[0] == 1960


@pytest.mark.parametrize("sigma", [1, 2])
def test_a_heavy_tail_is_no_outlier(sigma):
    for seed in range(30):
        time = np.random.default_rng(seed).lognormal(0, sigma, 500)
        assert sm2ts.tabulate(time=time, status=np.ones(500), u=time % 1).s_edges[-1] >= time.max()


def test_bins_of_age_start_at_zero():
    ages = np.arange(101)
    table = sm2ts.tabulate(time=ages * 0 + 1, status=ages % 2, u=ages, open_u=(85, 100))
    assert table.u_edges[0] == 0


@pytest.mark.parametrize("stretch", [0, -1, "log", True, np.nan])
def test_a_bad_stretch(mgus2, stretch):
    with pytest.raises(ValueError, match="stretch must be"):
        sm2ts.tabulate(mgus2, **COLUMNS, stretch=stretch)
