"""The frame that a model was made from, and how its rows are known again.

A model keeps a snapshot of the frame, so that a later call can name one of its columns, and so
that nothing the user does to the frame reaches the model. The snapshot is never saved. What is
saved is two hashes of each row, and the values of the roles that were computed.

Rows are the fitted ones if each has the index label and the follow-up of one of them, or if they
are the whole frame in any order and with any index. A number of rows proves nothing.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from sm2ts._typing import Array
from sm2ts.records.columns import column, is_missing, refuse
from sm2ts.records.records import Records
from sm2ts.records.roles import STATE_TIME, Role, column_named

#: The roles that tell one person's follow-up from another's.
_FOLLOW_UP = ("time", "status", "u", "entry", "id", STATE_TIME)


def snapshot(frame: pd.DataFrame) -> pd.DataFrame:
    """A copy that later changes to the frame do not reach. From pandas 3 on, it is free."""
    copies_on_write = int(pd.__version__.partition(".")[0]) >= 3
    return frame.copy(deep=not copies_on_write)


def _hashed(values: pd.Series) -> Array:
    """Equal values have equal hashes, whether they are held as integers, floats or categories."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        of_levels = _hashed(values.cat.categories.to_series())
        return np.append(of_levels, np.uint64(0))[values.cat.codes]
    if types.is_numeric_dtype(values):
        hashes = pd.util.hash_array(values.to_numpy(float, na_value=np.nan) + 0.0)
    else:
        codes, distinct = pd.factorize(values)
        texts = np.array([*map(str, distinct), ""], dtype=object)
        hashes = pd.util.hash_array(texts)[codes]
    return np.where(is_missing(values), np.uint64(0), hashes)


def combined(hashes: Iterable[Array]) -> Array:
    """One hash for each row, from the 64-bit integers that each of its columns gives."""
    total: Any = np.uint64(0)
    for values in hashes:
        total = pd.util.hash_array((values.astype(np.uint64) ^ total) + np.uint64(1))
    return total


def _row_hashes(frame: pd.DataFrame, names: Sequence[str], labelled: bool = False) -> Array | None:
    """Of the named columns, and perhaps the index. None if the frame lacks one of them."""
    columns = [column_named(frame, name) for name in names]
    if not columns or any(values is None for values in columns):
        return None
    if labelled:
        columns.append(pd.Series(frame.index.to_flat_index()))
    return combined(map(_hashed, columns))


def _numbered(hashes: Array) -> Array:
    """Hashes that also tell equal rows apart, by the order in which they occur."""
    return combined([hashes, pd.Series(hashes).groupby(hashes).cumcount().to_numpy()])


class Checksum(NamedTuple):
    """Tells a whole frame from any other, in any order, and holds nothing of a single row."""

    #: For each of some columns, the sum of the hashes of its values.
    sums: dict[str, int]

    @classmethod
    def of(cls, frame: pd.DataFrame, names: Iterable[str]) -> "Checksum":
        """Of those of the named columns that the frame has."""
        columns = {name: column_named(frame, name) for name in names}
        return cls({n: int(_hashed(v).sum()) for n, v in columns.items() if v is not None})

    def matches(self, frame: pd.DataFrame) -> bool:
        """Whether the frame has some of the columns, and each with the same values."""
        found = Checksum.of(frame, self.sums).sums
        return bool(found) and found.items() <= self.sums.items()


class Fingerprints(NamedTuple):
    """Two hashes of each row of the fitted frame."""

    #: Of the index label and the follow-up.
    labelled: Array
    #: Of all the columns that the model reads.
    unlabelled: Array


