"""Where a picture's curves are computed: within the splines of all the fits that it shows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sm2ts._typing import Array
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.points import axis_values
from sm2ts.splines.basis import Basis


class PlotPoints:
    """The points of a picture whose curves begin at `start`. Pooled results have several `fits`."""

    def __init__(self, fits: Sequence[Hazards], start: float) -> None:
        self._hazards = fits[0]
        self._grid = fits[0].design.grid
        self._surfaces = [fitted.surface for each in fits for fitted in each.at_start.causes]
        self._start = start

    @property
    def has_stretched_knots(self) -> bool:
        return any(surface.s.plain_stretch for surface in self._surfaces)

    @property
    def stretch(self) -> float:
        """A c for the picture's axis of s, which leaves room for the later times."""
        longest = float(self._grid.s_edges[-1])
        least = min(surface.s.plain_stretch or longest / 10 for surface in self._surfaces)
        return max(least, longest / 1000)

    def u(self, n: int) -> Array:
        """Steps over the bins, as far as the splines reach."""
        grid = self._grid
        low = max(grid.u_edges[0], *(surface.u.low for surface in self._surfaces))
        high = min(grid.u_edges[-1], *(surface.u.high for surface in self._surfaces))
        points = np.linspace(low, high, n)
        if self._hazards.design.names.u not in self._hazards.variables:
            return points
        # A covariate of whole ages would make steps between them.
        return np.unique(grid.as_fitted(grid.as_recorded(points)).clip(low, high))

    def s(self, n: int, is_stretched: bool, given: Any = None) -> Array:
        """Half are even on the picture's axis, and half lie as the knots do.

        The user may have `given` the last time, the first and the last, or all of them.
        """
        bases = [surface.s for surface in self._surfaces]
        low = max(self._start, *(basis.low for basis in bases))
        high = min(self._grid.s_edges[-1], *(basis.high for basis in bases))
        if given is not None:
            times = np.unique(axis_values("s", given))
            if len(times) > 2:
                return times
            low = times[0] if len(times) == 2 else low
            high = times[-1]
        if not low < high:
            raise ValueError(f"A picture from s = {low:g} to {high:g} has no times to draw.")
        axis = Basis(low, high, n, stretch=self.stretch if is_stretched else None)
        points = [each.spaced(low, high, n) for basis in bases for each in (axis, basis)]
        return np.quantile(np.concatenate(points), np.linspace(0, 1, n))
