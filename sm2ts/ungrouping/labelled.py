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
    is_open = [_open_from(labels) is not None for labels in counts.axes]
    ending = is_open.index(True) if any(is_open) else 0
    is_grouped_alike = np.shape(exposure) == counts.shape
    if end is None and any(is_open) and np.ndim(exposure) == counts.ndim and not is_grouped_alike:
        width = per_axis("step", step, counts.ndim)[ending]
        end = _end_of_fine_grid(counts.axes[ending], np.shape(exposure)[ending] * width)
    axes = [
        _axis(labels, end if number == ending else None, name)
        for number, (labels, name) in enumerate(zip(counts.axes, ("the index", "the columns")))
    ]
    if is_grouped_alike:
        exposure = _in_order("exposure", _aligned(exposure, counts), axes)
    return _in_order("counts", counts, axes), [axis.edges for axis in axes], exposure


def _open_from(labels: pd.Index) -> float | None:
    parsed = map(parse_label, labels)
    return next((span.low for span in parsed if span and span.high == np.inf), None)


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
            "'1-4' or '85+'. Leave out totals, fit such parts as sexes one by one, or give edges=."
        )
    spans = [span for span in parsed if span is not None]
    edges: Array | None = None
    if end is None and all(span.high is None for span in spans):
        starts, positions = np.unique([span.low for span in spans], return_inverse=True)
    else:
        edges, positions = group_edges(values, end)
        starts = edges[:-1]
    repeated = pd.Series(positions).duplicated().to_numpy()
    refuse(values, repeated, "repeats a group", "Sum its counts, or keep one of them.")
    return _LabelledAxis(edges, pd.Index(starts, name=labels.name), positions)


def _aligned(exposure: Any, counts: pd.Series | pd.DataFrame) -> Any:
    """In the order of the counts, if it has their labels."""
    if not isinstance(exposure, pd.Series | pd.DataFrame):
        return exposure
    for number, (own, wanted) in enumerate(zip(exposure.axes, counts.axes)):
        if own.is_unique and set(own) == set(wanted):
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


def _in_order(name: str, values: Any, axes: list[_LabelledAxis]) -> pd.Series | pd.DataFrame:
    grid = np.full([len(axis.starts) for axis in axes], np.nan)
    grid[np.ix_(*(axis.positions for axis in axes))] = non_negative_grid(name, values)
    labels = [axis.starts for axis in axes]
    return pd.Series(grid, *labels) if len(axes) == 1 else pd.DataFrame(grid, *labels)
