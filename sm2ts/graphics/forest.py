"""A forest plot of hazard ratios, with their numbers beside it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sm2ts._typing import Array
from sm2ts.formula.labels import EffectLabel, HazardRatios, effect_labels
from sm2ts.graphics import canvas
from sm2ts.graphics.style import Style

_MARKERS = "osD^v"
#: An effect with a larger standard error has no finite estimate, and must not set the scale.
_MOST_SE = 5


def plot_forest(hazards: Sequence[HazardRatios], alpha: float, style: Style, ax: Any) -> Any:
    """A row for each effect and each reference level, with a mark for each hazard."""
    hazards = [each for each in hazards if len(each.table)]
    labels = [effect_labels(each.covariates) for each in hazards]
    rows = list(dict.fromkeys(label.text for of_hazard in labels for label in of_hazard))
    estimated = {label.text for of_hazard in labels for label in of_hazard if label.column}
    size = 6.2, 0.8 + len(rows) * (0.08 + 0.17 * len(hazards))
    figure, (panel,) = canvas.panels(ax, 1, 1, size)
    low, high = _limits(pd.concat([each.table for each in hazards]))
    shifts = (np.arange(len(hazards)) - (len(hazards) - 1) / 2) * 0.8 / len(hazards)
    colours = style.palette([each.name for each in hazards])

    references = []
    for number, (hazard, colour) in enumerate(zip(hazards, colours)):
        marks = {"color": colour, "marker": _MARKERS[number % len(_MARKERS)], "markersize": 5}
        y = _places([each for each in labels[number] if each.column], rows) + shifts[number]
        table = hazard.table
        panel.hlines(
            y, *table[["lower", "upper"]].clip(low, high).to_numpy().T, colour, linewidth=1.4
        )
        panel.plot(
            table["hazard_ratio"], y, linestyle="", label=canvas.with_arrows(hazard.name), **marks
        )
        ink = colour if len(hazards) > 1 else "0.15"
        for place, numbers in zip(y, table[["hazard_ratio", "lower", "upper"]].to_numpy()):
            _write(panel, _in_numbers(*numbers), place, ink)
        y = _places([each for each in labels[number] if not each.column], rows) + shifts[number]
        references.append((y, marks))
    for y, marks in references:
        panel.plot(np.ones(len(y)), y, linestyle="", markerfacecolor="white", **marks)

    panel.axvline(1, color="0.4", linewidth=0.8, zorder=0)
    panel.set(xscale="log", xlim=(low, high), ylim=(len(rows) - 0.5, -0.5))
    names = [row if row in estimated else f"{row} (reference)" for row in rows]
    panel.set_yticks(range(len(rows)), [canvas.text(name, 36) for name in names])
    panel.tick_params("y", length=0)
    canvas.natural_ticks(panel.xaxis)
    canvas.label(panel, f"Hazard ratio with {100 - 100 * alpha:g}% interval", "")
    canvas.light_frame(panel)
    if len(hazards) > 1:
        place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": min(len(hazards), 3)}
        panel.legend(frameon=False, fontsize="small", **place)
    return figure


def _limits(table: pd.DataFrame) -> tuple[float, float]:
    finite = table[table["se"] < _MOST_SE]
    if finite.empty:
        return 0.1, 10.0
    return min(finite["lower"].min(), 1) / 1.15, max(finite["upper"].max(), 1) * 1.15


def _places(labels: Sequence[EffectLabel], rows: list[str]) -> Array:
    return np.array([rows.index(label.text) for label in labels], dtype=float)


def _in_numbers(ratio: float, lower: float, upper: float) -> str:
    """With two decimals, or as many more as it takes to show the interval's width."""
    if not upper < 1e4:
        return "not determined"
    decimals = int(np.clip(np.ceil(0.5 - np.log10(max(upper - lower, 1e-9))), 2, 6))
    return f"{ratio:.{decimals}f} ({lower:.{decimals}f} to {upper:.{decimals}f})"


def _write(panel: Any, text: str, y: float, colour: Any) -> None:
    place = {"xycoords": panel.get_yaxis_transform(), "annotation_clip": False}
    panel.annotate(text, (1.03, y), va="center", fontsize="small", color=colour, **place)
