"""Counts whose labels, such as "1-4" and "85+", give the edges of their groups."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from sm2ts._messages import listing, per_axis
from sm2ts._typing import Array
from sm2ts.lexis.age_groups import group_edges
from sm2ts.records.columns import refuse
from sm2ts.records.labels import parse_label
from sm2ts.ungrouping.grouped_counts import non_negative_grid


class _LabelledAxis(NamedTuple):
    #: None if it is not grouped.
    edges: Array | None
    #: The lower edges, in order.
    starts: pd.Index
    #: Where each of the user's labels lies among them.
    positions: Array


def from_labels(
    counts: pd.Series | pd.DataFrame, exposure: Any, step: Any, end: float | None
) -> tuple[Any, list[Array | None], Any]:
    """The counts, the edges of each axis, and the exposure.

    The groups are put in order, which a table that was sorted as text lacks. A group that has no
    label is missing.
    """
    if counts.ndim == 2 and counts.shape[1] == 1:
        counts = counts.iloc[:, 0]
        if np.ndim(exposure) == 2 and np.shape(exposure)[1] == 1:
            exposure = pd.DataFrame(exposure).iloc[:, 0]
    open_axes = [number for number, labels in enumerate(counts.axes) if _has_open_group(labels)]
    axis_of_end = open_axes[0] if open_axes else 0
    has_exposure_grid = np.ndim(exposure) == counts.ndim
    if end is None and open_axes and has_exposure_grid:
        n_bins = np.shape(exposure)[axis_of_end]
        if n_bins != counts.shape[axis_of_end]:
            width = per_axis("step", step, counts.ndim)[axis_of_end]
            end = _end_of_fine_grid(counts.axes[axis_of_end], n_bins * width)
    axes = [
        _axis(labels, end if number == axis_of_end else None, name)
        for number, (labels, name) in enumerate(zip(counts.axes, ("the index", "the columns")))
    ]
    if has_exposure_grid:
        exposure = _in_order(non_negative_grid("exposure", _aligned(exposure, counts)), axes)
    grid = _in_order(non_negative_grid("counts", counts), axes)
    starts = [axis.starts for axis in axes]
    ordered = pd.Series(grid, *starts) if len(axes) == 1 else pd.DataFrame(grid, *starts)
    return ordered, [axis.edges for axis in axes], exposure


def _has_open_group(labels: pd.Index) -> bool:
    return any(span and span.high == np.inf for span in map(parse_label, labels))


def _end_of_fine_grid(labels: pd.Index, extent: float) -> float | None:
    """Where the open group ends, if a grid of that extent reaches into it."""
    lows = [span.low for span in map(parse_label, labels) if span]
    return min(lows) + extent if min(lows) + extent > max(lows) else None


def _axis(labels: pd.Index, end: float | None, place: str) -> _LabelledAxis:
    if types.is_numeric_dtype(labels) and end is None:
        return _LabelledAxis(None, labels, np.arange(len(labels)))
    values = pd.Series(list(labels), name=labels.name or place, dtype=object)
    parsed = [parse_label(label) for label in values]
    if None in parsed:
        unread = [label for label, span in zip(values, parsed) if span is None]
        raise ValueError(
            f"In {place} of counts, {listing(unread, 5)} is neither a number nor a group like "
            "'1-4' or '85+'. Leave out totals, and fit such parts as sexes one by one; or let "
            "read_grouped arrange the table."
        )
    spans = [span for span in parsed if span is not None]
    edges: Array | None = None
    if end is None and all(span.high is None for span in spans):
        starts, positions = np.unique([span.low for span in spans], return_inverse=True)
    else:
        edges, positions = group_edges(values, end)
        starts = edges[:-1]
        if end is not None and edges[-1] != end:
            raise ValueError(f"end={end:g} is given, but {place} of counts has no open group.")
    repeated = pd.Series(positions).duplicated().to_numpy()
    refuse(values, repeated, "repeats a group", "Sum its counts, or keep one of them.")
    return _LabelledAxis(edges, pd.Index(starts, name=labels.name), positions)


def _aligned(exposure: Any, counts: pd.Series | pd.DataFrame) -> Any:
    """A labelled exposure, in the order of the counts' groups; or sorted, where it is finer."""
    if not isinstance(exposure, pd.Series | pd.DataFrame):
        return exposure
    for number, (own, wanted) in enumerate(zip(exposure.axes, counts.axes)):
        if len(own) != len(wanted):
            starts = _starts(own)
            if None not in starts:
                exposure = exposure.take(np.argsort(np.array(starts), kind="stable"), axis=number)
        elif own.is_unique and set(own) == set(wanted):
            exposure = exposure.reindex(list(wanted), axis=number)
        elif not isinstance(own, pd.RangeIndex) and _starts(own) != _starts(wanted):
            raise ValueError(
                f"exposure is labelled {listing(own, 5)}, but counts {listing(wanted, 5)}. Give "
                "both the same labels, or pass the exposure as an array."
            )
    return exposure


def _starts(labels: pd.Index) -> list[float | None]:
    """Where each label starts."""
    return [span and span.low for span in map(parse_label, labels)]


def _in_order(grid: Array, axes: list[_LabelledAxis]) -> Array:
    """The grid with each label's values at its group's position. A finer axis stays as it is."""
    for number, axis in enumerate(axes):
        if grid.shape[number] == len(axis.positions):
            given = np.moveaxis(grid, number, 0)
            ordered = np.full((len(axis.starts), *given.shape[1:]), np.nan)
            ordered[axis.positions] = given
            grid = np.moveaxis(ordered, 0, number)
    return grid
