"""Who a record is in a life table, and what a whole age or year means there."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from sm2ts._typing import Array
from sm2ts.records.columns import numbers, refuse


class Lives(NamedTuple):
    """People at the start of follow-up, as a life table needs to know them."""

    #: The number of each one's part of the table, such as the women's.
    subpopulation: Array
    age: Array
    year: Array

    def take(self, rows: Array | slice) -> "Lives":
        return Lives(*(values[rows] for values in self))


def centred(values: Array) -> Array:
    """Ages or years that are all whole are completed ones, and stand for their middles."""
    return values.copy() if (values != np.floor(values)).any() else values + 0.5


def calendar_years(values: pd.Series) -> Array:
    """Dates, or years as numbers or text, as decimal years. A whole year stays whole."""
    if types.is_numeric_dtype(values) or types.infer_dtype(values) in ("integer", "floating"):
        years = numbers(values)
        implausible = (years < 1500) | (years > 2500)
        refuse(values, implausible, "is no calendar year", "Give years or dates.")
        return years
    if values.dtype.kind != "M":
        text = values.astype(str)
        if text.str.fullmatch(r"\d{4}(\.\d*)?").all():
            return calendar_years(text.astype(float))
    dates = pd.to_datetime(values, errors="coerce", format="ISO8601")
    unread = dates.isna().to_numpy()
    refuse(values, unread, "is no year or date", "Convert it with pandas.to_datetime.")
    days = 365 + dates.dt.is_leap_year
    return np.asarray(dates.dt.year + (dates.dt.day_of_year - 0.5) / days, dtype=float)
