"""Events and exposure on a grid."""

from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sm2ts._typing import Array, Label
from sm2ts.lexis.grid import Grid, check_size, slack
from sm2ts.lexis.support import Support
from sm2ts.records.roles import Names
from sm2ts.records.status import in_order
from sm2ts.records.weights import Weighting

_FRAME_COLUMNS = ("u", "s", "t", "u_lower", "u_upper", "s_lower", "s_upper", "exposure", "at_risk")


@dataclass(eq=False, repr=False)
class Table:
    """Events by cause and time at risk, in the observed bins of `u` (rows) and of `s`."""

    grid: Grid
    events: dict[Label, Array]
    exposure: Array
    #: The numbers at risk at every edge of s, the last included.
    at_edges: Array | None = None
    names: Names = field(default_factory=Names)
    #: What a model of this table does if it is given no `stretch`.
    stretch: Any = None
    #: What the weights of the records meant.
    weighting: Weighting = field(default_factory=Weighting)

    @property
    def u_edges(self) -> Array:
        """The edges of the rows. An open interval is one row."""
        return self.grid.observed.u_edges

    @property
    def s_edges(self) -> Array:
        """The edges of the columns."""
        return self.grid.s_edges

    @property
    def open_u(self) -> tuple[float, float] | None:
        """The open last interval of `u`, if there is one."""
        return self.grid.open_u

    @property
    def causes(self) -> list[Label]:
        """The causes' labels."""
        return list(self.events)

    @property
    def at_risk(self) -> Array | None:
        """The number at risk at the start of each bin, if known."""
        return None if self.at_edges is None else self.at_edges[:, :-1]

    def to_frame(self, *, empty: bool = False) -> pd.DataFrame:
        """The table in long form, ready for a Poisson ``statsmodels.GLM``.

        Parameters
        ----------
        empty : bool
            Whether to include the bins without exposure.

        Returns
        -------
        DataFrame
            The midpoints `u`, `s` and `t`, the edges, `exposure`, `at_risk`, and a column of
            counts named after each cause. A cause that is a code gives `events` if it is the
            only one, and otherwise `events_1`, `events_2`, ...
        """
        Support.of(self.grid, self.exposure[None]).check_units(self.names)
        j, k = np.nonzero((self.exposure > 0) | empty)
        u = self.grid.observed.u[j]
        s = self.grid.s[k]
        edges = (self.u_edges[j], self.u_edges[j + 1], self.s_edges[k], self.s_edges[k + 1])
        grids = [self.exposure] + ([] if self.at_risk is None else [self.at_risk])
        columns = dict(zip(_FRAME_COLUMNS, (u, s, u + s, *edges, *(g[j, k] for g in grids))))
        for cause, counts in self.events.items():
            if isinstance(cause, str) and cause not in _FRAME_COLUMNS:
                columns[cause] = counts[j, k]
            else:
                columns["events" if len(self.events) == 1 else f"events_{cause}"] = counts[j, k]
        return pd.DataFrame(columns)

    def copied(self) -> "Table":
        """A table that shares no array with this one."""
        return Table(**deepcopy(vars(self)))

    def on_edges(self, s_edges: Array) -> "Table":
        """The table with its bins merged, so that only these edges of s are left."""
        if len(s_edges) == len(self.s_edges):
            return self
        kept = np.searchsorted(self.s_edges, s_edges - slack(self.s_edges))
        instant = self.grid.instant and bool(kept[1] == 1)
        grid = replace(self.grid, s_edges=s_edges, instant=instant, early=None)
        events = {c: np.add.reduceat(y, kept[:-1], axis=1) for c, y in self.events.items()}
        exposure = np.add.reduceat(self.exposure, kept[:-1], axis=1)
        at_edges = None if self.at_edges is None else self.at_edges[:, kept]
        return Table(grid, events, exposure, at_edges, self.names, self.stretch, self.weighting)

    def __add__(self, other: "Table") -> "Table":
        tables = [
            a.on_edges(_shared_edges(a.grid, b.grid)) for a, b in ((self, other), (other, self))
        ]
        grid = _common_grid(tables[0].grid, tables[1].grid)
        weighting = self.weighting + other.weighting
        shape = grid.observed.shape
        causes = (
            self.causes if self.causes == other.causes else in_order({*self.events, *other.events})
        )
        events = {cause: np.zeros(shape) for cause in causes}
        exposure = np.zeros(shape)
        known = self.at_edges is not None and other.at_edges is not None
        at_edges = np.zeros((shape[0], shape[1] + 1)) if known else None
        for table in tables:
            j = _first_bin(table.u_edges, grid.observed.u_edges, "u")
            k = _first_bin(table.s_edges, grid.s_edges, "s")
            pairs = [(events[cause], counts) for cause, counts in table.events.items()]
            pairs.append((exposure, table.exposure))
            if at_edges is not None and table.at_edges is not None:
                at_end = k + len(table.s_edges) == len(grid.s_edges)
                pairs.append((at_edges, table.at_edges if at_end else table.at_edges[:, :-1]))
            to_common_unit = table.weighting.unit / weighting.unit
            for total, part in pairs:
                total[j : j + part.shape[0], k : k + part.shape[1]] += part * to_common_unit
        stretch = self.stretch or other.stretch
        return Table(grid, events, exposure, at_edges, self.names, stretch, weighting)


