"""Which column, or which computed values, stand behind each role of a model.

``weights="w"`` and ``weights=data.w`` both name a column, which new rows can have too. But
``weights=1 / data.prob`` is computed, though pandas still calls it "prob". Reading that column
for new rows would give other values than the fit had. A `Role` remembers the difference.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from sm2ts._typing import Label
from sm2ts.records.columns import column

#: The roles whose values a curve takes by name, in ``covariates=``.
SETTINGS = ("variable", "strata", "offset", "by", "year")
#: The role of a column that holds the time of entering a state.
STATE_TIME = "state time"


class Role(NamedTuple):
    """One argument of a model that has a value for each row."""

    #: The argument, such as "weights"; "variable" for a name in the formula.
    keyword: str
    #: What messages, results and ``covariates=`` call it.
    name: str
    #: The column in which a frame can give its values.
    column: str
    #: Whether its values were no column of the fitted frame.
    computed: bool = False
    #: The fitted frame's column that lent computed values its name, but holds others.
    namesake: str | None = None
    #: How many of its column's units make a year, if it is converted to years.
    per_year: float = 1.0


@dataclass(frozen=True)
class Names:
    """The user's names for the columns, and the role of each."""

    u: str = "u"
    s: str = "s"
    status: str = "events"
    weights: str | None = None
    roles: tuple[Role, ...] = ()

    @classmethod
    def of(cls, roles: Iterable[Role]) -> "Names":
        roles = tuple(roles)
        names = {role.keyword: role.name for role in roles}
        return cls(names["u"], names["time"], names["status"], names.get("weights"), roles)

    def role(self, keyword: str) -> Role | None:
        """The role of an argument such as "u" or "id"; None if the model was made without it."""
        for role in self.roles:
            if role.keyword == keyword:
                return role
        names = {"u": self.u, "time": self.s, "status": self.status, "weights": self.weights}
        name = names.get(keyword)
        return Role(keyword, name, name) if name else None

    @property
    def has_states(self) -> bool:
        """Whether the rows are histories of a multi-state model."""
        return any(role.keyword == STATE_TIME for role in self.roles)

    @property
    def u_is_state_time(self) -> bool:
        """Whether u is the time of entering a state, and so has the unit of s by construction."""
        return any(role.keyword == STATE_TIME and role.name == self.u for role in self.roles)

    def setting(self, name: str) -> Role:
        """The role of a covariate, a stratum, the offset or a key of a life table."""
        for role in self.roles:
            if role.name == name and role.keyword in SETTINGS:
                return role
        return Role("variable", name, name)


def name_of_cause(label: Label, names: Names, n_causes: int) -> str:
    """A cause that is only a code is named by its column, with the code if there are several."""
    if isinstance(label, str) or names.has_states:
        return str(label)
    return names.status if n_causes == 1 else f"{names.status} {label}"


def assign_roles(
    frame: pd.DataFrame | None, arguments: Iterable[tuple[str, Any]]
) -> dict[Role, pd.Series]:
    """The role and the values of each (keyword, argument). An argument is a name or values."""
    given = []
    for keyword, argument in arguments:
        values = column(frame, keyword, argument)
        by_name = np.ndim(argument) == 0
        given.append((keyword, values, not (by_name or _is_column_of(frame, values))))
    variables = {str(values.name) for keyword, values, _ in given if keyword == "variable"}
    settings = {
        str(values.name)
        for keyword, values, computed in given
        if keyword in SETTINGS and not computed
    }
    in_frame = set() if frame is None else set(map(str, frame.columns))
    columns: dict[Role, pd.Series] = {}
    for keyword, values, computed in given:
        name = str(values.name)
        role = Role(keyword, name, name)
        if computed:
            # One name in covariates= must not set two things.
            taken = {"u": variables, "variable": set()}.get(keyword, variables | settings)
            rename = name in taken and keyword in ("u", *SETTINGS)
            occupied = in_frame | {other.column for other in columns}
            role = _computed_role(keyword, name, rename, in_frame, occupied)
            if keyword in SETTINGS:
                settings.add(role.name)
        if role in columns:
            raise ValueError(f"{keyword} names a column twice.")
        columns[role] = values if role.name == name else values.rename(role.name)
    return columns


def _computed_role(
    keyword: str, name: str, rename: bool, in_frame: set[str], occupied: set[str]
) -> Role:
    """New rows give computed values in the first of a few columns that means nothing else."""
    candidates = (name, keyword, f"computed {name}")[rename:]
    free = next((each for each in candidates if each not in occupied), f"computed {keyword}")
    return Role(keyword, free if rename else name, free, True, name if name in in_frame else None)


def _is_column_of(frame: pd.DataFrame | None, values: pd.Series) -> bool:
    """Whether the frame has these values under their name, in whatever dtype."""
    if frame is None:
        return True
    if values.name not in frame.columns or frame[values.name].ndim > 1:
        return False
    return have_same_values(frame[values.name], values)


def have_same_values(first: pd.Series, second: pd.Series) -> bool:
    """Whether two columns of one frame are equal, in whatever dtype."""
    if first.equals(second):
        return True
    if types.is_numeric_dtype(first) and types.is_numeric_dtype(second):
        x, y = (each.to_numpy(float, na_value=np.nan) for each in (first, second))
        return np.array_equal(x, y, equal_nan=True)
    return bool(first.astype(object).equals(second.astype(object)))


def column_named(frame: pd.DataFrame, name: str) -> pd.Series | None:
    """The column whose label, as text, is `name`; None if there is none."""
    for label in frame.columns:
        if str(label) == name:
            return column(frame, name, label)
    return None
