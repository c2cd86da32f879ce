"""The unit of every column that holds a time.

A model's own columns have the units that it was made with, and are converted to years wherever
they are read: see `with_units`. Curves, landmarks and scores may be given other times, whose unit
`unit_of_times` decides.
"""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import one_of, warn
from sm2ts._typing import Array
from sm2ts.records.columns import column, numbers
from sm2ts.records.precision import restore_precision
from sm2ts.records.roles import STATE_TIME, Names, Role, have_same_values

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
    columns: Mapping[Role, pd.Series], time_unit: Any, u_unit: Any, onsets: Collection[str] = ()
) -> dict[Role, pd.Series]:
    """The columns in years, under roles that remember the unit and say so in their names.

    A formula's variable that is the column of u is converted with it, and both keep their name.
    So do the variables that are `onsets` on s.
    """
    on_s = _per_year("time_unit", time_unit)
    on_u = _per_year("u_unit", u_unit)
    u = next(role for role in columns if role.keyword == "u")
    u_as_variable = u._replace(keyword="variable")
    converted = {}
    for role, values in columns.items():
        is_u = role in (u, u_as_variable)
        is_onset = role.keyword == "variable" and role.name in onsets
        per_year = 1.0
        if role.keyword in _ON_S or is_onset:
            per_year = on_s
        elif is_u:
            per_year = on_u
        if per_year != 1:
            keeps_name = not role.name or is_onset or (is_u and u_as_variable in columns)
            name = role.name if keeps_name else _name_in_years(role.name)
            role = role._replace(name=name, per_year=per_year)
            values = in_years(values, per_year).rename(name)
        converted[role] = values
    return converted


def unit_of_times(frame: pd.DataFrame, keyword: str, argument: Any, names: Names) -> str:
    """The unit of an argument with a time on s for each row, for a model with these `names`.

    Without a `time_unit` nothing is converted, which "years" stands for. With one:

    1. The model's own columns have that unit, by name or by value.
    2. So have times that are too long to be years.
    3. All others are years, as the results are. For a column of the frame that is in doubt, and
       gets a warning, unless its name says so.
    """
    unit = time_unit_of(names)
    if unit == "years":
        return unit
    values = column(frame, keyword, argument)
    times = numbers(values, allow_missing=True)
    columns = [str(values.name)] if np.ndim(argument) == 0 else _columns_holding(frame, values)
    own = {role.column for role in names.roles if role.keyword in _ON_S}
    if own.intersection(columns) or not could_be_years(times, ""):
        return unit
    is_said = any("year" in name.casefold() for name in columns)
    if columns and not is_said and (times > 0).any():
        warn(
            f"{keyword}: {columns[0]!r} is read as years, since time_unit={unit!r} is for the "
            f"columns that the model was made with. If it holds {unit}, divide it by "
            f"{IN_A_YEAR[unit]:g}. A column with 'years' in its name gets no warning.",
            ValueWarning,
        )
    return "years"


def _columns_holding(frame: pd.DataFrame, values: pd.Series) -> list[str]:
    return [
        str(name)
        for name, each in frame.items()
        if types.is_numeric_dtype(each) and have_same_values(each, values)
    ]


def time_unit_of(names: Names) -> str:
    """The unit of a model's exit times; "years" if they are taken as they are."""
    role = names.role("time")
    per_year = 1.0 if role is None else role.per_year
    return next(unit for unit, count in IN_A_YEAR.items() if count == per_year)


def check_same_unit(names: Names, name: Any, unit: str, what: str) -> None:
    """Refuse a model whose exit times are this column, but read in another unit."""
    role = names.role("time")
    if role is not None and role.column == str(name) and time_unit_of(names) != unit:
        raise ValueError(
            f"{what}: {name!r} is read with time_unit={unit!r} on one side and with "
            f"{time_unit_of(names)!r} on the other, so one s would mean two times. Name the same "
            "unit for both."
        )


def could_be_years(times: Array, name: str) -> bool:
    """Not if they are longer than lives; nor if they are long, and named for a shorter unit."""
    name = name.casefold()
    names_another_unit = bool(re.search("day|week|month", name)) and "year" not in name
    return (times > LONGEST_LIFE).mean() <= 0.001 and not (names_another_unit and times.max() > 30)


def _per_year(keyword: str, unit: Any) -> float:
    return 1.0 if unit is None else IN_A_YEAR[one_of(keyword, unit, list(IN_A_YEAR))]


def _name_in_years(name: str) -> str:
    return "years" if name.casefold() in IN_A_YEAR else f"{name} in years"
