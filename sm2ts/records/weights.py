"""What the weights mean: frequencies, or sampling weights.

A frequency of w is the row repeated w times. Sampling weights say only how the rows count
relative to each other, so their unit must not matter. They are held divided by

    sum(w^2) / sum(w),  summed over the events.

The weighted number of events is then Kish's effective number, whose variance is a Poisson
count's. So every rule that counts events, such as the choice of bins, sees how much is known.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import one_of, warn
from sm2ts._quantiles import weighted_quantiles
from sm2ts._typing import Array

FREQUENCY = "frequency"
SAMPLING = "sampling"


@dataclass(frozen=True)
class Weighting:
    """How the weights of some records or of a table are read. It holds no weight itself."""

    #: FREQUENCY or SAMPLING; None if there are no weights.
    weight_type: str | None = None
    #: Whether the user said so. If not, the covariance of a fit decides.
    declared: bool = False
    #: Whether the weights, as given, are all whole numbers.
    whole: bool = True
    #: What the given weights were divided by.
    unit: float = 1.0
    #: For sampling weights, the sum of the events' given weights.
    event_total: float = 0.0

    @classmethod
    def of(cls, weights: Array | None, weight_type: Any) -> "Weighting":
        """The weighting of weights as the user gave them, with the argument `weight_type`."""
        if weights is None:
            if weight_type is not None:
                raise ValueError("weight_type says what weights= are, so it needs weights=.")
            return cls()
        whole = are_whole(weights)
        if weight_type is None:
            return cls(FREQUENCY, declared=False, whole=whole)
        return cls(one_of("weight_type", weight_type, (FREQUENCY, SAMPLING)), True, whole)

    @property
    def is_sampling(self) -> bool:
        return self.weight_type == SAMPLING

    @property
    def is_doubtful(self) -> bool:
        """Whether weights count as frequencies only by default, and do not look like any."""
        return self.weight_type == FREQUENCY and not (self.declared or self.whole)

    def type_for(self, robust: bool) -> str | None:
        """The type that holds in a fit whose covariance is robust, or is not."""
        if self.declared or self.weight_type is None:
            return self.weight_type
        return SAMPLING if robust else FREQUENCY

    def warn_if_doubtful(self) -> None:
        """Warn, before standard errors are computed, if the weights are doubtful."""
        if self.is_doubtful:
            warn(
                "The weights are not whole numbers, but count as frequencies, so the standard "
                "errors depend on their unit. Pass weight_type='sampling' for survey or "
                "inverse-probability weights, or weight_type='frequency' if they are counts.",
                ValueWarning,
            )

    def __add__(self, other: "Weighting") -> "Weighting":
        """The weighting of two sets of records together."""
        if self.is_sampling != other.is_sampling:
            raise ValueError(
                "Only one of the tables has sampling weights. Tabulate both with the same "
                "weight_type."
            )
        if not self.is_sampling:
            return other if other.is_doubtful or self.weight_type is None else self
        total = self.event_total + other.event_total
        squares = self.event_total * self.unit + other.event_total * other.unit
        unit = squares / total if total else 1.0
        return replace(self, whole=self.whole and other.whole, unit=unit, event_total=total)


def snapped(values: Array) -> Array:
    """The values, with those that miss a whole number only by rounding error put on it."""
    nearest = np.rint(values)
    return np.where(np.abs(values - nearest) < 1e-9 * nearest, nearest, values)


def are_whole(values: Array) -> bool:
    return bool((snapped(values) % 1 == 0).all())


def kish_unit(weights: Array) -> float:
    """The variance of a weighted count of events over its mean: sum(w^2) / sum(w)."""
    total = weights.sum()
    return float(weights @ weights / total) if total else 1.0


def weighted_medians(values: Array, weights: Array | None) -> tuple[Any, Any]:
    """The lower and the upper median of the values, each repeated by its weight."""
    if weights is None:
        middle = [(len(values) - 1) // 2, len(values) // 2]
        lower, upper = np.partition(values, middle)[middle]
        return lower, upper
    lower, upper = weighted_quantiles(values, weights, np.array([0.5 - 1e-10, 0.5 + 1e-10]))
    return lower, upper
