"""Life tables, and net survival without a model."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sm2ts._messages import check_alpha, listing
from sm2ts._typing import Column, Data, FileName, Interval, Label, Numbers
from sm2ts.curves.points import axis_values
from sm2ts.io.life import life_arguments
from sm2ts.io.saved import reduce
from sm2ts.lifetables.life import Life
from sm2ts.lifetables.life_rows import life_from
from sm2ts.lifetables.net import net_survival_at
from sm2ts.persistence.layouts import LIFE
from sm2ts.records.columns import as_frame, column
from sm2ts.records.intake import ReadingRules, record_arguments, report_missing, take_in
from sm2ts.schemes.excess import ExcessDeaths


class LifeTable(Life):
    """A population's death rates by age, calendar year and groups such as sex.

    Parameters
    ----------
    frame : DataFrame
        A row for each age, year and group.
    age, year : str
        Single values, the lower bounds of equal groups, or labels such as "1-4", "85+" and
        "1990-1994". ``year=None`` says that the table holds in all years.
    rate, probability, survival : str
        Exactly one: the deaths per person-year; the probability of dying within the row's
        ages; or that of surviving them. A column named "rate" needs no keyword.
    by : str or list of str
        Columns that the table and the records share. Labels match whatever their case, and "F"
        matches "female"; numeric codes must be the same in both.

    Notes
    -----
    Ages and years past the table's end use its last row. So does a last row in which everybody
    dies, or a value that is missing from age 90 on. Any other gap is an error.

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
        by: str | Sequence[str] = (),
        *,
        probability: str | None = None,
        survival: str | None = None,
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
        keys = [column(rows, "by", each) for each in ([by] if isinstance(by, str) else by or ())]
        years = None if year is None else column(rows, "year", year)
        life = life_from(column(rows, "age", age), years, column(rows, kind, name), kind, keys)
        vars(self).update(vars(life))

    def __repr__(self) -> str:
        _, n_ages, n_years = self.rates.shape
        parts = [f"ages {self.first_age} to {self.first_age + n_ages - 1}"]
        if self.first_year is not None:
            parts.append(f"years {self.first_year} to {self.first_year + n_years - 1}")
        if self.by:
            parts.append(f"by {listing(self.by)}")
        return f"<LifeTable: {', '.join(parts)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return reduce({"kind": "life table", "life": LIFE.dump(self)})

    def to_frame(self) -> pd.DataFrame:
        """The rates as they are used: a row for each group, single `age` and `year`."""
        subpopulation, age, year = np.indices(self.rates.shape).reshape(3, -1)
        levels = pd.DataFrame(list(self.levels), columns=list(self.by))
        frame = levels.iloc[subpopulation].reset_index(drop=True)
        frame["age"] = age + self.first_age
        if self.first_year is not None:
            frame["year"] = year + self.first_year
        return frame.assign(rate=self.rates.flatten())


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
    by: str | Sequence[str] | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> LifeTable:
    """Read a life table from any file that :func:`read_records` reads.

    It knows the Human Mortality Database's death rates and life tables, Stata's popmort,
    SEER*Stat's export of expected survival, and long tables with a column named "rate", "mx",
    "qx" or "px". For others, name the column.

    Parameters
    ----------
    path : str, path or dict
        A dict gives a file for each sex, as in ``{"female": ..., "male": ...}``.
    age, year, rate, probability, survival, by : optional
        As for :class:`LifeTable`. By default they are found from the columns' names, and `by`
        is every other column of groups.
    encoding, delimiter, decimal, sheet
        See :func:`read_records`.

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
    }
    reading = {"encoding": encoding, "delimiter": delimiter, "decimal": decimal, "sheet": sheet}
    frame, arguments = life_arguments(path, given, reading)
    return LifeTable(frame, **arguments)


def pohar_perme(
    data: Data,
    time: Column,
    status: Column,
    u: Column,
    life_table: LifeTable,
    year: Column = None,
    s: Numbers | None = None,
    *,
    entry: Column = None,
    weights: Column = None,
    weight_type: str | None = None,
    censored: Label | Sequence[Label] = None,
    period: Interval | None = None,
    standard: str | Mapping[Any, float] | None = None,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """Net survival without a model, by Pohar Perme's estimator.

    Parameters
    ----------
    data : DataFrame
    time, status, u, entry, weights, weight_type, censored
        As for :func:`tabulate`, in years. An event is a death from any cause.
    life_table, year, period
        As for :meth:`ExcessHazard.from_formula`.
    s : float or sequence, optional
        The times; by default each whole year of follow-up.
    standard : str or dict, optional
        Estimate within these age groups, and average: see :meth:`ExcessHazardResults.net_survival`.
    alpha : float
        Intervals have the level 1 - `alpha`. They are formed on the log scale.

    Returns
    -------
    DataFrame
        `s`, `estimate`, `se`, `lower` and `upper`; NaN past the end of follow-up. The estimate
        can rise, and pass 1.

    Examples
    --------
    >>> import sm2ts
    >>> data = sm2ts.datasets.load_mgus2()
    >>> life = sm2ts.LifeTable(sm2ts.datasets.load_life_table_us(), by="sex")
    >>> net = sm2ts.pohar_perme(data, "years_to_death", "died", "age", life, "year", s=[1, 5])
    >>> net["estimate"].round(2).tolist()
    [0.92, 0.88]
    """
    check_alpha(alpha)
    frame = as_frame(data)
    scheme = ExcessDeaths.of(life_table, year, period)
    arguments = record_arguments(time, status, u, entry=entry, weights=weights)
    rules = ReadingRules(censored, weight_type=weight_type)
    intake = take_in(frame, arguments + scheme.arguments(frame), rules)
    _, records = scheme.adopt(intake)
    report_missing(intake.n_missing)
    records.weighting.question()
    last_whole_year = max(records.exit.max() // 1, 1)
    times = np.arange(1.0, last_whole_year + 1) if s is None else axis_values("s", s)
    if times.min() < 0:
        raise ValueError(f"s must not be negative; got {times.min():g}.")
    estimate, se = net_survival_at(times, records, life_table, standard)
    factor = np.exp(ndtri(1 - alpha / 2) * se / np.maximum(estimate, 1e-300))
    bounds = {"lower": estimate / factor, "upper": estimate * factor}
    return pd.DataFrame({"s": times, "estimate": estimate, "se": se} | bounds)
