"""One quantity in every stratum, with its interval, beside the value on the common surface."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D

from sm2ts.graphics import canvas
from sm2ts.graphics.frames import Caption, line_name, settings_in, split, time_in_words
from sm2ts.graphics.legends import Legend, add_legend

_COMMON: dict[str, Any] = {"color": "0.35", "linewidth": 1.1, "linestyle": "--"}


def plot_strata(
    frames: Sequence[pd.DataFrame],
    common: Sequence[pd.DataFrame],
    keys: Sequence[Any],
    caption: Caption,
    log: bool,
    ax: Any,
) -> Any:
    """A row for each stratum, and a panel for each point and cause.

    `keys` name the strata, and `frames` hold their values. `common` holds each one's values on the
    common surface, and is empty for separate strata.
    """
    frame = _by_position(frames)
    apart = [name for name in ("u", "s") if name in frame] + settings_in(frame)
    apart += [name for name in ("cause", "state") if name in frame and name not in apart]
    parts = split(frame, apart)
    size = 3.6 if len(parts) > 1 else 5.2, 1.3 + 0.2 * len(keys)
    figure, panels = canvas.panels(ax, len(parts), 3, size, sharey=True)
    for panel, part in zip(panels, parts):
        _draw_intervals(panel, part, caption.style.colour)
        panel.set_yticks(range(len(keys)), [canvas.text(line_name(key), 36) for key in keys])
        panel.set_ylim(len(keys) - 0.5, -0.5)
        panel.tick_params("y", length=0)
        if log:
            panel.set_xscale("log")
            canvas.natural_ticks(panel.xaxis)
        canvas.light_frame(panel)
        title = caption.title(part, [name for name in apart if name != "s"])
        when = f"at {time_in_words(caption.names, part['s'].iloc[0])}"
        strata = canvas.text(", ".join(caption.design.strata.names))
        canvas.label(panel, canvas.text(caption.name), strata, *title, when)
    if common:
        for panel, part in zip(panels, split(_by_position(common), apart)):
            # It steps where a stratum's columns are covariates too, or those of a life table.
            ends = np.add.outer(part.index, [-0.5, 0.5]).ravel()
            panel.plot(np.repeat(part["estimate"], 2), ends, zorder=1, **_COMMON)
    add_legend(figure, panels, Legend({}), _key(frame, bool(common), caption), ax is None)
    canvas.footnote(figure, caption.note, ax is None, panels)
    return figure


def _by_position(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The strata's frames as one, whose index is each stratum's row in the picture."""
    return pd.concat(frames, keys=range(len(frames))).droplevel(1)


def _draw_intervals(panel: Any, part: pd.DataFrame, colour: Any) -> None:
    """A value that is not supported has an open mark and a dotted line."""
    for is_supported, rows in part.groupby("supported"):
        line = "solid" if is_supported else "dotted"
        panel.hlines(rows.index, rows["lower"], rows["upper"], colour, line, linewidth=1.4)
        face = colour if is_supported else "white"
        marks = {"color": colour, "markerfacecolor": face, "markersize": 4.5}
        panel.plot(rows["estimate"], rows.index, "o", **marks)


def _key(frame: pd.DataFrame, has_common: bool, caption: Caption) -> Legend:
    """What the marks and the lines mean."""
    marks: dict[str, Any] = {"color": caption.style.colour, "marker": "o", "markersize": 4.5}
    entries = {f"estimate, {100 - 100 * caption.alpha:g}% interval": Line2D([], [], **marks)}
    if not frame["supported"].all():
        marks |= {"markerfacecolor": "white", "linestyle": "dotted"}
        entries["few or no data"] = Line2D([], [], **marks)
    if has_common:
        entries["common surface"] = Line2D([], [], **_COMMON)
    return Legend(entries)
