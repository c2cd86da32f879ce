"""Where on the Lexis plane there are data."""

from dataclasses import dataclass, replace

import numpy as np
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import warn
from sm2ts._typing import Array
from sm2ts.lexis.grid import Grid, bin_of, slack
from sm2ts.records.roles import Names
from sm2ts.records.units import LONGEST_LIFE

#: A curve is in doubt if it crosses more than this share of the range of s with nobody at risk.
UNSEEN_SHARE = 0.01


def _between_peaks(values: Array) -> Array:
    """For each position of the last axis, the level reached both before and after it."""
    backward = np.maximum.accumulate(values[..., ::-1], axis=-1)[..., ::-1]
    return np.minimum(np.maximum.accumulate(values, axis=-1), backward)


@dataclass(frozen=True)
class Support:
    """For each stratum and observed bin of u, the stretch of s that has data.

    A bin counts if there is exposure that early and that late in it or on both sides of it
    along u: a gap among the data is interpolated, not extrapolated.
    """

    grid: Grid
    start: Array
    stop: Array
    #: For each stratum, the time before which too few are at risk: see `lexis.thin`.
    thin_until: Array

    @classmethod
    def of(cls, grid: Grid, exposure: Array) -> "Support":
        edges = grid.round_edges
        seen = np.add.reduceat(exposure, np.searchsorted(grid.s_edges, edges[:-1]), axis=-1) > 0
        start = -_between_peaks(np.where(seen, -edges[:-1], -np.inf).max(axis=-1))
        stop = _between_peaks(np.where(seen, edges[1:], -np.inf).max(axis=-1))
        return cls(grid, start, stop, np.full(len(exposure), -np.inf))

    def without(self, doubtful: Array) -> "Support":
        """With no data in some bins (strata, u), which may lie within an observed one."""
        if not doubtful.any():
            return self
        rows = self.grid.row_of
        every_bin = replace(self.grid, n_open=0, groups=None)
        stop = np.where(doubtful, -np.inf, self.stop[:, rows])
        return Support(every_bin, self.start[:, rows], stop, self.thin_until)

    def covers(self, stratum: Array, u: Array, first: Array, last: Array) -> Array:
        """Whether all of s from `first` to `last` has data at `u`; the arguments broadcast."""
        edges = self.grid.observed.u_edges
        near = slack(self.grid.s_edges)
        row = bin_of(u, edges, "left")
        inside = (u >= edges[0] - slack(edges)) & (u <= edges[-1] + slack(edges))
        return (
            inside
            & (first >= self.start[stratum, row] - near)
            & (first >= self.thin_until[stratum] - near)
            & (last <= self.stop[stratum, row] + near)
        )

    def check_units(self, names: Names) -> None:
        """Warn, before u + s is used, if it makes no sense as a person's age."""
        edges = self.grid.observed.u_edges
        s_edges = self.grid.s_edges
        oldest = (edges[:-1] + self.stop).max() - s_edges[0]  # s may be calendar time
        s_finer = 30 <= edges[-1] <= LONGEST_LIFE and edges[0] >= 0 and oldest > 150
        u_finer = edges[-1] > 300 and s_edges[-1] < 60 and np.ptp(edges) > 10 * s_edges[-1]
        if (s_finer or u_finer) and not names.u_is_state_time:
            warn(
                f"t = u + s is given, but {names.u!r} (up to {edges[-1]:g}) and {names.s!r} (up to "
                f"{s_edges[-1]:g}) look like different units. Name them with time_unit= and "
                "u_unit=.",
                ValueWarning,
            )
