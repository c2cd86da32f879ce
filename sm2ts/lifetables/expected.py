"""Records in calendar time: their follow-up within a period, and the deaths expected of them."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm2ts._typing import Array
from sm2ts.lexis.grid import midpoints
from sm2ts.lexis.spells import Spells
from sm2ts.lifetables.life import Life
from sm2ts.records.records import Records

#: Evenly spaced points of an interval of width 1 around 0.
_SPREAD = np.linspace(-7, 7, 8) / 16


def checked_period(period: Any) -> tuple[float, float]:
    """The user's `period`, from a pair in any container."""
    years = np.asarray(period)
    if years.shape != (2,) or years.dtype.kind not in "iuf" or not years[0] <= years[1]:
        raise ValueError(
            "period takes the first and the last calendar year as numbers, such as (2005, 2009); "
            f"got {period!r}."
        )
    return float(years[0]), float(years[1])


def within_period(records: Records, period: tuple[float, float]) -> Records:
    """The follow-up from the first calendar year to the last. A whole last year is included."""
    assert records.lives is not None
    first, last = period
    start = first - records.lives.year
    stop = last + (last % 1 == 0) - records.lives.year
    entry = np.maximum(start, records.entry_or_zero)
    exit_ = np.minimum(records.exit, stop)
    cause = np.where(records.exit > stop, -1, records.cause)
    inside = (exit_ > entry) | ((exit_ == entry) & (start <= 0) & (stop > 0))
    if not (cause[inside] >= 0).any():
        raise ValueError(f"Nobody dies in the period {first:g} to {last:g}.")
    return replace(records, entry=entry, exit=exit_, cause=cause).take(inside)


def expected_deaths(life: Life, records: Records, spells: Spells, record: Array) -> Array:
    """The population's deaths in the exposure of the spells, (rows, s).

    The people of one row, subpopulation and year of entry form a cohort. Its rate is the mean over
    ages that are spread evenly, with the mean of theirs, and with their variance plus a year's.
    """
    assert records.lives is not None
    subpopulation, age, year = records.lives.take(record)
    whole_year = (year - year.min() // 1).astype(int)
    key = (whole_year * len(life.levels) + subpopulation) * spells.n_rows + spells.row
    cohort, keys = pd.factorize(key)
    counts = None if records.headcounts is None else records.headcounts[record]
    sizes = np.bincount(cohort, counts)

    def by_cohort(values: Array) -> Array:
        if counts is None:
            return (np.bincount(cohort, values) / sizes)[:, None]
        # The rate jumps at a birthday, and the weights' rounding error must not decide the side.
        return (np.bincount(cohort, values * counts) / sizes).round(10)[:, None]

    mean_age = by_cohort(age)
    width = np.sqrt(12 * by_cohort((age - mean_age[cohort, 0]) ** 2) + 1)
    s = midpoints(spells.s_edges)
    years = by_cohort(year) + s
    of_cohort = (keys // spells.n_rows % len(life.levels))[:, None]
    rate = sum(life.rate(of_cohort, mean_age + s + width * d, years) for d in _SPREAD)
    _, exposure, _ = spells.in_rows(cohort, len(keys)).tables(1)
    table = np.zeros(spells.shape)
    np.add.at(table, keys % spells.n_rows, exposure * (rate / len(_SPREAD)))
    return table
