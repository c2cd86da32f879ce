"""A population's death rates, and their integrals along people's lives."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from sm2ts._messages import listing, plain, suggestion
from sm2ts._typing import Array
from sm2ts.lifetables.lifelines import Lifelines
from sm2ts.records.columns import column
from sm2ts.records.lives import Lives
from sm2ts.records.patterns import patterns
from sm2ts.records.sexes import spelt_alike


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
    #: "female" or "male", if the rates are those of one sex and `by` does not say so.
    sex: str | None = None
    #: The lowest age whose rate the table did not give, but a curve did; None if there is none.
    extrapolated_from: int | None = None
    #: False for the rates of one cause, or of incidence.
    all_causes: bool = True

    def copied(self) -> "Life":
        """One that later changes to these rates do not reach."""
        state = {field.name: getattr(self, field.name) for field in fields(Life)}
        return replace(Life(**state), rates=self.rates.copy())

    def columns(self, frame: pd.DataFrame) -> list[pd.Series]:
        """The frame's columns for `by`, in any case."""
        folded = {str(name).casefold(): name for name in frame.columns}
        names = [n if n in frame.columns else folded.get(n.casefold(), n) for n in self.by]
        for name in names:
            if name not in frame.columns:
                raise ValueError(
                    f"The life table is by {name!r}, but there is no column {name!r}. "
                    f"{suggestion(name, frame.columns)} To match it with a column of another name, "
                    f"make the table with by={{{name!r}: that name}}."
                )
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
        """The hazard integrated from 0 to `s` (people or 1, times)."""
        lifelines = Lifelines(self.rate, lives, float(s.max()))
        return lifelines.integrals(slice(None), np.insert(s.T, 0, 0, axis=0)).cumsum(axis=0).T
