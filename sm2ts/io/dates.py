"""`add_time_scales`: from dates to u and s."""

import datetime
import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd
from pandas.api import types
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import counted, listing, located, warn
from sm2ts._typing import Array, Column, Data
from sm2ts.io.date_text import Written, read_date
from sm2ts.records import notes
from sm2ts.records.columns import as_frame, column, numbers, refuse
from sm2ts.records.units import DAYS_A_YEAR

_SPELLINGS = (
    "Write dates with at least a month and a year, such as 2015-03-31. Counts of days are read "
    "only if all the dates are counts."
)
#: From the first day of a period to its middle, which stands for a date within it.
DAYS_TO_MIDDLE = {"year": 182, "half-year": 91, "quarter": 45, "month": 14, "week": 3}


class _Dates:
    """A column of dates, by its distinct values."""

    def __init__(self, values: pd.Series) -> None:
        self.values = values
        self.codes, distinct = pd.factorize(values)
        blank = np.array([isinstance(v, str) and not v.strip() for v in distinct] + [True])
        self.codes = np.where(blank[self.codes], -1, self.codes)
        parsed = [read_date(value) for value in distinct]
        unread = np.array([p is None for p in parsed] + [False])
        refuse(values, unread[self.codes], "is not a whole date", _SPELLINGS)
        # The last row stands in for missing dates.
        self.parts = np.array([p or Written(2000, 1, 1) for p in [*parsed, None]], dtype=int)

    @property
    def dayfirst(self) -> set[bool]:
        """The orders that the column's own dates prove."""
        first, second = self.parts[self.parts[:, 3] == 1, 1:3].T
        return {order for order, part in ((True, first), (False, second)) if (part > 12).any()}

    def _order(self, dayfirst: bool | None, others: set[bool]) -> bool:
        _, first, second, unordered, _ = self.parts.T[:5]
        proven = {dayfirst} if dayfirst is not None else self.dayfirst or others
        if len(proven) != 1:
            doubtful = ((unordered == 1) & (first != second))[self.codes]
            problem = (
                "mixes day/month with month/day"
                if proven
                else "is ambiguous: day/month or month/day"
            )
            remedy = (
                "Write all dates one way." if proven else "Pass dayfirst=True or dayfirst=False."
            )
            refuse(self.values, doubtful, problem, remedy)
        return proven == {True}

    def days(self, dayfirst: bool | None, others: set[bool], latest: Array) -> Array:
        """Days since 1970. A two-digit year gets the last century that puts it by `latest`."""
        year, first, second, unordered, short = self.parts[self.codes].T[:5]
        swap = (unordered == 1) & self._order(dayfirst, others)
        month = np.where(swap, second, first)
        day = np.where(swap, first, second)

        def in_days(year: Array) -> tuple[Array, Array]:
            months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
            start, stop = (
                m.astype("datetime64[D]").astype(int)
                for m in (months, months + np.timedelta64(1, "M"))
            )
            return start + day - 1, (month >= 1) & (month <= 12) & (day >= 1) & (
                day <= stop - start
            )

        year = year + 2000 * short
        for _ in range(2):
            year = year - 100 * ((short == 1) & (in_days(year)[0] > latest))
        days, valid = in_days(year)
        refuse(self.values, ~valid, "is no day of the calendar", "Check the dates, and dayfirst=.")
        return np.where(self.codes < 0, np.nan, days)


def _are_day_numbers(columns: dict[str, pd.Series]) -> bool:
    """Whether all are counts of days, as spreadsheets and SAS keep dates. Their zero cancels."""
    if not all(types.is_numeric_dtype(values) for values in columns.values()):
        return False
    return bool(3000 < max(values.abs().max() for values in columns.values()) < 100_000)


def _years(values: pd.Series) -> Array | None:
    """A column of years, with or without decimals, as days since 1970; else None."""
    if not types.is_numeric_dtype(values) or not values.dropna().between(1800, 2200).all():
        return None
    years = numbers(values, allow_missing=True)
    if np.isfinite(years).any() and not (years % 1 > 0).any():
        warn(f"{values.name!r} holds whole years. Each counts as its middle.", ValueWarning)
        years = years + 0.5
    return (years - 1970) * DAYS_A_YEAR


