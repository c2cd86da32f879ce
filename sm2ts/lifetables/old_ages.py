"""The rates of the oldest, where a table gives none.

A table of probabilities closes with certain death in its last age group, which says nothing of
the rate. If that group starts at 85, the rate of 80 to 84 is far too low for it. So the rates go on
rising as in Kannisto's model, where their logit is linear in age.
"""

import numpy as np
from scipy.special import expit, logit

from sm2ts._typing import Array

#: A table that closes within these ages is extended. From 100 on the last rate serves as well,
#: and below 80 too much would be guessed.
EXTENDED = range(80, 100)
_OLDEST = 110
#: The line goes through the mean rates of the last two spans of this many years.
_SPAN = 10


def can_extend(first_age: float, closing_age: Array) -> Array:
    """`closing_age` is where everybody dies; infinite if nowhere."""
    return np.isin(closing_age, EXTENDED) & (closing_age - 2 * _SPAN >= first_age)


def extended(rates: Array, first_age: int, closing_age: Array) -> Array:
    """`rates` are (subpopulations, single ages, periods). `closing_age` lacks the ages."""
    chosen = can_extend(first_age, closing_age)
    if not chosen.any():
        return rates
    n_more = max(_OLDEST + 1 - first_age - rates.shape[1], 0)
    rates = np.pad(rates, ((0, 0), (0, n_more), (0, 0)), mode="edge")
    for subpopulation, year in np.argwhere(chosen):
        by_age = rates[subpopulation, :, year]
        end = int(closing_age[subpopulation, year]) - first_age
        means = by_age[end - 2 * _SPAN : end].reshape(2, _SPAN).mean(axis=1)
        earlier, later = logit(np.clip(means, 1e-12, 0.99))
        if later > earlier:
            years_on = np.arange(len(by_age) - end) + (_SPAN + 1) / 2
            by_age[end:] = expit(later + (later - earlier) / _SPAN * years_on)
    return rates
