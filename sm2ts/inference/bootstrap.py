"""The nonparametric bootstrap: resample people, and fit each resample.

A replicate ungroups the ages and chooses the smoothing anew. The bins, the knots and the coding of
the covariates stay those of the fit, so that its parameters mean the same.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sm2ts import limits
from sm2ts._messages import progress as progress_bar
from sm2ts._messages import warn, whole_number
from sm2ts._typing import Array, Label
from sm2ts.design.design import Design
from sm2ts.design.sample import Sample
from sm2ts.fitting.fit import HazardFit
from sm2ts.fitting.optima import find_optima
from sm2ts.fitting.states import StateFit
from sm2ts.inference.resampling import Resampled, Resampler
from sm2ts.records.records import Clusters
from sm2ts.records.source import labels_of_records
from sm2ts.solver.smoothing import Options
from sm2ts.specification.bins import recounted
from sm2ts.specification.describe import redescribe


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
    options = [{label: each.options for label, each in one.estimates.items()} for one in fits]
    seeds = np.random.default_rng(rng).integers(2**63, size=n)
    jobs = Parallel(n_jobs, return_as="generator")(
        delayed(_replicate)(resampler, options, seed) for seed in seeds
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


def _replicate(
    resampler: Resampler, options: Sequence[Mapping[Label, Options]], seed: int
) -> Array | str:
    """One replicate's parameters, apart from the frailties' effects; or why it has none."""
    resamples = resampler.draw(np.random.default_rng(seed))
    try:
        return np.concatenate([_refitted(*each, of) for each, of in zip(resamples, options)])
    except ValueError as error:
        return str(error)


def _refitted(design: Design, sample: Sample, options: Mapping[Label, Options]) -> Array:
    design, sample = redescribe(design, recounted(design, sample, design.grid))
    ages = design.scheme.ages.entry_ages(sample)
    optima, likelihoods = find_optima(design, sample, ages, options, n_jobs=1)
    if not all(optimum.converged for optimum in optima.values()):
        raise ValueError("The fit did not converge.")
    kept = []
    for label, model in likelihoods.models.items():
        params = model.to_user(optima[label].params)
        kept += [params[place] for term, place in model.cause.terms() if not term.is_frailty]
    return np.concatenate(kept)


def _report(failures: Counter[str], n: int) -> None:
    if not failures:
        return
    ((reason, _),) = failures.most_common(1)
    message = f"{failures.total()} of {n} bootstrap replicates failed. Most often: {reason}"
    if n - failures.total() < 2:
        raise ValueError(message)
    warn(message, ConvergenceWarning)
