"""The picture of the choice of smoothing."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colors
from scipy import interpolate

from sm2ts._typing import Array
from sm2ts.graphics import canvas
from sm2ts.graphics.frames import columns_for
from sm2ts.graphics.style import CATEGORIES, SEQUENTIAL
from sm2ts.solver.search import BEYOND_KNEE

_EXCESS = (0, 1, 2, 5, 10, 20, 50, 100)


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
            panel.plot(logs[order, axis], excess[order], ".-", color=CATEGORIES[0])
            canvas.light_frame(panel)
            star = np.array([chosen[axis], 0])
            labels = [labels[axis], name]
        style = {"markersize": 13, "markeredgecolor": "white", "clip_on": False, "zorder": 5}
        panel.plot(*star, "*", color=CATEGORIES[1], **style)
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
        *mesh.T, heights.T, _EXCESS, norm=norm, cmap=f"{SEQUENTIAL}_r", extend="max"
    )
    panel.scatter(
        *logs.T, s=9, c="white", edgecolors="0.2", linewidths=0.5, clip_on=False, zorder=4
    )
    return image
