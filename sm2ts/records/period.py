"""Follow-up within some calendar years."""

from dataclasses import replace
from typing import Any

import numpy as np

from sm2ts.records.intake import Arguments, Intake
from sm2ts.records.lives import calendar_years, centred
from sm2ts.records.records import Records
from sm2ts.records.units import could_be_years

#: The first and the last calendar year.
Period = tuple[float, float]


def checked_period(period: Any) -> Period | None:
    """The user's `period`, from a pair in any container."""
    if period is None:
        return None
    years = np.asarray(period)
    if years.shape != (2,) or years.dtype.kind not in "iuf" or not years[0] <= years[1]:
        raise ValueError(
            "period takes the first and the last calendar year as numbers, such as (2005, 2009); "
            f"got {period!r}."
        )
    return float(years[0]), float(years[1])


def year_arguments(year: Any, period: Period | None, is_used_otherwise: bool) -> Arguments:
    """The start of follow-up, which a period needs, and so may a life table."""
    if year is not None and period is None and not is_used_otherwise:
        raise ValueError(
            "year= goes with period=. For an effect of the year, put it in the formula."
        )
    return [] if year is None and period is None else [("year", year)]


def within_period(records: Records, intake: Intake, period: Period | None) -> Records:
    """The follow-up of all the intake's records from the first year to the last.

    A whole last year is included.
    """
    if period is None:
        return records
    if records.after is not None:
        raise ValueError(
            "period= needs exact times: an event between two visits may lie on either side of "
            "the period's start or end."
        )
    if not could_be_years(records.exit, records.names.s):
        raise ValueError(
            f"period= needs times in years, but {records.names.s!r} runs to "
            f"{records.exit.max():g}. Name its unit with time_unit=."
        )
    (given,) = intake.values("year")
    year = centred(calendar_years(given))
    first, last = period
    start = first - year
    stop = last + (last % 1 == 0) - year
    entry = np.maximum(start, records.entry_or_zero)
    exit_ = np.minimum(records.exit, stop)
    cause = np.where(records.exit > stop, -1, records.cause)
    inside = (exit_ > entry) | ((exit_ == entry) & (start <= 0) & (stop > 0))
    if not (cause[inside] >= 0).any():
        raise ValueError(f"Nobody dies in the period {first:g} to {last:g}, or has another event.")
    records = replace(records, entry=entry, exit=exit_, cause=cause).take(inside)
    # The unit of sampling weights follows the events that are left.
    return records.with_weight_type(records.weighting.weight_type)
