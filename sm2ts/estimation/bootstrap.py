"""Resampling people, and fitting each resample."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sm2ts._messages import warn, with_progress
from sm2ts._typing import Array, Label
from sm2ts.estimation.build import describe
from sm2ts.estimation.design import Design
from sm2ts.estimation.fit import Fit
from sm2ts.estimation.hazards import find_optima
from sm2ts.estimation.sample import Sample
from sm2ts.formula.names import Environment
from sm2ts.lexis.binning import bin_records
from sm2ts.lexis.columns import column, is_missing, refuse
from sm2ts.solver.smoothing import Options


def _people(sample: Sample, id: Any) -> Array | None:
    if id is None:
        return sample.person
    assert sample.records is not None
    if np.ndim(id) and len(id) == len(sample.records) and not isinstance(id, pd.Series):
        values = pd.Series(id, name="id")
    elif sample.source is None:
        raise ValueError(
            "Loaded results have no other columns. Give id as an array, or to from_formula."
        )
    else:
        frame, kept = sample.source
        values = column(frame, "id", id)
        values = values if kept is None else values[kept]
    refuse(values, is_missing(values), "is missing", "Every row needs its person.")
    return pd.factorize(values)[0]


def _resampled_weights(sample: Sample, rng: np.random.Generator) -> Array:
    records, person = sample.records, sample.person
    assert records is not None
    weights = np.ones(len(records)) if records.weights is None else records.weights
    group = np.zeros(len(records), int) if sample.stratum is None else sample.stratum
    counts = weights
    if person is not None:
        first = np.unique(person, return_index=True)[1]
        group, counts = group[first], np.ones(len(first))
    elif (weights != np.round(weights)).any():
        counts = (weights > 0) * 1.0
    drawn = np.zeros(len(counts))
    for own in (group == g for g in np.unique(group)):
        total = counts[own].sum()
        drawn[own] = rng.multinomial(round(total), counts[own] / total)
    times = drawn / np.maximum(counts, 1)
    return weights * (times if person is None else times[person])


def _replicate(
    design: Design, sample: Sample, options: Mapping[Label, Options], seed: int
) -> Array | str:
    """The parameters of one replicate, or why it has none."""
    assert sample.records is not None
    records = replace(
        sample.records, weights=_resampled_weights(sample, np.random.default_rng(seed))
    )
    tables, _ = bin_records(records, design.grid, sample.stratum, len(design.strata))
    sample = replace(sample, records=records, tables=tables, ungrouped=None)
    surfaces = {cause.label: cause.surface for cause in design.causes}
    try:
        drawn, sample = describe(sample, design.strata, surfaces, design.ungroup)
        causes = [replace(c, events=new.events) for c, new in zip(design.causes, drawn.causes)]
        optima, _, settled = find_optima(replace(drawn, causes=tuple(causes)), sample, options, 1)
    except ValueError as error:
        return str(error)
    if not (settled and all(optimum.solution.converged for optimum in optima.values())):
        return "The fit did not converge."
    return np.concatenate([counts.shifted(own.params, -1) for counts, own in optima.items()])


def resample(
    fit: Fit, n: int, rng: Any, n_jobs: int | None, id: Any, progress: bool | None
) -> tuple[Array, dict[str, int]]:
    """The parameters of each replicate that succeeds, and how many fail for each reason."""
    from joblib import Parallel, delayed

    if fit.sample is None or fit.sample.records is None:
        raise ValueError(
            "The bootstrap resamples people, so it needs a model made by from_formula, with its "
            "data."
        )
    records = replace(fit.sample.records, index=None)
    sample = replace(fit.sample, records=records, person=_people(fit.sample, id), source=None)
    # Workers evaluate no formula, and its functions may not be picklable.
    bare = [
        replace(c, covariates=replace(c.covariates, environment=Environment()))
        for c in fit.design.causes
    ]
    design = replace(fit.design, causes=tuple(bare))
    options = {label: estimate.options for label, estimate in fit.estimates.items()}
    seeds = np.random.default_rng(rng).integers(2**63, size=n)
    jobs = Parallel(n_jobs, return_as="generator")(
        delayed(_replicate)(design, sample, options, seed) for seed in seeds
    )
    outcomes = list(with_progress(jobs, "Bootstrap", n, progress))
    failures = Counter(outcome for outcome in outcomes if isinstance(outcome, str))
    if failures:
        ((reason, _),) = failures.most_common(1)
        message = f"{failures.total()} of {n} bootstrap replicates failed. Most often: {reason}"
        if n - failures.total() < 2:
            raise ValueError(message)
        warn(message, ConvergenceWarning)
    replicates = np.array([outcome for outcome in outcomes if not isinstance(outcome, str)])
    return replicates, dict(failures)
