"""Which column of a long life table is what, as far as names and values leave no doubt."""

import re
from collections.abc import Collection, Iterable
from typing import Any

import pandas as pd

from sm2ts._messages import listing
from sm2ts.io.published.headings import VALUE, period_of, symbol_in
from sm2ts.lifetables.axes import is_year_of_birth
from sm2ts.records.labels import parse_label

MEASURES = ("rate", "probability", "survival")

#: The names that say what a column holds, best first, and the keyword that each stands for.
_NAMED = {
    "rate": "rate",
    "mx": "rate",
    "haz": "rate",
    "hazard": "rate",
    "deathrate": "rate",  # this and the two that begin with "prob" are Eurostat's
    "qx": "probability",
    "probdeath": "probability",
    "px": "survival",
    "probsurv": "survival",
}
_AGE = re.compile(r"_?(age|x|age ?group|age recode.*)")
_AGE_WORD = re.compile(r"(?<![^\W_])(ages?|x|alter|et\u00e0|edad|\u00e2ge)(?![^\W_])")
_YEAR = re.compile(r"_?(years?|(time_)?period)")
_VALUES = re.compile(rf"(obs_)?{VALUE}")


def _named(names: Iterable[Any], pattern: re.Pattern[str]) -> Any:
    return next((name for name in names if pattern.fullmatch(str(name).casefold())), None)


def _best(
    labels: Iterable[Any], keywords: Collection[str] = MEASURES
) -> tuple[str, list[Any]] | None:
    """The keyword of the best measure, and its labels. A bare name comes before a longer text."""
    labels = [label for label in labels if "error" not in str(label).casefold()]
    for meaning in (lambda label: str(label).casefold(), symbol_in):
        for name, keyword in _NAMED.items():
            found = [label for label in labels if meaning(label) == name]
            if found and keyword in keywords:
                return keyword, found
    return None


def find_measure(rows: pd.DataFrame, given: dict[str, Any]) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The rows that hold the values, and the keywords for them, unless those are `given`."""
    if sum(key in given for key in MEASURES) > 1:
        raise ValueError("Give only one of rate=, probability= (of death) and survival=.")
    for keyword in given.keys() & set(MEASURES):
        is_general = _VALUES.fullmatch(str(given[keyword]).casefold())
        chosen = _rows_of_measure(rows, [keyword]) if is_general else None
        return rows if chosen is None else chosen[0], {}
    names = {str(name).casefold(): name for name in rows.columns}
    if "expected rate" in names:  # SEER*Stat's
        return rows, {"survival": names["expected rate"], "per": given.get("per", 1e6)}
    if {"_age", "prob"} <= names.keys():  # Stata's popmort
        return rows, {"survival": names["prob"]}
    if {"qx", "qy"} <= names.keys():
        raise ValueError(
            "The life table has qx and qy, which actuaries write for men and women. Call them "
            "male_qx and female_qx, or name one with probability=."
        )
    if best := _best(rows.columns):
        keyword, columns = best
        if len(columns) == 1:
            return rows, {keyword: columns[0]}
    value = _named(rows.columns, _VALUES)
    if value and (chosen := _rows_of_measure(rows, MEASURES)):
        rows, keyword = chosen
        return rows, {keyword: value}
    raise ValueError(
        "Say which column of the life table is what, with rate=, probability= (of death) or "
        f"survival=. It has {listing(rows.columns)}."
    )


def _rows_of_measure(
    rows: pd.DataFrame, keywords: Collection[str]
) -> tuple[pd.DataFrame, str] | None:
    """If a column says what each row's value is, the rows of the best measure, and its keyword."""
    for name, labels in rows.select_dtypes(exclude="number").items():
        if best := _best(labels.unique(), keywords):
            keyword, chosen = best
            return rows[labels.isin(chosen).to_numpy()].drop(columns=name), keyword
    return None


def find_age(rows: pd.DataFrame) -> Any:
    """A column that is called so; or else a first one without a name, if it starts at birth."""
    name = _named(rows.columns, _AGE)
    if name is not None:
        return name
    for name, values in rows.items():
        first = parse_label(values.iloc[0])
        if first is None or symbol_in(name) is not None:
            continue
        if _AGE_WORD.search(str(name).casefold()) or (name == "column_1" and first.low == 0):
            return name
    return "age"


def find_year(rows: pd.DataFrame, taken: Collection[Any]) -> Any:
    """A column that is called so; or else one of several calendar years, whatever its name."""
    name = _named(rows.columns, _YEAR)
    if name is not None:
        return name
    for name, values in rows.items():
        labels = values.dropna().unique()
        is_free = name not in taken and not is_year_of_birth(name)
        if is_free and len(labels) > 1 and all(map(period_of, labels)):
            return name
    return None


def find_groups(rows: pd.DataFrame, age: Any, year: Any, value: Any) -> list[Any]:
    """The columns of subpopulations: each value has many ages, and tells rows apart."""
    n_ages = rows[age].nunique()
    axes = [name for name in (age, year) if name is not None]
    groups = []
    for name, values in rows.items():
        if name in (*axes, value) or symbol_in(name) or str(name).casefold() in _NAMED:
            continue
        ages = rows[age].groupby(values.to_numpy()).transform("nunique")
        if (ages >= n_ages / 2).mean() > 0.9:
            groups.append(name)
    for name in reversed(groups.copy()):
        others = [other for other in groups if other != name]
        is_needed = rows.duplicated(axes + others).sum() > rows.duplicated(axes + groups).sum()
        if not is_needed and str(name).casefold() != "sex":
            groups = others
    return groups
