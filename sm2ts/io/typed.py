"""Files whose columns have types: Parquet, Stata, SAS and SPSS."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from pandas.api import types
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import counted, plain, warn
from sm2ts.io.layout import clean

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
    return frame, found


def read_codes(file: Path, suffix: str, encoding: str | None) -> tuple[pd.DataFrame, Labels]:
    if suffix in (".parquet", ".pq"):
        return pd.read_parquet(file), {}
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
    """Codes as their labels. These formats also pad text, and write missing text as empty."""
    for name, values in frame.items():
        if name in labels:
            frame[name] = _labelled(values, labels[name])
        elif (
            not isinstance(values.dtype, pd.CategoricalDtype)
            and types.infer_dtype(values) == "string"
        ):
            frame[name] = values.map(
                {text: clean(text) or None for text in values.dropna().unique()}
            )
    return frame
