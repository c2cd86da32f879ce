import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

from benchmarks.lives import grouped
from sm2ts import PenalizedCompositeLink, read_grouped
from tests.ungrouping.examples import DEATHS, EDGES, LABELS, LIVED, by_year, column

EXPOSURE = grouped(LIVED, EDGES)
YEARS = pd.Index(range(2000, 2006), name="year")


@pytest.fixture(scope="module")
def expected():
    return PenalizedCompositeLink(DEATHS, EDGES, exposure=EXPOSURE).fit()


@pytest.fixture(scope="module")
def tables():
    """Deaths and person-years, by age group and year."""
    index = pd.Index(LABELS, name="age")
    return [pd.DataFrame(grouped(each, EDGES), index, YEARS) for each in by_year(6)[:0:-1]]


@pytest.fixture(scope="module")
def expected_by_year(tables):
    deaths, lived = (table.to_numpy() for table in tables)
    return PenalizedCompositeLink(deaths, EDGES, exposure=lived).fit()


def assert_same(model, expected):
    assert_allclose(column(model.fit(), "rate"), column(expected, "rate"), rtol=1e-6)


@pytest.mark.parametrize(
    "labels, end",
    [
        (LABELS, None),
        (pd.CategoricalIndex(LABELS), 110),
        ([0, *LABELS[1:]], None),
        (["Y_LT1", *(f"Y{label}" for label in LABELS[1:-1]), "Y_GE85"], None),
        (pd.IntervalIndex.from_breaks(EDGES, closed="left"), None),
        (EDGES[:-1], 110),
    ],
    ids=["text", "categories", "mixed", "Eurostat", "intervals", "lower bounds"],
)
def test_labels_give_the_edges(labels, end, expected):
    assert_same(
        PenalizedCompositeLink(pd.Series(DEATHS, labels), None, 1, EXPOSURE, end=end), expected
    )


@settings(max_examples=5)
@given(st.permutations(LABELS), st.permutations(LABELS))
def test_the_order_of_the_groups_does_not_matter(expected, first, second):
    deaths, exposure = pd.Series(DEATHS, LABELS)[first], pd.Series(EXPOSURE, LABELS)
    for lived in (exposure[second], exposure[first].to_numpy()):
        assert_same(PenalizedCompositeLink(deaths, exposure=lived), expected)


def test_one_column_is_a_vector(expected):
    table = pd.DataFrame({"deaths": DEATHS, "people": EXPOSURE}, LABELS)
    assert_same(PenalizedCompositeLink(table[["deaths"]], exposure=table[["people"]]), expected)


def test_a_pivot_table(tables, expected_by_year):
    deaths, lived = (table.sort_index().rename(columns=str).iloc[:, ::-1] for table in tables)
    model = PenalizedCompositeLink(deaths, exposure=lived)
    assert_same(model, expected_by_year)
    assert list(model.fit().to_frame()["year"].unique()) == list(YEARS)


def test_a_fine_exposure_is_put_in_order_too(tables):
    lived = pd.DataFrame(by_year(6)[1], columns=YEARS)
    expected = PenalizedCompositeLink(tables[0].to_numpy(), EDGES, exposure=lived).fit()
    deaths, lived = (table.rename(columns=str).iloc[:, ::-1] for table in (tables[0], lived))
    for fine in (
        lived.to_numpy(),
        lived[::-1],
        lived.rename(index=str).sort_index().iloc[:, ::-1],
    ):
        assert_same(PenalizedCompositeLink(deaths, exposure=fine), expected)


def test_the_open_group_ends_with_a_fine_exposure():
    model = PenalizedCompositeLink(pd.Series(DEATHS, LABELS), exposure=LIVED[:104])
    assert model.fit().ungrouped().shape == (104,)


def test_a_group_without_a_label_is_missing():
    deaths = pd.Series(DEATHS, LABELS)
    results = PenalizedCompositeLink(deaths.drop("50-54")).fit()
    assert results.ungrouped()[50:55].sum() == pytest.approx(deaths["50-54"], rel=0.1)
    assert "1 missing" in str(results.summary())


