"""Mending a fit whose automatic knots leave a gap between observed and expected events."""

from collections.abc import Mapping
from dataclasses import replace

from sm2ts._typing import Label
from sm2ts.design.design import Design
from sm2ts.design.sample import Sample
from sm2ts.fitting.attempts import FAILED, KEPT, NO_BETTER, REMAINS, Attempt
from sm2ts.fitting.driver import fit_hazards
from sm2ts.fitting.fallbacks import fit_or_fall_back
from sm2ts.fitting.fit import HazardFit
from sm2ts.fitting.optima import FitFailed
from sm2ts.inference.advice import name_of_gap
from sm2ts.inference.gaps import Misfit
from sm2ts.inference.heaps import heap_behind
from sm2ts.inference.misfit import find_misfits
from sm2ts.inference.remedies import Remedy, past_heaps, remedies
from sm2ts.solver.optimum import Options
from sm2ts.specification.parts import stratum_alone

#: Alone, a stratum has effects of its own, which may move its gap by so many standard errors.
_LEEWAY = 0.5


def mended_fit(
    design: Design, sample: Sample, options: Mapping[Label, Options], n_jobs: int | None
) -> tuple[HazardFit, list[Misfit]]:
    """The fit on the best of its automatic knots, and the certain misfits that remain."""
    mending = _Mending(fit_or_fall_back(design, sample, options, n_jobs), n_jobs)
    for misfit in mending.misfits:
        mending.mend(misfit)
    fit = mending.fit
    certain = [misfit for misfit in mending.misfits if misfit.is_certain]
    left = (Attempt(m.label, name_of_gap(fit.causes[m.label], m), None, REMAINS) for m in certain)
    attempts = (*mending.attempts, *left)
    return (replace(fit, attempts=attempts) if attempts else fit), certain


class _Mending:
    """The best fit so far, with its misfits and the attempts that led to it."""

    def __init__(self, fit: HazardFit, n_jobs: int | None) -> None:
        self.fit, self.misfits = _checked(fit)
        self.attempts = list(fit.attempts)
        self._n_jobs = n_jobs

    def mend(self, found: Misfit) -> None:
        """Take the first remedy that closes a gap; or else any that narrows it by a standard error.

        A gap at a heap is not to be closed. Knots that ignore the heaps are taken instead.
        """
        misfit = _same_gap(found, self.misfits)
        if misfit is None:  # an earlier remedy has closed it too
            return
        fitted = self.fit.causes[misfit.label]
        problem = name_of_gap(fitted, misfit)
        if heap_behind(fitted, misfit) is not None:
            remedy = past_heaps(fitted)
            if remedy is not None:
                self._try(misfit, problem, remedy, largest_gap=float("inf"))
            return
        for remedy in remedies(fitted, misfit):
            self._try(misfit, problem, remedy, largest_gap=misfit.size - 1)
            misfit = _same_gap(found, self.misfits)
            if misfit is None:
                return

    def _try(self, misfit: Misfit, problem: str, remedy: Remedy, largest_gap: float) -> None:
        """Try a remedy, and note what came of it."""
        outcome = self._apply(misfit, remedy, largest_gap)
        self.attempts.append(Attempt(misfit.label, problem, remedy.description, outcome))
        if outcome == KEPT:
            self.attempts += [each for each in self.fit.attempts if each not in self.attempts]

    def _apply(self, misfit: Misfit, remedy: Remedy, largest_gap: float) -> str:
        """Fit a remedy, and keep it if it leaves less than the `largest_gap`."""
        if self._is_in_vain_alone(misfit, remedy, largest_gap):
            return NO_BETTER
        other = self._refitted(remedy.design, remedy.sample, slice(None))
        if other is None:
            return FAILED
        other, misfits = _checked(other)
        remaining = _same_gap(misfit, misfits)
        if remaining is not None and remaining.size >= largest_gap:
            return NO_BETTER
        self.fit = other
        self.misfits = misfits
        return KEPT

    def _is_in_vain_alone(self, misfit: Misfit, remedy: Remedy, largest_gap: float) -> bool:
        """Whether a remedy leaves one stratum's gap, when only that stratum is fitted.

        All strata have the same knots, so the others are fitted again only for knots that help.
        """
        if misfit.stratum is None or self.fit.design.strata.are_shrunken:
            return False
        design, sample = stratum_alone(remedy.design, remedy.sample, misfit.stratum, misfit.label)
        alone = self._refitted(design, sample, [misfit.stratum])
        remaining = None if alone is None else _same_gap(misfit, find_misfits(alone))
        return remaining is not None and remaining.size >= largest_gap + _LEEWAY

    def _refitted(
        self, design: Design, sample: Sample, strata: slice | list[int]
    ) -> HazardFit | None:
        """The fit of some strata with a remedy; None if it fails, or does not converge."""
        options = {}
        for label in design.labels:
            own = self.fit.estimates[label].options
            options[label] = own if own.rho is None else replace(own, rho=own.rho[strata])
        try:
            fit = fit_hazards(design, sample, options, self._n_jobs)
        except FitFailed:
            return None
        return fit if all(estimate.converged for estimate in fit.estimates.values()) else None


def _checked(fit: HazardFit) -> tuple[HazardFit, list[Misfit]]:
    """The fit without its likelihoods, which only the check still needed; and its misfits."""
    return replace(fit, known_likelihoods=None), find_misfits(fit)


def _same_gap(misfit: Misfit, others: list[Misfit]) -> Misfit | None:
    """The misfit among the `others` of the same cause, along the same axis or term."""
    return next((other for other in others if other.key == misfit.key), None)
