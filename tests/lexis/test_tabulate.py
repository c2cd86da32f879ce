import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.duration.survfunc import CumIncidenceRight
from statsmodels.tools.sm_exceptions import ValueWarning

import sm2ts
from sm2ts.lexis.empirical import aalen_johansen
from tests import dense

COLUMNS = {"time": "years", "status": "cause", "u": "age"}
SMALL = {"time": [1.0, 2, 3], "status": [1, 0, 1], "u": [50.0, 51, 52]}


def assert_same(first, second):
    assert first.causes == second.causes
    assert_allclose(first.u_edges, second.u_edges)
    assert_allclose(first.to_frame(), second.to_frame(), atol=1e-9)


@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_matches_splitting_each_record(seed, late, weighted):
    rng = np.random.default_rng(seed)
    u, exit_, status = (
        rng.integers(0, 11, 40) / 2,
        rng.integers(1, 25, 40) / 4,
        rng.integers(0, 3, 40),
    )
    entry = np.floor(exit_ * rng.random(40) * 4) / 4 * late
    weights = rng.uniform(0.1, 3, 40) if weighted else np.ones(40)
    u_edges, s_edges = (
        np.array([0, 1, 2.5, 5]),
        np.arange(7.0) if seed % 2 else np.array([0, 0.5, 2, 6]),
    )
    table = sm2ts.tabulate(
        time=exit_,
        status=status,
        u=u,
        entry=entry,
        weights=weights,
        u_edges=u_edges,
        s_edges=s_edges,
    )
    record, j, k, y, time = dense.split(u, entry, exit_, status == 2, u_edges, s_edges)
    for found, values in (
        (table.exposure, time),
        (table.events[2], y),
        (table.at_risk, entry[record] <= s_edges[k]),
    ):
        expected = np.zeros_like(found)
        np.add.at(expected, (j, k), values * weights[record])
        assert_allclose(found, expected, atol=1e-12)
    assert (table.exposure > 0).sum() == len(set(zip(j, k)))


def test_rounding_error_is_on_the_edge():
    table = sm2ts.tabulate(time=[0.1 * 3, 0.7], status=[1, 1], u=[0.3, 0.1 * 7], bin_width=0.1)
    assert_allclose(table.u_edges, np.arange(3, 9) / 10)
    assert np.argwhere(table.events[1]).tolist() == [[0, 2], [4, 6]]


def test_events_without_follow_up_count_under_one_warning():
    with pytest.warns(ValueWarning, match="2 events with no follow-up") as caught:
        table = sm2ts.tabulate(
            time=[0, 2, 3, 1], entry=[0, 2, 0, 1], status=[1, 1, 1, 0], u=[0, 0, 1, 0], bin_width=1
        )
    assert len(caught) == 1
    assert_array_equal(table.events[1][0], [1, 0, 1])
    assert_allclose(table.exposure[0], [1e-6, 0, 1e-6])


def test_follow_up_past_the_last_edge_is_censored():
    with pytest.warns(ValueWarning, match="2 records with follow-up past"):
        table = sm2ts.tabulate(**SMALL, entry=[0, 0, 2], s_edges=[0, 1, 1.5])
    assert (table.events[1].sum(), table.exposure.sum()) == (1, 2.5)


@pytest.mark.parametrize("per_year", [1, 12, 365.25, 1 / 7])
def test_default_bins_follow_the_resolution_in_any_unit(mgus2, per_year):
    table = sm2ts.tabulate(
        time=mgus2["years"] * per_year, status=mgus2["cause"], u=mgus2["age"] * per_year
    )
    assert_allclose(table.u_edges / per_year, np.arange(24, 98))
    months = [0, 1, 2, 3, 4, 6, 9, 12, 18, *range(24, 433, 12)]
    assert_allclose(table.s_edges / per_year * 12, months)
    assert table.exposure.sum() == pytest.approx(mgus2["years"].sum() * per_year)


def test_continuous_ages_get_the_same_bins_in_days_and_years(registry):
    days = registry.assign(age=registry["age"] * 365.25, years=registry["years"] * 365.25)
    first, second = (sm2ts.tabulate(data, **COLUMNS) for data in (registry, days))
    assert_allclose(first.exposure * 365.25, second.exposure)
    assert_allclose(np.diff(first.s_edges)[-15:], 0.5)


def test_single_precision_months_stay_on_their_edges(mgus2):
    short = mgus2[mgus2["months"] < 45]
    assert_same(
        sm2ts.tabulate(short.astype({"years": "float32"}), **COLUMNS),
        sm2ts.tabulate(short, **COLUMNS),
    )


@pytest.mark.parametrize("label", ["90+", "90+ years", ">=90", "90 and over"])
def test_open_labels(mgus2, label):
    labelled = mgus2.assign(age=[label if age >= 90 else f"{age} years" for age in mgus2["age"]])
    table = sm2ts.tabulate(labelled, **COLUMNS)
    assert table.open_u == (90, 100)
    assert_array_equal(table.u_edges[-3:], [89, 90, 100])
    assert_same(table, sm2ts.tabulate(mgus2, **COLUMNS, open_u=(90, 100)))


def test_a_heap_at_the_top_age_is_questioned(registry):
    with pytest.warns(ValueWarning, match="open_u"):
        sm2ts.tabulate(registry.assign(age=np.floor(registry["age"].clip(upper=90))), **COLUMNS)


