"""Other knots that might close a gap. Those that the user set are left as they are."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from sm2ts.design.design import Design
from sm2ts.design.sample import Sample
from sm2ts.fitting.fit import CauseFit
from sm2ts.inference.fitted_sums import FittedSums
from sm2ts.inference.gaps import Misfit
from sm2ts.inference.heaps import without_heaps
from sm2ts.lexis.margins import bins_of_time
from sm2ts.specification.counts import AgeCounts, along_s
from sm2ts.specification.describe import with_surface
from sm2ts.specification.knots import (
    better_knots,
    can_choose,
    choose_knots,
    closer_knots,
    with_instant,
)
from sm2ts.specification.surfaces import usual_sizes
from sm2ts.specification.term_knots import may_move_knots, spline_terms, with_bases
from sm2ts.specification.term_tables import crude_rates, term_tables
from sm2ts.splines.basis import Basis


class Remedy(NamedTuple):
    """A model to fit, and how the record of attempts describes it."""

    description: str
    design: Design
    sample: Sample


def remedies(fitted: CauseFit, misfit: Misfit) -> Iterator[Remedy]:
    """The models to try in turn against a misfit."""
    if misfit.term is not None:
        return _of_term(fitted, misfit, misfit.term)
    if fitted.estimate.options.may_oversmooth or not fitted.design.has_automatic_knots(
        fitted.label
    ):
        return iter(())
    if comes_from_strata(fitted, misfit):  # the knots are not its cause
        return iter(())
    return _along_s(fitted, misfit) if misfit.axis == "s" else _along_age(fitted, misfit)


def past_heaps(fitted: CauseFit) -> Remedy | None:
    """The knots of s that the events would have had without their heaps, if those are others."""
    design = fitted.design
    if not design.has_automatic_knots(fitted.label):
        return None
    basis = fitted.surface.s
    may_grow = design.may_add_splines(fitted.label)
    equal = replace(basis.with_equal_knots(), times=None, instant=0.0, jump=0.0)
    if may_grow:
        _, usual = usual_sizes(design.grid)
        equal = replace(equal, n_splines=max(usual, basis.degree + 1, basis.order + 1))
    chosen = choose_knots(equal, without_heaps(fitted), may_grow)
    chosen = with_instant(chosen, along_s(fitted.sample, fitted.label))
    return None if chosen == replace(basis, times=None) else _with_basis(fitted, "s", chosen)


def _with_basis(fitted: CauseFit, axis: str, basis: Basis) -> Remedy:
    """The model with another basis on one axis. That over t is u's, on a longer range."""
    surface = replace(fitted.surface, **{"s" if axis == "s" else "u": basis})
    design, sample = with_surface(fitted.design, fitted.sample, fitted.label, surface)
    return Remedy(_described(basis, basis.describe_scale(axis)), design, sample)


def _described(basis: Basis, scale: str) -> str:
    return f"{basis.n_splines} splines with knots equal in {scale}"


def _along_s(fitted: CauseFit, misfit: Misfit) -> Iterator[Remedy]:
    counts = along_s(fitted.sample, fitted.label)
    of_misfit = along_s(fitted.sample, fitted.label, misfit.stratum)
    may_grow = fitted.design.may_add_splines(fitted.label)
    gap = misfit.low, misfit.high
    for basis in closer_knots(fitted.surface.s, counts, of_misfit, gap, may_grow):
        yield _with_basis(fitted, "s", basis)


def _age_counts(fitted: CauseFit, misfit: Misfit) -> AgeCounts:
    """The events of a misfit's strata along its u or t, beside those that s alone would explain."""
    sample = fitted.sample
    strata = slice(None) if misfit.stratum is None else [misfit.stratum]
    of_strata, rates = crude_rates(sample, fitted.label, depend_on_u=False)
    tables = fitted.events_and_means[0], sample.exposure * of_strata[:, None, None] * rates
    bins = bins_of_time(fitted.design.grid, misfit.axis)
    events, expected = (bins.sums(x[strata].sum(axis=0)) / fitted.estimate.scale for x in tables)
    return AgeCounts(bins.edges, bins.x, events, expected)


def _along_age(fitted: CauseFit, misfit: Misfit) -> Iterator[Remedy]:
    """Only splines over the gap's own axis can close it, and only if each age is known."""
    surface = fitted.surface
    design = fitted.design
    axis = misfit.axis
    if axis not in surface.axes or not surface.is_free_along(axis) or len(design.grid.in_groups):
        return
    counts = _age_counts(fitted, misfit)
    may_move = axis == "u" and not design.names.u_is_state_time
    may_grow = design.may_add_splines(fitted.label, axis)
    gap = misfit.low, misfit.high
    basis = better_knots(getattr(surface, axis), counts, gap, may_move, may_grow)
    if basis is not None:
        yield _with_basis(fitted, axis, replace(basis, low=surface.u.low, high=surface.u.high))


def _of_term(fitted: CauseFit, misfit: Misfit, position: int) -> Iterator[Remedy]:
    """The knots are chosen again, now beside all that the other terms explain."""
    term = spline_terms(fitted.cause)[position]
    design = fitted.design
    sample = fitted.sample
    if not may_move_knots(design, fitted.label, term):
        return
    sums = FittedSums(fitted, without=position)
    table = term_tables({position: term}, sample.columns[fitted.label], sums)[position]
    counts = table.counts(fitted.estimate.scale, design.grid.instant)
    basis = better_knots(term.basis, counts, (misfit.low, misfit.high), True, term.may_add_splines)
    if basis is not None:
        cause = with_bases(fitted.cause, sample, {position: basis})
        scale = cause.covariates.entries[position].knot_scale
        yield Remedy(_described(basis, scale), design.with_cause(cause), sample)


def comes_from_strata(fitted: CauseFit, misfit: Misfit) -> bool:
    """Whether one curve for all strata, on the same knots, would close most of their common gap.

    Each stratum is smoothed as its own events allow, and their slight biases add up.
    """
    strata = fitted.design.strata
    if misfit.stratum is not None or len(strata) == 1 or strata.are_shrunken:
        return False
    axis = misfit.axis
    pooled = along_s(fitted.sample, fitted.label) if axis == "s" else _age_counts(fitted, misfit)
    if not can_choose(pooled):
        return False
    # Both gaps are shares of all the events.
    events, _ = fitted.events_and_means
    gap_of_strata = abs(misfit.observed - misfit.expected) / events.sum()
    gap_of_one_curve = pooled.gap_of_smooth(getattr(fitted.surface, axis), misfit.low, misfit.high)
    return bool(gap_of_one_curve < gap_of_strata / 2)
