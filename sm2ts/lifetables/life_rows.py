"""From a long table of death rates, as people have them, to a `Life`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts import limits
from sm2ts._messages import plain, warn
from sm2ts._typing import Array
from sm2ts.lifetables import old_ages
from sm2ts.lifetables.axes import TableAxis, age_axis, all_years, is_year_of_birth, year_axis
from sm2ts.lifetables.life import Life
from sm2ts.lifetables.rates import check_plausible, yearly_rates
from sm2ts.records.columns import is_missing, refuse
from sm2ts.records.patterns import patterns
from sm2ts.records.sexes import spelt_alike

#: Rates may be missing from this age to the end, where a year had nobody so old.
_VERY_OLD = 90


@dataclass(frozen=True)
class _Places:
    """Where the rows lie in the array (subpopulations, age groups, periods)."""

    by: tuple[str, ...]
    levels: tuple[tuple[Any, ...], ...]
    subpopulation: Array
    ages: TableAxis
    years: TableAxis
    has_years: bool

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.levels), self.ages.size, self.years.size

    @property
    def cells(self) -> Array:
        index = self.subpopulation, self.ages.number, self.years.number
        return np.ravel_multi_index(index, self.shape)

    def laid_out(self, values: Array, empty: Any) -> Array:
        array = np.full(self.shape, empty)
        array.flat[self.cells] = values
        return array

    def named(self, cell: Any) -> str:
        subpopulation, age, year = np.unravel_index(cell, self.shape)
        parts = [f"age {self.ages.edges[age]:g}"]
        if self.has_years:
            parts.append(f"year {self.years.edges[year]:g}")
        parts += [f"{name} {value!r}" for name, value in zip(self.by, self.levels[subpopulation])]
        return ", ".join(parts)


def life_from(
    age: pd.Series,
    year: pd.Series | None,
    values: pd.Series,
    kind: str,
    per: Any,
    by: Sequence[pd.Series],
    all_causes: bool = True,
) -> Life:
    """`kind` says what the values are: a "rate", a "probability" of death, or "survival".

    Only rates of `all_causes` have a size to check, and a known rise within an open group.
    """
    if not len(age):
        raise ValueError("The life table has no rows.")
    places = _places(age, year, by)
    ages = places.ages
    if ages.from_midpoints and kind != "rate":
        raise ValueError(
            f"{age.name!r} holds the midpoints of groups, which leave open over which ages "
            f"{values.name!r} is. Name a column of rates with rate=, or label the ages as in '5-9'."
        )
    by_row = yearly_rates(values, kind, per, ages.widths[ages.number])
    rates = places.laid_out(by_row, np.nan)
    closing_age = _closing_ages(rates, places, values)
    open_age = _open_ages(rates, places)
    rates = _without_gaps(rates, places, closing_age)

    first_age = int(ages.edges[0])
    rates = np.repeat(rates, ages.widths.astype(int), axis=1)
    extrapolated_from = None
    if all_causes:
        rates, extrapolated_from = old_ages.extended(rates, first_age, closing_age, open_age)
    rates = np.repeat(rates, places.years.widths.astype(int), axis=2)
    life = Life(
        rates=rates,
        first_age=first_age,
        first_year=int(places.years.edges[0]) if places.has_years else None,
        by=places.by,
        levels=places.levels,
        is_open=_goes_on(ages, closing_age),
        extrapolated_from=extrapolated_from,
        all_causes=all_causes,
    )
    if all_causes and per != "year":
        check_plausible(life, values.name)
    return life


def _places(age: pd.Series, year: pd.Series | None, by: Sequence[pd.Series]) -> _Places:
    subpopulation, levels = _subpopulations(by, len(age))
    if year is None:
        _warn_if_years_are_groups(by)
    places = _Places(
        by=tuple(str(key.name) for key in by),
        levels=levels,
        subpopulation=subpopulation,
        ages=age_axis(age),
        years=all_years(len(age)) if year is None else year_axis(year),
        has_years=year is not None,
    )
    size = len(levels) * np.ptp(places.ages.edges) * np.ptp(places.years.edges)
    remedy = "Check its last age and year, and that by= names only groups."
    limits.require("MAX_BINS", size, "the life table's rates by single age and year", remedy)
    counts = np.bincount(places.cells)
    if counts.max() > 1:
        raise ValueError(
            f"The life table has {counts.max()} rows for {places.named(counts.argmax())}. Remove "
            "the duplicates, or name every column that tells them apart in by=."
        )
    return places


def _subpopulations(
    by: Sequence[pd.Series], n_rows: int
) -> tuple[Array, tuple[tuple[Any, ...], ...]]:
    """Each row's, and the labels of each. Labels that would match the same records are one."""
    if not by:
        return np.zeros(n_rows, int), ((),)
    for key in by:
        refuse(key, is_missing(key), "is missing", "Correct the life table.")
    codes, examples = patterns(by)
    written = [tuple(plain(key.iloc[row]) for key in by) for row in examples]
    alike = pd.Series([tuple(map(spelt_alike, level)) for level in written])
    merged, _ = pd.factorize(alike)
    _, firsts = np.unique(merged, return_index=True)
    return merged[codes], tuple(written[first] for first in firsts)


