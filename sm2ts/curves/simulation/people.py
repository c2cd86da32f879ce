"""The rows to be simulated: who they are, and from when until when each is followed."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm2ts._typing import Array
from sm2ts.curves.evaluator import CurveEvaluator
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.points import axis_values, check_range
from sm2ts.curves.quantities import SURVIVAL
from sm2ts.curves.request import CurveRequest, is_by_row
from sm2ts.curves.rows import checked_frame
from sm2ts.records.columns import is_missing, non_negative, refuse
from sm2ts.records.new_rows import NewRows
from sm2ts.records.people import first_spells


class SimulatedRows:
    """The rows of the user's `frame` that have all the values needed.

    `s` is the user's time of censoring.

    Attributes
    ----------
    profiles : Profiles
    starts, ends : ndarray
        When each is first at risk, and when each is censored.
    """

    def __init__(self, hazards: Hazards, data: Any, s: Any) -> None:
        first = hazards.at_start
        self.frame = checked_frame(data)
        request = CurveRequest(SURVIVAL, self.frame, s=first.start, shows_t=False)
        self.profiles, self._used = CurveEvaluator(hazards, request).row_profiles()
        self._names = hazards.design.names
        self._rows = NewRows(self.frame, self._names, hazards.source)
        entry = self._rows.find(self._names.role("entry"))
        self.starts = np.full(len(self.profiles), first.start)
        if entry is not None:
            self.starts = np.maximum(non_negative(entry[self._used]), first.start)
            self._refuse_spells()
        hazards.check_life_table(replace(self.profiles, start=self.starts), first.start)
        self.ends = np.maximum(self._censoring_times(first, s), self.starts)
        for fitted in first.causes:
            check_range("s", self.ends, fitted.surface.s)

    def _refuse_spells(self) -> None:
        ids = self._rows.find(self._names.role("id"))
        if ids is not None and not is_missing(ids).any():
            ids = ids[self._used]
            is_later = ~first_spells(pd.factorize(ids)[0], self.starts)
            remedy = "simulate draws a whole history for each row, so keep each person's first."
            refuse(ids, is_later, "has a later spell", remedy)

    def _censoring_times(self, first: Hazards, s: Any) -> Array:
        if s is None:
            s = min(fitted.surface.s.high for fitted in first.causes)
        if is_by_row(s):
            return non_negative(self._rows.times("s", s)[self._used])
        return np.full(len(self.profiles), non_negative(pd.Series(axis_values("s", s), name="s")))

    def with_columns(self, columns: dict[Any, Array]) -> pd.DataFrame:
        """A copy of the frame, with a value of each column for each of the `profiles`."""
        return self.with_stays(np.arange(len(self.profiles)), columns)

    def with_stays(self, person: Array, columns: dict[Any, Array]) -> pd.DataFrame:
        """A copy of the frame, with a person's row repeated for each value that is theirs.

        A row that was not used stays, with missing values. A column keeps its place, and its label
        if that is not text.
        """
        position = np.append(np.flatnonzero(self._used)[person], np.flatnonzero(~self._used))
        order = np.argsort(position, kind="stable")
        frame = self.frame.iloc[position[order]].copy()
        labels = {str(label): label for label in frame.columns}
        for name, values in columns.items():
            frame[labels.get(str(name), name)] = pd.Series(values).reindex(order).array
        return frame
