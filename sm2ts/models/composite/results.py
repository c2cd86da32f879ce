"""The results of `PenalizedCompositeLink`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from sm2ts._messages import check_alpha
from sm2ts._typing import Array, Panels
from sm2ts.curves.links import finite_exp
from sm2ts.curves.points import check_range
from sm2ts.estimation.grouped import GroupedFit
from sm2ts.estimation.state import GROUPED_FIT
from sm2ts.lexis.columns import column, numbers
from sm2ts.models.glm.model import SmoothGLM
from sm2ts.models.glm.results import SmoothResults
from sm2ts.models.report import Report, Sheet
from sm2ts.models.summaries import describe_bins, fit_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class CompositeLinkResults(SmoothResults):
    """A fitted :class:`PenalizedCompositeLink`. Its observations are the groups not missing."""

    _fitted: GroupedFit

    def __init__(self, model: SmoothGLM, fitted: GroupedFit) -> None:
        super().__init__(model, fitted)
        self._grouping, self._surface = fitted.counts.grouping, fitted.surface

    def _state(self, remove_data: bool) -> dict[str, Any]:
        return {"kind": "composite", "fit": GROUPED_FIT.dump(self._fitted)}

    def remove_data(self) -> None:
        """Do nothing: grouped counts hold no individual record, and the results need them."""

    def _design_rows(self, frame: pd.DataFrame) -> tuple[Array, Array]:
        points = [np.zeros(len(frame))] * 2
        for axis, name in enumerate(self._grouping.names[: self._grouping.ndim]):
            points[axis] = numbers(column(frame, "exog", name))
            check_range(name, points[axis], (self._surface.u, self._surface.s)[axis])
        return self._surface.rows(points[0], points[1][:, None])[:, 0], np.zeros(len(frame))

    def ungrouped(self, preserve_totals: bool = True) -> Array:
        """The counts on the fine grid.

        Parameters
        ----------
        preserve_totals : bool
            Whether to scale the fitted values within each group to its observed count. If
            False, they are the smooth fitted values that the paper uses. A missing group has
            fitted values either way.

        Returns
        -------
        ndarray
        """
        return self._grouping.as_given(self._fitted.ungrouped(preserve_totals))

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The fine grid in long form, with standard errors and intervals.

        Parameters
        ----------
        alpha : float
            Intervals have the level 1 - `alpha`.

        Returns
        -------
        DataFrame
            Each fine bin's lower edge on each axis; `count`, with the groups' totals kept
            (unless groups overlap); the smooth `fitted` count with its `se`, `lower` and
            `upper`; and `rate`, `rate_se`, `rate_lower` and `rate_upper`, per unit of
            `exposure`, or without exposure per unit of the axes.
        """
        check_alpha(alpha)
        grouping, likelihood = self._grouping, self._fitted.counts.likelihood
        log_rate, se = self._fitted.log_rates()
        half = stats.norm.isf(alpha / 2) * se
        rate = finite_exp(log_rate)
        rates = {
            "": rate,
            "se": rate * se,
            "lower": finite_exp(log_rate - half),
            "upper": finite_exp(log_rate + half),
        }
        lower_edges = np.meshgrid(*(edges[:-1] for edges in grouping.edges), indexing="ij")
        columns = dict(zip(grouping.names[: grouping.ndim], lower_edges))
        columns["count"] = self.ungrouped(not grouping.overlapping)
        columns |= {
            name or "fitted": values * likelihood.exposure for name, values in rates.items()
        }
        per = np.outer(*map(np.diff, grouping.edges))
        if grouping.exposure is not None:
            columns["exposure"], per = grouping.exposure, np.ones(1)
        columns |= {f"rate_{name}".rstrip("_"): values / per for name, values in rates.items()}
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()})

    def _sheets(self, alpha: float, xname: Any) -> Report:
        grouping = self._grouping
        missing = int(np.isnan(grouping.counts).sum())
        shape = " x ".join(map(str, grouping.counts.shape[: grouping.ndim]))
        exposure = "none" if grouping.exposure is None else f"{grouping.exposure.sum():,.10g}"
        facts = [
            ["Groups:", shape + f" ({missing} missing)" * bool(missing)],
            ["Total count:", f"{np.nansum(grouping.counts):,.10g}"],
            ["Exposure:", exposure],
        ]
        facts += [
            [f"{name}:", describe_bins(edges)]
            for name, edges in zip(grouping.names[: grouping.ndim], grouping.edges)
        ]
        fit = [[f"{name}:", value] for name, value in fit_rows(self, self._fitted).items()]
        return Report("Penalized composite link model", [Sheet(facts), Sheet(fit)], [])

    def plot(self, *, alpha: float = 0.05, ax: Panels = None) -> Figure:
        """Draw the grouped counts beside the ungrouped ones.

        Parameters
        ----------
        alpha : float
            In one dimension, the band has the level 1 - `alpha`.
        ax : Axes or pair of Axes, optional
            One for a vector of counts, two for a matrix.

        Returns
        -------
        Figure
        """
        from sm2ts.graphics.tables import plot_ungrouped

        return plot_ungrouped(self.to_frame(alpha), self._grouping, alpha, ax)