def _warn_if_years_are_groups(by: Sequence[pd.Series]) -> None:
    for key in by:
        are_years = key.dtype.kind in "iuf" and key.between(1700, 2200).all()
        if are_years and key.nunique() > 1 and not is_year_of_birth(key.name):
            warn(
                f"{key.name!r} holds calendar years. In by=, each person keeps the rates of one "
                "year for life: pass it as year= instead.",
                ValueWarning,
            )


def _closing_ages(rates: Array, places: _Places, values: pd.Series) -> Array:
    """For each subpopulation and period, the age from which death is certain; or infinity."""
    starts = places.ages.edges[:-1, None]
    is_certain = np.isinf(rates)
    has_later_rate = _any_from(np.isfinite(rates))
    impossible = is_certain & has_later_rate & (starts < _VERY_OLD)
    refuse(values, impossible.flat[places.cells], "leaves nobody alive", "Correct the life table.")
    return np.where(is_certain & ~has_later_rate, starts, np.inf).min(axis=1)


def _open_ages(rates: Array, places: _Places) -> Array:
    """For each subpopulation and period, where an open group with a rate starts; or infinity."""
    is_open = places.laid_out(places.ages.is_open, False) & np.isfinite(rates)
    return np.where(is_open, places.ages.edges[:-1, None], np.inf).min(axis=1)


def _any_from(marks: Array) -> Array:
    """Whether there is a mark at each age or at any later one."""
    return np.logical_or.accumulate(marks[:, ::-1], axis=1)[:, ::-1]


def _without_gaps(rates: Array, places: _Places, closing_age: Array) -> Array:
    """Each rate goes on through the old ages that have none. Any other gap is an error."""
    starts = places.ages.edges[:-1, None]
    has_row = places.laid_out(np.ones(len(places.cells), bool), False)
    is_open = places.laid_out(places.ages.is_open, False)
    has_ended = ~_any_from(has_row)
    excused = (starts >= _VERY_OLD) & (has_row | has_ended)
    excused |= has_ended & is_open.any(axis=1, keepdims=True)
    excused |= starts >= closing_age[:, None]
    excused[:, 0] = False
    lacking = ~np.isfinite(rates) & ~excused
    if lacking.any():
        raise ValueError(
            f"The life table has a gap: no value for {places.named(lacking.argmax())}."
        )
    known = np.where(np.isfinite(rates), np.arange(places.ages.size)[:, None], 0)
    return np.take_along_axis(rates, np.maximum.accumulate(known, axis=1), axis=1)


def _goes_on(ages: TableAxis, closing_age: Array) -> bool:
    """Whether the last rate is meant for all who are older."""
    is_extended = old_ages.can_extend(ages.edges[0], closing_age)
    if ages.edges[0] < ages.edges[-2] < old_ages.SPREAD.start:  # no one rate serves from so young
        return False
    if ((closing_age < old_ages.EXTENDED.stop) & ~is_extended).any():
        return False
    return bool(is_extended.any() or ages.is_open[ages.number == ages.size - 1].any())
