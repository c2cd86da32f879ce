"""Tests of the terms: whether each has an effect, and whether a plain one's is proportional."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.linalg import block_diag
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import warn
from sm2ts._typing import Array
from sm2ts.estimation.fit import CauseFit, FittedTerm
from sm2ts.estimation.robust import cluster_scores
from sm2ts.formula.covariates import Covariate
from sm2ts.solver.covariance import matrix_root
from sm2ts.solver.penalty import Penalty
from sm2ts.solver.system import factorize
from sm2ts.solver.threads import numerics
from sm2ts.splines.penalties import Block
from sm2ts.terms.base import Term

#: A term with more columns than this is not tested for proportionality.
_MOST_COLUMNS = 30


class Test(NamedTuple):
    statistic: float
    df: int
    pvalue: float

    @classmethod
    def chi_squared(cls, statistic: float, df: int) -> "Test":
        return cls(float(statistic), df, float(stats.chi2.sf(statistic, df)))


def no_effect(own: CauseFit, fitted: FittedTerm) -> Test:
    """For a variance, REML's likelihood ratio test, with the null on the boundary.

    For other terms, Wald's test in the directions that the data determine best, as many as the
    effective dimension of the variance, 2 tr(F) - tr(F F), where F is the hat matrix.
    """
    term, estimate = fitted.term, own.estimate
    n_free = sum(block.null_space.shape[1] for block in term.blocks)
    if term.smoothed and not n_free and estimate.evidence is not None:
        test = Test.chi_squared(estimate.evidence[fitted.smoothing].max(), 1)
        return test._replace(pvalue=test.pvalue / 2)
    rho = iter(estimate.shared_rho[fitted.smoothing] / estimate.scale)
    squares = (
        sum((next(rho) * s for s in b.squares), np.zeros((b.size,) * 2)) for b in term.blocks
    )
    root = matrix_root(own.covariance.submatrix(own.index[fitted.place]))
    held, directions = np.linalg.eigh(root.T @ block_diag(*squares) @ root)
    df = max(n_free, round(float((1 - np.clip(held, 0, 1) ** 2).sum())), 1)
    standardized = np.linalg.lstsq(root, estimate.params[fitted.place], rcond=None)[0]
    return Test.chi_squared(((standardized @ directions[:, :df]) ** 2).sum(), df)


@dataclass(frozen=True, eq=False)
class _Trend(Term):
    """Columns times a function of s, given by its `values` at `times`."""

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


def _time_scale(own: CauseFit) -> Array:
    """1 less the cause's Kaplan-Meier curve in each bin, centred on the events."""
    pooled = own.sample.pooled
    events, exposure = pooled.events[own.label].sum(axis=0), pooled.exposure.sum(axis=0)
    steps = events / np.maximum(exposure, 1e-300) * own.design.grid.s_widths
    risk = -np.expm1(steps / 2 - np.cumsum(steps))
    return risk - np.average(risk, weights=events)


def _trend_test(own: CauseFit, x: Array) -> Test:
    """The score test of adding x times the time scale to the fitted model."""
    fit, sample, width = own.fit, own.sample, x.shape[1]
    trend = _Trend("trend", width, own.counts.products.s, _time_scale(own))
    covariates = replace(
        own.cause.covariates, entries=[Covariate(trend, []), *own.cause.covariates.entries]
    )
    causes = [replace(c, covariates=covariates) if c is own.cause else c for c in own.design.causes]
    params = np.append(np.zeros(width), own.estimate.params)
    likelihoods = replace(
        fit,
        design=replace(own.design, causes=tuple(causes)),
        sample=replace(
            sample, columns=sample.columns | {own.label: [x, *sample.columns[own.label]]}
        ),
        estimates=fit.estimates | {own.label: replace(own.estimate, params=params)},
    ).likelihoods()
    counts, likelihood = likelihoods.counts[own.label], likelihoods[own.label]
    params, penalty = counts.shifted(params, 1), Penalty(counts.roughness, own.penalty.rho)
    point = likelihood.at(params)
    columns = factorize(point.information, penalty).solve(np.eye(len(params), width))
    step, variance = columns[:width] @ point.score[:width], own.estimate.scale * columns[:width]
    if sample.cluster is not None:
        influence = cluster_scores(likelihood, params, sample.cluster) @ columns
        influence -= influence.mean(axis=0)
        variance = influence.T @ influence + own.estimate.scale * columns.T @ penalty.times(columns)
    return Test.chi_squared(step @ np.linalg.solve(variance, step), width)


@numerics()
def proportionality(own: CauseFit) -> pd.DataFrame:
    """The test of a trend along s, for each term that is not smoothed."""
    tests = {}
    for term, columns in zip(own.cause.effects, own.sample.columns.get(own.label, [])):
        if term.smoothed:
            continue
        if term.size > _MOST_COLUMNS:
            warn(
                f"{term.label!r} has too many columns to be tested for proportionality.",
                ValueWarning,
            )
            tests[term.label] = Test(np.nan, term.size, np.nan)
            continue
        x = term.matrix(columns)
        x = x if isinstance(x, np.ndarray) else x.toarray()
        tests[term.label] = _trend_test(own, (x - x.mean(axis=0)) / x.std(axis=0))
    table = pd.DataFrame(
        list(tests.values()), pd.Index(list(tests), name="term"), list(Test._fields)
    )
    return table.astype({"statistic": float, "df": int, "pvalue": float})
