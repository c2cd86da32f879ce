"""The results of a bootstrap: a fit's curves, with replicates in place of its covariance."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm2ts._messages import check_alpha
from sm2ts._typing import Array
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.quantities import HAZARD, Quantity
from sm2ts.curves.uncertainty.draws import Replicates
from sm2ts.fitting.fit import HazardFit
from sm2ts.fitting.states import StateFit
from sm2ts.models.curves.assessment import AssessmentMixin
from sm2ts.models.curves.base import CurveResults, hazards_of
from sm2ts.models.curves.cause_plots import CausePlotsMixin
from sm2ts.models.curves.life_table import NetCurvesMixin, RelativeCurvesMixin
from sm2ts.models.curves.states import StateCurvesMixin, state_fit_of
from sm2ts.models.ratios import ratio_table
from sm2ts.persistence.mixins import state_of


class ReplicatedResults(CurveResults):
    """The `results` of causes or of states, with bootstrap replicates of their parameters."""

    #: What a saved file calls them.
    _kind: str

    def __init__(self, results: Any, replicates: Array, failures: dict[str, int]) -> None:
        self.results = results
        self.failures = failures
        #: (replicates, all the parameters of the fit)
        self._replicates = replicates

    def __copy__(self) -> "ReplicatedResults":
        return type(self)(copy(self.results), self._replicates, dict(self.failures))

    def __repr__(self) -> str:
        name = type(self).__name__
        return f"<{name}: {len(self._replicates)} replicates, {self.n_failed} failed>"

    @property
    def _fit(self) -> HazardFit | StateFit:
        """All that was replicated."""
        raise NotImplementedError

    @property
    def _index(self) -> Array | slice:
        """Where the parameters of the results lie among the fit's."""
        return slice(None)

    def _hazards(self, quantity: Quantity, cause: Any = None, competing: Any = None) -> Hazards:
        if competing:
            raise ValueError(
                "competing= cannot be bootstrapped: the causes must share their resamples. "
                "Bootstrap a CompetingRisks fit."
            )
        draws = Replicates((self._replicates - self._fit.params).T)
        return replace(hazards_of(self.results, quantity, cause, competing), replicates=draws)

    @property
    def n_failed(self) -> int:
        """The number of replicates that gave no fit. They are left out."""
        return sum(self.failures.values())

    @property
    def params(self) -> pd.Series:
        """The original fit's parameters."""
        return self.results.params

    @property
    def replicates(self) -> pd.DataFrame:
        """The parameters, with a row for each replicate that succeeded."""
        return pd.DataFrame(self._replicates[:, self._index], columns=self.params.index, copy=True)

    @property
    def bse(self) -> pd.Series:
        """The parameters' standard deviations over the replicates."""
        return self.replicates.std()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Percentile intervals for the parameters, at the level 1 - `alpha`."""
        check_alpha(alpha)
        return self.replicates.quantile([alpha / 2, 1 - alpha / 2]).reset_index(drop=True).T

    def hazard_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """The hazard ratios, with percentile intervals at the level 1 - `alpha`."""
        effects = self.params.index.isin(self.results.hazard_ratios().index)
        return ratio_table(self.params[effects], self.bse[effects], self.conf_int(alpha)[effects])

    def _state(self, remove_data: bool) -> dict[str, Any]:
        replicates = self._replicates.copy()
        if remove_data or self._fit.population is None:
            replicates[:, self._fit.frailty_index] = 0
        return {
            "kind": self._kind,
            "results": state_of(self.results, remove_data),
            "replicates": replicates,
            "failures": self.failures,
        }


class BootstrapResults(
    ReplicatedResults, CausePlotsMixin, NetCurvesMixin, RelativeCurvesMixin, AssessmentMixin
):
    """The curves of the original fit, with standard errors and intervals from replicates.

    Pointwise intervals are percentile intervals. Make one with ``results.bootstrap``.

    Attributes
    ----------
    results : results
        The original fit.
    failures : dict
        How many replicates failed, for each reason.

    Examples
    --------
    >>> import sm2ts
    >>> data = sm2ts.datasets.load_mgus2()
    >>> model = sm2ts.CompetingRisks.from_formula("years ~ 1", data, "cause", "age")
    >>> model.fit().bootstrap(5, rng=0)
    <BootstrapResults: 5 replicates, 0 failed>
    """

    _kind = "bootstrap"

    @property
    def _fit(self) -> HazardFit:
        return hazards_of(self.results).causes[0].fit

    @property
    def _index(self) -> Array:
        return np.concatenate([fitted.index for fitted in self._hazards(HAZARD).causes])


class MultiStateBootstrapResults(ReplicatedResults, StateCurvesMixin, AssessmentMixin):
    """The curves of a multi-state fit, with standard errors and intervals from replicates.

    Pointwise intervals are percentile intervals. Make one with ``results.bootstrap``.

    Attributes
    ----------
    results : MultiStateResults
        The original fit.
    failures : dict
        How many replicates failed, for each reason.

    Examples
    --------
    >>> import sm2ts
    >>> data = sm2ts.datasets.load_rotterdam()
    >>> states = {"recurrence": ("rtime", "recur"), "death": ("dtime", "death")}
    >>> model = sm2ts.MultiState.from_formula("~ 1", data, states=states, clock="reset")
    >>> model.fit().bootstrap(3, rng=0)
    <MultiStateBootstrapResults: 3 replicates, 0 failed>
    """

    _kind = "states bootstrap"

    @property
    def _fit(self) -> StateFit:
        return state_fit_of(self.results)
