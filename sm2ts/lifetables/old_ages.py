"""The rates of the oldest, where a table gives none for single ages.

- A table of rates closes with one rate for, say, 85 and over. That is far too high at 85 and far
  too low at 95. So the rates go on from those just before, as in Gompertz's model: their logarithm
  follows a line, whose slope keeps the group's rate.
- A table of probabilities closes with certain death, which says nothing of the rate. The rates
  then follow Kannisto's model: their logit goes on along the line of the last two decades.

The arrays of rates are (subpopulations, single ages, periods). Those of ages lack the second axis.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit

from sm2ts._typing import Array

#: A table that closes with certain death within these ages is extended. From 100 on the last rate
#: serves as well, and below 80 too much would be guessed.
EXTENDED = range(80, 100)
#: An open group that starts within these ages is spread. Below 50, rates follow no one line.
SPREAD = range(50, 100)
_OLDEST = 110
#: After certain death, the line goes through the mean rates of two spans of this many years.
_SPAN = 10
#: The line of an open group starts from the mean rate of this many years.
_BEFORE_GROUP = 5
#: No line is steeper. Those of populations have a slope of about 0.1.
_STEEPEST = 0.3


def can_extend(first_age: float, closing_age: Array) -> Array:
    """`closing_age` is where everybody dies; infinite if nowhere."""
    return np.isin(closing_age, EXTENDED) & (closing_age - 2 * _SPAN >= first_age)


def extended(
    rates: Array, first_age: int, closing_age: Array, open_age: Array
) -> tuple[Array, int | None]:
    """The rates up to the oldest age, and the lowest age at which any comes from a line.

    `open_age` is where an open group with a rate starts; infinite if nowhere.
    """
    n_more = max(_OLDEST + 1 - first_age - rates.shape[1], 0)
    longer = np.pad(rates, ((0, 0), (0, n_more), (0, 0)), mode="edge")
    is_closed = can_extend(first_age, closing_age)
    is_open = np.isin(open_age, SPREAD) & (open_age > first_age)
    last_group = np.where(is_closed, closing_age, open_age)
    starts = []
    for subpopulation, year in np.argwhere(is_closed | is_open):
        by_age = longer[subpopulation, :, year]
        start = int(last_group[subpopulation, year])
        known, rest = np.split(by_age, [start - first_age])
        line = _trend(known, len(rest)) if is_closed[subpopulation, year] else _spread(known, rest)
        if line is not None:
            rest[:] = line
            starts.append(start)
    return longer if starts or is_closed.any() else rates, min(starts, default=None)


def _trend(known: Array, n_more: int) -> Array | None:
    """The rates that follow the known ones; None unless those rise."""
    means = known[-2 * _SPAN :].reshape(2, _SPAN).mean(axis=1)
    earlier, later = logit(np.clip(means, 1e-12, 0.99))
    years_on = np.arange(n_more) + (_SPAN + 1) / 2
    return expit(later + (later - earlier) / _SPAN * years_on) if later > earlier else None


def _spread(known: Array, flat: Array) -> Array | None:
    """Rising rates in place of a group's `flat` one; None if no line from the known ones has it."""
    last = known[-_BEFORE_GROUP:]
    level = last.mean()
    years_on = np.arange(len(flat)) + (len(last) + 1) / 2

    def excess(slope: float) -> float:
        return _rate_of_group(level * np.exp(slope * years_on)) - flat[0]

    if not (level > 0 and excess(1e-6) < 0 < excess(_STEEPEST)):
        return None
    return level * np.exp(brentq(excess, 0, _STEEPEST) * years_on)


def _rate_of_group(rates: Array) -> float:
    """One over the life expectancy, if each rate holds for a year and the last for ever."""
    alive = np.exp(-np.append(0, np.cumsum(rates[:-1])))
    dying = alive - np.append(alive[1:], 0)
    return float(1 / (dying / rates).sum())
