"""`PenalizedResults`: statsmodels' GLMResults, computed from a stored estimate."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import xlogy
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.genmod.generalized_linear_model import GLMResults
from statsmodels.stats.contrast import WaldTestResults

from sm2ts._messages import one_of
from sm2ts._typing import Array, Panels
from sm2ts.inference.significance import ChiSquared
from sm2ts.models.glm.influence import PenalizedInfluence
from sm2ts.models.glm.model import PenalizedGLM
from sm2ts.models.glm.predictions import averaged, design_rows, prediction_results
from sm2ts.models.glm.unavailable import SCORE_TEST, unavailable
from sm2ts.models.glm.wald import check_enough_clusters, table_of_tests, term_hypotheses
from sm2ts.models.ratios import normal_intervals
from sm2ts.models.report import FrameReport, Report
from sm2ts.models.selection import draw_selection, selection_frame
from sm2ts.persistence.mixins import SavedResults
from sm2ts.poisson.estimate import PenalizedFit
from sm2ts.poisson.observations import row_variances

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ONE_COLUMN = "it treats a column as an unpenalized effect. Use plot_check_fit or get_influence."
_COVARIANCES = {
    "nonrobust": "The Bayesian covariance of a penalized fit, given its smoothing.",
    "corrected": "The Bayesian covariance of a penalized fit, allowing for chosen smoothing.",
    "cluster": "A sandwich that is robust to dependence within clusters.",
    "HC0": "A sandwich that is robust, with each record or unbroken follow-up as a cluster.",
}


def _covariance_facts(fitted: PenalizedFit) -> dict[str, Any]:
    """statsmodels' `cov_kwds`."""
    facts: dict[str, Any] = {"description": _COVARIANCES[fitted.estimate.options.cov_type]}
    if fitted.n_clusters is not None:
        facts["n_groups"] = round(fitted.n_clusters)
    return facts


