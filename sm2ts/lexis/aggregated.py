"""Tables that arrive aggregated: as arrays, or with a row for each bin."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import listing, one_of, plain, warn
from sm2ts._typing import Array, Column
from sm2ts.lexis.grid import (
    bin_of,
    check_size,
    checked_edges,
    slack,
    with_open_interval,
)
from sm2ts.lexis.table import Table
from sm2ts.records.columns import as_frame, column, non_negative, numbers, refuse
from sm2ts.records.labels import bounds, open_interval, spans, with_shared_edges
from sm2ts.records.precision import resolution
from sm2ts.records.roles import Names


def _checked_grid(name: str, values: Any, shape: tuple[int, ...]) -> Array:
    array = np.array(values, dtype=float)
    if array.shape != shape:
        raise ValueError(
            f"{name} has shape {array.shape}, but the edges make {shape} bins (rows are u)."
        )
    bad = ~(np.isfinite(array) & (array >= 0))
    if bad.any():
        raise ValueError(
            f"{name} is negative, missing or infinite in the bins "
            f"{listing(map(tuple, np.argwhere(bad).tolist()), 5)}. Use 0 for an empty bin."
        )
    return array


def checked_table(
    events: Any, exposure: Any, u_edges: Any, s_edges: Any, at_risk: Any = None, open_u: Any = None
) -> Table:
    """The table of the user's arrays."""
    u_edges = checked_edges("u_edges", u_edges)
    s_edges = checked_edges("s_edges", s_edges)
    shape = (len(u_edges) - 1, len(s_edges) - 1)
    check_size(*shape)
    grid = with_open_interval(u_edges, s_edges, open_interval(open_u))
    if grid.observed.shape != shape:
        raise ValueError(f"open_u={open_u} must be the last bin of u_edges.")
    exposure = _checked_grid("exposure", exposure, shape)
    by_cause = {}
    for cause, counts in (events if isinstance(events, Mapping) else {1: events}).items():
        name = f"events[{cause!r}]" if isinstance(events, Mapping) else "events"
        counts = _checked_grid(name, counts, shape)
        by_cause[plain(cause)] = counts
        if unexposed := np.argwhere((counts > 0) & (exposure == 0)).tolist():
            raise ValueError(
                f"{name} has events without exposure in the bins "
                f"{listing(map(tuple, unexposed), 5)}. Give those bins their time at risk."
            )
    if at_risk is not None:
        at_risk = np.pad(_checked_grid("at_risk", at_risk, shape), ((0, 0), (0, 1)))
    return Table(grid, by_cause, exposure, at_risk)


def read_bins(
    values: pd.Series, position: str = "lower", open_u: Any = None, end: float | None = None
) -> tuple[Array, Array, tuple[float, float] | None]:
    """Each row's lower and upper edge, from numbers or labels, and the open interval if any.

    An open label ends at `end`, if given. A plain number's bin is as wide as the numbers'
    common step, or 1 among labelled groups.
    """
    codes, parsed = spans(values)
    low, high = with_shared_edges(*bounds(parsed))
    labelled = float(low[np.isinf(high)].min()) if np.isinf(high).any() else None
    if labelled is not None and end is not None:
        open_u = (labelled, end)
    interval = open_interval(open_u, labelled)
    is_open = np.zeros(len(low), bool) if interval is None else low >= interval[0]
    single = np.isnan(high) & ~is_open
    width = 1.0
    if single.sum() > 1 and not np.isfinite(high).any():
        distinct = np.unique(low[single])
        step = resolution(distinct)
        if step is None or np.isclose(np.diff(distinct), step).mean() < 0.5:
            raise ValueError(
                f"The values of {values.name!r} are not steps of one bin width. Give each bin as "
                "a label or a pandas.Interval, or use sm2ts.tabulate for individual records."
            )
        width = step
    low[single] -= width / 2 * (position == "middle")
    high[single] = low[single] + width
    if interval is not None:
        low[is_open], high[is_open] = interval
    return low[codes], high[codes], interval


def _filled(edges: Array, low: Array, high: Array) -> Array:
    """If the bins are of one width, but for a wider last one, gaps are cut to that width too."""
    for last in (len(edges), len(edges) - 1):
        part = edges[:last]
        widths = (high - low)[low < part[-1] - slack(edges)]
        if len(widths) and np.ptp(widths) <= slack(edges):
            steps = (part - part[0]) / widths[0]
            if np.allclose(steps, steps.round(), rtol=0, atol=1e-6):
                check_size(steps[-1], 1)
                return np.append(np.linspace(part[0], part[-1], round(steps[-1]) + 1), edges[last:])
    return edges


def edges_of(values: pd.Series, low: Array, high: Array) -> tuple[Array, Array]:
    """The edges that the rows' bins make, and each row's bin. Gaps become empty bins."""
    edges = np.unique(np.concatenate([low, high]))
    edges = edges[np.append(True, np.diff(edges) > slack(edges))]
    edges = _filled(edges, low, high)
    index = bin_of(low, edges, "left")
    overlapping = np.abs(edges[index + 1] - high) > slack(edges)
    refuse(values, overlapping, "overlaps another group", "Remove totals and subtotals.")
    return edges, index


def _axis(
    frame: pd.DataFrame, name: str, given: Column, position: str | None, open_u: Any
) -> tuple[Array, Array, tuple[float, float] | None, str]:
    values = column(frame, name, given)
    written = [f"{values.name}_lower", f"{values.name}_upper"]
    if position is None and all(edge in frame for edge in written):
        (low, high) = (numbers(frame[edge]) for edge in written)
        interval = open_interval(open_u)
    else:
        low, high, interval = read_bins(values, position or "lower", open_u)
        if position is None and name == "s" and np.isclose(2 * low.min(), (high - low).min()):
            warn(
                f"{values.name!r} starts at half a bin width, but is read as lower edges. Pass "
                "position='middle' if it holds midpoints, or position='lower' if not.",
                ValueWarning,
            )
    return *edges_of(values, low, high), interval, str(values.name)


def read_cells(
    data: Any,
    u: Column,
    s: Column,
    events: Any,
    exposure: Column,
    at_risk: Column,
    position: str | None,
    open_u: Any,
) -> Table:
    """The table of a frame with a row for each bin."""
    frame = as_frame(data)
    if frame.empty:
        raise ValueError("The frame has no rows.")
    if position is not None:
        position = one_of("position", position, ("lower", "middle"))
    u_edges, j, interval, u_name = _axis(frame, "u", u, position, open_u)
    s_edges, k, open_s, s_name = _axis(frame, "s", s, position, None)
    if open_s is not None:
        raise ValueError(f"{s_name!r} has an open interval; only u may. Give its last bin an end.")
    shape = (len(u_edges) - 1, len(s_edges) - 1)
    check_size(*shape)

    def summed(name: str, given: Column) -> Array:
        values = non_negative(column(frame, name, given))
        return np.bincount(j * shape[1] + k, values, shape[0] * shape[1]).reshape(shape)

    if isinstance(events, list | tuple) and all(isinstance(name, str) for name in events):
        events = {name: name for name in events}
    elif not isinstance(events, Mapping):
        events = {events if isinstance(events, str) else 1: events}
    counts = {cause: summed("events", given) for cause, given in events.items()}
    at_risk = None if at_risk is None else summed("at_risk", at_risk)
    table = checked_table(counts, summed("exposure", exposure), u_edges, s_edges, at_risk, interval)
    return replace(table, names=Names(u_name, s_name))
