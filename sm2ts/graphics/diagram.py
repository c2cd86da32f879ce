"""The states as boxes, and the transitions as arrows with their counts.

The states that can be left stand in a row, in their order. The absorbing ones stand below.
"""

from typing import Any

import numpy as np

from sm2ts._messages import amount
from sm2ts._typing import Array, Label
from sm2ts.design.states import Outline
from sm2ts.graphics import canvas
from sm2ts.graphics.style import Style
from sm2ts.records.multistate.states import START

#: In inches, the room for one state of a row.
_ROOM = 2.3
#: How far an arrow that passes over a state bends, for its length.
_BEND = 0.3


def plot_diagram(outline: Outline, style: Style, ax: Any) -> Any:
    states = outline.states
    absorbing = states.absorbing
    width = max(len(states.transient), len(absorbing))
    places = _in_a_row(states.transient, 1.0) | _in_a_row(absorbing, 0.0)
    order = {state: number for number, state in enumerate(states.transient)}
    passes_over = {key: order.get(key[1], -1) > order[key[0]] + 1 for key in outline.moved}
    spans = [order[to] - order[left] for (left, to), over in passes_over.items() if over]
    top = 1.3 + _BEND / 2 * max(spans, default=0)
    figure, (panel,) = canvas.panels(ax, 1, 1, (_ROOM * width - 0.9, _ROOM * (top + 0.3) - 0.2))
    panel.set(xlim=(-width / 2, width / 2), ylim=(-0.3, top), aspect="equal")
    panel.set_axis_off()
    colours = style.palette(states.names)
    boxes = {
        state: _draw_box(panel, places[state], _describe(outline, state), colour)
        for state, colour in zip(states.names, colours)
    }
    for (left, to), count in outline.moved.items():
        bend = _BEND * passes_over[left, to]
        _draw_arrow(panel, (places[left], places[to]), (boxes[left], boxes[to]), bend, count)
    return figure


def _in_a_row(states: list[Label], y: float) -> dict[Label, Array]:
    middle = (len(states) - 1) / 2
    return {state: np.array([number - middle, y]) for number, state in enumerate(states)}


def _describe(outline: Outline, state: Label) -> str:
    entered = sum(count for (_, to), count in outline.moved.items() if to == state)
    if state == START:
        entered = sum(outline.last_seen.values())
    lines = [canvas.text(state, 16), f"{amount(entered)} entered"]
    if state in outline.states.transient:
        lines.append(f"{amount(outline.last_seen[state])} censored")
    return "\n".join(lines)


def _draw_box(panel: Any, place: Array, text: str, colour: Any) -> Any:
    style = {"boxstyle": "round,pad=0.6", "facecolor": "white", "edgecolor": colour, "linewidth": 2}
    return panel.text(*place, text, ha="center", va="center", bbox=style).get_bbox_patch()


def _draw_arrow(
    panel: Any, ends: tuple[Array, Array], boxes: tuple[Any, Any], bend: float, count: float
) -> None:
    """The count stands before the middle of a slanting arrow, where two such can cross."""
    tail, head = ends
    style = {
        "arrowstyle": "-|>",
        "color": "0.25",
        "connectionstyle": f"arc3,rad={-bend}",
        "patchA": boxes[0],
        "patchB": boxes[1],
    }
    panel.annotate("", head, tail, arrowprops=style, zorder=4)
    share = 0.5 if tail[1] == head[1] else 0.4
    place = tail + share * (head - tail) + [0, bend / 2 * (head[0] - tail[0])]
    background = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
    panel.text(*place, amount(count), ha="center", va="center", bbox=background, zorder=5)
