"""The work behind statsmodels' `predict` and `get_prediction`, for a penalized fit."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.genmod.generalized_linear_model import PredictionResultsMean
from statsmodels.regression.linear_model import PredictionResults

from sm2ts._typing import Array
from sm2ts.records.columns import as_frame


class DesignRows(NamedTuple):
    """The rows that a prediction is for, with their offsets and their labels."""

    rows: Any = None
    offset: Any = None
    labels: Any = None


def design_rows(
    exog: Any,
    transform: bool,
    offset: Any,
    n_params: int,
    from_values: Callable[[pd.DataFrame], tuple[Array, Array]],
) -> DesignRows:
    """From the user's `exog`, which gives points by their values, or rows of the design."""
    if exog is None:
        return DesignRows(offset=offset)
    if transform and not isinstance(exog, np.ndarray | list | tuple):
        frame = _as_rows(exog)
        rows, offset_of_rows = from_values(frame)
        return DesignRows(rows, offset_of_rows if offset is None else offset, frame.index)
    rows = np.atleast_2d(np.asarray(exog, dtype=float))
    if rows.shape[1] != n_params:
        raise ValueError(
            f"exog has {rows.shape[1]} columns but the model has {n_params} parameters. To "
            "predict at given values, pass a DataFrame."
        )
    return DesignRows(rows, offset, exog.index if isinstance(exog, pd.DataFrame) else None)


def _as_rows(exog: Any) -> pd.DataFrame:
    """A Series, or a dict of single values, is one row."""
    if isinstance(exog, pd.Series):
        return exog.to_frame().T.infer_objects()
    if isinstance(exog, dict) and all(np.ndim(value) == 0 for value in exog.values()):
        return pd.DataFrame({name: [value] for name, value in exog.items()})
    return as_frame(exog)


def averaged(slopes: Any, linear: Array, weights: Any, which: str) -> tuple[Array, Array]:
    """The slopes and the log value of the weighted mean of the rows' means, or of their logs."""
    weights = np.broadcast_to(1.0 if weights is None else weights, len(linear)) / len(linear)
    if which == "linear":
        return (slopes.T @ weights)[None], np.array([weights @ linear])
    means = weights * np.exp(linear)
    return (slopes.T @ means / means.sum())[None], np.log([means.sum()])


def prediction_results(
    linear: Array, variance: Array, which: str, scale: float, link: Any, labels: Any
) -> Any:
    """statsmodels' results for log means with these variances."""
    on_link = PredictionResults(linear, variance, 0.0, dist="norm", row_labels=labels)
    if which == "linear":
        return on_link
    mean = np.exp(linear)
    return PredictionResultsMean(
        mean, variance * mean**2, scale, dist="norm", row_labels=labels, linpred=on_link, link=link
    )
