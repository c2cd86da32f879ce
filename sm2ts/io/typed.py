"""Files whose columns have types: Parquet, Stata, SAS and SPSS."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
from pandas.api import types
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import counted, plain, warn
from sm2ts.io.dates import DAYS_TO_MIDDLE
from sm2ts.io.layout import clean
from sm2ts.records import notes

SUFFIXES = (".parquet", ".pq", ".dta", ".sas7bdat", ".xpt", ".sav", ".zsav", ".por")
#: The labels of the codes in each column.
Labels = dict[Any, Mapping[Any, str]]


def _read_stata(file: Path) -> tuple[pd.DataFrame, Labels]:
    """pandas tells which labels belong to a column only by applying them, and wants them unique."""
    with pd.read_stata(file, iterator=True) as reader:
        originals = {}
        for name, labels in reader.value_labels().items():
            originals[name] = dict(labels)
            labels.update({code: f"{name} {code}" for code in labels})
        frame = reader.read()
    found: Labels = {}
    for name, values in frame.select_dtypes("category").items():
        levels = values.cat.categories
        marks = [level.split() for level in levels if isinstance(level, str)]
        found[name] = originals[marks[0][0]] if marks else {}
        codes = {
            level: float(level.split()[1] if isinstance(level, str) else level) for level in levels
        }
        frame[name] = values.map(codes).astype(float)
    _centre_stata_periods(frame, file)
    return frame, found


def _centre_stata_periods(frame: pd.DataFrame, file: Path) -> None:
    """Move dates that give only a period from its first day, where pandas has them, to its middle.

    pandas does not tell a column's format. But the file's numbers are counts of that period.
    """
    names = list(frame.select_dtypes("datetime").columns)
    if not names:
        return
    counts = pd.read_stata(file, convert_dates=False, convert_categoricals=False, columns=names)
    for name in names:
        is_known = frame[name].notna()
        period = _stata_period(frame[name][is_known], counts[name][is_known])
        if period is not None:
            frame[name] += pd.Timedelta(days=DAYS_TO_MIDDLE[period])
            notes.note(frame, notes.DATE_PERIOD, name, period)


def _stata_period(dates: pd.Series, counts: pd.Series) -> str | None:
    """Stata counts all but years from 1960."""
    years = dates.dt.year - 1960
    months = 12 * years + dates.dt.month - 1
    by_period = {
        "year": dates.dt.year,
        "half-year": months // 6,
        "quarter": months // 3,
        "month": months,
        "week": 52 * years + (dates.dt.day_of_year - 1) // 7,
    }
    if not counts.any():  # 0 is the same day in every format
        return None
    return next((period for period, each in by_period.items() if (each == counts).all()), None)


def _read_parquet(file: Path) -> pd.DataFrame:
    """The names of a data set's folders, such as year=2015, come as categories even if numbers."""
    frame = pd.read_parquet(file)
    partitions = {folder.name.partition("=")[0] for folder in file.glob("**/*=*")}
    for name in frame.columns.intersection(list(partitions)):
        with suppress(ValueError):
            frame[name] = pd.to_numeric(frame[name].astype(object))
    return frame


def read_codes(file: Path, suffix: str, encoding: str | None) -> tuple[pd.DataFrame, Labels]:
    if suffix in (".parquet", ".pq"):
        return _read_parquet(file), {}
    if suffix == ".dta":
        return _read_stata(file)
    import pyreadstat

    read: Any = getattr(
        pyreadstat, "read_" + {".xpt": "xport", ".zsav": "sav"}.get(suffix, suffix[1:])
    )
    frame, about = read(str(file), **({} if suffix == ".por" else {"encoding": encoding}))
    return frame, about.variable_value_labels


def _labelled(values: pd.Series, labels: Mapping[Any, str]) -> Any:
    """A factor in the order of its codes, or a measurement in which a few codes have labels."""
    codes = sorted(map(plain, values.dropna().unique()))
    named = [code for code in codes if code in labels]
    if len(codes) - len(named) > max(len(named), 2) and types.is_numeric_dtype(values):
        if named:
            meanings = ", ".join(f"{code:g} = {labels[code]!r}" for code in named[:5])
            warn(
                f"{values.name!r} is read as a number, but has {meanings} in "
                f"{counted(values.isin(named).sum(), 'row')}. If that stands for missing, "
                "replace it with NaN.",
                ValueWarning,
            )
        return values
    levels = {code: clean(labels[code]) if code in labels else code for code in codes}
    return (
        pd.Categorical(values.map(levels), list(dict.fromkeys(levels.values())), ordered=True)
        if named
        else values
    )


def with_labels(frame: pd.DataFrame, labels: Labels) -> pd.DataFrame:
    """Codes as their labels. A column of 0 and 1 notes which label had the 1."""
    for name, values in frame.items():
        values = _without_padding(values)
        of_codes = {clean(code): label for code, label in labels.get(name, {}).items()}
        frame[name] = _labelled(values, of_codes) if of_codes else values
        if of_codes and set(values.dropna().unique()) <= {0, 1}:
            notes.note(frame, notes.LABEL_OF_ONE, name, clean(of_codes.get(1, 1)))
    return frame


def _without_padding(values: pd.Series) -> pd.Series:
    """These formats pad text, and write missing text as empty."""
    is_categorical = isinstance(values.dtype, pd.CategoricalDtype)
    if types.infer_dtype(values.cat.categories if is_categorical else values) != "string":
        return values
    texts = values.cat.categories if is_categorical else values.dropna().unique()
    cleaned = {text: clean(text) or None for text in texts}
    if not is_categorical:
        return values.map(cleaned)
    levels = list(dict.fromkeys(filter(None, cleaned.values())))
    return (
        values.astype(object).map(cleaned).astype(pd.CategoricalDtype(levels, values.cat.ordered))
    )
