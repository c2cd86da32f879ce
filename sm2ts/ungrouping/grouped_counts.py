"""The user's grouped counts and the fine grid under them, checked."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sm2ts import limits
from sm2ts._messages import listing, per_axis
from sm2ts._typing import Array
from sm2ts.lexis.grid import checked_edges, midpoints
from sm2ts.likelihoods.composite import Composition, compose, spread

#: No table of ages in years ends later.
_LONGEST_LIFE = 130.0


@dataclass(frozen=True)
class GroupedCounts:
    """Always in two dimensions: a vector of counts is a single column. NaN is missing."""

    counts: Array
    composition: Composition
    #: The edges of the fine bins.
    edges: tuple[Array, Array]
    #: The number of axes of the counts as the user gave them.
    ndim: int
    names: tuple[str, str] = ("u", "s")
    #: On the fine grid.
    exposure: Array | None = None
    #: If that is an estimate, the exposure that was given, which is grouped like the counts.
    grouped_exposure: Array | None = None

    @property
    def fine_shape(self) -> tuple[int, int]:
        return len(self.edges[0]) - 1, len(self.edges[1]) - 1

    @property
    def points(self) -> tuple[Array, Array]:
        """The midpoints of the fine bins."""
        return midpoints(self.edges[0]), midpoints(self.edges[1])

    @property
    def is_grouped(self) -> bool:
        """Whether any count is of more than one fine bin."""
        matrices = (matrix for matrix in self.composition if matrix is not None)
        return any(np.count_nonzero(matrix, axis=1).max() > 1 for matrix in matrices)

    @property
    def rows_could_be_ages(self) -> bool:
        """Whether their range is one of ages in years."""
        return bool(self.edges[0][0] >= 0 and self.edges[0][-1] <= _LONGEST_LIFE)

    @property
    def has_exposure(self) -> bool:
        return self.exposure is not None or self.grouped_exposure is not None

    @property
    def overlapping(self) -> bool:
        """Whether a fine bin lies in two counts, neither of them missing."""
        return bool((self.sum_over_holders(~np.isnan(self.counts)) > 1).any())

    def sum_over_holders(self, values: Array) -> Array:
        """For each fine bin, the sum of `values` over the counts that hold it."""
        first, second = (None if c is None else (c > 0) * 1.0 for c in self.composition)
        return spread((first, second), values * 1.0)

    def spread_evenly(self) -> Array:
        """The fine grid if each count were flat over its bins; NaN where they are missing."""
        even = np.nan_to_num(self.counts) / compose(self.composition, np.ones(self.fine_shape))
        covered = spread(self.composition, ~np.isnan(self.counts) * 1.0)
        return spread(self.composition, even) / np.where(covered > 0, covered, np.nan)

    def row_limits(self) -> tuple[Array, Array]:
        """Where each row of the counts starts and ends."""
        edges = self.edges[0]
        if self.composition[0] is None:
            return edges[:-1], edges[1:]
        is_member = self.composition[0] > 0
        starts = np.where(is_member, edges[:-1], np.inf).min(axis=1)
        ends = np.where(is_member, edges[1:], -np.inf).max(axis=1)
        return starts, ends

    def crude_rates(self) -> Array:
        """Each count over its exposure; NaN if it has none."""
        assert self.exposure is not None
        exposure = compose(self.composition, self.exposure)
        return self.counts / np.where(exposure > 0, exposure, np.nan)

    def pooled(self) -> "GroupedCounts":
        """The counts and the exposure, summed over the columns.

        Only columns that miss the same groups can be summed. The set with most events is taken.
        """
        _, pattern = np.unique(np.isnan(self.counts), axis=1, return_inverse=True)
        pattern = pattern.ravel()
        events_by_pattern = np.bincount(pattern, np.nansum(self.counts, axis=0))
        chosen = pattern == events_by_pattern.argmax()

        def summed(table: Array) -> Array:
            return table[:, chosen].sum(axis=1, keepdims=True)

        fine = self.exposure
        in_groups = self.grouped_exposure
        return replace(
            self,
            counts=summed(self.counts),
            composition=(self.composition[0], None),
            edges=(self.edges[0], np.array([0.0, 1.0])),
            ndim=1,
            exposure=None if fine is None else summed(compose((None, self.composition[1]), fine)),
            grouped_exposure=None if in_groups is None else summed(in_groups),
        )

    def transposed(self) -> "GroupedCounts":
        return GroupedCounts(
            counts=self.counts.T,
            composition=self.composition[::-1],
            edges=self.edges[::-1],
            ndim=2,
            names=self.names[::-1],
            exposure=None if self.exposure is None else self.exposure.T,
            grouped_exposure=None if self.grouped_exposure is None else self.grouped_exposure.T,
        )

    def as_given(self, values: Array) -> Array:
        """A grid with as many dimensions as the user's counts."""
        return values[:, 0] if self.ndim == 1 else values


