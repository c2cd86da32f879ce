"""Which rows of a published table are age groups: not its totals, nor unstated ages."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import listing, warn
from sm2ts._typing import Array
from sm2ts.records.columns import numbers
from sm2ts.records.labels import parse_label

_TOTAL = re.compile(r"(grand )?totals?\b.*|all( ages?| years)?|\[all\]|sum|", re.IGNORECASE)
_UNSTATED = re.compile(
    r"\[?(not (stated|known|reported|specified)|unk(nown)?|unspecified|ns|missing)\]?( age)?",
    re.IGNORECASE,
)
#: Eurostat's label for all ages above the last one that has a value.
_OPEN = re.compile(r"y_open|open-ended age class", re.IGNORECASE)


def _text(labels: pd.Series) -> pd.Series:
    return labels.astype(object).where(labels.notna(), "").astype(str)


def _matches(labels: pd.Series, pattern: re.Pattern[str]) -> Array:
    codes, distinct = pd.factorize(_text(labels))
    return np.array([bool(pattern.fullmatch(label)) for label in distinct], bool)[codes]


def age_rows(
    table: pd.DataFrame, age: Any, by: Any, counts: Sequence[Any], name: str
) -> pd.DataFrame:
    """The rows that are age groups. Totals of `counts` are checked, and the rest is reported.

    `by` is any column of years or of other labels. A row without a value there is a subtotal.
    """
    over_ages = _matches(table[age], _TOTAL)
    over_by = _sums_over(table[by]) if by is not None else np.zeros(len(table), bool)
    left_out = over_ages | over_by | _matches(table[age], _UNSTATED)
    if not left_out.any():
        return table
    if left_out.all():
        raise ValueError(f"{name}: the column {age!r} has no age groups. Name the one that has.")
    for heading in counts:
        _warn_if_totals_differ(table, heading, age, by, over_ages, over_by, name)
    labels = _text(table[age]).where(~over_by, "Total").replace("", "Total")
    warn(
        f"{name}: left out the rows {listing(labels[left_out].unique())}, which are no age group.",
        ValueWarning,
    )
    return table[~left_out]


def _sums_over(labels: pd.Series) -> Array:
    """Among years a total is no year. Among labels such as sexes, it is a table like the others."""
    are_numbers = np.mean([parse_label(label) is not None for label in labels.unique()]) >= 0.5
    return _matches(labels, _TOTAL) if are_numbers else (_text(labels) == "").to_numpy()


def _warn_if_totals_differ(
    table: pd.DataFrame,
    heading: Any,
    age: Any,
    by: Any,
    over_ages: Array,
    over_by: Array,
    name: str,
) -> None:
    values = numbers(table[heading], allow_missing=True)
    ages = _text(table[age]).to_numpy()
    keys = np.zeros(len(table)) if by is None else _text(table[by]).to_numpy()
    is_total = over_ages | over_by
    stated = pd.DataFrame({"age": ages, "key": keys, "value": values})[is_total]
    # Of several totals in one place, the largest is that of all the rows.
    places = stated.assign(age=np.where(over_ages[is_total], "", stated["age"])).dropna()
    for row in places.sort_values("value").drop_duplicates(["age", "key"], keep="last").index:
        summed = ~is_total & (over_ages[row] | (ages == ages[row]))
        summed &= over_by[row] | (keys == keys[row])
        total = values[row]
        found = np.nansum(values[summed])
        # Published counts may be rounded, and a total may hold suppressed ones.
        slack = 1e-3 * total + 0.5 * (~is_total).sum() * (total > 1e4)
        is_complete = summed.any() and not np.isnan(values[summed]).any()
        if found > total + slack or (found < total - slack and is_complete):
            warn(
                f"{name}: the groups of {heading!r} sum to {found:,.10g}, but its total "
                f"is {total:,.10g}. Is a group missing, or counted twice?",
                ValueWarning,
            )
            return


def with_open_ages(table: pd.DataFrame, age: Any, value: Any, keys: Sequence[Any]) -> pd.DataFrame:
    """Eurostat's open group as a label like "85+", without the empty rows that it covers.

    Where it starts may differ between the values of the `keys`.
    """
    is_open = _matches(table[age], _OPEN)
    if not is_open.any():
        return table
    labels = _text(table[age])
    spans = {label: parse_label(label) for label in labels.unique()}
    ends = {label: span.high or span.low + 1 for label, span in spans.items() if span is not None}
    end = labels.map(ends).to_numpy(dtype=float)
    known = pd.Series(np.where(table[value].notna(), end, np.nan))
    groups = [_text(table[key]).to_numpy() for key in keys] or np.zeros(len(table))
    start = known.groupby(groups).transform("max").fillna(np.nanmax(end)).to_numpy()
    relabelled = np.where(is_open, [f"{low:g}+" for low in start], labels)
    return table.assign(**{age: relabelled})[~(end > start)]
