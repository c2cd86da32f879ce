"""`pool`: one answer from the fits of several imputed data sets."""

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import check_alpha, listing, warn
from sm2ts._typing import Label, Numbers
from sm2ts.curves.effects import default_x
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.populations.observed import fitted_people
from sm2ts.curves.quantities import HAZARD, Quantity
from sm2ts.curves.request import CurveRequest
from sm2ts.curves.uncertainty import links
from sm2ts.curves.uncertainty.pooling import pooled_frame
from sm2ts.fitting.fit import CauseFit
from sm2ts.inference.rubin import Pooled
from sm2ts.models.base.results import HazardResults
from sm2ts.models.curves.assessment import AssessmentMixin
from sm2ts.models.curves.base import CurveResults, evaluated, hazards_of
from sm2ts.models.curves.cause_plots import CausePlotsMixin
from sm2ts.models.curves.life_table import NetCurvesMixin, RelativeCurvesMixin
from sm2ts.models.curves.states import StateCurvesMixin
from sm2ts.models.multistate.results import MultiStateResults
from sm2ts.models.ratios import ratio_table, ratios_by_hazard
from sm2ts.models.report import Report
from sm2ts.models.summaries import pooled_report
from sm2ts.persistence.mixins import state_of


def pool(fits: Iterable[Any]) -> Any:
    """Combine the fits of imputed data by Rubin's rules.

    Parameters
    ----------
    fits : iterable of results
        Two or more fits of one model, each to another completed copy of the data. After
        statsmodels' ``MICE(...).fit()``, they are its `results_list`.

    Returns
    -------
    PooledResults or MultiStatePooledResults

    Examples
    --------
    >>> import numpy as np
    >>> import sm2ts
    >>> data = sm2ts.datasets.load_mgus2()
    >>> rng = np.random.default_rng(0)
    >>> fits = []
    >>> for _ in range(3):  # a real analysis draws from a model that includes the outcome
    ...     drawn = data["hgb"].dropna().sample(len(data), replace=True, random_state=rng)
    ...     filled = data.assign(hgb=data["hgb"].fillna(drawn.set_axis(data.index)))
    ...     model = sm2ts.CompetingRisks.from_formula("years ~ hgb", filled, "cause", "age")
    ...     fits.append(model.fit())
    >>> sm2ts.pool(fits).hazard_ratios()["hazard_ratio"].round(1).tolist()
    [0.9, 0.9]
    """
    fits = [] if isinstance(fits, CurveResults) else list(fits)
    if len(fits) < 2 or not all(isinstance(f, HazardResults | MultiStateResults) for f in fits):
        raise TypeError("pool takes a list of two or more fitted hazard or multi-state models.")
    _check_same_model(fits)
    _warn_if_not_imputations(fits)
    return pooled_results(fits)


def pooled_results(fits: list[Any]) -> "ImputedResults":
    """The results for fits that are already checked."""
    is_of_states = isinstance(fits[0], MultiStateResults)
    return MultiStatePooledResults(fits) if is_of_states else PooledResults(fits)


def _check_same_model(fits: list[CurveResults]) -> None:
    first, *others = map(_parts_of_model, fits)
    for number, other in enumerate(others, 2):
        for name in first:
            if other[name] != first[name]:
                raise ValueError(
                    f"The fits are not of one model: the first has the {name} "
                    f"{listing(first[name])}, and number {number} has {listing(other[name])}."
                )


def _warn_if_not_imputations(fits: list[CurveResults]) -> None:
    """Warn of fits that can be pooled, but do not look like completed copies of one data set."""
    first, *others = map(hazards_of, fits)
    if all(np.array_equal(first.params, other.params) for other in others):
        warn(
            "All the fits are the same, so the pooled errors allow for no missing data. "
            "MICEData.next_sample returns one frame again and again: keep a .copy() of each.",
            ValueWarning,
        )
    for number, other in enumerate(others, 2):
        difference = _difference(first.causes, other.causes)
        if difference is not None:
            warn(
                f"The first fit and number {number} differ in their {difference}. Rubin's rules "
                "hold for one model of the same people, with only their missing values drawn anew.",
                ValueWarning,
            )
            return


def _difference(first: Sequence[CauseFit], other: Sequence[CauseFit]) -> str | None:
    """What two fits differ in that no imputation changes."""
    if [each.surface.form for each in first] != [each.surface.form for each in other]:
        return "surfaces"
    designs = first[0].design, other[0].design
    if len({(design.names.u, design.names.s, design.period) for design in designs}) > 1:
        return "time scales"
    if len({design.totals.records for design in designs}) > 1:
        return "number of rows"
    samples = first[0].fit.sample, other[0].fit.sample
    exits = [each.records.exit for each in samples if each is not None and each.has_records]
    # A few times may be imputed, and the rows may come in another order.
    if len(exits) == 2 and np.mean(exits[0] != exits[1]) > 0.5:
        return None if np.array_equal(np.sort(exits[0]), np.sort(exits[1])) else "rows"
    return None


def _parts_of_model(results: CurveResults) -> dict[str, list[Any]]:
    """What the fits of one model have in common, whatever was imputed."""
    hazards = hazards_of(results)
    causes = hazards.causes
    return {
        "class": [type(results).__name__],
        "hazards": hazards.names,
        "strata": list(causes[0].strata.keys),
        "terms": [term.label for fitted in causes for term in fitted.cause.effects],
        "levels": list(results.hazard_ratios().index),
    }


