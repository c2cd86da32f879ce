"""What to tell the user of a misfit that remains. Only a setting that could help is named."""

from collections.abc import Sequence

import numpy as np

from sm2ts.fitting.fit import CauseFit, HazardFit
from sm2ts.inference.gaps import Misfit
from sm2ts.inference.heaps import heap_behind
from sm2ts.inference.remedies import comes_from_strata
from sm2ts.specification.term_knots import may_move_knots, spline_terms
from sm2ts.terms.clocks import CLOCK

_SMOOTH_LESS = "Smooth less, as criterion='reml' without rho_grid would"
_SPLIT_AT_T = "split the follow-up at those values of t and give that part a covariate"
_SMALL_STRATA = (
    "Each stratum is smoothed on its own events, and their small gaps add up. Let them borrow "
    "strength from each other with shrink=True"
)


def describe_misfits(fit: HazardFit, misfits: Sequence[Misfit]) -> str:
    """The text of the warning: all about the clearest gap, and a mention of the others."""
    worst, *others = sorted(misfits, key=lambda misfit: -misfit.size)
    fitted = fit.causes[worst.label]
    subject = "The fit" if worst.term is None else _checked_by(fitted, worst)
    is_running_total = not np.isfinite(worst.low)
    by = "" if is_running_total else f"(by={_checked_by(fitted, worst)!r})"
    message = (
        f"{subject} does not follow the data{worst.place}: {_where(fitted, worst)} there are "
        f"{worst.observed:,.0f} events of cause {worst.label!r} where it expects "
        f"{worst.expected:,.1f}, a gap of {worst.size:.1f} standard errors. "
        f"{_advice(fitted, worst)}; plot_check_fit{by} shows the gap."
    )
    return f"{message} The summary lists {len(others)} more." if others else message


def name_of_gap(fitted: CauseFit, misfit: Misfit) -> str:
    """A short description of a misfit, for the record of attempts."""
    heap = heap_behind(fitted, misfit)
    if heap is not None:
        return f"a heap of times at {heap:.4g}"
    along = "" if misfit.term is None else f" in {_checked_by(fitted, misfit)}"
    where = _where(fitted, misfit) + misfit.place
    return f"a gap of {misfit.size:.1f} standard errors{along} {where}"


def _checked_by(fitted: CauseFit, misfit: Misfit) -> str:
    """The argument of `check_fit` that shows it."""
    return misfit.axis if misfit.term is None else fitted.cause.effects[misfit.term].label


def _axis_name(fitted: CauseFit, misfit: Misfit) -> str:
    if misfit.term is not None and misfit.axis in ("x", CLOCK):
        return fitted.cause.covariates.entries[misfit.term].axis_name
    names = fitted.design.names
    return {"u": names.u, "s": names.s, "t": f"t = {names.u} + {names.s}"}[misfit.axis]


def _where(fitted: CauseFit, misfit: Misfit) -> str:
    name = _axis_name(fitted, misfit)
    if not np.isfinite(misfit.low):
        return f"by {name} = {misfit.high:.4g}"
    if misfit.low == misfit.high:
        return f"at {name} = {misfit.low:.4g}"
    return f"for {name} from {misfit.low:.4g} to {misfit.high:.4g}"


def _advice(fitted: CauseFit, misfit: Misfit) -> str:
    """Which of the user's settings holds the fit back; or else what in the data does."""
    if misfit.term is not None:
        return _advice_on_term(fitted, misfit, misfit.term)
    return _advice_on_s(fitted, misfit) if misfit.axis == "s" else _advice_on_age(fitted, misfit)


def _advice_on_s(fitted: CauseFit, misfit: Misfit) -> str:
    design = fitted.design
    is_graded = design.grid.round_width is not None
    if "s" not in fitted.surface.axes:
        return "Choose a surface= that includes s"
    heap = heap_behind(fitted, misfit)
    if heap is not None:
        return (
            f"The times are heaped at {heap:.4g}, and no smooth hazard follows a heap. If they "
            "were rounded, round them all to the unit of the heaps"
        )
    if not design.has_automatic_knots(fitted.label):
        if is_graded:
            return "Use stretch='auto', or more n_splines on s"
        return "Use stretch='auto', without s_edges, or else narrower bins and more n_splines on s"
    if not is_graded:
        return "Use narrower bins of s, or leave them to the default"
    is_from_strata = comes_from_strata(fitted, misfit)
    if not (is_from_strata or design.may_add_splines(fitted.label)):
        return "Leave n_splines on s to the default"
    if fitted.estimate.options.may_oversmooth:
        return _SMOOTH_LESS
    if is_from_strata:
        return _SMALL_STRATA
    return "The hazard changes there more abruptly than any knots could follow"


def _advice_on_age(fitted: CauseFit, misfit: Misfit) -> str:
    design = fitted.design
    surface = fitted.surface
    axis = misfit.axis
    as_covariate = _SPLIT_AT_T if axis == "t" else _add_indicator(design.names.u, misfit)
    if not surface.is_free_along(axis):
        return _too_abrupt(as_covariate)
    if axis not in surface.axes:
        return (
            "A surface over u and s follows only slow changes along t. Try surface='additive-t', "
            f"or {_SPLIT_AT_T}"
        )
    if fitted.estimate.options.may_oversmooth:
        return _SMOOTH_LESS
    if comes_from_strata(fitted, misfit):
        return _SMALL_STRATA
    if not (
        design.has_automatic_knots(fitted.label) and design.may_add_splines(fitted.label, axis)
    ):
        return f"Use more n_splines on {axis}, or leave them and stretch to the default"
    return _too_abrupt(as_covariate)


def _advice_on_term(fitted: CauseFit, misfit: Misfit, position: int) -> str:
    term = spline_terms(fitted.cause)[position]
    if not may_move_knots(fitted.design, fitted.label, term):
        return "Use stretch='auto', without s_edges, or else give the term more n_splines"
    if not term.may_add_splines:
        return "Leave the term's n_splines to the default"
    if misfit.axis == "x":
        return _too_abrupt(_add_indicator(_axis_name(fitted, misfit), misfit))
    if misfit.axis == CLOCK:
        return _too_abrupt("split the follow-up at those times and give that part a covariate")
    return _too_abrupt("make the covariate, or groups of it, the strata=")


def _too_abrupt(remedy: str) -> str:
    return f"No smooth curve follows so abrupt a change. If it is real, {remedy}"


def _add_indicator(name: str, misfit: Misfit) -> str:
    if misfit.low == misfit.high:
        return f"add I({name} == {misfit.low:.6g}) to the formula"
    return (
        f"add an indicator such as I(({name} >= {misfit.low:.6g}) & ({name} < {misfit.high:.6g})) "
        "to the formula, or one for a step"
    )
