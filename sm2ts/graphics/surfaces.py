"""A quantity over the Lexis plane."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colors
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from sm2ts._typing import Array
from sm2ts.graphics import canvas
from sm2ts.graphics.frames import Caption, columns_for, settings_in, split
from sm2ts.graphics.legends import VEIL
from sm2ts.graphics.style import DIVERGING, SEQUENTIAL


def _norm(values: Array, log: bool, centre: float | None, from_zero: bool) -> colors.Normalize:
    low = float(values.min())
    high = float(values.max())
    if centre is not None:
        reach = max(np.abs(np.log([low, high]) if log else [low, high]).max(), 1e-3)
        reach *= 2 if high - low < 0.01 * reach else 1  # a constant is not an extreme
        return (
            colors.LogNorm(np.exp(-reach), np.exp(reach))
            if log
            else colors.Normalize(-reach, reach)
        )
    if log:
        return colors.LogNorm(max(low, high * 1e-6) / 1.001, high * 1.001)
    return colors.Normalize(0 if from_zero else low, high)


def plot_surfaces(
    frame: pd.DataFrame, caption: Caption, first: str, log: bool, show: str, ax: Any
) -> Any:
    """`frame` is on a grid of u and s, and `first` is the axis to draw across."""
    centre = caption.no_effect
    shape = (frame["u"].nunique(), frame["s"].nunique())
    keys = settings_in(frame) + ["cause"] * ("cause" in frame)
    parts = split(frame, keys)
    n_causes = frame["cause"].nunique() if "cause" in frame else 1
    figure, axes = canvas.panels(
        ax, len(parts), columns_for(len(parts), n_causes), sharex=True, sharey=True
    )
    # One scale for all panels, set by the data's region: extrapolation can be wild.
    values = frame.loc[frame["supported"], show].to_numpy()
    values = values if len(values) else frame[show].to_numpy()
    capped = not log and (caption.name.startswith(("Hazard", "Excess hazard")) or show == "se")
    norm = _norm(
        np.minimum(values, np.quantile(values, 0.98)) if capped else values,
        log,
        centre,
        not caption.name.endswith("urvival"),
    )
    cmap = caption.style.colour_map(SEQUENTIAL if centre is None else DIVERGING)
    for panel, part in zip(axes, parts):
        x, y, z, known = (
            part[name].to_numpy().reshape(shape) for name in (first, "s", show, "supported")
        )
        if caption.stretch is not None:
            canvas.stretch_axis(panel, "y", caption.stretch, y.min(), y.max())
            panel.set_ylim(y.min(), y.max())
        image = panel.pcolormesh(
            x,
            y,
            np.clip(z, norm.vmin, norm.vmax),
            norm=norm,
            cmap=cmap,
            shading="gouraud",
            rasterized=True,
        )
        # The panels of one cause are the ones compared, so they share their contour levels.
        peers = frame[frame["cause"] == part["cause"].iloc[0]] if "cause" in frame else frame
        levels = contour_levels(peers.loc[peers["supported"], show].to_numpy(), norm, log)
        draw_contours(panel, x, y, np.ma.array(z, mask=~known), levels, image)
        if first == "t":  # hide the fringe that rasterizing leaves along the slanted sides
            panel.plot(x[[0, -1]].T, y[[0, -1]].T, color="white", linewidth=1, zorder=2.45)
        _fade(panel, x, y, ~known)
        if centre is not None:
            clear = ((part["lower"] > centre) | (part["upper"] < centre)).to_numpy().reshape(
                shape
            ) & known
            dots = np.s_[1::3, 1::3]
            panel.scatter(x[dots][clear[dots]], y[dots][clear[dots]], s=2, c="0.1", linewidths=0)
        panel.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
        canvas.label(panel, *canvas.plane_labels(first, caption.names), *caption.title(part, keys))
    name = (
        caption.name
        if show == "estimate"
        else f"Standard error of the {caption.name[0].lower() + caption.name[1:]}"
    )
    canvas.colour_bar(
        figure, image, axes, canvas.text(name, 36), log, "max" if capped else "neither"
    )
    level = 100 - 100 * caption.alpha
    notes = [caption.note]
    if ax is None and not frame["supported"].all():
        notes.append("pale: few or no data")
    if centre is not None:
        notes.append(f"dotted: the {level:g}% interval excludes {centre:g}")
    canvas.footnote(figure, "; ".join(filter(None, notes)), ax is None, axes)
    return figure


def _fade(panel: Any, x: Array, y: Array, faded: Array) -> None:
    """Veil the cells with a faded corner, as one path, so that no seam shows between them."""
    i, j = np.nonzero(faded[1:, 1:] | faded[:-1, 1:] | faded[1:, :-1] | faded[:-1, :-1])
    if len(i):
        corners = np.stack([x, y], axis=-1)[np.c_[i, i + 1, i + 1, i], np.c_[j, j, j + 1, j + 1]]
        path = Path.make_compound_path_from_polys(corners)
        panel.add_artist(PathPatch(path, zorder=2.4, **VEIL))


def contour_levels(values: Array, norm: colors.Normalize, log: bool) -> Array:
    if not len(values) or not np.ptp(values) > 1e-3 * np.abs(values).max():
        return np.zeros(0)
    return canvas.round_values(max(values.min(), norm.vmin or 0), values.max(), log, 9)


def draw_contours(panel: Any, x: Array, y: Array, z: Any, levels: Array, image: Any) -> None:
    """Labelled lines, light or dark against the colour beneath."""
    levels = levels[(levels > z.min()) & (levels < z.max())] if z.count() else levels[:0]
    if len(levels):
        brightness = image.to_rgba(levels)[:, :3] @ [0.3, 0.59, 0.11]
        inks = ["0.1" if value > 0.5 else "white" for value in brightness]
        lines = panel.contour(x, y, z, levels, colors=inks, linewidths=0.6, linestyles="solid")
        panel.clabel(lines, fmt=canvas.PLAIN, fontsize=7.5, inline_spacing=3)
