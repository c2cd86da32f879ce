"""What the choice of bins needs to know of the records. Surveys of parts add up."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from sm2ts._typing import Array
from sm2ts.lexis.histogram import histogram
from sm2ts.records.precision import resolution
from sm2ts.records.records import Records
from sm2ts.records.weights import Weighting, snapped

#: A sum of surveys keeps about this many distinct values of continuous data.
_MOST_VALUES = 400_000
#: Up to this many values are surveyed exactly.
_MOST_SORTED = 500_000


@dataclass(frozen=True)
class Spread:
    """The distinct values of a time scale, in order, with the weight of records at each."""

    values: Array = field(default_factory=lambda: np.zeros(0))
    weights: Array = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def of(cls, values: Array, weights: Array | None, chosen: Array | None = None) -> "Spread":
        """The spread of the `chosen` values. Very many continuous ones go into a histogram."""
        if len(values) > _MOST_SORTED and (cells := histogram(values, weights, chosen)):
            return cls._sorted(*cells)
        if chosen is None:
            return cls._sorted(values, weights)
        return cls._sorted(values[chosen], None if weights is None else weights[chosen])

    @classmethod
    def _sorted(cls, values: Array, weights: Array | None) -> "Spread":
        if weights is None:
            ordered = np.sort(values)
            if (new := ordered[1:] > ordered[:-1]).all():
                return cls(ordered, np.broadcast_to(1.0, len(ordered)))
            firsts = np.append(0, np.flatnonzero(new) + 1)
            return cls(ordered[firsts], np.diff(firsts, append=len(ordered)) * 1.0)
        distinct, codes = np.unique(values, return_inverse=True)
        return cls(distinct, np.bincount(codes, weights, len(distinct)))

    def __add__(self, other: "Spread") -> "Spread":
        if not len(self.values):
            return other
        both = Spread._sorted(
            np.append(self.values, other.values), np.append(self.weights, other.weights)
        )
        if (n := len(both.values)) <= _MOST_VALUES:
            return both
        kept = np.r_[:5000, 5000 : n - 5000 : 2, n - 5000 : n]  # the tails stay exact
        return Spread(both.values[kept], np.add.reduceat(both.weights, kept))

    @property
    def low(self) -> float:
        return float(self.values[0]) if len(self.values) else np.inf

    @property
    def high(self) -> float:
        return float(self.values[-1]) if len(self.values) else -np.inf

    @cached_property
    def step(self) -> float | None:
        """The resolution, unless the values are continuous."""
        # Part of a lattice is a lattice, so a continuous sample settles the matter.
        if len(self.values) > 2000 and resolution(self.values[-2000:]) is None:
            return None
        return resolution(self.values)

    @cached_property
    def _sums(self) -> Array:
        return np.append(0.0, np.cumsum(self.weights))

    def up_to(self, limit: Array | float) -> Array:
        """The weight at or below each limit."""
        return self._sums[np.searchsorted(self.values, limit, "right")]

    def scaled(self, factor: float) -> "Spread":
        return self if factor == 1 else Spread(self.values, snapped(self.weights * factor))

    def within(self, low: float, high: float) -> "Spread":
        first = np.searchsorted(self.values, low)
        last = np.searchsorted(self.values, high, "right")
        return Spread(self.values[first:last], self.weights[first:last])


@dataclass(frozen=True)
class Survey:
    """`u` leaves out the open interval, and `entry` those who enter at 0."""

    u: Spread = field(default_factory=Spread)
    exit: Spread = field(default_factory=Spread)
    entry: Spread = field(default_factory=Spread)
    events: Spread = field(default_factory=Spread)
    open_u: tuple[float, float] | None = None
    groups: tuple[tuple[float, float], ...] = ()
    #: None for the survey of nothing, from which a sum starts.
    weighting: Weighting | None = None
    #: Whether some events are known only to have come by their time.
    has_intervals: bool = False

    @classmethod
    def along_s(cls, records: Records) -> "Survey":
        weights = records.weights
        entry = records.entry
        return cls(
            exit=Spread.of(records.exit, weights),
            entry=Spread() if entry is None else Spread.of(entry, weights, entry > 0),
            events=Spread.of(records.exit, weights, records.cause >= 0),
            open_u=records.open_u,
            groups=records.age_groups,
            weighting=records.weighting,
            has_intervals=records.after is not None,
        )

    @classmethod
    def of(cls, records: Records) -> "Survey":
        """Where the user cut a person's follow-up into spells has no bearing on the bins."""
        records = records.unsplit()
        known = None if records.open_u is None else records.u < records.open_u[0]
        return replace(cls.along_s(records), u=Spread.of(records.u, records.weights, known))

    def __add__(self, other: "Survey") -> "Survey":
        if self.weighting is None or other.weighting is None:
            return other if self.weighting is None else self
        if self.open_u and other.open_u and self.open_u != other.open_u:
            raise ValueError(f"u has two open intervals, {self.open_u} and {other.open_u}.")
        weighting = self.weighting + other.weighting
        first = self.weighting.unit / weighting.unit
        second = other.weighting.unit / weighting.unit
        spreads = {
            name: getattr(self, name).scaled(first) + getattr(other, name).scaled(second)
            for name in ("u", "exit", "entry", "events")
        }
        groups = tuple(sorted({*self.groups, *other.groups}))
        open_u = self.open_u or other.open_u
        has_intervals = self.has_intervals or other.has_intervals
        return Survey(
            **spreads,
            open_u=open_u,
            groups=groups,
            weighting=weighting,
            has_intervals=has_intervals,
        )

    def at_risk(self, times: Array) -> Array:
        """The weight of those at risk of an event at each time."""
        before = np.nextafter(times, -np.inf)
        waiting = self.entry.up_to(np.inf) - self.entry.up_to(before)
        return self.exit.up_to(np.inf) - self.exit.up_to(before) - waiting
