"""The contrast of two curves a and b: f(a) - f(b), where f puts them on the scale of its measure.

A ratio is held as its logarithm, and so is a hazard. So f is the logarithm for a ratio of risks,
the exponential for a difference of hazards, and otherwise the identity.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from sm2ts._typing import Array
from sm2ts.curves.gradients import Curves
from sm2ts.curves.quantities import Quantity
from sm2ts.curves.uncertainty.draws import Draws
from sm2ts.curves.uncertainty.links import finite_exp

#: What is left of a cause without events is only the floor of the arithmetic, below this.
NOTHING = 1e-18


def contrasted(sides: Sequence[Curves], quantity: Quantity) -> Curves:
    """The contrast of two sides; or the curves themselves, if there is one side."""
    return sides[0] if len(sides) == 1 else ContrastCurves(sides[0], sides[1], quantity)


class ContrastCurves(Curves):
    """The first curves against the second, by the measure of a contrasted `quantity`."""

    def __init__(self, first: Curves, second: Curves, quantity: Quantity) -> None:
        self.sides = _Remembered(first), _Remembered(second)
        self._takes_log = quantity.is_held_as_log and not quantity.of_one_side.is_held_as_log
        self._takes_exp = quantity.of_one_side.is_held_as_log and not quantity.is_held_as_log
        self.value = self._contrast(first.value, second.value)
        #: The derivatives of the contrast by each side's values.
        self.slopes = self._slope(first.value), -self._slope(second.value)

    def _contrast(self, first: Array, second: Array) -> Array:
        if self._takes_log:
            return np.log(np.maximum(first, NOTHING)) - np.log(np.maximum(second, NOTHING))
        if self._takes_exp:
            return finite_exp(first.astype(float)) - finite_exp(second.astype(float))
        return first - second

    def _slope(self, values: Array) -> Array:
        if self._takes_log:
            return (values > NOTHING) / np.maximum(values, NOTHING)
        return finite_exp(values) if self._takes_exp else np.ones_like(values)

    def gradient(self, weights: Array | None = None) -> tuple[Array, Array]:
        assert weights is None, "Each side is averaged before the two are compared."
        of_sides = [side.gradient() for side in self.sides]
        columns = np.union1d(*(used for used, _ in of_sides))
        gradient = np.zeros((*self.value.shape, len(columns)))
        for (used, of_side), slope in zip(of_sides, self.slopes):
            gradient[..., np.searchsorted(columns, used)] += slope[..., None] * of_side
        return columns, gradient

    def simulate(self, draws: Draws) -> Iterator[Array]:
        return map(self._contrast, *(side.simulate(draws) for side in self.sides))


class _Remembered(Curves):
    """Curves that work out their gradient once, though both they and a contrast need it."""

    def __init__(self, curves: Curves) -> None:
        self._curves = curves
        self.value = curves.value

    @cached_property
    def _gradient(self) -> tuple[Array, Array]:
        return self._curves.gradient()

    def gradient(self, weights: Array | None = None) -> tuple[Array, Array]:
        return self._gradient if weights is None else self._curves.gradient(weights)

    def simulate(self, draws: Draws) -> Iterator[Array]:
        return self._curves.simulate(draws)
