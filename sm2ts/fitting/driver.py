"""Fitting a hazard model, from its design and sample to a `HazardFit`."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

from sm2ts._messages import progress
from sm2ts._slices import consecutive
from sm2ts._typing import Label
from sm2ts.design.ages import EntryAges
from sm2ts.design.design import Design
from sm2ts.design.sample import Sample
from sm2ts.fitting.attempts import CAUTIOUS_SEARCH, KEPT, Attempt
from sm2ts.fitting.bin_times import retimed
from sm2ts.fitting.covariance import covariance_of
from sm2ts.fitting.fit import HazardFit
from sm2ts.fitting.optima import find_optima
from sm2ts.poisson.estimate import Estimate
from sm2ts.solver.optimum import Options
from sm2ts.solver.posterior import evidence
from sm2ts.solver.threads import numerics
from sm2ts.solver.watching import watched

_MOST_RETIMINGS = 5


@contextmanager
def _steps_shown() -> Iterator[None]:
    """The number of steps is not known beforehand, so the progress bar only counts them."""
    with progress("Fitting", unit=" steps") as bar, watched(bar.update):
        yield


@numerics()
@_steps_shown()
def fit_hazards(
    design: Design, sample: Sample, options: Mapping[Label, Options], n_jobs: int | None
) -> HazardFit:
    """Fit every cause.

    If the scheme has a pilot, that settles the times of any coarse bins, and gives the start.
    """
    ages = design.scheme.ages.entry_ages(sample)
    pilot = design.scheme.events.pilot(design, sample)
    first_design, first_sample = pilot or (design, sample)
    fit = _fit(first_design, first_sample, ages, options, n_jobs)
    for _ in range(_MOST_RETIMINGS):
        better = retimed(fit)
        if better is None:
            break
        earlier = fit.estimates if pilot else None
        del fit  # its likelihoods are large
        fit = _fit(better, first_sample, ages, options, n_jobs, earlier)
    if pilot:
        design = design.with_causes(fit.design.causes)
        earlier = fit.estimates
        del fit
        fit = _fit(design, sample, ages, options, n_jobs, earlier)
    return fit


def _fit(
    design: Design,
    sample: Sample,
    ages: EntryAges,
    options: Mapping[Label, Options],
    n_jobs: int | None,
    earlier: Mapping[Label, Estimate] | None = None,
) -> HazardFit:
    """The estimates and their covariance, in the user's parameters."""
    optima, likelihoods = find_optima(design, sample, ages, options, n_jobs, earlier)
    covariance = covariance_of(optima, likelihoods)
    places = consecutive(cause.size for cause in design.causes)
    estimates = {}
    means = {}
    variances = {}
    for (label, optimum), place in zip(optima.items(), places):
        model = likelihoods.models[label]
        # The blocks hold no effects, so only the root differs between the two parameters.
        covariance.root[place] = model.to_user(covariance.root[place])
        params = model.to_user(optimum.params)
        root = model.to_user(optimum.solution.system.root())
        estimate = Estimate.of(optimum, params, root, model.llf_constant)
        estimates[label] = replace(estimate, evidence=evidence(optimum))
        means[label] = likelihoods.events_and_means(label, optimum.params)
        variances[label] = design.scheme.events.unseen_variance(likelihoods[label], optimum.params)
    n_clusters = None if sample.clusters is None else float(sample.clusters.copies.sum())
    return HazardFit(
        design,
        sample,
        estimates,
        covariance,
        ages,
        n_clusters,
        known_means=means,
        known_variances=variances,
        known_likelihoods=likelihoods,
        attempts=tuple(
            Attempt(label, f"a failed search{design.strata.place(stratum)}", CAUTIOUS_SEARCH, KEPT)
            for label, optimum in optima.items()
            for stratum in sorted(optimum.criterion.cautious_strata)
        ),
    )
