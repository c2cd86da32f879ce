"""A table's rates integrated along lives, exactly, at the same small cost for any time.

New Year divides each year of a person's age at the same point, the *turn*. The rate B before it and
the rate A after it depend only on the subpopulation, the year of birth and the age. So at a share x
into a year of age, the integral is a few lookups in tables by cohort and age:

    sum of A  +  turn (sum of B - A)  +  A x  +  (B - A) min(x, turn),

where the sums are over the earlier ages.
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
        n_ages = lives.age.max() + horizon + 2 - youngest
        limits.require("MAX_DENSE_VALUES", len(distinct) * n_ages, "the years of life", IN_YEARS)
        years, subpopulation = np.divmod(distinct[:, None], n_subpopulations)
        ages = youngest + np.arange(int(n_ages)) + 0.5
        after = rate(subpopulation, ages, earliest + years + ages + 1)
        step = rate(subpopulation, ages, earliest + years + ages) - after
        self._after = after
        self._step = step
        self._sum_of_after = np.cumsum(after, axis=1) - after
        self._sum_of_steps = np.cumsum(step, axis=1) - step
        self._first_cell = cohort * len(ages)
        self._age = lives.age - youngest
        self._turn = born_in + 1 - birth

    def integrals(self, people: Array | slice, s: Array) -> Array:
        """For some of the lives, the integrals between consecutive times `s` (people, times)."""
        age = self._age[people, None] + s
        cell = age.astype(np.intp)
        share = np.subtract(age, cell, out=age)
        cell += self._first_cell[people, None]
        turn = self._turn[people, None]
        total = self._sum_of_after.take(cell)
        total += turn * self._sum_of_steps.take(cell)
        total += share * self._after.take(cell)
        total += np.minimum(share, turn, out=share) * self._step.take(cell)
        return np.diff(total, axis=1)
