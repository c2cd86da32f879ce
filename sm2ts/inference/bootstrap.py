"""The nonparametric bootstrap: resample people, and fit each resample.

A replicate ungroups the ages and chooses the smoothing anew, though without a scan. The bins, the
knots and the coding of the covariates stay those of the fit, so that its parameters mean the same.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sm2ts import limits
from sm2ts._messages import progress as progress_bar
from sm2ts._messages import warn, whole_number
from sm2ts._typing import Array, Label
from sm2ts._workers import with_current_limits
from sm2ts.design.design import Design
from sm2ts.design.sample import Sample
from sm2ts.fitting.fit import HazardFit
from sm2ts.fitting.optima import FitFailed, find_optima
from sm2ts.fitting.states import StateFit
from sm2ts.inference.resampling import Resampled, Resampler
from sm2ts.poisson.estimate import Estimate
from sm2ts.records.records import Clusters
from sm2ts.records.source import labels_of_records
from sm2ts.solver.optimum import Optimum
from sm2ts.specification.bins import recounted
from sm2ts.specification.describe import redescribe


class _Origin(NamedTuple):
    """The fit whose records are resampled."""

    design: Design
    estimates: Mapping[Label, Estimate]

    def starts_for(self, resampled: Design) -> dict[Label, Estimate] | None:
        """The estimates with a resample's frailties; None if it lost all events of a stratum."""
        starts = {}
        for old, new in zip(self.design.causes, resampled.causes):
            if new.has_estimate.sum() < old.has_estimate.sum():
                return None
            estimate = self.estimates[old.label]
            params = [
                np.zeros(term.size) if term.is_frailty else estimate.params[place]
                for (_, place), (term, _) in zip(old.terms(), new.terms())
            ]
            starts[old.label] = replace(estimate, params=np.concatenate(params))
        return starts


def bootstrap(
    fit: HazardFit | StateFit, n: int, rng: Any, n_jobs: int | None, ids: Any, progress: bool | None
) -> tuple[Array, dict[str, int]]:
    """The parameters of each replicate that succeeds, and how many fail for each reason."""
    from joblib import Parallel, delayed

    n = whole_number("n", n, 2)
    population = fit.population
    fits = fit.parts
    if population is None or not population.has_records:
        raise ValueError(
            "The bootstrap resamples people, so it needs a model made by from_formula, with its "
            "data."
        )
    limits.require("MAX_DENSE_VALUES", n * len(fit.params), "the replicates' values", "Lower n.")
    clusters = _clusters(fits, population, ids)
    models = [_for_workers(each, population, clusters) for each in fits]
    resampler = Resampler(models, clusters, population.records.stratum_or_zero)
    origins = [_Origin(model.design, each.estimates) for model, each in zip(models, fits)]
    seeds = np.random.default_rng(rng).integers(2**63, size=n)
    replicate = delayed(with_current_limits(_replicate))
    jobs = Parallel(n_jobs, return_as="generator")(
        replicate(resampler, origins, seed) for seed in seeds
    )
    outcomes = list(progress_bar("Bootstrap", n, progress, iterable=jobs))
    failures = Counter(outcome for outcome in outcomes if isinstance(outcome, str))
    _report(failures, n)
    succeeded = [outcome for outcome in outcomes if not isinstance(outcome, str)]
    frailties = fit.frailty_index
    replicates = np.empty((len(succeeded), len(fit.params)))
    replicates[:, np.delete(np.arange(len(fit.params)), frailties)] = succeeded
    # A resample's levels are not the data's, so their effects come from the fit's own uncertainty.
    noise = np.random.default_rng(seeds).standard_normal((len(succeeded), len(frailties)))
    se = np.sqrt(fit.covariance.diagonal()[frailties])
    replicates[:, frailties] = fit.params[frailties] + se * noise
    return replicates, dict(failures)


def _clusters(fits: Sequence[HazardFit], population: Sample, ids: Any) -> Clusters:
    """What is drawn: the user's `ids`, the coarsest frailty, the covariance's clusters, people."""
    records = population.records
    if ids is not None:
        return records.as_people(labels_of_records(population.source, records, "id", ids))
    for fit in fits:
        sample = fit.sample_for("The bootstrap")
        frailties = [
            (term.size, columns[:, 0])
            for cause in fit.design.causes
            for term, columns in zip(cause.effects, sample.columns.get(cause.label, []))
            if term.is_frailty
        ]
        if frailties:
            _, levels = min(frailties, key=lambda frailty: frailty[0])
            labels = -1 - records.as_people().number  # who is not in this state stands alone
            labels[sample.rows_among(population)] = levels
            return Clusters.of(labels)
    by_cluster = any(each.options.cov_type == "cluster" for each in fits[0].estimates.values())
    return population.clusters if by_cluster and population.clusters else records.as_people()


def _for_workers(fit: HazardFit, population: Sample, clusters: Clusters) -> Resampled:
    sample = fit.sample_for("The bootstrap")
    return Resampled.portable(fit.design, sample, clusters.of_rows(sample.rows_among(population)))


def _replicate(resampler: Resampler, origins: Sequence[_Origin], seed: int) -> Array | str:
    """One replicate's parameters, apart from the frailties' effects; or why it has none."""
    rng = np.random.default_rng(seed)
    resamples = resampler.draw(rng)
    try:
        return np.concatenate([_refitted(*each, of, rng) for each, of in zip(resamples, origins)])
    except ValueError as error:
        return str(error)


def _refitted(design: Design, sample: Sample, origin: _Origin, rng: np.random.Generator) -> Array:
    design, sample = redescribe(design, recounted(design, sample, design.grid))
    ages = design.scheme.ages.entry_ages(sample)
    options = {c: replace(each.options, is_replicate=True) for c, each in origin.estimates.items()}
    search = partial(find_optima, design, sample, ages, options, 1)
    try:
        optima, likelihoods = search(origin.starts_for(design))
    except FitFailed:  # the fit's smoothing may leave the resample without a fit
        optima, likelihoods = search(None)
    if not all(optimum.converged for optimum in optima.values()):
        raise ValueError("The fit did not converge.")
    kept = []
    for label, model in likelihoods.models.items():
        params = model.to_user(optima[label].params + _error_of_shrinking(optima[label], rng))
        kept += [params[place] for term, place in model.cause.terms() if not term.is_frailty]
    return np.concatenate(kept)


def _error_of_shrinking(optimum: Optimum, rng: np.random.Generator) -> Array | float:
    """A draw of the bias that shrinking gives each stratum, which no resample shows.

    With Z the inverse information, resamples vary by about Z (B'WB) Z. This adds Z P Z for the
    penalty P on the differences between strata, as a robust covariance does.
    """
    shrunken = optimum.penalty.shrunken
    if shrunken is None:
        return 0.0
    pull = np.append(np.zeros(optimum.penalty.roughness.n_effects), shrunken.random_pull(rng))
    return np.sqrt(optimum.criterion.scale) * optimum.solution.system.solve(pull)


def _report(failures: Counter[str], n: int) -> None:
    if not failures:
        return
    ((reason, _),) = failures.most_common(1)
    message = f"{failures.total()} of {n} bootstrap replicates failed. Most often: {reason}"
    if n - failures.total() < 2:
        raise ValueError(message)
    warn(message, ConvergenceWarning)
