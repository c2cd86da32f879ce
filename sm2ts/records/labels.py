"""Age labels such as "67 years", "1-4" and "90+"."""

import html
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from sm2ts._messages import listing
from sm2ts._typing import Array
from sm2ts.records.columns import numbers, refuse

_NUMBER = r"(\d+(?:\.\d+)?)"
_UNIT = re.compile(r"\b(?:ages?|aged|old|of|from)\b|(?<![a-z])(?:years?|yrs?|y|jahre?)(?![a-z])_?")
_OPEN = re.compile(
    rf"{_NUMBER}[ _]?(?:\+|-|plus|(?:and|or|&) (?:over|above|older|more|up))"
    rf"|(?:>=|\u2265|ge) ?{_NUMBER}|\[{_NUMBER}, ?(?:inf|\u221e)[)\]]"
)
_ABOVE = re.compile(rf"(?:>|gt|over|above|more than|older than) ?{_NUMBER}")
_RANGE = re.compile(rf"{_NUMBER} ?(?:[-_\u2013\u2014]|to) ?{_NUMBER}")
_BELOW = re.compile(rf"(?:<|lt|under|below|less than|younger than) ?{_NUMBER}")
_UP_TO = re.compile(rf"(?:<=|\u2264|le) ?{_NUMBER}|{_NUMBER} (?:and|or) (?:under|less|younger)")
_INTERVAL = re.compile(rf"\[{_NUMBER}, ?{_NUMBER}\)")


class Span(NamedTuple):
    """What a label covers. `high` is excluded: infinite if open, None for a single value."""

    low: float
    high: float | None


def parse_label(label: Any) -> Span | None:
    """The span of a label, or None. A range is in completed units, so "1-4" ends at 5."""
    if isinstance(label, pd.Interval):
        return Span(float(label.left), float(label.right))
    text = " ".join(_UNIT.sub(" ", html.unescape(str(label)).casefold()).split())
    text = text[1:-1].strip() if re.fullmatch(r"\[[^,]*\]", text) else text
    if match := _OPEN.fullmatch(text):
        return Span(float(match[1] or match[2] or match[3]), np.inf)
    if match := _ABOVE.fullmatch(text):
        return Span(float(match[1]) + 1, np.inf)
    if match := _UP_TO.fullmatch(text):
        return Span(0.0, float(match[1] or match[2]) + 1)
    if match := _RANGE.fullmatch(text):
        return Span(float(match[1]), float(match[2]) + 1)
    if match := _INTERVAL.fullmatch(text):
        return Span(float(match[1]), float(match[2]))
    if match := _BELOW.fullmatch(text):
        return Span(0.0, float(match[1]))
    try:
        value = float(text.replace("_", " "))  # Python would read 1_4 as 14
    except ValueError:
        return None
    return Span(value, None) if np.isfinite(value) else None


def spans(values: pd.Series) -> tuple[Array, list[Span]]:
    """The span of each distinct label, and each row's position among them."""
    codes, labels = pd.factorize(values)
    refuse(values, codes < 0, "is missing", "Fill in or remove those rows.")
    parsed = [parse_label(label) for label in labels]
    unread = np.array([span is None for span in parsed], dtype=bool)
    refuse(values, unread[codes], "is neither a number nor a label like '90+'", "Correct them.")
    return codes, [span for span in parsed if span is not None]


def bounds(parsed: list[Span]) -> tuple[Array, Array]:
    """The lower and the upper ends. A single value's upper end is NaN."""
    low = np.array([span.low for span in parsed])
    high = np.array([np.nan if span.high is None else span.high for span in parsed])
    return low, high


def with_shared_edges(low: Array, high: Array) -> tuple[Array, Array]:
    """The ends of a table's distinct labels, once each is read beside the others.

    "0-5", "5-10" give edges, not completed years. After "80-84", "over 85" means 85 and over.
    """
    is_range = np.isfinite(high) & (high - low > 1)
    if np.isin(high[is_range] - 1, low).sum() >= max(is_range.sum() - 1, 1):
        high = high - is_range
    age_before = low - 1
    leaves_a_gap = np.isin(age_before, high) & ~np.isin(age_before, low) & ~np.isin(low, high)
    return np.where(np.isinf(high) & leaves_a_gap, age_before, low), high


def default_end(low: float) -> float:
    """Where an open age interval is taken to end."""
    return 100.0 if low < 100 else low + 10.0


class RecordedAges(NamedTuple):
    """A closed group is at its midpoint, and the open one at its start."""

    u: Array
    #: Which are groups; None if none is.
    grouped: Array | None = None
    open_from: float | None = None
    closed: tuple[tuple[float, float], ...] = ()


def read_ages(values: pd.Series) -> RecordedAges:
    """The values of `u`, from numbers or labels."""
    if types.is_numeric_dtype(values) or values.dtype.kind in "mM":
        return RecordedAges(numbers(values))
    codes, parsed = spans(values)
    low, high = np.array([(span.low, span.high or span.low) for span in parsed]).reshape(-1, 2).T
    is_open = high == np.inf
    if len(set(low[is_open])) > 1:
        raise ValueError(
            f"{values.name!r} has open intervals from each of {listing(set(low[is_open]))}. "
            "Recode them to the lowest."
        )
    wide = (high - low > 1) & ~is_open
    closed = tuple(sorted(set(zip(low[wide].tolist(), high[wide].tolist()))))
    for start, stop in closed:
        other = (low != start) | (high != stop)
        overlapping = other & (low < stop) & ((high > start) | (low >= start))
        refuse(
            values,
            overlapping[codes],
            f"overlaps the group from {start:g} to under {stop:g}",
            "Recode them to common groups.",
        )
    grouped = wide | is_open
    u = np.where(wide, (low + high) / 2, low)[codes]
    return RecordedAges(
        u,
        grouped[codes] if grouped.any() else None,
        float(low[is_open][0]) if is_open.any() else None,
        closed,
    )


def below(
    groups: tuple[tuple[float, float], ...], interval: tuple[float, float] | None
) -> tuple[tuple[float, float], ...]:
    """The closed groups that an open interval does not swallow."""
    start = np.inf if interval is None else interval[0]
    if any(low < start < high for low, high in groups):
        raise ValueError(
            f"open_u starts at {start:g}, inside a group of u. Start it where a group does."
        )
    return tuple(group for group in groups if group[0] < start)


def open_interval(open_u: Any, labelled_from: float | None = None) -> tuple[float, float] | None:
    """The checked open interval, from the argument or else from the start of an open label."""
    if open_u is None:
        return None if labelled_from is None else (labelled_from, default_end(labelled_from))
    if np.shape(open_u) != (2,) or not np.isfinite(open_u).all() or open_u[0] >= open_u[1]:
        raise ValueError(f"open_u takes a finite (low, high), such as (90, 100); got {open_u!r}.")
    if labelled_from is not None and open_u[0] > labelled_from:
        raise ValueError(
            f"open_u starts at {open_u[0]:g}, but u has the label '{labelled_from:g}+'. "
            f"Start open_u at {labelled_from:g} or below."
        )
    return float(open_u[0]), float(open_u[1])
