"""Taking checked columns from whatever table the user has."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import counted, listing, located, one_of, plain, suggestion, warn
from sm2ts._typing import Array

#: What to give in place of several columns.
_INSTEAD = {
    "groups": " Of nested clusters, give the outer ones. Crossed ones need a frailty each.",
    "id": " For their combinations, give data.groupby([...]).ngroup().",
    "strata": " Give a list of them.",
}


def is_dask(data: Any) -> bool:
    return hasattr(data, "npartitions") and hasattr(data, "to_delayed")


def is_table(data: Any) -> bool:
    """Whether `data` is one table in memory, as opposed to a stream of them."""
    return isinstance(data, pd.DataFrame | Mapping) or any(
        hasattr(data, method) for method in ("to_pandas", "collect_schema")
    )


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas, Polars or Arrow table, or a dict of columns, as a pandas DataFrame."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, Mapping):
        return pd.DataFrame(dict(data))
    if hasattr(data, "collect_schema"):
        polars = data.lazy().collect()
        try:
            return polars.to_pandas()
        except ImportError:  # to_pandas needs pyarrow, which Polars does not
            return pd.DataFrame(polars.to_dict(as_series=False))
    if hasattr(data, "to_pandas"):
        return data.to_pandas()
    raise TypeError(
        f"data must be a pandas, Polars or Arrow table, not {type(data).__name__}. Read a file "
        "with sm2ts.read_records; pass chunks or a Dask DataFrame to sm2ts.tabulate."
    )


def column(frame: pd.DataFrame | None, argument: str, value: Any) -> pd.Series:
    """The column that a keyword names or gives. An unnamed one takes the keyword's name."""
    if value is None:
        raise TypeError(f"{argument}= is required: give a column name or an array.")
    if _are_several(frame, value):
        raise ValueError(f"{argument} takes one column, not several.{_INSTEAD.get(argument, '')}")
    if np.ndim(value) == 0 or (frame is not None and isinstance(value, tuple) and value in frame):
        known = [] if frame is None else frame.columns
        if frame is None or value not in known:
            raise ValueError(
                f"{argument}: there is no column {value!r}. {suggestion(value, known)}"
            )
        if frame[value].ndim > 1:
            raise ValueError(f"{argument}: several columns are named {value!r}. Rename them.")
        return frame[value]
    if np.ndim(value) != 1:
        raise ValueError(f"{argument} must be one-dimensional; its shape is {np.shape(value)}.")
    if frame is not None and len(value) != len(frame):
        raise ValueError(
            f"{argument} has {counted(len(value), 'value')} but data has "
            f"{counted(len(frame), 'row')}."
        )
    if not isinstance(value, pd.Series):
        values = value.to_numpy() if hasattr(value, "to_numpy") else value
        return pd.Series(values, index=None if frame is None else frame.index, name=argument)
    if frame is not None and not value.index.equals(frame.index):
        by_label = value.index.is_unique and frame.index.isin(value.index).all()
        value = value.reindex(frame.index) if by_label else value.set_axis(frame.index)
    return value if value.name is not None else value.rename(argument)


def _are_several(frame: pd.DataFrame | None, value: Any) -> bool:
    """Whether an argument is several columns side by side, or a list of them or of their names."""
    if not isinstance(value, list | tuple):
        return np.ndim(value) == 2 and np.shape(value)[1] > 1
    if len(value) < 2 or (frame is not None and len(value) == len(frame)):
        return False
    if np.ndim(value[0]) > 0:
        return True
    if frame is None or (isinstance(value, tuple) and value in frame):
        return False
    return all(isinstance(name, str) and name in frame.columns for name in value)


def refuse(values: pd.Series, bad: Array, problem: str, remedy: str) -> None:
    """Raise an error that names the column and its first offending rows, if there are any."""
    if bad.any():
        first = np.flatnonzero(bad)[:5]
        raise ValueError(
            f"{values.name!r} {problem} in {counted(bad.sum(), 'row')}: "
            f"{listing(values.iloc[first])} {located(values.index[first])}. {remedy}"
        )


def is_missing(values: pd.Series) -> Array:
    missing = values.isna().to_numpy(dtype=bool)
    if types.is_float_dtype(values) and not isinstance(values.dtype, np.dtype):
        # Arrow and masked floats can hold a NaN that is not their missing value.
        return missing | np.isnan(values.to_numpy(dtype=float, na_value=np.nan))
    return missing


