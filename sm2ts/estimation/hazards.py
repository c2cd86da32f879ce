"""Fitting the causes of a hazard model."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sm2ts._typing import Array, Label
from sm2ts.estimation.ages import two_step_ages, ungroup_ages
from sm2ts.estimation.coarse import retimed
from sm2ts.estimation.counts import CauseCounts
from sm2ts.estimation.coupled import Causes
from sm2ts.estimation.design import Design
from sm2ts.estimation.estimate import Estimate, criterion_of, solve
from sm2ts.estimation.excess import question_ratios, shortfall
from sm2ts.estimation.fit import Fit
from sm2ts.estimation.joint import joint_covariance
from sm2ts.estimation.misfit import warn_of_misfit
from sm2ts.estimation.observations import Statistics
from sm2ts.estimation.progress import with_steps_shown
from sm2ts.estimation.robust import sandwich
from sm2ts.estimation.sample import Sample
from sm2ts.solver.banded import Singular
from sm2ts.solver.covariance import Covariance
from sm2ts.solver.posterior import evidence, observed_system, smoothing_correction
from sm2ts.solver.smoothing import LOOSE, Optimum, Options, check_determined, first_guess
from sm2ts.solver.threads import numerics

#: Coupled causes take turns until a turn gains less than this in deviance: before a search, and
#: at the end.
_ROUGHLY, _EXACTLY = 0.1, 1e-12
#: The smoothing is chosen again if settling has gained more than this in a stratum.
_DISTURBED = 0.25


class Optima(NamedTuple):
    """The optimum of each cause, and the likelihoods that they agree with."""

    causes: Causes
    each: dict[Label, Optimum]
    settled: bool = True


@contextmanager
def _naming(counts: CauseCounts, options: Options) -> Iterator[None]:
    """Turn a numerical failure into a message about the cause."""
    try:
        yield
    except Singular as failure:
        cause, rho, population = counts.cause, options.rho, counts.design.population
        if population and cause.events.sum() < 3 * population.expected:
            place = cause.strata.place(failure.args[0]) if failure.args else ""
            raise ValueError(
                f"The excess hazard{place} cannot be estimated. {shortfall(counts.design)} "
                "pohar_perme needs no excess; surface='s' or penalty_order=1 need less."
            ) from None
        events, place = cause.events.sum(), ""
        if failure.args:
            events, place = cause.events[failure.args[0]], cause.strata.place(failure.args[0])
        extreme = rho is not None and not 1e-4 <= rho.min() <= rho.max() <= 1e10
        raise ValueError(
            f"The hazard of cause {cause.label!r}{place} cannot be estimated: its events "
            f"({events:,.10g}) are too few, or too little spread over u and s, for this model. "
            f"Use {'a less extreme rho, fewer splines, ' * extreme}penalty_order=1 or "
            "surface='s', or merge causes or strata."
        ) from None


def _select(
    causes: Causes, label: Label, options: Options, previous: Optimum | None, n_jobs: int | None
) -> Optimum:
    counts, likelihood = causes.counts[label], causes[label]

    def statistics(params: Array) -> Statistics:
        return counts.statistics(counts.shifted(params, -1))

    with _naming(counts, options):
        optimum = solve(counts, likelihood, options, statistics, previous, n_jobs)
        check_determined(counts.roughness, optimum.solution.point, likelihood.totals)
    return optimum


def _settle(causes: Causes, optima: dict[Label, Optimum], enough: float) -> float | None:
    """At fixed smoothing, update what is unseen and the `optima` in turns.

    Gives the first turn's gain, or None if the turns do not end.
    """
    gains: list[float] = []
    while len(gains) < 100 and all(own.solution.converged for own in optima.values()):
        causes.update({label: own.params for label, own in optima.items()})
        gain = 0.0
        for label, own in optima.items():
            criterion = replace(own.criterion, likelihood=causes[label])
            with _naming(causes.counts[label], own.options):
                optima[label] = Optimum.at(
                    criterion, own.options, own.penalty.rho, own.params, own.tried, 1.0
                )
            gain += optima[label].solution.gain + optima[label].solution.iterations
        gains.append(gain)
        floor = sum(
            causes[label].tolerance + 1e-14 * causes[label].totals.sum() for label in optima
        )
        if gain < enough + floor:
            return gains[0]
    return None


def _starts(
    causes: Causes, options: Mapping[Label, Options], earlier: Mapping[Label, Estimate] | None
) -> dict[Label, Optimum]:
    """Rough fits, at the smoothing of `earlier` estimates or before any search."""
    optima = {}
    for label, counts in causes.counts.items():
        criterion = criterion_of(counts, causes[label], options[label])
        with _naming(counts, options[label]):
            if earlier is None:
                optima[label] = first_guess(criterion, options[label])
                continue
            own = earlier[label]
            rho, params = np.append(own.shared_rho, own.rho), counts.shifted(own.params, 1)
            optima[label] = Optimum.at(criterion, options[label], rho, params, own.tried, LOOSE)
    if earlier is None:
        _settle(causes, optima, _ROUGHLY)
    return optima


@numerics()
def find_optima(
    design: Design,
    sample: Sample,
    options: Mapping[Label, Options],
    n_jobs: int | None,
    earlier: Mapping[Label, Estimate] | None = None,
) -> Optima:
    """Optimize each cause; if they are coupled, in turns with what is unseen.

    With the `earlier` estimates of a like model, the search only goes downhill from theirs.
    """
    ages = ungroup_ages(sample) if design.joint else None
    causes = Causes(design, sample, ages)
    if earlier is not None:
        causes = Causes.at(
            design, sample, ages, {label: own.params for label, own in earlier.items()}
        )
    optima = _starts(causes, options, earlier) if causes.coupled or earlier else {}
    for _ in range(5):
        before = optima
        optima = {c: _select(causes, c, options[c], before.get(c), n_jobs) for c in causes.counts}
        gain = _settle(causes, optima, _EXACTLY) if causes.coupled else 0.0
        if gain is None or gain < _DISTURBED * len(design.strata):
            break
        if all(own.smooths_like(before[label]) for label, own in optima.items()):
            break
    return Optima(causes, optima, gain is not None)


def _covariance(optima: Optima) -> Covariance:
    """Of all causes' parameters, the solver's."""
    causes, inverses, corrections = optima.causes, [], []
    for label, own in optima.each.items():
        with _naming(causes.counts[label], own.options):
            corrections.append(smoothing_correction(own))
            if not causes.coupled:
                inverses.append(observed_system(own).inverse().scaled(own.criterion.scale))
    added = Covariance.independent(corrections)
    if causes.coupled:
        rarest = min(causes.counts.values(), key=lambda counts: counts.cause.events.min())
        with _naming(rarest, optima.each[rarest.cause.label].options):
            inverse, from_ages = joint_covariance(causes, optima.each)
        added = from_ages.plus(added)
    else:
        inverse = Covariance.independent(inverses)
    if causes.sample.cluster is not None:
        inverse = sandwich(inverse, causes, optima.each, causes.sample.cluster)
    return inverse.plus(added)


def _fit(
    design: Design,
    sample: Sample,
    options: Mapping[Label, Options],
    n_jobs: int | None,
    earlier: Mapping[Label, Estimate] | None = None,
) -> Fit:
    """The estimates and their covariance, in the user's parameters."""
    optima = find_optima(design, sample, options, n_jobs, earlier)
    covariance, estimates, tables, first = _covariance(optima), {}, {}, 0
    for label, optimum in optima.each.items():
        counts = optima.causes.counts[label]
        own = slice(first, first := first + counts.cause.size)
        covariance.root[own] = counts.shifted(covariance.root[own], -1)
        root = counts.shifted(optimum.solution.system.root(), -1)
        estimate = Estimate.of(
            optimum, counts.shifted(optimum.params, -1), root, counts.llf_constant
        )
        converged = estimate.converged and optima.settled
        estimates[label] = replace(estimate, converged=converged, evidence=evidence(optimum))
        tables[label] = optima.causes.tables(label, optimum.params)
    mixing = optima.causes.mixing
    ages = mixing.ages if mixing else two_step_ages(sample) if design.grouped else None
    return Fit(design, sample, estimates, covariance, ages, tables)


@numerics()
@with_steps_shown("Fitting")
def fit_hazards(
    design: Design,
    sample: Sample,
    options: Mapping[Label, Options],
    n_jobs: int | None,
) -> Fit:
    """Fit every cause, and warn if the fit did not converge or does not follow the data."""
    # Events at their likely times give the intervals' fit a start, for far less work.
    totals, pilot = design.totals, sample
    if totals.intervals and sample.records is not None:
        pilot = replace(
            sample, records=replace(sample.records, after=None, until=None), cluster=None
        )
    fit = _fit(replace(design, totals=totals._replace(intervals=0)), pilot, options, n_jobs)
    for _ in range(5):
        if (better := retimed(fit)) is None:
            break
        fit = _fit(better, pilot, options, n_jobs, fit.estimates if totals.intervals else None)
    if totals.intervals:
        fit = _fit(replace(fit.design, totals=totals), sample, options, n_jobs, fit.estimates)
    for label, estimate in fit.estimates.items():
        estimate.warn_if_unconverged(f"cause {label!r}")
    if design.population is not None:
        question_ratios(design.causes[0], fit.covariance.diagonal())
    warn_of_misfit(fit)
    return fit
