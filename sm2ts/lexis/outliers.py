"""Values so far from the rest, such as an age of 999, that they must not set the bins."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import counted, listing, located, warn
from sm2ts._typing import Array
from sm2ts.lexis.survey import Spread, Survey
from sm2ts.records.records import Records


def _ordinary(values: Array, weights: Array, origin: float) -> int:
    """How many values, moving away from `origin`, come before a gap that no tail explains.

    Beyond it lie either few values, at over 2.5 times the distance of the rest, or less than
    half, at over 10 times. A heavy tail has such gaps by nature, so the gap's logarithm must
    also be 8 times Hill's estimate of the tail below it.
    """
    # A gap between neighbours is also one between every hundredth value.
    sparse = np.abs(np.append(values[4::100], values[-1:]) - origin)
    wide = np.flatnonzero(sparse[1:] > 2.5 * sparse[:-1]).tolist()
    total = weights.sum()
    for last in (k for j in wide for k in range(4 + 100 * j, min(104 + 100 * j, len(values) - 1))):
        ratio = (values[last + 1] - origin) / (values[last] - origin)
        if ratio <= 2.5:
            continue
        tail = values[max(last - 20, last // 2) : last + 1] - origin
        beyond = weights[last + 1 :].sum()
        few = beyond <= max(0.05 * total, weights.min()) or (ratio > 10 and beyond < total / 2)
        if few and (ratio > 100 or np.log(ratio) > 8 * np.log(tail[1:] / tail[0]).mean()):
            return int(last + 1)
    return len(values)


def ordinary_range(spread: Spread, may_have_high: bool = True) -> tuple[float, float]:
    """The least and the greatest ordinary value; infinite on a side without outliers."""
    low = -np.inf
    high = np.inf
    if may_have_high:
        n_ordinary = _ordinary(spread.values, spread.weights, spread.low)
        if n_ordinary < len(spread.values):
            high = float(spread.values[n_ordinary - 1])
            spread = spread.within(spread.low, high)
    n_ordinary = _ordinary(spread.values[::-1], spread.weights[::-1], spread.high)
    if n_ordinary < len(spread.values):
        low = float(spread.values[-n_ordinary])
    return low, high


def warn_of_outliers(values: pd.Series, consequence: str) -> None:
    if len(values):
        warn(
            f"{values.name!r} is far from all its other values in {counted(len(values), 'row')}: "
            f"{listing(values.round(6), 5)} {located(values.index)}. Is that a code for missing? "
            f"{consequence}",
            ValueWarning,
        )


@dataclass(frozen=True)
class Fences:
    """The range of the ordinary values; infinite on a side without outliers."""

    u_low: float = -np.inf
    u_high: float = np.inf
    s_high: float = np.inf

    @classmethod
    def of(cls, survey: Survey, on_u: bool, on_s: bool) -> "Fences":
        fences = cls()
        if on_u:
            fences = cls(*ordinary_range(survey.u, may_have_high=survey.open_u is None))
        s = survey.exit
        if on_s and (n := _ordinary(s.values, s.weights, 0.0)) < len(s.values):
            fences = replace(fences, s_high=float(s.values[n - 1]))
        return fences

    def narrowed(self, survey: Survey) -> Survey:
        if self == Fences():
            return survey
        times = {n: getattr(survey, n).within(0, self.s_high) for n in ("exit", "entry", "events")}
        return replace(survey, u=survey.u.within(self.u_low, self.u_high), **times)

    def apply(self, records: Records) -> tuple[Records, dict[str, pd.Series]]:
        """The records without outliers, and the outliers on each axis."""
        if self == Fences():
            return records, {}
        long = records.exit > self.s_high
        stray = (records.u < self.u_low) | (records.u > self.u_high)
        found = {
            "u": records.series(records.u, records.names.u)[stray],
            "s": records.series(records.exit, records.names.s)[long],
        }
        entry = None if records.entry is None else np.minimum(records.entry, self.s_high)
        exit_ = np.minimum(records.exit, self.s_high)
        cause = np.where(long, -1, records.cause)
        after = None if records.after is None else np.minimum(records.after, self.s_high)
        exit_ = exit_ if after is None else np.where(long, after, exit_)
        fenced = replace(records, entry=entry, exit=exit_, cause=cause, after=after)
        return fenced.take(~stray), found

    def report(self, found: dict[str, pd.Series]) -> None:
        done = {"u": "left out", "s": f"censored at {self.s_high:g}, the last ordinary time"}
        for axis, values in found.items():
            remedy = f"to use them as they are, give {axis}_edges"
            warn_of_outliers(values, f"Such rows are {done[axis]}; {remedy}.")
