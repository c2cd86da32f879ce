"""How the rows of one `id` make up a person.

A row is a spell, (entry, exit]. A person's later spells go on from the first, and must not count
as more people. Rows of one person that start together, such as two eyes, are units side by side,
and each counts.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sm2ts._typing import Array
from sm2ts.records.columns import is_missing

#: Two values of one person are the same if they differ by less than this share of the largest
#: value. It allows for single precision.
ROUNDING = 1e-6


class Succession(NamedTuple):
    """Pairs of rows by position: each row that has one, and the person's next row in time."""

    earlier: Array
    later: Array
    #: For each pair, whether the later row starts before the earlier one has ended.
    overlaps: Array
    #: Whether every overlap is between two rows with the same start and end, and there is one.
    only_copies: bool

    @classmethod
    def of(cls, person: Array, entry: Array, exit_: Array) -> "Succession":
        order = in_order_of_time(person, entry, exit_)
        is_pair = person[order[:-1]] == person[order[1:]]
        earlier = order[:-1][is_pair]
        later = order[1:][is_pair]
        near = ROUNDING * exit_.max(initial=0)
        overlaps = entry[later] < exit_[earlier] - near
        first = earlier[overlaps]
        second = later[overlaps]
        gaps = np.abs(entry[first] - entry[second]) + np.abs(exit_[first] - exit_[second])
        return cls(earlier, later, overlaps, bool(len(gaps) and (gaps <= near).all()))


def in_order_of_time(person: Array, entry: Array, exit_: Array) -> Array:
    """The rows' positions by person, and within a person by the rows' midpoints.

    If any rows of a person overlap, then two that are next to each other in this order do.
    """
    span = 4 * exit_.max(initial=0) or 1.0
    return np.argsort(person + (entry + exit_) / span)


def differ(values: pd.Series, first: Array, second: Array) -> Array:
    """For pairs of rows by position, whether their values differ by more than rounding error."""
    if pd.api.types.is_float_dtype(values):
        x = values.to_numpy(dtype=float)
        return np.abs(x[first] - x[second]) > ROUNDING * np.abs(x).max(initial=0)
    codes, _ = pd.factorize(values)
    return codes[first] != codes[second]


def changes_within(person: Array, values: pd.Series) -> bool:
    """Whether some person has two values. A missing one counts as none."""
    is_known = ~is_missing(values)
    rows = np.arange(is_known.sum())
    example = np.zeros(person.max() + 1, np.intp)
    example[person[is_known]] = rows
    return bool(differ(values[is_known], rows, example[person[is_known]]).any())


def first_spells(person: Array, entry: Array) -> Array:
    """Which rows start when their person does."""
    earliest = np.full(person.max() + 1, np.inf)
    np.minimum.at(earliest, person, entry)
    return entry == earliest[person]


def shares_of_follow_up(person: Array, entry: Array, exit_: Array) -> Array:
    """Each row's share of its person, by the time that it lasts. A row alone has a share of 1."""
    n_rows = np.bincount(person)[person]
    n_units = np.bincount(person, first_spells(person, entry))[person]
    duration = np.maximum(exit_ - entry, 1e-12 * exit_.max() + 1e-300)
    share = n_units * duration / np.bincount(person, duration)[person]
    return np.where(n_units == n_rows, 1.0, share)


def episodes(person: Array, u: Array, entry: Array, exit_: Array, censored: Array) -> Array:
    """Numbers that are the same for rows that were cut from one stretch of follow-up.

    A row goes on from another of its person if that one is censored just as this one starts.
    """
    u = _without_rounding(person, u)
    order = np.lexsort([exit_, entry, u, person])
    earlier = order[:-1]
    later = order[1:]
    goes_on = (person[earlier] == person[later]) & (u[earlier] == u[later]) & censored[earlier]
    goes_on &= np.abs(exit_[earlier] - entry[later]) <= 1e-9 * exit_.max()
    numbers = np.empty(len(order), np.intp)
    numbers[order] = np.append(0, np.cumsum(~goes_on))
    return numbers


def _without_rounding(person: Array, values: Array) -> Array:
    """With a person's values made equal where they differ only by rounding error."""
    of_person = np.zeros(person.max() + 1)
    of_person[person] = values
    is_near = np.abs(values - of_person[person]) <= ROUNDING * np.abs(values).max()
    return np.where(is_near, of_person[person], values)
