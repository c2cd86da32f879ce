"""Each group's own people, for a fitted curve that is drawn beside a model-free one.

A model-free curve is of one group's people. The fitted curve must average over the same ones, and
not over everybody as if they were in that group.
"""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from sm2ts._messages import as_list, listing
from sm2ts._typing import Array
from sm2ts.curves.columns import unreserved
from sm2ts.curves.hazards import Hazards
from sm2ts.records.new_rows import NewRows

#: A column of numbers holds the codes of groups if it has at most this many values.
_MOST_CODES = 20


class OwnGroups:
    """The `people` of an average, apart by the strata and the levels that `covariates` names."""

    def __init__(self, hazards: Hazards, people: pd.DataFrame, covariates: dict[str, Any]) -> None:
        self._people = people
        self._covariates = covariates
        rows = NewRows(people, hazards.design.names, hazards.source)
        columns = {name: rows.find(hazards.design.names.setting(name)) for name in covariates}
        self._columns = {
            name: values
            for name, values in columns.items()
            if values is not None and _has_groups(values, as_list(covariates[name]))
        }

    @property
    def names(self) -> list[str]:
        """The names of the columns that make the groups."""
        return list(self._columns)

    def members(self, setting: Mapping[str, Any]) -> Array:
        """Which of the people have the setting's values. It may be a row of a frame of curves."""
        chosen = np.ones(len(self._people), bool)
        for name, values in self._columns.items():
            value = setting[unreserved(name) if unreserved(name) in setting else name]
            chosen &= values.isin([value]).to_numpy(dtype=bool)
        return chosen

    def __iter__(self) -> Iterator[tuple[Array, dict[str, Any]]]:
        """Each group that has anybody: its members, and the `covariates` for it alone."""
        groups = []
        for values in product(*(as_list(self._covariates[name]) for name in self._columns)):
            setting = dict(zip(self._columns, values))
            varied = {n: [value] for n, value in setting.items() if np.ndim(self._covariates[n])}
            members = self.members(setting)
            if members.any():
                groups.append((members, self._covariates | varied))
        if not groups:
            raise ValueError(f"observed=: nobody has these values of {listing(self.names)}.")
        return iter(groups)


def _has_groups(values: pd.Series, wanted: list[Any]) -> bool:
    """Not if it is a measurement, of which a few people happen to have each wanted value."""
    is_coarse = not pd.api.types.is_numeric_dtype(values) or values.nunique() <= _MOST_CODES
    return is_coarse and all(values.isin([value]).any() for value in wanted)
