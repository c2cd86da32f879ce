"""The Aalen-Johansen estimate, to draw beside a fit. statsmodels' own has no late entry."""

import numpy as np

from sm2ts._typing import Array
from sm2ts.records.records import Records


def aalen_johansen(records: Records, start: float | None = None) -> tuple[Array, Array, Array]:
    """Times, survival, and each cause's incidence, given survival to any `start`."""
    weights = records.weight_or_one
    entry = records.entry_or_zero
    # Who enters at 0 is at risk at 0, and an event without follow-up is at risk for itself.
    entry = np.where(entry > 0, np.minimum(entry, np.nextafter(records.exit, -np.inf)), -np.inf)
    later = records.exit > (-np.inf if start is None else start)
    times, step = np.unique(records.exit[later], return_inverse=True)
    weights, cause = weights[later], records.cause[later]
    exits = np.bincount(step, weights, len(times))
    entries = np.bincount(np.searchsorted(times, entry[later], "right"), weights, len(times))
    at_risk = np.maximum(np.cumsum(entries) - np.cumsum(exits) + exits, 1e-300)
    events = np.array(
        [np.bincount(step, weights * (cause == c), len(times)) for c in range(len(records.causes))]
    )
    survival = np.append(1.0, np.cumprod(1 - events.sum(axis=0) / at_risk))
    incidence = np.cumsum(np.pad(events / at_risk * survival[:-1], ((0, 0), (1, 0))), axis=1)
    return np.append(start or 0.0, times), survival, incidence
