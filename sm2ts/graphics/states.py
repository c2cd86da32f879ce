"""State probabilities along s: stacked, or as curves with bands."""

from collections.abc import Callable
from typing import Any

import pandas as pd
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from sm2ts.graphics import canvas
from sm2ts.graphics.frames import Caption, columns_for, settings_in, split
from sm2ts.graphics.slices import add_legend, draw_curve, draw_stack

#: For a panel's values of u and the strata, a column for each state that is indexed by time.
Observed = Callable[[dict[str, Any]], pd.DataFrame]


def plot_states(
    frame: pd.DataFrame, caption: Caption, stacked: bool, observed: Observed | None, ax: Any
) -> Any:
    """A panel for each setting and u. A stack has the last state at its foot."""
    keys = [name for name in settings_in(frame) if name != "state"] + ["u"] * ("u" in frame)
    parts = split(frame, keys)
    figure, axes = canvas.panels(
        ax, len(parts), columns_for(len(parts), 1), sharex=True, sharey=True
    )
    states = list(frame["state"].unique())
    colours = canvas.colours(len(states), ordered=False)
    for panel, part in zip(axes, parts):
        curves = split(part, ["state"])
        steps = observed(part.iloc[0].to_dict()) if observed else pd.DataFrame()
        if stacked:
            _draw_stacked(panel, curves, colours, steps)
        else:
            _draw_apart(panel, curves, colours, steps)
        panel.set(xlim=(part["s"].min(), part["s"].max()), ylim=(0, 1))
        canvas.light_frame(panel)
        x_label = canvas.axis_label("s", caption.names)
        canvas.label(panel, x_label, caption.name, *caption.title(part, keys))
    handles: list[Any] = [Patch(color=colour) for colour in colours]
    if observed:
        handles.append(Line2D([], [], color="0.1", linewidth=0.7))
        states.append(caption.model_free)
    add_legend(figure, axes, handles, states, None, ax is None)
    canvas.footnote(figure, caption.note, ax is None, axes)
    return figure


def _draw_stacked(
    panel: Any, curves: list[pd.DataFrame], colours: list[Any], steps: pd.DataFrame
) -> None:
    """The observed steps are the borders between the states."""
    draw_stack(panel, curves[::-1], colours[::-1], curves[0]["supported"].to_numpy())
    borders = steps.iloc[:, :0:-1].cumsum(axis=1)
    for _, border in borders.items():
        panel.step(border.index, border, where="post", color="0.1", linewidth=0.7)


def _draw_apart(
    panel: Any, curves: list[pd.DataFrame], colours: list[Any], steps: pd.DataFrame
) -> None:
    for curve, colour in zip(curves, colours):
        draw_curve(panel, curve, "s", colour)
    for (_, values), colour in zip(steps.items(), colours):
        panel.step(values.index, values, where="post", color=colour, linewidth=0.7)
