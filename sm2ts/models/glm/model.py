"""The base of the models that are a statsmodels GLM.

`ArrayGLM` gives GLM's likelihood from `Observations`, and `PenalizedGLM` adds the penalty.
"""

from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import xlogy
from statsmodels.base._penalized import PenalizedMixin
from statsmodels.base._penalties import Penalty
from statsmodels.genmod.families import Poisson
from statsmodels.genmod.generalized_linear_model import GLM

from sm2ts._messages import one_of
from sm2ts._typing import Array
from sm2ts.models.glm.unavailable import SCORE_TEST, unavailable
from sm2ts.persistence.mixins import PickledMixin
from sm2ts.poisson.estimate import PenalizedFit
from sm2ts.poisson.observations import Observations, PoissonModel, scale_rows


class SplinePenalty(Penalty):
    """a'Pa / 2, which is what the penalty takes from the log-likelihood."""

    def __init__(self, fitted: PenalizedFit) -> None:
        super().__init__()
        self._fitted = fitted

    def func(self, params: Any) -> float:
        return self._fitted.penalty.at(np.asarray(params, dtype=float))[0] / 2

    def deriv(self, params: Any) -> Array:
        self._check_unconstrained()
        return self._fitted.penalty.at(np.asarray(params, dtype=float))[1]

    def deriv2(self, params: Any) -> Array:
        self._check_unconstrained()
        return self._fitted.penalty.dense()

    def _check_unconstrained(self) -> None:
        if self._fitted.strata.are_shrunken:
            raise NotImplementedError(
                "Shrunken strata share the roughest parts of their surfaces. That is a constraint, "
                "which no penalized score or hessian expresses. Use cov_params, or pen_weight=0."
            )


class ArrayGLM(GLM):
    """GLM's unpenalized likelihood, over observations that are laid out only when asked for.

    GLM.__init__ is not called: it takes the rank of a dense design, and copies it.
    """

    _fitted: Any = None
    k_constant = 1
    # What GLM's other methods read.
    _has_freq_weights = False
    _has_var_weights = False
    offset_name = None
    exposure_name = None
    freq_weights_name = None
    var_weights_name = None

    def __init__(self) -> None:
        self.family = Poisson()
        self.scaletype: Any = None
        self._init_keys: list[str] = []

    @property
    def _poisson(self) -> PoissonModel:
        raise NotImplementedError

    @property
    def _observations(self) -> Observations:
        return self._poisson.observations

    @cached_property
    def data(self) -> SimpleNamespace:
        """The names that statsmodels' functions look up."""
        names = self._poisson.param_names
        return SimpleNamespace(
            ynames=self._poisson.response,
            xnames=names,
            param_names=names,
            cov_names=names,
            row_labels=None,
        )

    @property
    def endog(self) -> Array:
        """The counts of the observations, read-only."""
        counts = self._observations.endog.view()
        counts.flags.writeable = False
        return counts

    @cached_property
    def exog(self) -> Array:
        """The dense design, built on first use. Grouped counts have a row for each fine bin."""
        return self._observations.dense()

    @property
    def exposure(self) -> Array:
        """The logarithm of the exposure of each row of `exog`, as in GLM."""
        with np.errstate(divide="ignore"):
            return np.log(self._observations.exposure)

    @property
    def offset(self) -> Array | None:
        """The offset of each row of `exog`, if there is one."""
        return self._observations.offset

    @property
    def nobs(self) -> int:
        """The number of observations."""
        return len(self.endog)

    @property
    def iweights(self) -> Array:
        """Ones: weights are already in the counts and the exposure."""
        return np.ones(self.nobs)

    wnobs = nobs
    freq_weights = iweights
    var_weights = iweights
    n_trials = iweights

    @property
    def df_model(self) -> float:
        """The effective dimension less 1; before fitting, the number of parameters less 1."""
        if self._fitted is None:
            return len(self.exog_names) - 1
        return float(self._fitted.estimate.edf.sum()) - 1

    @property
    def df_resid(self) -> float:
        """The number of observations less the effective dimension."""
        return self.nobs - self.df_model - 1

    def initialize(self) -> None:
        """Nothing to do: everything is computed when first asked for."""

    def predict(
        self,
        params: Any,
        exog: Any = None,
        exposure: Any = None,
        offset: Any = None,
        which: str = "mean",
    ) -> Array:
        """Expected counts.

        Parameters
        ----------
        params : array_like
        exog : array_like, optional
            Rows of the design. By default, the observations with their own exposure.
        exposure, offset : array_like, optional
            For the rows of `exog`; by default 1 and 0.
        which : {"mean", "linear", "var_unscaled"}

        Returns
        -------
        ndarray
        """
        which = one_of("which", which, ("mean", "linear", "var_unscaled"))
        params = np.asarray(params, dtype=float)
        if exog is not None:
            linear = np.atleast_2d(exog) @ params + log_offset(exposure, offset)
        else:
            rows = self._observations
            linear = np.log(rows.mean(params)) + log_offset(exposure, offset)
            if exposure is not None:
                linear -= np.log(rows.compose(rows.exposure))
            if offset is not None and self.offset is not None:
                linear -= np.log(rows.mean(0 * params) / rows.compose(rows.exposure))
        return linear if which == "linear" else np.exp(linear)

    def _scale(self, params: Any, scale: float | None) -> float:
        return float(self.estimate_scale(self.predict(params))) if scale is None else scale

    def _llf_by_observation(self, mu: Array) -> Array:
        rows = self._observations
        rate = mu / rows.compose(rows.exposure)
        return xlogy(rows.endog, rate) - mu + self._poisson.llf_constant / len(mu)

    def loglike_mu(self, mu: Any, scale: float = 1.0) -> float:
        """The unpenalized log-likelihood at the given means."""
        return float(self._llf_by_observation(np.asarray(mu)).sum()) / scale

    def loglike(self, params: Any, scale: float | None = None) -> float:
        return self.loglike_mu(self.predict(params), self._scale(params, scale))

    def loglikeobs(self, params: Any, scale: float | None = None) -> Array:
        return self._llf_by_observation(self.predict(params)) / self._scale(params, scale)

    def score_factor(self, params: Any, scale: float | None = None) -> Array:
        """The derivative of each observation's log-likelihood by its log mean."""
        return (self.endog - self.predict(params)) / self._scale(params, scale)

    def hessian_factor(
        self, params: Any, scale: float | None = None, observed: bool = True
    ) -> Array:
        """Minus the second derivative of each observation's log-likelihood by its log mean."""
        return self.predict(params) / self._scale(params, scale)

    def score(self, params: Any, scale: float | None = None) -> Array:
        return self._observations.slopes(np.asarray(params)).T @ self.score_factor(params, scale)

    def score_obs(self, params: Any, scale: float | None = None) -> Array:
        rows = self._observations
        return rows.dense(
            scale_rows(rows.slopes(np.asarray(params)), self.score_factor(params, scale))
        )

    def hessian(
        self, params: Any, scale: float | None = None, observed: bool | None = None
    ) -> Array:
        rows = self._observations
        params = np.asarray(params)
        slopes = rows.slopes(params)
        mean = rows.mean(params)
        if rows.composition is None or observed is False:
            information = slopes.T @ scale_rows(slopes, mean)
        else:
            residuals = rows.fine_mean(params) * (rows.composition.T @ (1 - rows.endog / mean))
            information = slopes.T @ scale_rows(slopes, rows.endog)
            information = information + rows.design.T @ scale_rows(rows.design, residuals)
        return -rows.dense(information) / self._scale(params, scale)

    def get_distribution(
        self,
        params: Any,
        scale: Any = None,
        exog: Any = None,
        exposure: Any = None,
        offset: Any = None,
    ) -> Any:
        """The Poisson distribution of the counts, whatever the scale, as in GLM."""
        return stats.poisson(self.predict(params, exog, exposure, offset))


