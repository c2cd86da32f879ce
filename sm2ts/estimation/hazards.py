"""Fitting the causes of a hazard model."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from sm2ts._typing import Array, Label
from sm2ts.estimation.ages import two_step_ages, ungroup_ages
from sm2ts.estimation.coarse import retimed
from sm2ts.estimation.counts import CauseCounts
from sm2ts.estimation.coupled import Causes
from sm2ts.estimation.design import Design
from sm2ts.estimation.estimate import Estimate, criterion_of, solve
from sm2ts.estimation.excess import shortfall
from sm2ts.estimation.fit import Fit
from sm2ts.estimation.joint import joint_covariance
from sm2ts.estimation.misfit import warn_of_misfit
from sm2ts.estimation.observations import Statistics
from sm2ts.estimation.robust import sandwich
from sm2ts.estimation.sample import Sample
from sm2ts.solver.banded import Singular
from sm2ts.solver.covariance import Covariance
from sm2ts.solver.newton import minimize
from sm2ts.solver.posterior import evidence, observed_system, smoothing_correction
from sm2ts.solver.smoothing import Optimum, Options, check_determined, first_guess
from sm2ts.solver.threads import numerics

#: Coupled causes take turns until a turn gains less than this in deviance: before a search, and
#: at the end.
_ROUGHLY, _EXACTLY = 1e-2, 1e-12
#: The smoothing is chosen again if settling has gained more than this in a stratum.
_DISTURBED = 0.05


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
    params, gains = {label: own.params for label, own in optima.items()}, list[float]()
    while not gains or gains[-1] > enough + 1e-14 * sum(
        c.events.sum() for c in causes.design.causes
    ):
        if len(gains) == 100 or not all(own.solution.converged for own in optima.values()):
            return None
        causes.update(params)
        gains.append(0.0)
        for label, own in optima.items():
            with _naming(causes.counts[label], own.options):
                solution = minimize(causes[label], own.penalty, params[label], tolerance=1.0)
            params[label] = solution.params + solution.step
            gains[-1] += solution.gain + solution.iterations
    for label, own in optima.items():
        with _naming(causes.counts[label], own.options):
            optima[label] = own.refitted(causes[label], params[label])
    return gains[0]


@numerics()
def find_optima(
    design: Design, sample: Sample, options: Mapping[Label, Options], n_jobs: int | None
) -> Optima:
    """Optimize each cause; if they are coupled, in turns with what is unseen."""
    causes = Causes(design, sample, ungroup_ages(sample) if design.joint else None)
    if not causes.coupled:
        return Optima(
            causes, {c: _select(causes, c, options[c], None, n_jobs) for c in causes.counts}
        )
    optima = {}
    for label, counts in causes.counts.items():
        with _naming(counts, options[label]):
            optima[label] = first_guess(
                criterion_of(counts, causes[label], options[label]), options[label]
            )
    gain = _settle(causes, optima, _ROUGHLY)
    for _ in range(5):
        before = optima
        optima = {c: _select(causes, c, options[c], own, n_jobs) for c, own in before.items()}
        gain = _settle(causes, optima, _EXACTLY)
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
        added = added.plus(Covariance([], [], from_ages))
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
) -> Fit:
    """The estimates and their covariance, in the user's parameters."""
    optima = find_optima(design, sample, options, n_jobs)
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
def fit_hazards(
    design: Design,
    sample: Sample,
    options: Mapping[Label, Options],
    n_jobs: int | None,
) -> Fit:
    """Fit every cause, and warn if the fit did not converge or does not follow the data."""
    fit = _fit(design, sample, options, n_jobs)
    for _ in range(5):
        if (better := retimed(fit)) is None:
            break
        fit = _fit(better, sample, options, n_jobs)
    for label, estimate in fit.estimates.items():
        estimate.warn_if_unconverged(f"cause {label!r}")
    warn_of_misfit(fit)
    return fit
