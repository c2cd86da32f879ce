"""Whether grouped counts are those of a whole life, and the model of each answer."""

from dataclasses import replace

import numpy as np

from sm2ts._messages import MisfitWarning, warn
from sm2ts._typing import Array
from sm2ts.kernels.poisson import capped_exp
from sm2ts.solver.banded import Singular
from sm2ts.solver.optimum import Optimum, Options
from sm2ts.solver.threads import numerics
from sm2ts.splines.surfaces import OnlyU, Surface, Tensor
from sm2ts.splines.whole_life import (
    DYING_OUT,
    EARLY_LIFE,
    LEVELLING_OFF,
    WholeLife,
    plain_splines,
    with_features,
)
from sm2ts.ungrouping.composite import CompositeModel, composite_optimum
from sm2ts.ungrouping.exposure import with_fine_exposure
from sm2ts.ungrouping.grouped_counts import GroupedCounts

#: A table shows childhood if it has ages below the first, and covers the second.
_EARLY_CHILDHOOD = 5.0
_LATE_CHILDHOOD = (10.0, 15.0)
#: Twice the log of the prior odds on a whole life. Rates over such a range are mostly by age, but
#: counts without exposure are as often incomes or durations.
_LOG_ODDS_FOR_RATES = 4.0
_LOG_ODDS_FOR_COUNTS = -2.0
#: The relative error that any count is taken to have, or heaps at round ages would decide.
_HEAPING = 0.1


def chosen_model(grouped: GroupedCounts, splines: Surface, childhood: bool | str) -> CompositeModel:
    """The model of a whole life or the plain one, as `childhood` says or as the counts show."""
    if not (isinstance(childhood, bool | np.bool_) or childhood == "auto"):
        raise ValueError(f"childhood must be 'auto', True or False, not {childhood!r}.")
    if childhood == "auto":
        childhood = _needs_childhood(grouped, splines)
        if not childhood and grouped.ndim == 2:
            _warn_if_ages_in_columns(grouped, splines)
    return _whole_life_model(grouped, splines) if childhood else plain_model(grouped, splines)


def _warn_if_ages_in_columns(grouped: GroupedCounts, splines: Surface) -> None:
    is_grouped = grouped.composition[1] is not None
    if is_grouped and _needs_childhood(grouped.transposed(), Tensor(splines.s, splines.u)):
        warn(
            "The columns look like the ages of a whole life, but childhood is followed only down "
            "the rows. Transpose the table, or pass childhood=False.",
            MisfitWarning,
        )


def plain_model(grouped: GroupedCounts, surface: Surface) -> CompositeModel:
    """The paper's, with one smoothing parameter for all ages."""
    splines = plain_splines(surface)
    return CompositeModel(with_fine_exposure(grouped, splines), splines)


def _whole_life_model(grouped: GroupedCounts, splines: Surface) -> CompositeModel:
    if reason := _why_not_a_life(grouped):
        raise ValueError(f"childhood=True needs ages in years down the rows, but {reason}.")
    surface = _whole_life(grouped, splines)
    return CompositeModel(with_fine_exposure(grouped, surface), surface)


def _whole_life(grouped: GroupedCounts, splines: Surface) -> WholeLife:
    old_age = LEVELLING_OFF if grouped.has_exposure else DYING_OUT
    return with_features(splines, EARLY_LIFE + old_age)


def _why_not_a_life(grouped: GroupedCounts) -> str | None:
    edges = grouped.edges[0]
    if not grouped.rows_could_be_ages:
        return f"they run from {edges[0]:g} to {edges[-1]:g}"
    if edges[1] - edges[0] > 1 + 1e-9:
        return "the fine bins are wider than a year"
    return None


@numerics()
def _needs_childhood(grouped: GroupedCounts, splines: Surface) -> bool:
    """Whether the counts, pooled over the columns, are more probable as those of a whole life.

    The fit must also fall after birth: a curve that only bends at old ages is no reason to give it
    infants.
    """
    edges = grouped.edges[0]
    if _why_not_a_life(grouped) or edges[0] >= _EARLY_CHILDHOOD or edges[-1] < _LATE_CHILDHOOD[1]:
        return False
    plain = OnlyU.of(splines.u)
    whole = _whole_life(grouped, plain)
    try:
        pooled = _allowing_for_heaps(with_fine_exposure(grouped.pooled(), whole))
        model = CompositeModel(pooled, whole)
        optimum = composite_optimum(model, Options())
    except (Singular, ValueError):
        return False
    if not _falls_after_birth(model, optimum.params):
        return False
    try:
        rival = composite_optimum(CompositeModel(pooled, plain), Options())
    except Singular:
        return True
    prior_gain = _LOG_ODDS_FOR_RATES if grouped.has_exposure else _LOG_ODDS_FOR_COUNTS
    return _marginal_deviance(optimum) - prior_gain < _marginal_deviance(rival)


def _falls_after_birth(model: CompositeModel, params: Array) -> bool:
    rates = capped_exp(model.likelihood.products.predict(params))
    ages = model.grouped.points[0]
    is_early = ages <= max(_EARLY_CHILDHOOD, ages[0])
    is_late = (ages > _LATE_CHILDHOOD[0]) & (ages < _LATE_CHILDHOOD[1])
    return bool(rates[is_early].mean() > rates[is_late].mean())


def _allowing_for_heaps(grouped: GroupedCounts) -> GroupedCounts:
    """Each count, and its mean, divided by the dispersion that `_HEAPING` gives it."""
    dispersions = 1 + _HEAPING**2 * np.nan_to_num(grouped.counts)
    by_row = grouped.composition[0]
    if by_row is None:
        by_row = np.eye(len(dispersions))
    composition = by_row / dispersions, None
    return replace(grouped, counts=grouped.counts / dispersions, composition=composition)


def _marginal_deviance(optimum: Optimum) -> float:
    """Minus twice the log marginal likelihood, up to a constant that the same splines share."""
    # REML leaves out the precisions of the features' priors, since no smoothing changes them.
    precisions = optimum.criterion.roughness.surface.fixed
    reml = optimum.criterion.trial(optimum.solution).value
    return reml - float(np.log(precisions[precisions > 0]).sum())
