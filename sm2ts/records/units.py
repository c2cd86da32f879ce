"""Units of time. A column whose unit is named is converted to years wherever it is read."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from sm2ts._messages import one_of
from sm2ts._typing import Array
from sm2ts.records.columns import numbers
from sm2ts.records.precision import restore_precision
from sm2ts.records.roles import STATE_TIME, Role

DAYS_A_YEAR = 365.25
IN_A_YEAR = {"days": DAYS_A_YEAR, "weeks": DAYS_A_YEAR / 7, "months": 12.0, "years": 1.0}
#: In years. Hardly anybody gets older.
LONGEST_LIFE = 125

_ON_S = ("time", "entry", "after", STATE_TIME)


def in_years(values: pd.Series, per_year: float) -> pd.Series:
    """Missing and infinite values stay, for whoever reads the column to judge."""
    if per_year == 1:
        return values
    if types.is_numeric_dtype(values):
        times = values.to_numpy(dtype=float, na_value=np.nan)
    else:
        times = numbers(values, allow_missing=True)
    times = restore_precision(times, values.dtype)
    return pd.Series(times / per_year, values.index, name=values.name)


def with_units(
    columns: Mapping[Role, pd.Series], time_unit: Any, u_unit: Any
) -> dict[Role, pd.Series]:
    """The columns in years, under roles that remember the unit and say so in their names.

    A formula's variable that is the column of u is converted with it, and both keep their name.
    """
    on_s = _per_year("time_unit", time_unit)
    on_u = _per_year("u_unit", u_unit)
    u = next(role for role in columns if role.keyword == "u")
    u_as_variable = u._replace(keyword="variable")
    converted = {}
    for role, values in columns.items():
        is_u = role in (u, u_as_variable)
        per_year = 1.0
        if role.keyword in _ON_S:
            per_year = on_s
        elif is_u:
            per_year = on_u
        if per_year != 1:
            keeps_name = not role.name or (is_u and u_as_variable in columns)
            name = role.name if keeps_name else _name_in_years(role.name)
            role = role._replace(name=name, per_year=per_year)
            values = in_years(values, per_year).rename(name)
        converted[role] = values
    return converted


def could_be_years(times: Array, name: str) -> bool:
    """Not if they are longer than lives; nor if they are long, and named for a shorter unit."""
    name = name.casefold()
    names_another_unit = bool(re.search("day|week|month", name)) and "year" not in name
    return (times > LONGEST_LIFE).mean() <= 0.001 and not (names_another_unit and times.max() > 30)


def _per_year(keyword: str, unit: Any) -> float:
    return 1.0 if unit is None else IN_A_YEAR[one_of(keyword, unit, list(IN_A_YEAR))]


def _name_in_years(name: str) -> str:
    return "years" if name.casefold() in IN_A_YEAR else f"{name} in years"
