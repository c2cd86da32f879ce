"""`pohar_perme`: net survival without a model."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts import limits
from sm2ts._messages import check_alpha, warn
from sm2ts._typing import Array, Column, Data, Interval, Label, Numbers
from sm2ts.curves.columns import FAILURE
from sm2ts.curves.points import axis_values
from sm2ts.curves.populations.by_groups import ByGroups, by_columns, with_failures_reported
from sm2ts.lifetables.lifelines import IN_YEARS
from sm2ts.lifetables.net import NetEstimate, net_survival_at
from sm2ts.lifetables.suitability import warn_if_few_deaths
from sm2ts.models.life import LifeTable
from sm2ts.records.columns import as_frame
from sm2ts.records.intake import ReadingRules, record_arguments
from sm2ts.records.records import Records
from sm2ts.schemes.excess import ExcessDeaths


def pohar_perme(
    data: Data,
    time: Column,
    status: Column,
    u: Column,
    life_table: LifeTable,
    year: Column = None,
    s: Numbers | None = None,
    *,
    entry: Column = None,
    weights: Column = None,
    weight_type: str | None = None,
    censored: Label | Sequence[Label] = None,
    period: Interval | None = None,
    given: float | None = None,
    standard: str | Mapping[Any, float] | None = None,
    by: Column | Sequence[Column] = None,
    alpha: float = 0.05,
    time_unit: str | None = None,
    u_unit: str | None = None,
) -> pd.DataFrame:
    """Net survival without a model, by Pohar Perme's estimator.

    Parameters
    ----------
    data : DataFrame
    time, status, u, entry, weights, weight_type, censored, time_unit, u_unit
        As for :func:`tabulate`. Without units, times are in years. An event is any death.
    life_table, year, period
        As for :meth:`ExcessHazard.from_formula`.
    s : float or sequence, optional
        The times; by default each whole year of follow-up.
    given : float, optional
        Start the curve at this time, among those who are alive then.
    standard : str or dict, optional
        Estimate within these age groups, and average: see :meth:`ExcessHazardResults.net_survival`.
    by : str, list of str or array_like, optional
        Estimate within each group of these columns. Values that cannot be estimated are NaN, under
        one warning with the reasons.
    alpha : float
        Intervals have the level 1 - `alpha`. They are formed on the log scale.

    Returns
    -------
    DataFrame
        `s`, `estimate`, `se`, `lower` and `upper`; NaN past the end of follow-up, and past
        any stretch with nobody at risk. The estimate can rise, and pass 1. With `by`, also its
        columns; each group's `people` (its rows, so each spell counts) and `events`; and
        `supported`, which is False for NaN, and if a standard's age group has under 10 people.

    Examples
    --------
    >>> import sm2ts
    >>> data = sm2ts.datasets.load_mgus2()
    >>> life = sm2ts.LifeTable(sm2ts.datasets.load_life_table_us(), by="sex")
    >>> net = sm2ts.pohar_perme(data, "years_to_death", "died", "age", life, "year", s=[1, 5])
    >>> net["estimate"].round(2).tolist()
    [0.92, 0.88]
    """
    check_alpha(alpha)
    frame = as_frame(data)
    scheme = ExcessDeaths.of(life_table, year)
    arguments = record_arguments(time, status, u, entry=entry, weights=weights)
    rules = ReadingRules(censored, weight_type=weight_type, time_unit=time_unit, u_unit=u_unit)
    records = scheme.read(frame, arguments, rules, year, period)
    warn_if_few_deaths(life_table, records)
    start = _checked_start(given, records)
    times = _times(s, start, records)
    if by is None:
        net = net_survival_at(times, start, records, life_table, standard)
        if net.gap is not None:
            warn(net.gap, ValueWarning)
        return _with_intervals(times, net, alpha)

    def of_group(members: Array) -> pd.DataFrame:
        net = net_survival_at(times, start, records.take(members), life_table, standard)
        is_known = ~np.isnan(net.estimate)
        who = "Nobody" if standard is None else "Nobody of one age group"
        reason = np.where(is_known, np.array(None), net.gap or f"{who} is followed for so long.")
        columns = {"supported": is_known & net.has_enough_people, FAILURE: reason}
        return _with_intervals(times, net, alpha).assign(**columns)

    columns = {name: x.iloc[records.position] for name, x in by_columns(frame, by).items()}
    deaths = records.row_counts * (records.cause >= 0)
    table = ByGroups(columns).table(of_group, records.row_counts, deaths[:, None])
    return with_failures_reported(table)


def _with_intervals(times: Array, net: NetEstimate, alpha: float) -> pd.DataFrame:
    estimate = net.estimate
    se = net.se
    factor = np.exp(ndtri(1 - alpha / 2) * se / np.maximum(estimate, 1e-300))
    bounds = {"lower": estimate / factor, "upper": estimate * factor}
    return pd.DataFrame({"s": times, "estimate": estimate, "se": se} | bounds)


def _checked_start(given: Any, records: Records) -> float:
    if given is None:
        return 0.0
    end = records.exit.max()
    if not isinstance(given, numbers.Real) or not 0 <= float(given) < end:
        raise ValueError(
            f"given must be one time within the follow-up, 0 to {end:g}; got {given!r}."
        )
    return float(given)


def _times(s: Numbers | None, start: float, records: Records) -> Array:
    if s is None:
        limits.require("MAX_BINS", records.exit.max(), "the years of follow-up", IN_YEARS)
        first = start // 1 + 1
        return np.arange(first, max(records.exit.max() // 1, first) + 1)
    times = axis_values("s", s)
    if times.min() < start:
        least = f"before given={start:g}" if start else "negative"
        raise ValueError(f"s must not be {least}; got {times.min():g}.")
    return times