@dataclass(frozen=True, eq=False)
class Source:
    """`frame` is None once the results are loaded; `saved_fingerprints` then stand in for it."""

    frame: pd.DataFrame | None
    n_rows: int
    #: The frame's columns that make up the follow-up, and all those that the model reads.
    follow_up: tuple[str, ...]
    read: tuple[str, ...]
    #: For each computed role, its values in all the frame's rows.
    computed: dict[Role, pd.Series]
    #: The positions of the rows that a weight of 0 left out.
    weightless: Array
    saved_fingerprints: Fingerprints | None = None

    @classmethod
    def of(
        cls,
        frame: pd.DataFrame,
        columns: Mapping[Role, pd.Series],
        weightless: Array,
        behind_time: Iterable[Any],
    ) -> "Source":
        """`frame` is a `snapshot`. `behind_time` are the names on the formula's left side."""
        follow_up = [str(name) for name in behind_time if name in frame.columns]
        follow_up += [r.column for r in columns if r.keyword in _FOLLOW_UP and not r.computed]
        computed = _computed(columns)
        # If the column that values were computed from has changed, they no longer hold.
        follow_up += [role.namesake for role in computed if role.namesake is not None]
        read = [*follow_up, *(role.column for role in columns if not role.computed)]
        return cls(
            frame=frame,
            n_rows=len(frame),
            follow_up=tuple(dict.fromkeys(follow_up or read)),
            read=tuple(dict.fromkeys(read)),
            computed=computed,
            weightless=weightless,
        )

    def with_columns(self, columns: Mapping[Role, pd.Series]) -> "Source":
        """The same rows, for a model that has other computed values of them."""
        return replace(self, computed=_computed(columns))

    @cached_property
    def fingerprints(self) -> Fingerprints | None:
        """None if the model reads no column at all."""
        if self.frame is None:
            return self.saved_fingerprints
        labelled = _row_hashes(self.frame, self.follow_up, labelled=True)
        unlabelled = _row_hashes(self.frame, self.read)
        if labelled is None or unlabelled is None:
            return None
        return Fingerprints(labelled, unlabelled)

    def positions(self, frame: pd.DataFrame) -> Array:
        """Where each row of a frame stood in the fitted one; -1 if it is another row."""
        found = np.full(len(frame), -1)
        if self.fingerprints is None:
            return found
        labelled = _row_hashes(frame, self.follow_up, labelled=True)
        if labelled is not None:
            found = _matched(labelled, self.fingerprints.labelled)
        if len(frame) == self.n_rows and not np.array_equal(found, np.arange(self.n_rows)):
            unlabelled = _row_hashes(frame, self.read)
            known = self.fingerprints.unlabelled
            # Labels that agree with the content also tell equal rows apart.
            if unlabelled is not None and ((found < 0) | (known[found] != unlabelled)).any():
                by_content = pd.Index(_numbered(known)).get_indexer(_numbered(unlabelled))
                if (by_content >= 0).all():
                    return by_content
        return found

    def look_alike(self, frame: pd.DataFrame, positions: Array) -> Array | None:
        """Numbers that are equal for rows which may have got each other's computed values.

        None if none can have: the rows at these `positions` are in order, or known by their index.
        """
        if self.fingerprints is None or np.array_equal(positions, np.arange(self.n_rows)):
            return None
        labelled = _row_hashes(frame, self.follow_up, labelled=True)
        if labelled is not None and np.array_equal(labelled, self.fingerprints.labelled[positions]):
            return None
        return pd.factorize(_row_hashes(frame, self.read))[0]

    def has_follow_up(self, frame: pd.DataFrame) -> bool:
        """Whether a frame has the columns by which the fitted rows are known."""
        return all(column_named(frame, name) is not None for name in self.follow_up)


def _computed(columns: Mapping[Role, pd.Series]) -> dict[Role, pd.Series]:
    return {
        role: values.copy()
        for role, values in columns.items()
        if role.computed and role.keyword != "after"  # no curve needs that
    }


def _matched(wanted: Array, known: Array) -> Array:
    """The position of each wanted hash among the known ones, or -1. Equal ones pair off in turn."""
    index = pd.Index(_numbered(known))
    in_turn = index.get_indexer(_numbered(wanted))
    as_first = index.get_indexer(combined([wanted, np.zeros(len(wanted), int)]))
    return np.where(in_turn >= 0, in_turn, as_first)


def labels_of_records(source: Source | None, records: Records, keyword: str, labels: Any) -> Any:
    """A label for each record, from an argument that is given after the model was made.

    It is a column of the fitted frame, or has a value for each of its rows or for each record.
    """
    n_labels = len(labels) if np.ndim(labels) > 0 else None
    frame = None if source is None else source.frame
    aligns = isinstance(labels, pd.Series) and frame is not None and n_labels == len(frame)
    if n_labels == len(records) and not aligns:
        values = column(None, keyword, labels)
    elif source is not None and n_labels == len(records) + len(source.weightless) != source.n_rows:
        complete = np.union1d(records.position, source.weightless)
        values = column(None, keyword, labels).iloc[np.searchsorted(complete, records.position)]
    elif source is not None and (frame is not None or n_labels == source.n_rows):
        values = column(frame, keyword, labels).iloc[records.position]
    else:
        raise ValueError(
            f"Loaded results have no other columns. Give {keyword} as an array, or as id= to "
            "from_formula."
        )
    refuse(values, is_missing(values), "is missing", "Every row needs one.")
    return values
