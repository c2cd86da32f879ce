"""The door: from the user's frame and arguments to checked `Records`."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import counted, warn
from sm2ts._typing import Array
from sm2ts.records import notes, slips
from sm2ts.records.columns import (
    complete_rows,
    non_negative,
    numbers,
    refuse,
    warn_if_many_dropped,
)
from sm2ts.records.intervals import interval_starts, refuse_open_ends, warn_if_coded_as_ends
from sm2ts.records.labels import below, open_interval, read_ages
from sm2ts.records.precision import restore_precision
from sm2ts.records.records import Records
from sm2ts.records.roles import STATE_TIME, Names, Role, assign_roles
from sm2ts.records.status import check_status, read_status
from sm2ts.records.units import with_units
from sm2ts.records.weights import Weighting

NO_RECORDS = "No records are left to tabulate: the data are empty, or every row was left out."

#: (keyword, argument) pairs, where an argument is a column's name or its values.
Arguments = list[tuple[str, Any]]


class ReadingRules(NamedTuple):
    """The user's keywords that say how the columns are read."""

    censored: Any = None
    open_u: Any = None
    weight_type: str | None = None
    subset: Any = None
    missing: str = "drop"
    time_unit: str | None = None
    u_unit: str | None = None
    #: The formula's variables that hold a time on s, which may never come.
    onsets: Collection[str] = ()


@dataclass(frozen=True)
class Intake:
    """Records, with the columns that they were read from."""

    records: Records
    #: For all rows of the frame, also those that gave no record.
    columns: dict[Role, pd.Series]
    #: How many rows were left out for missing values, and which for a weight of 0.
    n_missing: int
    weightless: Array

    def values(self, keyword: str) -> list[pd.Series]:
        """The columns of one argument, for the rows that are records."""
        position = self.records.position
        return [
            _at(values, position)
            for role, values in self.columns.items()
            if role.keyword == keyword
        ]

    @property
    def variables(self) -> dict[Any, pd.Series]:
        """The formula's variables by name, for the rows that are records."""
        return {values.name: values for values in self.values("variable")}


def record_arguments(time: Any, status: Any, u: Any, **optional: Any) -> Arguments:
    given = [(keyword, value) for keyword, value in optional.items() if value is not None]
    return [("time", time), ("status", status), ("u", u), *given]


def absent_u(frame: pd.DataFrame) -> pd.Series:
    """What stands in for a u that was left out: zeros, without a name."""
    return pd.Series(np.zeros(len(frame)), frame.index, name="")


def strata_arguments(frame: pd.DataFrame, strata: Any) -> Arguments:
    """`strata` is one column, or a list of them. A list of values is one column."""
    if strata is None:
        return []
    several = isinstance(strata, list | tuple) and (
        len(strata) != len(frame) or all(each in frame.columns for each in strata)
    )
    return [("strata", each) for each in (strata if several else [strata])]


def read_part(frame: pd.DataFrame | None, arguments: Arguments, rules: ReadingRules) -> Intake:
    """The records of a frame that may be one of many, and so cannot be judged as a whole."""
    columns = _columns(frame, arguments, rules)
    return _read(frame, columns, _required(columns), rules)


def take_in(
    frame: pd.DataFrame, arguments: Arguments, rules: ReadingRules, optional: Collection[str] = ()
) -> Intake:
    """The records of a whole data set, checked as a whole.

    A record may lack the `optional` variables of the formula.
    """
    columns = _columns(frame, arguments, rules)
    required = _required(columns, [*optional, *rules.onsets])
    for values in required:
        if len(values) and pd.isna(values.iloc[0]) and values.isna().all():
            raise ValueError(f"{values.name!r} is missing in every row.")
    intake = _read(frame, columns, required, rules)
    records = intake.records
    if not len(records):
        raise ValueError(NO_RECORDS)
    given = _by_keyword(columns)
    if "after" in given:
        warn_if_coded_as_ends(given["after"], given["time"], records, intake.n_missing)
    if intake.n_missing:
        warn_if_many_dropped(required, rules.subset, given["status"])
    check_status(records.names.status, records.tally, rules.censored)
    slips.check_exits(records)
    slips.refuse_outcomes(records, intake.variables)
    if "entry" in given:
        at_start = {keyword: each for keyword in ("u", "year") for each in intake.values(keyword)}
        slips.warn_if_spells_conflict(records, at_start)
    else:
        slips.warn_if_ids_repeat(records)
    return intake


