"""A frame for which curves are asked, read by the roles that the fit had."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import warn
from sm2ts._typing import Array
from sm2ts.records.columns import column, is_missing, non_negative, numbers
from sm2ts.records.people import changes_within, first_spells
from sm2ts.records.records import Clusters, Records
from sm2ts.records.roles import SETTINGS, Names, Role, column_named
from sm2ts.records.source import Source
from sm2ts.records.units import IN_A_YEAR, in_years, unit_of_times


class NewRows:
    """They may well be the fitted rows again. `source` is None if the fit has no records."""

    def __init__(self, frame: pd.DataFrame, names: Names, source: Source | None) -> None:
        self.frame = frame
        self.names = names
        self._source = source

    @cached_property
    def _positions(self) -> Array | None:
        """Where the rows stood in the fitted frame, if they all did."""
        if self._source is None:
            return None
        positions = self._source.positions(self.frame)
        return positions if (positions >= 0).all() else None

    def find(self, role: Role | None) -> pd.Series | None:
        """A role's values: its column, or what was computed for the fitted rows; or else None."""
        if role is None:
            return None
        values = column_named(self.frame, role.column)
        if values is not None:
            return in_years(values, role.per_year)
        if self._source is None or role not in self._source.computed or self._positions is None:
            return None
        return self._source.computed[role].iloc[self._positions].set_axis(self.frame.index)

    def read(self, role: Role | None) -> pd.Series | None:
        """As `find`, but it is an error if the frame only seems to give the values."""
        values = self.find(role)
        if values is not None or role is None or not role.computed:
            return values
        remedy = f"Give them in a column {role.column!r}"
        if role.keyword in SETTINGS:
            remedy += f", or as covariates={{{role.name!r}: value}}"
        problem = (
            f"The model's {role.keyword}= had computed values, and those of these rows are not "
            "known"
        )
        if role.namesake is not None and column_named(self.frame, role.namesake) is not None:
            raise ValueError(
                f"{problem}: they are not the column {role.namesake!r}. {remedy}; or fit with a "
                "column of the data."
            )
        default = {"weights": "1", "offset": "0"}.get(role.keyword)
        if default and column_named(self.frame, self.names.s) is not None:
            warn(f"{problem}, so they count as {default}. {remedy}.", ValueWarning)
        return None

    def times(self, keyword: str, argument: Any) -> pd.Series:
        """An argument with a time for each row, in the unit of the model's s."""
        unit = unit_of_times(self.frame, keyword, argument, self.names)
        return in_years(column(self.frame, keyword, argument), IN_A_YEAR[unit])

    def time_scale(self, keyword: str, plain_name: str) -> pd.Series | None:
        """The values of u, or the exit times. A column "u" or "s" may stand in for the model's."""
        role = self.names.role(keyword)
        values = self.find(role)
        if values is None and (role is None or role.namesake != plain_name):
            values = column_named(self.frame, plain_name)
        return self.read(role) if values is None else values

    def weights(self, used: Array) -> Array:
        """The weights of the `used` rows, or else ones."""
        weights = self.read(self.names.role("weights"))
        return np.ones(used.sum()) if weights is None else non_negative(weights[used])

    def headcounts(self, used: Array) -> Array:
        """How many people each of the `used` rows stands for at the start of follow-up.

        That is its weight, as in the fit; and 0 for a later spell of the same person.
        """
        counts = self.weights(used)
        if not counts.any():
            raise ValueError(f"The weights {self.names.weights!r} are all zero.")
        person = self._people(used)
        if person is None:
            return counts
        entry = self.find(self.names.role("entry"))
        if entry is None:  # which spell is the first cannot be told, so they share the person
            return counts / np.bincount(person)[person]
        start = numbers(entry[used], allow_missing=True)
        start = np.where(np.isnan(start) | (counts == 0), np.inf, start)
        return counts * first_spells(person, start + self._is_instant(used, start))

    def representatives(self, used: Array, counted: Array) -> Array:
        """For each used row, the position among them of a `counted` row of the same person."""
        own = np.arange(len(counted))
        person = self._people(used)
        if person is None:
            return own
        of_person = np.full(person.max() + 1, -1)
        of_person[person[counted]] = own[counted]
        return np.where(counted | (of_person[person] < 0), own, of_person[person])

    def last_exits(self, used: Array) -> Array | None:
        """For each used row, when its person was last seen. None if the rows do not say."""
        exit_ = self.find(self.names.role("time"))
        if exit_ is None:
            return None
        exits = pd.Series(numbers(exit_[used], allow_missing=True)).fillna(np.inf)
        person = self._people(used)
        return (exits if person is None else exits.groupby(person).transform("max")).to_numpy()

    def _is_instant(self, used: Array, start: Array) -> Array | bool:
        """Which rows of a history have no length, and so are no unit beside the next one."""
        end = self.find(self.names.role("time")) if self.names.has_states else None
        return False if end is None else numbers(end[used], allow_missing=True) == start

    def _people(self, used: Array) -> Array | None:
        """The number of each used row's person; None if the rows are no spells of people."""
        return None if self.names.role("entry") is None else self._ids(used)

    def _ids(self, used: Array) -> Array | None:
        """The number of each used row's `id`. A row that lacks one stands alone."""
        ids = self.find(self.names.role("id"))
        if ids is None:
            return None
        ids = ids[used]
        return np.where(is_missing(ids), len(ids) + np.arange(len(ids)), pd.factorize(ids)[0])

    def people_as_clusters(self, used: Array, frequencies: Array | None) -> Clusters:
        """The used rows, by `id` if they have one. A lone row's frequency is so many people."""
        ids = self._ids(used)
        clusters = Clusters.of(np.arange(used.sum()) if ids is None else ids)
        if frequencies is None:
            return clusters
        is_lone = np.bincount(clusters.number) == 1
        copies = np.where(is_lone, np.bincount(clusters.number, frequencies), 1.0)
        return clusters._replace(copies=copies)

    def fitted_clusters(self, used: Array, records: Records, clusters: Clusters) -> Clusters | None:
        """The used rows in the clusters of the fitted `records`; None unless all are among them."""
        record = self.record_numbers(records)
        if record is None or (record[used] < 0).any():
            return None
        return clusters.of_rows(record[used]).renumbered()

    def record_numbers(self, records: Records) -> Array | None:
        """Each row's place among the fitted `records`, or -1. None unless they are fitted rows."""
        if self._positions is None:
            return None
        return pd.Index(records.position).get_indexer(self._positions)

    def refuse_mixed_up(self, groups: Mapping[str, pd.Series]) -> None:
        """Refuse `groups` that part rows which may have got each other's computed values."""
        source = self._source
        if not groups or source is None or not source.computed or self._positions is None:
            return
        kind = source.look_alike(self.frame, self._positions)
        if kind is None:
            return
        for name, values in groups.items():
            if changes_within(kind, values):
                raise ValueError(
                    f"by={name!r} parts rows that the model cannot tell apart: it was given "
                    "computed values, and the rows have a new order and a new index. Keep the "
                    "fitted frame's index, or fit with those values as columns."
                )

    def changing(self, columns: Mapping[str, pd.Series], used: Array) -> list[str]:
        """The names of the columns that change between the spells of some person."""
        entry = self.find(self.names.role("entry"))
        person = None if entry is None or not columns else self._people(used)
        if entry is None or person is None:
            return []
        start = np.nan_to_num(numbers(entry[used], allow_missing=True))
        # Rows that all start together are units side by side, each with its own covariates.
        has_later_spells = np.isin(person, person[~first_spells(person, start)])
        if not has_later_spells.any():
            return []
        person = person[has_later_spells]
        return [n for n, x in columns.items() if changes_within(person, x[used][has_later_spells])]
