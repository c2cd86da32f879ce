"""Pictures of a fit: hazard ratios and the choice of smoothing."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colors
from scipy import interpolate

from sm2ts._typing import Array
from sm2ts.graphics import canvas
from sm2ts.graphics.frames import columns_for
from sm2ts.solver.search import BEYOND_KNEE

_EXCESS = (0, 1, 2, 5, 10, 20, 50, 100)


def plot_forest(table: pd.DataFrame, alpha: float, ax: Any) -> Any:
    several = isinstance(table.index, pd.MultiIndex)
    causes = dict(iter(table.groupby(level=0, sort=False))) if several else {"": table}
    terms = list(dict.fromkeys(table.index.get_level_values(-1)))
    figure, (panel,) = canvas.panels(ax, 1, 1, (5.4, 0.9 + len(terms) * (0.2 + 0.12 * len(causes))))
    shifts = (np.arange(len(causes)) - (len(causes) - 1) / 2) * 0.6 / len(causes)
    # An effect without a finite estimate must not set the scale.
    finite = table[table["se"] < 5] if (table["se"] < 5).any() else table[:0]
    low = min(finite["lower"].min(), 1) / 1.15
    high = max(finite["upper"].max(), 1) * 1.15
    low = np.nan_to_num(low, nan=0.1)
    high = np.nan_to_num(high, nan=10)
    marks = zip(causes.items(), shifts, canvas.colours(len(causes), False), "osD^v" * len(causes))
    for (cause, part), shift, colour, marker in marks:
        y = np.array([terms.index(term) for term in part.index.get_level_values(-1)]) + shift
        panel.hlines(
            y,
            part["lower"].clip(low, high),
            part["upper"].clip(low, high),
            color=colour,
            linewidth=1.4,
        )
        panel.plot(
            part["hazard_ratio"], y, marker, color=colour, markersize=5, label=canvas.text(cause)
        )
    panel.axvline(1, color="0.4", linewidth=0.8, zorder=0)
    panel.set(xscale="log", xlim=(low, high), ylim=(len(terms) - 0.5, -0.5))
    panel.set_yticks(range(len(terms)), [canvas.text(term, 36) for term in terms])
    canvas.natural_ticks(panel.xaxis, low, high)
    canvas.label(panel, f"Hazard ratio with {100 - 100 * alpha:g}% interval", "")
    canvas.light_frame(panel)
    if len(causes) > 1:
        panel.legend(
            frameon=False, fontsize="small", loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3
        )
    return figure


class Trials(NamedTuple):
    """One search: a row for each trial with its rho and then the criterion, and the choice."""

    tried: Array
    chosen: Array
    axes: Sequence[str]
    criterion: str
    scanned: bool
    title: Sequence[Any]


def plot_selection(searches: Sequence[Trials], n_causes: int, ax: Any) -> Any:
    if not searches:
        raise ValueError("rho was fixed, so there is no search to draw.")
    figure, axes = canvas.panels(ax, len(searches), columns_for(len(searches), n_causes))
    criteria = dict.fromkeys(search.criterion.upper() for search in searches)
    image = None
    name = f"{', '.join(criteria)} above its minimum"
    for panel, search in zip(axes, searches):
        tried = search.tried
        chosen = np.log10(search.chosen)
        logs = np.log10(tried[:, :-1])
        excess = tried[:, -1] - tried[:, -1].min()
        labels = [rf"$\log_{{10}}\,\rho_{axis}$" for axis in search.axes]
        varying = np.flatnonzero(np.ptp(logs, axis=0) > 0)
        if len(varying) == 2 and len(logs) > 3:
            image = _criterion_surface(panel, logs, excess, search.scanned)
            star = chosen
        else:
            axis = varying[0] if len(varying) else 0
            order = np.argsort(logs[:, axis])
            panel.plot(logs[order, axis], excess[order], ".-", color=canvas.CATEGORIES[0])
            canvas.light_frame(panel)
            star = np.array([chosen[axis], 0])
            labels = [labels[axis], name]
        style = {"markersize": 13, "markeredgecolor": "white", "clip_on": False, "zorder": 5}
        panel.plot(*star, "*", color=canvas.CATEGORIES[1], **style)
        canvas.label(panel, labels[0], labels[1], *search.title)
    if image is not None:
        canvas.colour_bar(figure, image, axes, name, False, "max")
    return figure


def _criterion_surface(panel: Any, logs: Array, excess: Array, scanned: bool) -> Any:
    """A scan is interpolated in the coordinates in which it was evenly spaced."""
    knee = 10 ** logs.max(axis=0) / BEYOND_KNEE

    def even(values: Array) -> Array:
        return np.log1p(knee / 10**values) if scanned else values

    mesh = np.stack(np.meshgrid(*np.linspace(logs.min(axis=0), logs.max(axis=0), 120).T), axis=-1)
    corners = even(logs)
    inside = np.clip(even(mesh), corners.min(axis=0) + 1e-9, corners.max(axis=0) - 1e-9)
    heights = interpolate.griddata(corners, excess, inside)
    norm = colors.BoundaryNorm(_EXCESS, 256, extend="max")
    image = panel.contourf(
        *mesh.T, heights.T, _EXCESS, norm=norm, cmap=f"{canvas.SEQUENTIAL}_r", extend="max"
    )
    panel.scatter(
        *logs.T, s=9, c="white", edgecolors="0.2", linewidths=0.5, clip_on=False, zorder=4
    )
    return image
