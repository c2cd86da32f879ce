"""Events that lie between two times: the column `after`, and R's coding of the two ends."""

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import counted, listing, warn
from sm2ts._typing import Array, Column, Data
from sm2ts.records.columns import as_frame, column, is_missing, numbers, refuse
from sm2ts.records.precision import restore_precision
from sm2ts.records.records import Records

_RECODE = "sm2ts.add_intervals makes the columns from a left and a right end."


def add_intervals(data: Data, left: Column, right: Column) -> pd.DataFrame:
    """Turn the two ends of censoring intervals into the columns that a model takes.

    The coding is that of R's ``Surv(left, right, type="interval2")``.

    Parameters
    ----------
    data : DataFrame
    left : str or array_like
        The last time known to be free of the event. If it is missing, that is 0.
    right : str or array_like
        The first time known to be past the event. If it is missing or infinite, the row is
        censored at `left`. If it equals `left`, the time is exact.

    Returns
    -------
    DataFrame
        A copy with `after`, `time` and `event` (0 or 1), for
        ``from_formula("time ~ ...", status="event", after="after")``. A row with neither end has
        no `time`, and a model leaves it out as missing.

    Examples
    --------
    >>> import sm2ts
    >>> ends = {"left": [None, 2, 3, 4], "right": [1, 5, 3, None]}
    >>> sm2ts.add_intervals(ends, left="left", right="right")[["after", "time", "event"]]
       after  time  event
    0    0.0   1.0      1
    1    2.0   5.0      1
    2    3.0   3.0      1
    3    NaN   4.0      0
    """
    frame = as_frame(data)
    left_ends = column(frame, "left", left)
    right_ends = column(frame, "right", right)
    start = _finite_or_nan(left_ends, -np.inf)
    end = _finite_or_nan(right_ends, np.inf)
    refuse(right_ends, end < start, f"is before {left_ends.name!r}", "Correct those rows.")
    event = ~np.isnan(end)
    columns = {
        "after": np.where(event, np.nan_to_num(start), np.nan),
        "time": np.where(event, end, start),
        "event": event.astype(int),
    }
    taken = [name for name in columns if name in frame.columns]
    if taken:
        message = f"The columns {listing(taken)} are replaced in the copy that is returned."
        warn(message, ValueWarning)
    return frame.assign(**columns)


def _finite_or_nan(ends: pd.Series, unbounded: float) -> Array:
    times = numbers(ends.mask(ends.isin([unbounded])), allow_missing=True)
    refuse(ends, times < 0, "is negative", "Correct those rows.")
    return restore_precision(times, ends.dtype)


def refuse_open_ends(time: pd.Series) -> None:
    """An infinite exit is a censored row in disguise. Removing it would leave only the events."""
    if time.dtype.kind == "f":
        remedy = f"A censored row's exit is the last time that it was seen: {_RECODE}"
        refuse(time, time.to_numpy(float, na_value=np.nan) == np.inf, "is infinite", remedy)


def interval_starts(
    after: pd.Series, time: pd.Series, exit_: Array, entry: Array | None, cause: Array
) -> Array | None:
    """The start of each event's interval, or else the exit; None if no event has an interval.

    `after` is not read for censored rows. Where it is missing, the time is exact.
    """
    of_events = after.where(cause >= 0)
    start = restore_precision(numbers(of_events, allow_missing=True), after.dtype)
    near = 1e-8 * exit_.max(initial=0)
    refuse(after, start < 0, "is negative", "Correct those rows.")
    refuse(after, start > exit_ + near, f"is beyond the exit {time.name!r}", "Correct those rows.")
    has_interval = start < exit_ - near
    if entry is not None:
        # A start of 0 says only that the event came before the first visit.
        too_early = has_interval & (start > 0) & (start < entry - near)
        remedy = "Nobody enters after an event: use the entry time."
        refuse(after, too_early, "is before the entry", remedy)
        start = np.maximum(start, entry)
    return np.where(has_interval, start, exit_) if has_interval.any() else None


def warn_if_coded_as_ends(
    after: pd.Series, time: pd.Series, records: Records, n_missing: int
) -> None:
    """Warn if `after` and the exit look like R's two ends, with a missing value for an open one.

    Both have a value for each row of the user's frame, of which `n_missing` were left out.
    """
    is_given = ~is_missing(after)
    n_without_exit = min(int((is_given & is_missing(time)).sum()), n_missing)
    if n_without_exit:
        warn(
            f"{time.name!r} is missing in {counted(n_without_exit, 'row')} with a value of "
            f"{after.name!r}. If those are censored, leaving them out biases the fit: {_RECODE}",
            ValueWarning,
        )
    n_suspect = _n_left_censored_as_exact(is_given[records.position], records)
    if n_suspect:
        warn(
            f"{after.name!r} is missing for {counted(n_suspect, 'event')}, which makes their times "
            "exact, and no interval begins at the start of follow-up. If they came at some time "
            f"before the first visit, {_RECODE} If they are exact, set {after.name!r} to the exit.",
            ValueWarning,
        )


def _n_left_censored_as_exact(is_given: Array, records: Records) -> int:
    """Events without a start, of causes that are found at visits but never at the first one."""
    if records.after is None:  # everybody may have had just one visit
        return int(np.count_nonzero(~is_given)) if (is_given == (records.cause < 0)).all() else 0
    has_interval = records.after < records.exit
    from_entry = has_interval & (records.after <= records.entry_or_zero)
    suspect = np.setdiff1d(records.cause[has_interval], records.cause[from_entry])
    return int(np.count_nonzero(~is_given & np.isin(records.cause, suspect)))