def _days(columns: dict[str, pd.Series], dayfirst: bool | None) -> tuple[dict[str, Array], float]:
    """Each column in days, and by how many a date may be off because it is incomplete."""
    if _are_day_numbers(columns):
        warn(
            f"{listing(v.name for v in columns.values())} hold numbers, which are read as counts "
            "of days.",
            ValueWarning,
        )
        return {key: numbers(values, allow_missing=True) for key, values in columns.items()}, 0
    days = {key: read for key, values in columns.items() if (read := _years(values)) is not None}
    vague = 183.0 * any(not (columns[key] % 1 > 0).any() for key in days) or float(bool(days))
    dates = {key: _Dates(values) for key, values in columns.items() if key not in days}
    proven = set().union(*(parsed.dayfirst for parsed in dates.values()))
    today = np.full(
        len(columns["end"]), float((datetime.date.today() - datetime.date(1970, 1, 1)).days)
    )
    for key, later in (("end", None), ("entry", "end"), ("start", "end"), ("origin", "start")):
        if key in dates:
            latest = today if later is None else np.where(np.isnan(days[later]), today, days[later])
            days[key] = dates[key].days(dayfirst, proven, latest)
    short = [parsed.values.name for parsed in dates.values() if parsed.parts[:, 4].any()]
    if short:
        warn(
            f"The years of {listing(short)} have two digits. Each gets the last century that keeps "
            "the dates in order and in the past, so ages of 100 and over come out 100 too low.",
            ValueWarning,
        )
    if dayless := [parsed.values.name for parsed in dates.values() if parsed.parts[:, 5].any()]:
        warn(f"{listing(dayless)}: a date without a day counts as the 15th.", ValueWarning)
    for key, parsed in dates.items():
        if (far := days[key] > today + 100 * DAYS_A_YEAR).any():
            warn(
                f"{parsed.values.name!r} is {parsed.values[far].iloc[0]!s} in "
                f"{counted(far.sum(), 'row')}, {located(parsed.values.index[far])}. If that stands "
                "for 'still followed', replace "
                "it with the date of last contact.",
                ValueWarning,
            )
    return days, max(vague, 16.0 * bool(dayless))


def _vagueness_of_periods(frame: pd.DataFrame, columns: Iterable[pd.Series]) -> float:
    """By how many days the dates may be off that a reader put at the middle of their period."""
    periods = {each.name: notes.noted(frame, notes.DATE_PERIOD, each.name) for each in columns}
    for name, period in periods.items():
        if period is not None:
            warn(f"{name!r} gives only the {period}. Each counts as its middle.", ValueWarning)
    return max((DAYS_TO_MIDDLE[each] + 2 for each in periods.values() if each), default=0)


def _quietly(
    frame: pd.DataFrame, dayfirst: bool | None, dates: dict[str, Column]
) -> dict[str, Array]:
    """The dates in days, without the warnings that `add_time_scales` gives."""
    columns = {key: column(frame, key, value) for key, value in dates.items() if value is not None}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return _days(columns, dayfirst)[0]


def start_years(frame: pd.DataFrame, dayfirst: bool | None, **dates: Column) -> Array:
    """The start as a decimal year."""
    if _are_day_numbers({"start": column(frame, "start", dates["start"])}):
        raise ValueError(f"{dates['start']!r} counts days from an unknown origin. Give year=.")
    return 1970 + (_quietly(frame, dayfirst, dates)["start"] + 0.5) / DAYS_A_YEAR


def time_since_start(
    frame: pd.DataFrame, name: str, dayfirst: bool | None, **dates: Column
) -> pd.Series:
    """Another date, between the start and the end, on the scale of s."""
    days = _quietly(frame, dayfirst, dates | {"entry": name})
    return pd.Series((days["entry"] - days["start"]) / DAYS_A_YEAR, frame.index, name=name)


def add_time_scales(
    data: Data,
    origin: Column,
    start: Column,
    end: Column,
    entry: Column = None,
    *,
    dayfirst: bool | None = None,
) -> pd.DataFrame:
    """Turn dates into the time scales `u` and `s`, in years of 365.25 days.

    Parameters
    ----------
    data : DataFrame
    origin, start, end : str or array_like
        The dates of, say, birth, diagnosis and exit. They may be typed, or text such as
        "2015-03-31", "31/03/2015", "31MAR2015" or "March 31, 2015"; a year and a month; or
        a year, with or without decimals. What is left out counts as its middle, with a warning.
    entry : str or array_like, optional
        The date at which observation starts, if that can be later than `start`.
    dayfirst : bool, optional
        Whether 01/02/2015 is in February. Needed only if no date in the columns settles it.

    Returns
    -------
    DataFrame
        A copy with ``u = start - origin`` and ``s = end - start``; with `entry` also
        ``s_entry = entry - start``, or 0 if that is negative. A missing date gives NaN.

    Examples
    --------
    >>> import sm2ts
    >>> data = {"born": ["1950-07-01"], "found": ["1 Jul 2010"], "left": ["31/12/2014"]}
    >>> scales = sm2ts.add_time_scales(data, origin="born", start="found", end="left")
    >>> scales[["u", "s"]].round(1).values.tolist()
    [[60.0, 4.5]]
    """
    frame = as_frame(data)
    given = {"origin": origin, "start": start, "end": end} | (
        {} if entry is None else {"entry": entry}
    )
    columns = {key: column(frame, key, value) for key, value in given.items()}
    days, vague = _days(columns, dayfirst)
    vague = max(vague, _vagueness_of_periods(frame, columns.values()))
    for key, earlier in (("start", "origin"), ("end", "start"), ("end", "entry")):
        if earlier in days:
            refuse(
                columns[key],
                days[key] < days[earlier] - vague,
                f"is before {columns[earlier].name!r}",
                "Correct those rows.",
            )
    scales = {"u": days["start"] - days["origin"], "s": days["end"] - days["start"]}
    if entry is not None:
        scales["s_entry"] = np.maximum(days["entry"] - days["start"], 0)
    if taken := [name for name in scales if name in frame.columns]:
        warn(
            f"The columns {listing(taken)} are replaced in the copy that is returned.", ValueWarning
        )
    return frame.assign(
        **{name: np.maximum(values, 0) / DAYS_A_YEAR for name, values in scales.items()}
    )
