"""The exposure of grouped counts: checked, and ungrouped itself if it is grouped like them."""

from dataclasses import replace
from typing import Any

import numpy as np

from sm2ts._messages import listing
from sm2ts._typing import Array
from sm2ts.likelihoods.composite import compose
from sm2ts.solver.optimum import Options
from sm2ts.splines.surfaces import Surface
from sm2ts.splines.whole_life import DYING_OUT, WholeLife, plain_splines, with_features
from sm2ts.ungrouping.composite import fit_composite
from sm2ts.ungrouping.grouped_counts import GroupedCounts, non_negative_grid

#: Exposure is no count. It is ungrouped at this mean a group, so that its unit does not matter.
_AS_COUNT = 1e4


def with_exposure(grouped: GroupedCounts, exposure: Any) -> GroupedCounts:
    """With the user's `exposure`, on the fine grid or on the groups."""
    array = non_negative_grid("exposure", exposure)
    fine_shape = grouped.fine_shape[: grouped.ndim]
    grouped_shape = grouped.counts.shape[: grouped.ndim]
    if array.shape not in (fine_shape, grouped_shape):
        raise ValueError(
            f"exposure has shape {array.shape}; it must match the fine grid, {fine_shape}, or "
            f"the groups, {grouped_shape}."
        )
    is_fine = array.shape == fine_shape
    if not np.nansum(array) > 0 or (is_fine and np.isnan(array).any()):
        raise ValueError("exposure is all zero, or has missing values on the fine grid.")
    matrix = array.reshape(len(array), -1)
    in_groups = compose(grouped.composition, matrix) if is_fine else matrix
    _refuse_counts(grouped, np.isnan(in_groups) & ~np.isnan(grouped.counts), "a missing exposure")
    _refuse_counts(grouped, (grouped.counts > 0) & (in_groups == 0), "no exposure")
    if is_fine:
        return replace(grouped, exposure=matrix)
    return replace(grouped, grouped_exposure=matrix)


def _refuse_counts(grouped: GroupedCounts, bad: Array, lack: str) -> None:
    where = np.argwhere(grouped.as_given(bad)).tolist()
    if where:
        raise ValueError(f"The groups at {listing(where, 5)} have counts but {lack}.")


def with_fine_exposure(grouped: GroupedCounts, surface: Surface) -> GroupedCounts:
    """With any grouped exposure ungrouped, on the splines of the `surface` of the rates.

    The people of a whole life thin out ever faster at old ages. They are smoothed as much as its
    rates may be, without a search: the groups' totals are kept in any case.
    """
    if grouped.grouped_exposure is None:
        return grouped
    options = Options(cov_type="nonrobust")
    if isinstance(surface, WholeLife):
        surface = with_features(plain_splines(surface), DYING_OUT)
        rho = [surface.stiffest, 1.0][: len(surface.axes)]
        options = replace(options, rho=np.array([rho]))
    given = grouped.grouped_exposure
    factor = _AS_COUNT * given.size / np.nansum(given)
    as_counts = replace(grouped, counts=given * factor, exposure=None, grouped_exposure=None)
    fine = fit_composite(as_counts, surface, options).ungrouped() / factor
    return replace(grouped, exposure=fine)
