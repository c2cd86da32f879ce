"""`BootstrapResults`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm2ts._messages import check_alpha
from sm2ts._typing import Array
from sm2ts.curves.draws import Replicates
from sm2ts.curves.hazards import Hazards
from sm2ts.models.excess.curves import NetMethods
from sm2ts.models.glm.inference import ratio_table
from sm2ts.models.saving import Saveable, state_of


class BootstrapResults(Saveable, NetMethods):
    """The curves of the original fit, with standard errors and intervals from replicates.

    Pointwise intervals are percentile intervals. Make one with ``results.bootstrap``.

    Attributes
    ----------
    results : results
        The original fit.
    failures : dict
        How many replicates failed, for each reason.
    """

    def __init__(self, results: Any, replicates: Array, failures: dict[str, int]) -> None:
        self.results, self._replicates, self.failures = results, replicates, failures

    def __repr__(self) -> str:
        return f"<BootstrapResults: {len(self._replicates)} replicates, {self.n_failed} failed>"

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
        own = self._replicates[
            :, np.concatenate([own.index for own in self._hazards("hazard").causes])
        ]
        return pd.DataFrame(own, columns=self.params.index, copy=True)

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

    def _hazards(self, quantity: str, cause: Any = None, competing: Any = None) -> Hazards:
        if competing:
            raise ValueError(
                "competing= cannot be bootstrapped: the causes must share their resamples. "
                "Bootstrap a CompetingRisks fit."
            )
        hazards = self.results._hazards(quantity, cause, competing)  # noqa: SLF001 - it wraps them
        return replace(hazards, replicates=Replicates((self._replicates - hazards.params).T))

    def _state(self, remove_data: bool) -> dict[str, Any]:
        fit, replicates = self._hazards("hazard").causes[0].fit, self._replicates.copy()
        if remove_data or fit.sample is None:
            replicates[:, fit.personal] = 0
        own = {"kind": "bootstrap", "replicates": replicates, "failures": self.failures}
        return own | {"results": state_of(self.results, remove_data)}
