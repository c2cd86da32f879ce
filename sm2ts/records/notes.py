"""What a reader knows of a column beyond its values. It travels in ``DataFrame.attrs``.

Each of these keys there holds a dict by the column's name.
"""

from collections.abc import Mapping
from typing import Any

import pandas as pd

#: For a column of ages, its open interval.
OPEN_U = "sm2ts.open_u"
#: For a column of labels whose codes were 0 and 1, the label of 1.
LABEL_OF_ONE = "sm2ts.label_of_one"
#: For a column of dates that give only a year, say, or a month: the name of that period.
DATE_PERIOD = "sm2ts.date_period"


def note(frame: pd.DataFrame, key: str, name: Any, value: Any) -> None:
    frame.attrs.setdefault(key, {})[name] = value


def noted(frame: pd.DataFrame | None, key: str, name: Any) -> Any:
    """None if nothing was noted."""
    return None if frame is None else frame.attrs.get(key, {}).get(name)


def renamed(frame: pd.DataFrame, names: Mapping[Any, Any]) -> pd.DataFrame:
    """With other names for some columns, which keep their notes."""
    other = frame.rename(columns=dict(names))
    for key in frame.attrs.keys() & {OPEN_U, LABEL_OF_ONE, DATE_PERIOD}:
        other.attrs[key] = {names.get(name, name): each for name, each in frame.attrs[key].items()}
    return other
