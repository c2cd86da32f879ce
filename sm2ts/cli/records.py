"""The records of ``sm2ts fit``, in whichever form their times come."""

import argparse
from typing import Any

import numpy as np
import pandas as pd

from sm2ts.cli import arguments as shared
from sm2ts.io.dates import add_time_scales, start_years, time_since_start
from sm2ts.io.seer import read_seer
from sm2ts.records.columns import column
from sm2ts.records.intervals import add_intervals
from sm2ts.records.units import IN_A_YEAR, in_years

_DATES = ("origin", "start", "end")
_ENDS = ("left", "right")
_UNITS = ("time_unit", "u_unit")
_START = "year of start"

#: The keywords of `from_formula`, and "time" for the formula's left side.
Columns = dict[str, Any]


def check_flags(arguments: argparse.Namespace) -> None:
    """Each form of the times needs some flags, and excludes others."""
    u = () if arguments.surface == "s" else ("u",)
    needed: tuple[str, ...] = ("status", "time", *u)
    excluded: tuple[str, ...] = ()
    form = ""
    if arguments.seer:
        form = "--seer"
        needed = ()
        excluded = ("time", "u", *_UNITS, "status", *_DATES, *_ENDS)
    elif given_flags(arguments, _DATES):
        form = "dates"
        needed = ("status", *_DATES)
        excluded = ("time", "u", *_UNITS, *_ENDS)
    elif given_flags(arguments, _ENDS):
        form = "--left and --right"
        needed = (*_ENDS, *u)
        excluded = ("time", "after")
    lacking = [f"--{name}" for name in needed if getattr(arguments, name) is None]
    if lacking:
        raise ValueError(f"{', '.join(lacking)} must be given. See 'sm2ts fit --help'.")
    if given_flags(arguments, excluded):
        raise ValueError(f"{', '.join(given_flags(arguments, excluded))} cannot go with {form}.")


def given_flags(arguments: argparse.Namespace, names: tuple[str, ...]) -> list[str]:
    return [f"--{name.replace('_', '-')}" for name in names if getattr(arguments, name)]


def read(arguments: argparse.Namespace) -> tuple[pd.DataFrame, Columns]:
    """The data, and its columns for the time, the status, u, the entry and any interval."""
    columns = {name: getattr(arguments, name) for name in ("time", "status", "u", "entry", "after")}
    if arguments.seer:
        return _from_seer(arguments, columns)
    data = shared.read(arguments)
    if arguments.start:
        return _from_dates(arguments, data, columns)
    if arguments.left:
        data, columns = _from_ends(arguments, data, columns)
    return _in_years(arguments, data, columns)


def _from_seer(arguments: argparse.Namespace, columns: Columns) -> tuple[pd.DataFrame, Columns]:
    data = read_seer(
        arguments.file,
        unknown_cause=arguments.unknown_cause,
        encoding=arguments.encoding,
        cancer=arguments.cancer,
        delimiter=shared.delimiter_of(arguments),
        causes=not arguments.life_table,
    )
    columns = columns | {"time": "years", "status": "cause", "u": "age"}
    if _needs_year(arguments):
        columns["year"] = "Year of diagnosis"
    return data, columns


def dates_of(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `add_time_scales`."""
    return {name: getattr(arguments, name) for name in (*_DATES, "entry", "dayfirst")}


def _needs_year(arguments: argparse.Namespace) -> bool:
    return bool(arguments.life_table or arguments.period or arguments.calendar)


def _from_dates(
    arguments: argparse.Namespace, data: pd.DataFrame, columns: Columns
) -> tuple[pd.DataFrame, Columns]:
    dates = dates_of(arguments)
    columns = columns | {"time": "s", "u": "u", "entry": arguments.entry and "s_entry"}
    if arguments.after:
        columns["after"] = time_since_start(data, arguments.after, **dates)
    if _needs_year(arguments) and not arguments.year:
        data = data.assign(**{_START: start_years(data, **dates)})
        columns["year"] = _START
    return add_time_scales(data, **dates), columns


def _from_ends(
    arguments: argparse.Namespace, data: pd.DataFrame, columns: Columns
) -> tuple[pd.DataFrame, Columns]:
    """The new columns take names that the file does not have."""
    ends = {key: column(data, f"--{key}", getattr(arguments, key)) for key in _ENDS}
    intervals = add_intervals(pd.DataFrame(index=data.index), **ends)
    names = {name: f"{name} of interval" if name in data else name for name in intervals.columns}
    data = data.assign(**{names[name]: values for name, values in intervals.items()})
    columns = columns | {"time": names["time"], "after": names["after"]}
    if arguments.status is None:
        return data, columns | {"status": names["event"]}
    status = column(data, "--status", arguments.status)
    return data.assign(**{arguments.status: _causes(status, intervals, arguments)}), columns


def _causes(status: pd.Series, intervals: pd.DataFrame, arguments: argparse.Namespace) -> Any:
    """A row without a right end is censored, whatever its status."""
    censored = arguments.censored[0] if arguments.censored else "censored"
    return np.where(intervals["event"] == 1, status.astype(object), censored)


def _in_years(
    arguments: argparse.Namespace, data: pd.DataFrame, columns: Columns
) -> tuple[pd.DataFrame, Columns]:
    units = dict.fromkeys(("time", "entry", "after"), arguments.time_unit) | {"u": arguments.u_unit}
    columns = dict(columns)
    for key, unit in units.items():
        if columns[key] is None:
            continue
        values = column(data, f"--{key}", columns[key])
        if unit in (None, "years"):
            continue
        name = "years" if key == "time" and "years" not in data else f"{columns[key]} in years"
        name = "time in years" if name == f"{unit} in years" else name
        data = data.assign(**{name: in_years(values, IN_A_YEAR[unit])})
        columns[key] = name
    return data, columns
