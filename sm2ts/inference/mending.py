"""Fitting as the user meets it: fit, check, mend automatic knots, and only then warn."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from sm2ts._messages import MisfitWarning, warn
from sm2ts._typing import Label
from sm2ts.design.design import Design
from sm2ts.design.sample import Sample
from sm2ts.fitting.driver import fit_hazards
from sm2ts.fitting.fallbacks import fit_or_fall_back
from sm2ts.fitting.fit import CauseFit, HazardFit
from sm2ts.fitting.optima import FitFailed
from sm2ts.inference.misfit import Misfit, find_misfits
from sm2ts.inference.significance import question_frailties
from sm2ts.solver.smoothing import Options
from sm2ts.specification.describe import with_surface
from sm2ts.specification.knots import closer_knots
from sm2ts.specification.surfaces import along_s, may_grow
from sm2ts.splines.basis import Basis


def checked_fit(
    design: Design, sample: Sample, options: Mapping[Label, Options], n_jobs: int | None
) -> HazardFit:
    """Fit every cause, and warn of whatever is still wrong with the fit that is kept."""
    fit = fit_or_fall_back(design, sample, options, n_jobs)
    misfits = find_misfits(fit)
    for label in design.labels:
        if label in misfits and design.has_automatic_knots(label):
            fit, misfits = _mended(fit, misfits, label, n_jobs)
    fit = _reviewed(fit)
    for label, fitted in fit.causes.items():
        fitted.estimate.warn_if_unconverged(f"cause {label!r}")
        question_frailties(fitted)
    design.scheme.events.question_fit(fit.design, fit.covariance)
    certain = [misfit for misfit in misfits.values() if misfit.is_certain]
    if certain:
        worst = max(certain, key=lambda misfit: misfit.size)
        warn(_message(fit.causes[worst.label], worst), MisfitWarning)
    return fit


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
    return closer_knots(fitted.surface.s, counts, of_misfit, _may_grow(fitted))


def _may_grow(fitted: CauseFit) -> bool:
    layout = fitted.design.layout_options
    return layout is not None and may_grow(layout.surfaces[fitted.label])


def _message(fitted: CauseFit, misfit: Misfit) -> str:
    design = fitted.design
    place = "" if misfit.stratum is None else design.strata.place(misfit.stratum)
    return (
        f"The fit does not follow the data{place}: by {design.names.s} = {misfit.time:.4g} there "
        f"are {misfit.observed:,.0f} events of cause {misfit.label!r} where it expects "
        f"{misfit.expected:,.1f}, a gap of {misfit.size:.1f} standard errors. "
        f"{_advice(fitted, misfit)}; plot_check_fit shows the gap."
    )


def _advice(fitted: CauseFit, misfit: Misfit) -> str:
    """Which of the user's settings holds the fit back; or else what in the data does."""
    design = fitted.design
    options = fitted.estimate.options
    is_graded = design.grid.round_width is not None
    if "s" not in fitted.surface.axes:
        return "Choose a surface= that includes s"
    if not design.has_automatic_knots(fitted.label):
        if is_graded:
            return "Use stretch='auto', or more n_splines on s"
        return "Use stretch='auto', without s_edges, or else narrower bins and more n_splines on s"
    if not is_graded:
        return "Use narrower bins of s, or leave them to the default"
    heap = _heap_near(fitted, misfit)
    if heap is not None:
        return (
            f"The times are heaped at {heap:.4g}, and no smooth hazard follows a heap. If they "
            "were rounded, round them all to that unit"
        )
    if not _may_grow(fitted):
        return "Leave n_splines on s to the default"
    if options.grid is not None or options.criterion == "bic":
        return "Smooth less, as criterion='reml' without rho_grid would"
    return "The hazard changes there more abruptly than any knots could follow"


def _heap_near(fitted: CauseFit, misfit: Misfit) -> float | None:
    """A time in the bins beside the gap whose tied events outnumber the next time's by the gap."""
    if not fitted.sample.has_records:
        return None
    records = fitted.sample.records
    chosen = records.cause == records.causes.index(fitted.label)
    times, codes = np.unique(records.exit[chosen], return_inverse=True)
    counts = np.bincount(codes, records.weight_or_one[chosen])
    padded = np.pad(counts, 1)
    surplus = counts - np.maximum(padded[:-2], padded[2:])
    edges = fitted.design.grid.s_edges
    edge = int(np.searchsorted(edges, misfit.time))
    near = (times >= edges[max(edge - 1, 0)]) & (times <= edges[min(edge + 1, len(edges) - 1)])
    heaped = near & (surplus >= abs(misfit.observed - misfit.expected) / 2)
    return float(times[heaped][surplus[heaped].argmax()]) if heaped.any() else None
