"""`smr`: observed over expected events, without a model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import check_alpha, counted, warn
from sm2ts._typing import Column, Data, Interval, Label
from sm2ts.curves.populations.by_groups import ByGroups, as_counts, by_columns
from sm2ts.inference.standardized import Bands, counts_by_cell, poisson_limits
from sm2ts.models.life import LifeTable
from sm2ts.records.columns import as_frame
from sm2ts.records.intake import ReadingRules, record_arguments
from sm2ts.records.records import Records
from sm2ts.schemes.relative import RelativeDeaths


def smr(
    data: Data,
    time: Column,
    status: Column,
    u: Column,
    life_table: LifeTable,
    year: Column = None,
    by: Column | Sequence[Column] = None,
    *,
    bands: Mapping[str, float | ArrayLike] | None = None,
    entry: Column = None,
    weights: Column = None,
    weight_type: str | None = None,
    censored: Label | Sequence[Label] = None,
    period: Interval | None = None,
    alpha: float = 0.05,
    time_unit: str | None = None,
    u_unit: str | None = None,
) -> pd.DataFrame:
    """The standardized mortality ratio: observed over expected events, with exact intervals.

    Parameters
    ----------
    data : DataFrame
    time, status, u, entry, weights, weight_type, censored, time_unit, u_unit
        As for :func:`tabulate`. Without units, times are in years. `status` must have one kind of
        event; list any others as `censored`.
    life_table, year, period
        As for :meth:`ExcessHazard.from_formula`. For the rates of one cause, or of incidence, make
        the table with ``all_causes=False``.
    by : str, list of str or array_like, optional
        Count within each group of these columns.
    bands : dict, optional
        Split the follow-up by the current age "t", the time since the start "s" or the calendar
        "year"; or the people by their age at the start, "u". Each has its edges or one width, in
        years, as in ``{"s": [0, 1, 5], "year": 10}``. Follow-up beyond the edges gets a band too.
    alpha : float
        Intervals have the level 1 - `alpha`.

    Returns
    -------
    DataFrame
        A row for each group and band with any follow-up: the columns of `by`; each band's ends,
        such as `s_lower` and `s_upper`; the `observed` and the `expected` events; the person-years
        of `exposure`; and the ratio as `estimate`, with `lower` and `upper`.

    Notes
    -----
    The rates are integrated exactly along each life. An event at an edge belongs to the band that
    ends there. With sampling weights, an interval is that of the effective number of events.

    Examples
    --------
    >>> import sm2ts
    >>> data = sm2ts.datasets.load_mgus2()
    >>> life = sm2ts.LifeTable(sm2ts.datasets.load_life_table_us(), by="sex")
    >>> table = sm2ts.smr(data, "years_to_death", "died", "age", life, "year", by="sex")
    >>> table[["sex", "observed", "estimate"]].round(3)
      sex  observed  estimate
    0   F       423     1.415
    1   M       540     1.459
    """
    check_alpha(alpha)
    frame = as_frame(data)
    scheme = RelativeDeaths.of(life_table, year)
    arguments = record_arguments(time, status, u, entry=entry, weights=weights)
    rules = ReadingRules(censored, weight_type=weight_type, time_unit=time_unit, u_unit=u_unit)
    records = scheme.read(frame, arguments, rules, year, period)
    of_scales = _checked_bands(bands, records, has_year=year is not None)

    group = np.zeros(len(records), int)
    labels = pd.DataFrame(index=[0])
    if by is not None:
        groups = ByGroups({n: x.iloc[records.position] for n, x in by_columns(frame, by).items()})
        groups.warn_if_labels_alike()
        group = groups.number
        labels = groups.labels
    counts = counts_by_cell(records, scheme.life, group, of_scales)
    counts = counts[(counts["exposure"] > 0) | (counts["observed"] > 0)].reset_index()

    columns = {}
    for name, (_, edges, _) in of_scales.items():
        columns[f"{name}_lower"] = edges[counts[name]]
        columns[f"{name}_upper"] = edges[counts[name] + 1]
    columns |= _ratios(counts, records.weighting.unit, alpha)
    labels = labels.iloc[counts["group"]].reset_index(drop=True)
    return labels.rename(columns={name: f"{name}_" for name in columns}).assign(**columns)


def _checked_bands(bands: Any, records: Records, has_year: bool) -> dict[str, Bands]:
    if bands is None:
        return {}
    if not isinstance(bands, Mapping):
        raise TypeError(f"bands must be a dict such as {{'s': [0, 1, 5]}}, not {bands!r}.")
    checked = (Bands.of(name, given, records) for name, given in bands.items())
    by_name = {each.name: each for each in checked}
    if "year" in by_name and not has_year:
        raise ValueError("Bands of calendar time need year=, the start of each one's follow-up.")
    return by_name


def _ratios(counts: pd.DataFrame, unit: float, alpha: float) -> dict[str, Any]:
    """The table's last six columns. The `counts` are in this `unit` of the user's weights."""
    observed = counts["observed"].to_numpy()
    expected = counts["expected"].to_numpy()
    lower, upper = poisson_limits(observed, counts["squares"].to_numpy(), alpha)
    is_defined = expected > 0
    if not is_defined.all():
        warn(
            f"The life table expects no events in {counted((~is_defined).sum(), 'row')} of the "
            "result, so their ratios are NaN. Use wider bands.",
            ValueWarning,
        )
    divisor = np.where(is_defined, expected, np.nan)
    return {
        "observed": as_counts(observed * unit),
        "expected": expected * unit,
        "exposure": counts["exposure"].to_numpy() * unit,
        "estimate": observed / divisor,
        "lower": lower / divisor,
        "upper": upper / divisor,
    }
