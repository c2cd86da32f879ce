"""Estimating who in an age group is of which age at entry.

The numbers at risk by observed row are grouped counts. A composite link model gives their smooth
log density over the bins of u, and so each bin's share of its age group.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from sm2ts._typing import Array
from sm2ts.design.ages import EntryAges
from sm2ts.design.sample import Sample
from sm2ts.lexis.grid import Grid
from sm2ts.lexis.table import Table, has_grouped_ages
from sm2ts.solver.covariance import matrix_root
from sm2ts.solver.optimum import Options
from sm2ts.splines.basis import Basis
from sm2ts.splines.surfaces import OnlyU
from sm2ts.ungrouping.composite import CompositeFit, fit_composite
from sm2ts.ungrouping.grouped_counts import GroupedCounts

#: The density has a knot for every three bins, within these bounds on the number of intervals.
_FEWEST_INTERVALS = 2
_MOST_INTERVALS = 25


def as_log_shares(log_counts: Array, grid: Grid) -> Array:
    """Log counts in the bins `grid.in_groups`, as log shares of their age groups."""
    rows = grid.row_of[grid.in_groups]
    firsts = np.flatnonzero(np.diff(rows, prepend=-1))
    log_totals = np.logaddexp.reduceat(log_counts, firsts, axis=-1)
    return log_counts - np.repeat(log_totals, grid.sizes[rows[firsts]], axis=-1)


def ungroup_entry_ages(sample: Sample) -> EntryAges:
    """Each stratum's are estimated by themselves."""
    grid = sample.grid
    n_strata = len(sample.tables)
    n_intervals = min(max(grid.shape[0] // 3, _FEWEST_INTERVALS), _MOST_INTERVALS)
    basis = Basis(grid.u_edges[0], grid.u_edges[-1], n_intervals + 3)
    splines = basis(grid.u[grid.in_groups])
    log_widths = np.log(np.diff(grid.u_edges)[grid.in_groups])
    log_counts = np.zeros((n_strata, len(splines)))
    edge = np.zeros(n_strata, int)
    roots = np.zeros((n_strata, len(splines), min(splines.shape)))
    for stratum, table in enumerate(sample.tables):
        if not has_grouped_ages(table):
            continue
        edge[stratum], at_risk = _where_groups_are_largest(table)
        density = _fit_density(at_risk, grid, basis)
        log_counts[stratum] = splines @ density.estimate.params + log_widths
        covariance = density.covariance.blocks[0]
        if len(splines) < basis.size:  # the smaller of two roots
            roots[stratum] = matrix_root(splines @ covariance @ splines.T)
        else:
            roots[stratum] = splines @ matrix_root(covariance)
    return EntryAges(grid.in_groups, as_log_shares(log_counts, grid), edge, roots)


def _where_groups_are_largest(table: Table) -> tuple[int, Array]:
    """The edge of s with the most at risk (the first, unless entry is late); and their numbers."""
    grid = table.grid
    is_group = grid.sizes > 1
    at_risk = table.at_risk
    if at_risk is None or not at_risk[is_group].any():
        at_risk = table.exposure / grid.s_widths
    size = at_risk[is_group].sum(axis=0)
    edge = int(np.argmax(size >= size.max() * (1 - 1e-9)))
    return edge, at_risk[:, edge]


def _fit_density(at_risk: Array, grid: Grid, basis: Basis) -> CompositeFit:
    """Third differences let the log density go on bending down, as that of old ages does.

    Second differences make the open group too old. They serve only where too few ages occur.
    """
    counts = GroupedCounts(
        counts=at_risk[:, None],
        composition=(grid.composition, None),
        edges=(grid.u_edges, np.array([0.0, 1.0])),
        ndim=1,
        exposure=np.diff(grid.u_edges)[:, None],
    )
    highest_order = min(3, max(int(np.count_nonzero(at_risk)) - 1, 1))
    for order in range(highest_order, 0, -1):
        with suppress(ValueError):
            return fit_composite(counts, OnlyU.of(replace(basis, order=order)), Options())
    raise ValueError("open_u or the groups of u cannot be ungrouped: too few ages occur.")
