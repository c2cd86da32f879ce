"""Resampling people, and fitting each resample."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sm2ts._messages import progress as progress_bar
from sm2ts._messages import warn
from sm2ts._typing import Array, Label
from sm2ts.estimation.describe import describe
from sm2ts.estimation.design import Design
from sm2ts.estimation.fit import Fit
from sm2ts.estimation.hazards import find_optima
from sm2ts.estimation.robust import numbered
from sm2ts.estimation.sample import Sample
from sm2ts.formula.names import Environment
from sm2ts.lexis.binning import bin_records
from sm2ts.solver.smoothing import Options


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


def _with_groups_drawn(
    sample: Sample, design: Design, label: str, rng: np.random.Generator
) -> Sample:
    """A resample of a frailty's groups. One that is drawn twice becomes two groups."""
    records = sample.records
    assert records is not None
    places = {
        cause.label: j
        for cause in design.causes
        for j, t in enumerate(cause.effects)
        if t.label == label
    }
    group = next(sample.columns[cause][j][:, 0] for cause, j in places.items())
    members = np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])
    drawn = [members[j] for j in rng.integers(len(members), size=len(members))]
    rows = np.concatenate(drawn)
    columns = {cause: [x[rows] for x in own] for cause, own in sample.columns.items()}
    for cause, j in places.items():
        columns[cause][j] = np.repeat(np.arange(len(drawn)), list(map(len, drawn)))[:, None]
    return sample.taken(rows, columns)


def _coarsest_frailty(design: Design) -> str | None:
    frailties = [term for cause in design.causes for term in cause.effects if term.of_groups]
    return min(frailties, key=lambda term: term.size).label if frailties else None


def _replicate(
    design: Design, sample: Sample, options: Mapping[Label, Options], seed: int
) -> Array | str:
    """The parameters of one replicate, or why it has none."""
    rng = np.random.default_rng(seed)
    if frailty := _coarsest_frailty(design):
        sample = _with_groups_drawn(sample, design, frailty, rng)
    elif sample.records is not None:
        sample = replace(
            sample, records=replace(sample.records, weights=_resampled_weights(sample, rng))
        )
    assert sample.records is not None
    tables, _ = bin_records(sample.records, design.grid, sample.stratum, len(design.strata))
    sample = replace(sample, tables=tables, ungrouped=None)
    surfaces = {cause.label: cause.surface for cause in design.causes}
    try:
        drawn, sample = describe(sample, design.strata, surfaces, design.ungroup)
        causes = [replace(c, events=new.events) for c, new in zip(design.causes, drawn.causes)]
        fitted, optima, settled = find_optima(
            replace(design, causes=tuple(causes), totals=drawn.totals), sample, options, 1
        )
    except ValueError as error:
        return str(error)
    if not (settled and all(optimum.solution.converged for optimum in optima.values())):
        return "The fit did not converge."
    return np.concatenate([fitted.counts[c].shifted(own.params, -1) for c, own in optima.items()])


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
    person = fit.sample.person if id is None else numbered(fit.sample, "id", id)
    if id is None and fit.estimates[fit.design.labels[0]].options.cov_type == "cluster":
        person = fit.sample.cluster
    sample = replace(fit.sample, records=records, person=person, cluster=None, source=None)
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
    outcomes = list(progress_bar("Bootstrap", n, progress, iterable=jobs))
    failures = Counter(outcome for outcome in outcomes if isinstance(outcome, str))
    if failures:
        ((reason, _),) = failures.most_common(1)
        message = f"{failures.total()} of {n} bootstrap replicates failed. Most often: {reason}"
        if n - failures.total() < 2:
            raise ValueError(message)
        warn(message, ConvergenceWarning)
    replicates = np.array([outcome for outcome in outcomes if not isinstance(outcome, str)])
    # A resample's groups are not the data's, so theirs come from the fit's own uncertainty.
    spread = np.sqrt(fit.covariance.diagonal()[personal := fit.personal])
    noise = np.random.default_rng(seeds).standard_normal((len(replicates), len(personal)))
    replicates[:, personal] = fit.params[personal] + spread * noise
    return replicates, dict(failures)
