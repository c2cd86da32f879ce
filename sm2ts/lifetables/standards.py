"""Standard age distributions, and the weights that give one to a cohort."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sm2ts._messages import counted, one_of
from sm2ts._typing import Array
from sm2ts.records.labels import spans

#: The International Cancer Survival Standards of Corazziari, Quinn and Capocaccia (2004).
_ICSS_GROUPS = ("15-44", "45-54", "55-64", "65-74", "75+")
_ICSS = {
    "icss1": (0.07, 0.12, 0.23, 0.29, 0.29),
    "icss2": (0.28, 0.17, 0.21, 0.20, 0.14),
    "icss3": (0.60, 0.10, 0.10, 0.10, 0.10),
}
#: An age group with fewer people is too small to carry its weight in a standard.
_FEWEST_PEOPLE = 10


class AgeGroups(NamedTuple):
    """Each person's group of a standard, and each group's share of it."""

    group: Array
    shares: Array

    def standardized(self, weights: Array) -> Array:
        """The people's weights, scaled so that each age group has its share."""
        totals = np.maximum(np.bincount(self.group, weights), 1e-300)
        return weights * self.shares[self.group] / totals[self.group]

    def have_enough(self, people: Array) -> bool:
        """Whether every age group that has a share is large enough for it."""
        sizes = np.bincount(self.group, people, len(self.shares))
        return bool(sizes[self.shares > 0].min() >= _FEWEST_PEOPLE)


def age_groups(standard: Any, u: Array, weights: Array) -> AgeGroups:
    """The groups of the user's `standard`, for people of these ages."""
    if isinstance(standard, str):
        standard = dict(zip(_ICSS_GROUPS, _ICSS[one_of("standard", standard, list(_ICSS))]))
    if not isinstance(standard, Mapping | pd.Series) or not len(standard):
        raise TypeError(
            "standard is a name such as 'icss1', or weights by age: {'15-64': 0.4, ...}."
        )
    labels, given = zip(*standard.items())
    codes, parsed = spans(pd.Series(labels, dtype=object, name="standard"))
    order = np.argsort([parsed[code].low for code in codes])
    groups = [parsed[code] for code in codes[order]]
    shares = np.array(given, dtype=float)[order]
    if not (np.isfinite(shares).all() and shares.min() >= 0 < shares.sum()):
        raise ValueError("The weights of standard must be finite, and not negative.")
    lows = np.array([span.low for span in groups])
    following = np.append(lows[1:], np.inf)
    highs = np.array([span.high or after for span, after in zip(groups, following)])
    if (highs > following).any():
        raise ValueError(f"The groups of standard overlap at {following[highs > following][0]:g}.")
    group = np.searchsorted(lows, u, "right") - 1
    if (outside := (group < 0) | (u >= highs[group])).any():
        raise ValueError(
            f"The standard has no group for {counted(outside.sum(), 'row')}, such as age "
            f"{u[outside][0]:.3g}. Leave those rows out."
        )
    if (empty := (np.bincount(group, weights, len(lows)) == 0) & (shares > 0)).any():
        raise ValueError(
            f"Nobody is in the standard's group {labels[order[empty.argmax()]]!r}. Give weights "
            "with that group merged into another."
        )
    return AgeGroups(group, shares / shares.sum())


def describe_standard(standard: Any) -> str:
    """What a figure calls it."""
    return f"ICSS {standard[-1]}" if isinstance(standard, str) else "the given ages"
