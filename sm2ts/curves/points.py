"""Where on the Lexis plane a curve is asked for."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sm2ts import limits
from sm2ts._messages import listing, suggestion
from sm2ts._typing import Array
from sm2ts.lexis.columns import column, numbers
from sm2ts.lexis.grid import Grid
from sm2ts.lexis.labels import read_ages
from sm2ts.lexis.records import Names
from sm2ts.splines.basis import Basis


def check_range(name: str, values: Array, basis: Basis) -> None:
    outside = basis.outside(values)
    if outside.any():
        raise ValueError(
            f"{name} = {listing(np.unique(values[outside]).round(6), 4)} lies outside the splines, "
            f"which cover {basis.low:g} to {basis.high:g}. To extrapolate, fit with a wider "
            "spline_range."
        )


def axis_values(name: str, values: Any) -> Array:
    if np.ndim(values) > 1 or not np.size(values):
        raise ValueError(f"{name} must be a number or a sequence of numbers, and not empty.")
    return numbers(pd.Series(np.atleast_1d(values), name=name))


@dataclass(frozen=True)
class Points:
    """Values of `u`, each with the times `s`: (1, times) for all alike, or (profiles, 1)."""

    u: Array
    s: Array
    #: The profiles with one number make one curve.
    curve: Array
    #: Which values of `u` were labels of a group.
    grouped: Array | None = None
    #: Whether any was the label of an open interval.
    is_open: bool = False


def check_count(count: float) -> None:
    limits.require("MAX_BINS", count, "the points asked for", "Ask for fewer, or in parts.")


def crossed(grid: Grid, start: float, u: Any, s: Any, t: Any) -> Points:
    """Two of u, s and t, crossed. What is left out is the grid's midpoints."""
    if u is not None and s is not None and t is not None:
        raise ValueError("Give two of u, s and t: the third follows from t = u + s.")
    us = grid.u if u is None else axis_values("u", u)
    times = grid.s[grid.s >= start] if s is None else axis_values("s", s)
    if not len(times):
        raise ValueError(f"The grid has no time after given={start:g}. Give s.")
    if t is None:
        check_count(len(us) * len(times))
        return Points(us, times[None], np.arange(len(us)) * (len(times) > 1))
    ts = axis_values("t", t)
    outer, inner = (ts, times) if u is None else (us, ts)
    check_count(len(outer) * len(inner))
    first, second = (values.ravel() for values in np.meshgrid(outer, inner, indexing="ij"))
    curve = np.repeat(np.arange(len(outer)), len(inner)) * (len(inner) > 1)
    us, times = (first - second, second) if u is None else (first, second - first)
    keep = np.ones(len(us), bool)
    if u is None and s is None:
        keep = (us >= grid.u_edges[0]) & (us <= grid.u_edges[-1])
        keep |= ~keep.any()  # let the range check explain
    return Points(us[keep], times[keep, None], curve[keep])


def _own_column(frame: pd.DataFrame, trained: str, generic: str) -> pd.Series | None:
    name = next((name for name in (trained, generic) if name in frame.columns), None)
    return None if name is None else column(frame, generic, name)


def of_rows(frame: pd.DataFrame, grid: Grid, names: Names, u: Any, s: Any, t: Any) -> Points:
    """Each row at its own u and s. A keyword overrides a column; `s` may be several times."""
    if t is not None:
        t = _for_all_rows(frame, "t", t)
    ages = _own_column(frame, names.u, "u") if u is None else _for_all_rows(frame, "u", u)
    times = _own_column(frame, names.s, "s") if s is None and t is None else None
    if t is None and (ages is None or (times is None and s is None)):
        t = _own_column(frame, "t", "t")
    if (ages is not None) + (s is not None or times is not None) + (t is not None) < 2:
        lacking = names.u if ages is None else names.s
        raise ValueError(
            f"data has no column {lacking!r}. {suggestion(lacking, frame.columns)} Two of u, s and "
            "t are needed, as columns or as keywords."
        )
    us, grouped, open_from = (None, None, None) if ages is None else read_ages(ages)[:3]
    # A table's own frame holds midpoints, whatever its columns are called.
    if us is not None and u is None and names.u in frame.columns and "u_lower" not in frame.columns:
        us = grid.as_fitted(us)
    if s is not None:
        if t is not None and us is not None:
            raise ValueError("Give two of u, s and t: the third follows from t = u + s.")
        shared = axis_values("s", s)[None]
        check_count(len(frame) * shared.size)
        if us is None and shared.size > 1:
            raise ValueError("With t for each row, give one s.")
        us = numbers(t) - shared[0, 0] if us is None else us
        return Points(
            us, shared, np.arange(len(frame)) * (shared.size > 1), grouped, open_from is not None
        )
    own = numbers(t) - us if times is None else numbers(times)
    us = numbers(t) - own if us is None else us
    return Points(us, own[:, None], np.zeros(len(frame), int), grouped, open_from is not None)


def _for_all_rows(frame: pd.DataFrame, name: str, value: Any) -> pd.Series:
    if np.size(value) != 1:
        raise ValueError(f"With a DataFrame, {name}= takes one number, which holds for every row.")
    return pd.Series(axis_values(name, value)[0], frame.index, name=name)
