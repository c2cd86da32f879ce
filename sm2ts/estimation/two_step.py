"""The paper's ungrouping: each table on its own, before any hazard is fitted."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sm2ts._typing import Array, Label
from sm2ts.estimation.grouped import fit_grouped
from sm2ts.estimation.grouping import Grouping
from sm2ts.lexis.table import Table
from sm2ts.solver.smoothing import Options
from sm2ts.splines.surfaces import Surface, Tensor

#: The paper's range for log10 phi.
_SEARCH = Options(
    "aic", grid=[10 ** np.linspace(-1, 2, 7)] * 2, cov_type="nonrobust", exhaustive=False
)


def ungroup_table(
    table: Table, surfaces: Mapping[Label, Surface], late_entry: bool, where: str
) -> Table:
    """The table on the fine grid, for the causes in `surfaces`, with each one's own basis."""
    grid, fine = table.grid, replace(table.grid, n_open=0)
    grouping = Grouping(table.exposure, (grid.composition, None), (grid.u_edges, grid.s_edges), 2)
    if not np.allclose(np.diff(grid.u_edges), np.diff(grid.u_edges)[0]):
        grouping = replace(grouping, exposure=np.diff(grid.u_edges)[:, None] * np.ones(grid.shape))

    def open_rows(counts: Array, surface: Surface, what: str, per: Array | None = None) -> Array:
        if not table.exposure[-1].any() or not counts.any():
            return np.zeros((grid.n_open, grid.shape[1]))
        own = replace(grouping, counts=counts)
        if per is not None:
            own = replace(own, exposure=np.outer(np.diff(grid.u_edges), per))
        try:
            fitted = fit_grouped(own, Tensor(surface.u, surface.s), _SEARCH)
        except ValueError as error:
            raise ValueError(f"Two-step ungrouping failed for {what}{where}: {error}") from None
        return fitted.ungrouped(preserve_totals=False)[grid.n_known :]

    first = next(iter(surfaces.values()))
    if late_entry or table.at_edges is None:
        # In bin widths, exposure is about a number of people, whatever the unit of time.
        exposure = open_rows(table.exposure / grid.s_widths, first, "the exposure") * grid.s_widths
    else:
        at_risk = open_rows(table.at_edges[:, :-1], first, "the numbers at risk")
        staying = table.at_edges[-1, -1] / (table.at_edges[-1, -2] or 1.0)
        leaving = np.column_stack([at_risk[:, 1:], at_risk[:, -1] * staying])
        exposure = (at_risk + leaving) / 2 * grid.s_widths
    # Counts in graded bins are smooth only per unit of time.
    events, widths = {}, None if grid.round_width is None else grid.s_widths
    for cause, surface in surfaces.items():
        counts = open_rows(table.events[cause], surface, f"cause {cause!r}", widths) * (
            exposure > 0
        )
        events[cause] = np.vstack([table.events[cause][:-1], counts])
    return Table(fine, events, np.vstack([table.exposure[:-1], exposure]), None, table.names)


def has_late_entry(table: Table) -> bool:
    """Whether the table shows anybody entering after its first edge."""
    at_risk = table.at_risk
    if at_risk is None:
        return True
    ceiling = at_risk * table.grid.s_widths * (1 + 1e-9)
    rising = np.diff(at_risk, axis=1) > 1e-9 * at_risk.max()
    return bool(rising.any() or (table.exposure > ceiling).any())
