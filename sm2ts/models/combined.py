"""`CombinedResults`: the numbers of several hazards' results, side by side."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import WaldTestResults

from sm2ts._typing import Label
from sm2ts.fitting.fit import HazardFit
from sm2ts.fitting.states import StateFit
from sm2ts.models.hazard.results import TwoTimeScaleResults
from sm2ts.models.ratios import normal_intervals
from sm2ts.models.report import FrameReport, Report


def _summed(name: str) -> Any:
    def total(results: CombinedResults) -> float:
        return sum(getattr(each, name) for each in results._each.values())  # noqa: SLF001

    return property(total, doc="The sum over the hazards.")


def _stacked(name: str) -> Any:
    def values(results: CombinedResults) -> pd.Series:
        return results._stack(lambda each: getattr(each, name))  # noqa: SLF001

    return property(values, doc="The hazards' values, indexed by hazard and parameter.")


class CombinedResults:
    """A hazard is that of a cause, or of a transition."""

    _fit: HazardFit | StateFit
    _each: Mapping[Any, TwoTimeScaleResults]
    #: The levels of an index that say which hazard a row is of, each with its values in order.
    _levels: dict[str, list[Label]]

    def __len__(self) -> int:
        return len(self._each)

    if not TYPE_CHECKING:  # a type checker would take any name as valid

        def __getattr__(self, name: str) -> Any:
            """Say where to find what only a single hazard has, such as the methods of a GLM."""
            message = f"{type(self).__name__!r} object has no attribute {name!r}"
            if not name.startswith("_") and hasattr(TwoTimeScaleResults, name):
                message += f". Each hazard has its own: results[{next(iter(self._each))!r}].{name}"
            raise AttributeError(message, name=name, obj=self)

    def _stack(self, values_of: Callable[[TwoTimeScaleResults], Any]) -> Any:
        parts = {key: values_of(results) for key, results in self._each.items()}
        return pd.concat(parts, levels=list(self._levels.values()), names=[*self._levels, "term"])

    def _report(self, title: str | None, alpha: float) -> Report:
        raise NotImplementedError

    params: pd.Series = _stacked("params")
    bse: pd.Series = _stacked("bse")
    edf: pd.Series = _stacked("edf")
    tvalues: pd.Series = _stacked("tvalues")
    pvalues: pd.Series = _stacked("pvalues")
    llf: float = _summed("llf")
    deviance: float = _summed("deviance")
    aic: float = _summed("aic")
    bic: float = _summed("bic")
    effective_dimension: float = _summed("effective_dimension")

    @property
    def rho(self) -> dict[Any, Any]:
        """Each hazard's smoothing parameters, in the form that `fit` takes."""
        return {key: results.rho for key, results in self._each.items()}

    @property
    def scale(self) -> float:
        """The mean of the hazards' dispersions."""
        return float(np.mean([results.scale for results in self._each.values()]))

    @property
    def converged(self) -> bool:
        """Whether every hazard's fit converged."""
        return all(results.converged for results in self._each.values())

    def cov_params(self) -> pd.DataFrame:
        """The covariance of all parameters. Plain fits of exact data have independent hazards."""
        index = self.params.index
        return pd.DataFrame(self._fit.covariance.submatrix(np.arange(len(index))), index, index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Normal intervals for the parameters, at the level 1 - `alpha`."""
        return normal_intervals(self.params, self.bse, alpha)

    def hazard_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each hazard's :meth:`TwoTimeScaleResults.hazard_ratios`, indexed by hazard and term."""
        return self._stack(lambda results: results.hazard_ratios(alpha))

    def wald_test_terms(
        self, skip_single: bool = False, combine_terms: Any = None, scalar: bool = True
    ) -> WaldTestResults:
        """Each hazard's :meth:`TwoTimeScaleResults.wald_test_terms`, indexed by hazard and term."""
        options: dict[str, Any] = {
            "skip_single": skip_single,
            "combine_terms": combine_terms,
            "scalar": scalar,
        }
        table = self._stack(lambda results: results.wald_test_terms(**options).table)
        return WaldTestResults(None, "chi2", None, table=table)

    def summary(self, title: str | None = None, alpha: float = 0.05) -> Report:
        """The data, and for each hazard the basis, smoothing, criteria and hazard ratios.

        Parameters
        ----------
        title : str, optional
        alpha : float
            Intervals have the level 1 - `alpha`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        return self._report(title, alpha)

    def summary2(
        self, title: str | None = None, alpha: float = 0.05, float_format: str = "%.4f"
    ) -> FrameReport:
        """`summary` as a ``summary2.Summary``, whose tables are DataFrames."""
        return FrameReport(self.summary(title, alpha), float_format)
