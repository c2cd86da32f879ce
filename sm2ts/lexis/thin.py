"""Early times at which so few are at risk that the hazard there is extrapolated from later ones.

With late entry, it takes a while until even one event is expected. The cumulative hazard of that
stretch is not seen, and a fit fills it in without a wider interval. That does no harm if people
enter at an even pace: it is then below the Nelson-Aalen standard error of what follows, in a cohort
of any size. If entry starts slowly, as in a prevalent cohort, it is well above.
"""

import numpy as np

from sm2ts._typing import Array
from sm2ts.lexis.table import Table

#: The early hazard is the crude rate up to about this many events.
_EARLY_EVENTS = 20
#: A thin start is over once this many events are expected.
_ENOUGH_EVENTS = 5
#: The risk set must later be this many times as large. Otherwise it is just a small cohort.
_LEAST_GROWTH = 2


def thin_until(table: Table, first_entry: float) -> float:
    """The time on s at which a thin start is over; minus infinity if there is none."""
    exposure = table.exposure.sum(axis=0)
    events = np.sum([counts.sum(axis=0) for counts in table.events.values()], axis=0)
    if not np.any(events):
        return -np.inf
    edges = np.maximum(table.grid.s_edges, first_entry)
    at_risk = exposure / np.maximum(np.diff(edges), 1e-300)
    so_far = np.cumsum(events)
    early = slice(_bin_reaching(so_far, _EARLY_EVENTS) + 1)
    hazard = events[early].sum() / exposure[early].sum()
    expected = np.append(0, hazard * np.cumsum(exposure))

    first = _bin_reaching(expected[1:], 1)
    if at_risk.max() < _LEAST_GROWTH * at_risk[first]:
        return -np.inf
    is_seen = np.arange(len(edges)) >= np.argmax(exposure > 0)
    unseen_until, enough = np.interp([1, _ENOUGH_EVENTS], expected[is_seen], edges[is_seen])
    # A curve starts at the first edge, unless the first entry is so late that it cannot.
    is_in_first_bin = first_entry < table.grid.round_edges[1]
    unseen = hazard * (unseen_until - (table.grid.start if is_in_first_bin else first_entry))

    # Nelson-Aalen's variance, from there to the median event.
    widths = np.diff(np.maximum(edges, unseen_until))
    counted = (exposure > 0) & (np.arange(len(exposure)) <= _bin_reaching(so_far, so_far[-1] / 2))
    variance = hazard * np.sum(widths[counted] / at_risk[counted])
    return float(enough) if unseen**2 > variance else -np.inf


def _bin_reaching(so_far: Array, level: float) -> int:
    """The first bin by whose end a running total reaches a level, or else its last value."""
    return int(np.searchsorted(so_far, min(level, so_far[-1]) * (1 - 1e-9)))
