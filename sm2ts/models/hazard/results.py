"""The results of one cause."""

from collections.abc import Callable
from typing import Any

import pandas as pd
from statsmodels.tools.sm_exceptions import SpecificationWarning

from sm2ts._messages import listing, warn
from sm2ts._typing import Array, Label
from sm2ts.curves.frames import Job
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.request import Request
from sm2ts.estimation.design import find_cause
from sm2ts.estimation.fit import CauseFit
from sm2ts.models.glm.inference import ratio_table
from sm2ts.models.glm.model import SmoothGLM
from sm2ts.models.glm.results import SmoothResults
from sm2ts.models.hazard.shared import HazardMethods, causes_of
from sm2ts.models.report import Report
from sm2ts.models.summaries import hazard_report


class TwoTimeScaleResults(HazardMethods, SmoothResults):
    """A fitted :class:`TwoTimeScalePoissonGAM`, or one cause of :class:`CompetingRisksResults`.

    Attributes
    ----------
    model : TwoTimeScalePoissonGAM
        With the penalty of this fit.
    converged : bool
    scale : float
        The dispersion.
    cov_type : str
    """

    _kind = "cause"
    _fitted: CauseFit

    def __init__(self, fitted: CauseFit, model_of: Callable[[CauseFit], SmoothGLM]) -> None:
        super().__init__(model_of(fitted), fitted)
        self._causes, self._model_of = [fitted], model_of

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
        rows = [j for _, place in self._terms() for j in range(place.start, place.stop)]
        return ratio_table(
            self.params.iloc[rows], self.bse.iloc[rows], self.conf_int(alpha).iloc[rows]
        )

    def _hazards(self, quantity: str, cause: Any = None, competing: Any = None) -> Hazards:
        find_cause(cause, [self.cause])
        if "hazard" in quantity:
            return Hazards(self._causes, [0])
        others = [label for label in self._fitted.design.observed_causes if label != self.cause]
        if competing is None and others:
            warn(
                f"{quantity} of {self.cause!r} alone is the net risk, as if {listing(others)} "
                "could not occur. Use CompetingRisks, or pass competing=[their results]; "
                "competing=[] says that the net risk is meant.",
                SpecificationWarning,
            )
        members = [
            self,
            *([competing] if isinstance(competing, HazardMethods) else competing or []),
        ]
        if not all(isinstance(member, TwoTimeScaleResults) for member in members):
            raise TypeError("competing must be a list of single causes' results.")
        causes = [own for member in members for own in causes_of(member)]
        if len({(own.design.names.status, own.label, own.cause.sums) for own in causes}) < len(
            causes
        ):
            raise ValueError("competing must hold the other causes, each once.")
        return Hazards(causes, [0])

    def _terms(self) -> list[tuple[str, slice]]:
        return [(t.label, place) for t, place in self._fitted.cause.terms() if not t.smoothed]

    def _sheets(self, alpha: float, xname: Any) -> Report:
        return hazard_report("Hazard over two time scales", {self._fitted: self}, alpha, xname)

    def _design_rows(self, frame: pd.DataFrame) -> tuple[Array, Array]:
        hazards = self._hazards("hazard")
        rows, offset = Job(hazards, Request("hazard", frame)).design_rows()
        return rows[:, self._fitted.index], offset
