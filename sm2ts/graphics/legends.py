"""Legends: what each colour stands for, and what each kind of line means."""

from typing import Any, NamedTuple

from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from sm2ts.graphics import canvas
from sm2ts.graphics.frames import Caption

FITTED: dict[str, Any] = {"linewidth": 1.6}
BAND: dict[str, Any] = {"alpha": 0.17, "linewidth": 0}
UNSUPPORTED: dict[str, Any] = {"linewidth": 1, "linestyle": ":"}
OBSERVED: dict[str, Any] = {"linewidth": 0.7}
#: The white veil over an area without data.
VEIL: dict[str, Any] = {"color": "white", "alpha": 0.68, "linewidth": 0}

_NEUTRAL = "0.25"
#: The letters of a legend's line; and in inches, what a new figure gains in width for each.
_WIDTH = 26
_LETTER = 0.062


class Legend(NamedTuple):
    """The artists by their names, under a title."""

    entries: dict[str, Any]
    title: str = ""


def key_of_lines(caption: Caption, colour: Any, has_dotted: bool, has_observed: bool) -> Legend:
    """For curves with bands. `colour` is that of the only curve, or None if there are several."""
    colour = _NEUTRAL if colour is None else colour
    kind = "band" if caption.is_simultaneous else "interval"
    line_in_band = Patch(color=colour, **BAND), Line2D([], [], color=colour, **FITTED)
    entries: dict[str, Any] = {f"Fitted, {100 - 100 * caption.alpha:g}% {kind}": line_in_band}
    if has_dotted:
        entries["Fitted, few or no data"] = Line2D([], [], color=colour, **UNSUPPORTED)
    return _key(caption, entries, has_observed)


def key_of_areas(caption: Caption, has_faded: bool, has_observed: bool) -> Legend:
    """For stacked areas."""
    faded = {"Pale: few or no data": Patch(color=_NEUTRAL, alpha=0.2, linewidth=0)}
    return _key(caption, faded if has_faded else {}, has_observed)


def _key(caption: Caption, entries: dict[str, Any], has_observed: bool) -> Legend:
    if has_observed:
        entries = entries | {caption.model_free: Line2D([], [], color=_NEUTRAL, **OBSERVED)}
    return Legend(entries, caption.standard and f"Standardized to {caption.standard}")


def add_legend(
    figure: Any, axes: list[Any], colours: Legend, key: Legend, new_figure: bool
) -> None:
    """The colours and then the key: beside a new figure's panels, or in the user's last axes."""
    rows = list(colours.entries.items())
    if rows and key.entries and new_figure:
        rows.append(("", Patch(visible=False)))
    if key.title:
        rows.append((key.title, Patch(visible=False)))
    rows += key.entries.items()
    if not rows:
        return
    names = [canvas.text(name, _WIDTH) for name, _ in rows]
    handles = [handle for _, handle in rows]
    title = canvas.text(colours.title, _WIDTH) or None
    style = {"frameon": False, "fontsize": "small", "title_fontsize": "small", "alignment": "left"}
    if new_figure:
        longest = min(max(map(len, [colours.title, *names])), _WIDTH)
        figure.set_figwidth(figure.get_figwidth() + _LETTER * longest)
        figure.legend(handles, names, title=title, loc="outside right upper", **style)
    else:
        axes[-1].legend(handles, names, title=title, **style)
