"""The time by which a share of people has had an event.

A risk is computed at many times, and a cubic spline through those finds where it reaches the share.
The interval holds the times at which the risk's own interval holds that share. So it is as valid
as that one, however that was made.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from sm2ts._typing import Array
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.points import axis_values, check_count
from sm2ts.curves.request import is_by_row
from sm2ts.curves.rows import checked_frame

#: The times between two knots of a surface. A share is then met to about 1e-6.
_TIMES_PER_KNOT = 10
_BISECTIONS = 40
_ROWS_AT_A_TIME = 20_000
_RESULTS = ["estimate", "se", "lower", "upper", "supported"]


class _Crossing(NamedTuple):
    """Where each curve reaches a share, and its slope there. NaN if it never does."""

    time: Array
    slope: Array


def search_times(hazards: Hazards, given: Any) -> Array:
    """From the start to the end of the splines, spaced as the knots of all causes are."""
    if is_by_row(given):
        raise ValueError("A quantile takes one time as given=, or as entered=.")
    low = max(hazards.start, hazards.instant, given or 0)
    high = min(fitted.surface.s.high for fitted in hazards.at_start.causes)
    if low >= high:
        raise ValueError(f"given={given:g} is not before the end of the splines, {high:g}.")
    bases = [fitted.surface.s for fitted in hazards.causes]
    count = _TIMES_PER_KNOT * max(len(basis.breaks) for basis in bases)
    every = np.concatenate([basis.spaced(low, high, count) for basis in bases])
    return np.unique(np.quantile(every, np.linspace(0, 1, count)))


def risk_of_survival(survival: pd.DataFrame) -> pd.DataFrame:
    """The frame of 1 - survival."""
    estimate, lower, upper = (1 - survival[name] for name in ("estimate", "upper", "lower"))
    return survival.assign(estimate=estimate, lower=lower, upper=upper)


def quantile_frame(
    risks_of: Callable[[Any], pd.DataFrame], times: Array, q: Any, data: Any, is_average: bool
) -> pd.DataFrame:
    """`risks_of` gives the frame of a rising curve at the `times`, for some of the `data`."""
    shares = axis_values("q", q)
    if not ((shares > 0) & (shares < 1)).all():
        raise ValueError(f"q must lie between 0 and 1 (0.5 for the median), not {q!r}.")
    parts = [data] if is_average else _in_parts(data)
    frames = []
    n_curves = 0
    for risks in map(risks_of, parts):
        n_curves += len(risks) // len(times)
        check_count(n_curves * len(shares))
        frames.append(_quantiles(risks, times, shares))
    return pd.concat(frames, ignore_index=data is None or is_average)


def _in_parts(data: Any) -> Iterator[Any]:
    """Each row has a whole curve, so many rows would fill the memory."""
    if data is None or (isinstance(data, list) and data and isinstance(data[0], pd.DataFrame)):
        yield data
        return
    frame = checked_frame(data)
    for first in range(0, len(frame), _ROWS_AT_A_TIME):
        yield frame.iloc[first : first + _ROWS_AT_A_TIME]


def _quantiles(risks: pd.DataFrame, times: Array, shares: Array) -> pd.DataFrame:
    """For each curve in turn, a row for each share."""
    curves = {name: risks[name].to_numpy().reshape(-1, len(times)) for name in _RESULTS}
    estimate, se, lower, upper, supported = curves.values()
    points, slopes = _crossings(times, estimate, shares)
    after = np.minimum(np.searchsorted(times, points), len(times) - 1)
    before = np.maximum(after - 1, 0)
    part = (points - times[before]) / np.where(after > 0, times[after] - times[before], 1)
    se_before, se_after = (np.take_along_axis(se, each, 1) for each in (before, after))
    results = {
        "q": np.broadcast_to(shares, points.shape),
        "estimate": points,
        "se": (se_before + part * (se_after - se_before)) / slopes,
        "lower": _crossings(times, upper, shares).time,
        "upper": _crossings(times, lower, shares).time,
        "supported": np.take_along_axis(supported, after, 1) & ~np.isnan(points),
    }
    firsts = np.repeat(np.arange(0, len(risks), len(times)), len(shares))
    frame = risks.iloc[firsts].drop(columns=["s", "t", *_RESULTS], errors="ignore")
    frame = frame.rename(columns={"q": "q_"})  # a covariate's
    return frame.assign(**{name: values.ravel() for name, values in results.items()})


def _crossings(times: Array, risks: Array, shares: Array) -> _Crossing:
    """The first, (curves, shares), of curves (curves, times). A row of NaN has none."""
    # A cumulative hazard is closer to a cubic than a risk, which levels off.
    heights = -np.log1p(-np.clip(np.nan_to_num(risks), 0, 1 - 1e-15))
    levels = -np.log1p(-shares)
    n_below = sum(highest[:, None] < levels for highest in np.maximum.accumulate(heights.T))
    is_reached = n_below < len(times)
    after = np.where(is_reached, n_below, 0)
    piece = np.maximum(after - 1, 0)
    cubics = CubicSpline(times, heights, axis=1).c[:, piece, np.arange(len(risks))[:, None]]
    low = np.zeros(piece.shape)
    high = np.diff(times)[piece]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_above = np.polyval(cubics, middle) >= levels
        low = np.where(is_above, low, middle)
        high = np.where(is_above, middle, high)
    slopes = (1 - shares) * np.polyval(cubics[:3] * np.array([3, 2, 1])[:, None, None], high)
    # A share that the events at time 0 already reach is reached by a jump.
    time = np.where(after > 0, times[piece] + high, 0.0)
    slopes = np.where(after > 0, slopes, np.inf)
    return _Crossing(*(np.where(is_reached, each, np.nan) for each in (time, slopes)))
