"""The states' curves of a large population, from those of a few thousand of its people."""

from collections.abc import Callable, Sequence
from itertools import chain

import numpy as np

from sm2ts._typing import Array
from sm2ts.curves.hazards import Profiles
from sm2ts.curves.populations.cubature import StandIns, stand_ins
from sm2ts.curves.states.features import Features
from sm2ts.curves.states.hazards import StateHazards
from sm2ts.curves.uncertainty.intervals import WITHOUT_ERRORS, CurveValues, IntervalMethod

#: With fewer distinct people, their exact curves cost little more.
_FEWEST_PEOPLE = 2_000
#: With more effects, such as a frailty's, too few stand-ins would have each.
_MOST_EFFECTS = 40
#: A cell spans this much of a log relative risk, and this share of the range of anything else.
_RISK_WIDTH = 1.0
_OTHER_WIDTH = 1 / 6
#: Two choices of stand-ins must agree to this. The standard errors are a hundred times as large.
_TOLERANCE = 1e-5


def averaged(
    hazards: StateHazards,
    sides: Sequence[Profiles],
    weights: Array,
    method: IntervalMethod,
    estimate: Callable[[Sequence[Profiles], Array, IntervalMethod], CurveValues],
) -> CurveValues:
    """The `estimate` for these weights: from stand-ins if they prove accurate, and else exact."""

    def of_stand_ins(chosen: StandIns, method: IntervalMethod) -> CurveValues:
        return estimate([side.take(chosen.rows) for side in sides], chosen.weights, method)

    choices = _stand_ins(hazards, sides, weights)
    if choices is not None:
        check = of_stand_ins(choices[1], WITHOUT_ERRORS)
        values = of_stand_ins(choices[0], method)
        if (np.abs(values.estimate - check.estimate) <= _TOLERANCE * values.unit).all():
            return values
    return estimate(sides, weights, method)


def _stand_ins(
    hazards: StateHazards, sides: Sequence[Profiles], weights: Array
) -> tuple[StandIns, StandIns] | None:
    """None if they would save little. Nor do they serve curves that bend at each row's start."""
    n_effects = max(fitted.cause.n_effects for fitted in hazards.causes)
    if len(weights) < _FEWEST_PEOPLE or n_effects > _MOST_EFFECTS or sides[0].start is not None:
        return None
    coordinates = []
    for side in sides:
        risks, others = Features.of(hazards, side)
        coordinates.append(side.stratum)
        coordinates += [(x - x.min()) / _RISK_WIDTH for x in risks]
        coordinates += [(x - x.min()) / (1.001 * _OTHER_WIDTH * np.ptp(x) or 1) for x in others]
    # The gradient by an effect is a sum of its covariate.
    covariates = [x for side in sides for matrix in chain(*side.columns) for x in matrix.T]
    matched = _distinct(covariates).reshape(-1, len(weights))
    choices = stand_ins(_distinct(coordinates), matched, weights)
    return choices if len(choices[0].rows) < len(weights) / 3 else None


def _distinct(features: list[Array]) -> Array:
    """A row for each, but for those that repeat another."""
    kept: list[Array] = []
    for values in features:
        if not any(np.array_equal(values, other) for other in kept):
            kept.append(values)
    return np.array(kept)
