"""A table with a row for each group, as the arguments of the composite link model."""

from typing import Any

import numpy as np
import pandas as pd

from sm2ts._typing import Array
from sm2ts.lexis.age_groups import end_of_open_group, group_edges
from sm2ts.lexis.aggregated import edges_of, read_bins
from sm2ts.lexis.grid import check_size
from sm2ts.records.columns import numbers, refuse
from sm2ts.records.labels import spans


def _by_year(labels: pd.Series, position: Array, end: float | None) -> tuple[Array, Array]:
    """Each row's edges, from the groups of its own year. All open groups end alike."""
    _, parsed = spans(labels)
    if end is None and any(span.high == np.inf for span in parsed):
        end = end_of_open_group(max(span.low for span in parsed))
    low, high = np.empty((2, len(labels)))
    for members in pd.Series(position).groupby(position).indices.values():
        edges, row = group_edges(labels.iloc[members], end)
        low[members] = edges[row]
        high[members] = edges[row + 1]
    return low, high


def grouped_arguments(
    labels: pd.Series,
    counts: pd.Series,
    exposure: pd.Series | None,
    by: pd.Series | None,
    end: float | None,
    step: float,
) -> dict[str, Any]:
    """The model's arguments. A group without a row, or without a count, is missing."""
    second = None
    position = np.zeros(len(labels), int)
    if by is not None:
        by_edges, position = edges_of(by, *read_bins(by)[:2])
        second = pd.Index(by_edges[:-1], name=by.name)
    try:
        edges, row = group_edges(labels, end)
        lows = edges[:-1]
        grouping = {"edges": edges, "step": step}
    except ValueError:  # the groups may differ between the years, or else this fails too
        bounds = np.column_stack(_by_year(labels, position, end))
        bounds, row = np.unique(bounds, axis=0, return_inverse=True)
        check_size((bounds.max() - bounds.min()) / step, len(bounds))
        fine = pd.Index(np.arange(bounds.min(), bounds.max() - step / 2, step), name=labels.name)
        middles = fine.to_numpy() + step / 2
        member = (bounds[:, :1] < middles) & (middles < bounds[:, 1:])
        lows = bounds[:, 0]
        grouping = {"composition": pd.DataFrame(member * 1.0, columns=fine)}
    index = pd.Index(lows, name=labels.name)
    width = 1 if second is None else len(second)
    check_size(len(index), width)
    cell = row.ravel() * width + position
    repeated = pd.Series(cell).duplicated().to_numpy()
    refuse(
        labels,
        repeated,
        "repeats a group",
        "Keep one row for each, or name another column with by=.",
    )

    def laid_out(values: pd.Series) -> Any:
        grid = np.full(len(index) * width, np.nan)
        grid[cell] = numbers(values, allow_missing=True)
        refuse(values, grid[cell] < 0, "is negative", "Correct those rows.")
        if second is None:
            return pd.Series(grid, index)
        return pd.DataFrame(grid.reshape(len(index), -1), index, second)

    return {
        "counts": laid_out(counts),
        **grouping,
        "exposure": None if exposure is None else laid_out(exposure),
    }
