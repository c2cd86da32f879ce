"""Inverse-probability-of-censoring weights, and the errors that estimating them brings.

G(s) is the reverse Kaplan-Meier estimate of still being followed. At a tie, events leave first. Who
has an event at T by the horizon h weighs 1 / G(T-), who is followed beyond it 1 / G(h), and who is
censored by then nothing.

Errors come from a statistic's *influence*: its derivative by each person's own weight. That weight
also moves G. With c censored at the time s and Y followed beyond it, G falls there by the factor
Y / (Y + c). So a weighted sum, of which Q lies beyond s, rises by Q / Y for one more person who is
censored at s, and falls by Q c / (Y (Y + c)) for one more who could have been.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sm2ts._typing import Array
from sm2ts.records.records import Records

#: A time within this share of another, such as a horizon or a landmark, is on it.
_ROUNDING = 1e-9


def just_after(s: Any) -> Any:
    """The latest time that is still `s`. A difference of two ages, say, has rounding error."""
    return s * (1 + _ROUNDING)


class Statistic(NamedTuple):
    """An estimate, and its derivative by each person's weight."""

    estimate: float
    influence: Array

    def less(self, other: "Statistic") -> "Statistic":
        return Statistic(self.estimate - other.estimate, self.influence - other.influence)

    def over(self, other: "Statistic") -> "Statistic":
        ratio = self.estimate / other.estimate
        return Statistic(ratio, (self.influence - ratio * other.influence) / other.estimate)


class Censoring:
    """The censoring of people who have one record each, and are all followed from one time."""

    def __init__(self, people: Records) -> None:
        self.people = people
        self.weights = people.weight_or_one
        self.is_censored = people.cause < 0
        #: The distinct times, and each person's among them.
        self.times, self.step = _distinct(people.exit)
        self.n_censored = np.bincount(self.step, self.weights * self.is_censored)
        self.n_later = self.beyond(self.weights)
        #: For each time, the share of those who could be censored then who are.
        self.rate = _ratio(self.n_censored, self.n_censored + self.n_later)
        #: G just before each time, and after the last.
        self.followed = np.append(1.0, np.cumprod(1 - self.rate))

    def beyond(self, values: Array) -> Array:
        """For each time, the sum over the people who exit later."""
        at_each = np.bincount(self.step, values)
        return np.append(np.cumsum(at_each[:0:-1])[::-1], 0.0)

    @cached_property
    def _clusters(self) -> tuple[Array, Array]:
        return self.people.as_people()

    def standard_error(self, influence: Array) -> float:
        """The standard error of a statistic with this influence, if people are independent."""
        number, copies = self._clusters
        n_people = copies.sum()
        if n_people <= 1:
            return np.nan
        totals = np.bincount(number, self.weights * influence)
        return float(np.sqrt((totals**2 / copies).sum() * n_people / (n_people - 1)))


class Horizon:
    """What is known of the people by the time `s`.

    Attributes
    ----------
    followed : float
        G(s).
    is_beyond : ndarray
        Who is followed beyond it.
    weights : ndarray
        The people's own weights times those for censoring. They keep their sum.
    """

    def __init__(self, censoring: Censoring, s: float) -> None:
        self.censoring = censoring
        self._n_steps = int(np.searchsorted(censoring.times, just_after(s), "right"))
        self.followed = float(censoring.followed[self._n_steps])
        self.is_beyond = censoring.step >= self._n_steps
        is_known = self.is_beyond | ~censoring.is_censored
        chance = censoring.followed[np.minimum(censoring.step, self._n_steps)]
        self._factors = _ratio(is_known, chance)
        self.weights = censoring.weights * self._factors

    def cases(self, cause: int) -> Array:
        """Who has had an event of the cause with this number."""
        return (self.censoring.people.cause == cause) & ~self.is_beyond

    def influence(self, values: Array) -> Array:
        """The influence of each person on the sum of `weights` times these values."""
        censoring = self.censoring
        for_each_later = _ratio(censoring.beyond(self.weights * values), censoring.n_later)
        for_each_later[self._n_steps :] = 0
        falls = np.append(0.0, np.cumsum(for_each_later * censoring.rate))
        # An event at a time could not have been a censoring at that time.
        through_g = np.where(censoring.is_censored, for_each_later[censoring.step], 0.0)
        through_g -= falls[censoring.step + censoring.is_censored]
        return self._factors * values + through_g

    def mean(self, values: Array) -> Statistic:
        """The mean over all the people, of values that are known only for some."""
        total = self.censoring.weights.sum()
        mean = float(self.weights @ values / total)
        return Statistic(mean, (self.influence(values) - mean) / total)


def _ratio(numerator: Array, denominator: Array) -> Array:
    """0 where the denominator is."""
    return np.divide(numerator, denominator, out=np.zeros(len(numerator)), where=denominator > 0)


def _distinct(times: Array) -> tuple[Array, Array]:
    """Times that differ only by rounding error are tied."""
    every, number = np.unique(times, return_inverse=True)
    is_new = np.append(True, every[1:] > just_after(every[:-1]))
    return every[is_new], (np.cumsum(is_new) - 1)[number]
