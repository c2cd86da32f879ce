"""From the user's smoothing keywords to checked bases."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sm2ts import limits
from sm2ts._messages import per_axis, whole_number
from sm2ts._typing import Array
from sm2ts.splines.basis import Basis
from sm2ts.splines.surfaces import Surface


def make_bases(
    edges: Sequence[Array],
    default_sizes: Sequence[int],
    n_splines: Any = None,
    degree: Any = 3,
    penalty_order: Any = 2,
    spline_range: Any = None,
) -> list[Basis]:
    """One basis for each axis, given its bin edges."""
    n_axes = len(edges)
    if n_axes == 1 and np.ndim(spline_range) == 1:
        spline_range = [spline_range]
    settings = zip(
        edges,
        default_sizes,
        per_axis("n_splines", n_splines, n_axes),
        per_axis("degree", degree, n_axes),
        per_axis("penalty_order", penalty_order, n_axes),
        per_axis("spline_range", spline_range, n_axes),
    )
    return [_make_basis(*setting) for setting in settings]


def _make_basis(
    edges: Array, default_size: int, size: Any, degree: Any, order: Any, span: Any
) -> Basis:
    degree = whole_number("degree", degree, 0)
    order = whole_number("penalty_order", order, 1)
    least = max(degree, order) + 1
    if size is None:
        size = max(default_size, least)
    size = whole_number(f"n_splines (for degree {degree}, penalty_order {order})", size, least)
    for limit in ("MAX_COEFFICIENTS", "MAX_SPLINES"):
        limits.require(limit, size, "the splines", "Lower n_splines.")
    limits.require(
        "MAX_DENSE_VALUES",
        len(edges) * size * (2 * least - 1),
        "the products of splines along one axis",
        "Use wider bins or lower n_splines.",
    )
    if span is None:
        span = edges[[0, -1]]
    if np.shape(span) != (2,) or not np.isfinite(span).all() or span[0] >= span[1]:
        raise ValueError(f"spline_range takes (low, high) for each axis; got {span!r}.")
    basis = Basis(float(span[0]), float(span[1]), size, degree, order)
    if basis.outside((edges[1:] + edges[:-1]) / 2).any():
        raise ValueError(
            f"spline_range ({basis.low:g}, {basis.high:g}) does not cover the bins, "
            f"which run from {edges[0]:g} to {edges[-1]:g}. Widen it."
        )
    return basis


def leaves_size_open(n_splines: Any, axis: str = "s") -> bool:
    """Whether the user's argument leaves the number of splines on an axis to the package."""
    return per_axis("n_splines", n_splines)[axis == "s"] is None


def check_size(surface: Surface) -> None:
    limits.require("MAX_COEFFICIENTS", surface.size, "the spline coefficients", "Lower n_splines.")
