"""statsmodels' `predict` and its relatives, for a penalized fit."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.genmod.generalized_linear_model import PredictionResultsMean
from statsmodels.regression.linear_model import PredictionResults

from sm2ts._messages import one_of
from sm2ts._typing import Array
from sm2ts.estimation.estimate import Estimate, Fitted
from sm2ts.estimation.observations import row_variances
from sm2ts.lexis.columns import as_frame
from sm2ts.models.glm.model import SmoothGLM, log_offset


class RowPredictions:
    """The part of the results that predicts counts, for the observations or for new rows."""

    model: SmoothGLM
    scale: float
    normalized_cov_params: Any
    _estimate: Estimate
    _fitted: Fitted

    def _design_rows(self, frame: pd.DataFrame) -> tuple[Array, Array]:
        """The design and the offset for rows given by their values."""
        raise NotImplementedError

    def _rows(self, exog: Any, transform: bool, offset: Any) -> tuple[Array, Any, Any]:
        """The design, the offset and the row labels for a prediction."""
        if transform and not isinstance(exog, np.ndarray | list | tuple):
            if isinstance(exog, dict) and all(np.ndim(value) == 0 for value in exog.values()):
                exog = {name: [value] for name, value in exog.items()}
            frame = (
                exog.to_frame().T.infer_objects() if isinstance(exog, pd.Series) else as_frame(exog)
            )
            rows, own_offset = self._design_rows(frame)
            return rows, own_offset if offset is None else offset, frame.index
        rows = np.atleast_2d(np.asarray(exog, dtype=float))
        if rows.shape[1] != len(self._estimate.params):
            raise ValueError(
                f"exog has {rows.shape[1]} columns but the model has {len(self._estimate.params)} "
                "parameters. To predict at given values, pass a DataFrame."
            )
        return rows, offset, exog.index if isinstance(exog, pd.DataFrame) else None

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
        rows, labels = None, None
        if exog is not None:
            rows, offset, labels = self._rows(exog, transform, offset)
        values = self.model.predict(self._estimate.params, rows, exposure, offset, which)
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
        params, labels = self._estimate.params, None
        which = one_of("which", which or "mean", ("mean", "linear"))
        if exog is None:
            rows = self._fitted.counts.observations.slopes(params)
            linear = self.model.predict(params, None, exposure, offset, "linear")
        else:
            rows, offset, labels = self._rows(exog, transform, offset)
            linear = rows @ params + log_offset(exposure, offset)
        if average:
            weights = (1.0 if agg_weights is None else np.asarray(agg_weights)) * np.ones(
                len(linear)
            )
            weights = weights / len(linear) * (1.0 if which == "linear" else np.exp(linear))
            total = weights @ linear if which == "linear" else np.log(weights.sum())
            slope = rows.T @ weights / (1.0 if which == "linear" else weights.sum())
            rows, linear, labels = slope[None], np.array([total]), None
        variance = row_variances(rows, self.normalized_cov_params) * self.scale
        shared = {"dist": "norm", "row_labels": labels if row_labels is None else row_labels}
        on_link = PredictionResults(linear, variance, 0.0, **shared)
        if which == "linear":
            return on_link
        mean = np.exp(linear)
        return PredictionResultsMean(
            mean,
            variance * mean**2,
            self.scale,
            linpred=on_link,
            link=self.model.family.link,
            **shared,
        )

    def get_distribution(self, exog: Any = None, exposure: Any = None, offset: Any = None) -> Any:
        """The Poisson distribution of the counts that `predict` gives, whatever the scale."""
        return stats.poisson(np.asarray(self.predict(exog, exposure=exposure, offset=offset)))
