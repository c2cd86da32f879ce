"""A period life table from fitted rates, with the delta method's errors of life expectancy."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import warn
from sm2ts._typing import Array
from sm2ts.kernels.poisson import capped_exp
from sm2ts.ungrouping.childhood import OLDEST_AGE
from sm2ts.ungrouping.composite import CompositeFit

RADIX = 100_000
#: The step in a log rate for the derivatives of `_passage`.
_STEP = 1e-5
#: A table ends too early if more years than this, for each person, are lived beyond its end.
_MOST_YEARS_BEYOND = 0.5


class _Passage(NamedTuple):
    """For somebody who enters a bin of age."""

    dying: Array
    time_lived: Array


def _passage(log_rates: Array, edges: Array) -> _Passage:
    """The hazard is constant within a bin, but for infants; and the last bin has no end.

    Infants who die live 0.07 + 1.7 m of their year (Keyfitz 1970), up to the 0.35 of Coale and
    Demeny's tables of high mortality.
    """
    rates = capped_exp(np.maximum(log_rates, -300))
    widths = np.diff(edges)[:, None]
    time_lived = widths * special.exprel(-rates * widths)
    if edges[0] == 0 and np.isclose(edges[1], 1):
        share_lived = np.minimum(0.07 + 1.7 * rates[0], 0.35)
        time_lived[0] = 1 / np.maximum(1 + (1 - share_lived) * rates[0], rates[0])
    time_lived[-1] = 1 / rates[-1]
    dying = np.minimum(rates * time_lived, 1)
    dying[-1] = 1
    return _Passage(dying, time_lived)


def _remaining(within: Array, dying: Array) -> Array:
    """From each bin on, the expected sum of what is gained `within` a bin by those who enter it."""
    total = within.copy()
    for age in reversed(range(len(total) - 1)):
        total[age] += (1 - dying[age]) * total[age + 1]
    return total


def _expectancy_se(fit: CompositeFit, log_rates: Array, expectancy: Array) -> Array:
    """In a column, the log rates are B c, where c is the surface's coefficients along u there."""
    edges = fit.model.grouped.edges[0]
    up, down = (_passage(log_rates + step, edges) for step in (_STEP, -_STEP))
    next_expectancy = np.vstack([expectancy[1:], np.zeros_like(expectancy[:1])])
    change = up.time_lived - down.time_lived - (up.dying - down.dying) * next_expectancy
    by_log_rate = change / (2 * _STEP)
    along_u, along_s = fit.model.likelihood.products.bases
    dying = _passage(log_rates, edges).dying
    by_coefficient = _remaining(by_log_rate[:, :, None] * along_u[:, None], dying[:, :, None])
    covariance = fit.covariance.submatrix(fit.index).reshape(fit.surface.shape * 2)
    by_column = np.einsum("jb,abcd,jd->jac", along_s, covariance, along_s, optimize=True)
    variances = np.einsum(
        "xja,jac,xjc->xj", by_coefficient, by_column, by_coefficient, optimize=True
    )
    return np.sqrt(np.maximum(variances, 0))


def _check(fit: CompositeFit) -> None:
    grouped = fit.model.grouped
    if grouped.exposure is None:
        raise ValueError(
            "A life table needs rates: give the model exposure=, the person-years of each group "
            "or its population at mid-year."
        )
    edges = grouped.edges[0]
    if edges[0] < 0 or edges[-1] > OLDEST_AGE or grouped.names[1].casefold() == "age":
        raise ValueError(
            f"A life table needs ages in years down the rows, but those are {grouped.names[0]!r}, "
            f"from {edges[0]:g} to {edges[-1]:g}. Transpose the table, or change its unit."
        )


def _question_end(last_age: float, years_beyond: Array) -> None:
    if years_beyond.max() > _MOST_YEARS_BEYOND:
        warn(
            f"The table ends at {last_age:g}, yet people live on for {years_beyond.max():.3g} "
            "years each beyond it, at a rate that no longer rises. So life expectancy is too "
            "high. Use deaths from all causes, with an open last group such as '85+' and end=110.",
            ValueWarning,
        )


def life_table(fit: CompositeFit, alpha: float) -> pd.DataFrame:
    """A row for each fine bin. Each column of the counts is a table of its own."""
    _check(fit)
    grouped = fit.model.grouped
    edges = grouped.edges[0]
    log_rates = fit.model.likelihood.products.predict(fit.estimate.params)
    dying, time_lived = _passage(log_rates, edges)
    survivors = RADIX * np.cumprod(np.vstack([np.ones_like(dying[:1]), 1 - dying[:-1]]), axis=0)
    expectancy = _remaining(time_lived, dying)
    se = _expectancy_se(fit, log_rates, expectancy)
    # The interval is symmetric in the logarithm, which matters at the oldest ages.
    factor = capped_exp(stats.norm.isf(alpha / 2) * se / expectancy)
    rates = dying / time_lived
    surviving_last_bin = np.exp(-rates[-1] * (edges[-1] - edges[-2]))
    _question_end(edges[-1], survivors[-1] / RADIX * surviving_last_bin / rates[-1])
    age, other = np.meshgrid(edges[:-1], grouped.edges[1][:-1], indexing="ij")
    columns = {"age": age} | ({grouped.names[1]: other} if grouped.ndim == 2 else {})
    columns |= {
        "mx": rates,
        "qx": dying,
        "lx": survivors,
        "dx": survivors * dying,
        "Lx": survivors * time_lived,
        "Tx": survivors * expectancy,
        "ex": expectancy,
        "ex_se": se,
        "ex_lower": expectancy / factor,
        "ex_upper": expectancy * factor,
    }
    return pd.DataFrame({name: values.ravel("F") for name, values in columns.items()})
