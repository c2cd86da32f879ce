"""Pictures of counts: a Lexis table, and grouped beside ungrouped counts."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colors

from sm2ts._typing import Array
from sm2ts.graphics import canvas
from sm2ts.lexis.support import Support
from sm2ts.lexis.table import Table
from sm2ts.ungrouping.grouped_counts import GroupedCounts


def _root_scale(top: float | None) -> colors.Normalize:
    """On a square-root scale, small counts stay visible beside large ones."""
    return colors.PowerNorm(0.5, 0, top)


def _cells(panel: Any, x: Array, y: Array, values: Array, norm: Any) -> Any:
    return panel.pcolormesh(
        x, y, np.ma.masked_invalid(values), norm=norm, cmap=canvas.SEQUENTIAL, rasterized=True
    )


def plot_table(table: Table, plane: str, ax: Any) -> Any:
    # Counts in bins of unequal width would mislead, so graded bins are merged.
    first, table = canvas.first_axis(plane), table.on_edges(table.grid.round_edges)
    if first == "t":
        Support.of(table.grid, table.exposure[None]).check_units(table.names)
    figure, axes = canvas.panels(ax, 1 + len(table.events), 3, (3.9, 3.2), sharex=True, sharey=True)
    u, s = np.meshgrid(table.u_edges, table.s_edges, indexing="ij")
    x = u + s * (first == "t")
    # A group is spread over the bins that it spans, or it would swamp the scale.
    empty = np.where(table.exposure > 0, 1.0, np.nan) / table.grid.sizes[:, None]
    image = _cells(axes[0], x, s, table.exposure * empty, _root_scale(None))
    canvas.colour_bar(figure, image, axes[:1], "Time at risk per bin", False)
    norm = _root_scale(max((np.nanmax(y * empty) for y in table.events.values()), default=1))
    for panel, counts in zip(axes[1:], table.events.values()):
        image = _cells(panel, x, s, counts * empty, norm)
    if table.events:
        canvas.colour_bar(figure, image, axes[1:], "Events per bin", False)
    titles = [c if isinstance(c, str) else f"{table.names.status} = {c}" for c in table.causes]
    for panel, title in zip(axes, ["exposure", *titles]):
        canvas.label(panel, *canvas.plane_labels(first, table.names), title)
    return figure


def plot_ungrouped(frame: pd.DataFrame, grouped: GroupedCounts, alpha: float, ax: Any) -> Any:
    even, names = grouped.spread_evenly(), [canvas.text(name) for name in grouped.names]
    if grouped.ndim == 1:
        figure, (panel,) = canvas.panels(ax, 1, 1, (5.2, 3.4))
        x, colour = grouped.points[0], canvas.CATEGORIES[0]
        panel.stairs(
            even[:, 0], grouped.edges[0], fill=True, color="0.85", label="grouped, spread evenly"
        )
        band = {
            "color": colour,
            "alpha": 0.2,
            "linewidth": 0,
            "label": f"{100 - 100 * alpha:g}% interval",
        }
        panel.plot(x, frame["fitted"], color=colour, linewidth=1.6, label="ungrouped")
        panel.fill_between(x, frame["lower"], frame["upper"], **band)
        panel.set(
            xlim=grouped.edges[0][[0, -1]],
            ylim=(0, 1.15 * max(np.nanmax(even), frame["fitted"].max())),
        )
        canvas.label(panel, names[0], "Count per fine bin")
        canvas.light_frame(panel)
        panel.legend(frameon=False, fontsize="small")
        return figure
    figure, axes = canvas.panels(ax, 2, 2, sharex=True, sharey=True)
    fine = frame["count"].to_numpy().reshape(grouped.fine_shape)
    norm = _root_scale(max(np.nanmax(even), fine.max()))
    for panel, values, title in zip(axes, (even, fine), ("grouped, spread evenly", "ungrouped")):
        image = _cells(panel, grouped.edges[0], grouped.edges[1], values.T, norm)
        canvas.label(panel, names[0], names[1], title)
    canvas.colour_bar(figure, image, axes, "Count per fine bin", False)
    return figure
