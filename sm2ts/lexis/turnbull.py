"""Turnbull's estimate for interval-censored records, with competing risks and late entry.

Events can come only at the times at which some were found. Each round spreads every event over the
times in its interval, by the current estimate, and takes the Aalen-Johansen estimate of the result.
That is the EM algorithm, so the likelihood rises to its maximum.
"""

import numpy as np

from sm2ts._typing import Array
from sm2ts.records.patterns import patterns
from sm2ts.records.records import Records

#: With more times of events than this, each is rounded up to the next of so many quantiles.
_MOST_TIMES = 300
#: The rounds end once no probability moves by this much, or after so many.
_SETTLED = 1e-7
_MOST_ROUNDS = 5000


def turnbull(records: Records, start: float | None = None) -> tuple[Array, Array, Array]:
    """Times, survival, and each cause's incidence, given survival to any `start`."""
    times = _times_of_events(records)
    hazards = _hazards(records, times)
    later = times > (-np.inf if start is None else start)
    survival, masses = _probabilities(hazards[:, later])
    incidence = np.pad(masses, ((0, 0), (1, 0))).cumsum(axis=1)
    # The curves run on to the last exit.
    times = np.concatenate([[start or 0.0], times[later], [records.exit.max()]])
    return times, np.append(survival, survival[-1]), np.pad(incidence, ((0, 0), (0, 1)), "edge")


def _times_of_events(records: Records) -> Array:
    times = np.unique(records.exit[records.cause >= 0])
    if len(times) <= _MOST_TIMES:
        return times
    return times[np.linspace(0, len(times) - 1, _MOST_TIMES).round().astype(int)]


def _probabilities(hazards: Array) -> tuple[Array, Array]:
    """Survival before the first time and after each, and each cause's mass (causes, times)."""
    survival = np.append(1.0, np.cumprod(np.maximum(1 - hazards.sum(axis=0), 0)))
    return survival, hazards * survival[:-1]


def _hazards(records: Records, times: Array) -> Array:
    """The chance of each cause at each time, for those at risk then."""
    assert records.after is not None
    n_causes = len(records.causes)
    size = len(times) + 1
    weights = records.weight_or_one
    is_event = records.cause >= 0

    # An event came at one of times[first:stop].
    stop = np.searchsorted(times, records.exit[is_event]) + 1
    first = np.minimum(np.searchsorted(times, records.after[is_event], "right"), stop - 1)
    codes, example = patterns([records.cause[is_event], first, stop]) if len(stop) else (stop, stop)
    counts = np.bincount(codes, weights[is_event])
    of_cause = records.cause[is_event][example].astype(int) * size
    first_place = of_cause + first[example]
    stop_place = of_cause + stop[example]

    entry = records.entry_or_zero
    entering = np.where(entry > 0, np.searchsorted(times, entry, "right"), 0)
    entering[is_event] = np.minimum(entering[is_event], first)
    censored = np.searchsorted(times, records.exit[~is_event], "right")
    coming = np.bincount(entering, weights, size) - np.bincount(censored, weights[~is_event], size)
    present = np.cumsum(coming)[:-1]

    hazards = np.full((n_causes, len(times)), 1 / (n_causes * size))
    masses = np.zeros_like(hazards)
    for _ in range(_MOST_ROUNDS):
        before = masses
        # With late entry, a lone event must not end the survival of those who are yet to come.
        _, masses = _probabilities(hazards * (1 - 1e-6))
        if np.abs(masses - before).max(initial=0) < _SETTLED:
            break
        remaining = np.pad(masses[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1))).ravel()
        per_mass = counts / np.maximum(remaining[first_place] - remaining[stop_place], 1e-300)
        starting = np.bincount(first_place, per_mass, len(remaining))
        stopping = np.bincount(stop_place, per_mass, len(remaining))
        covering = (starting - stopping).reshape(n_causes, size).cumsum(axis=1)[:, :-1]
        events = masses * np.maximum(covering, 0)
        leaving = events.sum(axis=0)
        at_risk = present - (np.cumsum(leaving) - leaving)
        hazards = events / np.maximum(np.maximum(at_risk, leaving), 1e-300)
    return hazards
