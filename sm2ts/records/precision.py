"""The unit in which times were recorded, such as whole months, as their values show it."""

from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from sm2ts._typing import Array

#: Data with more steps than this between their extremes count as continuous.
MOST_STEPS = 50_000


def resolution(distinct: Array, precision: float = 1e-10) -> float | None:
    """The largest step of which all gaps between sorted values are multiples, if any."""
    if len(distinct) < 2:
        return None
    error = precision * np.abs(distinct[[0, -1]]).max()
    gaps = np.diff(distinct)
    gaps = gaps[gaps > 4 * error]
    span = distinct[-1] - distinct[0]
    step = gaps.min(initial=span)
    while len(gaps) and span / step < MOST_STEPS:
        steps = gaps / step
        off = np.abs(steps - np.round(steps)) * step > 2 * error * (1 + steps)
        if not off.any():
            step = gaps.sum() / np.round(steps).sum()
            # Days in years are the finest unit in use: 4 / 1461.
            tidy = float(Fraction(step).limit_denominator(1461))
            return tidy if abs(tidy - step) * span / step <= 2 * error else float(step)
        step /= max(Fraction(steps[off].min()).limit_denominator(1000).denominator, 2)
    return None


def restore_precision(values: Array, dtype: Any) -> Array:
    """Undo the rounding of whole months or days that were kept in single precision."""
    if str(dtype).lower() not in ("float32", "float[pyarrow]"):
        return values
    step = resolution(np.sort(pd.unique(values[np.isfinite(values)])), 1e-7)
    if step is None:
        return values
    restored = np.round(values / step) * step
    return restored if np.allclose(restored, values, rtol=2e-7, atol=0, equal_nan=True) else values
