"""Grouped counts and the fine grid under them, checked."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sm2ts import limits
from sm2ts._messages import listing, per_axis
from sm2ts._typing import Array
from sm2ts.estimation.likelihoods.composite import Composition, compose, spread
from sm2ts.lexis.grid import checked_edges, midpoints


@dataclass(frozen=True)
class Grouping:
    """Always in two dimensions: one-dimensional counts are a single column."""

    counts: Array
    composition: Composition
    #: The edges of the fine bins.
    edges: tuple[Array, Array]
    ndim: int
    names: tuple[str, str] = ("u", "s")
    #: On the fine grid.
    exposure: Array | None = None

    @property
    def fine_shape(self) -> tuple[int, int]:
        return len(self.edges[0]) - 1, len(self.edges[1]) - 1

    @property
    def points(self) -> tuple[Array, Array]:
        return midpoints(self.edges[0]), midpoints(self.edges[1])

    @property
    def overlapping(self) -> bool:
        """Whether a fine bin lies in two groups that both have a count."""
        return bool((self.memberships(~np.isnan(self.counts)) > 1).any())

    def memberships(self, chosen: Array) -> Array:
        """For each fine bin, the sum of `chosen` over the groups that it lies in."""
        first, second = (None if m is None else (m > 0) * 1.0 for m in self.composition)
        return spread((first, second), chosen * 1.0)

    def spread_evenly(self) -> Array:
        """The fine grid's counts if each group were flat; NaN where they are missing."""
        even = np.nan_to_num(self.counts) / compose(self.composition, np.ones(self.fine_shape))
        covered = spread(self.composition, ~np.isnan(self.counts) * 1.0)
        return spread(self.composition, even) / np.where(covered > 0, covered, np.nan)

    def as_given(self, values: Array) -> Array:
        """A grid with as many dimensions as the user's counts."""
        return values[:, 0] if self.ndim == 1 else values


def as_grid(name: str, values: Any) -> Array:
    """Non-negative numbers, with NaN for a missing one."""
    try:
        if isinstance(values, pd.Series | pd.DataFrame):
            values = values.astype("Float64").to_numpy(dtype=float, na_value=np.nan)
        array: Array = np.ma.filled(np.ma.array(values, dtype=float, copy=True), np.nan)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must hold numbers, in a vector or a matrix.") from None
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(f"{name} must be a vector or a matrix; its shape is {array.shape}.")
    bad = np.isinf(array) | (array < 0)
    if bad.any():
        raise ValueError(
            f"{name} is negative or infinite at {listing(np.argwhere(bad).tolist(), 5)}."
        )
    return array


def _each_axis(name: str, value: Any, ndim: int, depth: int) -> list[Any]:
    """A value of `depth` dimensions for the first axis, or a list with one for each axis."""
    listed = isinstance(value, list | tuple) and any(
        v is None or np.ndim(v) == depth for v in value
    )
    values = list(value) if listed else [value] + [None] * (ndim - 1)
    if len(values) != ndim:
        raise ValueError(f"{name} has {len(values)} entries but counts has {ndim} dimensions.")
    return values


def _from_edges(edges: Any, step: Any, n_groups: int) -> tuple[Array, Array]:
    edges = checked_edges("edges", edges)
    if len(edges) != n_groups + 1:
        raise ValueError(
            f"{n_groups} groups need {n_groups + 1} edges, but there are {len(edges)}. "
            "The last edge says where the last group ends."
        )
    if isinstance(step, str) or not 0 < step < np.inf:
        raise ValueError(f"step must be positive, not {step!r}.")
    position = (edges - edges[0]) / step
    limits.require(
        "MAX_BINS", position[-1] * n_groups, "the groups times the fine bins", "Raise step."
    )
    off = np.abs(position - np.round(position)) > 1e-6
    if off.any():
        raise ValueError(
            f"The edges {listing(edges[off])} are not whole steps of {step:g} from the first."
        )
    widths = np.diff(np.round(position)).astype(int)
    return np.repeat(np.eye(n_groups), widths, axis=1), np.linspace(
        edges[0], edges[-1], widths.sum() + 1
    )


def _from_matrix(matrix: Any, n_groups: int) -> tuple[Array, Array]:
    labels = matrix.columns if isinstance(matrix, pd.DataFrame) and matrix.columns.name else None
    matrix = as_grid("composition", matrix.toarray() if hasattr(matrix, "toarray") else matrix)
    if matrix.ndim != 2 or len(matrix) != n_groups or not (matrix.sum(axis=1) > 0).all():
        raise ValueError(
            f"composition must have a row for each of {n_groups} groups, none empty or missing; "
            f"its shape is {matrix.shape}."
        )
    return matrix, _labelled_edges(labels, matrix.shape[1])


def _labelled_edges(labels: pd.Index | None, size: int) -> Array:
    """The edges of an axis that is not grouped: from its labels if they are even steps."""
    if labels is not None and size > 1 and pd.api.types.is_numeric_dtype(labels):
        values = labels.to_numpy(dtype=float)
        steps = np.diff(values)
        if steps[0] > 0 and np.allclose(steps, steps[0]):
            return np.append(values, values[-1] + steps[0])
        raise ValueError(
            f"The labels {listing(values)} of the axis that is not grouped must rise in even "
            "steps. Sort them, and fill a gap with NaN counts."
        )
    return np.arange(size + 1.0)


def make_grouping(counts: Any, edges: Any, step: Any, composition: Any) -> Grouping:
    if (edges is None) == (composition is None):
        raise ValueError("Give either edges or composition.")
    array = as_grid("counts", counts)
    labels: list[Any] = (
        counts.axes if isinstance(counts, pd.Series | pd.DataFrame) else [None, None]
    )
    by_matrix = composition is not None
    given = _each_axis(
        *(("composition", composition) if by_matrix else ("edges", edges)),
        array.ndim,
        1 + by_matrix,
    )
    matrices: list[Array | None] = [None, None]
    fine, names = [np.array([0.0, 1.0])] * 2, ["u", "s"]
    for axis, (own, width, size) in enumerate(
        zip(given, per_axis("step", step, array.ndim), array.shape)
    ):
        if own is None:
            fine[axis] = _labelled_edges(labels[axis], size)
        else:
            matrices[axis], fine[axis] = (
                _from_matrix(own, size) if by_matrix else _from_edges(own, width, size)
            )
        if labels[axis] is not None and labels[axis].name is not None:
            names[axis] = str(labels[axis].name)
    limits.require(
        "MAX_BINS", (len(fine[0]) - 1) * (len(fine[1]) - 1), "the fine bins", "Raise step."
    )
    if not np.nansum(array) > 0:
        raise ValueError("counts are all zero or missing: there is nothing to ungroup.")
    return Grouping(
        array.reshape(len(array), -1),
        (matrices[0], matrices[1]),
        (fine[0], fine[1]),
        array.ndim,
        (names[0], names[1]),
    )
