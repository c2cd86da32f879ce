import copy
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

from benchmarks import lives
from benchmarks.lives import grouped
from sm2ts import PenalizedCompositeLink
from sm2ts.models.composite.model import composite_results
from tests.ungrouping.examples import DEATHS, EDGES, LIVED, RATES, by_year, column

COLUMNS = ["mx", "qx", "lx", "dx", "Lx", "Tx", "ex", "ex_se", "ex_lower", "ex_upper"]


@pytest.fixture(scope="module")
def one_year():
    return PenalizedCompositeLink(DEATHS, EDGES, exposure=grouped(LIVED, EDGES)).fit()


@pytest.fixture(scope="module")
def surface():
    _, lived, deaths = by_year(6)
    years = pd.Index(range(2000, 2006), name="year")
    counts = pd.DataFrame(grouped(deaths, EDGES), columns=years)
    return PenalizedCompositeLink(counts, EDGES, exposure=grouped(lived, EDGES)).fit()


@pytest.mark.parametrize("schedule", range(len(lives.schedules())))
def test_life_expectancy_is_that_of_single_ages(schedule):
    rates = lives.schedules()[schedule]
    lived = lives.person_years(rates, 1e7)
    model = PenalizedCompositeLink(grouped(rates * lived, EDGES), EDGES, 1, grouped(lived, EDGES))
    found = model.fit().life_table()["ex"][0]
    assert found == pytest.approx(lives.expectancy_at_birth(rates), abs=0.2)


def test_a_constant_rate():
    counts, lived = np.full(4, 500), np.full(4, 1000)
    table = PenalizedCompositeLink(counts, [80, 85, 90, 95, 100], 0.5, lived).fit().life_table()
    assert_allclose(table["ex"], 2)
    assert_allclose(table["lx"], 1e5 * np.exp(-0.5 * (table["age"] - 80)))


@settings(max_examples=10)
@given(st.integers(0, 7), st.sampled_from([5e4, 1e6, 5e7]), st.sampled_from([75, 85, 100]))
def test_the_columns_agree(schedule, population, open_from):
    rates = lives.schedules()[schedule]
    lived = lives.person_years(rates, population)
    edges = lives.abridged_edges(open_from)
    deaths = grouped(np.random.default_rng(0).poisson(rates * lived), edges)
    results = PenalizedCompositeLink(deaths, edges, exposure=lived).fit()
    table = results.life_table()
    assert list(table) == ["age", *COLUMNS]
    assert_allclose(table["mx"], column(results, "rate"))
    assert_allclose(table["dx"], table["mx"] * table["Lx"])
    assert_allclose(table["dx"], -np.diff(table["lx"], append=0), atol=1e-6)
    assert_allclose(table["Tx"], table["Lx"][::-1].cumsum()[::-1])
    assert table["ex"][0] == pytest.approx(lives.expectancy_at_birth(table["mx"].to_numpy()))
    assert ((table["ex_lower"] < table["ex"]) & (table["ex"] < table["ex_upper"])).all()


def test_each_year_is_a_table(surface):
    table = surface.life_table()
    assert list(table) == ["age", "year", *COLUMNS]
    assert_allclose(table.groupby("year")["dx"].sum(), [1e5] * 6)
    truth = lives.expectancy_at_birth(by_year(6)[0])
    assert_allclose(table.query("age == 0")["ex"], truth, atol=0.2)


@pytest.mark.parametrize("name", ["one_year", "surface"])
def test_errors_are_those_of_numerical_derivatives(name, request):
    results = request.getfixturevalue(name)

    def expectancy(params):
        fit = copy.copy(results._fitted)
        fit.estimate = replace(fit.estimate, params=params)
        return composite_results(fit).life_table()["ex"].to_numpy()

    params = np.asarray(results.params)
    root = np.linalg.cholesky(results.cov_params())
    slopes = [(expectancy(params + 1e-5 * move) - expectancy(params)) / 1e-5 for move in root.T]
    assert_allclose(results.life_table()["ex_se"], np.linalg.norm(slopes, axis=0), rtol=1e-3)


def test_the_level_of_the_interval(one_year):
    table = one_year.life_table(alpha=0.3173).iloc[0]
    assert table["ex_upper"] - table["ex"] == pytest.approx(table["ex_se"], rel=0.01)


def test_a_table_that_ends_early_says_so():
    results = PenalizedCompositeLink(DEATHS[:-1], EDGES[:-1], exposure=LIVED[:85]).fit()
    with pytest.warns(ValueWarning, match="ends at 85.*too high"):
        assert results.life_table()["ex"][0] > lives.expectancy_at_birth(RATES) + 0.5


def test_what_has_no_life_table():
    without_exposure = PenalizedCompositeLink(DEATHS, EDGES).fit()
    for needs_rates in (without_exposure.life_table, lambda: without_exposure.plot(show="rate")):
        with pytest.raises(ValueError, match="exposure="):
            needs_rates()
    by_period = PenalizedCompositeLink([5, 6, 9], [1990, 1995, 2000, 2005], exposure=[9, 9, 9])
    with pytest.raises(ValueError, match="ages in years down the rows"):
        by_period.fit().life_table()


def test_the_plot_of_rates(one_year):
    (panel,) = one_year.plot(show="rate").axes
    assert panel.get_yscale() == "log"
    assert_allclose(panel.lines[0].get_ydata(), column(one_year, "rate"))
    segments = np.array(panel.collections[0].get_segments())
    assert_allclose(segments[:, :, 0], np.column_stack([EDGES[:-1], EDGES[1:]]))
    assert_allclose(segments[:, 0, 1], DEATHS / grouped(LIVED, EDGES))
    with pytest.raises(ValueError, match="show"):
        one_year.plot(show="rates")


def test_the_plot_marks_groups_without_deaths():
    deaths = np.round(DEATHS / 50)
    (panel,) = PenalizedCompositeLink(deaths, EDGES, 1, LIVED / 50).fit().plot(show="rate").axes
    (marks,) = (each for each in panel.collections if each.get_label() == "no events")
    assert len(marks.get_offsets()) == (deaths == 0).sum() > 0


def test_the_surface_of_rates(surface):
    panel = plt.subplots()[1]
    surface.plot(show="rate", ax=panel)
    assert (panel.get_xlabel(), panel.get_xlim()) == ("year", (2000, 2006))
    assert_allclose(np.ravel(panel.collections[0].get_array()), column(surface, "rate").ravel())
