"""Panels, colours, ticks and labels that all pictures share."""

import textwrap
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import ticker

from sm2ts._messages import one_of
from sm2ts._text import printable
from sm2ts.records.roles import Names
from sm2ts.records.units import IN_A_YEAR

PLAIN = ticker.FuncFormatter(
    lambda value, _: np.format_float_positional(value + 0.0, 8, fractional=False, trim="-").replace(
        "-", "\u2212"
    )
)


def text(value: Any, width: int = 44) -> str:
    """A label that matplotlib shows as it is: no mathematics, and not hidden from a legend."""
    wrapped = textwrap.fill(printable(str(value)), width).replace("$", r"\$")
    return " " + wrapped if wrapped.startswith("_") else wrapped


def with_arrows(name: str) -> str:
    """The `text` of something that names transitions, as in "start -> death"."""
    return text(name.replace(" -> ", " \u2192 "))


def axis_label(axis: str, names: Names) -> str:
    """A time scale in the user's words. The letter s never stands alone, as if for seconds."""
    if axis == "t":
        are_unnamed = (names.u, names.s) == ("u", "s")
        return text("t = u + s" if are_unnamed else f"{names.u} + {names.s}", 60)
    if axis == "u":
        return text(f"{names.u} at the start" if names.u.casefold() == "age" else names.u, 60)
    if names.s.casefold() in IN_A_YEAR:
        return text(f"{names.s} of follow-up")
    return text("time since the start" if names.s == "s" else names.s, 60)


def plane_labels(first: str, names: Names) -> tuple[str, str]:
    return axis_label(first, names), axis_label("s", names)


def first_axis(plane: str) -> str:
    return one_of("plane", plane, ("us", "ts"))[0]


def panels(
    ax: Any, count: int, columns: int, size: tuple[float, float] = (3.9, 3.3), **sharing: Any
) -> tuple[Any, list[Any]]:
    """The figure and `count` axes: the user's, or new ones in rows of `columns`."""
    if ax is not None:
        axes = list(np.ravel(ax))
        if len(axes) != count:
            raise ValueError(
                f"This picture has {count} panels but ax has {len(axes)}. Pass that many axes, or "
                "narrow it with cause= or covariates=."
            )
        return axes[0].figure, axes
    columns = min(columns, count)
    rows = -(-count // columns)
    figure, grid = plt.subplots(
        rows,
        columns,
        squeeze=False,
        layout="constrained",
        figsize=(size[0] * columns + 0.9, size[1] * rows + 0.2),
        **sharing,
    )
    for position in range(count, grid.size):
        grid.flat[position].remove()
        grid.flat[position - columns].tick_params(labelbottom=True)
    return figure, list(grid.flat[:count])


def label(axes: Any, x: str, y: str, *title: Any) -> None:
    """Name each axis that shows its ticks, which an inner one of shared panels does not."""
    axes.set_title("\n".join(text(line) for line in title if line != ""), fontsize="medium")
    if axes.xaxis.get_major_ticks()[0].label1.get_visible():
        axes.set_xlabel(x)
    if axes.yaxis.get_major_ticks()[0].label1.get_visible():
        axes.set_ylabel(y)


def light_frame(axes: Any) -> None:
    axes.spines[["top", "right"]].set_visible(False)


def round_values(low: float, high: float, log: bool, most: int = 8) -> Any:
    """Round numbers between two values, in natural units."""
    if log and high / low > 4:
        decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
        for digits in ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,)):
            values = np.outer(decades, digits).ravel()
            values = values[(values >= low) & (values <= high)]
            if len(values) <= most:
                break
        return values[:: -(-len(values) // most)]
    locator = ticker.MaxNLocator(most - 1, steps=[1, 2, 2.5, 5, 10] if log else [1, 2, 5, 10])
    values = np.round(locator.tick_values(low, high), 14)
    return values[(values >= low) & (values <= high)]


class _RoundLogLocator(ticker.Locator):
    """Round numbers within the limits of a logarithmic axis, also once the user has moved those."""

    def __call__(self) -> Any:
        assert self.axis is not None
        return self.tick_values(*self.axis.get_view_interval())

    def tick_values(self, vmin: float, vmax: float) -> Any:
        return round_values(min(vmin, vmax), max(vmin, vmax), log=True, most=9)


def natural_ticks(axis: Any) -> None:
    """On a logarithmic axis, plain round numbers."""
    axis.set_major_locator(_RoundLogLocator())
    axis.set_major_formatter(PLAIN)
    axis.set_minor_locator(ticker.NullLocator())


def stretch_axis(panel: Any, axis: str, c: float, low: float, high: float, most: int = 7) -> None:
    """Space an axis of time as log(1 + s / c), with ticks at round times."""

    def forward(s: Any) -> Any:
        return np.sign(s) * np.log1p(np.abs(s) / c)

    getattr(panel, f"set_{axis}scale")(
        "function", functions=(forward, lambda z: np.sign(z) * c * np.expm1(np.abs(z)))
    )
    ticks = round_values(max(low, c * 0.8), high, True, most)
    ruler = getattr(panel, f"{axis}axis")
    ruler.set_major_locator(ticker.FixedLocator([0, *ticks]))
    ruler.set_major_formatter(PLAIN)
    ruler.set_minor_locator(ticker.NullLocator())


def colour_bar(
    figure: Any, image: Any, axes: list[Any], name: str, log: bool, extend: str = "neither"
) -> None:
    rows = len({a.get_position().y0.round(3) for a in axes})
    bar = figure.colorbar(
        image, ax=axes, extend=extend, pad=0.02, aspect=22, shrink=min(1, 1.5 / rows)
    )
    bar.set_label(name)
    if log:
        natural_ticks(bar.ax.yaxis)


def footnote(figure: Any, note: str, new_figure: bool, axes: list[Any]) -> None:
    """State the covariates' values: under a new figure, or under the title of the user's axes."""
    if note and new_figure:
        figure.supxlabel(text(note, int(14 * figure.get_figwidth())), fontsize="small", color="0.3")
    elif note:
        axes[0].set_title(
            "\n".join(filter(None, [axes[0].get_title(), text(note)])), fontsize="medium"
        )
