"""The numbers at risk, in rows below the axis of time."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sm2ts._typing import Array
from sm2ts.graphics import canvas
from sm2ts.graphics.frames import line_name

#: In points: how far below the axis the heading stands, the step between rows, a digit's width.
_TOP = 36
_STEP = 12
_DIGIT = 5.2
_NEUTRAL = "0.15"


#: The values by which a row's people were chosen, each after its name.
Selection = tuple[tuple[str, Any], ...]


class AtRisk(NamedTuple):
    """What a picture needs for its numbers at risk."""

    heading: str
    #: From a row of a curve's frame and some times, the numbers at risk of some selections.
    counts: Callable[[dict[str, Any], Array], dict[Selection, Array]]


def draw_at_risk(
    panel: Any, at_risk: AtRisk, curves: Sequence[pd.DataFrame], colours: Sequence[Any] = ()
) -> int:
    """A number under each tick. A row has the colour of its curve, if it is of one curve alone.

    Returns the number of rows.
    """
    ticks = _ticks_from_start(panel)
    rows: dict[Selection, tuple[Array, Any]] = {}
    for number, curve in enumerate(curves):
        of_curve = at_risk.counts(curve.iloc[0].to_dict(), ticks)
        for selection, counts in of_curve.items():
            is_own = len(colours) > 1 and len(of_curve) == 1 and selection not in rows
            rows[selection] = counts, colours[number] if is_own else _NEUTRAL

    start, _ = panel.get_xlim()
    half_width = _DIGIT / 2 * max(len(f"{counts[0]:,.0f}") for counts, _ in rows.values())
    _write(panel, at_risk.heading, start, 0, -half_width, ha="left", color=_NEUTRAL)
    shared = set.intersection(*map(set, rows))
    for row, (selection, (counts, colour)) in enumerate(rows.items(), 1):
        label = ", ".join(_in_words(*each) for each in selection if each not in shared)
        shift = -half_width - 2 * _DIGIT
        _write(panel, canvas.text(label, 60), start, row, shift, ha="right", color=colour)
        for time, count in zip(ticks, counts):
            _write(panel, f"{count:,.0f}", time, row, 0, ha="center", color=colour)
    return len(rows)


def _ticks_from_start(panel: Any) -> Array:
    """Fix the ticks, with the first at the start of the curves."""
    low, high = panel.get_xlim()
    if panel.get_xscale() == "linear":
        ticks = canvas.round_values(low, high, log=False, most=7)
        ticks = ticks[ticks - low > np.ptp(ticks[:2]) / 3]
    else:
        ticks = np.array(panel.get_xticks())
        ticks = ticks[(ticks > low) & (ticks <= high)]
    ticks = np.append(low, ticks)
    panel.set_xticks(ticks, [f"{tick:.4g}" for tick in ticks])
    return ticks


def _in_words(name: str, value: Any) -> str:
    """A number needs its name, or it would be read as one of the counts."""
    return value if isinstance(value, str) else f"{name} {line_name(value)}"


def _write(panel: Any, text: str, time: float, row: int, shift: float, **style: Any) -> None:
    panel.annotate(
        text,
        (time, 0),
        (shift, -_TOP - _STEP * row),
        xycoords=panel.get_xaxis_transform(),
        textcoords="offset points",
        va="top",
        fontsize="small",
        annotation_clip=False,
        **style,
    )


def make_room(figure: Any, axes: Sequence[Any], n_rows: int) -> None:
    """Make a new figure taller by the rows under each line of its panels."""
    n_lines = axes[0].get_gridspec().nrows
    figure.set_figheight(figure.get_figheight() + n_lines * (n_rows + 2) * _STEP / 72)
