"""Whether a life table suits a cohort: its sex, its ages and years, and its deaths."""

import re

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import listing, warn
from sm2ts._typing import Array
from sm2ts.lifetables.life import Life
from sm2ts.records.columns import refuse
from sm2ts.records.lives import Lives
from sm2ts.records.records import Records
from sm2ts.records.sexes import sex_of, sexes_of_column
from sm2ts.records.units import LONGEST_LIFE, could_be_years

_NAMES_THE_SEX = re.compile(r"sex|gender|(is_)?(fe)?male", re.IGNORECASE)
#: Follow-up past the table's end matters if it holds this share of the expected deaths.
_MATTERS = 0.01
#: The same for rates that lie on a curve, which is several times nearer the truth than a last rate.
_EXTRAPOLATED_MATTERS = 0.05


def warn_if_other_sex(life: Life, frame: pd.DataFrame, records: Records) -> None:
    """Warn if the table is for one sex, and a column shows that the records have the other."""
    if life.sex is None:
        return
    named = [name for name in frame.columns if _NAMES_THE_SEX.fullmatch(str(name))]
    for name, column in frame[named or frame.columns].items():
        values = column.iloc[records.position]
        sexes = sexes_of_column(values)
        has_two_codes = bool(named) and not sexes and values.nunique() > 1
        if sexes - {life.sex} or has_two_codes:
            labels = [label for label in values.dropna().unique() if sex_of(label) != life.sex]
            warn(
                f"The life table is for {life.sex}s alone, but the records' {name!r} has "
                f"{listing(labels)}. Give a table for each sex, as in "
                "read_life_table({'female': ..., 'male': ...}).",
                ValueWarning,
            )
            return


def check_reach(life: Life, records: Records) -> None:
    """Refuse follow-up before the table starts, and warn of times that do not fit it."""
    lives = records.lives
    assert lives is not None
    names = records.names
    starts = (lives.age, life.first_age, names.u), (lives.year, life.first_year, "The year")
    for at_start, first, name in starts:
        if first is not None:
            at_entry = at_start + records.entry_or_zero
            refuse(
                records.series(at_entry, name),
                at_entry < first - 1e-6,
                f"is before the life table, which starts at {first}",
                "Extend the table, or leave those rows out.",
            )
    if _are_in_years(records):
        _warn_if_past_end(life, records)
        _warn_if_extrapolated(life, records)
    else:
        warn(
            f"A life table needs times in years, but {names.u!r} runs to {records.u.max():g} "
            f"and {names.s!r} to {records.exit.max():g}. Name them with time_unit= and u_unit=.",
            ValueWarning,
        )


def check_start(life: Life, lives: Lives, start: Array | float) -> None:
    """Refuse a curve whose `start` on s lies before the table's."""
    age = (lives.age + start).min()
    year = (lives.year + start).min()
    if age < life.first_age - 1e-6 or year < (life.first_year or 0) - 1e-6:
        raise ValueError(
            f"The life table starts after age {age:g} or year {year // 1:g}. Extend it, or start "
            "the curve later with given=."
        )


def _are_in_years(records: Records) -> bool:
    assert records.lives is not None
    too_old = records.lives.age + records.exit > LONGEST_LIFE
    return too_old.mean() <= 0.001 and could_be_years(records.exit, records.names.s)


def _rate_at(life: Life, records: Records, s: Array) -> Array:
    assert records.lives is not None
    subpopulation, age, year = records.lives
    return life.rate(subpopulation, age + s, year + s)


def _roughly_expected(life: Life, records: Records) -> float:
    """The population's deaths in the follow-up, by the rates in its middle."""
    time = records.exit - records.entry_or_zero
    return float((records.weight_or_one * time) @ _rate_at(life, records, records.exit - time / 2))


def _warn_if_past_end(life: Life, records: Records) -> None:
    lives = records.lives
    assert lives is not None
    _, n_ages, n_years = life.rates.shape
    end_age = life.first_age + n_ages
    past = np.zeros(len(records)) if life.is_open else lives.age + records.exit - end_age
    ends = [] if life.is_open else [f"age {end_age - 1}"]
    if life.first_year is not None:
        end_year = life.first_year + n_years
        past = np.maximum(past, lives.year + records.exit - end_year)
        ends.append(f"year {end_year - 1}")
    time_past = np.clip(past, 0, records.exit - records.entry_or_zero)
    late = (records.weight_or_one * time_past) @ _rate_at(life, records, records.exit)
    expected = _roughly_expected(life, records)
    if late > _MATTERS * expected:
        warn(
            f"The life table ends at {' and '.join(ends)}. Its last rates are used past "
            f"that, for about {min(late / expected, 1):.0%} of the expected deaths.",
            ValueWarning,
        )


def _warn_if_extrapolated(life: Life, records: Records) -> None:
    age = life.extrapolated_from
    if age is None:
        return
    assert records.lives is not None
    time = np.clip(records.lives.age + records.exit - age, 0, records.exit - records.entry_or_zero)
    oldest = (records.weight_or_one * time) @ _rate_at(life, records, records.exit - time / 2)
    expected = _roughly_expected(life, records)
    if oldest > _EXTRAPOLATED_MATTERS * expected:
        warn(
            f"The life table has no rates by age from {age} on, so they are extrapolated along a "
            f"rising curve. They give about {min(oldest / expected, 1):.0%} of the expected "
            "deaths. For the oldest patients, prefer a table that reaches 100.",
            ValueWarning,
        )


def shortfall(deaths: float, expected: float) -> str:
    """A sentence on the cohort's deaths against its population's."""
    verdict = "dies less than its population" if deaths < expected else "has little excess"
    return (
        f"The cohort {verdict}: {deaths:,.0f} deaths where the life table expects "
        f"{expected:,.0f}. Check that the table fits it, and that times are in years."
    )


def warn_if_few_deaths(life: Life, records: Records) -> None:
    """Warn if the cohort clearly dies less than its population, so that net survival passes 1."""
    if not _are_in_years(records):  # which has had its warning
        return
    deaths = float(records.weight_or_one @ (records.cause >= 0))
    expected = _roughly_expected(life, records)
    dispersion = max(map(records.cautious_dispersion, records.causes), default=1.0)
    if deaths < expected - 3 * np.sqrt(dispersion * expected):
        warn(shortfall(deaths, expected), ValueWarning)
