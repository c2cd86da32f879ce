"""What a picture of curves needs beside its tidy frame, and how the frame falls into panels."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import pandas as pd

from sm2ts._messages import amount, plain
from sm2ts._typing import Label
from sm2ts.curves.columns import RESERVED
from sm2ts.design.design import Design
from sm2ts.graphics.style import Style
from sm2ts.records.roles import Names


def describe(setting: dict[str, Any]) -> str:
    return ", ".join(f"{name} = {_value(value)}" for name, value in setting.items())


def with_never(setting: dict[str, Any], onsets: Collection[str]) -> dict[str, Any]:
    """The setting, with "never" as the value of each of the `onsets` that is missing."""
    return setting | {name: "never" for name in onsets if pd.isna(setting.get(name, 0))}


def _setting_of(part: pd.DataFrame, keys: list[str], onsets: Collection[str]) -> dict[str, Any]:
    """The values of the `keys`, which are the same throughout this part of a frame."""
    return with_never({key: part[key].iloc[0] for key in keys}, onsets)


def _value(value: Any) -> str:
    if not isinstance(value, float) or pd.isna(value):
        return line_name(value)
    digits = 4 if abs(value) < 1000 else 5  # a calendar year keeps its tenths
    return f"{value:.{digits}g}"


def line_name(label: Any) -> str:
    """What a legend calls the curve with this value, or with this tuple of them."""
    if isinstance(label, tuple):
        return ", ".join(map(line_name, label))
    if pd.isna(label):
        return "missing"
    return f"{label:g}" if isinstance(label, float) else str(label)


def _unit(names: Names) -> str | None:
    """The unit of time, as far as the name of the time tells it."""
    units = re.findall(r"(?<![a-z])(year|month|week|day|hour)s?(?![a-z])", names.s.casefold())
    return units[-1] if units else None


def per_unit(names: Names, per: float = 1) -> str:
    """The unit of a rate."""
    unit = _unit(names)
    if per == 1:
        return f"per {unit}" if unit else f"per unit of {names.s}"
    return f"per {amount(per)} " + (f"person-{unit}s" if unit else f"units of {names.s}")


def time_in_words(names: Names, s: float) -> str:
    """Such as "5 years", or "time 5" if the unit is unknown."""
    unit = _unit(names)
    return f"time {s:g}" if unit is None else f"{s:g} {unit}{'' if s == 1 else 's'}"


@dataclass(frozen=True)
class Caption:
    #: The name of the quantity.
    name: str
    design: Design
    note: str
    #: The value of a contrast between equals; None for a curve that is no contrast.
    no_effect: float | None
    #: The cause, if it is one of several and the frame does not name it.
    cause: Label
    alpha: float
    style: Style
    #: The c of a stretched axis of s.
    stretch: float | None = None
    #: The name of the model-free estimate that may be drawn beside the curves.
    model_free: str = ""
    #: The name of any standard that the curves are averaged to.
    standard: str = ""
    is_simultaneous: bool = False
    #: The variables of `since`.
    onsets: Collection[str] = ()

    @property
    def names(self) -> Names:
        return self.design.names

    def title(self, part: pd.DataFrame, keys: list[str]) -> list[str]:
        """The cause, and the values of the `keys` that are the same throughout a panel."""
        values = _setting_of(part, keys, self.onsets)
        cause = values.pop("cause", self.cause)
        if "u" in values:
            values = {self.names.u: values.pop("u")} | values
        setting = describe(values)
        setting = setting if len(setting) <= 44 else line_name(tuple(values.values()))
        name = "" if cause is None else self.design.name_of(cause)
        return [line for line in (name, setting) if line]


def settings_in(frame: pd.DataFrame) -> list[str]:
    return [name for name in frame.columns if name not in RESERVED]


def split(frame: pd.DataFrame, keys: list[str]) -> list[pd.DataFrame]:
    """The parts that share the keys, with the last key varying fastest."""
    if not keys:
        return [frame]
    return [
        p
        for _, part in frame.groupby(keys[0], sort=False, observed=True, dropna=False)
        for p in split(part, keys[1:])
    ]


def label_of(curve: pd.DataFrame, keys: list[str], onsets: Collection[str] = ()) -> Any:
    """A curve's value of one key, or the tuple of its values of several. Missing is None."""
    setting = _setting_of(curve, keys, onsets)
    values = [None if pd.isna(value) else plain(value) for value in setting.values()]
    return values[0] if len(values) == 1 else tuple(values)


def columns_for(count: int, n_causes: int) -> int:
    """Causes side by side, in as many sets as keep the figure from growing tall."""
    if n_causes == 1:
        return count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4
    return n_causes * (1 if count <= 4 * n_causes or n_causes > 3 else 2)