def checked_counts(counts: Any, edges: Any, step: Any, composition: Any) -> GroupedCounts:
    """From the arguments of `PenalizedCompositeLink`."""
    if edges is not None and composition is not None:
        raise ValueError("Give either edges or composition, not both.")
    array = non_negative_grid("counts", counts)
    labels: list[Any] = counts.axes if isinstance(counts, pd.Series | pd.DataFrame) else [None] * 2
    if composition is None:
        groupings = _for_each_axis("edges", edges, array.ndim, depth=1)
    else:
        groupings = _for_each_axis("composition", composition, array.ndim, depth=2)
    steps = per_axis("step", step, array.ndim)
    matrices: list[Array | None] = [None, None]
    fine_edges = [np.array([0.0, 1.0])] * 2
    names = ["u", "s"]
    for axis, (grouping, size) in enumerate(zip(groupings, array.shape)):
        if grouping is None:
            fine_edges[axis] = _labelled_edges(labels[axis], size)
        elif composition is None:
            matrices[axis], fine_edges[axis] = _from_edges(grouping, steps[axis], size)
        else:
            matrices[axis], fine_edges[axis] = _from_matrix(grouping, size)
        if labels[axis] is not None and labels[axis].name is not None:
            names[axis] = str(labels[axis].name)
    n_fine = (len(fine_edges[0]) - 1) * (len(fine_edges[1]) - 1)
    limits.require("MAX_BINS", n_fine, "the fine bins", "Raise step.")
    if not np.nansum(array) > 0:
        raise ValueError("counts are all zero or missing: there is nothing to ungroup.")
    return GroupedCounts(
        counts=array.reshape(len(array), -1),
        composition=(matrices[0], matrices[1]),
        edges=(fine_edges[0], fine_edges[1]),
        ndim=array.ndim,
        names=(names[0], names[1]),
    )


def non_negative_grid(name: str, values: Any) -> Array:
    """A copy of a vector or a matrix of such numbers, with NaN for a missing one."""
    try:
        if isinstance(values, pd.Series | pd.DataFrame):
            values = values.astype("Float64").to_numpy(dtype=float, na_value=np.nan)
        array: Array = np.ma.filled(np.ma.array(values, dtype=float, copy=True), np.nan)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must hold numbers, in a vector or a matrix.") from None
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(f"{name} must be a vector or a matrix; its shape is {array.shape}.")
    bad = np.argwhere(np.isinf(array) | (array < 0)).tolist()
    if bad:
        raise ValueError(f"{name} is negative or infinite at {listing(bad, 5)}.")
    return array


def _for_each_axis(name: str, value: Any, ndim: int, depth: int) -> list[Any]:
    """A value of `depth` dimensions for the first axis, or a list with one for each axis."""
    is_listed = isinstance(value, list | tuple) and any(
        each is None or np.ndim(each) == depth for each in value
    )
    values = list(value) if is_listed else [value] + [None] * (ndim - 1)
    if len(values) != ndim:
        raise ValueError(f"{name} has {len(values)} entries but counts has {ndim} dimensions.")
    return values


def _from_edges(edges: Any, step: Any, n_counts: int) -> tuple[Array, Array]:
    """One axis's C, and its fine edges."""
    edges = checked_edges("edges", edges)
    if len(edges) != n_counts + 1:
        raise ValueError(
            f"{n_counts} groups need {n_counts + 1} edges, but there are {len(edges)}. "
            "The last edge says where the last group ends."
        )
    if isinstance(step, str) or not 0 < step < np.inf:
        raise ValueError(f"step must be positive, not {step!r}.")
    in_steps = (edges - edges[0]) / step
    limits.require(
        "MAX_BINS", in_steps[-1] * n_counts, "the groups times the fine bins", "Raise step."
    )
    off = np.abs(in_steps - np.round(in_steps)) > 1e-6
    if off.any():
        raise ValueError(
            f"The edges {listing(edges[off])} are not whole steps of {step:g} from the first."
        )
    widths = np.diff(np.round(in_steps)).astype(int)
    matrix = np.repeat(np.eye(n_counts), widths, axis=1)
    return matrix, np.linspace(edges[0], edges[-1], widths.sum() + 1)


def _from_matrix(matrix: Any, n_counts: int) -> tuple[Array, Array]:
    """One axis's C, and its fine edges."""
    labels = matrix.columns if isinstance(matrix, pd.DataFrame) and matrix.columns.name else None
    dense = matrix.toarray() if hasattr(matrix, "toarray") else matrix
    matrix = non_negative_grid("composition", dense)
    if matrix.ndim != 2 or len(matrix) != n_counts or not (matrix.sum(axis=1) > 0).all():
        raise ValueError(
            f"composition must have a row for each of {n_counts} groups, none empty or missing; "
            f"its shape is {matrix.shape}."
        )
    return matrix, _labelled_edges(labels, matrix.shape[1])


def _labelled_edges(labels: pd.Index | None, size: int) -> Array:
    """The edges of an axis that is not grouped: from its labels, if they are numbers."""
    if labels is None or size == 1 or not pd.api.types.is_numeric_dtype(labels):
        return np.arange(size + 1.0)
    values = labels.to_numpy(dtype=float)
    steps = np.diff(values)
    if not (steps[0] > 0 and np.allclose(steps, steps[0])):
        raise ValueError(
            f"The labels {listing(values)} of the axis that is not grouped must rise in even "
            "steps. Sort them, and fill a gap with NaN counts. If they are where groups start, "
            "say where the last one ends with end=."
        )
    return np.append(values, values[-1] + steps[0])