def log_offset(exposure: Any, offset: Any) -> Array:
    """log(exposure) + offset, where either may be None."""
    with np.errstate(divide="ignore"):
        if exposure is not None and not (np.asarray(exposure) >= 0).all():
            raise ValueError("exposure must not be negative or missing.")
        total = np.log(np.asarray(1.0 if exposure is None else exposure, dtype=float))
    return total if offset is None else total + np.asarray(offset, dtype=float)


class PenalizedGLM(PickledMixin, PenalizedMixin, ArrayGLM):
    """`loglike`, `score` and `hessian` are penalized on the model that results carry.

    Fitting leaves a model as it was, without a penalty; ``results.model`` is a copy that has
    the smoothing of that fit.
    """

    def __init__(self, fitted: PenalizedFit | None = None) -> None:
        PenalizedMixin.__init__(self, pen_weight=0)
        if fitted is not None:
            self._fitted = fitted
            self.scaletype = float(fitted.estimate.scale)
            self.penal = SplinePenalty(fitted)
            self.pen_weight = 1.0

    def score_numdiff(
        self, params: Any, pen_weight: Any = None, method: str = "fd", **kwds: Any
    ) -> Array:
        """The score by central differences."""
        if method != "fd":
            raise NotImplementedError("Only method='fd' is available: the likelihood is real.")
        return super().score_numdiff(np.asarray(params), pen_weight, **kwds)

    fit_regularized = unavailable("fit_regularized", "the model has its own penalty. Use fit.")
    fit_constrained = unavailable(
        "fit_constrained", "constraints would break the banded solver. Fix an effect with offset=."
    )
    estimate_tweedie_power = unavailable("estimate_tweedie_power", "the family is Poisson.")
    score_test = unavailable("score_test", SCORE_TEST)
