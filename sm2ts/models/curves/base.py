"""`CurveResults`: from a user's keywords to a request, and from the request to its frame."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from sm2ts._messages import check_keywords, listing, one_of
from sm2ts._typing import Array, Data, Label, Numbers, Panels
from sm2ts.curves.evaluator import CurveEvaluator
from sm2ts.curves.hazards import POPULATION, Hazards
from sm2ts.curves.populations.by_groups import with_failures_reported
from sm2ts.curves.populations.observed import fitted_people
from sm2ts.curves.quantiles import QuantileSearch, quantile_frame, risk_of_survival
from sm2ts.curves.quantities import HAZARD, SURVIVAL, Kind, Quantity
from sm2ts.curves.request import CurveRequest
from sm2ts.curves.settings import known_names
from sm2ts.models.curves.docstrings import documented
from sm2ts.models.keywords import (
    AnyCurveOptions,
    DrawingOptions,
    RateStyleOptions,
    StrataPlotOptions,
    StyleOptions,
)
from sm2ts.models.ratios import ratios_by_hazard
from sm2ts.persistence.mixins import SavedResults
from sm2ts.schemes.matched import MatchedDeaths

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from typing_extensions import Unpack

    from sm2ts.models.curves.plot_request import PlotRequest

_FIELDS = {field.name for field in fields(CurveRequest)}


class CurveResults(SavedResults):
    """In a plot, covariates that are not given take their `reference` values, which it states."""

    # What a class of results gives

    def _hazards(self, quantity: Quantity, cause: Any = None, competing: Any = None) -> Hazards:
        """The hazards that a quantity needs, with the outputs to report."""
        raise NotImplementedError

    def _hazards_of_each_fit(self, quantity: Quantity, cause: Any, competing: Any) -> list[Hazards]:
        """The `_hazards`. Pooled results have those of several fits."""
        return [self._hazards(quantity, cause, competing)]

    def hazard_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """The plain terms' hazard ratios, with intervals at the level 1 - `alpha`."""
        raise NotImplementedError

    # What the mixin of causes or of states gives

    #: The keywords of its curves.
    _keywords: ClassVar[Collection[str]]
    #: The quantities by name. The first is the default of a contrast.
    _quantities: ClassVar[Mapping[str, Quantity]]

    def _evaluator(self, hazards: Any, request: CurveRequest) -> CurveEvaluator:
        raise NotImplementedError

    def _plot_class(self) -> type[PlotRequest]:
        raise NotImplementedError

    def _risk_curve(self, cause: Label) -> tuple[Quantity, Label]:
        """The quantity and the cause of which quantiles are found: survival, or one risk."""
        raise NotImplementedError

    # The request

    def _request(
        self, quantity: Quantity, options: Mapping[str, Any], more: Collection[str] = (), **own: Any
    ) -> CurveRequest:
        """From the user's `options`, which may include `more`, and the method's `own` arguments."""
        known = {*self._keywords, *more, *(own.keys() & {"u", "s", "t"})}
        if not options.keys() <= known:
            check_keywords(options, known, self._keywords_meant())
        given = {name: value for name, value in options.items() if name in _FIELDS}
        if quantity.needs_life_table:
            quantity = _beside_life_table(quantity, self._hazards(HAZARD))
        request = CurveRequest(quantity, **given, **own)
        return request.averaged() if request.implies_average else request

    def _keywords_meant(self) -> dict[str, str]:
        """What to write for keywords that a user may well try."""
        hazards = self._hazards(HAZARD)
        names = hazards.design.names
        meant = {name: f"Give covariates={{{name!r}: value}}." for name in known_names(hazards)}
        meant |= dict.fromkeys(("time", "times", names.s), "Give the time since the start as s=.")
        at_start = "Give its value at the start as u=, or its current value as t=."
        return meant | dict.fromkeys(("age", names.u), at_start)

    def _evaluate(self, request: CurveRequest) -> pd.DataFrame:
        """The frame of a request, with any internal columns."""
        quantity = request.quantity
        hazards = self._hazards(quantity, request.cause, request.competing)
        if request.by is not None and request.data is None:
            request = replace(request, data=fitted_people(hazards, "by= without data"))
        if request.is_common:
            hazards = replace(hazards, are_common=True)
        return self._evaluator(hazards, request).run()

    def _curve(
        self, quantity: Quantity, data: Any, u: Any, s: Any, t: Any, options: Mapping[str, Any]
    ) -> pd.DataFrame:
        request = self._request(quantity, options, data=data, u=u, s=s, t=t)
        return with_failures_reported(self._evaluate(request))

    def _plot(
        self,
        quantity: Quantity,
        options: Mapping[str, Any],
        observed: bool | float = False,
        **own: Any,
    ) -> PlotRequest:
        more = {"data", *DrawingOptions.__annotations__}
        request = self._request(quantity, options, more, shows_t=False, **own)
        cause = None if request.cause == POPULATION else request.cause
        fits = self._hazards_of_each_fit(HAZARD, cause, None)
        return self._plot_class()(fits, self._evaluate, request, options, observed)

    def _contrasted(self, a: Any, b: Any, quantity: str | None, measure: str | None) -> Quantity:
        """From the arguments of a contrast to what it computes."""
        names = list(self._quantities)
        name = names[0] if quantity is None else one_of("quantity", quantity, names)
        return self._quantities[name].contrasted(measure)

    # What all results with curves offer

    @property
    def reference(self) -> dict[str, Any]:
        """Each covariate's first level or median: a ready value for ``covariates=``."""
        return dict(self._hazards(HAZARD).reference)

    def quantile(
        self,
        q: Numbers = 0.5,
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        **options: Unpack[AnyCurveOptions],
    ) -> pd.DataFrame:
        """The time on `s` by which the share `q` has had an event: by default, median survival.

        Parameters
        ----------
        q : float or sequence
        data, u, **options
            As for :meth:`survival`. `cause` names one cause, or one absorbing state; without it,
            any counts. `given` and `entered` must be numbers; the time then still counts from the
            start. With ``average=True`` it is the quantile of the population's curve.

        Returns
        -------
        DataFrame
            As for the curves, with `q` in place of `s`. The interval holds the times at which that
            of the curve holds `q`. A time beyond the end of the splines is NaN.
        """
        quantity, cause = self._risk_curve(options.get("cause"))
        request = self._request(quantity, {**options, "cause": cause}, ["cause"], u=u)
        hazards = self._hazards(HAZARD)
        search = QuantileSearch.of(hazards, request.given, request.entered, has_life_table(hazards))

        def risks_at(rows: Any, times: Array) -> pd.DataFrame:
            curves = self._evaluate(replace(request, data=rows, s=times, shows_t=False))
            return risk_of_survival(curves) if quantity is SURVIVAL else curves

        frame = quantile_frame(risks_at, search, q, data, request.average, request.path)
        return with_failures_reported(frame)

    def contrast(
        self,
        a: Mapping[str, Any] | Label,
        b: Mapping[str, Any] | Label,
        quantity: str | None = None,
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        measure: str | None = None,
        **options: Unpack[AnyCurveOptions],
    ) -> pd.DataFrame:
        """Compare two settings of the covariates or strata; or the hazards of two transitions.

        Parameters
        ----------
        a, b : dict or tuple
            The two settings. A stratum may also be given by its value alone. For a multi-state
            model they may be two transitions, such as ``("recurrence", "death")`` and
            ``("start", "death")``. Their hazards are compared at the same time `s` since the
            start, for a person who `entered` any later state at one time.
        quantity : str, optional
            The name of a curve method. By default "hazard"; for two settings of a multi-state
            model, "state_probability".
        data, u, s, t, **options
            As for that method. `covariates` holds what `a` and `b` share; the hazard ratio of two
            settings needs only those that interact with what differs.
        measure : {"ratio", "difference"}, optional
            a / b, with an interval formed on the log scale; or a - b. By default hazards have the
            ratio, and all else the difference.

        Returns
        -------
        DataFrame
            As for the curves. A point is `supported` if it is so on both sides. A ratio to 0, as
            of two risks at the start, is NaN.
        """
        compared = self._contrasted(a, b, quantity, measure)
        request = self._request(compared, options, data=data, u=u, s=s, t=t, sides=(a, b))
        return with_failures_reported(self._evaluate(request))

    @documented
    def plot_strata(
        self,
        quantity: str = "survival",
        *,
        s: Numbers,
        u: Numbers | None = None,
        data: Data | None = None,
        ax: Panels = None,
        **options: Unpack[StrataPlotOptions],
    ) -> Figure:
        """Draw a quantity in every stratum, with intervals; with `shrink`, beside the common value.

        Parameters
        ----------
        quantity : str
            The name of a curve method, such as "cumulative_incidence" or "net_survival".
        s : float or sequence
            The time since the start. Each has a panel.
        u : float or sequence, optional
            Without it, each stratum's value is the average over the same people, all put in that
            stratum. So the strata do not differ by their ages or covariates.
        data : DataFrame, optional
            Those people; by default, the fitted ones.
        $ax
        **options
            For that method, and those below. `covariates` may narrow the strata.

        Other Parameters
        ----------------
        $colors
        $per

        Returns
        -------
        Figure
        """
        design = self._hazards(HAZARD).design
        if not design.strata.names:
            raise ValueError("The model has no strata to draw. Fit it with strata=.")
        if options.get("by") is not None:
            raise ValueError("plot_strata gives all strata the same people: leave out by=.")
        check_keywords(options, {*self._keywords, *RateStyleOptions.__annotations__})
        shown = self._quantities[one_of("quantity", quantity, list(self._quantities))]
        keywords: dict[str, Any] = {**options, "data": data}
        if data is not None or (u is None and design.names.u):
            keywords["average"] = True
        return self._plot(shown, keywords, u=u).draw_strata(s, ax)

    @documented
    def plot_hazard_ratios(
        self, *, alpha: float = 0.05, ax: Panels = None, **style: Unpack[StyleOptions]
    ) -> Figure:
        """Draw a forest plot of the hazard ratios, with a row for each factor's reference.

        Parameters
        ----------
        alpha : float
            Intervals have the level 1 - `alpha`.
        ax : Axes, optional

        Other Parameters
        ----------------
        $colors

        Returns
        -------
        Figure
        """
        from sm2ts.graphics.forest import plot_forest
        from sm2ts.graphics.style import Style

        hazards = self._hazards(HAZARD)
        ratios = self.hazard_ratios(alpha)
        if ratios.empty:
            terms = dict.fromkeys(t.label for each in hazards.causes for t in each.cause.effects)
            if not terms:
                raise ValueError("The model has no covariates, so it has no hazard ratios to draw.")
            raise ValueError(
                f"The terms {listing(terms)} have no single hazard ratio. Use plot_effect."
            )
        return plot_forest(ratios_by_hazard(ratios, hazards), alpha, Style.of(style), ax)


