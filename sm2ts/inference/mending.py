"""Fitting as the user meets it: fit, check, mend automatic knots, and only then warn."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from sm2ts._messages import MisfitWarning, warn
from sm2ts._typing import Label
from sm2ts.design.design import Design
from sm2ts.design.sample import Sample
from sm2ts.fitting.driver import fit_hazards
from sm2ts.fitting.fallbacks import fit_or_fall_back
from sm2ts.fitting.fit import CauseFit, HazardFit
from sm2ts.fitting.optima import FitFailed
from sm2ts.inference.advice import describe_misfit
from sm2ts.inference.clusters import question_clusters
from sm2ts.inference.misfit import Misfit, comes_from_strata, find_misfits
from sm2ts.inference.significance import question_frailties
from sm2ts.solver.optimum import Options
from sm2ts.specification.describe import with_surface
from sm2ts.specification.knots import closer_knots
from sm2ts.specification.surfaces import along_s
from sm2ts.splines.basis import Basis


def checked_fit(
    design: Design, sample: Sample, options: Mapping[Label, Options], n_jobs: int | None
) -> HazardFit:
    """Fit every cause, and warn of whatever is still wrong with the fit that is kept."""
    fit, misfits = mended_fit(design, sample, options, n_jobs)
    fit = _reviewed(fit)
    question_clusters(sample)
    for label, fitted in fit.causes.items():
        fitted.estimate.warn_if_unconverged(f"cause {label!r}")
        question_frailties(fitted)
    design.scheme.events.question_fit(fit.design, fit.covariance)
    certain = [misfit for misfit in misfits.values() if misfit.is_certain]
    if certain:
        worst = max(certain, key=lambda misfit: misfit.size)
        warn(describe_misfit(fit.causes[worst.label], worst), MisfitWarning)
    return fit


def mended_fit(
    design: Design, sample: Sample, options: Mapping[Label, Options], n_jobs: int | None
) -> tuple[HazardFit, dict[Label, Misfit]]:
    """The fit on the best of its automatic knots, and the misfits that remain."""
    fit = fit_or_fall_back(design, sample, options, n_jobs)
    misfits = find_misfits(fit)
    for label in design.labels:
        knots_may_help = design.has_automatic_knots(label) and not options[label].may_oversmooth
        if label in misfits and knots_may_help:
            fit, misfits = _mended(fit, misfits, label, n_jobs)
    return fit, misfits


def _reviewed(fit: HazardFit) -> HazardFit:
    params = {label: estimate.params for label, estimate in fit.estimates.items()}
    design = fit.design.scheme.ages.reviewed(fit.design, fit.sample_for("Fitting"), params)
    return fit if design is fit.design else replace(fit, design=design)


def _mended(
    fit: HazardFit, misfits: dict[Label, Misfit], label: Label, n_jobs: int | None
) -> tuple[HazardFit, dict[Label, Misfit]]:
    """The first fit on other knots that follows one cause's events.

    If none does, a fit replaces the last only by coming a whole standard error closer.
    """
    sample = fit.sample_for("The check of fit")
    options = {cause: estimate.options for cause, estimate in fit.estimates.items()}
    for basis in _remedies(fit.causes[label], misfits[label]):
        surface = replace(fit.causes[label].surface, s=basis)
        try:
            other = fit_hazards(*with_surface(fit.design, sample, label, surface), options, n_jobs)
        except FitFailed:
            continue
        if not all(estimate.converged for estimate in other.estimates.values()):
            continue
        remaining = find_misfits(other)
        if label not in remaining:
            return other, remaining
        if remaining[label].size < misfits[label].size - 1:
            fit = other
            misfits = remaining
    return fit, misfits


def _remedies(fitted: CauseFit, misfit: Misfit) -> Iterator[Basis]:
    counts = along_s(fitted.sample, fitted.label)
    of_misfit = along_s(fitted.sample, fitted.label, misfit.stratum)
    may_grow = fitted.design.may_add_splines(fitted.label) and not comes_from_strata(fitted, misfit)
    return closer_knots(fitted.surface.s, counts, of_misfit, may_grow)