def has_grouped_ages(table: Table) -> bool:
    """Whether any of the exposure lies in an age group, open or closed."""
    return bool(table.exposure[table.grid.sizes > 1].any())


def _shared_edges(grid: Grid, other: Grid) -> Array:
    """The edges of s, less those of grading that the other grid lacks."""
    if grid is other or grid.round_width is None:
        return grid.s_edges
    edges = grid.s_edges
    known = np.append(other.s_edges, grid.round_edges)
    shared = np.abs(edges[:, None] - known).min(axis=1) <= slack(edges)
    return edges[shared | (edges > other.s_edges[-1])]


def _union(first: Array, second: Array) -> Array:
    """The edges that cover both. A gap between them is filled with bins of the same width."""
    first, second = sorted((first, second), key=lambda edges: edges[0])
    near = max(slack(first), slack(second))
    gap = round((second[0] - first[-1]) / (first[-1] - first[-2]))
    check_size(len(first) + gap, 1)
    filler = first[-1] + (first[-1] - first[-2]) * np.arange(1, gap + 1)
    first = np.concatenate([first, filler])
    return np.concatenate([first, second[second > first[-1] + near]])


def _common_grid(first: Grid, second: Grid) -> Grid:
    if first is second:
        return first
    if first.n_open and second.n_open and first.open_u != second.open_u:
        raise ValueError(f"The tables' open_u differ: {first.open_u} and {second.open_u}.")
    grouped = first.groups is not None or second.groups is not None
    if grouped and not (
        np.array_equal(first.u_edges, second.u_edges) and np.array_equal(first.sizes, second.sizes)
    ):
        raise ValueError(
            "The tables' groups of u differ. Tabulate all the parts in one call, without bin_width."
        )
    u_edges = _union(first.u_edges, second.u_edges)
    s_edges = _union(first.s_edges, second.s_edges)
    check_size(len(u_edges) - 1, len(s_edges) - 1)
    n_open = max(first.n_open, second.n_open)
    width = first.round_width or second.round_width
    lattice = first.u_lattice if first.u_lattice == second.u_lattice else None
    return Grid(
        u_edges,
        s_edges,
        n_open,
        width,
        first.instant and second.instant,
        None,
        lattice,
        first.groups,
    )


def _first_bin(edges: Array, common: Array, axis: str) -> int:
    first = int(np.abs(common - edges[0]).argmin())
    part = common[first : first + len(edges)]
    if len(part) != len(edges) or np.abs(part - edges).max() > slack(common):
        raise ValueError(
            f"The tables' {axis}_edges do not line up. Tabulate both with the same bin_width "
            "or edges, and the same open_u."
        )
    return first
