"""`CompositeLinkResults`: the ungrouped counts, with their errors."""

from __future__ import annotations

from copy import copy
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from sm2ts._messages import check_alpha, listing, one_of
from sm2ts._typing import Array, Panels
from sm2ts.curves.points import check_range
from sm2ts.curves.uncertainty.links import finite_exp
from sm2ts.models.curves.docstrings import documented
from sm2ts.models.glm.model import PenalizedGLM
from sm2ts.models.glm.results import PenalizedResults
from sm2ts.models.keywords import RateStyleOptions
from sm2ts.models.report import Report, Sheet
from sm2ts.models.summaries import describe_bins, fit_rows, version_note
from sm2ts.persistence.layouts import COMPOSITE_FIT
from sm2ts.records.columns import column, numbers
from sm2ts.ungrouping.composite import CompositeFit
from sm2ts.ungrouping.life_table import life_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from typing_extensions import Unpack


def _with_interval(logarithm: Array, se: Array, alpha: float) -> tuple[Array, ...]:
    """The value, its standard error, and its limits."""
    value = finite_exp(logarithm)
    half = stats.norm.isf(alpha / 2) * se
    return value, value * se, finite_exp(logarithm - half), finite_exp(logarithm + half)


class CompositeLinkResults(PenalizedResults):
    """A fitted :class:`PenalizedCompositeLink`. Its observations are the groups not missing.

    Examples
    --------
    >>> import sm2ts
    >>> results = sm2ts.PenalizedCompositeLink([210, 420, 660, 540], [60, 70, 80, 90, 105]).fit()
    >>> single_years = results.to_frame()
    >>> len(single_years), round(single_years["count"].sum())
    (45, 1830)
    """

    _fitted: CompositeFit

    def __init__(self, model: PenalizedGLM, fitted: CompositeFit) -> None:
        super().__init__(model, fitted)
        self._grouped = fitted.model.grouped
        self._surface = fitted.surface

    def __copy__(self) -> CompositeLinkResults:
        return type(self)(copy(self.model), self._fitted)

    def _state(self, remove_data: bool) -> dict[str, Any]:
        return {"kind": "composite", "fit": COMPOSITE_FIT.dump(self._fitted)}

    def remove_data(self) -> None:
        """Do nothing: grouped counts hold no individual record, and the results need them."""

    def _design_rows(self, frame: pd.DataFrame) -> tuple[Array, Array]:
        points = [np.zeros(len(frame))] * 2
        for axis, name in enumerate(self._grouped.names[: self._grouped.ndim]):
            if name not in frame:
                raise ValueError(
                    f"exog needs the column {name!r}, the model's name for that axis; it has "
                    f"{listing(frame.columns)}. A named index of the counts gives an axis its name."
                )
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
        return self._grouped.as_given(self._fitted.ungrouped(preserve_totals))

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
        grouped = self._grouped
        log_rate = self._fitted.log_rates
        rates = _with_interval(log_rate, self._fitted.log_rate_se(), alpha)
        per_exposure = _with_interval(log_rate, self._fitted.log_count_se(), alpha)
        lower_edges = np.meshgrid(*(edges[:-1] for edges in grouped.edges), indexing="ij")
        columns = dict(zip(grouped.names[: grouped.ndim], lower_edges))
        columns["count"] = self.ungrouped(preserve_totals=not grouped.overlapping)
        for name, value in zip(("fitted", "se", "lower", "upper"), per_exposure):
            columns[name] = value * self._fitted.model.fine_exposure
        per = np.outer(*map(np.diff, grouped.edges))
        if grouped.exposure is not None:
            columns["exposure"] = grouped.exposure
            per = np.ones(1)
        for name, value in zip(("rate", "rate_se", "rate_lower", "rate_upper"), rates):
            columns[name] = value / per
        return pd.DataFrame({name: column.flatten() for name, column in columns.items()})

    def life_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """The period life table of the fitted death rates, with intervals for life expectancy.

        The rows of the counts must be ages in years, and the model must have exposure. The hazard
        is constant within each fine bin, except that infants who die live ``0.07 + 1.7 * mx`` of
        their year, and at most 0.35. The last bin is open: its rate holds from there on.

        Parameters
        ----------
        alpha : float
            Intervals have the level 1 - `alpha`.

        Returns
        -------
        DataFrame
            A row for each `age`, and for each value of a second axis. It has the rate `mx`, the
            probability of dying `qx`, the survivors `lx` of 100,000 at the first age, their deaths
            `dx`, the years that they live in the bin `Lx` and from it on `Tx`, and the remaining
            life expectancy `ex` with `ex_se`, `ex_lower` and `ex_upper`.

        Examples
        --------
        >>> import sm2ts
        >>> deaths, lived = [210, 420, 660, 540], [19000, 15000, 8000, 2200]
        >>> model = sm2ts.PenalizedCompositeLink(deaths, [60, 70, 80, 90, 110], exposure=lived)
        >>> round(float(model.fit().life_table()["ex"].iloc[0]))
        24
        """
        check_alpha(alpha)
        return life_table(self._fitted, alpha)

    def _report(self, alpha: float, xname: Any) -> Report:
        grouped = self._grouped
        missing = int(np.isnan(grouped.counts).sum())
        shape = " x ".join(map(str, grouped.counts.shape[: grouped.ndim]))
        exposure = "none" if grouped.exposure is None else f"{grouped.exposure.sum():,.10g}"
        facts = [
            ["Groups:", f"{shape} ({missing} missing)" if missing else shape],
            ["Total count:", f"{np.nansum(grouped.counts):,.10g}"],
            ["Exposure:", exposure + ("" if grouped.grouped_exposure is None else ", ungrouped")],
        ]
        facts += [
            [f"{name}:", describe_bins(edges)]
            for name, edges in zip(grouped.names[: grouped.ndim], grouped.edges)
        ]
        if self._fitted.model.is_whole_life:
            facts.append(["Childhood:", "yes, the splines of a whole life"])
        fit = [[f"{name}:", value] for name, value in fit_rows(self, self._fitted).items()]
        notes = [version_note([self._fitted])]
        return Report("Penalized composite link model", [Sheet(facts), Sheet(fit)], notes)

    @documented
    def plot(
        self,
        *,
        show: str = "count",
        alpha: float = 0.05,
        ax: Panels = None,
        **style: Unpack[RateStyleOptions],
    ) -> Figure:
        """Draw the grouped counts beside the ungrouped ones, or the rates.

        Parameters
        ----------
        show : {"count", "rate"}
            Rates are on a log scale: a curve with the groups' crude rates, or for two axes a
            surface. They need exposure.
        alpha : float
            In one dimension, the band has the level 1 - `alpha`.
        ax : Axes or pair of Axes, optional
            Two for the counts of a matrix, and otherwise one.

        Other Parameters
        ----------------
        $colors
        $per

        Returns
        -------
        Figure
        """
        from sm2ts.graphics.style import Style
        from sm2ts.graphics.ungrouped import plot_counts, plot_rates

        draw = plot_counts if one_of("show", show, ("count", "rate")) == "count" else plot_rates
        chosen = Style.of(style, list(RateStyleOptions.__annotations__))
        return draw(self.to_frame(alpha), self._grouped, alpha, chosen, ax)
