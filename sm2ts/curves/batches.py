"""Curves for any number of profiles, a few hundred at a time."""

from collections.abc import Iterator, Sequence

import numpy as np

from sm2ts._messages import progress
from sm2ts._typing import Array
from sm2ts.curves.contrasts import contrasted
from sm2ts.curves.gradients import Curves, PlainCurves, Target
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.marginal import marginal_curves
from sm2ts.curves.profiles import Profiles

#: The entries of gradients that are handled at a time, to stay in cache.
_SLOPES_AT_A_TIME = 50_000
_POOLED_SLOPES_AT_A_TIME = 800_000
_MOST_PROFILES_AT_A_TIME = 400
#: A profile uses at most about this many coefficients of one term.
_MOST_USED = 50


def curves_of(hazards: Hazards, target: Target, profiles: Profiles) -> Curves:
    """The curves of one batch, whose profiles are of one stratum."""
    if target.integrator is not None:
        return target.integrator(profiles)
    make = marginal_curves if target.marginal else PlainCurves
    return make(hazards, target, profiles)


def in_batches(
    hazards: Hazards, target: Target, sides: Sequence[Profiles], is_pooled: bool = False
) -> Iterator[tuple[Array, Curves]]:
    """The rows of each batch, and their curves: those of one side, or the contrast of two.

    `is_pooled` says that only the sum of their gradients is needed. Batches are then larger.
    """
    # Neighbours in u use the same few splines, which keeps the gradients short.
    order = np.lexsort([sides[0].u, *(side.stratum for side in sides)])
    new_stratum = np.any([np.diff(side.stratum[order]) for side in sides], axis=0)
    with progress("Curves", len(order), unit=" rows") as bar:
        for run in np.split(order, np.flatnonzero(new_stratum) + 1):
            strata = [side.stratum[run[0]] for side in sides]
            size = min(_batch_size(hazards, target, sides[0].s, each, is_pooled) for each in strata)
            for rows in np.split(run, range(size, len(run), size)):
                curves = [curves_of(hazards, target, side.take(rows)) for side in sides]
                yield rows, contrasted(curves, target.quantity)
                bar.update(len(rows))


def _batch_size(hazards: Hazards, target: Target, s: Array, stratum: int, is_pooled: bool) -> int:
    if target.integrator is not None:
        return target.integrator.batch_size(stratum)
    n_coefficients = sum(
        fitted.surface.s.size + sum(min(term.size, _MOST_USED) for term in fitted.cause.effects)
        for fitted in hazards.causes
    )
    n_rectangles = 0 if target.step is None else (s.max() - target.start) / target.step
    n_slopes = n_coefficients * (s.shape[1] * len(target.outputs) + n_rectangles)
    room = _POOLED_SLOPES_AT_A_TIME if is_pooled else _SLOPES_AT_A_TIME
    return int(np.clip(room / n_slopes, 1, _MOST_PROFILES_AT_A_TIME))
