"""Where on the Lexis plane a curve is asked for. Any two of u, s and t = u + s give a point."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sm2ts import limits
from sm2ts._messages import listing, suggestion
from sm2ts._typing import Array
from sm2ts.curves.rows import RequestedRows
from sm2ts.lexis.grid import Grid, slack
from sm2ts.records.columns import numbers
from sm2ts.records.labels import read_ages
from sm2ts.splines.basis import Basis

_TOO_MANY = "Give two of u, s and t: the third follows from t = u + s."


@dataclass(frozen=True)
class Points:
    """Values of `u`, each with the times `s`: (1, times) for all alike, or (profiles, 1)."""

    u: Array
    s: Array
    #: The profiles with one number make one curve, and so share a simultaneous band.
    curve: Array
    #: Which values of `u` stand for an age group.
    grouped: Array | None = None
    has_open_label: bool = False


def axis_values(name: str, values: Any) -> Array:
    """The user's number or sequence as finite floats."""
    if np.ndim(values) > 1 or not np.size(values):
        raise ValueError(f"{name} must be a number or a sequence of numbers, and not empty.")
    return numbers(pd.Series(np.atleast_1d(values), name=name))


def check_range(name: str, values: Array, basis: Basis) -> None:
    outside = basis.outside(values)
    if outside.any():
        raise ValueError(
            f"{name} = {listing(np.unique(values[outside]).round(6), 4)} lies outside the splines, "
            f"which cover {basis.low:g} to {basis.high:g}. To extrapolate, fit with a wider "
            "spline_range."
        )


def check_count(count: float) -> None:
    limits.require("MAX_BINS", count, "the points asked for", "Ask for fewer, or in parts.")


def _curve_numbers(n_curves: int, n_points: int) -> Array:
    """Curves of a single point make one curve together, along the other axis."""
    return np.arange(n_curves) if n_points > 1 else np.zeros(n_curves, int)


def crossed_points(grid: Grid, start: float, u: Any, s: Any, t: Any) -> Points:
    """Two of the user's u, s and t, crossed. What is left out is the grid's midpoints."""
    if u is not None and s is not None and t is not None:
        raise ValueError(_TOO_MANY)
    us = grid.u if u is None else axis_values("u", u)
    times = grid.s[grid.s >= start] if s is None else axis_values("s", s)
    if not len(times):
        raise ValueError(f"The grid has no time after given={start:g}. Give s.")
    if t is None:
        check_count(len(us) * len(times))
        return Points(us, times[None], _curve_numbers(len(us), len(times)))
    ts = axis_values("t", t)
    if u is not None:
        us, ts, curve = _pairs(us, ts)
        return Points(us, (ts - us)[:, None], curve)
    ts, times, curve = _pairs(ts, times)
    us = ts - times
    keep = np.ones(len(us), bool)
    on_grid = (us >= grid.u_edges[0]) & (us <= grid.u_edges[-1])
    if s is None and on_grid.any():  # if none is, the check of the range will say why
        keep = on_grid
    return Points(us[keep], times[keep, None], curve[keep])


def _pairs(outer: Array, inner: Array) -> tuple[Array, Array, Array]:
    """Each outer value with each inner one, and the number of the outer one's curve."""
    check_count(len(outer) * len(inner))
    curve = np.repeat(_curve_numbers(len(outer), len(inner)), len(inner))
    return np.repeat(outer, len(inner)), np.tile(inner, len(outer)), curve


def row_points(rows: RequestedRows, grid: Grid, u: Any, s: Any, t: Any) -> Points:
    """Each row at its own u and s. A keyword overrides a column; `s` may be several times."""
    ages = rows.u if u is None else _for_all_rows(rows, "u", u)
    has_s = s is not None or rows.s is not None
    if t is not None:
        t = _for_all_rows(rows, "t", t)
    elif ages is None or not has_s:
        t = rows.t
    if sum([ages is not None, has_s, t is not None]) < 2:
        lacking = rows.names.u if ages is None else rows.names.s
        raise ValueError(
            f"data has no column {lacking!r}. {suggestion(lacking, rows.column_names)} Two of u, s "
            "and t are needed, as columns or as keywords."
        )
    if ages is not None and s is not None and t is not None:
        raise ValueError(_TOO_MANY)
    times = None
    if s is not None:
        times = axis_values("s", s)[None]
        check_count(len(rows) * times.size)
    elif rows.s is not None:
        times = numbers(rows.s)[:, None]
    curve = _curve_numbers(len(rows), 1 if times is None else times.shape[1])
    if ages is None:
        assert times is not None
        if times.shape[1] > 1:
            raise ValueError("With t for each row, give one s.")
        return Points(numbers(t) - times[:, 0], times, curve)
    recorded = read_ages(ages)
    us = grid.as_fitted(recorded.u) if u is None and rows.u_is_as_recorded else recorded.u
    if times is None:
        times = (numbers(t) - us)[:, None]
    grouped = recorded.grouped
    if grouped is None and u is None and grid.open_u is not None and rows.are_records:
        # In records, the start of an open interval is the code for all of it.
        grouped = np.abs(recorded.u - grid.open_u[0]) <= slack(grid.u_edges)
    return Points(us, times, curve, grouped, recorded.open_from is not None)


def _for_all_rows(rows: RequestedRows, name: str, value: Any) -> pd.Series:
    if np.size(value) != 1:
        raise ValueError(f"With a DataFrame, {name}= takes one number, which holds for every row.")
    return pd.Series(axis_values(name, value)[0], rows.settings.index, name=name)
