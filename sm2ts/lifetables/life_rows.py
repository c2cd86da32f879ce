"""From a long table of death rates, as people have them, to a `Life`."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from sm2ts._messages import plain
from sm2ts._typing import Array
from sm2ts.lifetables.life import Life
from sm2ts.records.columns import is_missing, numbers, refuse
from sm2ts.records.labels import spans
from sm2ts.records.patterns import patterns

#: Rates may be missing from this age to the end, where a year had nobody so old.
_VERY_OLD = 90


def _axis(values: pd.Series) -> tuple[Array, Array, bool]:
    """Each row's interval; the intervals' edges; and whether the last is open."""
    codes, parsed = spans(values)
    lows, number = np.unique([span.low for span in parsed], return_inverse=True)
    refuse(values, (lows % 1 != 0)[number][codes], "is not a whole number", "Use completed years.")
    ends = dict.fromkeys((span.low, span.high) for span in parsed if span.high is not None)
    steps, following = np.diff(lows), dict(pairwise(lows))
    if not ends and len(steps):
        # Bare numbers are lower bounds. Only an abridged table's first two may be closer.
        usual = np.median(steps[2 * (len(steps) > 2 and steps[0] + steps[1] == steps[2]) :])
        ends = dict.fromkeys((low, low + usual) for low, step in zip(lows, steps) if step > usual)
    elif ends:
        single = {span.low for span in parsed if span.high is None}
        width = np.median(steps) if len(single) > 1 and len(ends) == 1 else 1
        ends |= {(low, low + width): None for low in single if following.get(low, 0) > low + width}
    for low, high in ends:
        if low in following and high != following[low]:
            fault = (
                f"a gap from {high:g} to"
                if high < following[low]
                else f"an overlap from {low:g} and"
            )
            raise ValueError(
                f"The life table's {values.name!r} has {fault} {following[low]:g}. Fill it in, or "
                "write the groups as in '1990-1994'."
            )
    top = next(
        (high for low, high in ends if low == lows[-1]), lows[-1] + (steps[-1] if len(steps) else 1)
    )
    return number[codes], np.append(lows, lows[-1] + 1 if top == np.inf else top), top == np.inf


def _as_rates(values: pd.Series, kind: str, width: Array, is_last: Array) -> Array:
    """A probability is over the row's ages. Certain death closes many tables, and is no rate."""
    given = numbers(values, allow_missing=True)
    refuse(values, given < 0, "is negative", "Correct the life table.")
    if kind == "rate":
        if np.nanmedian(given) > 0.5:
            raise ValueError(
                f"{values.name!r} is typically {np.nanmedian(given):.6g}, which is no yearly death "
                "rate per person. Divide a rate per 1,000 or 100,000; pass survival as survival=."
            )
        return given
    refuse(values, given > 1, "is above 1, and so no probability", "Divide it by its unit.")
    alive = given if kind == "survival" else 1 - given
    if np.nanmedian(alive ** (1 / width)) < 0.5:
        other = "probability" if kind == "survival" else "survival"
        raise ValueError(
            f"As {kind}=, {values.name!r} has most people die within a year. Is it {other}=?"
        )
    refuse(values, (alive == 0) & ~is_last, "leaves nobody alive", "Correct the life table.")
    with np.errstate(divide="ignore"):
        return np.where(alive == 0, np.nan, -np.log(alive) / width)


def life_from(
    age: pd.Series, year: pd.Series | None, values: pd.Series, kind: str, by: Sequence[pd.Series]
) -> Life:
    """`kind` says what the values are: a "rate", a "probability" of death, or "survival"."""
    if not len(age):
        raise ValueError("The life table has no rows.")
    for key in by:
        refuse(key, is_missing(key), "is missing", "Correct the life table.")
    group, example = patterns(by) if by else (np.zeros(len(age), int), np.zeros(1, int))
    levels = tuple(tuple(plain(key.iloc[row]) for key in by) for row in example)
    row, ages, is_open = _axis(age)
    period, years, _ = (0 * row, np.arange(2), False) if year is None else _axis(year)
    shape = len(levels), len(ages) - 1, len(years) - 1

    def named(cell: Any) -> str:
        g, j, k = np.unravel_index(cell, shape)
        parts = [f"age {ages[j]:g}", *[f"year {years[k]:g}"] * (year is not None)]
        return ", ".join(parts + [f"{key.name} {value!r}" for key, value in zip(by, levels[g])])

    cells = np.ravel_multi_index((group, row, period), shape)
    counts = np.bincount(cells, minlength=np.prod(shape))
    if counts.max() > 1:
        raise ValueError(
            f"The life table has {counts.max()} rows for {named(counts.argmax())}. Remove the "
            "duplicates, or name every column that tells them apart in by=."
        )
    rates = np.full(shape, np.nan)
    rates.flat[cells] = _as_rates(values, kind, np.diff(ages)[row], row == shape[1] - 1)
    closing = np.zeros(shape, bool)
    closing.flat[cells] = ~is_missing(values)
    excused = (counts.reshape(shape) > 0) & ((ages[:-1, None] >= _VERY_OLD) | closing)
    excused[:, 0] = False
    if (lacking := np.isnan(rates) & ~excused).any():
        raise ValueError(f"The life table has a gap: no value for {named(lacking.argmax())}.")
    for j in range(1, shape[1]):
        rates[:, j] = np.where(np.isnan(rates[:, j]), rates[:, j - 1], rates[:, j])
    rates = np.repeat(np.repeat(rates, np.diff(ages).astype(int), 1), np.diff(years).astype(int), 2)
    first_year, names = None if year is None else int(years[0]), tuple(str(key.name) for key in by)
    return Life(rates, int(ages[0]), first_year, names, levels, bool(is_open))
