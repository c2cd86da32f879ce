"""`CompetingRisksResults`: the results of all causes."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import pandas as pd

from sm2ts._typing import Label, Panels
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.quantities import Quantity
from sm2ts.design.by_cause import find_cause
from sm2ts.fitting.fit import CauseFit, HazardFit
from sm2ts.models.base.results import HazardResults
from sm2ts.models.combined import CombinedResults
from sm2ts.models.hazard.model import cause_results
from sm2ts.models.hazard.results import TwoTimeScaleResults
from sm2ts.models.report import Report
from sm2ts.models.selection import draw_selection
from sm2ts.models.summaries import hazard_report

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class CompetingRisksResults(CombinedResults, HazardResults):
    """A fitted :class:`CompetingRisks`.

    ``results[cause]`` is that cause's :class:`TwoTimeScaleResults`, with everything that a
    statsmodels GLM offers.

    Attributes
    ----------
    model : CompetingRisks

    Examples
    --------
    >>> import sm2ts
    >>> data = sm2ts.datasets.load_mgus2()
    >>> results = sm2ts.CompetingRisks.from_formula("years ~ 1", data, "cause", "age").fit()
    >>> results.cumulative_incidence(u=70, s=10)[["cause", "estimate"]].round(2)
             cause  estimate
    0        death      0.47
    1  progression      0.08
    """

    _kind = "competing"
    _fit: HazardFit

    def __init__(self, fit: HazardFit, model_of: Callable[[HazardFit], Any]) -> None:
        self._fit = fit
        self._causes = list(fit.causes.values())
        self._model_of = model_of
        self._each = {label: cause_results(fitted) for label, fitted in fit.causes.items()}
        self._levels = {"cause": list(fit.causes)}
        self.model = model_of(fit)

    def __copy__(self) -> CompetingRisksResults:
        return type(self)(self._fit, self._model_of)

    def __getitem__(self, cause: Label) -> TwoTimeScaleResults:
        try:
            return self._each[find_cause(cause, self.causes)]
        except ValueError as error:
            raise KeyError(str(error)) from None

    def __iter__(self) -> Iterator[Label]:
        return iter(self._each)

    def __repr__(self) -> str:
        return f"<CompetingRisksResults for {[c.name for c in self._causes]}: see summary()>"

    @property
    def causes(self) -> list[Label]:
        """The causes' labels."""
        return list(self._each)

    @property
    def selection(self) -> pd.DataFrame:
        """The smoothing values tried for each cause."""
        return self._by_cause(lambda fitted: self._each[fitted.label].selection)

    def _report(self, title: str | None, alpha: float) -> Report:
        causes = {fitted: self._each[fitted.label] for fitted in self._causes}
        return hazard_report(title or "Competing risks over two time scales", causes, alpha)

    def remove_data(self) -> None:
        """Forget the records and the tables made from them. Curves and the summary still work."""
        self.__dict__ = vars(type(self)(self._fit.without_data(), self._model_of))

    def predict(self, exog: Any = None, **options: Any) -> pd.DataFrame:
        """Each cause's :meth:`TwoTimeScaleResults.predict`: rates, or with `exposure` counts.

        For probabilities, use :meth:`cumulative_incidence` or :meth:`survival`.

        Parameters
        ----------
        exog : DataFrame
            Points by their values.
        **options
            `exposure`, `offset` and `which`, as for one cause.

        Returns
        -------
        DataFrame
            A column for each cause.
        """
        if exog is None:
            raise ValueError(
                "Give the points as exog. Each cause has observations of its own: see "
                f"results[{self.causes[0]!r}].predict()."
            )
        each = {label: results.predict(exog, **options) for label, results in self._each.items()}
        return pd.DataFrame(each).rename_axis(columns="cause")

    def plot_selection(self, ax: Panels = None) -> Figure:
        """Draw each cause's criterion over the smoothing parameters tried.

        Parameters
        ----------
        ax : sequence of Axes, optional
            One for each cause and stratum.

        Returns
        -------
        Figure
        """
        return draw_selection({fitted.name: fitted for fitted in self._causes}, ax)

    def _by_term(self, table_of: Callable[[CauseFit], Any]) -> Any:
        """The causes' tables, indexed by cause and term."""
        return pd.concat({c.label: table_of(c) for c in self._causes}, names=["cause"])

    def _hazards(self, quantity: Quantity, cause: Any = None, competing: Any = None) -> Hazards:
        if competing is not None:
            raise TypeError("competing= is for one cause's results: these already hold all causes.")
        wanted = self.causes if cause is None else [find_cause(cause, self.causes)]
        outputs = [self.causes.index(label) for label in wanted]
        return Hazards(self._causes, outputs, labelled=len(self) > 1)
