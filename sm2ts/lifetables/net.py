"""The Pohar Perme estimate of net survival."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sm2ts import limits
from sm2ts._typing import Array
from sm2ts.lexis.support import UNSEEN_SHARE
from sm2ts.lifetables.life import Life
from sm2ts.lifetables.lifelines import IN_YEARS
from sm2ts.lifetables.standards import age_groups
from sm2ts.records.records import Records

#: Within a step of this many years, a person's weight is taken to grow in a straight line.
_STEP = 1 / 24


class NetCurve(NamedTuple):
    times: Array
    survival: Array
    #: Of the logarithm.
    variance: Array


class NetEstimate(NamedTuple):
    """Net survival at some times."""

    estimate: Array
    se: Array
    #: If it is NaN after a stretch with nobody at risk, a sentence that says so.
    gap: str | None
    #: Whether each age group of any standard is large enough for it.
    has_enough_people: bool


def net_survival_at(
    times: Array, start: float, records: Records, life: Life, standard: Any
) -> NetEstimate:
    """The estimate from `start` on, and its standard error; NaN from where nobody is at risk.

    With a `standard`, it is the weighted mean of those within the standard's age groups.
    """
    assert records.lives is not None
    group = np.zeros(len(records), int)
    shares = np.ones(1)
    has_enough_people = True
    if standard is not None:
        ages = age_groups(standard, records.lives.age, records.weight_or_one)
        group, shares = ages
        has_enough_people = ages.have_enough(records.row_counts)
    estimate, variance = np.zeros((2, len(times)))
    gaps = []
    for number in np.flatnonzero(shares):
        members = records.take(group == number)
        gap = _first_gap(members, start)
        end = max(gap.start, start)
        curve = pohar_perme_curve(members, life, np.minimum(times, end), start)
        at = np.searchsorted(curve.times, times, "right") - 1
        is_known = (times <= end) | (curve.survival[at] < 1e-12)
        part = shares[number] * np.where(is_known, curve.survival[at], np.nan)
        estimate += part
        variance += part**2 * curve.variance[at]
        if np.isfinite(gap.end) and not is_known.all():
            gaps.append(gap)
    latest = _describe_gap(max(gaps), records.names.s, standard is not None) if gaps else None
    return NetEstimate(estimate, np.sqrt(variance), latest, has_enough_people)


class _Gap(NamedTuple):
    """A stretch of time with nobody at risk. The one after the last exit has no end."""

    start: float
    end: float


def _first_gap(records: Records, start: float) -> _Gap:
    """The first after `start` that is not negligibly short."""
    order = np.argsort(records.entry_or_zero)
    entries = np.append(records.entry_or_zero[order], np.inf)
    reached = np.maximum.accumulate(np.append(start, records.exit[order]))
    first = np.argmax(entries - reached > UNSEEN_SHARE * records.exit.max())
    return _Gap(float(reached[first]), float(entries[first]))


def _describe_gap(gap: _Gap, name: str, within_age_group: bool) -> str:
    who = "Nobody of one age group" if within_age_group else "Nobody"
    return (
        f"{who} is at risk from {name} = {gap.start:.4g} to {gap.end:.4g}, so net survival past "
        f"that is not known, and is NaN. For those who are alive then, pass given={gap.end:.4g}."
    )


def pohar_perme_curve(records: Records, life: Life, through: Array, start: float = 0.0) -> NetCurve:
    """At every entry and exit, and at the times `through`, the last of which ends it.

    Each person counts as 1 over their population's survival. Deaths lower the curve as in
    Kaplan-Meier. Between them it rises with the summed weight of those at risk, which grows
    by the population's hazard.
    """
    assert records.lives is not None
    n_grouped = int(records.in_age_group.sum())
    if n_grouped:
        raise ValueError(
            f"Pohar Perme's estimator weights each person by the survival at their own age, but "
            f"{records.names.u!r} lies in a group or the open interval in {n_grouped:,} records. "
            "Leave those rows out, or use ExcessHazard's own curves."
        )
    count = records.weight_or_one
    squared_count = records.squared_weights
    # Deaths at time 0 come in a step of their own.
    entry = np.where(records.entry_or_zero > 0, records.entry_or_zero, -1.0)
    limits.require("MAX_BINS", through.max() / _STEP, "the steps of follow-up", IN_YEARS)
    knots = np.union1d(np.arange(0, through.max(), _STEP), [start, through.max()])
    knots = np.append(-1e-9, knots)
    left = np.arange(len(records))
    weight = np.ones(len(records))
    parts = []
    for low, high in pairwise(knots):
        staying = records.exit[left] > low
        left = left[staying]
        weight = weight[staying]
        lives = records.lives.take(left)
        middle = (low + high) / 2
        rate = life.rate(lives.subpopulation, lives.age + middle, lives.year + middle)
        growth = np.expm1(rate * (high - low))
        if low >= start - 1e-9 * (start == 0):
            spells = entry[left], records.exit[left], records.cause[left] >= 0
            counts = count[left], squared_count[left]
            slope = weight * growth / (high - low)
            parts.append(_step(low, high, through, *spells, *counts, weight, slope))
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
    squared_count: Array,
    weight: Array,
    slope: Array,
) -> tuple[Array, Array, Array]:
    """The times in (low, high], and at each the factor of survival and the added variance."""
    leaving = np.flatnonzero(exit_ <= high)
    coming = np.flatnonzero((entry > low) & (entry < high))
    wanted = through[(through > low) & (through < high)]
    times = np.unique(np.concatenate([exit_[leaving], entry[coming], wanted, [high]]))
    out = np.searchsorted(times, exit_[leaving])
    into = np.searchsorted(times, entry[coming])
    size = len(times)

    def at_risk(values: Array) -> Array:
        """The sum over those at risk up to each time."""
        changes = np.bincount(into, values[coming], size) - np.bincount(out, values[leaving], size)
        return values[entry <= low].sum() + np.cumsum(changes) - changes

    level = at_risk(count * weight)
    rise = at_risk(count * slope)
    present = at_risk(count) > 1e-9
    before = np.where(present, level + rise * (np.append(low, times[:-1]) - low), 1)
    after = np.where(present, level + rise * (times - low), 1)
    at_death = (weight[leaving] + slope[leaving] * (exit_[leaving] - low)) * died[leaving]
    deaths = np.bincount(out, count[leaving] * at_death, size)
    squares = np.bincount(out, squared_count[leaving] * at_death**2, size)
    return times, after / before * np.maximum(1 - deaths / after, 0), squares / after**2
