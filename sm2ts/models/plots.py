"""The plot methods that all hazard results share. Each imports `graphics` when called."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from sm2ts._messages import one_of
from sm2ts._typing import Label, Numbers, Panels
from sm2ts.curves.quantities import QUANTITIES
from sm2ts.estimation.excess import POPULATION
from sm2ts.models.effects import EffectMethods
from sm2ts.models.keywords import PlotOptions

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from typing_extensions import Unpack

    from sm2ts.models.subject import Subject


class PlotMethods(EffectMethods):
    """Covariates that are not given take their `reference` values, which the figure states."""

    def _subject(
        self, quantity: str, options: Mapping[str, Any], *sides: Any, observed: bool | float = False
    ) -> Subject:
        from sm2ts.models.subject import Subject

        method = partial(self._curve, quantity, sides=sides or (None,), shows_t=False)
        cause = options.get("cause")
        hazards = self._hazards("hazard", None if cause == POPULATION else cause)
        return Subject(hazards, method, quantity, {"data": None, **options}, sides, observed)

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
        u, s, t : float or sequence, optional
            Give one of them to draw slices at those values instead of surfaces.
        plane : {"us", "ts"}
            Whether the first time axis is `u` or ``t = u + s``.
        log : bool
            Whether the scale is logarithmic. Ticks are in natural units either way.
        show : {"estimate", "se"}
            What a surface shows.
        ax : Axes or sequence of Axes, optional
            One for each panel, row by row.
        **options
            For :meth:`hazard`, such as `covariates`, `cause`, `alpha` or `simultaneous`.
            `s_axis` is "stretched" or "linear". By default the axis of `s` is stretched, to show
            the early period, for the hazards of a stretched fit and beside observed curves.

        Returns
        -------
        Figure
            Regions without data are faded, and curves there are dotted.
        """
        return self._subject("hazard", options).draw(u, s, t, plane, ax, log=log, show=show)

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

        Parameters
        ----------
        u, s, t, plane, show, ax
            As for :meth:`plot_hazard`.
        stacked : bool
            Stack the causes, in a panel for each value of `u`.
        observed : bool or float
            Add the Aalen-Johansen estimate from the records of the same stratum whose `u` is
            within this distance of each curve's, whatever their covariates. True takes 5% of
            the range of `u`. Without `u`, the whole cohort's average is drawn beside it.
        **options
            For :meth:`cumulative_incidence`.

        Returns
        -------
        Figure
        """
        if observed and u is None and s is None and t is None:
            options["average"] = True
        subject = self._subject("cumulative_incidence", options, observed=observed)
        return subject.draw(u, s, t, plane, ax, show=show, stacked=stacked)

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

        The arguments are those of :meth:`plot_cumulative_incidence`.

        Returns
        -------
        Figure
        """
        if observed and u is None and s is None and t is None:
            options["average"] = True
        subject = self._subject("survival", options, observed=observed)
        return subject.draw(u, s, t, plane, ax, show=show)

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
        ax: Panels = None,
        **options: Unpack[PlotOptions],
    ) -> Figure:
        """Draw a :meth:`contrast`, on a scale centred on no effect.

        Parameters
        ----------
        a, b, quantity, **options
            As for :meth:`contrast`.
        u, s, t, plane, ax
            As for :meth:`plot_hazard`.

        Returns
        -------
        Figure
            A surface is dotted where the interval excludes no effect.
        """
        quantity = one_of(
            "quantity", "hazard" if quantity == "hazard_ratio" else quantity, list(QUANTITIES)
        )
        subject = self._subject(quantity, options, a, b)
        return subject.draw(u, s, t, plane, ax, log=quantity == "hazard")

    def hazard_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        raise NotImplementedError

    def plot_hazard_ratios(self, *, alpha: float = 0.05, ax: Panels = None) -> Figure:
        """Draw a forest plot of the hazard ratios.

        Parameters
        ----------
        alpha : float
            Intervals have the level 1 - `alpha`.
        ax : Axes, optional

        Returns
        -------
        Figure
        """
        from sm2ts.graphics.fits import plot_forest

        return plot_forest(self.hazard_ratios(alpha), alpha, ax)
