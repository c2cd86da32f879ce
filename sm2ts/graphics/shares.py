"""Probabilities along s, in a panel for each setting: of causes or states, stacked or apart."""

from typing import Any

import pandas as pd
from matplotlib.patches import Patch

from sm2ts.graphics import canvas, legends
from sm2ts.graphics.at_risk import draw_at_risk, make_room
from sm2ts.graphics.frames import Caption, columns_for, label_of, settings_in, split
from sm2ts.graphics.legends import Legend
from sm2ts.graphics.slices import Beside, draw_curve


def plot_shares(
    frame: pd.DataFrame, caption: Caption, label: str, stacked: bool, beside: Beside, ax: Any
) -> Any:
    """The column `label` names the causes or the states. A stack has the last state at its foot.

    The observed estimate has a column for each state, and is indexed by time.
    """
    keys = [name for name in settings_in(frame) if name != label] + ["u"] * ("u" in frame)
    parts = split(frame, keys)
    n_ages = frame["u"].nunique() if "u" in frame else 1
    columns = min(n_ages, 4) if 1 < n_ages < len(parts) else columns_for(len(parts), 1)
    figure, axes = canvas.panels(ax, len(parts), columns, sharex=not beside.at_risk, sharey=True)
    by_label = [label] * (label in frame)
    order = slice(None, None, -1 if label == "state" else 1)
    labels = [label_of(curve, by_label) for curve in split(frame, by_label)]
    colours = caption.style.palette(labels)

    n_rows = []
    for panel, part in zip(axes, parts):
        curves = split(part, by_label)
        steps = beside.observed(part.iloc[0].to_dict()) if beside.observed else pd.DataFrame()
        if stacked:
            _draw_stacked(panel, curves[order], colours[order], steps)
            panel.fill_between(curves[0]["s"], 0, 1, where=~curves[0]["supported"], **legends.VEIL)
        else:
            _draw_apart(panel, curves, colours, steps)
        panel.set(xlim=(part["s"].min(), part["s"].max()), ylim=(0, 1))
        canvas.light_frame(panel)
        x_label = canvas.axis_label("s", caption.names)
        canvas.label(panel, x_label, caption.name, *caption.title(part, keys))
        if beside.at_risk:
            n_rows.append(draw_at_risk(panel, beside.at_risk, [part]))
    if n_rows and ax is None:
        make_room(figure, axes, max(n_rows))

    areas = {}
    if by_label:
        from_top = list(zip(labels, colours))[order][::-1]
        areas = {caption.design.name_of(name): Patch(color=colour) for name, colour in from_top}
    if stacked:
        is_faded = not all(split(part, by_label)[0]["supported"].all() for part in parts)
        key = legends.key_of_areas(caption, is_faded, bool(beside.observed))
    else:
        is_dotted = not frame["supported"].all()
        key = legends.key_of_lines(caption, None, is_dotted, bool(beside.observed))
    legends.add_legend(figure, axes, Legend(areas), key, ax is None)
    canvas.footnote(figure, caption.note, ax is None, axes)
    return figure


def _draw_stacked(
    panel: Any, curves: list[pd.DataFrame], colours: list[Any], steps: pd.DataFrame
) -> None:
    """From the foot up. The observed steps are the borders."""
    s = curves[0]["s"].to_numpy()
    panel.stackplot(s, [curve["estimate"] for curve in curves], colors=colours, linewidth=0)
    borders = steps.iloc[:, :0:-1].cumsum(axis=1)
    for _, border in borders.items():
        panel.step(border.index, border, where="post", color="0.1", **legends.OBSERVED)


def _draw_apart(
    panel: Any, curves: list[pd.DataFrame], colours: list[Any], steps: pd.DataFrame
) -> None:
    for curve, colour in zip(curves, colours):
        draw_curve(panel, curve, "s", colour)
    for (_, values), colour in zip(steps.items(), colours):
        panel.step(values.index, values, where="post", color=colour, **legends.OBSERVED)
