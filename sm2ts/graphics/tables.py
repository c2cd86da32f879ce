"""Pictures of a Lexis table."""

from typing import Any

import numpy as np
from matplotlib import colors

from sm2ts._typing import Array
from sm2ts.graphics import canvas
from sm2ts.graphics.style import Style
from sm2ts.lexis.support import Support
from sm2ts.lexis.table import Table
from sm2ts.records.roles import name_of_cause


def root_scale(top: float | None) -> colors.Normalize:
    """On a square-root scale, small counts stay visible beside large ones."""
    return colors.PowerNorm(0.5, 0, top)


def draw_cells(panel: Any, x: Array, y: Array, values: Array, norm: Any, style: Style) -> Any:
    return panel.pcolormesh(
        x, y, np.ma.masked_invalid(values), norm=norm, cmap=style.colour_map(), rasterized=True
    )


def plot_table(table: Table, plane: str, style: Style, ax: Any) -> Any:
    # Counts in bins of unequal width would mislead, so graded bins are merged.
    first = canvas.first_axis(plane)
    table = table.on_edges(table.grid.round_edges)
    if first == "t":
        Support.of(table.grid, table.exposure[None]).check_units(table.names)
    figure, axes = canvas.panels(ax, 1 + len(table.events), 3, (3.9, 3.2), sharex=True, sharey=True)
    u, s = np.meshgrid(table.u_edges, table.s_edges, indexing="ij")
    x = u + s * (first == "t")
    # A group is spread over the bins that it spans, or it would swamp the scale.
    empty = np.where(table.exposure > 0, 1.0, np.nan) / table.grid.sizes[:, None]
    image = draw_cells(axes[0], x, s, table.exposure * empty, root_scale(None), style)
    canvas.colour_bar(figure, image, axes[:1], "Time at risk per bin", False)
    norm = root_scale(max((np.nanmax(y * empty) for y in table.events.values()), default=1))
    for panel, counts in zip(axes[1:], table.events.values()):
        image = draw_cells(panel, x, s, counts * empty, norm, style)
    if table.events:
        canvas.colour_bar(figure, image, axes[1:], "Events per bin", False)
    titles = [name_of_cause(cause, table.names, len(table.causes)) for cause in table.causes]
    for panel, title in zip(axes, ["exposure", *titles]):
        canvas.label(panel, *canvas.plane_labels(first, table.names), title)
    return figure
