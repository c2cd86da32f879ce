"""The curves that only an excess hazard has."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from sm2ts._typing import Data, Numbers, Panels
from sm2ts.curves.quantities import HAZARD, LIFE_EXPECTANCY_LOST, NET_SURVIVAL
from sm2ts.models.curves.base import CurveResults, has_life_table
from sm2ts.models.curves.docstrings import documented
from sm2ts.models.keywords import CurveOptions, PlotOptions

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from typing_extensions import Unpack


class NetCurvesMixin(CurveResults):
    """Net survival and life expectancy lost."""

    def __dir__(self) -> list[str]:
        """A bootstrap or a pool of other causes keeps these methods, but does not list them."""
        names = list(super().__dir__())
        if has_life_table(self._hazards(HAZARD)):
            return names
        return [name for name in names if name.startswith("_") or name not in vars(NetCurvesMixin)]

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
        life table's groups and the year are needed, as covariates.

        $cause_sections
        """
        return self._curve(LIFE_EXPECTANCY_LOST, data, u, s, t, options)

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
