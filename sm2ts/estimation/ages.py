"""Who in a group of u is of which age at entry."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from sm2ts._typing import Array
from sm2ts.estimation.grouped import GroupedFit, fit_grouped
from sm2ts.estimation.grouping import Grouping
from sm2ts.estimation.sample import Sample
from sm2ts.lexis.grid import Grid
from sm2ts.solver.covariance import matrix_root
from sm2ts.solver.smoothing import Options
from sm2ts.splines.basis import Basis
from sm2ts.splines.surfaces import OnlyU


@dataclass(frozen=True)
class Ages:
    """For each stratum, the distribution of u within each group. The ages are `grid.in_groups`."""

    #: (strata, ages), among those at risk at the edge of s numbered `edge`.
    log_shares: Array
    edge: Array
    #: (strata, ages, any): roots of the covariances of `log_shares`, up to a shift in each group.
    roots: Array

    def shares(self, grid: Grid) -> Array:
        """(strata, bins of u): each bin's share of its row."""
        shares = np.ones((len(self.edge), grid.shape[0]))
        shares[:, grid.in_groups] = np.exp(self.log_shares)
        return shares

    def means(self, grid: Grid) -> Array:
        """(strata, rows): the mean age."""
        return (self.shares(grid) * grid.u) @ grid.composition.T


def _normalized(logs: Array, grid: Grid) -> Array:
    """Log densities in `grid.in_groups`, as log shares of their groups."""
    firsts = np.flatnonzero(np.diff(rows := grid.row_of[grid.in_groups], prepend=-1))
    totals = np.logaddexp.reduceat(logs, firsts, axis=-1)
    return logs - np.repeat(totals, grid.sizes[rows[firsts]], axis=-1)


def ungroup_ages(sample: Sample) -> Ages:
    """Ungroup the numbers at risk where the groups are largest: at entry, unless it is late."""
    grid, n_strata, grouped = sample.grid, len(sample.tables), sample.grid.sizes > 1
    basis = Basis(grid.u_edges[0], grid.u_edges[-1], 3 + min(max(grid.shape[0] // 3, 2), 25))
    widths, rows = np.diff(grid.u_edges), basis(grid.u[grid.in_groups])
    logs, edge = np.zeros((n_strata, len(rows))), np.zeros(n_strata, int)
    roots = np.zeros((n_strata, len(rows), min(rows.shape)))
    for g, table in enumerate(sample.tables):
        if not table.exposure[grouped].any():
            continue
        at_risk = table.at_risk
        if at_risk is None or not at_risk[grouped].any():
            at_risk = table.exposure / grid.s_widths
        size = at_risk[grouped].sum(axis=0)
        edge[g] = np.argmax(size >= size.max() * (1 - 1e-9))
        edges, counts = (grid.u_edges, np.array([0.0, 1.0])), at_risk[:, [edge[g]]]
        fitted = _fit_ages(
            Grouping(counts, (grid.composition, None), edges, 1, exposure=widths[:, None]), basis
        )
        logs[g] = rows @ fitted.estimate.params + np.log(widths[grid.in_groups])
        covariance = fitted.covariance.blocks[0]
        few = len(rows) < basis.size
        roots[g] = (
            matrix_root(rows @ covariance @ rows.T) if few else rows @ matrix_root(covariance)
        )
    return Ages(_normalized(logs, grid), edge, roots)


def _fit_ages(grouping: Grouping, basis: Basis) -> GroupedFit:
    """Third differences let the log density go on bending down, as that of old ages does.

    Second differences make the open group too old. They serve only where too few ages occur.
    """
    for order in range(min(3, max(int(np.count_nonzero(grouping.counts)) - 1, 1)), 0, -1):
        with suppress(ValueError):
            return fit_grouped(grouping, OnlyU.of(replace(basis, order=order)), Options())
    raise ValueError("open_u or the groups of u cannot be ungrouped: too few ages occur.")


def two_step_ages(sample: Sample) -> Ages:
    """The distribution that tables ungrouped in two steps imply, taken as known."""
    n_strata, n_open = len(sample.tables), sample.grid.n_open
    first = np.array([table.exposure[-n_open:, 0] for table in sample.ungrouped or []])
    log_shares = _normalized(np.log(np.maximum(first, 1e-300)), sample.grid)
    return Ages(log_shares, np.zeros(n_strata, int), np.zeros((n_strata, n_open, n_open)))
