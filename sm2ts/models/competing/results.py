"""`CompetingRisksResults`: the results of all causes."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, Generic

import numpy as np
import pandas as pd

from sm2ts._typing import Label, Panels, T
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.quantities import Quantity
from sm2ts.design.by_cause import find_cause
from sm2ts.fitting.fit import CauseFit, HazardFit
from sm2ts.models.base.results import HazardResults
from sm2ts.models.hazard.model import cause_results
from sm2ts.models.hazard.results import TwoTimeScaleResults
from sm2ts.models.ratios import normal_intervals
from sm2ts.models.report import FrameReport, Report
from sm2ts.models.selection import draw_selection
from sm2ts.models.summaries import hazard_report

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Combined(Generic[T]):
    """An attribute that `combine` makes of the causes' attributes of the same name."""

    def __init__(self, combine: Callable[[dict[Label, Any]], T], doc: str) -> None:
        self._combine = combine
        self.__doc__ = doc

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, results: CompetingRisksResults | None, owner: type | None = None) -> T:
        if results is None:
            return self  # type: ignore[return-value]
        return self._combine({label: getattr(results[label], self._name) for label in results})


def _stack(parts: dict[Label, T]) -> T:
    return pd.concat(parts, names=["cause", "term"])


def _summed() -> _Combined[float]:
    return _Combined(lambda parts: sum(parts.values()), "The sum over the causes.")


def _stacked() -> _Combined[pd.Series]:
    return _Combined(_stack, "The causes' values, indexed by cause and parameter.")


class CompetingRisksResults(HazardResults):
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

    def __init__(self, fit: HazardFit, model_of: Callable[[HazardFit], Any]) -> None:
        self._fit = fit
        self._causes = list(fit.causes.values())
        self._model_of = model_of
        self._each = {label: cause_results(fitted) for label, fitted in fit.causes.items()}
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

    def __len__(self) -> int:
        return len(self._each)

    def __repr__(self) -> str:
        return f"<CompetingRisksResults for {self.causes}: see summary()>"

    @property
    def causes(self) -> list[Label]:
        """The causes' labels."""
        return list(self._each)

    params = _stacked()
    bse = _stacked()
    edf = _stacked()
    tvalues = _stacked()
    pvalues = _stacked()
    llf = _summed()
    deviance = _summed()
    aic = _summed()
    bic = _summed()
    effective_dimension = _summed()

    @property
    def rho(self) -> dict[Label, Any]:
        """Each cause's smoothing parameters, in the form that `fit` takes."""
        return {label: results.rho for label, results in self._each.items()}

    @property
    def scale(self) -> float:
        """The mean of the causes' dispersions."""
        return float(np.mean([results.scale for results in self._each.values()]))

    @property
    def converged(self) -> bool:
        """Whether every cause's fit converged."""
        return all(results.converged for results in self._each.values())

    @property
    def selection(self) -> pd.DataFrame:
        """The smoothing values tried for each cause."""
        return self._by_cause(lambda fitted: self._each[fitted.label].selection)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of all parameters. Plain fits of exact data have independent causes."""
        index = self.params.index
        return pd.DataFrame(self._fit.covariance.submatrix(np.arange(len(index))), index, index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Normal intervals for the parameters, at the level 1 - `alpha`."""
        return normal_intervals(self.params, self.bse, alpha)

    def hazard_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each cause's :meth:`TwoTimeScaleResults.hazard_ratios`, indexed by cause and term."""
        return _stack(
            {label: results.hazard_ratios(alpha) for label, results in self._each.items()}
        )

    def summary(self, title: str | None = None, alpha: float = 0.05) -> Report:
        """The data, and for each cause the basis, smoothing, criteria and hazard ratios.

        Parameters
        ----------
        title : str, optional
        alpha : float
            Intervals have the level 1 - `alpha`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        causes = {fitted: self._each[fitted.label] for fitted in self._causes}
        return hazard_report(title or "Competing risks over two time scales", causes, alpha)

    def summary2(
        self, title: str | None = None, alpha: float = 0.05, float_format: str = "%.4f"
    ) -> FrameReport:
        """`summary` as a ``summary2.Summary``, whose tables are DataFrames."""
        return FrameReport(self.summary(title, alpha), float_format)

    def remove_data(self) -> None:
        """Forget the records and the tables made from them. Curves and the summary still work."""
        self.__dict__ = vars(type(self)(self._fit.without_data(), self._model_of))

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
        return draw_selection(self._fit.causes, ax)

    def _by_term(self, table_of: Callable[[CauseFit], Any]) -> Any:
        """The causes' tables, indexed by cause and term."""
        return pd.concat({c.label: table_of(c) for c in self._causes}, names=["cause"])

    def _hazards(self, quantity: Quantity, cause: Any = None, competing: Any = None) -> Hazards:
        if competing is not None:
            raise TypeError("competing= is for one cause's results: these already hold all causes.")
        wanted = self.causes if cause is None else [find_cause(cause, self.causes)]
        outputs = [self.causes.index(label) for label in wanted]
        return Hazards(self._causes, outputs, labelled=len(self) > 1)
