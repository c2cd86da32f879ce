"""`TwoTimeScaleResults`: the results of one cause."""

from collections.abc import Callable
from typing import Any

import pandas as pd
from statsmodels.tools.sm_exceptions import SpecificationWarning

from sm2ts._messages import listing, warn
from sm2ts._typing import Array, Label
from sm2ts.curves.evaluator import CurveEvaluator
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.quantities import HAZARD, Quantity
from sm2ts.curves.request import CurveRequest
from sm2ts.design.by_cause import find_cause
from sm2ts.fitting.fit import CauseFit
from sm2ts.fitting.frame import observation_frame
from sm2ts.inference.significance import ChiSquared, no_effect
from sm2ts.models.base.results import HazardResults
from sm2ts.models.curves.base import hazards_of
from sm2ts.models.glm.model import PenalizedGLM
from sm2ts.models.glm.results import PenalizedResults
from sm2ts.models.ratios import ratio_table
from sm2ts.models.report import Report
from sm2ts.models.summaries import hazard_report


class TwoTimeScaleResults(HazardResults, PenalizedResults):
    """A fitted :class:`TwoTimeScalePoissonGAM`, or one cause of :class:`CompetingRisksResults`.

    Attributes
    ----------
    model : TwoTimeScalePoissonGAM
        With the penalty of this fit.
    converged : bool
    scale : float
        The dispersion.
    cov_type : str
    fit_history : dict
        Its "attempts" are what the fit tried if its first estimate would not do: each a dict of
        the `cause`, the `problem`, the `remedy` and the `outcome`.

    Examples
    --------
    >>> import sm2ts
    >>> data = sm2ts.datasets.load_mgus2()
    >>> columns = {"status": "cause", "u": "age", "cause": "death"}
    >>> model = sm2ts.TwoTimeScalePoissonGAM.from_formula("years ~ sex", data, **columns)
    >>> model.fit().hazard_ratios().round(2)
              hazard_ratio  lower  upper  coef    se  pvalue
    sex[T.M]          1.52   1.33   1.75  0.42  0.07     0.0
    """

    _kind = "cause"
    _heading = "Hazard over two time scales"
    #: The quantity whose logarithm the parameters give.
    _linear_predictor = HAZARD
    _fitted: CauseFit

    def __init__(self, fitted: CauseFit, model_of: Callable[[CauseFit], PenalizedGLM]) -> None:
        super().__init__(model_of(fitted), fitted)
        self._causes = [fitted]
        self._model_of = model_of
        self.fit_history["attempts"] = [attempt._asdict() for attempt in fitted.attempts]

    def __copy__(self) -> "TwoTimeScaleResults":
        return type(self)(self._fitted, self._model_of)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} for {self._fitted.name!r}: see summary()>"

    @property
    def cause(self) -> Label:
        """The cause's label."""
        return self._fitted.label

    def remove_data(self) -> None:
        """Forget the records and the tables made from them. Curves and the summary still work."""
        bare = self._fitted.fit.without_data().causes[self.cause]
        self.__dict__ = type(self)(bare, self._model_of).__dict__

    def hazard_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """The covariates' hazard ratios, with intervals formed on the log scale.

        Parameters
        ----------
        alpha : float
            Intervals have the level 1 - `alpha`.

        Returns
        -------
        DataFrame
            `hazard_ratio`, `lower`, `upper`, `coef`, `se` and `pvalue` for each column.
        """
        rows = [j for _, place in self._plain_terms() for j in range(place.start, place.stop)]
        return ratio_table(
            self.params.iloc[rows], self.bse.iloc[rows], self.conf_int(alpha).iloc[rows]
        )

    def to_frame(self) -> pd.DataFrame:
        """The Poisson observations: one for each stratum, covariate pattern and bin with exposure.

        A ``GLM`` or ``GLMGam`` of statsmodels can be fitted to it, with its `exposure`, and then be
        given to :func:`compare` or :meth:`compare_lr_test`.

        Returns
        -------
        DataFrame
            `u`, `s` and `t`, where the fit takes the hazard of the bin; the columns of the
            covariates, the strata and any offset; `events` and `exposure`; the `fitted` number of
            events, and its Pearson `residual`.

        Notes
        -----
        People share a row if the formula does not tell them apart. With ``I(hgb > 12)``, the column
        `hgb` thus has the value of one of them, and serves a GLM only through that expression.

        Examples
        --------
        >>> import sm2ts
        >>> data = sm2ts.datasets.load_rotterdam()
        >>> model = sm2ts.TwoTimeScalePoissonGAM.from_formula("years ~ chemo", data, "death", "age")
        >>> list(model.fit().to_frame())
        ['u', 's', 't', 'chemo', 'events', 'exposure', 'fitted', 'residual']
        """
        return observation_frame(self._fitted)

    def _hazards(self, quantity: Quantity, cause: Any = None, competing: Any = None) -> Hazards:
        find_cause(cause, [self.cause])
        if quantity.kind.is_hazard and not quantity.of_population:
            return Hazards(self._causes, [0])
        others = [label for label in self._fitted.design.observed_causes if label != self.cause]
        if competing is None and others:
            warn(
                f"{quantity.name} of {self.cause!r} alone is the net risk, as if {listing(others)} "
                "could not occur. Use CompetingRisks, or pass competing=[their results]; "
                "competing=[] says that the net risk is meant.",
                SpecificationWarning,
            )
        rivals = [competing] if isinstance(competing, HazardResults) else list(competing or [])
        if not all(isinstance(rival, TwoTimeScaleResults) for rival in rivals):
            raise TypeError("competing must be a list of single causes' results.")
        if any(hazards_of(rival).relative_to for rival in rivals):
            raise TypeError("competing takes hazards, and no model of the SMR.")
        causes = [fitted for results in (self, *rivals) for fitted in hazards_of(results).causes]
        distinct = {(c.design.names.status, c.label, c.cause.constants) for c in causes}
        if len(distinct) < len(causes):
            raise ValueError("competing must hold the other causes, each once.")
        return Hazards(causes, [0])

    def _plain_terms(self) -> list[tuple[str, slice]]:
        terms = self._fitted.cause.terms()
        return [(term.label, place) for term, place in terms if not term.smoothed]

    def _smoothed_tests(self) -> dict[str, ChiSquared]:
        smoothed = (effect for effect in self._fitted.effects if effect.term.smoothed)
        return {effect.term.label: no_effect(self._fitted, effect) for effect in smoothed}

    def _report(self, alpha: float, xname: Any) -> Report:
        return hazard_report(self._heading, {self._fitted: self}, alpha, xname)

    def _design_rows(self, frame: pd.DataFrame) -> tuple[Array, Array]:
        evaluator = CurveEvaluator(
            self._hazards(HAZARD), CurveRequest(self._linear_predictor, frame)
        )
        rows, offset = evaluator.design_rows()
        return rows[:, self._fitted.index], offset
