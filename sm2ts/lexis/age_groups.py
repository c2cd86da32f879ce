"""The edges of groups, from their labels."""

from numbers import Real

import numpy as np
import pandas as pd

from sm2ts._typing import Array
from sm2ts.lexis.aggregated import edges_of, read_bins
from sm2ts.records.columns import refuse
from sm2ts.records.labels import spans

#: Where an open last age group ends unless the user says otherwise.
OLDEST = 110.0


def end_of_open_group(last_start: float) -> float:
    """The default: `OLDEST`, or ten years on if that is later."""
    return max(OLDEST, last_start + 10)


def group_edges(labels: pd.Series, end: float | None) -> tuple[Array, Array]:
    """The edges, and each row's group. Bare numbers are lower bounds, or else single ages."""
    if end is not None and not (isinstance(end, Real) and np.isfinite(float(end))):
        raise ValueError(f"end= takes the age at which the last group ends, not {end!r}.")
    codes, parsed = spans(labels)
    lows = np.array([span.low for span in parsed])
    opens = np.array([span.high == np.inf for span in parsed])
    is_open = opens.any()
    if is_open:
        inside = (lows > lows[opens].min())[codes]
        refuse(labels, inside, "overlaps the open group", "Remove totals and subtotals.")
    if end is not None and end <= lows.max():
        raise ValueError(f"end= must lie above {lows.max():g}, where the last group starts.")
    if is_open and end is None:
        end = end_of_open_group(lows.max())
    if any(span.high not in (None, np.inf) for span in parsed):
        return edges_of(labels, *read_bins(labels, end=end)[:2])
    starts, index = np.unique(lows, return_inverse=True)
    if end is None and len(starts) > 1 and (np.diff(starts) == 1).all():
        end = starts[-1] + 1
    if end is None:
        raise ValueError(
            f"{labels.name!r} gives only where groups start. Say where the last one ends with end=."
        )
    return np.append(starts, end), index[codes]
