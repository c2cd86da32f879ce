"""The plots of causes. `graphics`, which does the drawing, is imported when first needed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from sm2ts._typing import Label, Numbers, Panels
from sm2ts.curves.quantities import CUMULATIVE_INCIDENCE, HAZARD, SURVIVAL
from sm2ts.models.curves.causes import CauseCurvesMixin
from sm2ts.models.curves.docstrings import documented
from sm2ts.models.keywords import PlotOptions, StyleOptions

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from typing_extensions import Unpack

    from sm2ts.models.curves.plot_request import PlotRequest


class CausePlotsMixin(CauseCurvesMixin):
    """The curves of causes, with their plots."""

    def _plot_class(self) -> type[PlotRequest]:
        from sm2ts.models.curves.plot_request import PlotRequest

        return PlotRequest

    @documented
    def plot_hazard(
        self,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        plane: str = "us",
        log: bool = True,
        show: str = "estimate",
        ax: Panels = None,
        **options: Unpack[PlotOptions],
    ) -> Figure:
        """Draw the hazard: a surface for each cause and stratum, or slices through it.

        Parameters
        ----------
        $slices
        log : bool
            Whether the scale is logarithmic. Ticks are in natural units either way.
        $show
        $ax
        **options
            For :meth:`hazard`, with `data` for the people to average; and those below.

        Other Parameters
        ----------------
        $drawing

        Returns
        -------
        Figure
            Regions without data are faded, and curves there are dotted.
        """
        return self._plot(HAZARD, options, u=u, s=s, t=t).draw(plane, ax, log=log, show=show)

    @documented
    def plot_cumulative_incidence(
        self,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        plane: str = "us",
        show: str = "estimate",
        stacked: bool = False,
        observed: bool | float = False,
        ax: Panels = None,
        **options: Unpack[PlotOptions],
    ) -> Figure:
        """Draw the cumulative incidence: surfaces, or curves with bands.

        The model-free estimate is Aalen-Johansen's; for events in intervals, Turnbull's.

        Parameters
        ----------
        $slices
        $show
        stacked : bool
            Stack the causes, in a panel for each value of `u`.
        $observed
        $ax
        **options
            For :meth:`cumulative_incidence`, with `data` for an average; and those below.

        Other Parameters
        ----------------
        $drawing

        Returns
        -------
        Figure
        """
        plot = self._plot(CUMULATIVE_INCIDENCE, options, observed, u=u, s=s, t=t)
        return plot.draw(plane, ax, show=show, stacked=stacked)

    @documented
    def plot_survival(
        self,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        plane: str = "us",
        show: str = "estimate",
        observed: bool | float = False,
        ax: Panels = None,
        **options: Unpack[PlotOptions],
    ) -> Figure:
        """Draw overall survival: surfaces, or curves with bands.

        Parameters
        ----------
        $slices
        $show
        $observed
        $ax
        **options
            For :meth:`survival`, with `data` for the people to average; and those below.

        Other Parameters
        ----------------
        $drawing

        Returns
        -------
        Figure
        """
        return self._plot(SURVIVAL, options, observed, u=u, s=s, t=t).draw(plane, ax, show=show)

    @documented
    def plot_contrast(
        self,
        a: Mapping[str, Any] | Label,
        b: Mapping[str, Any] | Label,
        quantity: str = "hazard",
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        plane: str = "us",
        measure: str | None = None,
        ax: Panels = None,
        **options: Unpack[PlotOptions],
    ) -> Figure:
        """Draw a :meth:`contrast`, on a scale centred on no effect.

        Parameters
        ----------
        a, b, quantity, measure
            As for :meth:`contrast`.
        $slices
        $ax
        **options
            For :meth:`contrast`, with `data` for the people to average; and those below.

        Other Parameters
        ----------------
        $drawing

        Returns
        -------
        Figure
            A surface is dotted where the interval excludes no effect.
        """
        compared = self._contrasted(a, b, quantity, measure)
        return self._plot(compared, options, u=u, s=s, t=t, sides=(a, b)).draw(plane, ax)

    @documented
    def plot_effect(
        self,
        term: str,
        *,
        x: Numbers | None = None,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        cause: Label = None,
        alpha: float = 0.05,
        ax: Panels = None,
        **style: Unpack[StyleOptions],
    ) -> Figure:
        """Draw a term's :meth:`effect`, as a hazard ratio.

        Parameters
        ----------
        term, x, u, s, t, cause, alpha
            As for :meth:`effect`.
        $ax

        Other Parameters
        ----------------
        $colors

        Returns
        -------
        Figure
        """
        from sm2ts.graphics.effects import plot_effect
        from sm2ts.graphics.style import Style

        frame = self.effect(term, x=x, u=u, s=s, t=t, cause=cause, alpha=alpha)
        return plot_effect(
            frame, self._hazards(HAZARD).design, term, cause, alpha, Style.of(style), ax
        )
