"""Whether the data can determine the covariates' effects."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial.polynomial import polyvander
from scipy import sparse
from scipy.linalg import lapack
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

from sm2ts._messages import listing, plain, warn
from sm2ts._typing import Array, Label
from sm2ts.formula.covariates import Covariate, Covariates
from sm2ts.records.patterns import patterns
from sm2ts.terms.base import Term, Undetermined
from sm2ts.terms.linear import Linear
from sm2ts.terms.overlap import spans

#: The prior standard deviation of an effect that the data would send to infinity.
_PRIOR_SD = 100.0


def check_rank(
    terms: Sequence[Term],
    columns: Sequence[Array],
    stratum: Array,
    ages: list[Array],
    degree: int,
    u_name: str,
) -> None:
    """Refuse a column that the others, the strata or the surface's trend in u already give.

    `ages` holds u as recorded and as binned; polynomials of the `degree` in it are unpenalized.
    """
    named, blocks = zip(*(term.unpenalized(x) for term, x in zip(terms, columns)))
    if not (names := [name for of_term in named for name in of_term]):
        return
    # A plain column can go alone. Any other is the unpenalized part of a whole term.
    effects = [
        name if isinstance(term, Linear) else term.label
        for term, of_term in zip(terms, named)
        for name in of_term
    ]
    x: Any
    if all(isinstance(block, np.ndarray) for block in blocks):
        x = np.hstack(blocks)
        constant = _ranges(x) == 0
        x -= np.ones(len(x)) @ x / len(x)
        gram = x.T @ x
    else:
        centred = [b - b.mean(axis=0) if isinstance(b, np.ndarray) else b for b in blocks]
        x = sparse.csr_array(sparse.hstack([sparse.csr_array(block) for block in centred]))
        constant = _ranges(x) == 0
        gram = (x.T @ x).toarray()
    if constant.any():
        j = int(constant.argmax())
        raise Undetermined(effects[j], f"The covariate column {names[j]!r} is constant.")
    scale = np.sqrt(np.outer(np.diag(gram), np.diag(gram)))
    checks = [(gram - _explained(x, 0 * stratum, ages[0], 0), "")]
    if stratum.any():
        checks.append((gram - _explained(x, stratum, ages[0], 0), "the strata"))
    if degree:
        trend = f"u ({u_name!r}), whose effect the surface already holds"
        checks += [(gram - _explained(x, stratum, u, degree), trend) for u in ages]
    for residual, source in checks:
        residual = residual / scale
        factor, failed = lapack.dpotrf(residual)
        known = np.diag(factor)[: failed - 1 if failed else None] ** 2 > 1e-11
        if (j := int(np.append(known, False).argmin())) < len(names):
            weights = np.linalg.solve(residual[:j, :j], residual[:j, j])
            others = listing(dict.fromkeys(n for n, w in zip(names, weights) if abs(w) > 1e-5))
            sources = " and ".join(filter(None, [others, source]))
            reason = f"The covariate column {names[j]!r} is collinear with {sources}."
            raise Undetermined(effects[j], reason)


def check_frailties(terms: Sequence[Term], columns: Sequence[Array], stratum: Array) -> None:
    """Refuse a frailty whose groups already have effects of their own.

    Nothing is then left to show its variance: the criterion is flat, and the search would end
    where it began.
    """
    frailties = [(term, x) for term, x in zip(terms, columns) if term.is_frailty]
    if not frailties:
        return
    for (first, x), (second, z) in combinations(frailties, 2):
        n_combinations = len(np.unique(x[:, 0] * second.size + z[:, 0]))
        if first.size == second.size == n_combinations:
            raise ValueError(f"{first.label} and {second.label} have the same groups. Keep one.")
    sources = [(term.label, term.unpenalized(x)[1]) for term, x in zip(terms, columns)]
    strata = sparse.csr_array((np.ones(len(stratum)), (np.arange(len(stratum)), stratum)))
    for frailty, x in frailties:
        groups = sparse.csr_array(frailty.matrix(x))
        if not spans([strata, *(block for _, block in sources)], groups):
            continue
        alone = [repr(label) for label, block in sources if spans([strata, block], groups)]
        source = "the strata" if spans([strata], groups) else next(iter(alone), "the other terms")
        raise Undetermined(
            frailty.label,
            f"{frailty.label} is confounded with {source}: each of its groups already has an "
            "effect of its own, so its variance cannot be estimated.",
            "Keep one of the two.",
        )


def _ranges(x: Any) -> Array:
    if isinstance(x, np.ndarray):
        return np.array([np.ptp(column) for column in x.T])  # far faster than along an axis
    return (x.max(axis=0).toarray() - x.min(axis=0).toarray()).ravel()


def _explained(x: Any, stratum: Array, u: Array, degree: int) -> Array:
    """x' H x, where H projects on polynomials in u within each stratum."""
    width = degree + 1
    powers = polyvander((u - u.mean()) / (u.std() or 1), degree)
    z: Any = powers
    if stratum.any():
        columns = (stratum[:, None] * width + np.arange(width)).ravel()
        z = sparse.csr_array((powers.ravel(), columns, np.arange(len(u) + 1) * width))
    cross, gram = (each.toarray() if sparse.issparse(each) else each for each in (z.T @ x, z.T @ z))
    return cross.T @ np.linalg.lstsq(gram, cross, rcond=1e-13)[0]


def kept_finite(
    covariates: Covariates,
    columns: Sequence[Array],
    event: Array,
    variables: Mapping[str, pd.Series],
    cause: Label,
) -> Covariates:
    """Warn of levels without events, and give their terms a ridge that keeps them finite."""
    entries = []
    for entry, x in zip(covariates.entries, columns):
        term = entry.term
        if isinstance(term, Linear) and event.any():
            labelled = all(covariates.variables[name] is not None for name in entry.variables)
            if found := _without_events(entry, x, event, variables, labelled):
                term = with_weak_prior(term, x)
                warn(
                    f"Cause {cause!r} has no events with {'; '.join(found[:5])}. The effect of "
                    f"{term.label!r} there has no finite estimate: a very weak prior keeps it "
                    "finite, and its value means nothing. Merge the level with another.",
                    PerfectSeparationWarning,
                )
        entries.append(Covariate(term, entry.factors))
    return replace(covariates, entries=entries)


def with_weak_prior(term: Linear, columns: Array) -> Linear:
    return replace(term, ridge=(_ranges(term.matrix(columns)) / _PRIOR_SD) ** 2)


def _without_events(
    entry: Covariate, x: Array, event: Array, variables: Mapping[str, pd.Series], labelled: bool
) -> list[str]:
    if all(factor.levels for factor in entry.factors):
        codes, example = patterns([variables[n] for n in entry.variables] if labelled else x.T)
        return [
            ", ".join(f"{name}={plain(variables[name].iloc[row])!r}" for name in entry.variables)
            for row in example[np.bincount(codes, event) == 0]
        ]
    seen = x[event]
    one_sided = (seen.min(axis=0) == x.max(axis=0)) | (seen.max(axis=0) == x.min(axis=0))
    return [f"{entry.term.names[j]} other than {seen[0, j]:g}" for j in np.flatnonzero(one_sided)]
