"""A quantity along one time scale, with bands."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D
from scipy import ndimage

from sm2ts.graphics import canvas, legends
from sm2ts.graphics.at_risk import AtRisk, draw_at_risk, make_room
from sm2ts.graphics.frames import (
    Caption,
    columns_for,
    describe,
    label_of,
    line_name,
    settings_in,
    split,
)
from sm2ts.graphics.legends import Legend
from sm2ts.graphics.style import CATEGORIES


class Beside(NamedTuple):
    """What is shown of the data beside the fitted curves, if anything."""

    #: From a row of a curve's frame, its model-free estimate.
    observed: Callable[[dict[str, Any]], pd.DataFrame] | None = None
    at_risk: AtRisk | None = None


def draw_curve(panel: Any, curve: pd.DataFrame, along: str, colour: Any) -> bool:
    """A line in its band; dotted where it is not supported. Returns whether any of it is dotted."""
    x, y, known = (curve[name].to_numpy() for name in (along, "estimate", "supported"))
    # A sliver of support, from one long survivor, would show as a stray bar.
    known = ndimage.binary_opening(known, np.ones(5)) if len(known) > 5 else known
    panel.fill_between(x, curve["lower"], curve["upper"], where=known, color=colour, **legends.BAND)
    panel.plot(x, np.where(known, y, np.nan), color=colour, **legends.FITTED)
    is_dotted = ~known & ~np.isnan(y)
    if is_dotted.any():
        touching = ndimage.binary_dilation(is_dotted)
        panel.plot(x, np.where(touching, y, np.nan), color=colour, **legends.UNSUPPORTED)
    return bool(is_dotted.any())


def _lines_and_panels(frame: pd.DataFrame, fixed: str | None) -> tuple[list[str], list[str]]:
    """The columns that tell the curves of a panel apart, and those that tell the panels apart.

    With one slice, the groups are what is compared, so they share a panel as far as colours last.
    """
    settings = settings_in(frame)
    causes = ["cause"] * ("cause" in frame)
    if not settings or (fixed is not None and frame[fixed].nunique() > 1):
        slices = [] if fixed is None else [fixed]
        return slices, settings + causes
    n_in_panels = 0
    while n_in_panels < len(settings) - 1:
        if len(frame[settings[n_in_panels:]].drop_duplicates()) <= len(CATEGORIES):
            break
        n_in_panels += 1
    return settings[n_in_panels:], settings[:n_in_panels] + causes


def plot_slices(
    frame: pd.DataFrame,
    caption: Caption,
    along: str,
    fixed: str | None,
    log: bool,
    beside: Beside,
    ax: Any,
) -> Any:
    """Curves at each value of the axis `fixed`, or for each setting."""
    line_keys, panel_keys = _lines_and_panels(frame, fixed)
    are_slices = line_keys == [fixed]
    parts = split(frame, panel_keys)
    n_causes = frame["cause"].nunique() if "cause" in frame else 1
    columns = columns_for(len(parts), n_causes)
    figure, axes = canvas.panels(ax, len(parts), columns, sharex=not beside.at_risk, sharey=True)
    labels = [label_of(curve, line_keys, caption.onsets) for curve in split(frame, line_keys)]
    colour_of = dict(zip(labels, caption.style.palette(labels, ordered=are_slices)))
    # A cohort's observed curve runs to the end, so the limits must too.
    shown = frame.assign(supported=True) if beside.observed and fixed is None else frame

    are_dotted = []
    n_rows = []
    for panel, part in zip(axes, parts):
        curves = split(part, line_keys)
        colours = [colour_of[label_of(curve, line_keys, caption.onsets)] for curve in curves]
        for curve, colour in zip(curves, colours):
            are_dotted.append(draw_curve(panel, curve, along, colour))
            if beside.observed:
                steps = beside.observed(curve.iloc[0].to_dict())
                ink = colour if line_keys else "0.2"
                panel.step(
                    steps["s"], steps["estimate"], where="post", color=ink, **legends.OBSERVED
                )
        if caption.no_effect is not None:
            panel.axhline(caption.no_effect, color="0.4", linewidth=0.8, zorder=0)
        set_scales(panel, caption, shown, along, log)
        x_label = canvas.axis_label(along, caption.names)
        canvas.label(
            panel, x_label, canvas.text(caption.name, 36), *caption.title(part, panel_keys)
        )
        if beside.at_risk:
            n_rows.append(draw_at_risk(panel, beside.at_risk, curves, colours))
    if n_rows and ax is None:
        make_room(figure, axes, max(n_rows))

    scale = None if fixed is None else canvas.axis_label(fixed, caption.names)
    where = describe({scale: float(frame[fixed].iloc[0])}) if scale else ""
    if are_slices and len(labels) == 1:
        lines = Legend({}, where)
    else:
        title = scale if scale and are_slices else ", ".join(line_keys)
        lines = legend_of_lines(colour_of if line_keys else {}, title)
    only_colour = colour_of[labels[0]] if len(labels) == 1 else None
    key = legends.key_of_lines(caption, only_colour, any(are_dotted), bool(beside.observed))
    legends.add_legend(figure, axes, lines, key, ax is None)
    notes = ["" if are_slices else where, caption.note]
    canvas.footnote(figure, "; ".join(filter(None, notes)), ax is None, axes)
    return figure


def legend_of_lines(colour_of: dict[Any, Any], title: str) -> Legend:
    """A line in each label's colour."""
    lines = {line_name(n): Line2D([], [], color=c, **legends.FITTED) for n, c in colour_of.items()}
    return Legend(lines, title)


def set_scales(panel: Any, caption: Caption, frame: pd.DataFrame, along: str, log: bool) -> None:
    """Limits from the data's region, the same in every panel."""
    known = frame[frame["supported"]] if frame["supported"].any() else frame
    low = known["lower"].min()
    high = known["upper"].max()
    if caption.no_effect is not None:
        low = min(low, caption.no_effect)
        high = max(high, caption.no_effect)
    if log:
        high = min(high, known["estimate"].max() * 10) * 1.1
        # In a lull the hazard can be as good as 0.
        low = max(low, known["estimate"].min() / 10, high * 1e-6) / 1.1
        panel.set_yscale("log")
        canvas.natural_ticks(panel.yaxis)
    else:
        margin = 0.03 * (high - low) or 0.03
        low = 0 if caption.no_effect is None else low - margin
        high = high + margin
    if along == "s" and caption.stretch is not None:
        canvas.stretch_axis(panel, "x", caption.stretch, frame["s"].min(), frame["s"].max())
    panel.set(xlim=(frame[along].min(), frame[along].max()), ylim=(low, high))
    canvas.light_frame(panel)
