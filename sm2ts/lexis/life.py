"""A population's death rates, and their integrals along people's lives."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import listing, plain, suggestion, warn
from sm2ts._typing import Array
from sm2ts.lexis.columns import column, numbers, refuse
from sm2ts.lexis.patterns import patterns
from sm2ts.lexis.records import Records

_SEXES = dict.fromkeys(("f", "females", "woman", "women"), "female") | dict.fromkeys(
    ("m", "males", "man", "men"), "male"
)
#: Follow-up past the table's end matters if it holds this share of the expected deaths.
_MATTERS = 0.01


class Lives(NamedTuple):
    """People at the start of follow-up: their group of the life table, their age and the year."""

    group: Array
    age: Array
    year: Array

    def take(self, rows: Array | slice) -> "Lives":
        return Lives(*(values[rows] for values in self))


def spelt_alike(label: Any) -> Any:
    """Labels match whatever their case, and "F" is "female". Codes match only themselves."""
    if not isinstance(label, str):
        return plain(label)
    return _SEXES.get(label.strip().casefold(), label.strip().casefold())


def centred(values: Array) -> Array:
    """Whole ages or years stand for their middles."""
    return values if (values[:50] % 1).any() or (values % 1).any() else values + 0.5


def decimal_years(values: pd.Series) -> Array:
    """From dates, decimal years or whole years."""
    if types.is_numeric_dtype(values) or types.infer_dtype(values) in ("integer", "floating"):
        years = numbers(values)
        refuse(
            values, (years < 1500) | (years > 2500), "is no calendar year", "Give years or dates."
        )
        return centred(years)
    if (
        values.dtype.kind != "M"
        and (text := values.astype(str)).str.fullmatch(r"\d{4}(\.\d*)?").all()
    ):
        return decimal_years(text.astype(float))
    dates = pd.to_datetime(values, errors="coerce", format="ISO8601")
    refuse(
        values, dates.isna().to_numpy(), "is no year or date", "Convert it with pandas.to_datetime."
    )
    days = 365 + dates.dt.is_leap_year
    return (dates.dt.year + (dates.dt.day_of_year - 0.5) / days).to_numpy(dtype=float)


@dataclass(frozen=True, eq=False)
class Life:
    """Yearly `rates` (groups, ages, years) by single age and year. The last of each goes on."""

    rates: Array
    first_age: int
    #: None if the rates hold in all years.
    first_year: int | None
    #: The columns that make the groups, and their values in each.
    by: tuple[str, ...]
    levels: tuple[tuple[Any, ...], ...]
    #: Whether the last age is meant to go on, as in "110+".
    is_open: bool = False

    def columns(self, frame: pd.DataFrame) -> list[pd.Series]:
        """The frame's columns for `by`, in any case."""
        folded = {str(name).casefold(): name for name in frame.columns}
        names = [n if n in frame.columns else folded.get(n.casefold(), n) for n in self.by]
        return [column(frame, "The life table's by", name) for name in names]

    def groups(self, columns: list[pd.Series], n: int) -> Array:
        if not columns:
            return np.zeros(n, int)
        codes, example = patterns(columns)
        known = {tuple(map(spelt_alike, level)): j for j, level in enumerate(self.levels)}
        found = []
        for level in zip(*(values.iloc[example] for values in columns)):
            for j, (values, value) in enumerate(zip(columns, level)):
                if spelt_alike(value) not in {key[j] for key in known}:
                    offered = dict.fromkeys(own[j] for own in self.levels)
                    raise ValueError(
                        f"{values.name!r} is {plain(value)!r} in some records, and in no row of "
                        f"the life table. {suggestion('', offered)} Codes are never guessed."
                    )
            if (key := tuple(map(spelt_alike, level))) not in known:
                raise ValueError(f"The life table has no rows for {listing(level)}.")
            found.append(known[key])
        return np.array(found)[codes]

    def rate(self, group: Array, age: Array, year: Array) -> Array:
        """The arguments broadcast."""
        _, n_ages, n_years = self.rates.shape
        row = np.clip(age - self.first_age, 0, n_ages - 1).astype(np.intp)
        period = np.clip(year - (self.first_year or 0), 0, n_years - 1).astype(np.intp)
        return self.rates.take((group * n_ages + row) * n_years + period)

    def cumulative(self, lives: Lives, s: Array) -> Array:
        """The hazard integrated from 0 to `s` (people or 1, times).

        Each year of follow-up has three pieces, which a birthday and New Year divide.
        """
        group, age, year = (values[:, None] for values in lives)
        turns = np.sort(np.hstack([0 * age, -age % 1, -year % 1, 0 * age + 1]), axis=1)
        whole, years = s.astype(np.intp), np.arange(int(s.max()) + 1)
        whole = np.broadcast_to(whole, (len(age), s.shape[1]))
        yearly, total = np.zeros((len(age), len(years))), np.zeros(whole.shape)
        for start, stop in zip(turns.T[:, :, None], turns.T[1:, :, None]):
            middle = years + (start + stop) / 2
            rates = self.rate(group, age + middle, year + middle)
            yearly += rates * (stop - start)
            total += np.take_along_axis(rates, whole, 1) * (np.clip(s - whole, start, stop) - start)
        return total + np.take_along_axis(yearly.cumsum(axis=1) - yearly, whole, 1)

    def check(self, lives: Lives, records: Records) -> None:
        """Refuse follow-up before the table starts, and question times that do not fit it."""
        entry, names = 0.0 if records.entry is None else records.entry, records.names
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
        late = np.clip(past, 0, time) @ self.rate(lives.group, oldest, lives.year + records.exit)
        middle = records.exit - time / 2
        expected = time @ self.rate(lives.group, lives.age + middle, lives.year + middle)
        if late > _MATTERS * expected:
            year = "" if self.first_year is None else f" and year {last_year - 1}"
            warn(
                f"The life table ends at age {last_age - 1}{year}. Its last rates are used past "
                f"that, for about {min(late / expected, 1):.0%} of the expected deaths.",
                ValueWarning,
            )
