"""B-splines on knots that are equally spaced, perhaps on a stretched or gathered scale."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline

from sm2ts._typing import Array
from sm2ts.splines.gathering import Gathering

#: Enough to find a point of any range to rounding error.
_BISECTIONS = 52


@dataclass(frozen=True)
class Basis:
    """`n_splines` B-splines over [low, high], with differences of the given `order` penalized."""

    low: float
    high: float
    n_splines: int
    degree: int = 3
    order: int = 2
    #: The c of knots that are equally spaced in log(1 + x / c).
    stretch: float | None = None
    #: If positive, one more function comes first: 1 between 0 and here, and else 0. It carries
    #: the events at time 0, and `jump` is the mean of its coefficient's weak prior.
    instant: float = 0.0
    jump: float = 0.0
    #: Where the bins of a fit are taken to lie, if not at their midpoints.
    times: tuple[float, ...] | None = None
    #: If the knots gather at quantiles of the data, its centres are on the scale of `stretch`.
    gathering: Gathering | None = None
    #: The end of the range from which a `stretch` counts. By default, x counts from 0.
    origin: float | None = None

    @property
    def size(self) -> int:
        return self.n_splines + bool(self.instant)

    @property
    def _origin(self) -> float:
        return min(self.low, 0) if self.origin is None else self.origin

    def stretched(self, x: Array | float) -> Array:
        """log(1 + distance from the origin / c), with its sign; or x itself, without a stretch."""
        if self.stretch is None:
            return np.asarray(x)
        distance = np.maximum(x, self.low) - self._origin
        return np.copysign(np.log1p(np.abs(distance) / self.stretch), distance)

    def _scale(self, x: Array | float) -> Array:
        """The scale on which the knots are equally spaced."""
        if self.gathering is None:
            return self.stretched(x)
        extent = float(self.stretched(self.high) - self.stretched(self.low))
        return self.gathering(self.stretched(x), extent)

    @cached_property
    def _ends(self) -> Array:
        return self._scale(np.array([self.low, self.high]))

    def position(self, x: Array) -> Array:
        """How many intervals between knots lie below `x`."""
        low, high = self._ends
        return (self._scale(x) - low) * ((self.n_splines - self.degree) / (high - low))

    def spaced(self, low: float, high: float, count: int) -> Array:
        """Values from `low` to `high` that are spaced as the knots are."""
        even = np.linspace(self._scale(low), self._scale(high), count)
        if self.gathering is not None:
            return np.r_[low, self._unscaled(even[1:-1], low, high), high]
        if self.stretch is None:
            return even
        distances = np.copysign(self.stretch * np.expm1(np.abs(even[1:-1])), even[1:-1])
        return np.r_[low, self._origin + distances, high]

    def _unscaled(self, values: Array, low: float, high: float) -> Array:
        """Where the scale has these values, by bisection."""
        x = np.full(len(values), float(low))
        for step in (high - low) / 2.0 ** np.arange(1, _BISECTIONS + 1):
            x += step * (self._scale(x + step) <= values)
        return x

    @cached_property
    def plain_stretch(self) -> float | None:
        """The c that spaces knots most like these without a gathering: by their middle one."""
        if self.gathering is None:
            return self.stretch
        low, middle, high = self.spaced(self.low, self.high, 3) - min(self.low, 0)
        if not low * high < middle**2 < ((low + high) / 2) ** 2:
            return None
        return float((middle**2 - low * high) / (low + high - 2 * middle))

    @cached_property
    def breaks(self) -> Array:
        """The points from `low` to `high` between which a fit is smooth."""
        knots = self.spaced(self.low, self.high, self.n_splines - self.degree + 1)
        return np.union1d(knots, [0, self.instant]) if self.instant else knots

    @cached_property
    def _splines(self) -> BSpline:
        knots = np.arange(-self.degree, self.n_splines + 1, dtype=float)
        return BSpline(knots, np.eye(self.size)[bool(self.instant) :], self.degree)

    def __call__(self, x: Array) -> Array:
        """The functions' values at `x`, along a new last axis."""
        values = self._splines(np.clip(self.position(x), 0, self.n_splines - self.degree))
        if self.instant:
            values[..., 0] = (x > 0) & (x < self.instant)
        return values

    @property
    def reach(self) -> int:
        """How far apart two functions can be that overlap, or that the penalty links."""
        at_zero = np.flatnonzero(self(np.array(self.instant / 2)))[-1] if self.instant else 0
        return max(self.degree, self.order, int(at_zero))

    @property
    def differences(self) -> Array:
        """The paper's D."""
        return np.diff(np.eye(self.size)[bool(self.instant) :], self.order, axis=0)

    def with_equal_knots(self) -> "Basis":
        return replace(self, stretch=None, gathering=None, origin=None)

    def describe_scale(self, name: str, gathered_at: str = "the events") -> str:
        """The scale on which the knots are equally spaced, where x has this `name`."""
        if self.gathering is not None:
            return f"quantiles of {gathered_at}"
        if self.stretch is None:
            return name
        distance = name
        if self._origin == self.high:
            distance = f"({self.high:.4g} - {name})"
        elif self._origin:
            distance = f"({name} {'-' if self._origin > 0 else '+'} {abs(self._origin):.4g})"
        return f"log(1 + {distance} / {self.stretch:.3g})"

    def outside(self, x: Array) -> Array:
        """Which values lie beyond the range by more than rounding error."""
        slack = 1e-9 * max(abs(self.low), abs(self.high))
        return (x < self.low - slack) | (x > self.high + slack)
