"""Records whose event is known only to lie in an interval, (after, exit].

The likelihood takes the interval as it is. But tables, the choice of knots and a first fit need
a time for each event, and `at_likely_times` gives one.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy import optimize
from statsmodels.tools.sm_exceptions import SpecificationWarning

from sm2ts._messages import warn
from sm2ts._typing import Array
from sm2ts.records.columns import refuse
from sm2ts.records.records import Records

#: Multiples of this, less their whole parts, are spread more evenly than any others.
_GOLDEN = (5**0.5 - 1) / 2
#: The number of records that the shape of the pilot hazard is taken from.
_PILOT = 3000
#: Weights repeat the rows with intervals up to about this many in all.
_MOST_COPIES = 1_000_000
#: With fewer visits than this, in distinct tenths of the time, the hazard's shape is open.
_FEWEST_VISITS = 4


def in_interval(records: Records) -> Array:
    """Which records have their event in an interval."""
    if records.after is None:
        return np.zeros(len(records), bool)
    return records.after < records.exit


def known_part(records: Records) -> Records:
    """The records, censored where an interval starts."""
    if records.after is None:
        return records
    cause = np.where(in_interval(records), -1, records.cause)
    return replace(records, exit=records.after, cause=cause, after=None)


def open_part(records: Records, end: float) -> tuple[Records, Array]:
    """The intervals that start before the `end`, as spells; and the record of each."""
    assert records.after is not None
    rows = np.flatnonzero(in_interval(records) & (records.after < end * (1 - 1e-9)))
    intervals = records.take(rows)
    refuse(
        intervals.series(intervals.exit, intervals.names.s),
        intervals.exit > end * (1 + 1e-9),
        f"ends an interval that the last of s_edges ({end:g}) cuts",
        "Extend s_edges.",
    )
    return replace(intervals, entry=intervals.after, after=None), rows


def _weibull(records: Records, code: int, unit: float) -> tuple[float, float]:
    """The rate and the shape of one cause's hazard, on times in that unit."""
    assert records.after is not None
    entry = records.entry_or_zero / unit
    weights = records.weight_or_one
    event = records.cause == code
    low = records.after / unit
    high = records.exit / unit
    survived = np.where(event, low, (low + high) / 2)
    low = low[event]
    high = np.maximum(high[event], low * (1 + 1e-6) + 1e-6)

    def misfit(logs: Array) -> float:
        rate, shape = np.exp(logs)
        chance = -np.expm1(-rate * (high**shape - low**shape))
        cumulative_hazard = rate * weights @ (survived**shape - entry**shape)
        return cumulative_hazard - weights[event] @ np.log(chance + 1e-300)

    crude = np.log((weights @ event + 0.5) / (weights @ (records.exit / unit - entry)))
    simplex = np.array([crude, 0]) + [[0, 0], [0.3, 0], [0, -0.3]]
    options = {"initial_simplex": simplex, "xatol": 0.02, "fatol": np.inf}
    best = optimize.minimize(
        misfit, simplex[0], method="Nelder-Mead", bounds=[(-30, 30), (-1.5, 1.5)], options=options
    )
    rate, shape = np.exp(best.x)
    return rate, shape


def _in_order_of_time(records: Records, covariates: Sequence[Array] = ()) -> Array:
    """An order of the rows that does not depend on the order in which they came."""
    assert records.after is not None
    key = records.exit + _GOLDEN * records.after + 1e-6 * records.exit.max() * records.u
    order = np.argsort(key)
    if np.diff(key[order]).all():
        return order
    keys = [key, records.stratum, records.weights, records.offset, *covariates]
    return np.lexsort([values for values in reversed(keys) if values is not None])


def _copies(records: Records, rows: Array, copies: Array) -> Records:
    """The given rows, each as one of the `copies` that share its weight."""
    taken = records.take(rows)
    if taken.weights is None:
        return taken
    return replace(taken, weights=taken.weights / copies[rows])


def _pilot_sample(records: Records) -> Records:
    """Evenly spaced people, in order of time."""
    records = records.unsplit()
    order = _in_order_of_time(records)
    copies = np.maximum(np.rint(records.weight_or_one), 1)
    so_far = np.cumsum(copies[order])
    chosen = np.arange(0, so_far[-1], so_far[-1] // _PILOT + 1)
    return _copies(records, order[np.searchsorted(so_far, chosen, "right")], copies)


def _with_intervals_repeated(records: Records) -> tuple[Records, Array]:
    """A weight stands for several events, which must not all get one time."""
    wanted = records.weight_or_one * in_interval(records)
    wanted *= min(1, _MOST_COPIES / max(wanted.sum(), 1))
    copies = np.maximum(np.rint(wanted), 1).astype(np.intp)
    rows = np.repeat(np.arange(len(records)), copies)
    return (records if len(rows) == len(records) else _copies(records, rows, copies)), rows


def at_likely_times(records: Records, covariates: Iterable[Array] = ()) -> tuple[Records, Array]:
    """Exact records that stand in for these; and the record that each comes from.

    The events are spread evenly over their intervals' quantiles, under a Weibull hazard for each
    cause. Midpoints would hide a hazard that is high at the start, and so the knots that it needs.
    The `covariates` only break ties, between rows that any table would count alike.
    """
    pilot = _pilot_sample(records)
    records, origin = _with_intervals_repeated(records)
    assert records.after is not None
    unit = float(records.exit.max())
    order = _in_order_of_time(records, [values[origin] for values in covariates])
    has_interval = in_interval(records)
    times = records.exit.copy()
    for code in range(len(records.causes)):
        rows = order[(has_interval & (records.cause == code))[order]]
        enough_events = (pilot.cause == code).sum() > 4
        rate, shape = _weibull(pilot, code, unit) if enough_events else (1e-3, 1.0)
        low = (records.after[rows] / unit) ** shape
        high = (records.exit[rows] / unit) ** shape
        quantile = (0.5 + _GOLDEN * np.arange(len(rows))) % 1
        powered = low - np.log1p(quantile * np.expm1(rate * (low - high))) / rate
        times[rows] = unit * powered ** (1 / shape)
    earliest = records.after + 1e-3 * (records.exit - records.after)
    return replace(records, exit=np.clip(times, earliest, records.exit), after=None), origin


def warn_if_few_visits(records: Records) -> None:
    """Warn if a cause's events say where its curve is at only a few times."""
    records, _ = _with_intervals_repeated(records)
    assert records.after is not None
    for code, label in enumerate(records.causes):
        event = records.cause == code
        n_events = event.sum()
        if in_interval(records)[event].sum() < max(n_events - 10, n_events / 2, 5):
            continue
        times = np.append(records.after[event], records.exit[event])
        tenths = np.round(10 * times[times > 0] / times.max())
        n_visits = np.count_nonzero(np.bincount(tenths.astype(int)) > 0.01 * len(tenths))
        typical_length = np.median((records.exit - records.after)[event])
        if n_visits < _FEWEST_VISITS and typical_length > times.max() / 10:
            warn(
                f"The visits are few: events of cause {label!r} are seen at only about {n_visits} "
                "distinct times, so the hazard's shape between them is open, and rests on the "
                "penalty. Read the curves at those times.",
                SpecificationWarning,
            )
            return
