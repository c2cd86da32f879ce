"""The paper's ungrouping: each table by itself, before any hazard is fitted.

The events of each cause, and the numbers at risk, are ungrouped by a composite link model over
(u, s). The exposure in a bin is then its width times the mean of the numbers at risk at its edges.
That needs everybody to be at risk from the start. Otherwise the exposure itself is ungrouped.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from sm2ts._typing import Array, Label
from sm2ts.lexis.table import Table
from sm2ts.solver.optimum import Options
from sm2ts.splines.surfaces import Surface, Tensor
from sm2ts.ungrouping.composite import fit_composite
from sm2ts.ungrouping.grouped_counts import GroupedCounts

#: The paper's range for log10 phi.
_SEARCH = Options(
    "aic", grid=[10 ** np.linspace(-1, 2, 7)] * 2, cov_type="nonrobust", exhaustive=False
)
#: The most by which a trend in the log rate may rise or fall over the ages that it is fitted to.
_STEEPEST = 5.0
_TINY = 1e-100


def ungroup_table(
    table: Table, surfaces: Mapping[Label, Surface], late_entry: bool, place: str
) -> Table:
    """The table on the fine grid, for the causes in `surfaces`, with each one's own basis."""
    grid = table.grid
    exposure = _open_exposure(table, next(iter(surfaces.values())), late_entry, place)
    # Counts in graded bins are smooth only per unit of time.
    per = None if grid.round_width is None else grid.s_widths
    events = {}
    for cause, surface in surfaces.items():
        counts = _open_rows(table, table.events[cause], surface, f"cause {cause!r}{place}", per)
        events[cause] = np.vstack([table.events[cause][:-1], counts * (exposure > 0)])
    exposure = np.vstack([table.exposure[:-1], exposure])
    return Table(replace(grid, n_open=0), events, exposure, None, table.names)


def _open_exposure(table: Table, surface: Surface, late_entry: bool, place: str) -> Array:
    widths = table.grid.s_widths
    at_edges = table.at_edges
    if late_entry or at_edges is None or _shows_late_entry(table, at_edges[:, :-1]):
        # In bin widths, exposure is about a number of people, whatever the unit of time.
        return _open_rows(table, table.exposure / widths, surface, f"the exposure{place}") * widths
    at_start = _open_rows(table, at_edges[:, :-1], surface, f"the numbers at risk{place}")
    staying_in_last_bin = at_edges[-1, -1] / (at_edges[-1, -2] or 1.0)
    at_end = np.column_stack([at_start[:, 1:], at_start[:, -1] * staying_in_last_bin])
    return (at_start + at_end) / 2 * widths


def _shows_late_entry(table: Table, at_risk: Array) -> bool:
    """Whether anybody must have entered after the table's first edge."""
    rising = np.diff(at_risk, axis=1) > 1e-9 * at_risk.max()
    most_exposure = at_risk * table.grid.s_widths * (1 + 1e-9)
    return bool(rising.any() or (table.exposure > most_exposure).any())


def _open_rows(
    table: Table, counts: Array, surface: Surface, what: str, per: Array | None = None
) -> Array:
    """The smooth counts in the bins of the open interval. They are smooth `per` these widths."""
    grid = table.grid
    if not table.exposure[-1].any() or not counts.any():
        return np.zeros((grid.n_open, grid.shape[1]))
    u_widths = np.diff(grid.u_edges)
    areas = None
    if per is not None or not np.allclose(u_widths, u_widths[0]):
        areas = np.outer(u_widths, np.ones(grid.shape[1]) if per is None else per)
    edges = grid.u_edges, grid.s_edges
    grouped = GroupedCounts(counts, (grid.composition, None), edges, ndim=2, exposure=areas)
    try:
        fit = fit_composite(grouped, Tensor(surface.u, surface.s), _SEARCH)
    except ValueError as error:
        raise ValueError(f"Two-step ungrouping failed for {what}: {error}") from None
    return fit.ungrouped(preserve_totals=False)[grid.n_known :]


def off_trend(events: Array, exposure: Array, n_open: int) -> tuple[Array, Array]:
    """For each age of the open interval: how far its log rate is off the trend, and its weight.

    The data hold nothing on these ages but their total. So the trend is the straight line through
    that total and as many known ages before it.
    """
    events = events[-2 * n_open :]
    exposure = exposure[-2 * n_open :]
    by_age = events.sum(axis=1)
    if not by_age[-n_open:].any():
        return np.zeros(n_open), np.ones(n_open)
    rates = events.sum(axis=0) / np.maximum(exposure.sum(axis=0), _TINY)
    without_trend = np.maximum(exposure @ rates, _TINY)
    age = np.linspace(0, 1, len(events))

    def expected(slope: float) -> Array:
        means = without_trend * np.exp(slope * age)
        return means * (by_age.sum() / means.sum())

    def as_observed(counts: Array) -> Array:
        return np.append(counts[:-n_open], counts[-n_open:].sum())

    def misfit(slope: float) -> float:
        return -float(as_observed(by_age) @ np.log(as_observed(expected(slope))))

    slope = minimize_scalar(misfit, bounds=(-_STEEPEST, _STEEPEST), method="bounded").x
    on_trend = expected(slope)[-n_open:]
    return np.log(np.maximum(by_age[-n_open:], _TINY) / on_trend), on_trend
