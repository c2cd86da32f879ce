"""What to fit instead, if a choice that the user left to the package fails numerically."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import warn
from sm2ts._typing import Label
from sm2ts.design.design import Design
from sm2ts.design.sample import Sample
from sm2ts.fitting.attempts import CAUTIOUS_SEARCH, FAILED, KEPT, Attempt
from sm2ts.fitting.driver import fit_hazards
from sm2ts.fitting.fit import HazardFit
from sm2ts.fitting.optima import FitFailed
from sm2ts.solver.optimum import Options
from sm2ts.specification.describe import with_surface
from sm2ts.specification.term_knots import spline_terms, with_bases


class _Fallback(NamedTuple):
    """What to fit next, and how the record of attempts describes it."""

    remedy: str
    design: Design
    sample: Sample
    options: Mapping[Label, Options]


def fit_or_fall_back(
    design: Design, sample: Sample, options: Mapping[Label, Options], n_jobs: int | None
) -> HazardFit:
    """The first fit that converges, as each `_fallback` is taken in turn.

    If nothing helps, the outcome is the first fit that did not converge, or else the error.
    """
    asked_for = design
    unconverged: tuple[HazardFit, int] | None = None
    tried: list[Attempt] = []
    while True:
        try:
            fit = fit_hazards(design, sample, options, n_jobs)
        except FitFailed as error:
            failure = error
            failed = error.label
            problem = "a numerical failure"
        else:
            unsettled = [label for label, each in fit.estimates.items() if not each.converged]
            if not unsettled:
                _report_orders(asked_for, design)
                return replace(fit, attempts=(*tried, *fit.attempts))
            failed = unsettled[0]
            problem = "no convergence"
            if not _has_start(options):
                unconverged = unconverged or (fit, len(tried))

        fallback = _fallback(design, sample, options, failed)
        if fallback is not None:
            remedy, design, sample, options = fallback
            tried.append(Attempt(failed, problem, remedy, KEPT))
        elif unconverged is not None:
            fit, n_kept = unconverged
            in_vain = (attempt._replace(outcome=FAILED) for attempt in tried[n_kept:])
            return replace(fit, attempts=(*tried[:n_kept], *fit.attempts, *in_vain))
        else:
            raise failure


def _fallback(
    design: Design, sample: Sample, options: Mapping[Label, Options], failed: Label
) -> _Fallback | None:
    """The mildest change that is left. Each is added to those before it."""
    if _has_start(options):
        without = {label: replace(each, start=None) for label, each in options.items()}
        return _Fallback("its own start in place of start_params", design, sample, without)
    if _can_be_more_cautious(options[failed]):
        cautious = {label: replace(each, cautious=True) for label, each in options.items()}
        return _Fallback(CAUTIOUS_SEARCH, design, sample, cautious)

    cause = design.cause(failed)
    surface = cause.surface
    is_automatic = design.has_automatic_knots(failed)
    if is_automatic and surface.s.stretch is not None:
        equal = replace(surface, s=surface.s.with_equal_knots())
        return _Fallback("equal knots on s", *with_surface(design, sample, failed, equal), options)
    bases = {j: term.basis.with_equal_knots() for j, term in spline_terms(cause).items()}
    with_equal = with_bases(cause, sample, bases)
    if with_equal is not cause:
        return _Fallback(
            "equal knots for its terms", design.with_cause(with_equal), sample, options
        )
    if is_automatic and design.scheme.events.can_vanish(cause) and surface.s.order > 1:
        flat = replace(surface, u=replace(surface.u, order=1), s=replace(surface.s, order=1))
        return _Fallback("penalty_order=1", *with_surface(design, sample, failed, flat), options)
    return None


def _has_start(options: Mapping[Label, Options]) -> bool:
    return any(each.start is not None for each in options.values())


def _can_be_more_cautious(options: Options) -> bool:
    return options.rho is None and options.grid is None and not options.cautious


def _report_orders(asked_for: Design, fitted: Design) -> None:
    for before, after in zip(asked_for.causes, fitted.causes):
        if after.surface.s.order != before.surface.s.order:
            warn(
                f"The {fitted.scheme.events.hazard_name} all but vanishes somewhere, so its trends "
                "have no finite estimate. It was fitted with penalty_order=1, which shrinks them.",
                ValueWarning,
            )
