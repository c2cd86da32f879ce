"""The curves that only a model with a life table has."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from sm2ts._typing import Data, Numbers, Panels
from sm2ts.curves.quantities import HAZARD, LIFE_EXPECTANCY_LOST, NET_SURVIVAL, SMR
from sm2ts.models.curves.base import CurveResults, offers
from sm2ts.models.curves.docstrings import documented
from sm2ts.models.keywords import CurveOptions, PlotOptions

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from typing_extensions import Unpack


#: The methods of this module, each with its quantity.
_QUANTITIES = {
    "life_expectancy_lost": LIFE_EXPECTANCY_LOST,
    "net_survival": NET_SURVIVAL,
    "plot_net_survival": NET_SURVIVAL,
    "smr": SMR,
    "plot_smr": SMR,
}


class LifeTableMixin(CurveResults):
    """Life expectancy lost, which every model with a life table has."""

    def __dir__(self) -> list[str]:
        """A bootstrap or a pool of any model has all these methods, but lists only its own."""
        hazards = self._hazards(HAZARD)
        lacking = [name for name, quantity in _QUANTITIES.items() if not offers(hazards, quantity)]
        return [name for name in super().__dir__() if name not in lacking]

    @documented
    def life_expectancy_lost(
        self,
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        **options: Unpack[CurveOptions],
    ) -> pd.DataFrame:
        """The years lost against the population, up to the horizon `s`.

        It is the restricted mean survival of like people in the population, less the patients'. The
        life table's groups and the year are needed, as covariates. With an SMR below 1 it is
        negative.

        $cause_sections
        """
        return self._curve(LIFE_EXPECTANCY_LOST, data, u, s, t, options)


class NetCurvesMixin(LifeTableMixin):
    """Net survival, which an excess hazard has."""

    @documented
    def net_survival(
        self,
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        **options: Unpack[CurveOptions],
    ) -> pd.DataFrame:
        """Survival if the excess hazard acted alone, without the population's deaths.

        It serves to compare regions or periods whose other mortality differs. ``average=True``
        gives the cohort's, which `pohar_perme` estimates without a model; `standard` its
        age-standardized value; and `by` a registry's table.

        $cause_sections
        """
        return self._curve(NET_SURVIVAL, data, u, s, t, options)

    @documented
    def plot_net_survival(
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
        """Draw net survival: surfaces, or curves with bands, beside Pohar Perme's estimate.

        Parameters
        ----------
        $slices
        $show
        $observed
        $ax
        **options
            For :meth:`net_survival`, with `data` for the people to average; and those below.

        Other Parameters
        ----------------
        $drawing

        Returns
        -------
        Figure
        """
        plot = self._plot(NET_SURVIVAL, options, observed, u=u, s=s, t=t)
        return plot.draw(plane, ax, show=show)


class RelativeCurvesMixin(LifeTableMixin):
    """The SMR, which a model of relative mortality has."""

    @documented
    def smr(
        self,
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        **options: Unpack[CurveOptions],
    ) -> pd.DataFrame:
        """The standardized mortality ratio: the hazard over that of like people in the population.

        Its interval is formed on the log scale. An average is that of those still at risk: their
        mean hazard over the mean of their population's rates. Only an average needs the life
        table's groups and the year.

        $cause_sections
        """
        return self._curve(SMR, data, u, s, t, options)

    @documented
    def plot_smr(
        self,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        plane: str = "us",
        show: str = "estimate",
        ax: Panels = None,
        **options: Unpack[PlotOptions],
    ) -> Figure:
        """Draw the SMR on a log scale around 1: a surface for each stratum, or slices through it.

        Parameters
        ----------
        $slices
        $show
        $ax
        **options
            For :meth:`smr`, with `data` for the people to average; and those below.

        Other Parameters
        ----------------
        $drawing

        Returns
        -------
        Figure
            A surface is dotted where the interval excludes 1.
        """
        return self._plot(SMR, options, u=u, s=s, t=t).draw(plane, ax, log=True, show=show)
