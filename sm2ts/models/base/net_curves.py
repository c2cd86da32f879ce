"""The methods that only an excess hazard has. Its results and the bootstrap's both take them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from sm2ts._typing import Data, Numbers, Panels
from sm2ts.curves.quantities import LIFE_EXPECTANCY_LOST, NET_SURVIVAL
from sm2ts.models.base.curves import CurveResults
from sm2ts.models.base.plots import plot_request
from sm2ts.models.keywords import CurveOptions, PlotOptions

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from typing_extensions import Unpack


def net_survival(
    self: CurveResults,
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
    return self._curve(NET_SURVIVAL, data, u=u, s=s, t=t, **options)


def life_expectancy_lost(
    self: CurveResults,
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
    return self._curve(LIFE_EXPECTANCY_LOST, data, u=u, s=s, t=t, **options)


def plot_net_survival(
    self: CurveResults,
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
    request = plot_request(self, NET_SURVIVAL, {"u": u, "s": s, "t": t}, options, observed=observed)
    return request.draw(plane, ax, show=show)
