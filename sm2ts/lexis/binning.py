"""From records to tables."""

from collections import Counter
from dataclasses import replace

import numpy as np
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import counted, warn
from sm2ts.lexis.grid import Grid, check_size
from sm2ts.lexis.spells import NOMINAL_EXPOSURE, check_inside, place
from sm2ts.lexis.table import Table
from sm2ts.records.records import Records

#: Records are binned this many at a time, so that the intermediate arrays stay in cache.
BLOCK = 1 << 16


def bin_records(
    records: Records, grid: Grid, n_strata: int = 1
) -> tuple[list[Table], Counter[str]]:
    """A table for each stratum, and counts of the records that `report` should mention."""
    check_size(*grid.shape, n_strata)
    check_inside(records, grid)
    n_u, n_s = grid.observed.shape
    n_causes = len(records.causes)
    rows = n_strata * n_u
    sums = [np.zeros((n_causes, rows, n_s)), np.zeros((rows, n_s)), np.zeros((rows, n_s + 1))]
    notes = Counter[str]()
    size = max(BLOCK, 4 * rows * n_s)
    unlabelled = replace(records, position=None, index=None)  # which makes a block cheap to take
    for start in range(0, len(records), size):
        block = unlabelled.take(slice(start, start + size))
        spells, keep, noted = place(block, grid)
        if block.stratum is not None:
            stratum = block.stratum if keep is None else block.stratum[keep]
            spells = spells.in_rows(stratum * n_u + spells.row, rows)
        for total, part in zip(sums, spells.tables(n_causes)):
            total += part
        notes.update(noted)
    tables = [
        Table(grid, dict(zip(records.causes, events)), exposure, risk, records.names)
        for events, exposure, risk in zip(*(np.split(a, n_strata, axis=-2) for a in sums))
    ]
    return tables, notes


def report(notes: Counter[str], table: Table) -> None:
    """Warn, once for each kind, of what binning had to decide or noticed."""
    if notes["instant"]:
        warn(
            f"{counted(notes['instant'], 'event')} with no follow-up: each counts in its entry "
            f"bin, with a nominal exposure of {NOMINAL_EXPOSURE:g} bin widths.",
            ValueWarning,
        )
    if notes["outlasting"]:
        warn(
            f"{counted(notes['outlasting'], 'record')} with follow-up past the last of s_edges "
            f"({table.s_edges[-1]:g}): censored there.",
            ValueWarning,
        )
    if notes["above_open"]:
        warn(
            f"{counted(notes['above_open'], 'record')} with u above the end of open_u "
            f"({table.u_edges[-1]:g}): counted in the open interval.",
            ValueWarning,
        )
    _warn_if_top_age_heaped(table)


def _warn_if_top_age_heaped(table: Table) -> None:
    """Warn if the top age looks like an open interval that was not declared."""
    exposure = table.on_edges(table.grid.round_edges).exposure[:, 0] / np.diff(table.u_edges)
    top = len(np.trim_zeros(exposure, "b")) - 1
    low = table.u_edges[top]
    declared = table.open_u is not None and top == len(exposure) - 1
    if not declared and top > 9 and low in (80, 85, 90, 95, 100):
        enough = table.at_risk is not None and table.at_risk[top, 0] >= 50
        if enough and exposure[top] > 2 * exposure[top - 3 : top].max() > 0:
            warn(
                f"The last bin of {table.names.u!r} holds far more records than those before it. "
                f"If {low:g} stands for '{low:g}+', pass open_u=({low:g}, {low + 10:g}).",
                ValueWarning,
            )