def has_life_table(hazards: Hazards) -> bool:
    """Whether they are those of an excess hazard, or of relative mortality."""
    return isinstance(hazards.design.scheme.events, MatchedDeaths)


def offers(hazards: Hazards, quantity: Quantity) -> bool:
    """Whether a model has a quantity that needs a life table."""
    is_relative = hazards.relative_to is not None
    if quantity.is_net or quantity.is_relative:
        return has_life_table(hazards) and quantity.is_relative == is_relative
    return has_life_table(hazards)


def _beside_life_table(quantity: Quantity, hazards: Hazards) -> Quantity:
    """The quantity as this model has it. With an SMR below 1, life is gained."""
    if not offers(hazards, quantity):
        model = "a RelativeMortality" if quantity.is_relative else "an ExcessHazard"
        needed = "another model" if has_life_table(hazards) else "a life table"
        raise ValueError(f"{quantity.name} needs {needed}: fit {model}.")
    is_signed = quantity.kind is Kind.TIME and hazards.relative_to is not None
    return replace(quantity, is_signed=is_signed)


def hazards_of(
    results: CurveResults, quantity: Quantity = HAZARD, cause: Any = None, competing: Any = None
) -> Hazards:
    """The one way from public results to the fits behind them."""
    return results._hazards(quantity, cause, competing)  # noqa: SLF001


def evaluated(results: CurveResults, request: CurveRequest) -> pd.DataFrame:
    """The frame of a request, for a pool that holds the results."""
    return results._evaluate(request)  # noqa: SLF001
