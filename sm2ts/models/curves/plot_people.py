"""The fitted records that belong beside each curve of a picture."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sm2ts._typing import Array
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.populations.by_groups import ByGroups, by_columns
from sm2ts.curves.populations.groups import OwnGroups
from sm2ts.curves.populations.observed import chosen_records, cohort_of, fitted_people
from sm2ts.graphics.at_risk import Selection


class CurvePeople:
    """Finds each curve's records, for a model-free estimate or the numbers at risk.

    They are of the curve's stratum, near its u, and in its group of `by`; and they have its levels
    of the `covariates`.

    Parameters
    ----------
    keyword : str
        The user's keyword that needs them, for messages.
    data : DataFrame or None
        The rows of an average, unless they are all the fitted ones.
    within : bool or float
        How near their u must be.
    """

    def __init__(
        self,
        hazards: Hazards,
        keyword: str,
        data: pd.DataFrame | None,
        by: Any,
        covariates: dict[str, Any],
        within: bool | float,
    ) -> None:
        self._hazards = hazards
        self._keyword = keyword
        self._data = data
        self._by = by
        self._within = within
        self.cohort = cohort_of(hazards, keyword)
        self._strata = hazards.design.strata.names
        self._covariates = {n: value for n, value in covariates.items() if n not in self._strata}

    @cached_property
    def _rows(self) -> pd.DataFrame:
        return fitted_people(self._hazards, self._keyword) if self._data is None else self._data

    @cached_property
    def _levels(self) -> OwnGroups | None:
        """None if no covariate names a level."""
        groups = (
            OwnGroups(self._hazards, self._rows, self._covariates) if self._covariates else None
        )
        return groups if groups is not None and groups.names else None

    @cached_property
    def _by_groups(self) -> ByGroups | None:
        return None if self._by is None else ByGroups(by_columns(self._rows, self._by))

    def chosen(self, setting: dict[str, Any]) -> Array:
        """Which of the cohort's records belong to the curve that has these values."""
        among = self._data
        if self._levels is not None or self._by_groups is not None:
            is_member = np.ones(len(self._rows), bool)
            if self._levels is not None:
                is_member &= self._levels.members(setting)
            if self._by_groups is not None:
                is_member &= self._by_groups.has_labels_of(setting)
            if not is_member.any():
                return np.zeros(len(self.cohort.records), bool)
            among = self._rows[is_member]
        return chosen_records(self.cohort, self._hazards.design, setting, self._within, among)

    def selection(self, setting: Mapping[str, Any]) -> Selection:
        """The values of the setting by which its records are `chosen`."""
        names = [*self._strata, "u"]
        if self._levels is not None:
            names = [*self._levels.names, *names]
        if self._by_groups is not None:
            names = [*self._by_groups.labels.columns, *names]
        shown = {"u": self._hazards.design.names.u}
        values = {name: setting[name] for name in names if name in setting}
        return tuple((shown.get(n, n), None if pd.isna(x) else x) for n, x in values.items())
