"""Influence measures of a penalized fit."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats
from statsmodels.stats.outliers_influence import GLMInfluence

from sm2ts._typing import Array
from sm2ts.models.glm.unavailable import unavailable
from sm2ts.poisson.observations import Observations


class PenalizedInfluence(GLMInfluence):
    """GLMInfluence with the penalized hat matrix. The smoothing stays fixed on deletion."""

    def __init__(self, results: Any, rows: Observations, inverse: Array) -> None:
        self._rows = rows
        self._inverse = inverse
        self.results = results
        self.endog = results.model.endog
        self.scale = results.scale
        self.nobs = results.model.nobs
        self.k_vars = len(results.params)
        self.k_params = self.k_vars
        self.resid = results.resid_pearson / np.sqrt(self.scale)
        self._hat_matrix_diag = results.get_hat_matrix_diag()
        self._params = results.params.to_numpy()

    @cached_property
    def exog(self) -> Array:
        """The derivatives of the observations' log means."""
        return self._rows.dense(self._rows.slopes(self._params))

    @cached_property
    def d_params(self) -> Array:
        """The one-step change in the parameters that each observation makes."""
        pull = self.results.resid_response / (1 - self._hat_matrix_diag)
        return (self.exog * pull[:, None]) @ self._inverse

    @property
    def dfbetas(self) -> Array:
        """`d_params` in standard errors."""
        return self.d_params / self.results.bse.to_numpy()

    @property
    def params_one(self) -> Array:
        """The one-step parameters without each observation."""
        return self._params - self.d_params

    @property
    def cooks_distance(self) -> tuple[Array, Array]:
        """Cook's distance over the effective dimension, and its p-value."""
        dimension = self.results.effective_dimension
        hat = self._hat_matrix_diag
        distance = self.resid_studentized**2 * hat / (1 - hat) / dimension
        return distance, stats.f.sf(distance, dimension, self.results.df_resid)

    @property
    def d_linpred(self) -> Array:
        """The change that each observation makes to its own log mean."""
        return (self.exog * self.d_params).sum(axis=1)

    @property
    def d_fittedvalues(self) -> Array:
        """The change that each observation makes to its own mean."""
        return self.results.mu * self.d_linpred

    @property
    def d_linpred_scaled(self) -> Array:
        """`d_linpred` in standard errors."""
        return self.d_linpred / self.results.get_prediction().linpred.se_mean

    d_fittedvalues_scaled = d_linpred_scaled

    @property
    def hat_matrix_exog_diag(self) -> Array:
        """Not available."""
        raise NotImplementedError("The unpenalized design has no full rank. Use hat_matrix_diag.")

    resid_score = unavailable("resid_score", "use resid_studentized.")
