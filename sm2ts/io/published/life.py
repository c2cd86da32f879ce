"""From the file of a life table to the rows and the keywords of `LifeTable`."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from sm2ts._messages import as_list
from sm2ts._typing import FileName
from sm2ts.io.cells import convert
from sm2ts.io.published.age_rows import age_rows, with_open_ages
from sm2ts.io.published.headings import VALUE, Heading, period_of
from sm2ts.io.published.life_columns import (
    MEASURES,
    find_age,
    find_groups,
    find_measure,
    find_year,
)
from sm2ts.io.published.tables import Published, Reading, read_published, stacked
from sm2ts.records.sexes import is_both_sexes, one_sex_in, sex_of

_BY_BIRTH = re.compile(r"cohort life table|\(cohort \d+x\d+\)", re.IGNORECASE)
#: The columns of the Human Mortality Database's death rates.
_HMD_RATES = ["year", "age", "female", "male", "total"]
#: The column for the one sex that a title or a chosen column names. It makes no subpopulations.
_STATED_SEX = "sex of the table"


def life_arguments(
    path: FileName | Mapping[Any, FileName], given: dict[str, Any], reading: Reading
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """What is not `given` is found from the file."""
    given = {key: value for key, value in given.items() if value is not None}
    if isinstance(path, Mapping):
        rows = pd.concat(_rows_of_sex(file, sex, given, reading) for sex, file in path.items())
    else:
        rows = _long_rows(path, given, reading)

    rows, measure = find_measure(rows, given)
    given |= measure
    given.setdefault("age", find_age(rows))
    given.setdefault("year", find_year(rows, [given["age"], *as_list(given.get("by"))]))
    (value,) = (given[key] for key in MEASURES if key in given)
    age = given["age"]
    year = given["year"]
    if not {age, value, year} - {None} <= set(rows.columns):
        return rows, given  # `LifeTable` says which is lacking

    if one_sex_in(value) and "sex" not in rows.columns:
        rows = rows.assign(**{_STATED_SEX: one_sex_in(value)})
    rows = age_rows(_with_plain_years(rows, year), age, year, [], "The life table")
    if "by" in given:
        rows = _totals_of_unused_sex(rows, as_list(given["by"]))
    else:
        given["by"] = find_groups(rows.drop(columns=_STATED_SEX, errors="ignore"), age, year, value)
    keys = [key for key in (year, *as_list(given["by"])) if key in rows.columns]
    return with_open_ages(rows, age, value, keys), given


def _rows_of_sex(path: FileName, sex: Any, given: dict[str, Any], reading: Reading) -> pd.DataFrame:
    rows = _long_rows(path, given, reading)
    if _STATED_SEX in rows.columns:
        stated = rows.pop(_STATED_SEX).iloc[0]
        if sex_of(sex) not in (None, stated):
            raise ValueError(f"{Path(path).name} is given for {sex!r}, but is of {stated}s.")
    return rows.assign(sex=sex)


def _long_rows(path: FileName, given: dict[str, Any], reading: Reading) -> pd.DataFrame:
    tables = read_published(path, reading, all_sheets=True)
    titles = " ".join(table.title for table in tables)
    if _BY_BIRTH.search(titles):
        raise ValueError(
            f"{tables[0].name} is a cohort life table, whose years are those of birth. Use the "
            "office's period table, which is by calendar year."
        )
    chosen = _chosen_heading(tables[0], given)
    parts = [_as_numbers(table, reading.decimal) for table in tables]
    if not (chosen.year or chosen.sex):
        parts = [_lengthened(rows, table, given) for rows, table in zip(parts, tables)]
    if len(parts) > 1:  # an office may write q(x) in one year and qx in the next
        parts = [part.rename(columns=_without_brackets) for part in parts]
    rows = pd.concat(parts)
    sex = one_sex_in(titles)
    return rows if sex is None or "sex" in rows.columns else rows.assign(**{_STATED_SEX: sex})


def _without_brackets(name: str) -> str:
    return re.sub(r"^(\w+)\(x\)$", r"\1x", name)


def _chosen_heading(table: Published, given: dict[str, Any]) -> Heading:
    """The heading of the column that the user names. With a year or a sex, it is taken alone."""
    names = [given[key] for key in MEASURES if key in given]
    return table.headings.get(names[0], Heading()) if names else Heading()


def _as_numbers(table: Published, decimal: str | None) -> pd.DataFrame:
    names = table.cells.columns
    if names.has_duplicates:
        raise ValueError(
            f"{table.name} has several columns named {names[names.duplicated()][0]!r}, under no "
            "heading of years or sexes. Give each a name of its own, or set the blocks below one "
            "another."
        )
    rows = table.cells if table.is_typed else convert(table.cells, decimal, table.delimiter)
    return rows.rename_axis(rows.index.name or "line")


def _lengthened(rows: pd.DataFrame, table: Published, given: dict[str, Any]) -> pd.DataFrame:
    """With a row for each age, year and sex, wherever the table has those."""
    headings = table.headings
    is_hmd = [str(name).casefold() for name in rows.columns] == _HMD_RATES
    across = {heading.year for heading in headings.values()} - {None}
    if len(across) > 1 or any(map(period_of, across)):
        axis = "year" if all(map(period_of, across)) else "age"
        if axis not in (str(name).casefold() for name in rows.columns):
            rows, headings = stacked(rows, headings, "year", into=axis)
    if any(heading.sex for heading in headings.values()):
        rows, headings = stacked(rows, headings, "sex")
        if "by" not in given or "sex" in as_list(given["by"]):
            rows = rows[~rows["sex"].map(is_both_sexes).to_numpy(dtype=bool)]
    return rows.assign(rate=rows[VALUE]) if is_hmd else rows


def _with_plain_years(rows: pd.DataFrame, year: Any) -> pd.DataFrame:
    """Periods such as 2022/24 as ranges, and one table where borders changed.

    The Human Mortality Database has two for such a year, as in 1959- and 1959+.
    """
    if year is None or rows[year].dtype.kind in "iuf":
        return rows
    text = rows[year].astype(object).where(rows[year].notna(), "").astype(str)
    before = text.str.fullmatch(r"\d{4}-")
    after = text.str.fullmatch(r"\d{4}\+") & before.any()
    text = text.where(~after, text.str[:4])
    text = text.map({label: period_of(label) or label for label in text.unique()})
    return rows.assign(**{year: text.to_numpy()})[~before.to_numpy(dtype=bool)]


def _totals_of_unused_sex(rows: pd.DataFrame, by: list[Any]) -> pd.DataFrame:
    """If `by` leaves the sex out, the rows for both sexes together, where there are such."""
    for name in rows.columns.difference(by, sort=False):
        if str(name).casefold() in ("sex", "gender"):
            together = rows[name].astype(object).map(is_both_sexes).to_numpy(dtype=bool)
            if together.any():
                return rows[together]
    return rows
