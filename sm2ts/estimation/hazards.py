"""Fitting the causes of a hazard model."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sm2ts._typing import Array, Label
from sm2ts.estimation.coarse import retimed
from sm2ts.estimation.counts import CauseCounts
from sm2ts.estimation.design import Design
from sm2ts.estimation.estimate import Estimate, solve
from sm2ts.estimation.fit import Fit
from sm2ts.estimation.joint import (
    Ages,
    joint_covariance,
    shares_at_risk,
    two_step_ages,
    ungroup_ages,
)
from sm2ts.estimation.misfit import warn_of_misfit
from sm2ts.estimation.observations import Statistics
from sm2ts.estimation.sample import Sample
from sm2ts.solver.banded import Singular
from sm2ts.solver.covariance import Covariance
from sm2ts.solver.posterior import covariance_of, smoothing_corrections
from sm2ts.solver.smoothing import Optimum, Options, check_determined
from sm2ts.solver.threads import numerics


class Optima(NamedTuple):
    """The optimum of each cause, and the ages in an open interval that they agree with."""

    causes: dict[CauseCounts, Optimum]
    ages: Ages | None = None
    settled: bool = True


@contextmanager
def _naming(counts: CauseCounts, options: Options) -> Iterator[None]:
    """Turn a numerical failure into a message about the cause."""
    try:
        yield
    except Singular as failure:
        cause, rho = counts.cause, options.rho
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


@numerics()
def find_optima(
    design: Design, sample: Sample, options: Mapping[Label, Options], n_jobs: int | None
) -> Optima:
    """Optimize each cause; under joint ungrouping, in turns with the shares at risk."""
    every = [CauseCounts(design, cause, sample) for cause in design.causes]
    known = {counts: counts.known_likelihood() for counts in every}
    ages = ungroup_ages(sample) if design.joint else None
    shares = None if ages is None else shares_at_risk(sample, ages, {})

    def select(counts: CauseCounts, previous: Optimum | None) -> Optimum:
        def statistics(params: Array) -> Statistics:
            return replace(counts, shares=shares).statistics(counts.shifted(params, -1))

        own, likelihood = options[counts.cause.label], counts.with_open_group(known[counts], shares)
        with _naming(counts, own):
            optimum = solve(counts, likelihood, own, statistics, previous, n_jobs)
            check_determined(counts.roughness, optimum.solution.point, likelihood.totals)
        return optimum

    def settle(ages: Ages) -> bool:
        """At fixed smoothing, alternate between the shares at risk and the hazards."""
        nonlocal shares
        for _ in range(100):
            if not all(optimum.solution.converged for optimum in optima.values()):
                break
            latest = shares_at_risk(sample, ages, {c: own.params for c, own in optima.items()})
            if np.abs(latest - shares).max() < 1e-10:
                return True
            shares = latest
            for counts, optimum in optima.items():
                with _naming(counts, optimum.options):
                    optima[counts] = optimum.refitted(counts.with_open_group(known[counts], shares))
        return False

    optima = {counts: select(counts, None) for counts in every}
    if ages is None:
        return Optima(optima)
    settled = settle(ages)
    for repeat in range(5 * settled):
        before, optima = (
            optima,
            {c: select(c, own if repeat else None) for c, own in optima.items()},
        )
        settled = settle(ages)
        if not settled or all(optima[counts].smooths_like(before[counts]) for counts in every):
            break
    return Optima(optima, ages, settled)


def _covariance(optima: Optima) -> Covariance:
    """Of all causes' parameters, the solver's."""
    if optima.ages is None:
        parts = []
        for counts, optimum in optima.causes.items():
            with _naming(counts, optimum.options):
                parts.append(covariance_of(optimum))
        return Covariance.independent(parts)
    rarest = min(optima.causes, key=lambda counts: counts.cause.events.min())
    with _naming(rarest, optima.causes[rarest].options):
        covariance, first = joint_covariance(optima.ages, optima.causes), 0
        for counts, optimum in optima.causes.items():
            own = slice(first, first := first + counts.cause.surface.size)
            for block, correction in zip(covariance.blocks, smoothing_corrections(optimum)):
                block[own, own] += correction
    return covariance


def _fit(
    design: Design, sample: Sample, options: Mapping[Label, Options], n_jobs: int | None
) -> Fit:
    """The estimates and their covariance, in the user's parameters."""
    optima = find_optima(design, sample, options, n_jobs)
    covariance, estimates, first = _covariance(optima), {}, 0
    for counts, optimum in optima.causes.items():
        own = slice(first, first := first + counts.cause.size)
        covariance.root[own] = counts.shifted(covariance.root[own], -1)
        border = counts.shifted(optimum.solution.system.border_root(), -1)
        estimate = Estimate.of(
            optimum, counts.shifted(optimum.params, -1), border, counts.llf_constant
        )
        estimate = replace(estimate, converged=estimate.converged and optima.settled)
        estimates[counts.cause.label] = estimate
    ages = optima.ages or (two_step_ages(sample) if design.grouped else None)
    return Fit(design, sample, estimates, covariance, ages)


@numerics()
def fit_hazards(
    design: Design, sample: Sample, options: Mapping[Label, Options], n_jobs: int | None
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
