"""The columns that a formula reads, in the few types that its expressions see."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from sm2ts._messages import plain
from sm2ts._typing import Array
from sm2ts.formula.factors import categorical
from sm2ts.records.columns import numbers, refuse, warn_if_levels_alike
from sm2ts.records.lives import calendar_years
from sm2ts.records.weights import weighted_medians


def _numeric(values: pd.Series) -> Array:
    array = numbers(values)
    return values.to_numpy(dtype=np.int64) if types.is_integer_dtype(values) else array


def _check_text(values: pd.Series, codes: Array, levels: pd.Series) -> None:
    """One stray word must not turn a measurement into hundreds of categories."""
    numeric = pd.to_numeric(levels, errors="coerce").notna().to_numpy()
    if numeric.sum() > 10 and numeric[codes].mean() > 0.5:
        remedy = "Correct the column, or give it a categorical dtype if its values are labels."
        refuse(values, ~numeric[codes], "holds numbers, but text", remedy)
        raise ValueError(f"{values.name!r} holds numbers as text. {remedy}")
    warn_if_levels_alike(values.name, levels)


def learn_variable(values: pd.Series) -> Any:
    """The fitted rows' values as numbers, booleans or a Categorical."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.array.remove_unused_categories()
    kind = types.infer_dtype(values)
    if kind == "boolean":
        return values.to_numpy(dtype=bool)
    if (
        kind in ("integer", "floating", "mixed-integer-float", "decimal")
        or values.dtype.kind in "mM"
    ):
        return _numeric(values)
    codes, levels = pd.factorize(values, sort=True)
    _check_text(values, codes, pd.Series(list(levels), dtype=object))
    return pd.Categorical.from_codes(codes, pd.Index(list(levels), dtype=object))


def is_time(values: pd.Series) -> bool:
    """Whether a variable of a clock holds its times, and is no label or condition beside them."""
    kinds = ("integer", "floating", "mixed-integer-float", "decimal", "datetime64", "date", "empty")
    return types.infer_dtype(values) in kinds


def clock_variable(values: pd.Series, is_onset: bool) -> Array:
    """A clock's readings, with dates as decimal years; or the times of onsets, NaN for never."""
    if is_onset:
        return numbers(values.mask(values.isin([np.inf])), allow_missing=True)
    are_dates = types.infer_dtype(values) in ("datetime64", "datetime", "date")
    return calendar_years(values) if are_dates else _numeric(values)


def typical_value(
    values: pd.Series, coded: bool, headcounts: Array | None
) -> tuple[list[Any] | None, Any]:
    """A learnt variable's levels, None for a number; and its first level or its median."""
    if values.dtype == bool or isinstance(values.dtype, pd.CategoricalDtype):
        levels = [False, True] if values.dtype == bool else values.cat.categories.tolist()
        return levels, levels[0]
    array = values.to_numpy()
    binary = ((array == 0) | (array == 1)).all()
    return None, plain(array.min() if coded or binary else weighted_medians(array, headcounts)[0])


def new_variable(values: pd.Series, levels: list[Any] | None) -> Any:
    """Other rows' values, in the type that the fitted ones had."""
    if levels is None:
        return _numeric(values)
    labels = categorical(values, levels)
    return np.asarray(labels, bool) if all(isinstance(x, bool) for x in levels) else labels
