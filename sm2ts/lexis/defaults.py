"""Choosing the grid from the data."""

import itertools
import math
import numbers
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sm2ts._messages import per_axis
from sm2ts._typing import Array
from sm2ts.lexis.grading import graded
from sm2ts.lexis.grid import (
    Grid,
    check_size,
    checked_edges,
    with_groups,
    with_open_interval,
)
from sm2ts.lexis.outliers import Fences
from sm2ts.lexis.survey import Spread, Survey
from sm2ts.records.precision import resolution
from sm2ts.records.records import Records
from sm2ts.records.units import DAYS_A_YEAR, LONGEST_LIFE

#: The default width is the smallest round one that gives no more bins than this.
MOST_BINS = {"u": 80, "s": 50}
#: Round numbers of days, weeks, months or years. One list for all keeps bins free of the unit.
_MULTIPLES = (1, 2, 3, 6, 12, 30, 60, 90, 180, 365, 730, 1825)


def _decimal(start: float) -> Iterator[float]:
    """1, 2, 5, 10, 20, ... from the power of ten at or below `start`."""
    for power in itertools.count(math.floor(math.log10(start) + 1e-9)):
        yield from (float(f"{digit}e{power}") for digit in (1, 2, 5))


def _round_unit(u: Spread) -> float:
    """Continuous times whose u looks like an age in days get widths that are round in years."""
    return DAYS_A_YEAR if 20 < u.high / DAYS_A_YEAR < LONGEST_LIFE else 1.0


def _round_widths(extent: Spread, least: float, unit: float) -> Iterator[float]:
    step = extent.step
    if step is None:
        return (unit * width for width in _decimal(least / unit))
    if step < 1 and math.isclose(math.log10(step), round(math.log10(step))):
        return _decimal(step)
    return (step * multiple for multiple in itertools.chain(_MULTIPLES, _decimal(1e4)))


def _divides(width: float, length: float) -> bool:
    return math.isclose(length / width, round(length / width), rel_tol=1e-9)


def _default_width(
    extent: Spread, span: float, most: int, unit: float, divides: float | None = None
) -> float:
    least = (span or 1.0) / most * (1 - 1e-9)
    best = None
    for width in _round_widths(extent, least, unit):
        if divides is not None and width > divides:
            return best or divides / math.ceil(divides / least)
        if divides is None or _divides(width, divides):
            best = width
            if width >= least:
                break
    assert best is not None
    return best


class _Default:
    """Stands for a `stretch` that was left out, since None has a meaning."""

    def __repr__(self) -> str:
        return "<default>"


DEFAULT: Any = _Default()


def checked_stretch(stretch: Any) -> Any:
    """ "auto", None or a positive number, or a dict of them by cause."""
    if isinstance(stretch, dict):
        return {cause: checked_stretch(value) for cause, value in stretch.items()}
    if stretch is None or (isinstance(stretch, str) and stretch.casefold() == "auto"):
        return stretch and "auto"
    if (
        isinstance(stretch, numbers.Real)
        and not isinstance(stretch, bool)
        and 0 < float(stretch) < np.inf
    ):
        return float(stretch)
    raise ValueError(
        f"stretch must be 'auto', None or a positive time in the unit of s, not {stretch!r}."
    )


