"""The bins of a clock, within each of which the likelihood takes its effect as constant."""

from typing import NamedTuple

import numpy as np

from sm2ts._typing import Array

#: The number of equal bins over the range, unless the splines need more.
_BINS = 24
_BINS_FOR_A_SPLINE = 2
#: After an exposure, the first bin is halved while it keeps so many events, and this share of all.
_FIRST_EVENTS = 10
_FIRST_SHARE = 0.01
_MOST_HALVINGS = 12
#: From there on, a bin is this share of the time since the exposure.
_GROWTH = 1 / 3
#: Readings count as rounded to a unit if so many distinct ones are all multiples of it.
_READINGS_FOR_A_UNIT = 5
#: Readings that differ by less than this share of their range are the same.
_ROUNDING = 1e-9


class FollowUp(NamedTuple):
    """The spells (start, stop] of the fitted rows, on s or on a clock."""

    start: Array
    stop: Array
    weights: Array
    #: Whether each ends in an event, of any cause.
    has_event: Array

    def shifted(self, by: Array) -> "FollowUp":
        return self._replace(start=self.start + by, stop=self.stop + by)

    def take(self, rows: Array) -> "FollowUp":
        return FollowUp(*(values[rows] for values in self))

    def exposure(self, edges: Array) -> Array:
        """The time at risk in each bin."""
        so_far = [self.weights @ (edge.clip(self.start, self.stop) - self.start) for edge in edges]
        return np.diff(so_far)


def clock_edges(spells: FollowUp, n_splines: int, starts_steeply: bool) -> Array:
    """Edges over the range of the spells. They are narrow at first if the curve may be steep."""
    low = float(spells.start.min())
    extent = float(spells.stop.max()) - low
    event_times = spells.stop[spells.has_event] - low
    widest = extent / max(_BINS, _BINS_FOR_A_SPLINE * n_splines)
    narrowest = widest
    if starts_steeply:
        narrowest = _first_width(event_times, spells.weights[spells.has_event], widest)
    unit = _unit_of(event_times, extent)
    edges = [0.0]
    while edges[-1] < extent * (1 - _ROUNDING):
        width = min(max(narrowest, _GROWTH * edges[-1]), widest)
        if unit:  # or else some bins would hold more of the possible times than others
            width = unit * max(round(width / unit + _ROUNDING), 1)
        edges.append(edges[-1] + width)
    return low + np.append(edges[:-1], extent)


def _first_width(event_times: Array, weights: Array, widest: float) -> float:
    enough = max(_FIRST_EVENTS, _FIRST_SHARE * weights.sum()) * (1 - _ROUNDING)
    width = widest
    for _ in range(_MOST_HALVINGS):
        if weights[event_times <= width / 2].sum() < enough:
            break
        width /= 2
    return width


def _unit_of(event_times: Array, extent: float) -> float:
    """The unit to which the times are rounded, such as a month; 0 if there is none."""
    gaps = np.diff(np.unique(event_times))
    gaps = gaps[gaps > _ROUNDING * extent]
    if len(gaps) < _READINGS_FOR_A_UNIT:
        return 0.0
    multiples = gaps / gaps.min()
    return float(gaps.min()) if np.allclose(multiples, multiples.round(), 0, 1e-4) else 0.0
