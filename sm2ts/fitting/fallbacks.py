"""What to fit instead, if a choice that the user left to the package fails numerically."""

from collections.abc import Mapping
from dataclasses import replace

from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import warn
from sm2ts._typing import Label
from sm2ts.design.design import Design
from sm2ts.design.sample import Sample
from sm2ts.fitting.driver import fit_hazards
from sm2ts.fitting.fit import HazardFit
from sm2ts.fitting.optima import FitFailed
from sm2ts.solver.optimum import Options
from sm2ts.specification.describe import with_surface
from sm2ts.splines.surfaces import Surface


def fit_or_fall_back(
    design: Design, sample: Sample, options: Mapping[Label, Options], n_jobs: int | None
) -> HazardFit:
    """The first fit that converges.

    After a failure any start of the user's is dropped, and then the search for the smoothing is
    made cautious. After another, the failing cause gets a simpler surface. If nothing helps, the
    outcome is the first fit that did not converge, or else the error.
    """
    asked_for = design
    unconverged = None
    while True:
        try:
            fit = fit_hazards(design, sample, options, n_jobs)
        except FitFailed as error:
            failure = error
            failed = error.label
        else:
            unsettled = [label for label, each in fit.estimates.items() if not each.converged]
            if not unsettled:
                _report_orders(asked_for, design)
                return fit
            failed = unsettled[0]
            unconverged = unconverged or fit
        simpler = _simpler_surface(design, failed)
        if any(each.start is not None for each in options.values()):
            options = {label: replace(each, start=None) for label, each in options.items()}
            unconverged = None
        elif _can_be_more_cautious(options[failed]):
            options = {label: replace(each, cautious=True) for label, each in options.items()}
        elif simpler is not None:
            design, sample = with_surface(design, sample, failed, simpler)
        elif unconverged is not None:
            return unconverged
        else:
            raise failure


def _can_be_more_cautious(options: Options) -> bool:
    return options.rho is None and options.grid is None and not options.cautious


def _simpler_surface(design: Design, label: Label) -> Surface | None:
    """With equal knots in place of automatic ones; or then, if need be, no unpenalized trend."""
    if not design.has_automatic_knots(label):
        return None
    surface = design.cause(label).surface
    if surface.s.stretch is not None:
        return replace(surface, s=replace(surface.s, stretch=None, gathering=None))
    if design.scheme.events.can_vanish(design.cause(label)) and surface.s.order > 1:
        return replace(surface, u=replace(surface.u, order=1), s=replace(surface.s, order=1))
    return None


def _report_orders(asked_for: Design, fitted: Design) -> None:
    for before, after in zip(asked_for.causes, fitted.causes):
        if after.surface.s.order != before.surface.s.order:
            warn(
                f"The {fitted.scheme.events.hazard_name} all but vanishes somewhere, so its trends "
                "have no finite estimate. It was fitted with penalty_order=1, which shrinks them.",
                ValueWarning,
            )
