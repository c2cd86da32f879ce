"""Records whose event is known only to lie between two times.

Such a record has `after` below `until`. Its `exit` is a likely time between them, which serves
only to choose the knots and a start.
"""

from dataclasses import replace

import numpy as np
from scipy import optimize
from statsmodels.tools.sm_exceptions import SpecificationWarning

from sm2ts._messages import warn
from sm2ts._typing import Array
from sm2ts.lexis.columns import refuse
from sm2ts.lexis.records import Records

_GOLDEN = (5**0.5 - 1) / 2
#: The records that the shape of the pilot hazard is taken from.
_PILOT = 3000
#: With fewer visits than this, in distinct tenths of the time, the hazard's shape is open.
_FEWEST_VISITS = 4


def in_interval(records: Records) -> Array:
    if records.after is None or records.until is None:
        return np.zeros(len(records), bool)
    return records.after < records.until


def known_part(records: Records) -> Records:
    """The records, censored where an interval starts."""
    if records.after is None:
        return records
    return replace(
        records, exit=records.after, cause=np.where(in_interval(records), -1, records.cause)
    )


def open_part(records: Records, end: float) -> tuple[Records, Array]:
    """The intervals that start before the `end`, as spells; and whose they are."""
    rows = np.flatnonzero(in_interval(records) & (np.asarray(records.after) < end * (1 - 1e-9)))
    own = records.take(rows)
    assert own.until is not None
    refuse(
        own.series(own.until, own.names.s),
        own.until > end * (1 + 1e-9),
        f"ends an interval that the last of s_edges ({end:g}) cuts",
        "Extend s_edges.",
    )
    return replace(own, entry=own.after, exit=own.until), rows


def _weibull(records: Records, code: int, unit: float) -> tuple[float, float]:
    """The rate and the shape of one cause's hazard, on times in that unit."""
    assert records.after is not None
    entry = 0.0 if records.entry is None else records.entry / unit
    weights = np.ones(len(records)) if records.weights is None else records.weights
    low, high, event = records.after / unit, records.exit / unit, records.cause == code
    start = np.where(event, low, (low + high) / 2)
    low, high = low[event], np.maximum(high[event], low[event] * (1 + 1e-6) + 1e-6)

    def misfit(logs: Array) -> float:
        rate, shape = np.exp(logs)
        chance = -np.expm1(-rate * (high**shape - low**shape))
        return rate * weights @ (start**shape - entry**shape) - weights[event] @ np.log(
            chance + 1e-300
        )

    crude = np.log((weights @ event + 0.5) / (weights @ (records.exit / unit - entry)))
    simplex = np.array([crude, 0]) + [[0, 0], [0.3, 0], [0, -0.3]]
    options = {"initial_simplex": simplex, "xatol": 0.02, "fatol": np.inf}
    best = optimize.minimize(
        misfit, simplex[0], method="Nelder-Mead", bounds=[(-30, 30), (-1.5, 1.5)], options=options
    )
    rate, shape = np.exp(best.x)
    return rate, shape


def with_likely_times(records: Records) -> Records:
    """With each event spread evenly over its interval's quantiles, under a Weibull pilot.

    Midpoints would hide a hazard that is high at the start, and so the knots that it needs.
    """
    assert records.after is not None
    unit, exit_ = float(records.exit.max()), records.exit.copy()
    order = np.argsort(
        records.exit + _GOLDEN * records.after + 1e-6 * unit * records.u, kind="stable"
    )
    some = records.take(order[:: len(order) // _PILOT + 1])
    for code in range(len(records.causes)):
        rows = order[((records.after < records.exit) & (records.cause == code))[order]]
        rate, shape = _weibull(some, code, unit) if (some.cause == code).sum() > 4 else (1e-3, 1.0)
        low, high = ((times[rows] / unit) ** shape for times in (records.after, records.exit))
        quantile = (0.5 + _GOLDEN * np.arange(len(rows))) % 1
        exit_[rows] = unit * (low - np.log1p(quantile * np.expm1(rate * (low - high))) / rate) ** (
            1 / shape
        )
    least = records.after + 1e-3 * (records.exit - records.after)
    return replace(records, exit=np.clip(exit_, least, records.exit), until=records.exit)


def question_visits(records: Records) -> None:
    """Warn if a cause's events say where its curve is at only a few times."""
    assert records.after is not None and records.until is not None
    for code, label in enumerate(records.causes):
        own = records.cause == code
        times = np.append(records.after[own], records.until[own])
        if in_interval(records)[own].sum() < max(own.sum() - 10, own.sum() / 2, 5):
            continue
        tenths = np.round(10 * times[times > 0] / times.max())
        few = np.count_nonzero(np.bincount(tenths.astype(int)) > 0.01 * len(tenths))
        if (
            few < _FEWEST_VISITS
            and np.median((records.until - records.after)[own]) > times.max() / 10
        ):
            warn(
                f"The visits are few: events of cause {label!r} are seen at only about {few} "
                "distinct times, so the hazard's shape between them is open, and rests on the "
                "penalty. Read the curves at those times.",
                SpecificationWarning,
            )
            return
