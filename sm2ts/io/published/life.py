"""The layouts that life tables are published in."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from sm2ts._messages import listing
from sm2ts._typing import FileName
from sm2ts.io.records import read_records
from sm2ts.records.columns import numbers

_AGE, _YEAR = re.compile(r"_?(age|x|age ?group|age recode.*)"), re.compile(r"_?(years?|period)")
#: Columns that say what they hold, by the keyword that they stand for.
_NAMED = {
    "rate": "rate",
    "mx": "rate",
    "haz": "rate",
    "hazard": "rate",
    "qx": "probability",
    "px": "survival",
}
_OTHER_MEASURES = frozenset(("mx", "qx", "px", "ax", "lx", "dx", "tx", "ex"))


def _named(frame: pd.DataFrame, pattern: re.Pattern[str]) -> Any:
    return next((name for name in frame.columns if pattern.fullmatch(str(name).casefold())), None)


def _one_territory(frame: pd.DataFrame, year: Any) -> pd.DataFrame:
    """The Human Mortality Database has two tables, 1959- and 1959+, for a change of borders."""
    if year is None or frame[year].dtype.kind in "iuf":
        return frame
    text = frame[year].astype(str)
    before = text.str.fullmatch(r"\d{4}-")
    after = text.str.fullmatch(r"\d{4}\+") & before.any()
    return frame.assign(**{year: text.where(~after, text.str[:4])})[~before]


def _measure(frame: pd.DataFrame, by: Sequence[str] | None) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The table in long form, and the keyword for its column of values."""
    names = {str(name).casefold(): name for name in frame.columns}
    if {"female", "male"} <= names.keys():  # the Human Mortality Database's Mx
        if by is not None and not by and "total" in names:
            return frame.drop(columns=[names["female"], names["male"]]), {"rate": names["total"]}
        sexes = [names["female"], names["male"]]
        others = [name for key, name in names.items() if key not in ("female", "male", "total")]
        if list(names) == ["year", "age", "female", "male", "total"]:
            return frame.melt(others, sexes, "sex", "rate"), {"rate": "rate"}
    if name := names.get("expected rate"):
        values = numbers(frame[name], allow_missing=True) / 1e6
        return frame.assign(**{name: values}), {"survival": name}
    if {"_age", "prob"} <= names.keys():
        return frame.drop(columns=names.get("rate", [])), {"survival": names["prob"]}
    for key, keyword in _NAMED.items():
        if key in names:
            return frame, {keyword: names[key]}
    raise ValueError(
        "Say which column of the life table is what, with rate=, probability= (of death) or "
        f"survival=. It has {listing(frame.columns)}."
    )


def life_arguments(
    path: FileName | Mapping[Any, FileName], given: dict[str, Any], reading: dict[str, Any]
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The rows, and the keywords of `LifeTable`. What is not `given` is found from the names."""
    if isinstance(path, Mapping):
        frame = pd.concat(
            read_records(file, **reading).assign(sex=sex) for sex, file in path.items()
        )
    else:
        frame = read_records(path, **reading)
    frame = frame.reset_index(drop=True)
    given = {key: value for key, value in given.items() if value is not None}
    if not given.keys() & {"rate", "probability", "survival"}:
        frame, measure = _measure(frame, given.get("by"))
        given |= measure
    given = {"age": _named(frame, _AGE) or "age", "year": _named(frame, _YEAR)} | given
    frame = _one_territory(frame, given["year"] if given["year"] in frame.columns else None)
    if "by" not in given:
        used = list(given.values())
        free = [
            n for n in frame.columns if n not in used and str(n).casefold() not in _OTHER_MEASURES
        ]
        # A column of groups has a few values, each for many ages.
        n_ages = frame[given["age"]].nunique() if given["age"] in frame.columns else 1
        given["by"] = [
            name
            for name in free
            if (
                frame[name].groupby(frame[name], observed=True).transform("size") >= n_ages / 2
            ).mean()
            > 0.9
            and (frame[name].nunique() > 1 or str(name).casefold() == "sex")
        ]
    return frame, given
