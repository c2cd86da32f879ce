"""Tests of the terms: whether each has an effect, and whether a plain one's is proportional."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.linalg import block_diag
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import counted, warn
from sm2ts._typing import Array
from sm2ts.design.likelihoods import CauseLikelihoods
from sm2ts.fitting.cluster_scores import ClusterScores
from sm2ts.fitting.fit import CauseFit, FittedTerm
from sm2ts.formula.covariates import Covariate
from sm2ts.inference.clusters import allows_test, wald_pvalue
from sm2ts.solver.covariance import matrix_root
from sm2ts.solver.penalty import Penalty
from sm2ts.solver.system import factorize
from sm2ts.solver.threads import numerics
from sm2ts.splines.penalties import Block
from sm2ts.terms.base import Term
from sm2ts.terms.varying import Varying

#: A term with more columns than this is not tested for proportionality.
_MOST_COLUMNS = 30
#: Laplace's approximation overshoots if a frailty's variance is this large, and rests on fewer
#: events than this beyond each level's first.
_LARGE_VARIANCE = 1.5**2
_FEWEST_SHARED_EVENTS = 20


class ChiSquared(NamedTuple):
    """The outcome of a test."""

    statistic: float
    df: int
    pvalue: float

    @classmethod
    def of(cls, statistic: float, df: int, n_clusters: float | None = None) -> "ChiSquared":
        """`n_clusters` are those of a robust covariance behind it. Too few leave no test."""
        if not allows_test(df, n_clusters):
            statistic = np.nan
        return cls(float(statistic), df, wald_pvalue(statistic, df, n_clusters))


def no_effect(fitted: CauseFit, effect: FittedTerm) -> ChiSquared:
    """The test that a term is 0.

    For a variance it is REML's likelihood ratio test, with the null on the boundary. For other
    terms it is Wald's test in the directions that the data determine best. There are as many as
    the effective dimension of the variance, 2 tr(F) - tr(F F), where F is the hat matrix.
    """
    term = effect.term
    estimate = fitted.estimate
    n_unpenalized = sum(block.null_space.shape[1] for block in term.blocks)
    if term.smoothed and not n_unpenalized and estimate.evidence is not None:
        return _no_variance(term, estimate.evidence[effect.smoothing])
    rho = iter(estimate.shared_rho[effect.smoothing] / estimate.scale)
    penalties = [
        sum((next(rho) * square for square in block.squares), np.zeros((block.size, block.size)))
        for block in term.blocks
    ]
    root = matrix_root(fitted.covariance.submatrix(fitted.index[effect.place]))
    # In each direction, the share of the precision that comes from the penalty: 1 - F.
    from_penalty, directions = np.linalg.eigh(root.T @ block_diag(*penalties) @ root)
    df = max(n_unpenalized, round(float((1 - np.clip(from_penalty, 0, 1) ** 2).sum())), 1)
    standardized = np.linalg.lstsq(root, estimate.params[effect.place], rcond=None)[0]
    return ChiSquared.of(((standardized @ directions[:, :df]) ** 2).sum(), df, fitted.n_clusters)


def _no_variance(term: Term, evidence: Array) -> ChiSquared:
    """Under the null, each of K variances is estimated as 0 half of the time.

    So the statistic is chi-squared with a binomial number of degrees of freedom. `evidence` has
    each block's statistic for every one of its smoothing parameters.
    """
    firsts = np.cumsum([0, *(len(block.differences) for block in term.blocks[:-1])])
    statistic = float(evidence[firsts].sum())
    df = np.arange(1, len(evidence) + 1)
    pvalue = stats.binom.pmf(df, len(evidence), 0.5) @ stats.chi2.sf(statistic, df)
    return ChiSquared(statistic, len(evidence), float(pvalue))


def warn_if_frailty_groups_small(fitted: CauseFit) -> None:
    """A frailty's variance shows in events that share a level. Warn if it is large on few."""
    columns = fitted.sample.columns.get(fitted.label, [])
    for effect, x in zip(fitted.effects, columns):
        if not effect.term.is_frailty or fitted.variance(effect) < _LARGE_VARIANCE:
            continue
        records = fitted.sample.records
        event = records.ends_in(fitted.label)
        by_level = np.bincount(x[event, 0], records.weight_or_one[event])
        shared = np.maximum(by_level - 1, 0).sum()
        if shared < _FEWEST_SHARED_EVENTS:
            warn(
                f"The groups of {effect.term.label} are too small: cause {fitted.label!r} has only "
                f"{counted(shared, 'event')} beyond each group's first. The SD of "
                f"{fitted.variance(effect) ** 0.5:.2f} may be far too high, its p-value too low "
                "and the other effects too strong. cov_type='cluster' needs no SD.",
                ValueWarning,
            )


