"""Records that can be fitted, but not as they were meant: the usual slips in laying them out.

What no analysis can mean is refused. What some analysis could mean gets a warning.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import counted, located, warn
from sm2ts._typing import Array
from sm2ts.records.people import Succession, differ
from sm2ts.records.records import Records
from sm2ts.records.roles import Role

_TIME_GOES_LEFT = (
    "The formula's left side, or time=, is the time of exit, as in 'years ~ sex'. The event goes "
    "to status=."
)
_SEPARATE_UNITS = (
    "If the rows are separate units, such as eyes, give each its own id, and cluster by person."
)
#: It is suspect that no exit lies below its own u if so many would, were the two unrelated.
_EXITS_BELOW_U_BY_CHANCE = 10


# The exit time and the status


def refuse_status_as_time(roles: Mapping[str, Role]) -> None:
    """`roles` are by keyword."""
    time = roles["time"]
    status = roles["status"]
    if time.column == status.column and not (time.computed or status.computed):
        raise ValueError(f"{time.column!r} is both the time and the status. {_TIME_GOES_LEFT}")


def check_exits(records: Records) -> None:
    """Refuse exit times that are an indicator of the event, and warn of any that are ages."""
    is_event = records.cause >= 0
    is_indicator = records.exit.max() == 1 and np.array_equal(records.exit, is_event)
    if is_indicator and not is_event.all():
        raise ValueError(
            f"{records.names.s!r} is 1 for each event and else 0, so it is a status and no time. "
            f"{_TIME_GOES_LEFT}"
        )
    if _exits_include_u(records):
        names = records.names
        warn(
            f"{names.s!r} is never less than {names.u!r}, as if it were the age at exit. The exit "
            f"is the time since the start, and t = u + s would count {names.u!r} twice. Subtract "
            f"it, as in 'I({names.s} - {names.u}) ~ 1'.",
            ValueWarning,
        )


def _exits_include_u(records: Records) -> bool:
    """Not if each row enters at its u, since the age is then meant as the time scale."""
    # An age at exit may be in completed years, and the age at the start exact.
    lowest = records.u if (records.exit[:100] % 1).any() else np.floor(records.u)
    if (records.exit < lowest).any() or (records.entry_or_zero >= lowest).all():
        return False
    if np.ptp(records.u) <= 1:  # these are no ages
        return False
    n_below = np.searchsorted(np.sort(records.exit), lowest).mean()
    return bool(n_below >= _EXITS_BELOW_U_BY_CHANCE)


def refuse_outcomes(records: Records, variables: Mapping[Any, pd.Series]) -> None:
    """A covariate must be known while the person is at risk. The exit and its cause are not."""
    some = slice(None, None, len(records) // 500 + 1)
    for name, values in variables.items():
        is_exit = name == records.names.s
        if not is_exit and pd.api.types.is_numeric_dtype(values) and len(values) > 20:
            x = values.iloc[some].to_numpy(dtype=float, na_value=np.nan)
            with np.errstate(all="ignore"):
                is_exit = abs(np.corrcoef(x, records.exit[some])[0, 1]) > 1 - 1e-9
        if is_exit:
            raise ValueError(
                f"{name!r} is the exit time, which is no covariate: it is known only afterwards. "
                "For an effect that changes with time, write varying(column)."
            )
        if name == records.names.status:
            raise ValueError(f"{name!r} is the status, which is the outcome and no covariate.")


# The rows of one person


def warn_if_ids_repeat(records: Records) -> None:
    """For records that were given no `entry`."""
    if records.person is None:
        return
    n_repeated = len(records) - records.person.max() - 1
    if n_repeated:
        warn(
            f"{_name(records, 'id')!r} repeats in {n_repeated:,} rows, but there is no entry=, so "
            "each row is at risk from 0 and a person's time counts twice. Give each row's start as "
            "entry=. If the rows are separate units, such as eyes, give an entry of zeros.",
            ValueWarning,
        )


def warn_if_spells_conflict(records: Records, at_start: Mapping[str, pd.Series]) -> None:
    """Warn if a person's rows overlap, or differ in what must hold from the start of follow-up.

    The records were given an `entry`. `at_start` has the columns that must hold, by keyword.
    """
    if records.person is None or records.person.max() + 1 == len(records):
        return
    succession = Succession.of(records.person, records.entry_or_zero, records.exit)
    _warn_if_overlapping(records, succession)
    earlier = succession.earlier[~succession.overlaps]
    later = succession.later[~succession.overlaps]
    # A row that starts at 0 has a start of its own.
    goes_on = records.entry_or_zero[later] > 0
    for keyword, values in at_start.items():
        _warn_if_changing(records, keyword, values, earlier[goes_on], later[goes_on])


def _warn_if_overlapping(records: Records, succession: Succession) -> None:
    """An entry of zeros declares separate units, unless their rows are copies of one another."""
    rows = succession.later[succession.overlaps]
    if not len(rows) or (records.entry is None and not succession.only_copies):
        return
    remedy = "Let each row start where the one before it ends."
    if succession.only_copies:
        remedy = (
            "Keep one row of each such set. If there is one for each possible transition, as "
            "msprep makes them, that is the row with the event, if there is any."
        )
    warn(
        f"Rows of one {_name(records, 'id')!r} cover the same time, which then counts twice: "
        f"{_where(records, rows)}. {remedy} {_SEPARATE_UNITS}",
        ValueWarning,
    )


def _warn_if_changing(
    records: Records, keyword: str, values: pd.Series, earlier: Array, later: Array
) -> None:
    differs = differ(values, earlier, later)
    if differs.any():
        entry = _name(records, "entry")
        warn(
            f"{values.name!r} changes within one {_name(records, 'id')!r}: "
            f"{_where(records, later[differs])}. {keyword}= is the value at the start of "
            f"follow-up, the same in all of a person's rows; {entry!r} is added to it. If it is "
            f"the value at each row's {entry!r}, that time counts twice: give the first row's.",
            ValueWarning,
        )


def _name(records: Records, keyword: str) -> str:
    role = records.names.role(keyword)
    assert role is not None
    return role.name


def _where(records: Records, rows: Array) -> str:
    assert records.index is not None
    return f"{counted(len(rows), 'row')}, first {located(records.index[np.sort(rows)[:5]])}"
