"""Splines for the ages of a whole life, in years from birth.

One smoothing parameter cannot serve all ages: it must be tiny to follow the fall after birth, and
then nothing holds the open group. So the penalty grows with age, and the splines get the help of
a few `Feature`s: fixed shapes that human mortality has, each with a coefficient and a normal prior.
The priors also carry what grouped counts cannot tell, such as the rates within the open group.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sm2ts._typing import Array
from sm2ts.splines.basis import Basis
from sm2ts.splines.penalties import Block
from sm2ts.splines.surfaces import OnlyU, Surface, Tensor

#: The penalty's weight at these ages. Its logarithm is linear between them, and flat beyond.
_WEIGHT_AT_AGE = {20.0: 0.003, 50.0: 1.0}
#: The most that a search may smooth, as the weight of the integrated squared derivative by decades
#: of age. Twenty groups often favour a straight line, whose intervals no real schedule stays in.
_STIFFEST = 27.0


def _step(age: Array, _start: float, end: float) -> Array:
    return (age < end).astype(float)


def _fall(age: Array, _start: float, corner: float, end: float) -> Array:
    """1 up to the `corner`. Then like 1 / age, but fading out at the `end`."""
    age = np.clip(age, corner, end)
    return corner / age * ((end - age) / (end - corner)) ** 2


def _bump(age: Array, start: float, peak: float, end: float) -> Array:
    """A smooth rise from 0 to 1, and a smooth fall."""
    height = np.interp(age, [start, peak, end], [0, 1, 0])
    return height**2 * (3 - 2 * height)


def _bend(age: Array, start: float, _end: float) -> Array:
    """A slope that grows evenly over ten years to 1 a century, and then stays.

    In so small a unit, the penalty along the other axis lets a bend change only slowly.
    """
    years = np.maximum(age - start, 0)
    return np.where(years < 10, years**2 / 20, years - 5) / 100


#: Saved files know the shapes by these names.
_SHAPES: dict[str, Callable[..., Array]] = {
    "step": _step,
    "fall": _fall,
    "bump": _bump,
    "bend": _bend,
}


@dataclass(frozen=True)
class Feature:
    """A shape of the log rate, and the prior of its coefficient."""

    name: str
    shape: str
    #: The shape's arguments. It is 0 before the first and after the last.
    ages: tuple[float, ...]
    mean: float
    sd: float

    def __call__(self, age: Array) -> Array:
        return _SHAPES[self.shape](age, *self.ages)


def _bend_from(start: int, mean: float, sd: float) -> Feature:
    return Feature(f"bend_{start}", "bend", (start, np.inf), mean, sd)


EARLY_LIFE = (
    Feature("infancy", "step", (0, 1), mean=2.0, sd=0.7),
    Feature("under_2", "step", (0, 2), mean=0.0, sd=0.15),
    Feature("childhood", "fall", (0, 1.5, 15), mean=1.3, sd=1.0),
    Feature("trough", "bump", (7, 10.5, 14), mean=-0.05, sd=0.15),
    Feature("youth", "bump", (11, 19, 45), mean=0.6, sd=0.5),
)
#: For each decade of old age, the change in the slope of a log rate, in percent a year...
LEVELLING_OFF = (
    _bend_from(65, mean=0, sd=1),
    _bend_from(75, mean=0, sd=2),
    _bend_from(85, mean=-1.5, sd=3),
    _bend_from(95, mean=-2.5, sd=3),
    _bend_from(105, mean=-2, sd=3),
)
#: ...and of a log count, whose slope also falls by as much as the death rate rises.
DYING_OUT = (
    _bend_from(65, mean=-4, sd=3),
    _bend_from(75, mean=-9, sd=4),
    _bend_from(85, mean=-19, sd=6),
    _bend_from(95, mean=-25, sd=8),
    _bend_from(105, mean=-25, sd=8),
)


@dataclass(frozen=True)
class AgeBasis(Basis):
    """Features that end, then the splines, then features that go on: so matrices stay banded."""

    features: tuple[Feature, ...] = ()

    @cached_property
    def splines(self) -> Basis:
        return Basis(self.low, self.high, self.n_splines, self.degree, self.order)

    @property
    def size(self) -> int:
        return self.n_splines + len(self.features)

    @cached_property
    def is_spline(self) -> Array:
        """For each function."""
        position = np.arange(self.size) - sum(each.ages[-1] < np.inf for each in self.features)
        return (position >= 0) & (position < self.n_splines)

    def __call__(self, x: Array) -> Array:
        values = np.empty((*np.shape(x), self.size))
        values[..., self.is_spline] = self.splines(x)
        for column, feature in zip(np.flatnonzero(~self.is_spline), self.features):
            values[..., column] = feature(x)
        return values

    @cached_property
    def reach(self) -> int:
        corners = np.concatenate([self.breaks, *(each.ages for each in self.features)])
        corners = np.unique(np.clip(corners, self.low, self.high))
        in_use = self((corners[1:] + corners[:-1]) / 2) != 0
        return max(self.order, *(int(np.ptp(np.flatnonzero(row))) for row in in_use))

    @property
    def differences(self) -> Array:
        plain = self.splines.differences
        ages = np.linspace(self.low, self.high, len(plain))
        log_weights = np.interp(ages, list(_WEIGHT_AT_AGE), np.log(list(_WEIGHT_AT_AGE.values())))
        matrix = np.zeros((len(plain), self.size))
        matrix[:, self.is_spline] = plain * np.exp(log_weights / 2)[:, None]
        return matrix

    @property
    def stiffest(self) -> float:
        """`_STIFFEST` as a smoothing parameter of these splines."""
        decades_between_knots = (self.high - self.low) / (self.n_splines - self.degree) / 10
        return _STIFFEST / decades_between_knots ** (2 * self.order - 1)


@dataclass(frozen=True)
class WholeLife(Tensor):
    """A tensor product with the ages on u. A feature's coefficient is a smooth curve in s."""

    u: AgeBasis
    #: The counts' dispersion. The solver divides the penalty by it, which the priors must undo.
    scale: float = 1.0

    @property
    def _precision_factor(self) -> float:
        """What is known beforehand holds for the mean over s, so its splines share it out."""
        return self.scale / self.s.size

    @property
    def stiffest(self) -> float:
        """The largest smoothing parameter of the ages that a search may choose."""
        return self.u.stiffest * self._precision_factor

    @cached_property
    def block(self) -> Block:
        is_feature = ~self.u.is_spline
        ridge = np.zeros((self.u.size, 1))
        ridge[is_feature, 0] = [
            self._precision_factor / feature.sd**2 for feature in self.u.features
        ]
        mean = np.zeros(self.u.size)
        mean[is_feature] = [feature.mean for feature in self.u.features]
        by_age, *others = self.differences
        differences = [by_age._replace(stiffest=self.stiffest), *others]
        return Block(self.shape, differences, ridge, np.repeat(mean, self.s.size))

    @property
    def _level(self) -> Array:
        return np.repeat(self.u.is_spline, self.s.size).astype(float)

    @property
    def names(self) -> list[str]:
        along_s = [f"[{j}]" for j in range(self.s.size)] if len(self.axes) == 2 else [""]
        is_spline = self._level > 0
        names = np.empty(self.size, dtype=object)
        names[is_spline] = plain_splines(self).names
        names[~is_spline] = [each.name + index for each in self.u.features for index in along_s]
        return names.tolist()


class WholeLifeU(WholeLife, OnlyU):
    """The same in one dimension."""


def with_features(surface: Surface, features: Sequence[Feature], scale: float = 1.0) -> WholeLife:
    """The surface with a penalty that grows with u, and those features that lie in its range."""
    u = surface.u
    inside = tuple(each for each in features if each.ages[0] < u.high and each.ages[-1] > u.low)
    basis = AgeBasis(u.low, u.high, u.n_splines, u.degree, u.order, features=inside)
    return (WholeLifeU if isinstance(surface, OnlyU) else WholeLife)(basis, surface.s, scale)


def plain_splines(surface: Surface) -> Surface:
    """The inverse of `with_features`."""
    if not isinstance(surface, WholeLife):
        return surface
    return (OnlyU if isinstance(surface, OnlyU) else Tensor)(surface.u.splines, surface.s)