class ImputedResults(CurveResults):
    """Several `fits` of causes or of states, whose values are pooled by Rubin's rules."""

    def __init__(self, fits: list[Any]) -> None:
        self.fits = fits

    def __copy__(self) -> "ImputedResults":
        return type(self)(list(map(copy, self.fits)))

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {len(self.fits)} fits: see summary()>"

    def hazard_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """The pooled hazard ratios, with intervals at the level 1 - `alpha`.

        Returns
        -------
        DataFrame
            The columns of :meth:`TwoTimeScaleResults.hazard_ratios`; the degrees of freedom `df`;
            and `fmi`, the share of the variance that the missing data bring.
        """
        check_alpha(alpha)
        tables = [results.hazard_ratios() for results in self.fits]
        pooled = Pooled.of(*(np.array([t[name] for t in tables]) for name in ("coef", "se")))
        coef = pd.Series(pooled.estimate, tables[0].index)
        se = pd.Series(pooled.se, coef.index)
        half_width = pooled.critical(alpha) * se
        table = ratio_table(coef, se, pd.DataFrame({0: coef - half_width, 1: coef + half_width}))
        return table.assign(pvalue=pooled.pvalue, df=pooled.df, fmi=pooled.missing_share)

    def summary(self, title: str | None = None, alpha: float = 0.05) -> Report:
        """The number of fits, the first one's data, and the pooled hazard ratios.

        Parameters
        ----------
        title : str, optional
        alpha : float
            Intervals have the level 1 - `alpha`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        fits = [hazards_of(results).causes for results in self.fits]
        ratios = ratios_by_hazard(self.hazard_ratios(alpha), self._hazards(HAZARD))
        heading = title or "Fits of imputed data, pooled by Rubin's rules"
        return pooled_report(heading, fits, ratios, alpha)

    def _hazards(self, quantity: Quantity, cause: Any = None, competing: Any = None) -> Hazards:
        return hazards_of(self.fits[0], quantity, cause, self._rivals(competing, 0))

    def _hazards_of_each_fit(self, quantity: Quantity, cause: Any, competing: Any) -> list[Hazards]:
        return [
            hazards_of(results, quantity, cause, self._rivals(competing, number))
            for number, results in enumerate(self.fits)
        ]

    def _evaluate(self, request: CurveRequest) -> pd.DataFrame:
        frames = []
        for number, rows in enumerate(self._data(request.data, request.average)):
            rivals = self._rivals(request.competing, number)
            of_fit = replace(request, data=rows, competing=rivals, with_unit=True)
            frames.append(evaluated(self.fits[number], of_fit))
        link = request.quantity.link_of_frame
        return pooled_frame(frames, link, request.alpha, request.simultaneous)

    def _data(self, data: Any, is_average: bool) -> list[Any]:
        """The rows for each fit."""
        if data is None and is_average:
            return [
                fitted_people(hazards_of(each), "An average without data") for each in self.fits
            ]
        if not isinstance(data, list | tuple):
            return [data] * len(self.fits)
        if len(data) != len(self.fits):
            raise ValueError(f"A list as data needs a frame for each of the {len(self.fits)} fits.")
        return list(data)

    def _rivals(self, competing: Any, number: int) -> list[Any] | None:
        """The other causes' fits of the same imputed data."""
        if competing is None:
            return None
        rivals: list[Any] = [competing] if isinstance(competing, CurveResults) else list(competing)
        if not all(isinstance(r, PooledResults) and len(r.fits) == len(self.fits) for r in rivals):
            raise TypeError("competing must be the other causes' pooled fits of the same data.")
        return [rival.fits[number] for rival in rivals]

    def _state(self, remove_data: bool) -> dict[str, Any]:
        return {"kind": "pooled", "fits": [state_of(each, remove_data) for each in self.fits]}


class PooledResults(
    ImputedResults, CausePlotsMixin, NetCurvesMixin, RelativeCurvesMixin, AssessmentMixin
):
    """The hazard ratios, effects and curves of several fits of imputed data, as one.

    Make one with :func:`pool`. Each value is pooled on the scale of its interval, and the interval
    is Student's. A curve's `data` may be a list with a frame for each fit. An average without
    `data` is over each fit's own rows.

    Attributes
    ----------
    fits : list of results

    Examples
    --------
    >>> import sm2ts
    >>> data = sm2ts.datasets.load_mgus2()
    >>> copies = [data.fillna({"hgb": value}) for value in (12, 14)]  # see pool for real draws
    >>> make = sm2ts.CompetingRisks.from_formula
    >>> sm2ts.pool(make("years ~ hgb", each, "cause", "age").fit() for each in copies)
    <PooledResults of 2 fits: see summary()>
    """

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
        """What one term adds to the log-hazard: see :meth:`CompetingRisksResults.effect`."""
        options = {"u": u, "s": s, "t": t, "cause": cause, "alpha": alpha}
        if x is None:  # each fit would run over its own range
            x = default_x(self._hazards(HAZARD, cause), term)
        frames = [results.effect(term, x=x, **options) for results in self.fits]
        return pooled_frame(frames, links.identity(), alpha)


class MultiStatePooledResults(ImputedResults, StateCurvesMixin, AssessmentMixin):
    """The hazard ratios and curves of several multi-state fits of imputed data, as one.

    Make one with :func:`pool`. Its curves are pooled as those of :class:`PooledResults` are. Each
    state is pooled on the logit scale, so their probabilities sum to 1 only nearly.

    Attributes
    ----------
    fits : list of MultiStateResults

    Examples
    --------
    >>> import sm2ts
    >>> data = sm2ts.datasets.load_mgus2()
    >>> copies = [data.fillna({"hgb": value}) for value in (12, 14)]  # see pool for real draws
    >>> states = {"dead": ("years_to_death", "died")}
    >>> sm2ts.pool(sm2ts.MultiState.from_formula("~ hgb", d, "age", states).fit() for d in copies)
    <MultiStatePooledResults of 2 fits: see summary()>
    """
