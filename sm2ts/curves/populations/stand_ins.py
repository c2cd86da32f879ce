"""Choosing the few thousand people whose curves stand in for a large population's."""

import numpy as np
from scipy import sparse

from sm2ts._typing import Array
from sm2ts.curves.hazards import Hazards, Profiles
from sm2ts.curves.populations.cubature import StandIns, stand_ins
from sm2ts.curves.populations.features import Features

#: With fewer distinct people, their exact curves cost little more.
_FEWEST_PEOPLE = 5_000
#: With more effects, such as a frailty's, too few stand-ins would have each.
_MOST_COLUMNS = 40
#: A cell spans this much of a log relative risk, and this share of the range of anything else.
_RISK_WIDTH = 1.0
_OTHER_WIDTH = 1 / 6


def choose_stand_ins(
    hazards: Hazards, profiles: Profiles, weights: Array
) -> tuple[StandIns, StandIns] | None:
    """None if they would save little. Nor do they serve curves that bend at each row's start."""
    if len(weights) < _FEWEST_PEOPLE or profiles.start is not None:
        return None
    terms = [fitted.cause.effects for fitted in hazards.causes]
    if max(sum(t.size for t in each if not t.changes_with_time) for each in terms) > _MOST_COLUMNS:
        return None
    risks, others = Features.of(hazards, profiles)
    coordinates = [profiles.stratum]
    if profiles.lives is not None:
        coordinates.append(profiles.lives.subpopulation)
    coordinates += [(x - x.min()) / _RISK_WIDTH for x in risks]
    coordinates += [(x - x.min()) / (1.001 * _OTHER_WIDTH * np.ptp(x) or 1) for x in others]
    matched = _distinct(_covariates(hazards, profiles)).reshape(-1, len(weights))
    choices = stand_ins(_distinct(coordinates), matched, weights)
    return choices if len(choices[0].rows) < len(weights) / 3 else None


def _covariates(hazards: Hazards, profiles: Profiles) -> list[Array]:
    """The gradient by an effect is a sum of its covariate. Codes of levels are spelt out."""
    covariates: list[Array] = []
    for fitted, columns in zip(hazards.causes, profiles.columns):
        for term, x in zip(fitted.cause.effects, columns):
            is_coded = sparse.issparse(term.matrix(x[:1]))
            covariates.extend((sparse.csr_array(term.matrix(x)).toarray() if is_coded else x).T)
    return covariates


def _distinct(features: list[Array]) -> Array:
    """A row for each, but for those that repeat another."""
    kept: list[Array] = []
    for values in features:
        if not any(np.array_equal(values, other) for other in kept):
            kept.append(values)
    return np.array(kept)
