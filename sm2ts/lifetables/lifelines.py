"""A table's rates along people's lives, on which they change at each birthday and New Year.

New Year divides every year of a person's age at the same point, the *turn*. So a life passes
through the triangles of the Lexis diagram in order: the jth starts at the age j // 2, plus the turn
if j is odd. Their rates depend only on the subpopulation and the year of birth, and are tabulated
for each such cohort.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from sm2ts import limits
from sm2ts._slices import consecutive
from sm2ts._typing import Array
from sm2ts.records.lives import Lives

IN_YEARS = "Times must be in years."
#: The points that are handled at a time, to stay in cache.
_POINTS_AT_A_TIME = 1 << 15


class Lifelines:
    """Some lives up to a `horizon` on s. `rate` gives a table's by subpopulation, age and year."""

    def __init__(
        self, rate: Callable[[Array, Array, Array], Array], lives: Lives, horizon: float
    ) -> None:
        birth = lives.year - lives.age
        born_in = np.floor(birth)
        earliest = born_in.min()
        n_subpopulations = int(lives.subpopulation.max()) + 1
        keys = (born_in - earliest).astype(np.intp) * n_subpopulations + lives.subpopulation
        cohort, distinct = pd.factorize(keys)
        youngest = np.floor(lives.age.min())
        n_ages = int(lives.age.max() + horizon + 2 - youngest)
        limits.require("MAX_DENSE_VALUES", len(distinct) * n_ages, "the years of life", IN_YEARS)
        years, subpopulation = np.divmod(distinct[:, None], n_subpopulations)
        whole_ages, is_after_turn = np.divmod(np.arange(2 * n_ages), 2)
        ages = youngest + whole_ages + 0.5
        #: (cohorts, triangles)
        self._rates = rate(subpopulation, ages, earliest + years + ages + is_after_turn)
        self._first_triangle = cohort * 2 * n_ages
        self._age = lives.age - youngest
        self._turn = born_in + 1 - birth

    @cached_property
    def _falls(self) -> Array:
        """By how much the rate falls at the start of each triangle."""
        return -np.diff(self._rates, axis=1, prepend=0)

    def integrals(self, people: Array | slice, s: Array) -> Array:
        """For some of the lives, the integrals between consecutive times `s` (times, people)."""
        before = self._rates[:, ::2]
        after = self._rates[:, 1::2]
        turn = self._turn[people]
        age = self._age[people] + s
        year_of_age = age.astype(np.intp)
        share = age - year_of_age
        cell = year_of_age + self._first_triangle[people] // 2
        total = turn * _sums_before(before).take(cell)
        total += (1 - turn) * _sums_before(after).take(cell)
        total += np.minimum(share, turn) * before.ravel().take(cell)
        total += np.maximum(share - turn, 0) * after.ravel().take(cell)
        return np.maximum(total[1:] - total[:-1], 0)

    def changes(self, people: Array, start: Array, stop: Array) -> "RateChanges":
        """The changes of the rate within one interval of s on each of these lives."""
        age = self._age[people]
        turn = self._turn[people]
        first = _triangle_at(age + start, turn)
        last = _triangle_at(age + stop, turn)
        whole_age = first >> 1
        is_after_turn = first & 1
        return RateChanges(
            rates=self._rates,
            falls=self._falls,
            start=start,
            stop=stop,
            first_triangle=self._first_triangle[people] + first,
            first_begins=whole_age + is_after_turn * turn - age,
            first_length=np.where(is_after_turn, 1 - turn, turn),
            n_points=last - first + 2,
        )


class RateChanges(NamedTuple):
    """The points at which the rate changes in some intervals, if it is 0 outside them."""

    #: The tables of the `Lifelines`, (cohorts, triangles).
    rates: Array
    falls: Array
    #: Each interval's ends on s.
    start: Array
    stop: Array
    #: Each interval's first triangle: its flat index in the tables, its start on s, and its length.
    first_triangle: Array
    first_begins: Array
    first_length: Array
    #: The number of each interval's points, its two ends included.
    n_points: Array

    def in_blocks(self) -> Iterator[tuple[Array, Array, Array]]:
        """A few intervals at a time, which have equally many points: the fewest first.

        Yields their positions, the times of their points, and the falls of the rate there. The
        last two are (points, intervals).
        """
        most = self.n_points.max()
        order = np.argsort(self.n_points.astype(np.min_scalar_type(most)), kind="stable")
        start = self.start[order]
        stop = self.stop[order]
        first = self.first_triangle[order]
        # Point j lies j // 2 years after the first triangle begins, plus its length if j is odd.
        one_year = np.ones(len(order))
        summands = np.array([self.first_begins[order], self.first_length[order], one_year])
        number = np.arange(most)
        multiples = np.column_stack([np.ones(most), number % 2, number // 2])
        for count, block in _blocks_of_equal(self.n_points):
            times = multiples[:count] @ summands[:, block]
            times[0] = start[block]
            times[-1] = stop[block]
            triangle = first[block] + number[:count, None]
            falls = self.falls.take(triangle)
            falls[0] = -self.rates.take(triangle[0])
            falls[-1] = self.rates.take(triangle[-2])
            yield order[block], times, falls


def _triangle_at(age: Array, turn: Array) -> Array:
    """A life's triangle at this age: the number of birthdays and of New Years so far."""
    return age.astype(np.intp) + (age + (1 - turn)).astype(np.intp)


def _blocks_of_equal(counts: Array) -> Iterator[tuple[int, slice]]:
    """Short slices of the sorted counts, within each of which they are equal; and that count."""
    for count, run in enumerate(consecutive(np.bincount(counts))):
        size = _POINTS_AT_A_TIME // max(count, 1) + 1
        for first in range(run.start, run.stop, size):
            yield count, slice(first, min(first + size, run.stop))


def _sums_before(rates: Array) -> Array:
    """For each cohort and age, the sum over the younger ages."""
    return np.cumsum(rates, axis=1) - rates