@pytest.mark.parametrize(
    "change, message",
    [
        ({"time": [1, -2, 3]}, r"'time' is negative in 1 row: -2 at index 1"),
        ({"u": [50, -9, 3]}, "'u' is negative"),
        ({"time": [1, np.inf, 3]}, "infinite"),
        ({"u": [1, np.nan, 3]}, "'u' is missing.*missing='drop'"),
        ({"time": [1, "x", 3]}, "not a number"),
        ({"entry": [0, 5, 0]}, "after the exit"),
        ({"weights": [1, -1, 1]}, "negative"),
        ({"u": [1, 2]}, "has 2 values"),
        ({"censored": "alive"}, "does not occur"),
        ({"status": ["alive", "dead", "dead"]}, "censored='alive'"),
        ({"status": [0, 0.5, 1]}, "no status"),
        ({"u_edges": [51, 53]}, "outside u_edges"),
        ({"s_edges": [1, 4]}, "before the first"),
        ({"s_edges": [0, 2, 1]}, "increasing"),
        ({"bin_width": 0}, "positive"),
        ({"open_u": (60, 50)}, "open_u"),
        ({"open_u": (52, 55), "bin_width": 2}, "does not divide"),
        ({"u": ["50-54", "52-59", "60+"]}, "overlaps the group"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        sm2ts.tabulate(**SMALL | change)


def test_a_misspelt_column_gets_the_nearest_name(mgus2):
    with pytest.raises(ValueError, match="Did you mean 'years'"):
        sm2ts.tabulate(mgus2, **COLUMNS | {"time": "Yeras"})


def test_status_codings():
    assert sm2ts.tabulate(**SMALL | {"status": [True, False, True]}).causes == [1]
    assert sm2ts.tabulate(**SMALL | {"status": [2, 1, 2]}, censored=1).causes == [2]
    assert sm2ts.tabulate(**SMALL | {"status": ["a", "b", "a"]}, censored=[]).causes == ["a", "b"]
    with pytest.warns(ValueWarning, match="censored=1"):
        sm2ts.tabulate(**SMALL | {"status": [2, 1, 2]})
    with pytest.warns(ValueWarning, match="differ only in case or spaces"):
        table = sm2ts.tabulate(**SMALL | {"status": ["Death ", "Censored", "death"]})
    assert [y.sum() for y in table.events.values()] == [2]


@pytest.mark.parametrize(
    "form", ["nullable", "arrow dtypes", "category", "index", "polars", "arrow"]
)
def test_any_table_gives_the_same_fit(mgus2, sex_fit, form):
    convert = {
        "nullable": mgus2.convert_dtypes,
        "arrow dtypes": lambda: (
            pytest.importorskip("pyarrow") and mgus2.convert_dtypes(dtype_backend="pyarrow")
        ),
        "category": lambda: mgus2.astype(
            {"cause": "category", "sex": "category", "age": "category"}
        ),
        "index": lambda: mgus2.set_index(["sex", "year"], drop=False),
        "polars": lambda: pytest.importorskip("polars").from_pandas(mgus2),
        "arrow": lambda: pytest.importorskip("pyarrow").Table.from_pandas(mgus2),
    }
    data = convert[form]()
    assert_same(sm2ts.tabulate(data, **COLUMNS), sm2ts.tabulate(mgus2, **COLUMNS))
    results = sm2ts.CompetingRisks.from_formula("years ~ sex + hgb", data, "cause", "age").fit()
    assert_allclose(results.params, sex_fit.params, atol=1e-8)
    assert_allclose(results.hazard(data[:5])["estimate"], sex_fit.hazard(mgus2[:5])["estimate"])


@pytest.mark.parametrize("options", [{}, {"bin_width": (2, 0.5)}, {"open_u": (85, 100)}])
def test_chunks_equal_the_whole(mgus2, tmp_path, options):
    # Sorted, so that chunks differ in their range and lack some labels.
    mgus2.sort_values(["cause", "age"]).to_csv(tmp_path / "data.csv", index=False)
    with pd.read_csv(tmp_path / "data.csv", chunksize=100) as chunks:
        assert_same(
            sm2ts.tabulate(chunks, **COLUMNS, **options),
            sm2ts.tabulate(mgus2, **COLUMNS, **options),
        )


def test_chunks_report_once(mgus2):
    first = mgus2[:200].assign(cause=mgus2["cause"][:200].str.upper())
    with pytest.warns(ValueWarning) as caught:
        table = sm2ts.tabulate(
            [first, mgus2[:0], mgus2[200:]], **COLUMNS, weights="hgb", missing="drop"
        )
    assert sum("13 rows with missing" in str(w.message) for w in caught) == 1
    assert table.causes == ["death", "progression"]


def test_aalen_johansen_matches_statsmodels(plain_fit, mgus2):
    times, survival, incidence = aalen_johansen(plain_fit._fit.sample.records)
    theirs = CumIncidenceRight(
        mgus2["years"], mgus2["cause"].map({"censored": 0, "death": 1, "progression": 2})
    )
    assert_allclose(incidence[:, np.searchsorted(times, theirs.times)], theirs.cinc, atol=1e-12)
    assert_allclose(survival + incidence.sum(axis=0), 1)
