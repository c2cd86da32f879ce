"""The ages and the years of a life table, from its numbers and labels."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sm2ts._typing import Array
from sm2ts.records.columns import refuse
from sm2ts.records.labels import bounds, spans, with_shared_edges

_BIRTH = re.compile(r"birth|born|cohort|yob", re.IGNORECASE)


class TableAxis(NamedTuple):
    """Consecutive intervals of whole years."""

    edges: Array
    #: For each row of the table, its interval, and whether its label is open, as "85+" is.
    number: Array
    is_open: Array
    #: Whether the rows gave the midpoints of their intervals.
    from_midpoints: bool = False

    @property
    def size(self) -> int:
        return len(self.edges) - 1

    @property
    def widths(self) -> Array:
        return np.diff(self.edges)


def is_year_of_birth(name: Any) -> bool:
    """Such a column makes subpopulations: it stays the same as people age."""
    return bool(_BIRTH.search(str(name)))


def all_years(n_rows: int) -> TableAxis:
    """The axis of a table that holds in every year."""
    return TableAxis(np.arange(2.0), np.zeros(n_rows, int), np.zeros(n_rows, bool))


def age_axis(values: pd.Series) -> TableAxis:
    """Bare numbers are lower bounds, unless they are the midpoints of five-year groups."""
    codes, parsed = spans(values)
    low, high = with_shared_edges(*bounds(parsed))
    is_midpoint = _are_midpoints(low, high)
    low = np.where(is_midpoint, low // 5 * 5, low)
    axis = _axis(values, codes, low, high, may_be_uneven=False)
    return axis._replace(from_midpoints=bool(is_midpoint.any()))


def _are_midpoints(low: Array, high: Array) -> Array:
    """2, 7, 12 and so on, or 2.5, 7.5, 12.5. A first and a last group may be irregular."""
    in_middle = np.isnan(high) & np.isin(low % 5, (2, 2.5))
    return in_middle & (in_middle.sum() >= max(len(low) - 2, 3))


def year_axis(values: pd.Series) -> TableAxis:
    """A bare year holds until the next. Periods may overlap, if they are equally long."""
    codes, parsed = spans(values)
    low, high = bounds(parsed)
    low, end = with_shared_edges(low, high)
    overlap = (np.sort(end)[:-1] > np.sort(low)[1:]).any()
    if overlap and np.isfinite(high).all() and np.ptp(high - low) == 0:
        return _nearest_periods(codes, low, high)
    return _axis(values, codes, low, end, may_be_uneven=True)


def _nearest_periods(codes: Array, low: Array, high: Array) -> TableAxis:
    """Of rolling periods such as 2016-2018 and 2017-2019, a year takes the one around it."""
    middles, number = np.unique((low + high) / 2, return_inverse=True)
    between = np.floor((middles[:-1] + middles[1:]) / 2)
    edges = np.concatenate([[low.min()], between, [high.max()]])
    return TableAxis(edges, number[codes], np.zeros(len(codes), bool))


def _axis(
    values: pd.Series, codes: Array, low: Array, high: Array, may_be_uneven: bool
) -> TableAxis:
    """`low` and `high` are those of the distinct labels; `high` is NaN for a bare number."""
    refuse(values, (low % 1 != 0)[codes], "is not a whole number", "Use completed years.")
    starts, number = np.unique(low, return_inverse=True)
    following = np.append(starts[1:], np.nan)[number]
    is_bare = np.isnan(high)
    end = np.where(is_bare, _ends_of_bare(low, following, is_bare, may_be_uneven), high)
    for j in np.argsort(low):
        if np.isfinite(end[j] + following[j]) and end[j] != following[j]:
            is_gap = end[j] < following[j]
            fault = f"a gap from {end[j]:g} to" if is_gap else f"an overlap from {low[j]:g} and"
            raise ValueError(
                f"The life table's {values.name!r} has {fault} {following[j]:g}. Fill it in, or "
                "write the groups as in '1990-1994'."
            )
    last = high[low == starts[-1]]
    top = starts[-1] + (starts[-1] - starts[-2] if len(starts) > 1 else 1)
    if np.isinf(last).any():
        top = starts[-1] + 1
    elif np.isfinite(last).any():
        top = np.nanmax(last)
    return TableAxis(np.append(starts, top), number[codes], np.isinf(high)[codes])


def _ends_of_bare(low: Array, following: Array, is_bare: Array, may_be_uneven: bool) -> Array:
    """A bare number reaches to the next, unless that is further off than is usual.

    Tables were once made for census years only. So with `may_be_uneven`, long steps may come
    before the usual ones.
    """
    known = np.flatnonzero(is_bare & ~np.isnan(following))
    known = known[np.argsort(low[known])]
    steps = (following - low)[known]
    if len(steps) < 2:
        return following if is_bare.all() else low + 1
    is_abridged = len(steps) > 2 and steps[0] + steps[1] == steps[2]  # as in 0, 1, 5, 10
    usual = np.median(steps[2:] if is_abridged else steps)
    regular_from = low[known][steps == usual].min(initial=np.inf) if may_be_uneven else -np.inf
    return np.where(low < regular_from, following, np.minimum(following, low + usual))
