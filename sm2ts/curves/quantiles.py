"""The time by which a share of people has had an event.

A risk is computed at many times, and a polynomial through the nearest six finds where it reaches
the share. Where the polynomial is in doubt, the risk is computed at more times. The interval holds
the times at which the risk's own interval holds that share. So it is as valid as that one, however
that was made.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sm2ts._typing import Array
from sm2ts.curves.columns import RESULTS
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.points import axis_values, check_count
from sm2ts.curves.quadrature import warn_of_inaccuracy
from sm2ts.curves.request import is_by_row
from sm2ts.curves.rows import checked_frame

#: The times between two knots of a surface, to begin with.
_TIMES_PER_KNOT = 10
#: A share is met to this; or to the second, if a life table gives the curve a kink each birthday.
_TOLERANCE = 1e-6
_TOLERANCE_WITH_LIFE_TABLE = 1e-4
#: The limits of an interval need only meet it to this share of a standard error, or of 0.05.
_LIMITS_TOLERANCE = 0.02
#: A step between two times that is in doubt is cut into so many, as are its neighbours.
_CUTS = 6
_MOST_TIMES = 1500
_POLYNOMIAL_POINTS = 6
_BISECTIONS = 40
_ROWS_AT_A_TIME = 20_000


class QuantileSearch(NamedTuple):
    """The times at which a search for quantiles starts, and how closely it must meet a share."""

    times: Array
    tolerance: float

    @classmethod
    def of(
        cls, hazards: Hazards, given: Any, entered: Any = None, has_life_table: bool = False
    ) -> "QuantileSearch":
        """From the start to the end of the splines, spaced as the knots of all causes are.

        After a later state was `entered`, the knots count from then.
        """
        if is_by_row(given) or is_by_row(entered):
            raise ValueError("A quantile takes one time as given=, or as entered=.")
        low = max(hazards.start, hazards.instant, given or entered or 0)
        high = min(fitted.surface.s.high for fitted in hazards.at_start.causes)
        if low >= high:
            raise ValueError(f"given={low:g} is not before the end of the splines, {high:g}.")
        origin = min(entered or 0, low)
        bases = [fitted.surface.s for fitted in hazards.causes]
        count = _TIMES_PER_KNOT * max(len(basis.breaks) for basis in bases)
        every = [origin + basis.spaced(low - origin, high - origin, count) for basis in bases]
        times = np.unique(np.quantile(every, np.linspace(0, 1, count)).clip(low, high))
        return cls(times, _TOLERANCE_WITH_LIFE_TABLE if has_life_table else _TOLERANCE)


class _Crossing(NamedTuple):
    """Where each curve reaches each share, (curves, shares). The time is NaN if it never does."""

    time: Array
    slope: Array
    #: The position of the first time at which the share is reached, or else 0.
    after: Array
    #: How far the risk at the `time` may be from the share.
    error: Array


def risk_of_survival(survival: pd.DataFrame) -> pd.DataFrame:
    """The frame of 1 - survival."""
    estimate, lower, upper = (1 - survival[name] for name in ("estimate", "upper", "lower"))
    return survival.assign(estimate=estimate, lower=lower, upper=upper)


def quantile_frame(
    risks_at: Callable[[Any, Array], pd.DataFrame],
    search: QuantileSearch,
    q: Any,
    data: Any,
    is_average: bool,
    is_path: bool = False,
) -> pd.DataFrame:
    """`risks_at` gives the frame of a rising curve, for some of the `data` and at some times."""
    shares = axis_values("q", q)
    if not ((shares > 0) & (shares < 1)).all():
        raise ValueError(f"q must lie between 0 and 1 (0.5 for the median), not {q!r}.")
    parts = [data] if is_average or is_path else _in_parts(data)
    frames = []
    for rows in parts:
        frames.append(_find_quantiles(partial(risks_at, rows), search, shares))
        check_count(sum(map(len, frames)))
    return pd.concat(frames, ignore_index=data is None or is_average)


def _in_parts(data: Any) -> Iterator[Any]:
    """Each row has a whole curve, so many rows would fill the memory."""
    if data is None or (isinstance(data, list) and data and isinstance(data[0], pd.DataFrame)):
        yield data
        return
    frame = checked_frame(data)
    for first in range(0, len(frame), _ROWS_AT_A_TIME):
        yield frame.iloc[first : first + _ROWS_AT_A_TIME]


def _find_quantiles(
    risks_at: Callable[[Array], pd.DataFrame], search: QuantileSearch, shares: Array
) -> pd.DataFrame:
    """For each curve in turn, a row for each share."""
    times = search.times
    while True:
        risks = risks_at(times)
        check_count(len(risks) // len(times) * len(shares))
        curves = {name: risks[name].to_numpy().reshape(-1, len(times)) for name in RESULTS}
        point = _crossings(times, curves["estimate"], shares)
        lower = _crossings(times, curves["upper"], shares)
        upper = _crossings(times, curves["lower"], shares)

        in_doubt = [point.after[point.error > search.tolerance]]
        for limit in (lower, upper):
            se = np.take_along_axis(curves["se"], limit.after, 1)
            tolerance = np.maximum(_LIMITS_TOLERANCE * np.minimum(se, 0.05), search.tolerance)
            in_doubt.append(limit.after[limit.error > tolerance])
        more_times = _with_cuts(times, np.concatenate(in_doubt))
        if not len(times) < len(more_times) <= _MOST_TIMES:
            break
        times = more_times
    if point.error.max() > search.tolerance:
        warn_of_inaccuracy("The shares at these quantiles", float(point.error.max()))

    is_reached = ~np.isnan(point.time)
    results = {
        "q": np.broadcast_to(shares, point.time.shape),
        "estimate": point.time,
        "se": _interpolated(times, curves["se"], point) / point.slope,
        "lower": np.fmin(lower.time, point.time),
        "upper": np.maximum(upper.time, point.time),
        "supported": np.take_along_axis(curves["supported"], point.after, 1) & is_reached,
    }
    firsts = np.repeat(np.arange(0, len(risks), len(times)), len(shares))
    frame = risks.iloc[firsts].drop(columns=["s", "t", *RESULTS], errors="ignore")
    frame = frame.rename(columns={"q": "q_"})  # a covariate's
    return frame.assign(**{name: values.ravel() for name, values in results.items()})


def _with_cuts(times: Array, afters: Array) -> Array:
    """With more times in the steps that end at these positions, and in their neighbours."""
    ends = np.unique(np.add.outer(afters, [-1, 0, 1]).clip(1, len(times) - 1))
    ends = ends[times[ends] - times[ends - 1] > 1e-12 * times[-1]]
    cuts = np.linspace(times[ends - 1], times[ends], _CUTS + 1)
    return np.union1d(times, cuts[1:-1])


def _interpolated(times: Array, values: Array, crossing: _Crossing) -> Array:
    """Values (curves, times) at the crossings, along straight lines."""
    after = crossing.after
    before = np.maximum(after - 1, 0)
    part = (crossing.time - times[before]) / np.where(after > 0, times[after] - times[before], 1)
    at_before, at_after = (np.take_along_axis(values, each, 1) for each in (before, after))
    return at_before + part * (at_after - at_before)


def _crossings(times: Array, risks: Array, shares: Array) -> _Crossing:
    """The first crossings of curves (curves, times). A row of NaN has none."""
    # A cumulative hazard is closer to a polynomial than a risk, which levels off.
    heights = -np.log1p(-np.clip(np.nan_to_num(risks), 0, 1 - 1e-15))
    levels = -np.log1p(-shares)
    n_below = sum(highest[:, None] < levels for highest in np.maximum.accumulate(heights.T))
    is_reached = n_below < len(times)
    after = np.where(is_reached, n_below, 0)

    # Within the step that holds the crossing, x runs from 0 to 1.
    before = np.maximum(after - 1, 0)
    width = np.diff(times)[before]
    first = np.clip(after - _POLYNOMIAL_POINTS // 2, 0, len(times) - _POLYNOMIAL_POINTS)
    nearest = first + np.arange(_POLYNOMIAL_POINTS)[:, None, None]
    nodes = (times[nearest] - times[before]) / width
    polynomial = _NewtonPolynomial(nodes, heights[np.arange(len(risks))[:, None], nearest])

    x = np.zeros(after.shape)
    for step in 0.5 ** np.arange(1, _BISECTIONS + 1):
        x += step * (polynomial(x + step) < levels)
    slope = (polynomial(x + 1e-4) - polynomial(x - 1e-4)) / (2e-4 * width)
    # A share that the events at time 0 already reach is reached by a jump.
    is_inside = after > 0
    time = np.where(is_inside, times[before] + x * width, 0.0)
    return _Crossing(
        time=np.where(is_reached, time, np.nan),
        slope=np.where(is_inside, np.maximum((1 - shares) * slope, 1e-300), np.inf),
        after=after,
        error=np.where(is_inside, (1 - shares) * polynomial.error, 0.0),
    )


class _NewtonPolynomial:
    """Polynomials through `values` at `nodes`, both of which run along the first axis."""

    def __init__(self, nodes: Array, values: Array) -> None:
        self._nodes = nodes
        self._differences = values.copy()
        for order in range(1, len(nodes)):
            rises = np.diff(self._differences[order - 1 :], axis=0)
            self._differences[order:] = rises / (nodes[order:] - nodes[:-order])

    def __call__(self, x: Array) -> Array:
        total = self._differences[-1]
        for node, difference in zip(self._nodes[-2::-1], self._differences[-2::-1]):
            total = total * (x - node) + difference
        return total

    @property
    def error(self) -> Array:
        """The size of the last term at x = 1/2, which is what the last node adds there."""
        return np.abs(self._differences[-1] * np.prod(0.5 - self._nodes[:-1], axis=0))
