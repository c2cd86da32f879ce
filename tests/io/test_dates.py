import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts import add_time_scales

DATES = pd.DataFrame(
    {
        "born": ["1931-02-03", "1950-12-25"],
        "found": ["1999-04-01", "2010-06-30"],
        "left": ["2001-05-06", "2012-02-29"],
    }
).apply(pd.to_datetime)
COLUMNS = {"origin": "born", "start": "found", "end": "left"}
EXPECTED = np.array([[24894, 766], [21737, 609]]) / 365.25


def written(form):
    return DATES.apply(lambda dates: dates.dt.strftime(form))


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d",
        "%Y/%m/%d",
        "%Y%m%d",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%Y",
        "%d%b%Y",
        "%d-%b-%Y",
        "%B %d, %Y",
        "%a %d %B %Y",
        "%Y-%m-%dT%H:%M:%SZ",
        "%m/%d/%Y %I:%M %p",
        "%d%b%Y:%H:%M:%S",
    ],
)
def test_spellings(form):
    assert_allclose(add_time_scales(written(form), **COLUMNS)[["u", "s"]], EXPECTED)


def test_typed_dates():
    zoned = DATES.apply(lambda dates: dates.dt.tz_localize("UTC"))
    for data in (
        DATES,
        zoned,
        DATES.apply(lambda dates: dates.dt.date),
        written("%Y%m%d").astype(float),
    ):
        assert_allclose(add_time_scales(data, **COLUMNS)[["u", "s"]], EXPECTED)
    assert "u" not in DATES


def test_guesses_are_announced():
    serials = DATES.apply(lambda dates: (dates - pd.Timestamp("1899-12-30")).dt.days)
    for data, message in ((written("%d/%m/%y"), "two digits"), (serials, "counts of days")):
        with pytest.warns(ValueWarning, match=message):
            assert_allclose(add_time_scales(data, **COLUMNS)[["u", "s"]], EXPECTED)


def test_ambiguity_asks_for_dayfirst():
    data = written("%d/%m/%Y")[:1]
    with pytest.raises(ValueError, match="ambiguous.*dayfirst"):
        add_time_scales(data, **COLUMNS)
    assert_allclose(add_time_scales(data, **COLUMNS, dayfirst=True)[["u", "s"]], EXPECTED[:1])


def test_entry_and_missing_dates():
    data = written("%Y-%m-%d").assign(left=["2001-05-06", " "], seen=["2000-03-31", "2009-01-01"])
    assert_allclose(
        add_time_scales(data, **COLUMNS, entry="seen")[["s", "s_entry"]],
        [[766 / 365.25, 365 / 365.25], [np.nan, 0]],
    )


@pytest.mark.parametrize(
    "left, message",
    [
        (["spring 2001", "2012-02-29"], "not a whole date"),
        (["2001-02-30", "2012-02-29"], "no day of the calendar"),
        (["1998-01-01", "2012-02-29"], "before 'found'"),
        (["13/01/2002", "02/29/2012"], "mixes"),
    ],
)
def test_bad_dates(left, message):
    with pytest.raises(ValueError, match=message):
        add_time_scales(DATES.assign(left=left), **COLUMNS)


def test_packed_dates_that_lost_a_zero():
    assert_allclose(add_time_scales(written("%d%m%Y").astype(int), **COLUMNS)[["u", "s"]], EXPECTED)


@pytest.mark.parametrize("form", ["%Y-%m", "%m/%Y", "%b %Y", "%Y%m"])
def test_a_year_and_a_month(form):
    with pytest.warns(ValueWarning, match="the 15th"):
        found = add_time_scales(written(form), **COLUMNS)
    assert_allclose(found[["u", "s"]], EXPECTED, atol=31 / 365)


def test_decimal_years():
    years = DATES.apply(lambda dates: dates.dt.year + (dates.dt.day_of_year - 1) / 365.25)
    for data in (years, years.assign(left=DATES["left"])):
        assert_allclose(add_time_scales(data, **COLUMNS)[["u", "s"]], EXPECTED, atol=0.003)
    with pytest.warns(ValueWarning, match="'born' holds whole years"):
        assert add_time_scales(years.assign(born=1931), **COLUMNS)["u"][0] == pytest.approx(
            67.75, abs=0.01
        )


def test_a_date_for_still_followed_is_questioned():
    with pytest.warns(ValueWarning, match="9999-12-31 in 1 row, at index 1"):
        add_time_scales(DATES.assign(left=["2001-05-06", "9999-12-31"]), **COLUMNS)
