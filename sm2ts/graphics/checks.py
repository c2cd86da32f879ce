"""The picture of the check of fit."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from sm2ts._typing import Label
from sm2ts.graphics import canvas
from sm2ts.graphics.frames import columns_for
from sm2ts.graphics.style import CATEGORIES, Style
from sm2ts.records.roles import Names

_COLOUR = CATEGORIES[0]
_SHADE = {"color": _COLOUR, "alpha": 0.17}


class Check(NamedTuple):
    """One cause's observed and expected events, and its residuals if its counts are whole."""

    title: Label
    by_u: pd.DataFrame
    along_s: pd.DataFrame
    residuals: pd.DataFrame | None


def _by_u(panel: Any, table: pd.DataFrame) -> None:
    x, expected, se, wide = (table[name].to_numpy() for name in ("u", "expected", "se", "open"))
    low = np.maximum(expected - 1.96 * se, 0)
    high = expected + 1.96 * se
    panel.plot(x, table["observed"], "o", color="0.15", markersize=2.5, label="observed", zorder=3)
    panel.plot(x[~wide], expected[~wide], color=_COLOUR, label="expected")
    panel.fill_between(x, low, high, ~wide, linewidth=0, label="95% range", **_SHADE)
    # The open interval is far wider than the other bins, so it stands apart.
    panel.vlines(x[wide], low[wide], high[wide], linewidth=9, **_SHADE)
    panel.plot(x[wide], expected[wide], "_", color=_COLOUR, markersize=9)
    panel.set_ylim(bottom=0)


def _along_s(panel: Any, table: pd.DataFrame) -> None:
    gap = table["observed"] - table["expected"]
    s, gap, se = (np.append(0, values) for values in (table["s"], gap, table["se"]))
    first = max(s[-1] / 3000, s[np.argmax(np.append(0, table["observed"]) > 0)])
    if table["s"].iloc[0] < s[-1] / 2:
        canvas.stretch_axis(panel, "x", first, 0, s[-1], 5)
    else:  # the scale starts far from 0, as calendar time does
        s = s[1:]
        gap = gap[1:]
        se = se[1:]
    panel.fill_between(s, -1.96 * se, 1.96 * se, linewidth=0, **_SHADE)
    panel.axhline(0, color=_COLOUR)
    panel.plot(s, gap, color="0.15", linewidth=1.2)
    panel.set_xlim(s[0], s[-1])


def _normal_plot(panel: Any, residuals: pd.DataFrame | None) -> None:
    if residuals is None:
        panel.text(0.5, 0.5, "None for fractional counts", ha="center", transform=panel.transAxes)
        return
    ordered = np.sort(residuals["residual"])
    panel.axline((0, 0), slope=1, color=_COLOUR, linewidth=1)
    normal = special.ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
    panel.plot(normal, ordered, "o", color="0.15", markersize=2, rasterized=True)


def plot_check_fit(checks: Sequence[Check], names: Names, ax: Any) -> Any:
    figure, axes = canvas.panels(ax, 3 * len(checks), 3, (3.4, 2.8))
    for check, first, second, third in zip(checks, axes[::3], axes[1::3], axes[2::3]):
        _by_u(first, check.by_u)
        canvas.label(first, canvas.axis_label("u", names), "Events", check.title)
        _along_s(second, check.along_s)
        canvas.label(
            second, canvas.axis_label("s", names), "Observed less expected so far", check.title
        )
        _normal_plot(third, check.residuals)
        canvas.label(third, "Normal quantile", "Quantile residual", check.title)
    for panel in axes:
        canvas.light_frame(panel)
    axes[0].legend(frameon=False, fontsize="small")
    return figure


def plot_margins(tables: Mapping[str, pd.DataFrame], by: str, names: Names, ax: Any) -> Any:
    """The residuals of each titled table of `check_fit`, in a panel of its own."""
    figure, axes = canvas.panels(ax, len(tables), columns_for(len(tables), 1), (4.8, 3.3))
    for panel, (title, table) in zip(axes, tables.items()):
        has_levels = table.columns[0] == "level" and by != "level"
        along = table.columns[int(has_levels)]
        groups = list(table.groupby("level", sort=False)) if has_levels else [(None, table)]
        colours = Style().palette([level for level, _ in groups]) if has_levels else ["0.15"]
        for (level, rows), colour in zip(groups, colours):
            _residuals(panel, rows[along], rows["residual"], colour, level)
        panel.axhspan(-1.96, 1.96, linewidth=0, label="95% range", color="0.5", alpha=0.15)
        panel.axhline(0, color="0.5", linewidth=1)
        name = canvas.axis_label(along, names) if along in ("u", "s", "t") else canvas.text(along)
        canvas.label(panel, name, "Observed less expected,\nin standard errors", title)
        canvas.light_frame(panel)
    axes[0].legend(frameon=False, fontsize="small", title=canvas.text(by) if has_levels else None)
    return figure


def _residuals(panel: Any, x: pd.Series, residuals: pd.Series, colour: Any, level: Any) -> None:
    """Ranges of a number are joined, so that a run of residuals on one side stands out."""
    label = None if level is None else canvas.text(level)
    if pd.api.types.is_float_dtype(x):
        panel.plot(x, residuals, "o-", color=colour, markersize=3, linewidth=0.6, label=label)
    else:
        levels = ["missing" if pd.isna(value) else canvas.text(value) for value in x]
        panel.plot(levels, residuals, "o", color=colour, markersize=5)
        panel.margins(x=0.15)
