"""Rubin's rules for frames of curves, on the scale on which their intervals are symmetric."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sm2ts._typing import Array
from sm2ts.curves.columns import COUNTS, FAILURE, RESULTS, UNIT
from sm2ts.curves.populations.by_groups import as_counts
from sm2ts.curves.uncertainty.links import Link
from sm2ts.inference.rubin import Pooled


def pooled_frame(
    frames: Sequence[pd.DataFrame], link: Link, alpha: float, simultaneous: bool = False
) -> pd.DataFrame:
    """The first frame with the pooled values. A column `UNIT` holds what each is a share of."""
    _check_points(frames)

    def stacked(name: str) -> Array:
        return np.array([frame.get(name, np.ones(len(frame))) for frame in frames], dtype=float)

    estimates = stacked("estimate")
    unit = stacked(UNIT)
    shares = link.clip(estimates / unit)
    linked = link.forward(shares)
    se = stacked("se")
    linked_se = se / unit / link.slope(shares)
    pooled = Pooled.of(linked, linked_se)
    critical = pooled.critical(alpha)
    if simultaneous:
        # A band is as much wider than an interval as the fits' own bands are.
        half_widths = linked - link.forward(link.clip(stacked("lower") / unit))
        critical = critical * _widening(half_widths, linked_se, alpha)

    mean_unit = unit.mean(axis=0)
    share = link.inverse(pooled.estimate)
    results = {
        "estimate": share * mean_unit,
        "se": pooled.se * link.slope(link.clip(share)) * mean_unit,
        "lower": link.inverse(pooled.estimate - critical * pooled.se) * mean_unit,
        "upper": link.inverse(pooled.estimate + critical * pooled.se) * mean_unit,
    }
    # A value without any error, such as survival at the start, lies at an end of the scale.
    is_certain = (se == 0).all(axis=0) & (np.ptp(estimates, axis=0) == 0)
    for name, values in results.items():
        results[name] = np.where(is_certain, 0 if name == "se" else estimates[0], values)
    if FAILURE in frames[0]:  # a table by groups, whose people may have been imputed
        results |= {name: as_counts(stacked(name).mean(axis=0)) for name in COUNTS}
        results[FAILURE] = reduce(pd.Series.combine_first, (frame[FAILURE] for frame in frames))
    frame = frames[0].drop(columns=UNIT, errors="ignore")
    return frame.assign(**results, supported=stacked("supported").all(axis=0))


def _widening(half_widths: Array, se: Array, alpha: float) -> Array:
    ratios = half_widths / np.where(se > 0, se, np.inf) / ndtri(1 - alpha / 2)
    return np.maximum(ratios.mean(axis=0), 1)


def _check_points(frames: Sequence[pd.DataFrame]) -> None:
    values = [*RESULTS, UNIT, *COUNTS, FAILURE]
    first, *others = (frame.drop(columns=values, errors="ignore") for frame in frames)
    for points in others:
        # A row's own u may have been imputed.
        compared = first.columns.difference(["u", "t"]) if first.index.equals(points.index) else []
        if points.shape != first.shape or not points[compared].equals(first[compared]):
            raise ValueError(
                "The fits give their curves at different points, or for different strata or "
                "groups. Name the points with u= and s=, and the strata with covariates=."
            )
