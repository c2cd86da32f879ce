"""A table's rates along people's lives, on which they change at each birthday and New Year.

New Year divides every year of a person's age at the same point, the *turn*. So a life passes
through the triangles of the Lexis diagram in order: the jth starts at the age j // 2, plus the turn
if j is odd. Their rates depend only on the subpopulation and the year of birth, and are tabulated
for each such cohort.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from sm2ts import limits
from sm2ts._typing import Array
from sm2ts.records.lives import Lives

IN_YEARS = "Times must be in years."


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
        self._falls = -np.diff(self._rates, axis=1, prepend=0)
        self._first_triangle = cohort * 2 * n_ages
        self._age = lives.age - youngest
        self._turn = born_in + 1 - birth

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

    def triangle_at(self, people: Array, s: Array) -> Array:
        """The number of the triangle that each life is in at its own time."""
        age = self._age[people] + s
        return age.astype(np.intp) + (age + (1 - self._turn[people])).astype(np.intp)

    def falls(self, people: Array, first: Array, n_triangles: int) -> tuple[Array, Array]:
        """For lives that pass so many triangles from their `first`, the borders of all those.

        Returns their times on s, and by how much the rate falls there, if it is 0 outside. Both
        are (triangles + 1, people).
        """
        turn = self._turn[people]
        is_after_turn = first & 1
        start = (first >> 1) + is_after_turn * turn - self._age[people]
        length = np.where(is_after_turn, 1 - turn, turn)
        years, is_odd = np.divmod(np.arange(n_triangles + 1), 2)
        steps = np.column_stack([np.ones(len(years)), is_odd, years])
        times = steps @ np.array([start, length, np.ones(len(start))])
        cell = self._first_triangle[people] + first + np.arange(n_triangles + 1)[:, None]
        falls = self._falls.take(cell)
        falls[0] = -self._rates.take(cell[0])
        falls[-1] = self._rates.take(cell[-2])
        return times, falls


def _sums_before(rates: Array) -> Array:
    """For each cohort and age, the sum over the younger ages."""
    return np.cumsum(rates, axis=1) - rates
