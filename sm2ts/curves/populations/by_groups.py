"""A table by groups, as a registry prints it: each group's estimates, people and events.

A group that cannot be estimated does not stop the others. Its values are NaN, and the column
`FAILURE` says why, until `with_failures_reported` turns all the reasons into one warning.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import counted, plain, warn
from sm2ts._typing import Array
from sm2ts.curves.columns import COUNTS, FAILURE, RESERVED, RESULTS
from sm2ts.records.columns import column, refuse_identifier, warn_if_levels_alike
from sm2ts.records.intake import strata_arguments
from sm2ts.records.patterns import patterns

#: A warning gives so many reasons, and for each so many groups.
_MOST_LISTED = 6
#: The columns that a table may have besides the groups'.
_OWN_COLUMNS = (*RESERVED, *COUNTS, "state", "q")


def by_columns(frame: pd.DataFrame, by: Any) -> dict[str, pd.Series]:
    """The user's column or columns, by name."""
    given = [column(frame, "by", each) for _, each in strata_arguments(frame, by)]
    columns = {str(values.name): values for values in given}
    if by is not None and not 0 < len(given) == len(columns):
        raise ValueError("by takes a column, or a list of columns that each have their own name.")
    return columns


@dataclass(frozen=True)
class _Failure:
    """Why some values of a group are NaN."""

    group: str
    reason: str


class ByGroups:
    """Each combination of the columns' values that occurs, in order. Missing values come last."""

    def __init__(self, columns: Mapping[str, pd.Series]) -> None:
        self.names = list(columns)
        #: Each row's group.
        self.number, example = patterns(map(_ranks, columns.values()))
        refuse_identifier(", ".join(columns), len(example), len(self.number), "a group of by=")
        headings = [f"{name}_" if name in _OWN_COLUMNS else name for name in columns]
        #: A row for each group.
        self.labels = pd.DataFrame(
            {name: values.array[example] for name, values in zip(headings, columns.values())}
        )

    def warn_if_labels_alike(self) -> None:
        for name, (_, labels) in zip(self.names, self.labels.items()):
            warn_if_levels_alike(name, labels.dropna().unique())

    def has_labels_of(self, row: Mapping[str, Any]) -> Array:
        """Which rows are in the group that one row of the `table` is of."""
        is_that_group = np.ones(len(self.labels), bool)
        for name, labels in self.labels.items():
            agrees = labels.isna() if pd.isna(row[name]) else labels.isin([row[name]])
            is_that_group &= agrees.to_numpy(bool)
        return is_that_group[self.number]

    def table(
        self, estimates: Callable[[Array], pd.DataFrame], people: Array, events: Array
    ) -> pd.DataFrame:
        """Each group's frame in turn, with its labels and counts.

        Parameters
        ----------
        estimates : callable
            Gives the frame of the rows at some positions, or raises a ValueError. The frames must
            be alike in all but their values. One with some NaN gives the reasons as `FAILURE`.
        people, events : ndarray
            The counts of each row; `events` has a column for each output, such as a cause.
        """
        self.warn_if_labels_alike()
        frames: list[pd.DataFrame | ValueError] = []
        for number in range(len(self.labels)):
            try:
                frames.append(estimates(np.flatnonzero(self.number == number)))
            except ValueError as error:
                frames.append(error)
        blank = _blank(frames)
        filled = [
            blank.assign(**{FAILURE: str(frame)}) if isinstance(frame, ValueError) else frame
            for frame in frames
        ]
        table = pd.concat(filled, ignore_index=True)
        group = np.repeat(np.arange(len(frames)), len(blank))
        table[FAILURE] = self._failures(group, table.get(FAILURE, [None] * len(table)))

        points = table.drop(columns=[*RESULTS, FAILURE])
        events_by_output = np.column_stack([np.bincount(self.number, each) for each in events.T])
        counts = {
            "people": np.bincount(self.number, people)[group],
            "events": np.repeat(events_by_output.ravel(), len(blank) // events.shape[1]),
        }
        parts = [
            self.labels.iloc[group].reset_index(drop=True),
            points.rename(columns={name: f"{name}_" for name in COUNTS}),
            pd.DataFrame({name: as_counts(values) for name, values in counts.items()}),
            table[[*RESULTS, FAILURE]],
        ]
        return pd.concat(parts, axis=1)

    def _failures(self, group: Array, reasons: Any) -> list[_Failure | None]:
        return [
            _Failure(self._describe(number), reason) if isinstance(reason, str) else None
            for number, reason in zip(group, reasons)
        ]

    def _describe(self, number: int) -> str:
        values = (labels.iloc[number] for _, labels in self.labels.items())
        return ", ".join(f"{name}={plain(value)}" for name, value in zip(self.names, values))


def _ranks(values: pd.Series) -> Array:
    codes, distinct = pd.factorize(values, sort=True)
    return np.where(codes < 0, len(distinct), codes)


def _blank(frames: list[pd.DataFrame | ValueError]) -> pd.DataFrame:
    """A group's frame without values. If no group has a frame, the fault is the request's."""
    for frame in frames:
        if isinstance(frame, pd.DataFrame):
            return frame.assign(**dict.fromkeys(RESULTS, np.nan) | {"supported": False})
    raise frames[0]


def as_counts(values: Array) -> Array:
    """As integers, unless some are fractional or unknown."""
    return values.astype(int) if (values == np.round(values)).all() else values


def with_failures_reported(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame for the user, after one warning of all the groups that have NaN."""
    if FAILURE not in frame:
        return frame
    failures = dict.fromkeys(frame[FAILURE].dropna())
    groups = defaultdict(list)
    for failure in failures:
        groups[failure.reason].append(failure.group)
    frame = frame.drop(columns=FAILURE)
    frame.attrs["not_estimated"] = {failure.group: failure.reason for failure in failures}
    if failures:
        lines = [f"{_first_few(names, '; ')}: {reason}" for reason, names in groups.items()]
        count = counted(len(frame.attrs["not_estimated"]), "group")
        warn(
            f"Values of {count} cannot be estimated, and are NaN.\n" + _first_few(lines, "\n"),
            ValueWarning,
        )
    return frame


def _first_few(texts: list[str], separator: str) -> str:
    """The first texts, and how many more there are."""
    shown = texts[:_MOST_LISTED]
    if len(texts) > _MOST_LISTED:
        shown.append(f"and {len(texts) - _MOST_LISTED:,} more")
    return separator.join(shown)
