"""Individual records, checked."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sm2ts._typing import Array, Column, Label
from sm2ts.lexis.columns import column, non_negative, refuse
from sm2ts.lexis.grid import restore_precision
from sm2ts.lexis.labels import below, open_interval, read_ages
from sm2ts.lexis.status import read_status

#: In ``DataFrame.attrs``, maps the name of a column of ages to its open interval.
OPEN_U_ATTRIBUTE = "sm2ts.open_u"


@dataclass(frozen=True)
class Names:
    """The user's names for the columns."""

    u: str = "u"
    s: str = "s"
    status: str = "events"
    weights: str | None = None


@dataclass(frozen=True)
class Records:
    """One spell (entry, exit] a row. `cause` indexes `causes`, and is -1 for censoring."""

    u: Array
    exit: Array
    cause: Array
    causes: tuple[Label, ...]
    entry: Array | None = None
    weights: Array | None = None
    open_u: tuple[float, float] | None = None
    names: Names = field(default_factory=Names)
    #: If any event is known only to lie in an interval, its ends: see `lexis.intervals`.
    after: Array | None = None
    until: Array | None = None
    #: The closed groups of u, whose records have their midpoint as `u`.
    groups: tuple[tuple[float, float], ...] = ()
    #: The rows' labels in the user's table, for messages.
    index: pd.Index | None = None
    #: How often each status label occurred.
    tally: Counter[Any] = field(default_factory=Counter)

    def __len__(self) -> int:
        return len(self.u)

    @property
    def known_u(self) -> Array:
        """The values of u below any open interval."""
        return self.u if self.open_u is None else self.u[self.u < self.open_u[0]]

    def take(self, rows: Array | slice) -> "Records":
        fields = {
            key: getattr(self, key)
            for key in ("u", "exit", "cause", "entry", "weights", "after", "until", "index")
        }
        return replace(self, **{k: v[rows] for k, v in fields.items() if v is not None})

    def owned(self) -> "Records":
        """With arrays of its own, so that later changes to the user's data cannot reach it."""
        fields = {key: getattr(self, key) for key in ("u", "exit", "entry", "weights")}
        return replace(self, **{k: v.copy() for k, v in fields.items() if v is not None})

    def series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, index=self.index, name=name, copy=False)


def record_columns(
    frame: pd.DataFrame | None, time: Column, status: Column, u: Column, **optional: Column
) -> dict[Any, pd.Series]:
    given = {"time": time, "status": status, "u": u}
    given.update({key: value for key, value in optional.items() if value is not None})
    return {key: column(frame, key, value) for key, value in given.items()}


def declared_open_u(frame: pd.DataFrame | None, u: pd.Series, open_u: Any) -> Any:
    """The argument, or else the open interval that a reader noted on the frame."""
    noted = None if frame is None else frame.attrs.get(OPEN_U_ATTRIBUTE, {}).get(u.name)
    if open_u is None or noted is None:
        return noted if open_u is None else open_u
    return open_interval(open_u, noted[0])


def _after(
    columns: dict[Any, pd.Series], exit_: Array, entry: Array | None, cause: Array
) -> Array | None:
    """The start of each event's interval, or else the exit; None if no event has one."""
    if "after" not in columns:
        return None
    values = columns["after"]
    after, near = restore_precision(non_negative(values), values.dtype), 1e-8 * exit_.max()
    refuse(
        values,
        after > exit_ + near,
        f"is beyond the exit {columns['time'].name!r}",
        "Correct those rows.",
    )
    inside = (cause >= 0) & (after < exit_ - near)
    if entry is not None:
        refuse(
            values,
            inside & (after < entry - near),
            "is before the entry",
            "Nobody enters after an event: use the entry time.",
        )
        after = np.maximum(after, entry)
    return np.where(inside, after, exit_) if inside.any() else None


def make_records(columns: dict[Any, pd.Series], censored: Any, open_u: Any) -> Records:
    """Check columns that have no missing values."""
    time = columns["time"]
    exit_ = restore_precision(non_negative(time), time.dtype)
    entry = weights = None
    if "entry" in columns:
        entry = restore_precision(non_negative(columns["entry"]), columns["entry"].dtype)
        late = entry > exit_ * (1 + 1e-12)
        refuse(columns["entry"], late, f"is after the exit {time.name!r}", "Correct those rows.")
    if "weights" in columns:
        weights = non_negative(columns["weights"])
    u, _, open_from, groups = read_ages(columns["u"])
    interval = open_interval(open_u, open_from)
    refuse(columns["u"], u < 0, "is negative", "Correct or remove those rows.")
    cause, causes, tally = read_status(columns["status"], censored)
    names = Names(
        *(str(columns[key].name) for key in ("u", "time", "status", "weights") if key in columns)
    )
    return Records(
        restore_precision(u, columns["u"].dtype),
        exit_,
        cause,
        tuple(causes),
        entry if entry is not None and entry.any() else None,
        weights,
        interval,
        names,
        _after(columns, exit_, entry, cause),
        None,
        below(groups, interval),
        time.index,
        tally,
    )
