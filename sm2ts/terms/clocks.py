"""`clock(x)` and `since(x)`: curves in a time scale whose origin differs between people.

    clock(x) adds g(x + s),        since(x) adds g(s - x) from s = x on, and 0 before.

Curves follow a clock exactly. The likelihood takes it at the middle of a narrow bin, as it takes u
and s, and `kernels.segments` cuts the spells at those bins.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.linalg import null_space

from sm2ts._typing import Array
from sm2ts.splines.basis import Basis
from sm2ts.splines.penalties import Block, Difference
from sm2ts.splines.surfaces import Surface
from sm2ts.terms.base import Part, Undetermined, checked_splines
from sm2ts.terms.clock_bins import FollowUp, clock_edges
from sm2ts.terms.overlap import HeldEffects
from sm2ts.terms.spline import USUAL_SPLINES, CurveOwners, SplineTerm, straight_beyond

#: The `axis` of these terms.
CLOCK = "clock"


@dataclass(frozen=True, eq=False)
class Clock(SplineTerm):
    """A curve with a mean of 0 over the time at risk. Beyond the data it is straight.

    Its columns are the clock's reading at s = 0, and whether the person has such a clock.
    """

    complexity = 3
    #: Whether the curve starts at the reading 0, with a jump.
    has_onset: ClassVar[bool] = False

    basis: Basis
    #: The bins of the likelihood, and the fitted time at risk in each.
    edges: Array
    exposure: Array
    #: Whether other terms hold its straight line.
    leaves_line: bool = False
    may_add_splines: bool = False

    @classmethod
    def learn(  # type: ignore[override]
        cls,
        label: str,
        surface: Surface,
        x: Any,
        n_splines: int | None = None,
        *,
        follow_up: FollowUp,
    ) -> "Clock":
        if not isinstance(x, np.ndarray) or x.ndim != 1:
            raise ValueError(f"{label} needs one column of times, written without quotes.")
        size = checked_splines(label, USUAL_SPLINES if n_splines is None else n_splines, 1)
        spells = cls._on_clock(label, cls.columns(x), follow_up)
        edges = clock_edges(spells, size, starts_steeply=cls.has_onset)
        basis = Basis(float(edges[0]), float(edges[-1]), size)
        return cls(label, basis, edges, spells.exposure(edges), may_add_splines=n_splines is None)

    def with_bins_for(self, columns: Array, follow_up: FollowUp) -> "Clock":
        """The term with its bins chosen anew, for the same spells with other weights."""
        size = USUAL_SPLINES if self.may_add_splines else self.basis.n_splines
        spells = self._on_clock(self.label, columns, follow_up)
        edges = clock_edges(spells, size, starts_steeply=self.has_onset)
        return replace(self, edges=edges, exposure=spells.exposure(edges))

    @staticmethod
    def _on_clock(label: str, columns: Array, follow_up: FollowUp) -> FollowUp:
        """The follow-up during which the clock runs, in its readings."""
        if not np.ptp(columns[:, 0]):
            raise Undetermined(
                label, f"{label} reads the same for everybody at the start, so it is s itself."
            )
        return follow_up.shifted(columns[:, 0])

    @staticmethod
    def columns(x: Array) -> Array:  # type: ignore[override]
        return np.column_stack([x, np.ones(len(x))])

    def columns_at(self, columns: Array, s: Array) -> Array:
        return np.column_stack([columns[:, 0] + s, columns[:, 1]])

    def axis_name(self, code: str) -> str:
        return code

    # Its knots and its overlaps

    @property
    def axis(self) -> str:
        return CLOCK

    def owners(self, columns: Array) -> CurveOwners:
        return CurveOwners()

    def with_knots(self, basis: Basis, columns: Array, headcounts: Array | None) -> "Clock":
        return replace(self, basis=basis, leaves_line=False)

    def without_shared(self, columns: Array, held: HeldEffects) -> "Clock":
        """Its line is x + s, and the surface has a line in s. So only x must be held."""
        if held.has_curve(columns):
            raise ValueError(f"{self.label} repeats another term. Remove it from the formula.")
        held.add_curve(columns)
        if self.has_onset:
            return self
        is_held = held.has(columns[:, :1])
        held.add(columns[:, :1])
        return replace(self, leaves_line=is_held)

    @property
    def meaning(self) -> str | None:
        if not self.leaves_line:
            return None
        return (
            f"{self.label} is the curve less its straight line, so its test is one of curvature. "
            "A steady trend on that clock cannot be told from trends in its value at the start "
            "and in s: the term or the surface that holds each of those includes it."
        )

    def unpenalized(self, columns: Array) -> tuple[list[str], Array]:
        if self.leaves_line:
            return [], columns[:, :0]
        return [self.label], columns[:, :1]

    # Its design

    @property
    def readings(self) -> Array:
        """Where the likelihood takes each bin."""
        return (self.edges[1:] + self.edges[:-1]) / 2

    @cached_property
    def _centring(self) -> Array:
        """The map from its coefficients to the splines'."""
        if self.has_onset:
            return np.eye(self.basis.size)
        shares = self.exposure / self.exposure.sum()
        line = (self.readings - shares @ self.readings) / np.ptp(self.edges)
        constraints = [shares, shares * line] if self.leaves_line else [shares]
        return null_space(np.array(constraints) @ self.basis(self.readings))

    @cached_property
    def blocks(self) -> list[Block]:
        differences = self.basis.differences @ self._centring
        return [Block((1, differences.shape[1]), [Difference(differences)])]

    def _curve_design(self, readings: Array) -> Array:
        return straight_beyond(self.basis, readings) @ self._centring

    def _is_running(self, columns: Array, readings: Array) -> Array:
        """For `readings` (people, times)."""
        return (columns[:, 1:] > 0) & (readings >= (0 if self.has_onset else -np.inf))

    def _design(self, columns: Array, s: Array) -> Array:
        """(people, times, coefficients)."""
        readings = columns[:, :1] + s
        is_running = self._is_running(columns, readings)
        if is_running.all():
            return self._curve_design(readings)
        design = np.zeros((*readings.shape, self.size))
        design[is_running] = self._curve_design(readings[is_running])
        return design

    def matrix(self, columns: Array) -> Array:
        """The design at s = 0."""
        return self._design(columns, np.zeros((1, 1)))[:, 0]

    @property
    def design_of_bins(self) -> Array:
        """A row for each bin; and a last one, for the bin -1, in which the clock does not run."""
        return np.vstack([self._curve_design(self.readings), np.zeros(self.size)])

    # Its curves

    @property
    def changes_with_time(self) -> bool:
        return True

    def parts(self, columns: Array, u: Array, s: Array) -> list[Part]:
        places = np.arange(self.size)[None]
        return [Part(places, np.ones((len(columns), 1)), self._design(columns, s))]

    def covers_times(self, columns: Array, first: Array, last: Array) -> Array:
        at_first, at_last = np.broadcast_arrays(columns[:, :1] + first, columns[:, :1] + last)
        if self.has_onset:
            at_first = np.maximum(at_first, 0)
        is_outside = self.basis.outside(at_first) | self.basis.outside(at_last)
        return ~(is_outside & self._is_running(columns, at_last))

    @property
    def typical_change(self) -> float:
        return 1.0

    def display(self, at: Mapping[str, Array]) -> tuple[pd.DataFrame, Array]:
        x = at.get("x", self.basis.spaced(self.basis.low, self.basis.high, 101))
        columns = np.column_stack([x, np.ones(len(x))])
        start = np.zeros((1, 1))
        supported = self.covers_times(columns, start, start)[:, 0]
        return pd.DataFrame({"x": x, "supported": supported}), self.matrix(columns)