def test_periods_are_ungrouped_too(tables):
    deaths = tables[0].T.groupby(["2000-2001"] * 2 + ["2002-2003"] * 2 + ["2004-2005"] * 2).sum().T
    assert PenalizedCompositeLink(deaths).fit().ungrouped().shape == (110, 6)


def test_plain_numbers_are_not_groups():
    counts = pd.Series([5, 9, 14, 20, 31], pd.Index([50, 55, 60, 65, 70], name="age"))
    assert list(PenalizedCompositeLink(counts).fit().to_frame()["age"]) == list(counts.index)


@pytest.mark.parametrize(
    "labels, arguments, message",
    [
        (["0-4", "5-9", "Total"], {}, "'Total'.*neither a number nor a group"),
        (["0-4", "5-9", "5-9"], {}, "repeats a group"),
        (["0-9", "3-6", "10+"], {}, "overlaps"),
        ([0, 1, 5], {}, "even steps.*end="),
        (["0-4", "5-9", "10+"], {"end": np.inf}, "takes the age"),
        (["0-4", "5-9", "10+"], {"end": 10}, "must lie above"),
        (["0-4", "5-9", "10+"], {"end": 20, "edges": [0, 5, 10, 20]}, "last of the edges"),
        (["0-4", "5-9", "10-14"], {"end": 20}, "no open group"),
        (["0-4", "5-9", "10+"], {"exposure": pd.Series(9, ["0", "1-9", "10+"])}, "same labels"),
    ],
)
def test_bad_labels(labels, arguments, message):
    with pytest.raises(ValueError, match=message):
        PenalizedCompositeLink(pd.Series([3, 4, 5], labels), **arguments)


def test_sexes_are_not_smoothed_together():
    with pytest.raises(ValueError, match="columns of counts.*one by one"):
        PenalizedCompositeLink(pd.DataFrame({"men": DEATHS, "women": DEATHS}, LABELS))


@pytest.mark.parametrize("layout", ["columns", "index", "unnamed index", "categories"])
def test_read_grouped_takes_a_data_frame(layout, expected):
    frame = pd.DataFrame({"age": LABELS, "deaths": DEATHS, "people": EXPOSURE})
    frame = {
        "columns": frame.sample(frac=1, random_state=0),
        "index": frame.set_index("age"),
        "unnamed index": frame.set_index("age").rename_axis(None),
        "categories": frame.astype({"age": "category", "deaths": "Int64"}),
    }[layout]
    before = frame.copy()
    assert_same(PenalizedCompositeLink(**read_grouped(frame, exposure="people")), expected)
    assert frame.equals(before)


def test_long_and_wide_data_frames(tables, expected_by_year):
    deaths, lived = tables
    long = pd.DataFrame({"deaths": deaths.unstack(), "people": lived.unstack()})
    for frame in (long, long.reset_index()):
        assert_same(
            PenalizedCompositeLink(**read_grouped(frame, exposure="people")), expected_by_year
        )
    with_total = pd.concat([deaths, deaths.sum().to_frame("Total").T])
    with pytest.warns(ValueWarning, match="DataFrame: left out the rows 'Total'"):
        assert_allclose(read_grouped(with_total)["counts"], deaths)


def test_single_ages_need_no_end():
    table = read_grouped(pd.DataFrame({"age": [60, 61, 62], "deaths": [4, 5, 7]}))
    assert list(table["edges"]) == [60, 61, 62, 63]


@pytest.mark.parametrize(
    "frame, message",
    [
        (pd.DataFrame(columns=["age", "deaths"]), "is empty"),
        (pd.DataFrame([["0-4", 1, 2]], columns=["age", "n", "n"]), "repeats the columns 'n'"),
        (pd.DataFrame(np.ones((1, 2)), columns=[["m", "f"], [1, 1]]), "several levels"),
    ],
)
def test_bad_data_frames(frame, message):
    with pytest.raises(ValueError, match=message):
        read_grouped(frame)
