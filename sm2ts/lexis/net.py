"""The Pohar Perme estimate of net survival."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sm2ts._typing import Array
from sm2ts.lexis.life import Life, Lives
from sm2ts.lexis.records import Records

#: Within a step of this many years, a person's weight is taken to grow in a straight line.
_STEP = 1 / 24


class NetCurve(NamedTuple):
    times: Array
    survival: Array
    #: Of the logarithm.
    variance: Array


def pohar_perme_curve(
    records: Records, life: Life, lives: Lives, through: Array, start: float = 0.0
) -> NetCurve:
    """At every entry and exit, and at the times `through`, the last of which ends it.

    Each person counts as 1 over their population's survival. Deaths lower the curve as in
    Kaplan-Meier. Between them it rises with the summed weight of those at risk, which grows
    by the population's hazard.
    """
    count = np.ones(len(records)) if records.weights is None else records.weights
    entry = np.zeros(len(records)) if records.entry is None else records.entry
    knots = np.union1d(np.arange(0, through.max(), _STEP), [start, through.max()])
    # Deaths at time 0 come in a step of their own.
    knots, entry = np.append(-1e-9, knots), np.where(entry > 0, entry, -1.0)
    left, weight, parts = np.arange(len(records)), np.ones(len(records)), []
    for low, high in pairwise(knots):
        staying = records.exit[left] > low
        left, weight, own = left[staying], weight[staying], lives.take(left[staying])
        middle = (low + high) / 2
        growth = np.expm1(life.rate(own.group, own.age + middle, own.year + middle) * (high - low))
        if low >= start - 1e-9 * (start == 0):
            spells = entry[left], records.exit[left], records.cause[left] >= 0
            slope = weight * growth / (high - low)
            parts.append(_step(low, high, through, *spells, count[left], weight, slope))
        weight = weight * (1 + growth)
    times, factors, variances = map(np.concatenate, zip(([start], [1.0], [0.0]), *parts))
    return NetCurve(times, np.cumprod(factors), np.cumsum(variances))


def _step(
    low: float,
    high: float,
    through: Array,
    entry: Array,
    exit_: Array,
    died: Array,
    count: Array,
    weight: Array,
    slope: Array,
) -> tuple[Array, Array, Array]:
    """The times in (low, high], and at each the factor of survival and the added variance."""
    leaving, coming = np.flatnonzero(exit_ <= high), np.flatnonzero((entry > low) & (entry < high))
    wanted = through[(through > low) & (through < high)]
    times = np.unique(np.concatenate([exit_[leaving], entry[coming], wanted, [high]]))
    out, into, size = (
        np.searchsorted(times, exit_[leaving]),
        np.searchsorted(times, entry[coming]),
        len(times),
    )

    def at_risk(values: Array) -> Array:
        """The sum over those at risk up to each time."""
        changes = np.bincount(into, values[coming], size) - np.bincount(out, values[leaving], size)
        return values[entry <= low].sum() + np.cumsum(changes) - changes

    level, rise, present = at_risk(count * weight), at_risk(count * slope), at_risk(count) > 1e-9
    before, after = (
        np.where(present, level + rise * (t - low), 1) for t in (np.append(low, times[:-1]), times)
    )
    own = (weight[leaving] + slope[leaving] * (exit_[leaving] - low)) * died[leaving]
    deaths, squares = (np.bincount(out, count[leaving] * own**k, size) for k in (1, 2))
    return times, after / before * np.maximum(1 - deaths / after, 0), squares / after**2
