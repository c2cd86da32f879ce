"""The methods that judge the predictions of causes or of states."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from sm2ts._messages import check_keywords
from sm2ts._typing import Data, Label, Numbers, Panels
from sm2ts.assessment.forecast import Forecast
from sm2ts.assessment.rows import forecast_of_fit
from sm2ts.assessment.scores import score_table
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.quantities import CUMULATIVE_INCIDENCE
from sm2ts.models.curves.base import CurveResults
from sm2ts.models.keywords import AssessOptions

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from typing_extensions import Unpack


class AssessmentMixin(CurveResults):
    """Scores and calibration of the risks that results predict."""

    def assess(
        self,
        data: Data,
        s: Numbers,
        *,
        alpha: float = 0.05,
        **options: Unpack[AssessOptions],
    ) -> pd.DataFrame:
        """Score the risks that these results predict for some people, against their outcomes.

        Scores on the fitted data flatter. Use other people, or the model's `cross_validate`. A
        multi-state model is scored by the probability of each absorbing state.

        Parameters
        ----------
        data : DataFrame
            The people, with the columns that the model was made with. Any weights count as they
            did in the fit. A row that lacks a value, or whose `u` lies outside the splines, is left
            out with a warning.
        s : float or sequence
            The horizons.
        alpha : float
            Intervals have the level 1 - `alpha`.

        Other Parameters
        ----------------
        cause : label, optional
            Score this cause, or this absorbing state, alone. An excess hazard is scored by its
            risk of death from any cause.
        competing : list of results, optional
            On one cause's results, the other causes that act. Any others count as censoring.
        given : float, optional
            A landmark. Those who are at risk then are scored by their risks from then on, with the
            covariates of the spell that they are in, and from the state that they are in. `s` still
            counts from the start.
        censored : label or list of labels, optional
            The labels of censoring, if they are not those of the fitted data.

        Returns
        -------
        DataFrame
            As for :func:`assess`.
        """
        return score_table(_forecast(self, data, s, options), alpha)

    def calibration(
        self,
        data: Data,
        s: Numbers,
        *,
        n_groups: int = 10,
        smooth: bool = False,
        alpha: float = 0.05,
        **options: Unpack[AssessOptions],
    ) -> pd.DataFrame:
        """The observed risk by each horizon, against the predicted one.

        Parameters
        ----------
        data, s, alpha, **options
            As for :meth:`assess`.
        n_groups : int
            The number of groups, by quantiles of the predicted risk. Equal risks stay together.
        smooth : bool
            Give a smooth curve in place of the groups.

        Returns
        -------
        DataFrame
            `cause` and `s`; each `group` and its number of `people`; the mean `predicted` risk; and
            the `observed` one by Aalen-Johansen, with `se`, `lower` and `upper`. These are NaN for
            a group whose follow-up ends before the horizon.
        """
        from sm2ts.assessment.calibration import calibration_table

        return calibration_table(_forecast(self, data, s, options), n_groups, smooth, alpha)

    def plot_calibration(
        self,
        data: Data,
        s: Numbers,
        *,
        n_groups: int = 10,
        alpha: float = 0.05,
        ax: Panels = None,
        colors: Any = None,
        **options: Unpack[AssessOptions],
    ) -> Figure:
        """Draw the :meth:`calibration`: its groups, its curve, and a histogram of the risks.

        Parameters
        ----------
        data, s, n_groups, alpha, **options
            As for :meth:`calibration`.
        ax : Axes or sequence of Axes, optional
            One for each cause and horizon.
        colors : color, optional
            Of the curve.

        Returns
        -------
        Figure
        """
        from sm2ts.graphics.calibration import plot_calibration
        from sm2ts.graphics.style import Style

        forecast = _forecast(self, data, s, options)
        return plot_calibration(forecast, n_groups, alpha, Style(colors), ax)


def predictors_of(
    results: CurveResults, cause: Label, competing: Sequence[Any] | None
) -> list[Hazards]:
    """The hazards by which some results predict: those of one fit, or of each that they pool."""
    predictors = results._hazards_of_each_fit(CUMULATIVE_INCIDENCE, cause, competing)  # noqa: SLF001
    if cause is not None and predictors[0].population is not None:
        raise ValueError(
            "An excess hazard is scored by its risk of death, since the causes are unseen. Leave "
            "out cause=."
        )
    return predictors


def _forecast(results: CurveResults, data: Any, s: Any, options: Any) -> Forecast:
    check_keywords(options, AssessOptions.__annotations__)
    predictors = predictors_of(results, options.get("cause"), options.get("competing"))
    return forecast_of_fit(predictors, data, s, options.get("given"), options.get("censored"))