def numbers(values: pd.Series, *, allow_missing: bool = False) -> Array:
    """A column as finite floats."""
    if values.dtype.kind in "mM":
        raise TypeError(
            f"{values.name!r} holds dates or durations, not numbers. Use sm2ts.add_time_scales, "
            "or divide a duration by a unit such as pandas.Timedelta(days=365.25)."
        )
    converted = values
    if not types.is_numeric_dtype(values):
        converted = pd.to_numeric(values.astype(object), errors="coerce")
        unreadable = is_missing(converted) & ~is_missing(values)
        refuse(values, unreadable, "is not a number", "Correct or remove those rows.")
    array = converted.to_numpy(dtype=float, na_value=np.nan)
    if not np.isfinite(array).all():
        refuse(values, np.isinf(array), "is infinite", "Correct or remove those rows.")
        if not allow_missing:
            refuse(values, np.isnan(array), "is missing", "Fill in or remove those rows.")
    return array


def non_negative(values: pd.Series) -> Array:
    array = numbers(values)
    refuse(values, array < 0, "is negative", "Correct or remove those rows.")
    return array


def refuse_identifier(name: Any, n_levels: int, n_rows: float, role: str) -> None:
    """`n_rows` counts a row as often as its frequency repeats it."""
    if n_levels > max(n_rows / 2, 20):
        raise ValueError(
            f"{name!r} has {n_levels:,} different values in {counted(n_rows, 'row')}: an "
            f"identifier cannot be {role}. Leave it out, or pass it as id=."
        )


def warn_if_levels_alike(name: Any, levels: Iterable[Any]) -> None:
    """Warn of groups whose labels differ only in case, spaces or a stray mark at an end."""
    spelt = defaultdict(list)
    for level in dict.fromkeys(levels):
        spelt["".join(str(level).casefold().split()).strip(",;:!'\"`").rstrip(".")].append(level)
    for variants in (variants for variants in spelt.values() if len(variants) > 1):
        warn(
            f"{name!r} has the separate levels {listing(variants)}. Recode them if they are one.",
            ValueWarning,
        )


def complete_rows(columns: list[pd.Series], subset: Any, missing: str) -> tuple[Array, int]:
    """Apply statsmodels' `subset` and `missing`.

    Returns a mask of the rows to keep, and the number dropped for missing values.
    """
    missing = one_of("missing", missing, ("drop", "raise", "none"))
    first = columns[0]
    for values in columns:
        if len(values) != len(first):
            raise ValueError(
                f"{values.name!r} has {len(values):,} values but {first.name!r} has {len(first):,}."
            )
    keep = subset_mask(first.index, subset)
    n_chosen = np.count_nonzero(keep)
    for values in columns:
        absent = is_missing(values) & keep
        if missing != "drop":
            refuse(values, absent, "is missing", "Pass missing='drop' to leave those rows out.")
        keep &= ~absent
    return keep, int(n_chosen - np.count_nonzero(keep))


def warn_if_many_dropped(columns: Iterable[pd.Series], subset: Any, status: pd.Series) -> None:
    """Warn if missing values cost over 5% of the rows, most of all if they go by the status."""
    chosen = subset_mask(status.index, subset)
    absent = {values.name: is_missing(values) & chosen for values in columns}
    dropped = np.any(list(absent.values()), axis=0)
    if dropped.sum() <= 0.05 * chosen.sum():
        return
    counts = ", ".join(f"{name!r} in {mask.sum():,}" for name, mask in absent.items() if mask.any())
    message = (
        f"{dropped.sum():,} of {chosen.sum():,} rows are left out for missing values: {counts}."
    )
    shares = status[dropped].value_counts(normalize=True)
    if len(shares) and shares.iloc[0] > 0.75:
        label = plain(shares.index[0])
        if (status[chosen & ~dropped] == label).mean() < shares.iloc[0] - 0.2:
            message += (
                f" {shares.iloc[0]:.0%} of them have the status {label!r}, so leaving them out "
                "biases the results. Survivors need the time when they were last seen."
            )
    warn(message, ValueWarning)


def subset_mask(index: pd.Index, subset: Any) -> Array:
    """Which rows statsmodels' `subset` chooses; all for None."""
    if subset is None:
        return np.ones(len(index), bool)
    values = subset if isinstance(subset, pd.Series) else pd.Series(subset)
    if types.infer_dtype(values, skipna=True) == "boolean":
        aligned = column(pd.DataFrame(index=index), "subset", subset)
        return np.array(aligned.astype("boolean").to_numpy(dtype=bool, na_value=False))
    unknown = values[~values.isin(index)]
    if len(unknown):
        raise ValueError(f"subset names rows that data does not have: {listing(unknown)}.")
    if values.duplicated().any():
        raise ValueError("subset names a row more than once. Use weights= to repeat rows.")
    return np.asarray(index.isin(values))
