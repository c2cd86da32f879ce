"""One term's effect, as a hazard ratio."""

from typing import Any

import numpy as np
import pandas as pd

from sm2ts.curves.frames import RESERVED
from sm2ts.graphics import canvas
from sm2ts.graphics.frames import Caption, split
from sm2ts.graphics.slices import add_legend, draw_curve, set_scales
from sm2ts.graphics.surfaces import plot_surfaces
from sm2ts.records.roles import Names


def plot_effect(
    frame: pd.DataFrame, names: Names, term: str, cause: Any, alpha: float, ax: Any
) -> Any:
    """A term's effect as a hazard ratio: a surface, curves, or a point for each level."""
    ratios = {name: np.exp(frame[name].clip(-50, 50)) for name in ("estimate", "lower", "upper")}
    frame = frame.assign(**ratios)
    note = f"{term}: only what the other terms leave" if "meaning" in frame.attrs else term
    caption = Caption("Hazard ratio", names, note, 1.0, cause, alpha)
    keys = [name for name in frame.columns if name in ("u", "s", "t") or name not in RESERVED]
    if {"u", "s"} <= set(keys):
        return plot_surfaces(frame, caption, "u", True, "estimate", ax)
    if frame[keys[-1]].dtype.kind != "f" or keys == ["group"]:
        return _plot_points(frame, caption, keys[-1], ax)
    return _plot_curves(frame, caption, keys[-1], keys[0] if len(keys) > 1 else None, ax)


def _plot_curves(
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


def _plot_points(frame: pd.DataFrame, caption: Caption, name: str, ax: Any) -> Any:
    """The groups or the columns in the order of their effects, named if they are few."""
    parts = split(frame, ["cause"] * ("cause" in frame))
    figure, axes = canvas.panels(ax, len(parts), 3, sharey=True)
    for panel, part in zip(axes, parts):
        part = part.sort_values("estimate")
        few = len(part) <= 20
        rank = np.arange(1, len(part) + 1)
        colour = canvas.CATEGORIES[0]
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
