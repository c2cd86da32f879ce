"""A population's death rates, and their integrals along people's lives."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import listing, plain, suggestion, warn
from sm2ts._typing import Array
from sm2ts.records.columns import column, refuse
from sm2ts.records.lives import Lives
from sm2ts.records.patterns import patterns
from sm2ts.records.records import Records

_SEXES = dict.fromkeys(("f", "females", "woman", "women"), "female") | dict.fromkeys(
    ("m", "males", "man", "men"), "male"
)
#: Follow-up past the table's end matters if it holds this share of the expected deaths.
_MATTERS = 0.01


def spelt_alike(label: Any) -> Any:
    """Labels match whatever their case, and "F" is "female". Codes match only themselves."""
    if not isinstance(label, str):
        return plain(label)
    return _SEXES.get(label.strip().casefold(), label.strip().casefold())


@dataclass(frozen=True, eq=False)
class Life:
    """Yearly `rates` (subpopulations, ages, years). The last age and the last year go on."""

    rates: Array
    first_age: int
    #: None if the rates hold in all years.
    first_year: int | None
    #: The columns that make the subpopulations, and their values in each.
    by: tuple[str, ...]
    levels: tuple[tuple[Any, ...], ...]
    #: Whether the last age is meant to go on, as in "110+".
    is_open: bool = False

    def copied(self) -> "Life":
        """One that later changes to these rates do not reach."""
        rates = self.rates.copy()
        return Life(rates, self.first_age, self.first_year, self.by, self.levels, self.is_open)

    def columns(self, frame: pd.DataFrame) -> list[pd.Series]:
        """The frame's columns for `by`, in any case."""
        folded = {str(name).casefold(): name for name in frame.columns}
        names = [n if n in frame.columns else folded.get(n.casefold(), n) for n in self.by]
        return [column(frame, "The life table's by", name) for name in names]

    def subpopulations(self, columns: list[pd.Series], n: int) -> Array:
        """The number of the subpopulation of each of `n` rows, from their columns for `by`."""
        if not columns:
            return np.zeros(n, int)
        codes, example = patterns(columns)
        known = {tuple(map(spelt_alike, level)): j for j, level in enumerate(self.levels)}
        found = []
        for level in zip(*(values.iloc[example] for values in columns)):
            for j, (values, value) in enumerate(zip(columns, level)):
                if spelt_alike(value) not in {key[j] for key in known}:
                    offered = dict.fromkeys(each[j] for each in self.levels)
                    raise ValueError(
                        f"{values.name!r} is {plain(value)!r} in some records, and in no row of "
                        f"the life table. {suggestion('', offered)} Codes are never guessed."
                    )
            if (key := tuple(map(spelt_alike, level))) not in known:
                raise ValueError(f"The life table has no rows for {listing(level)}.")
            found.append(known[key])
        return np.array(found)[codes]

    def rate(self, subpopulation: Array, age: Array, year: Array) -> Array:
        """The arguments broadcast."""
        _, n_ages, n_years = self.rates.shape
        row = np.clip(age - self.first_age, 0, n_ages - 1).astype(np.intp)
        period = np.clip(year - (self.first_year or 0), 0, n_years - 1).astype(np.intp)
        return self.rates.take((subpopulation * n_ages + row) * n_years + period)

    def cumulative(self, lives: Lives, s: Array) -> Array:
        """The hazard integrated from 0 to `s` (people or 1, times).

        Each year of follow-up has three pieces, which a birthday and New Year divide.
        """
        subpopulation, age, year = (values[:, None] for values in lives)
        turns = np.sort(np.hstack([0 * age, -age % 1, -year % 1, 0 * age + 1]), axis=1)
        whole, years = s.astype(np.intp), np.arange(int(s.max()) + 1)
        whole = np.broadcast_to(whole, (len(age), s.shape[1]))
        yearly, total = np.zeros((len(age), len(years))), np.zeros(whole.shape)
        for start, stop in zip(turns.T[:, :, None], turns.T[1:, :, None]):
            middle = years + (start + stop) / 2
            rates = self.rate(subpopulation, age + middle, year + middle)
            yearly += rates * (stop - start)
            total += np.take_along_axis(rates, whole, 1) * (np.clip(s - whole, start, stop) - start)
        return total + np.take_along_axis(yearly.cumsum(axis=1) - yearly, whole, 1)

    def check(self, records: Records) -> None:
        """Refuse follow-up before the table starts, and question times that do not fit it."""
        lives = records.lives
        assert lives is not None
        entry = 0.0 if records.entry is None else records.entry
        names = records.names
        starts = ((lives.age, self.first_age, names.u), (lives.year, self.first_year, "The year"))
        for values, first, name in starts:
            if first is not None:
                refuse(
                    records.series(values + entry, name),
                    values + entry < first - 1e-6,
                    f"is before the life table, which starts at {first}",
                    "Extend the table, or leave those rows out.",
                )
        oldest, unit = lives.age + records.exit, names.s.casefold()
        named = any(word in unit for word in ("day", "week", "month")) and "year" not in unit
        if (oldest > 125).mean() > 0.001 or (named and records.exit.max() > 30):
            warn(
                f"A life table needs times in years, but {names.u!r} runs to {records.u.max():g} "
                f"and {names.s!r} to {records.exit.max():g}. Convert them to years.",
                ValueWarning,
            )
            return
        last_age, last_year = np.add(self.rates.shape[1:], (self.first_age, self.first_year or 0))
        past = 0 * oldest if self.is_open else oldest - last_age
        if self.first_year is not None:
            past = np.maximum(past, lives.year + records.exit - last_year)
        time = records.exit - entry
        weights = records.weight_or_one
        rate_at_exit = self.rate(lives.subpopulation, oldest, lives.year + records.exit)
        late = (weights * np.clip(past, 0, time)) @ rate_at_exit
        middle = records.exit - time / 2
        rate_midway = self.rate(lives.subpopulation, lives.age + middle, lives.year + middle)
        expected = (weights * time) @ rate_midway
        if late > _MATTERS * expected:
            year = "" if self.first_year is None else f" and year {last_year - 1}"
            warn(
                f"The life table ends at age {last_age - 1}{year}. Its last rates are used past "
                f"that, for about {min(late / expected, 1):.0%} of the expected deaths.",
                ValueWarning,
            )