class PenalizedResults(SavedResults, GLMResults):
    """GLMResults with labelled parameters, computed from a stored estimate.

    GLMResults.__init__ is not called, because it needs the observations laid out.
    """

    method = "penalized Newton"
    k_constant = 1
    use_t = False

    def __init__(self, model: PenalizedGLM, fitted: PenalizedFit) -> None:
        estimate = fitted.estimate
        self.model = model
        self.family = model.family
        self._fitted = fitted
        self._estimate = estimate
        self._cache: dict[str, Any] = {}
        self.scale = estimate.scale
        self.converged = estimate.converged
        self.cov_type = estimate.options.cov_type
        self.cov_kwds = _covariance_facts(fitted)
        self.fit_history: dict[str, Any] = {"iteration": estimate.iterations}

    def __repr__(self) -> str:
        return f"<{type(self).__name__} for {self.model.endog_names!r}: see summary()>"

    def _report(self, alpha: float, xname: Any) -> Report:
        raise NotImplementedError

    def _plain_terms(self) -> list[tuple[str, slice]]:
        """The label and the place of each term that is not smoothed."""
        return []

    def _smoothed_tests(self) -> dict[str, ChiSquared]:
        """For each smoothed term of the formula, the test that it has no effect."""
        return {}

    def _series(self, values: Array) -> pd.Series:
        return pd.Series(values, index=self.model.exog_names, copy=True)

    # The parameters

    @property
    def params(self) -> pd.Series:
        """The covariates' effects, then the spline coefficients."""
        return self._series(self._estimate.params)

    @property
    def bse(self) -> pd.Series:
        """The parameters' standard errors."""
        return self._series(np.sqrt(self._fitted.covariance.diagonal()[self._fitted.index]))

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of the parameters, from the normal distribution."""
        return self._series(2 * stats.norm.sf(np.abs(self.tvalues.to_numpy())))

    @property
    def edf(self) -> pd.Series:
        """The effective degrees of freedom of each parameter."""
        return self._series(self._estimate.edf)

    @property
    def effective_dimension(self) -> float:
        """The sum of `edf`: the paper's ED."""
        return float(self._estimate.edf.sum())

    @property
    def rho(self) -> tuple[float, ...] | pd.DataFrame:
        """The smoothing parameters: a tuple, or a DataFrame with a row for each stratum.

        Shrunken strata have the common surface's, and their own `rho_level` and `rho_shape`.
        """
        if not self._fitted.strata.names:
            return tuple(self._estimate.rho[0].tolist())
        columns = [f"rho_{name}" for name in self._fitted.rho_names]
        return pd.DataFrame(self._estimate.rho.copy(), self._fitted.strata.index, columns)

    @property
    def selection(self) -> pd.DataFrame:
        """The smoothing values tried, and the `criterion` at each. Empty if `rho` was fixed.

        Shrunken strata are searched all together, and have none either.

        AIC and BIC are in the paper's form, deviance + k ED; with covariates, up to a
        constant. Values from the coarse scan are approximate.
        """
        return selection_frame(self._fitted)

    @cached_property
    def normalized_cov_params(self) -> Array:
        """The covariance divided by the scale."""
        return self._fitted.covariance.submatrix(self._fitted.index) / self.scale

    @cached_property
    def _unscaled_inverse(self) -> Array:
        return np.linalg.inv(-self.model.hessian(self._estimate.params, scale=1.0, observed=False))

    @property
    def _bare_results(self) -> LikelihoodModelResults:
        """statsmodels' own results, whose tests want bare arrays."""
        plain = LikelihoodModelResults(
            self.model, self._estimate.params, self.normalized_cov_params, self.scale
        )
        plain.df_resid = self.df_resid
        return plain

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: Any = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """The parameters' covariance, labelled; the arguments are statsmodels'."""
        matrix = super().cov_params(r_matrix, column, scale, cov_p, other)
        if r_matrix is not None or column is not None:
            return matrix
        return pd.DataFrame(matrix, self.model.exog_names, self.model.exog_names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Normal intervals for the parameters, at the level 1 - `alpha`."""
        return normal_intervals(self.params, self.bse, alpha)

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test linear hypotheses one by one, as in statsmodels."""
        return self._bare_results.t_test(r_matrix, cov_p, use_t)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: Any = None,
        scalar: bool = True,
    ) -> Any:
        """Test linear hypotheses jointly, as in statsmodels. Meant for the covariates' effects."""
        test = self._bare_results.wald_test(
            r_matrix,
            cov_p=cov_p,
            invcov=invcov,
            use_f=use_f,
            df_constraints=df_constraints,
            scalar=scalar,
        )
        if cov_p is None and invcov is None:
            check_enough_clusters(test, self._fitted.n_clusters)
        return test

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Any = None,
        combine_terms: Any = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """A test of each covariate term, as in statsmodels. For surfaces, use `compare`.

        A smoothed term has the test of the summary, and is not part of `combine_terms`.
        """
        fitted = self._fitted
        n_params = len(fitted.index)
        hypotheses = term_hypotheses(self._plain_terms(), n_params, skip_single, combine_terms)
        hypotheses += list(extra_constraints or [])
        smoothed = self._smoothed_tests()
        return table_of_tests(self._bare_results, hypotheses, smoothed, fitted.n_clusters, scalar)

    # The fit and its residuals

    @property
    def nobs(self) -> int:
        """The number of Poisson observations: bins with exposure, by stratum and covariates."""
        return self._fitted.statistics.nobs

    @property
    def df_model(self) -> float:
        """The effective dimension less 1."""
        return self.effective_dimension - 1

    @property
    def df_resid(self) -> float:
        """The number of observations less the effective dimension."""
        return self.nobs - self.effective_dimension

    @property
    def llf(self) -> float:
        """The Poisson log-likelihood, without the penalty and not divided by the scale."""
        return self._estimate.llf

    def llf_scaled(self, scale: float | None = None) -> float:
        """The log-likelihood divided by `scale`, by default the fit's."""
        return self.llf / (self.scale if scale is None else scale)

    @property
    def deviance(self) -> float:
        """The Poisson deviance of the observations, without the penalty."""
        return self._fitted.statistics.deviance

    @property
    def pearson_chi2(self) -> float:
        """Pearson's chi-squared of the observations."""
        return self._fitted.statistics.pearson_chi2

    @property
    def null_deviance(self) -> float:
        """The deviance of one constant rate."""
        return self._fitted.statistics.null_deviance

    @property
    def llnull(self) -> float:
        """The log-likelihood of one constant rate."""
        return self.llf - (self.null_deviance - self.deviance) / 2

    def info_criteria(self, crit: str, scale: float | None = None, dk_params: float = 0) -> float:
        """AIC, BIC or QAIC by name, counting the effective dimension plus `dk_params`."""
        crit = one_of("crit", crit, ("aic", "bic", "qaic"))
        price = float(np.log(self._fitted.model.n_bins)) if crit == "bic" else 2.0
        llf = self.llf_scaled(scale if crit == "qaic" else self._fitted.weight_dispersion)
        return -2 * llf + price * (self.effective_dimension + dk_params)

    @property
    def aic(self) -> float:
        """-2 llf + 2 ED. With sampling weights, llf is first divided by their dispersion."""
        return self.info_criteria("aic")

    @property
    def bic(self) -> float:
        """-2 llf + log(n) ED, where n is the number of bins with exposure."""
        return self.info_criteria("bic")

    bic_llf = bic

    @property
    def bic_deviance(self) -> float:
        """The deviance less df_resid log(nobs)."""
        return self.deviance - self.df_resid * float(np.log(self.nobs))

    @property
    def mu(self) -> Array:
        """The observations' expected counts."""
        return self._fitted.model.observations.mean(self._estimate.params)

    @property
    def null(self) -> Array:
        """The expected counts under one constant rate."""
        base = self._fitted.model.observations.mean(np.zeros(len(self._fitted.index)))
        return base * self.model.endog.sum() / base.sum()

    # What GLMResults' residuals read.
    _endog = property(lambda self: self.model.endog)
    _var_weights = 1.0
    _n_trials = 1.0

    @property
    def resid_deviance(self) -> Array:
        """Deviance residuals."""
        y = self.model.endog
        mu = self.mu
        return np.sign(y - mu) * np.sqrt(2 * np.maximum(xlogy(y, y / mu) - y + mu, 0))

    @property
    def resid_pearson(self) -> Array:
        """Pearson residuals."""
        return self.resid_response / np.sqrt(self.mu)

    @property
    def resid_working(self) -> Array:
        """Working residuals."""
        return self.resid_response / self.mu

    def get_hat_matrix_diag(self, observed: bool = True) -> Array:
        """The diagonal of the penalized hat matrix. It sums to the effective dimension.

        The expected information is used whatever `observed` says.
        """
        slopes = self._fitted.model.observations.slopes(self._estimate.params)
        return self.mu * row_variances(slopes, self._unscaled_inverse)

    def get_influence(self, observed: bool = True) -> PenalizedInfluence:
        """statsmodels' GLMInfluence, with the penalized hat matrix."""
        return PenalizedInfluence(self, self._fitted.model.observations, self._unscaled_inverse)

    # Predictions

    def _design_rows(self, frame: pd.DataFrame) -> tuple[Array, Array]:
        """The design and the offset for rows given by their values."""
        raise NotImplementedError

    def predict(
        self,
        exog: Any = None,
        transform: bool = True,
        exposure: Any = None,
        offset: Any = None,
        which: str = "mean",
    ) -> Any:
        """Expected counts.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            Points by their values, or rows of the design. By default, the observations.
        transform : bool
            If False, a DataFrame also holds rows of the design.
        exposure, offset : array_like, optional
            For the rows of `exog`. Without `exposure` the result is the rate.
        which : {"mean", "linear", "var_unscaled"}

        Returns
        -------
        Series or ndarray
        """
        params = self._estimate.params
        rows, offset, labels = design_rows(exog, transform, offset, len(params), self._design_rows)
        values = self.model.predict(params, rows, exposure, offset, which)
        return values if labels is None else pd.Series(values, labels)

    def get_prediction(
        self,
        exog: Any = None,
        exposure: Any = None,
        offset: Any = None,
        transform: bool = True,
        which: str | None = None,
        average: bool = False,
        agg_weights: Any = None,
        row_labels: Any = None,
    ) -> Any:
        """`predict` with standard errors, and intervals formed on the log scale.

        The arguments are statsmodels'.
        """
        params = self._estimate.params
        which = one_of("which", which or "mean", ("mean", "linear"))
        rows, offset, labels = design_rows(exog, transform, offset, len(params), self._design_rows)
        linear = self.model.predict(params, rows, exposure, offset, "linear")
        slopes = self._fitted.model.observations.slopes(params) if rows is None else rows
        if average:
            slopes, linear = averaged(slopes, linear, agg_weights, which)
            labels = None
        variance = row_variances(slopes, self.normalized_cov_params) * self.scale
        labels = labels if row_labels is None else row_labels
        return prediction_results(linear, variance, which, self.scale, self.family.link, labels)

    def get_distribution(self, exog: Any = None, exposure: Any = None, offset: Any = None) -> Any:
        """The Poisson distribution of the counts that `predict` gives, whatever the scale."""
        return stats.poisson(np.asarray(self.predict(exog, exposure=exposure, offset=offset)))

    # Summaries

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Report:
        """The data, the basis, the smoothing, the criteria and any hazard ratios.

        Parameters
        ----------
        yname, title : str, optional
            A name for the response, and a title.
        xname : list of str, optional
            Names for the covariate columns.
        alpha : float
            Intervals have the level 1 - `alpha`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        return self._report(alpha, xname).retitled(title, yname)

    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
    ) -> FrameReport:
        """`summary` as a ``summary2.Summary``, whose tables are DataFrames."""
        return FrameReport(self.summary(yname, xname, title, alpha), float_format)

    def plot_selection(self, ax: Panels = None) -> Figure:
        """Draw the criterion over the smoothing parameters tried.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional

        Returns
        -------
        Figure
        """
        return draw_selection({"": self._fitted}, ax)

    initialize = unavailable("initialize", "results are fixed once made. Fit again.")
    score_test = unavailable("score_test", SCORE_TEST)
    t_test_pairwise = unavailable(
        "t_test_pairwise", "the reference level is part of the surface. Use t_test or contrast."
    )
    get_margeff = unavailable(
        "get_margeff", "a spline column cannot change alone. Use contrast(average=True)."
    )
    plot_added_variable = unavailable("plot_added_variable", _ONE_COLUMN)
    plot_partial_residuals = unavailable("plot_partial_residuals", _ONE_COLUMN)
    plot_ceres_residuals = unavailable("plot_ceres_residuals", _ONE_COLUMN)
