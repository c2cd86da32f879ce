"""`LifeTable` and `read_life_table`: a population's death rates."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sm2ts._messages import as_list, listing
from sm2ts._typing import Array, Data, FileName
from sm2ts.io.published.life import life_arguments
from sm2ts.io.published.tables import Reading
from sm2ts.lifetables.life import Life
from sm2ts.lifetables.life_rows import life_from
from sm2ts.persistence.files import reduce
from sm2ts.persistence.layouts import LIFE
from sm2ts.records.columns import as_frame, column
from sm2ts.records.sexes import sexes_of_column


class LifeTable(Life):
    """A population's death rates by age, calendar year and groups such as sex.

    Parameters
    ----------
    frame : DataFrame
        A row for each age, year and group.
    age, year : str
        Single values, the lower bounds of groups, or labels such as "1-4", "85+" and "1990-1994".
        ``year=None`` says that the table holds in all years.
    rate, probability, survival : str
        Exactly one: the deaths per person-year; the probability of dying within the row's
        ages; or that of surviving them. A column named "rate" needs no keyword.
    by : str, list of str or dict
        Columns that the table and the records share. A dict gives the records' name for each of
        the table's. Labels match whatever their case, and "F" matches "female"; numeric codes
        must be the same in both.
    per : float or {"day", "week", "month", "year"}, optional
        The values' unit: 100000 for rates per 100,000, or "day" for R's rate tables. Rates that
        no population has are refused or warned of, unless this is "year".
    all_causes : bool
        False for the rates of one cause, or of incidence, as :func:`smr` and
        :class:`RelativeMortality` take them. Their size is then not questioned, and an open group
        keeps its one rate.

    Notes
    -----
    Ages and years past the table's end use its last row. So does a value that is missing from
    age 90 on; any other gap is an error. Of rolling periods, a year takes the one around it.

    The rate of an open group that starts between 50 and 99, such as "85+", is spread over its ages
    along a rising curve. Certain death in the last group gives no rate. If that group starts
    between 80 and 99, the rates go on rising too; otherwise the table ends there. The attribute
    `extrapolated_from` is the age at which a curve takes over, or None.

    Examples
    --------
    >>> import sm2ts
    >>> sm2ts.LifeTable(sm2ts.datasets.load_life_table_us(), by="sex")
    <LifeTable: ages 0 to 109, years 1940 to 2014, by 'sex'>
    """

    def __init__(
        self,
        frame: Data,
        age: str = "age",
        year: str | None = "year",
        rate: str | None = None,
        by: str | Sequence[str] | Mapping[str, str] = (),
        *,
        probability: str | None = None,
        survival: str | None = None,
        per: float | str | None = None,
        all_causes: bool = True,
    ) -> None:
        rows = as_frame(frame)
        measures = {"rate": rate, "probability": probability, "survival": survival}
        given = {kind: name for kind, name in measures.items() if name is not None}
        if not given and "rate" in rows.columns:
            given = {"rate": "rate"}
        if len(given) != 1:
            raise ValueError(
                "Give exactly one of rate=, probability= (of death) and survival=. The table has "
                f"{listing(rows.columns)}."
            )
        ((kind, name),) = given.items()
        keys = _group_columns(rows, by)
        years = None if year is None else column(rows, "year", year)
        values = column(rows, kind, name)
        life = life_from(column(rows, "age", age), years, values, kind, per, keys, bool(all_causes))
        vars(self).update(
            vars(life), sex=None if any(map(sexes_of_column, keys)) else _one_sex(rows)
        )

    def __repr__(self) -> str:
        _, n_ages, n_years = self.rates.shape
        parts = [f"ages {self.first_age} to {self.first_age + n_ages - 1}"]
        if self.first_year is not None:
            parts.append(f"years {self.first_year} to {self.first_year + n_years - 1}")
        if self.sex is not None:
            parts.append(f"of {self.sex}s")
        if self.by:
            parts.append(f"by {listing(self.by)}")
        if not self.all_causes:
            parts.append("of one cause")
        return f"<LifeTable: {', '.join(parts)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return reduce({"kind": "life table", "life": LIFE.dump(self)})

    def rate(  # type: ignore[override]
        self,
        subpopulation: ArrayLike | None = None,
        age: ArrayLike | None = None,
        year: ArrayLike | None = None,
        *,
        group: ArrayLike | None = None,
    ) -> Array:
        """The deaths per person-year. The arguments broadcast.

        Parameters
        ----------
        subpopulation : int or array_like
            Positions among the `levels`, as :meth:`subpopulations` gives them.
        age, year : float or array_like
        group : int or array_like
            Another name for `subpopulation`.

        Returns
        -------
        ndarray
        """
        if (subpopulation is None) == (group is None) or age is None or year is None:
            raise TypeError("rate takes a subpopulation, an age and a year.")
        number = group if subpopulation is None else subpopulation
        return super().rate(np.asarray(number), np.asarray(age), np.asarray(year))

    def groups(self, columns: list[pd.Series], n: int) -> Array:
        """Another name for :meth:`subpopulations`."""
        return self.subpopulations(columns, n)

    def to_frame(self) -> pd.DataFrame:
        """The rates as they are used: a row for each group, single `age` and `year`."""
        subpopulation, age, year = np.indices(self.rates.shape).reshape(3, -1)
        levels = pd.DataFrame(list(self.levels), columns=list(self.by))
        frame = levels.iloc[subpopulation].reset_index(drop=True)
        frame["age"] = age + self.first_age
        if self.first_year is not None:
            frame["year"] = year + self.first_year
        return frame.assign(rate=self.rates.flatten())


def _group_columns(rows: pd.DataFrame, by: Any) -> list[pd.Series]:
    """The table's columns for `by`, under the names that they have in the records."""
    if isinstance(by, Mapping):
        return [column(rows, "by", name).rename(in_records) for name, in_records in by.items()]
    return [column(rows, "by", name) for name in as_list(by)]


