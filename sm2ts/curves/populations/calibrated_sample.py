"""A sample of a few thousand people, calibrated to give a large population's average curve."""

import numpy as np
from scipy import sparse

from sm2ts._typing import Array
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.populations.cubature import CalibratedSample, calibrated_samples
from sm2ts.curves.populations.features import Features
from sm2ts.curves.profiles import Profiles
from sm2ts.fitting.fit import CauseFit

#: With fewer distinct people, their exact curves cost little more.
_FEWEST_PEOPLE = 5_000
#: With more effects, such as a frailty's, too few in the sample would have each.
_MOST_EFFECTS = 40
#: A cell spans this much of a log relative risk, and this share of the range of anything else.
_RISK_WIDTH = 1.0
_OTHER_WIDTH = 1 / 6


def choose_samples(
    hazards: Hazards, profiles: Profiles, weights: Array
) -> tuple[CalibratedSample, CalibratedSample] | None:
    """Two samples; None if they would save little, or if curves bend at each row's own times."""
    if len(weights) < _FEWEST_PEOPLE or profiles.start is not None or profiles.paths is not None:
        return None
    if max(map(_n_constant_effects, hazards.causes)) > _MOST_EFFECTS:
        return None
    risks, others = Features.of(hazards, profiles)
    coordinates = [profiles.stratum]
    if profiles.lives is not None:
        coordinates.append(profiles.lives.subpopulation)
    coordinates += [(x - x.min()) / _RISK_WIDTH for x in risks]
    coordinates += [(x - x.min()) / (1.001 * _OTHER_WIDTH * np.ptp(x) or 1) for x in others]
    matched = _distinct(_covariates(hazards, profiles)).reshape(-1, len(weights))
    choices = calibrated_samples(_distinct(coordinates), matched, weights)
    return choices if len(choices[0].rows) < len(weights) / 3 else None


def _n_constant_effects(fitted: CauseFit) -> int:
    return sum(term.size for term in fitted.cause.effects if not term.changes_with_time)


def _covariates(hazards: Hazards, profiles: Profiles) -> list[Array]:
    """The columns whose sums the sample must match too, for the gradient by the effects.

    A term that holds only the code of a level gives a column for each level.
    """
    covariates: list[Array] = []
    for fitted, columns in zip(hazards.causes, profiles.columns):
        for term, x in zip(fitted.cause.effects, columns):
            is_coded = sparse.issparse(term.matrix(x[:1]))
            matrix = sparse.csr_array(term.matrix(x)).toarray() if is_coded else x
            covariates.extend(matrix.T)
    return covariates


def _distinct(features: list[Array]) -> Array:
    """A row for each, but for those that repeat another."""
    kept: list[Array] = []
    for values in features:
        if not any(np.array_equal(values, other) for other in kept):
            kept.append(values)
    return np.array(kept)
