"""Observed and expected events in groups of records and bands of their time scales."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from sm2ts import limits
from sm2ts._messages import one_of
from sm2ts._typing import Array
from sm2ts.kernels.segments import cut
from sm2ts.lexis.binning import BLOCK
from sm2ts.lexis.grid import checked_edges, slack
from sm2ts.lifetables.life import Life
from sm2ts.lifetables.lifelines import Lifelines
from sm2ts.records.records import Records

#: What is summed in each cell. The squared weights of the events give the variance of their sum.
SUMS = ("observed", "expected", "exposure", "squares")


class Bands(NamedTuple):
    """Bands of one time scale, which reads a record's `origin` plus s; or of the fixed u."""

    name: str
    edges: Array
    origin: Array

    @classmethod
    def of(cls, name: Any, given: Any, records: Records) -> "Bands":
        """From the user's edges or width. Follow-up beyond the edges gets bands of its own."""
        assert records.lives is not None
        _, age, year = records.lives
        origins = {"u": age, "s": np.zeros(len(records)), "t": age, "year": year}
        name = one_of("bands: each key", name, list(origins))
        origin = origins[name]
        low = (origin + (name != "u") * records.entry_or_zero).min()
        high = (origin + (name != "u") * records.exit).max()
        if np.ndim(given) == 0:
            return cls(name, _equal_edges(name, given, low, high), origin)
        edges = np.asarray(given, dtype=float)
        edges = checked_edges(f"bands[{name!r}]", [*edges[~np.isinf(edges)], 1e300])[:-1]
        below = [min(np.floor(low), edges[0] - 1)] if low < edges[0] else []
        is_above = high >= edges[-1] if name == "u" else high > edges[-1]
        return cls(name, np.array([*below, *edges, *[np.floor(high) + 1] * int(is_above)]), origin)


def _equal_edges(name: str, width: Any, low: float, high: float) -> Array:
    if not (isinstance(width, Real) and 0 < float(width) < np.inf):
        raise ValueError(f"bands[{name!r}] takes a positive width or edges, not {width!r}.")
    width = float(width)
    limits.require("MAX_BINS", (high - low) / width, f"the bands of {name}", "Use wider bands.")
    return width * np.arange(low // width, high // width + 2)


def counts_by_cell(
    records: Records, life: Life, group: Array, bands: Mapping[str, Bands]
) -> pd.DataFrame:
    """The `SUMS` of the records' one cause, indexed by the number of the group and of each band."""
    assert records.lives is not None
    lifelines = Lifelines(life.rate, records.lives, float(records.exit.max()))
    blocks = np.split(np.arange(len(records)), range(BLOCK, len(records), BLOCK))
    counts = pd.concat(_counts_of(rows, records, lifelines, group, bands) for rows in blocks)
    return counts.groupby(level=counts.index.names).sum()


def _counts_of(
    record: Array, records: Records, lifelines: Lifelines, group: Array, bands: Mapping[str, Bands]
) -> pd.DataFrame:
    start = records.entry_or_zero[record]
    stop = records.exit[record]
    has_event = records.cause[record] >= 0
    keys = {"group": group[record]}
    for name, (_, edges, origin) in bands.items():
        if name == "u":
            keys[name] = np.searchsorted(edges[1:-1], origin[record] + slack(edges))
            continue
        segments = cut(start, stop, origin[record], edges)
        keys = {key: values[segments.interval] for key, values in keys.items()}
        keys[name] = segments.bin
        ends_in_event = np.zeros(len(segments.bin), bool)
        ends_in_event[segments.lasts] = has_event
        has_event = ends_in_event
        record = record[segments.interval]
        start = segments.start
        stop = segments.stop
    weights = records.weight_or_one[record]
    (expected,) = lifelines.integrals(record, np.array([start, stop]))
    values = (
        weights * has_event,
        weights * expected,
        weights * (stop - start),
        records.squared_weights[record] * has_event,
    )
    return pd.DataFrame(keys | dict(zip(SUMS, values))).groupby(list(keys)).sum()


def poisson_limits(observed: Array, variance: Array, alpha: float) -> tuple[Array, Array]:
    """Garwood's exact limits for the mean of a count.

    A weighted count is taken as a multiple of a Poisson count that has its mean and variance.
    """
    has_events = observed > 0
    unit = np.divide(variance, observed, out=np.ones(len(observed)), where=has_events)
    count = observed / unit
    lower = np.where(has_events, stats.gamma.ppf(alpha / 2, np.maximum(count, 1e-300)), 0)
    return unit * lower, unit * stats.gamma.isf(alpha / 2, count + 1)