def _columns(
    frame: pd.DataFrame | None, arguments: Arguments, rules: ReadingRules
) -> dict[Role, pd.Series]:
    columns = assign_roles(frame, arguments)
    if frame is not None:
        slips.refuse_status_as_time({role.keyword: role for role in columns})
    return with_units(columns, rules.time_unit, rules.u_unit, rules.onsets)


def _by_keyword(columns: Mapping[Role, pd.Series]) -> dict[str, pd.Series]:
    return {role.keyword: values for role, values in columns.items()}


def _required(columns: Mapping[Role, pd.Series], optional: Collection[str] = ()) -> list[pd.Series]:
    """The columns that every record needs: all but the `optional` variables, and two more.

    A missing `after` means an exact time, and a state that was not entered needs no time.
    """
    return [
        values
        for role, values in columns.items()
        if role.keyword not in ("after", STATE_TIME)
        if not (role.keyword == "variable" and role.name in optional)
    ]


def _read(
    frame: pd.DataFrame | None,
    columns: dict[Role, pd.Series],
    required: list[pd.Series],
    rules: ReadingRules,
) -> Intake:
    position, n_missing, weightless = _usable_rows(columns, required, rules)
    given = {keyword: _at(values, position) for keyword, values in _by_keyword(columns).items()}
    open_u = _declared_open_u(frame, given["u"], rules.open_u)
    records = _checked_records(given, Names.of(columns), position, rules._replace(open_u=open_u))
    return Intake(records, columns, n_missing, weightless)


def _usable_rows(
    columns: Mapping[Role, pd.Series], required: list[pd.Series], rules: ReadingRules
) -> tuple[pd.Index, int, Array]:
    """Their positions; how many others lack a value; and the positions of those of weight 0."""
    kept, n_missing = complete_rows(required, rules.subset, rules.missing)
    weights = _by_keyword(columns).get("weights")
    weightless = np.zeros(0, np.intp)
    if weights is not None:
        # A weight of 0 is a row repeated no times: nothing may learn from it.
        weightless = np.flatnonzero(kept)[non_negative(weights[kept]) == 0]
        kept[weightless] = False
    position = pd.RangeIndex(len(kept))
    return position if kept.all() else position[kept], n_missing, weightless


def _at(values: pd.Series, position: pd.Index) -> pd.Series:
    """Some of the values, in their order. All of them need no copy."""
    return values if len(position) == len(values) else values.iloc[position]


def _declared_open_u(frame: pd.DataFrame | None, u: pd.Series, open_u: Any) -> Any:
    """The argument, or else the open interval that a reader noted on the frame."""
    noted = notes.noted(frame, notes.OPEN_U, u.name)
    if open_u is None or noted is None:
        return noted if open_u is None else open_u
    return open_interval(open_u, noted[0])


def _times(values: pd.Series) -> Array:
    return restore_precision(non_negative(values), values.dtype)


def _checked_records(
    given: Mapping[str, pd.Series], names: Names, position: pd.Index, rules: ReadingRules
) -> Records:
    """From columns that have no missing values, apart from `after`."""
    refuse_open_ends(given["time"])
    exit_ = _times(given["time"])
    entry = None
    if "entry" in given:
        entry = _times(given["entry"])
        too_late = entry > exit_ * (1 + 1e-12)
        problem = f"is after the exit {given['time'].name!r}"
        refuse(given["entry"], too_late, problem, "Correct those rows.")
    weights = numbers(given["weights"]) if "weights" in given else None
    ages = read_ages(given["u"])
    open_u = open_interval(rules.open_u, ages.open_from)
    refuse(given["u"], ages.u < 0, "is negative", "Correct or remove those rows.")
    cause, causes, tally = read_status(given["status"], rules.censored)
    after = None
    if "after" in given:
        after = interval_starts(given["after"], given["time"], exit_, entry, cause)
    records = Records(
        u=restore_precision(ages.u, given["u"].dtype),
        exit=exit_,
        cause=cause,
        causes=tuple(causes),
        names=names,
        entry=entry if entry is not None and entry.any() else None,
        after=after,
        weights=weights,
        weighting=Weighting.of(weights, rules.weight_type),
        person=pd.factorize(given["id"])[0] if "id" in given else None,
        offset=numbers(given["offset"]) if "offset" in given else None,
        open_u=open_u,
        age_groups=below(ages.closed, open_u),
        position=position,
        index=given["time"].index,
        tally=tally,
    )
    return records.with_weight_type(records.weighting.weight_type)


def report_missing(n_missing: int) -> None:
    """Warn of dropped rows, where there is no summary to count them."""
    if n_missing:
        warn(f"{counted(n_missing, 'row')} with missing values left out.", ValueWarning)
