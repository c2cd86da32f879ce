"""What a picture of curves needs beside its tidy frame, and how the frame falls into panels."""

import re
from dataclasses import dataclass
from typing import Any

import pandas as pd

from sm2ts._typing import Label
from sm2ts.curves.frames import RESERVED
from sm2ts.records.roles import Names


def describe(setting: dict[str, Any]) -> str:
    return ", ".join(
        f"{n} = {v:.4g}" if isinstance(v, float) else f"{n} = {v}" for n, v in setting.items()
    )


def per_unit(names: Names) -> str:
    """The unit of a rate, as far as the name of the time tells it."""
    units = re.findall(r"(?<![a-z])(year|month|week|day|hour)s?(?![a-z])", names.s.casefold())
    return f"per {units[-1]}" if units else f"per unit of {names.s}"


@dataclass(frozen=True)
class Caption:
    #: Of the quantity, and of the time scales.
    name: str
    names: Names
    note: str
    #: The value of a contrast between equals; None for a curve that is no contrast.
    no_effect: float | None
    #: The cause, if it is one of several and the frame does not name it.
    cause: Label
    alpha: float
    #: The c of a stretched axis of s.
    stretch: float | None = None
    #: The name of the model-free estimate that may be drawn beside the curves.
    model_free: str = ""

    def title(self, part: pd.DataFrame, keys: list[str]) -> list[str]:
        """The cause, and the values of the `keys` that are the same throughout a panel."""
        values = {key: part[key].iloc[0] for key in keys}
        cause = values.pop("cause", self.cause)
        if "u" in values:
            values = {self.names.u: values.pop("u")} | values
        setting = describe(values)
        setting = setting if len(setting) <= 44 else ", ".join(map(str, values.values()))
        return [str(line) for line in (cause, setting) if line not in (None, "")]


def settings_in(frame: pd.DataFrame) -> list[str]:
    return [name for name in frame.columns if name not in RESERVED]


def split(frame: pd.DataFrame, keys: list[str]) -> list[pd.DataFrame]:
    """The parts that share the keys, with the last key varying fastest."""
    if not keys:
        return [frame]
    return [
        p
        for _, part in frame.groupby(keys[0], sort=False, observed=True)
        for p in split(part, keys[1:])
    ]


def columns_for(count: int, n_causes: int) -> int:
    """Causes side by side, in as many sets as keep the figure from growing tall."""
    if n_causes == 1:
        return count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4
    return n_causes * (1 if count <= 4 * n_causes or n_causes > 3 else 2)
