"""A quantity along one time scale, with bands."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D
from scipy import ndimage

from sm2ts._typing import Array
from sm2ts.graphics import canvas
from sm2ts.graphics.frames import Caption, columns_for, describe, settings_in, split


def draw_curve(panel: Any, curve: pd.DataFrame, along: str, colour: Any) -> None:
    x, y, known = (curve[name].to_numpy() for name in (along, "estimate", "supported"))
    # A sliver of support, from one long survivor, would show as a stray bar.
    known = ndimage.binary_opening(known, np.ones(5)) if len(known) > 5 else known
    panel.fill_between(
        x, curve["lower"], curve["upper"], where=known, color=colour, alpha=0.17, linewidth=0
    )
    panel.plot(x, np.where(known, y, np.nan), color=colour, linewidth=1.6)
    if not known.all():
        touching = np.convolve(~known, [1, 1, 1], "same") > 0
        panel.plot(x, np.where(touching, y, np.nan), color=colour, linewidth=1, linestyle=":")


def plot_slices(
    frame: pd.DataFrame,
    caption: Caption,
    along: str,
    fixed: str | None,
    log: bool,
    observed: Callable[[dict[str, Any]], pd.DataFrame] | None,
    ax: Any,
) -> Any:
    """Curves at each value of the axis `fixed`. `observed` gives the steps for a curve's row."""
    values = [] if fixed is None else frame[fixed].unique()
    settings = settings_in(frame)
    causes = ["cause"] * ("cause" in frame)
    sliced = [] if fixed is None else [fixed]
    # With one slice, the groups are what is compared, so they share a panel.
    by_group = len(values) <= 1 and bool(settings)
    line_keys, panel_keys = (settings, causes) if by_group else (sliced, settings + causes)
    parts = split(frame, panel_keys)
    n_causes = frame["cause"].nunique() if causes else 1
    figure, axes = canvas.panels(
        ax, len(parts), columns_for(len(parts), n_causes), sharex=True, sharey=True
    )
    examples = split(parts[0], line_keys)
    colours = canvas.colours(len(examples), ordered=not by_group)
    for panel, part in zip(axes, parts):
        for curve, colour in zip(split(part, line_keys), colours):
            draw_curve(panel, curve, along, colour)
            if observed:
                steps = observed(curve.iloc[0].to_dict())
                panel.step(
                    steps["s"],
                    steps["estimate"],
                    where="post",
                    color=colour if line_keys else "0.2",
                    linewidth=0.7,
                )
        if caption.no_effect is not None:
            panel.axhline(caption.no_effect, color="0.4", linewidth=0.8, zorder=0)
        # A cohort's observed curve runs to the end, so the limits must too.
        shown = frame.assign(supported=True) if observed and fixed is None else frame
        set_scales(panel, caption, shown, along, log)
        canvas.label(
            panel,
            canvas.axis_label(along, caption.names),
            canvas.text(caption.name),
            *caption.title(part, panel_keys),
        )
    handles = [Line2D([], [], color=colour, linewidth=1.6) for colour in colours if line_keys]
    names = [
        ", ".join(f"{v:g}" if isinstance(v, float) else str(v) for v in c.iloc[0][line_keys])
        for c in examples
    ][: len(handles)]
    if observed:
        handles.append(Line2D([], [], color="0.3", linewidth=0.7))
        names.append(caption.model_free)
    heading = fixed and canvas.axis_label(fixed, caption.names)
    where = ""
    if by_group:
        where = describe({heading: float(values[0])}) if heading else ""
        heading = canvas.text(", ".join(settings), 24)
    add_legend(figure, axes, handles, names, heading, ax is None)
    canvas.footnote(figure, "; ".join(filter(None, [where, caption.note])), ax is None, axes)
    return figure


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
        canvas.natural_ticks(panel.yaxis, low, high)
    else:
        margin = 0.03 * (high - low) or 0.03
        low = 0 if caption.no_effect is None else low - margin
        high = high + margin
    if along == "s" and caption.stretch is not None:
        canvas.stretch_axis(panel, "x", caption.stretch, frame["s"].min(), frame["s"].max())
    panel.set(xlim=(frame[along].min(), frame[along].max()), ylim=(low, high))
    canvas.light_frame(panel)


def add_legend(
    figure: Any,
    axes: list[Any],
    handles: list[Any],
    names: list[Any],
    heading: str | None,
    new_figure: bool,
) -> None:
    if not handles:
        return
    labels = [canvas.text(name, 24) for name in names]
    style = {"title": heading, "frameon": False, "fontsize": "small", "alignment": "left"}
    if new_figure:
        figure.set_figwidth(figure.get_figwidth() + 0.6)
        figure.legend(handles, labels, loc="outside right center", **style)
    else:
        axes[-1].legend(handles, labels, **style)


def draw_stack(panel: Any, curves: list[pd.DataFrame], colours: list[Any], known: Array) -> Any:
    """Probabilities along s, one on top of another, faded where they are not `known`."""
    s = curves[0]["s"].to_numpy()
    estimates = [curve["estimate"] for curve in curves]
    handles = panel.stackplot(s, estimates, colors=colours, linewidth=0)
    panel.fill_between(s, 0, 1, where=~known, color="white", alpha=0.68, linewidth=0)
    panel.set(xlim=(s[0], s[-1]), ylim=(0, 1))
    return handles


def plot_stacked(frame: pd.DataFrame, caption: Caption, ax: Any) -> Any:
    keys = settings_in(frame)
    values = frame["u"].unique() if "u" in frame else []
    keys += ["u"] * ("u" in frame)
    parts = split(frame, keys)
    figure, axes = canvas.panels(
        ax,
        len(parts),
        min(len(values), 4) if len(values) > 1 else 3,
        (3.0, 3.0),
        sharex=True,
        sharey=True,
    )
    causes = list(frame["cause"].unique()) if "cause" in frame else []
    colours = canvas.colours(len(causes) or 1, ordered=False)
    for panel, part in zip(axes, parts):
        curves = split(part, ["cause"] * bool(causes))
        handles = draw_stack(panel, curves, colours, curves[0]["supported"].to_numpy())
        canvas.light_frame(panel)
        canvas.label(
            panel, canvas.axis_label("s", caption.names), caption.name, *caption.title(part, keys)
        )
    add_legend(figure, axes, handles[::-1] if causes else [], causes[::-1], None, ax is None)
    canvas.footnote(figure, caption.note, ax is None, axes)
    return figure
