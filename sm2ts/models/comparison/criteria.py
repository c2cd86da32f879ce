"""`compare`: the information criteria of several fits."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import SpecificationWarning

from sm2ts._messages import warn
from sm2ts.models.comparison.likelihoods import on_one_scale
from sm2ts.models.comparison.lr_test import causes_or_glm


def compare(fits: Mapping[Any, Any], *, scale: float | None = None) -> pd.DataFrame:
    """Tabulate the information criteria of several fits of the same data.

    Parameters
    ----------
    fits : dict
        Results by name: of sm2ts, or of a Poisson ``GLM`` or ``GLMGam`` of statsmodels that was
        fitted, with its `exposure`, to the `to_frame` of some results or of a table.
    scale : float, optional
        For overdispersed counts, one dispersion to divide every log-likelihood by in AIC and
        BIC. Take it from the richest model.

    Returns
    -------
    DataFrame
        `llf`, `effective_dimension`, `aic` and `bic`, and `delta_aic` and `delta_bic` above
        the lowest, in the order given. Sampling weights count by the effective number of events,
        so their unit does not matter.

    Raises
    ------
    ValueError
        If the fits differ in their records, bins or causes.

    Notes
    -----
    A Poisson log-likelihood holds a constant that depends on how the records are summed into
    cells. It differs between a GLM by covariates and an sm2ts fit, and between fits with
    ``stretch="auto"`` and with a number, so their own `aic` cannot be compared. Here all have the
    first fit's constant. BIC's n is the number of bins with exposure, whatever the covariates.

    Examples
    --------
    >>> import sm2ts
    >>> data = sm2ts.datasets.load_mgus2()
    >>> table = sm2ts.tabulate(data, time="years", status="cause", u="age")
    >>> fits = {
    ...     form: sm2ts.TwoTimeScalePoissonGAM.from_table(table, "death", surface=form).fit()
    ...     for form in ("s", "additive")
    ... }
    >>> sm2ts.compare(fits)["aic"].idxmin()
    'additive'
    """
    if not isinstance(fits, Mapping) or not fits:
        raise TypeError("compare takes a dict of results by name.")
    if scale is not None and not 0 < scale < np.inf:
        raise ValueError(f"scale must be positive, not {scale!r}.")
    candidates = on_one_scale({name: causes_or_glm(results) for name, results in fits.items()})
    if scale is None and any(each.is_overdispersed for each in candidates):
        warn(
            "Some fits take the counts as overdispersed, but these criteria do not. Pass scale=.",
            SpecificationWarning,
        )
    table = pd.DataFrame(index=pd.Index(list(fits), tupleize_cols=False))
    table["llf"] = [each.llf.sum() for each in candidates]
    table["effective_dimension"] = [each.dimension.sum() for each in candidates]
    scaled_llf = np.array([(c.llf / (scale or c.weight_dispersion)).sum() for c in candidates])
    table["aic"] = -2 * scaled_llf + 2 * table["effective_dimension"]
    table["bic"] = -2 * scaled_llf + [np.log(each.n_bins) @ each.dimension for each in candidates]
    for criterion in ("aic", "bic"):
        table[f"delta_{criterion}"] = table[criterion] - table[criterion].min()
    return table