@dataclass(frozen=True)
class GridOptions:
    """What the user said of the grid."""

    u_width: float | None
    s_width: float | None
    u_edges: Array | None
    s_edges: Array | None
    stretch: Any

    @classmethod
    def checked(cls, bin_width: Any, u_edges: Any, s_edges: Any, stretch: Any) -> "GridOptions":
        widths = per_axis("bin_width", bin_width)
        if any(w is not None and (isinstance(w, str) or not 0 < w < np.inf) for w in widths):
            raise ValueError(f"bin_width must be positive and finite; got {bin_width!r}.")
        if bin_width is not None and u_edges is not None and s_edges is not None:
            raise ValueError("Give bin_width, or u_edges and s_edges, but not all three.")
        return cls(
            widths[0],
            widths[1],
            None if u_edges is None else checked_edges("u_edges", u_edges),
            None if s_edges is None else checked_edges("s_edges", s_edges),
            ("auto" if widths[1] is None and s_edges is None else None)
            if stretch is DEFAULT
            else checked_stretch(stretch),
        )

    @property
    def grades(self) -> bool:
        """Whether the bins of s follow the events."""
        return self.s_edges is None and self.stretch is not None

    @property
    def needs_all_records(self) -> bool:
        """Whether parts of the data could not each choose their own bins."""
        return (
            self.grades
            or (self.u_width is None and self.u_edges is None)
            or (self.s_width is None and self.s_edges is None)
        )

    def survey(self, records: Records) -> Survey:
        if self.u_edges is not None and self.s_edges is not None:
            return Survey(
                open_u=records.open_u, groups=records.age_groups, weighting=records.weighting
            )
        return Survey.of(records)

    def fences(self, survey: Survey) -> Fences:
        return Fences.of(survey, self.u_edges is None and not survey.groups, self.s_edges is None)

    def grid(self, survey: Survey) -> Grid:
        """Round edges are multiples of the width, counted from 0 or from the start of `open_u`."""
        u = survey.u
        s = survey.exit
        open_u = survey.open_u
        u_edges = self.u_edges
        s_edges = self.s_edges
        if u_edges is None:
            origin, u_width, first, last = (
                self._in_groups(survey) if survey.groups else self._u_bins(u, open_u)
            )
        if s_edges is None:
            s_width = self.s_width or _default_width(s, s.high, MOST_BINS["s"], _round_unit(u))
            n_s = max(math.ceil(s.high / s_width * (1 - 1e-10)), 1)
        check_size(
            last - first if u_edges is None else len(u_edges) - 1,
            n_s if s_edges is None else len(s_edges) - 1,
        )
        if u_edges is None:
            u_edges = np.maximum(origin + u_width * np.arange(first, last + 1, dtype=float), 0)
        if s_edges is None:
            s_edges = s_width * np.arange(n_s + 1, dtype=float)
        grid = with_groups(with_open_interval(u_edges, s_edges, open_u), survey.groups)
        return self.graded(grid, survey)

    def graded(self, grid: Grid, survey: Survey) -> Grid:
        """The grid with its round bins of s split anew, if they are to follow the events.

        Only automatic knots can follow a burst, so only they get narrow bins for one.
        """
        if not self.grades:
            return grid
        plain = replace(grid, s_edges=grid.round_edges)
        of_causes = self.stretch.values() if isinstance(self.stretch, dict) else [self.stretch]
        return graded(plain, survey, for_bursts=all(each == "auto" for each in of_causes))

    def _in_groups(self, survey: Survey) -> tuple[float, float, int, int]:
        """Bins that divide every group: single years, for ages."""
        edges = np.unique([*survey.groups, survey.open_u or survey.groups[0]])
        step = resolution(edges) or float(np.ptp(edges))
        span = float(np.ptp(edges))
        whole = span <= 150 and not (edges % 1).any()
        width = self.u_width or (1.0 if whole else step / math.ceil(step * MOST_BINS["u"] / span))
        first = min(math.floor((survey.u.low - edges[0]) / width + 1e-10), 0)
        last = math.floor((survey.u.high - edges[0]) / width + 1e-10) + 1
        return float(edges[0]), width, first, max(last, math.ceil(span / width - 1e-10))

    def _u_bins(
        self, u: Spread, open_u: tuple[float, float] | None
    ) -> tuple[float, float, int, int]:
        if open_u is None:
            width = self.u_width or _default_width(
                u, u.high - u.low, MOST_BINS["u"], _round_unit(u)
            )
            # The last edge lies above the data, or the last bin would hold two whole ages.
            last = math.floor(u.high / width + 1e-10) + 1
            return 0.0, width, math.floor(u.low / width + 1e-10), last
        low, high = open_u
        least = min(u.low, low)
        width = self.u_width or _default_width(
            u, high - least, MOST_BINS["u"], _round_unit(u), high - low
        )
        if not _divides(width, high - low):
            raise ValueError(
                f"The bin_width of u, {width:g}, does not divide open_u ({low:g}, {high:g})."
            )
        first = min(math.floor((least - low) / width + 1e-10), -1)
        return low, width, first, round((high - low) / width)
