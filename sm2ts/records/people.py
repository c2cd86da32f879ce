"""How the rows of one `id` make up a person.

A row is a spell, (entry, exit]. A person's later spells go on from the first, and must not count
as more people. Rows of one person that start together, such as two eyes, are units side by side,
and each counts.
"""

import numpy as np

from sm2ts._typing import Array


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
    order = np.lexsort([exit_, entry, u, person])
    earlier = order[:-1]
    later = order[1:]
    goes_on = (person[earlier] == person[later]) & (u[earlier] == u[later]) & censored[earlier]
    goes_on &= np.abs(exit_[earlier] - entry[later]) <= 1e-9 * exit_.max()
    numbers = np.empty(len(order), np.intp)
    numbers[order] = np.append(0, np.cumsum(~goes_on))
    return numbers
