"""One term's effect, as a hazard ratio."""

from typing import Any

import numpy as np
import pandas as pd

from sm2ts.graphics import canvas
from sm2ts.graphics.frames import Caption, split
from sm2ts.graphics.slices import add_legend, draw_curve, set_scales


def plot_effect_curves(
    frame: pd.DataFrame, caption: Caption, along: str, level: str | None, ax: Any
) -> Any:
    """A panel for each cause, and a curve for each level."""
    parts = split(frame, ["cause"] * ("cause" in frame))
    figure, axes = canvas.panels(ax, len(parts), 3, sharey=True)
    keys = [level] if level else []
    colours = canvas.colours(len(split(parts[0], keys)), ordered=False)
    for panel, part in zip(axes, parts):
        for curve, colour in zip(split(part, keys), colours):
            draw_curve(panel, curve, along, colour)
        panel.axhline(1, color="0.4", linewidth=0.8, zorder=0)
        set_scales(panel, caption, frame, along, True)
        name = (
            canvas.axis_label(along, caption.names)
            if along in ("u", "s", "t")
            else canvas.text(along)
        )
        titles = caption.title(part, ["cause"] * ("cause" in frame))
        canvas.label(panel, name, canvas.text(caption.name), *titles)
    if level:
        handles = [axes[0].plot([], [], color=colour, linewidth=1.6)[0] for colour in colours]
        add_legend(
            figure, axes, handles, list(frame[level].unique()), canvas.text(level), ax is None
        )
    canvas.footnote(figure, caption.note, ax is None, axes)
    return figure


def plot_effect_points(frame: pd.DataFrame, caption: Caption, name: str, ax: Any) -> Any:
    """The groups or the columns in the order of their effects, named if they are few."""
    parts = split(frame, ["cause"] * ("cause" in frame))
    figure, axes = canvas.panels(ax, len(parts), 3, sharey=True)
    for panel, part in zip(axes, parts):
        part, few = part.sort_values("estimate"), len(part) <= 20
        rank, colour = np.arange(1, len(part) + 1), canvas.CATEGORIES[0]
        panel.vlines(rank, part["lower"], part["upper"], color=colour, alpha=0.6 if few else 0.15)
        panel.plot(rank, part["estimate"], "o", color=colour, markersize=4 if few else 1.5)
        panel.axhline(1, color="0.4", linewidth=0.8, zorder=0)
        panel.set_yscale("log")
        canvas.natural_ticks(panel.yaxis, frame["lower"].min(), frame["upper"].max())
        if few:
            panel.set_xticks(rank, [canvas.text(value, 16) for value in part[name]], rotation=90)
        canvas.light_frame(panel)
        titles = caption.title(part, ["cause"] * ("cause" in frame))
        canvas.label(panel, "" if few else f"{name}s in order", canvas.text(caption.name), *titles)
    canvas.footnote(figure, caption.note, ax is None, axes)
    return figure
