"""`CurveResults`: the curves and effects of a hazard model.

Each method only gathers its arguments, and the package `curves` does the work. The methods that
draw them are in `plots`, and those that judge them in `assessment`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from sm2ts._messages import check_keywords
from sm2ts._typing import Array, Data, Label, Numbers
from sm2ts.curves.effects import effect_frame
from sm2ts.curves.evaluator import CurveEvaluator
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.quantiles import QuantileSearch, quantile_frame, risk_of_survival
from sm2ts.curves.quantities import (
    CUMULATIVE_HAZARD,
    CUMULATIVE_INCIDENCE,
    HAZARD,
    LOG_HAZARD,
    RESTRICTED_MEAN,
    SURVIVAL,
    YEARS_LOST,
    Quantity,
    contrasted_quantity,
)
from sm2ts.curves.request import CurveRequest, is_averaged
from sm2ts.models.base import assessment, plots
from sm2ts.models.keywords import CurveOptions
from sm2ts.persistence.mixins import SavedResults
from sm2ts.schemes.excess import ExcessDeaths

if TYPE_CHECKING:
    from typing_extensions import Unpack


class CurveResults(SavedResults):
    """In a plot, covariates that are not given take their `reference` values, which it states."""

    def _hazards(self, quantity: Quantity, cause: Any = None, competing: Any = None) -> Hazards:
        """The causes that a quantity needs, and those to report."""
        raise NotImplementedError

    def _predictors(self, cause: Any, competing: Any) -> list[Hazards]:
        """The hazards that predict risks. Pooled results have those of each fit."""
        return [self._hazards(CUMULATIVE_INCIDENCE, cause, competing)]

    def _curve(
        self,
        quantity: Quantity,
        data: Any,
        cause: Any = None,
        competing: Any = None,
        **options: Any,
    ) -> pd.DataFrame:
        internal = options.keys() & {"sides", "shows_t", "with_unit"}
        check_keywords(options, {*CurveOptions.__annotations__, "u", "s", "t", *internal})
        options["average"] = is_averaged(options)
        if options["average"] and quantity.kind.is_hazard:
            quantity = replace(quantity, of_population=True)
        hazards = self._hazards(quantity, cause, competing)
        if quantity.needs_life_table and not isinstance(hazards.design.scheme.events, ExcessDeaths):
            raise ValueError(f"{quantity.name} needs a life table: fit an ExcessHazard.")
        return CurveEvaluator(hazards, CurveRequest(quantity, data, **options)).run()

    def cumulative_incidence(
        self,
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        **options: Unpack[CurveOptions],
    ) -> pd.DataFrame:
        """The probability of an event of each cause by `s`.

        Parameters
        ----------
        data : DataFrame, optional
            Evaluate row by row, reading the columns that the model was made with. The result keeps
            the index, and is NaN where a row lacks a value. With `s`, each row is evaluated at each
            of those times. Whole ages count as they did in the fit: 67 as 67.5.
        u, s, t : float or sequence, optional
            Two of the three, crossed. What is left out is the midpoints of the fitted bins.

        Other Parameters
        ----------------
        covariates : dict, optional
            Values of the covariates and strata; a sequence gives each of its values. Strata that
            are left out are all included. These values override the columns of `data`.
        cause : label, optional
            Report this cause alone.
        competing : list of results, optional
            On one cause's results, the other causes that act. ``[]`` asks for the net risk.
        given : float, str or array_like, optional
            Condition on being free of events at this time on `s`, and integrate from there. With
            `data`, a column gives each row its own time; up to that time it has no events. With a
            `time_unit`, the model's own columns have that unit, and others are years.
        average : bool
            Average over the people in `data`, weighted as in the fit: a standardized curve along
            `s`. With `id`, a person counts once, with the covariates of the first spell. A
            hazard is the population's: the mean over those who are still at risk. An average
            over many thousands of people is accurate to about 1e-5.
        standard : str or dict, optional
            Average with the rows weighted to a standard distribution of `u`: "icss1", "icss2" or
            "icss3", or weights by age group, as in ``{"15-64": 0.4, "65+": 0.6}``.
        population : {"fixed", "sampled"}
            Whom an average is about. "fixed" is these very people. "sampled" is the population
            that they were drawn from, so its errors include those of drawing them.
        marginal : bool
            Integrate over the frailties: for a hazard or with `given`, over those of the survivors.
            Otherwise a group that is left out or unknown counts as 0.
        alpha : float
            Intervals have the level 1 - `alpha`.
        method : {"delta", "simulation"}, optional
            The delta method (the default), or the paper's simulation with percentile intervals.
        simultaneous : bool
            Give a band that covers each whole curve: along `s`, or along the other axis for one
            `s`.
        n_draws : int
            Draws for simulation and for bands.
        rng : int or numpy.random.Generator, optional
            The seed of those draws. Without one, the same draws are used every time.
        quadrature : {"gauss", "rectangle"}
            The default is accurate to 1e-6. "rectangle" is the paper's rule, and needs `step`.
        step : float, optional
            The width of the rectangles.

        Returns
        -------
        DataFrame
            `u`, `s` and `t`; the covariates or strata that vary; `cause` if there are several;
            `estimate`, `se`, `lower` and `upper`; and `supported`, which is False where the value
            rests on extrapolation, on a thin risk set or on hardly any event.
        """
        return self._curve(CUMULATIVE_INCIDENCE, data, u=u, s=s, t=t, **options)

    def hazard(
        self,
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        **options: Unpack[CurveOptions],
    ) -> pd.DataFrame:
        """The cause-specific hazard, per unit of time.

        The arguments and the result are as for :meth:`cumulative_incidence`.
        """
        return self._curve(HAZARD, data, u=u, s=s, t=t, **options)

    def log_hazard(
        self,
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        **options: Unpack[CurveOptions],
    ) -> pd.DataFrame:
        """The natural logarithm of the cause-specific hazard.

        The arguments and the result are as for :meth:`cumulative_incidence`.
        """
        return self._curve(LOG_HAZARD, data, u=u, s=s, t=t, **options)

    def cumulative_hazard(
        self,
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        **options: Unpack[CurveOptions],
    ) -> pd.DataFrame:
        """The hazard integrated along `s`.

        The arguments and the result are as for :meth:`cumulative_incidence`.
        """
        return self._curve(CUMULATIVE_HAZARD, data, u=u, s=s, t=t, **options)

    def survival(
        self,
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        **options: Unpack[CurveOptions],
    ) -> pd.DataFrame:
        """The probability of no event of any cause by `s`.

        The arguments and the result are as for :meth:`cumulative_incidence`.
        """
        return self._curve(SURVIVAL, data, u=u, s=s, t=t, **options)

    def restricted_mean(
        self,
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        **options: Unpack[CurveOptions],
    ) -> pd.DataFrame:
        """The mean time free of events up to the horizon `s`.

        The arguments and the result are as for :meth:`cumulative_incidence`.
        """
        return self._curve(RESTRICTED_MEAN, data, u=u, s=s, t=t, **options)

    def years_lost(
        self,
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        **options: Unpack[CurveOptions],
    ) -> pd.DataFrame:
        """The mean time lost to each cause up to the horizon `s`, in the unit of `s`.

        The arguments and the result are as for :meth:`cumulative_incidence`.
        """
        return self._curve(YEARS_LOST, data, u=u, s=s, t=t, **options)

    def quantile(
        self,
        q: Numbers = 0.5,
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        **options: Unpack[CurveOptions],
    ) -> pd.DataFrame:
        """The time on `s` by which the share `q` has had an event: by default, median survival.

        Parameters
        ----------
        q : float or sequence
        data, u, **options
            As for :meth:`cumulative_incidence`. Without `cause`, any event counts. `given` must be
            a number; the time then still counts from the start. With ``average=True`` it is the
            quantile of the population's curve.

        Returns
        -------
        DataFrame
            As for the curves, with `q` in place of `s`. The interval holds the times at which that
            of the curve holds `q`. A time beyond the end of the splines is NaN.
        """
        check_keywords(options, CurveOptions.__annotations__)
        is_any_event = options.get("cause") is None
        quantity = SURVIVAL if is_any_event else CUMULATIVE_INCIDENCE
        hazards = self._hazards(HAZARD)
        has_life_table = isinstance(hazards.design.scheme.events, ExcessDeaths)
        search = QuantileSearch.of(hazards, options.get("given"), has_life_table=has_life_table)

        def risks_at(rows: Any, times: Array) -> pd.DataFrame:
            curves = self._curve(quantity, rows, u=u, s=times, shows_t=False, **options)
            return risk_of_survival(curves) if is_any_event else curves

        return quantile_frame(risks_at, search, q, data, is_averaged(options))

    @property
    def reference(self) -> dict[str, Any]:
        """Each covariate's first level or median: a ready value for ``covariates=``."""
        return dict(self._hazards(HAZARD).reference)

    def contrast(
        self,
        a: Mapping[str, Any] | Label,
        b: Mapping[str, Any] | Label,
        quantity: str = "hazard",
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        **options: Unpack[CurveOptions],
    ) -> pd.DataFrame:
        """Compare two settings of the covariates or strata.

        Parameters
        ----------
        a, b : dict
            The two settings. A stratum may also be given by its value alone.
        quantity : str
            The name of a curve method. "hazard" gives the ratio a / b, and any other the
            difference a - b.
        data, u, s, t, **options
            As for :meth:`cumulative_incidence`. `covariates` holds what `a` and `b` share; a
            hazard ratio needs only those that interact with what differs.

        Returns
        -------
        DataFrame
            As for the curves. A point is `supported` if it is so in both settings.
        """
        return self._curve(
            contrasted_quantity(quantity), data, u=u, s=s, t=t, sides=(a, b), **options
        )

    def effect(
        self,
        term: str,
        *,
        x: Numbers | None = None,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        cause: Label = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """What one term of the formula adds to the log-hazard.

        For ``smooth(x)`` it is a curve in `x` with a mean of 0 over the fitted people. For
        ``varying(x)`` it is the log hazard ratio of one unit of `x`, or of each level against
        the first. For ``frailty(group)`` it is each group's effect.

        A term that overlaps a simpler one shows only what is left to it: ``varying(x)`` beside
        `x` is the change around the mean effect. The frame's ``attrs["meaning"]`` then says so.

        Parameters
        ----------
        term : str
            As in the formula, such as "smooth(nodes)".
        x, u, s, t : float or sequence, optional
            Where to evaluate it, on the axes that it runs along. By default, over their range.
        cause : label, optional
            Report this cause alone.
        alpha : float
            Intervals have the level 1 - `alpha`.

        Returns
        -------
        DataFrame
            The points; `cause` if there are several; `estimate`, `se`, `lower`, `upper` and
            `supported`.
        """
        at = {"x": x, "u": u, "s": s, "t": t}
        return effect_frame(self._hazards(HAZARD, cause), term, at, alpha)

    def hazard_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """The plain terms' hazard ratios, with intervals at the level 1 - `alpha`."""
        raise NotImplementedError

    assess = assessment.assess
    calibration = assessment.calibration
    plot_calibration = assessment.plot_calibration
    plot_hazard = plots.plot_hazard
    plot_cumulative_incidence = plots.plot_cumulative_incidence
    plot_survival = plots.plot_survival
    plot_contrast = plots.plot_contrast
    plot_hazard_ratios = plots.plot_hazard_ratios
    plot_effect = plots.plot_effect


def hazards_of(results: CurveResults, quantity: Quantity, cause: Any, competing: Any) -> Hazards:
    """The hazards behind a curve of `results`, for a bootstrap or a pool that holds them."""
    return results._hazards(quantity, cause, competing)  # noqa: SLF001


def curve_of(results: CurveResults, *arguments: Any, **options: Any) -> pd.DataFrame:
    """A curve of `results` by its `Quantity`, for a pool that holds them."""
    return results._curve(*arguments, **options)  # noqa: SLF001