@numerics()
def proportionality(fitted: CauseFit) -> pd.DataFrame:
    """The test of a trend along s, for each plain term whose effect is taken as constant there."""
    entries = fitted.cause.covariates.entries
    varying = [e.variables for e in entries if isinstance(e.term, Varying) and e.term.scale != "u"]
    tests = {}
    for entry, columns in zip(entries, fitted.sample.columns.get(fitted.label, [])):
        term = entry.term
        if term.smoothed or entry.variables in varying:
            continue
        if term.size > _MOST_COLUMNS:
            warn(
                f"{term.label!r} has too many columns to be tested for proportionality.",
                ValueWarning,
            )
            tests[term.label] = ChiSquared(np.nan, term.size, np.nan)
            continue
        x = term.matrix(columns)
        x = x if isinstance(x, np.ndarray) else x.toarray()
        x = x - np.average(x, 0, fitted.sample.records.headcounts)
        trend = _Trend("trend", x.shape[1], fitted.model.products.s, time_scale(fitted))
        tests[term.label] = score_test(fitted, trend, x / x.std(axis=0))
    return table_of_tests(tests.values(), pd.Index(list(tests), name="term"))


def table_of_tests(tests: Iterable[ChiSquared], index: pd.Index) -> pd.DataFrame:
    table = pd.DataFrame(list(tests), index, list(ChiSquared._fields))
    return table.astype({"statistic": float, "df": int, "pvalue": float})


@dataclass(frozen=True, eq=False)
class _Trend(Term):
    """Columns times a function of s, which has these `values` at these `times`."""

    width: int
    times: Array
    values: Array

    def columns(self, *arguments: Array) -> Array:
        return arguments[0]

    @property
    def blocks(self) -> list[Block]:
        return [Block((1, self.width))]

    def over(self, u: Array, s: Array) -> Array:
        return np.interp(s, self.times, self.values)[..., None]


def time_scale(fitted: CauseFit) -> Array:
    """1 less the cause's Kaplan-Meier curve in each bin, centred on the events."""
    pooled = fitted.sample.pooled
    events = pooled.events[fitted.label].sum(axis=0)
    exposure = pooled.exposure.sum(axis=0)
    steps = events / np.maximum(exposure, 1e-300) * pooled.grid.s_widths
    risk = -np.expm1(steps / 2 - np.cumsum(steps))
    return risk - np.average(risk, weights=events)


def _with_term(fitted: CauseFit, term: Term, x: Array) -> tuple[CauseLikelihoods, Array]:
    """The model with a new first term, whose columns are `x`; and the estimate, with that at 0."""
    label = fitted.label
    covariates = fitted.cause.covariates
    covariates = replace(covariates, entries=[Covariate(term, []), *covariates.entries])
    design = fitted.design.with_cause(replace(fitted.cause, covariates=covariates))
    columns = fitted.sample.columns
    sample = fitted.sample.with_columns(columns | {label: [x, *columns.get(label, [])]})
    params = {cause: estimate.params for cause, estimate in fitted.fit.estimates.items()}
    params[label] = np.append(np.zeros(term.size), params[label])
    return CauseLikelihoods.at(design, sample, fitted.fit.ages, params), params[label]


def score_test(fitted: CauseFit, term: Term, x: Array) -> ChiSquared:
    """For an unpenalized term that the model lacks: its first Newton step over its variance."""
    width = term.size
    if not allows_test(width, fitted.n_clusters):
        return ChiSquared(np.nan, width, np.nan)
    likelihoods, params = _with_term(fitted, term, x)
    model = likelihoods.models[fitted.label]
    likelihood = likelihoods[fitted.label]
    params = model.to_solver(params)
    penalty = Penalty(model.roughness, fitted.estimate.all_rho)
    point = likelihood.at(params)
    # The term's columns of the inverse information.
    inverse = factorize(point.information, penalty).solve(np.eye(len(params), width))
    step = inverse[:width] @ point.score[:width]
    scale = fitted.estimate.scale
    variance = scale * inverse[:width]
    clusters = fitted.sample.clusters
    if clusters is not None:
        influence = ClusterScores(likelihood, params, clusters).times(inverse)
        roots = np.sqrt(clusters.copies)
        influence -= np.outer(roots, roots @ influence / clusters.copies.sum())
        variance = influence.T @ influence + scale * inverse.T @ penalty.times(inverse)
    return ChiSquared.of(step @ np.linalg.solve(variance, step), width, fitted.n_clusters)
