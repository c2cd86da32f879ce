"""Observed against predicted risk."""

from typing import Any

import numpy as np

from sm2ts.assessment.calibration import Calibration, calibrations
from sm2ts.assessment.forecast import Forecast, Question
from sm2ts.graphics import canvas
from sm2ts.graphics.frames import time_in_words
from sm2ts.graphics.style import Style
from sm2ts.records.roles import name_of_cause

#: The histogram of the predictions has so many bars, and is this share of the panel high.
_BARS = 60
_BAR_HEIGHT = 0.12


def plot_calibration(forecast: Forecast, n_groups: int, alpha: float, style: Style, ax: Any) -> Any:
    """A panel for each cause and horizon."""
    every = list(calibrations(forecast, n_groups, alpha))
    columns = len(forecast.s) if len(forecast.s) > 1 else len(every)
    figure, axes = canvas.panels(ax, len(every), min(columns, 4), (3.3, 3.8))
    for panel, calibration in zip(axes, every):
        _draw(panel, calibration, style.colour)
    axes[0].legend(frameon=False, fontsize="small", loc="upper left")
    if forecast.given is not None:
        note = f"for those at risk at {time_in_words(forecast.people.names, forecast.given)}"
        canvas.footnote(figure, note, ax is None, axes)
    return figure


def _draw(panel: Any, calibration: Calibration, colour: Any) -> None:
    groups = calibration.by_group().dropna()
    curve = calibration.smooth()
    highest = max(curve[["predicted", "observed"]].max(axis=None), *groups["upper"])
    top = min(1.05 * highest, 1.0)
    panel.plot([0, top], [0, top], color="0.6", linestyle="--", linewidth=0.8, label="ideal")
    x = curve["predicted"]
    panel.fill_between(x, curve["lower"], curve["upper"], color=colour, alpha=0.2, linewidth=0)
    panel.plot(x, curve["observed"], color=colour, label="smooth")
    arms = np.abs(groups[["lower", "upper"]].to_numpy().T - groups["observed"].to_numpy())
    style = {"fmt": "o", "color": "0.1", "markersize": 3.5, "linewidth": 0.8}
    panel.errorbar(groups["predicted"], groups["observed"], arms, label="groups", **style)
    _draw_spread(panel, calibration, top)

    ticks = canvas.round_values(0, top, log=False, most=7)
    panel.set(xlim=(0, top), ylim=(-1.15 * _BAR_HEIGHT * top, top), aspect="equal")
    panel.set(xticks=ticks, yticks=ticks)
    canvas.light_frame(panel)
    canvas.label(panel, "Predicted risk", "Observed risk", _title(calibration.question))


def _title(question: Question) -> str:
    people = question.horizon.censoring.people
    cause = name_of_cause(question.cause, people.names, len(people.causes))
    return f"{cause} by {time_in_words(people.names, question.s)}"


def _draw_spread(panel: Any, calibration: Calibration, top: float) -> None:
    """A histogram of the predictions, below the origin. Its last bar holds any beyond it."""
    risks = np.minimum(calibration.risk, top)
    counts, edges = np.histogram(risks, _BARS, (0, top), weights=calibration.weights)
    foot = -1.15 * _BAR_HEIGHT * top
    heights = _BAR_HEIGHT * top * counts / counts.max()
    panel.stairs(foot + heights, edges, baseline=foot, fill=True, color="0.7", label="predictions")
