"""One term's effect, as a hazard ratio."""

from typing import Any

import numpy as np
import pandas as pd

from sm2ts.curves.columns import RESERVED
from sm2ts.design.design import Design
from sm2ts.formula.labels import plain_name
from sm2ts.graphics import canvas, legends
from sm2ts.graphics.frames import Caption, label_of, split
from sm2ts.graphics.slices import draw_curve, legend_of_lines, set_scales
from sm2ts.graphics.style import Style
from sm2ts.graphics.surfaces import plot_surfaces
from sm2ts.terms.clocks import Clock


def plot_effect(
    frame: pd.DataFrame, design: Design, term: str, cause: Any, alpha: float, style: Style, ax: Any
) -> Any:
    """A term's effect as a hazard ratio: a surface, curves, or a point for each level."""
    ratios = {name: np.exp(frame[name].clip(-50, 50)) for name in ("estimate", "lower", "upper")}
    frame = frame.assign(**ratios)
    note = f"{term}: only what the other terms leave" if "meaning" in frame.attrs else term
    caption = Caption("Hazard ratio", design, note, 1.0, cause, alpha, style)
    keys = [name for name in frame.columns if name in ("u", "s", "t") or name not in RESERVED]
    if {"u", "s"} <= set(keys):
        return plot_surfaces(frame, caption, "u", True, "estimate", ax)
    if frame[keys[-1]].dtype.kind != "f" or keys == ["group"]:
        return _plot_points(frame, caption, keys[-1], ax)
    x_label = _axis_label(design, term, keys[-1])
    return _plot_curves(frame, caption, keys[-1], x_label, keys[:-1][:1], ax)


def _axis_label(design: Design, term: str, along: str) -> str:
    """A clock's column is its value at the start, but its effect runs along the current one."""
    if along in ("u", "s", "t"):
        return canvas.axis_label(along, design.names)
    terms = (each for cause in design.causes for each in cause.effects)
    if any(type(each) is Clock and each.is_called(term) for each in terms):
        return canvas.text(f"{plain_name(along)} + time since the start")
    return canvas.text(plain_name(along))


def _plot_curves(
    frame: pd.DataFrame, caption: Caption, along: str, x_label: str, by_level: list[str], ax: Any
) -> Any:
    """A panel for each cause, and a curve for each level of the column in `by_level`, if any."""
    by_cause = ["cause"] * ("cause" in frame)
    parts = split(frame, by_cause)
    figure, axes = canvas.panels(ax, len(parts), 3, sharey=True)
    levels = [label_of(curve, by_level) for curve in split(frame, by_level)]
    colour_of = dict(zip(levels, caption.style.palette(levels)))
    are_dotted = []
    for panel, part in zip(axes, parts):
        for curve in split(part, by_level):
            are_dotted.append(draw_curve(panel, curve, along, colour_of[label_of(curve, by_level)]))
        panel.axhline(1, color="0.4", linewidth=0.8, zorder=0)
        set_scales(panel, caption, frame, along, True)
        canvas.label(panel, x_label, canvas.text(caption.name), *caption.title(part, by_cause))
    lines = legend_of_lines(colour_of if by_level else {}, ", ".join(map(plain_name, by_level)))
    only_colour = None if by_level else colour_of[levels[0]]
    key = legends.key_of_lines(caption, only_colour, any(are_dotted), has_observed=False)
    legends.add_legend(figure, axes, lines, key, ax is None)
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
        colour = caption.style.colour
        panel.vlines(rank, part["lower"], part["upper"], color=colour, alpha=0.6 if few else 0.15)
        panel.plot(rank, part["estimate"], "o", color=colour, markersize=4 if few else 1.5)
        panel.axhline(1, color="0.4", linewidth=0.8, zorder=0)
        panel.set_yscale("log")
        canvas.natural_ticks(panel.yaxis)
        if few:
            panel.set_xticks(rank, [canvas.text(value, 16) for value in part[name]], rotation=90)
        canvas.light_frame(panel)
        titles = caption.title(part, ["cause"] * ("cause" in frame))
        canvas.label(panel, "" if few else f"{name}s in order", canvas.text(caption.name), *titles)
    canvas.footnote(figure, caption.note, ax is None, axes)
    return figure