@dataclass(frozen=True, eq=False)
class Since(Clock):
    """The log hazard ratio of the exposed against the unexposed, by the time since the onset.

    Its argument is the time of the onset on s, which is missing for those who never have one.
    """

    has_onset = True

    @staticmethod
    def _on_clock(label: str, columns: Array, follow_up: FollowUp) -> FollowUp:
        has_onset = columns[:, 1] > 0
        spells = follow_up.shifted(columns[:, 0])
        # An event at the very time of an onset comes before it.
        is_exposed = has_onset & (spells.stop > 1e-9 * follow_up.stop.max())
        if not follow_up.has_event[is_exposed].any():
            raise Undetermined(
                label,
                f"{label} cannot be estimated: no event comes after an onset.",
                "Its column is the time on s at which the exposure starts, and missing for never.",
            )
        if (has_onset & (spells.start >= 0)).all():
            raise Undetermined(
                label,
                f"{label} cannot be estimated: nobody is followed while unexposed.",
                "Leave its column missing for those who are never exposed; or, if there are none, "
                "use clock() of the time since the onset at the start.",
            )
        spells = spells.take(is_exposed)
        return spells._replace(start=np.maximum(spells.start, 0))

    @staticmethod
    def columns(x: Array) -> Array:  # type: ignore[override]
        has_onset = ~np.isnan(x)
        return np.column_stack([np.where(has_onset, -x, 0), has_onset])

    def columns_known_at(self, columns: Array, s: float) -> Array:
        return columns * (columns[:, :1] + s >= 0)

    def axis_name(self, code: str) -> str:
        return f"time since {code}"

    def unpenalized(self, columns: Array) -> tuple[list[str], Array]:
        """Being exposed is a covariate like any other only if nobody's onset comes later."""
        if (columns[:, 0] < 0).any():
            return [], columns[:, :0]
        return [self.label], columns[:, 1:]

    def own_breaks(self, columns: Array) -> Array:
        """The onset, and the knots after it."""
        readings = np.union1d(0, self.basis.breaks)
        return np.where(columns[:, 1:] > 0, readings - columns[:, :1], np.inf)
