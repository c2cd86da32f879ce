"""Pictures of a composite link fit: its counts beside the grouped ones, and its rates."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colors

from sm2ts._messages import amount
from sm2ts.graphics import canvas
from sm2ts.graphics.style import Style
from sm2ts.graphics.surfaces import contour_levels, draw_contours
from sm2ts.graphics.tables import draw_cells, root_scale
from sm2ts.ungrouping.grouped_counts import GroupedCounts


def _curve(
    panel: Any, grouped: GroupedCounts, values: pd.DataFrame, alpha: float, style: Style
) -> None:
    """`values` are the estimate and its limits."""
    x = grouped.points[0]
    colour = style.colour
    estimate, lower, upper = values.to_numpy().T
    label = "ungrouped" if grouped.is_grouped else "smoothed"
    panel.plot(x, estimate, color=colour, linewidth=1.6, label=label)
    level = f"{100 - 100 * alpha:g}% interval"
    panel.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0, label=level)
    panel.set_xlim(grouped.edges[0][[0, -1]])
    canvas.light_frame(panel)
    panel.legend(frameon=False, fontsize="small")


def plot_counts(
    frame: pd.DataFrame, grouped: GroupedCounts, alpha: float, style: Style, ax: Any
) -> Any:
    if style.per != 1:
        raise ValueError("per= is for rates: add show='rate'.")
    even = grouped.spread_evenly()
    names = [canvas.text(name) for name in grouped.names]
    given = "grouped, spread evenly" if grouped.is_grouped else "observed"
    if grouped.ndim == 1:
        figure, (panel,) = canvas.panels(ax, 1, 1, (5.2, 3.4))
        panel.stairs(even[:, 0], grouped.edges[0], fill=True, color="0.85", label=given)
        _curve(panel, grouped, frame[["fitted", "lower", "upper"]], alpha, style)
        panel.set_ylim(0, 1.15 * max(np.nanmax(even), frame["fitted"].max()))
        canvas.label(panel, names[0], "Count per fine bin")
        return figure
    figure, axes = canvas.panels(ax, 2, 2, sharex=True, sharey=True)
    column, made = ("count", "ungrouped") if grouped.is_grouped else ("fitted", "smoothed")
    fine = frame[column].to_numpy().reshape(grouped.fine_shape)
    norm = root_scale(max(np.nanmax(even), fine.max()))
    for panel, values, title in zip(axes, (even, fine), (given, made)):
        image = draw_cells(panel, grouped.edges[0], grouped.edges[1], values.T, norm, style)
        canvas.label(panel, names[0], names[1], title)
    canvas.colour_bar(figure, image, axes, "Count per fine bin", False)
    return figure


def plot_rates(
    frame: pd.DataFrame, grouped: GroupedCounts, alpha: float, style: Style, ax: Any
) -> Any:
    if grouped.exposure is None:
        raise ValueError("show='rate' needs rates: give the model exposure=.")
    frame = frame[["rate", "rate_lower", "rate_upper"]] * style.per
    figure, (panel,) = canvas.panels(ax, 1, 1, (5.2, 3.8))
    if grouped.ndim == 1:
        _rate_curve(panel, frame, grouped, alpha, style)
    else:
        _rate_surface(figure, panel, frame, grouped, style)
    return figure


def _rate_name(style: Style) -> str:
    return f"Rate per {'unit' if style.per == 1 else amount(style.per) + ' units'} of exposure"


def _rate_curve(
    panel: Any, frame: pd.DataFrame, grouped: GroupedCounts, alpha: float, style: Style
) -> None:
    """A log scale has no place for a group without events, so a mark below stands for it."""
    crude = grouped.crude_rates()[:, 0] * style.per
    starts, ends = grouped.row_limits()
    middles = (starts + ends) / 2
    seen = crude > 0
    if grouped.is_grouped:
        label = "crude rate of a group"
        panel.hlines(crude[seen], starts[seen], ends[seen], color="0.2", linewidth=1.2, label=label)
    else:
        panel.scatter(middles[seen], crude[seen], s=6, color="0.3", label="crude rate")
    shown = np.concatenate([frame["rate"], crude[seen]])
    high = min(2 * shown.max(), max(frame["rate_upper"].max(), 1.1 * shown.max()))
    low = max(shown.min() / 2, min(frame["rate_lower"].min(), shown.min() / 1.1), high * 1e-8)
    if (crude == 0).any():
        at = middles[crude == 0]
        marks = {"marker": "v", "s": 14, "color": "0.2", "clip_on": False, "label": "no events"}
        panel.scatter(at, np.full(len(at), low), **marks)
    panel.set(yscale="log", ylim=(low, high))
    _curve(panel, grouped, frame, alpha, style)
    canvas.natural_ticks(panel.yaxis)
    canvas.label(panel, canvas.text(grouped.names[0]), _rate_name(style))


def _rate_surface(
    figure: Any, panel: Any, frame: pd.DataFrame, grouped: GroupedCounts, style: Style
) -> None:
    """As in a Lexis diagram, the years run across and the ages up."""
    rates = frame["rate"].to_numpy().reshape(grouped.fine_shape)
    norm = colors.LogNorm(max(rates.min(), rates.max() * 1e-8) / 1.001, rates.max() * 1.001)
    ages, years = grouped.edges
    image = draw_cells(panel, years, ages, np.maximum(rates, norm.vmin or 0), norm, style)
    if min(rates.shape) > 1:
        x, y = np.meshgrid(grouped.points[1], grouped.points[0])
        levels = contour_levels(rates.ravel(), norm, log=True)
        # After birth the lines would lie on top of each other.
        is_steep = np.abs(np.diff(np.log(rates + 1e-300), axis=0, append=np.nan)) > np.log(2)
        draw_contours(panel, x, y, np.ma.array(rates, mask=is_steep), levels, image)
    canvas.label(panel, canvas.text(grouped.names[1]), canvas.text(grouped.names[0]))
    canvas.colour_bar(figure, image, [panel], _rate_name(style), True)
