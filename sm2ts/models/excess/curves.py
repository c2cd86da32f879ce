"""The curves that only an excess hazard has."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from sm2ts._typing import Data, Numbers, Panels
from sm2ts.models.keywords import CurveOptions, PlotOptions
from sm2ts.models.plots import PlotMethods

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from typing_extensions import Unpack


class NetMethods(PlotMethods):
    def net_survival(
        self,
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        **options: Unpack[CurveOptions],
    ) -> pd.DataFrame:
        """Survival if the excess hazard acted alone.

        The arguments and the result are as for :meth:`CompetingRisksResults.cumulative_incidence`.
        ``average=True`` gives the cohort's, and ``standard="icss1"`` its age-standardized value:
        "icss1" serves most cancers, "icss2" those whose incidence hardly rises with age, and
        "icss3" those of the young.
        """
        return self._curve("net_survival", data, u=u, s=s, t=t, **options)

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

        It is the restricted mean survival of like people in the population, less the patients'.
        The arguments and the result are as for :meth:`net_survival`.
        """
        return self._curve("life_expectancy_lost", data, u=u, s=s, t=t, **options)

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
        """Draw net survival: surfaces, or curves with bands.

        The arguments are those of :meth:`CompetingRisksResults.plot_cumulative_incidence`.
        `observed` adds the Pohar Perme estimate.

        Returns
        -------
        Figure
        """
        if observed and u is None and s is None and t is None:
            options["average"] = True
        subject = self._subject("net_survival", options, observed=observed)
        return subject.draw(u, s, t, plane, ax, show=show)