def _one_sex(rows: pd.DataFrame) -> str | None:
    """The sex that a column gives for all rows, if any."""
    for _, values in rows.items():
        sexes = sexes_of_column(values)
        if len(sexes) == 1 and values.astype(str).str.casefold().nunique() == 1:
            return sexes.pop()
    return None


def as_life_table(life: Life) -> LifeTable:
    """Rates that are already checked, as the public class."""
    table = LifeTable.__new__(LifeTable)
    vars(table).update({field.name: getattr(life, field.name) for field in fields(life)})
    return table


def read_life_table(
    path: FileName | Mapping[Any, FileName],
    *,
    age: str | None = None,
    year: str | None = None,
    rate: str | None = None,
    probability: str | None = None,
    survival: str | None = None,
    by: str | Sequence[str] | Mapping[str, str] | None = None,
    per: float | str | None = None,
    all_causes: bool = True,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> LifeTable:
    """Read a life table from any file that :func:`read_records` reads.

    The table may be long, or have its years and sexes over columns, over blocks of rows or on
    sheets; those then become the columns "year" and "sex". The values are found under the usual
    names, such as "rate", "mx", "nMx", "qx" or "q(x)". For others, name the column, which is
    "value" if its heading is only a year or a sex.

    Parameters
    ----------
    path : str, path or dict
        A dict gives a file for each sex, as in ``{"female": ..., "male": ...}``.
    age, year, rate, probability, survival, by, per, all_causes : optional
        As for :class:`LifeTable`. By default the columns are found, and `by` is every column of
        groups. If `by` leaves the sex out, the rates for both sexes together are taken.
    encoding, delimiter, decimal, sheet
        See :func:`read_records`. By default, all sheets that are named for years or sexes are read.

    Returns
    -------
    LifeTable

    Examples
    --------
    >>> import pathlib
    >>> import sm2ts
    >>> _ = pathlib.Path("life.csv").write_text("age,mx\\n60,0.010\\n61,0.011\\n62,0.012\\n")
    >>> sm2ts.read_life_table("life.csv")
    <LifeTable: ages 60 to 62>
    """
    given = {
        "age": age,
        "year": year,
        "rate": rate,
        "probability": probability,
        "survival": survival,
        "by": by,
        "per": per,
    }
    frame, arguments = life_arguments(path, given, Reading(encoding, delimiter, decimal, sheet))
    return LifeTable(frame, **arguments, all_causes=all_causes)
