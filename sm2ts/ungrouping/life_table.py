"""A period life table from fitted rates, with the delta method's errors of life expectancy."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import warn
from sm2ts._typing import Array
from sm2ts.kernels.poisson import capped_exp
from sm2ts.ungrouping.composite import CompositeFit

RADIX = 100_000
#: The step in a log rate for the derivatives of `_within_bins`.
_STEP = 1e-5
#: A table ends too early if more years than this, for each person, are lived beyond its end.
_MOST_YEARS_BEYOND = 0.5


class NoAges(ValueError):
    """The rows of the counts are not ages in years."""


class _WithinBins(NamedTuple):
    """For somebody who enters a bin of age: the probability of dying, and the time lived in it."""

    dying: Array
    time_lived: Array


def _within_bins(log_rates: Array, edges: Array) -> _WithinBins:
    """The life table's q and L / l. The hazard is constant within a bin, and the last is open.

    But infants who die live 0.07 + 1.7 m of their year (Keyfitz 1970), up to the 0.35 of Coale and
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
    return _WithinBins(dying, time_lived)


def _remaining(within: Array, dying: Array) -> Array:
    """The recursion e[x] = within[x] + (1 - q[x]) e[x + 1], for life expectancy or its slopes."""
    total = within.copy()
    for age in reversed(range(len(total) - 1)):
        total[age] += (1 - dying[age]) * total[age + 1]
    return total


def _expectancy_se(fit: CompositeFit, dying: Array, expectancy: Array) -> Array:
    """The standard error of life expectancy at each age, by the delta method.

    A column's log rates are the splines of age times that column's own coefficients. In the sums,
    x is an age, j a column, a and c are splines of age, and b and d splines of the other axis.
    """
    edges = fit.model.grouped.edges[0]
    up = _within_bins(fit.log_rates + _STEP, edges)
    down = _within_bins(fit.log_rates - _STEP, edges)
    next_expectancy = np.vstack([expectancy[1:], np.zeros_like(expectancy[:1])])
    change = up.time_lived - down.time_lived - (up.dying - down.dying) * next_expectancy
    by_own_log_rate = change / (2 * _STEP)
    along_u, along_s = fit.model.likelihood.products.bases
    gradient = _remaining(by_own_log_rate[:, :, None] * along_u[:, None], dying[:, :, None])
    covariance = fit.covariance.submatrix(fit.index).reshape(fit.surface.shape * 2)
    by_column = np.einsum("jb,abcd,jd->jac", along_s, covariance, along_s, optimize=True)
    variances = np.einsum("xja,jac,xjc->xj", gradient, by_column, gradient, optimize=True)
    return np.sqrt(np.maximum(variances, 0))


def _check(fit: CompositeFit) -> None:
    grouped = fit.model.grouped
    if grouped.exposure is None:
        raise ValueError(
            "A life table needs rates: give the model exposure=, the person-years of each group "
            "or its population at mid-year."
        )
    edges = grouped.edges[0]
    if not grouped.rows_could_be_ages or grouped.names[1].casefold() == "age":
        raise NoAges(
            f"A life table needs ages in years down the rows, but those are {grouped.names[0]!r}, "
            f"from {edges[0]:g} to {edges[-1]:g}. Transpose the table, or change its unit."
        )


def _warn_if_ends_early(last_age: float, years_beyond: Array) -> None:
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
    dying, time_lived = _within_bins(fit.log_rates, edges)
    surviving_bin_before = np.vstack([np.ones_like(dying[:1]), 1 - dying[:-1]])
    survivors = RADIX * np.cumprod(surviving_bin_before, axis=0)
    expectancy = _remaining(time_lived, dying)
    se = _expectancy_se(fit, dying, expectancy)
    # The interval is symmetric in the logarithm, which matters at the oldest ages.
    factor = capped_exp(stats.norm.isf(alpha / 2) * se / expectancy)
    rates = dying / time_lived
    surviving_last_bin = np.exp(-rates[-1] * (edges[-1] - edges[-2]))
    _warn_if_ends_early(edges[-1], survivors[-1] / RADIX * surviving_last_bin / rates[-1])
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
