"""Comparing fits of the same data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln, xlogy
from statsmodels.genmod.families import Poisson
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.tools.sm_exceptions import SpecificationWarning

from sm2ts._messages import warn
from sm2ts._typing import Array
from sm2ts.models.composite.results import CompositeLinkResults
from sm2ts.models.hazard.shared import HazardMethods, causes_of


def _describe(name: Any, results: Any) -> tuple[Array, float, float, bool]:
    """Sums that identify the data; the log-likelihood; the dimension; whether overdispersed.

    The sums are, for each cause: bins, events, the sum of log(y!) and that of y log(exposure).
    """
    if isinstance(results, HazardMethods):
        causes = causes_of(results)
        sums = sorted(
            (own.counts.n_bins, own.cause.events.sum(), *own.cause.sums[::-1]) for own in causes
        )
        scaled = any(own.estimate.scale != 1 for own in causes)
        return np.array(sums), results.llf, results.effective_dimension, scaled  # type: ignore[attr-defined]
    model = getattr(results, "model", None)
    if not isinstance(model, GLM) or not isinstance(model.family, Poisson):
        raise TypeError(
            f"{name!r} is neither sm2ts results nor those of a Poisson statsmodels GLM."
        )
    if (model.iweights != 1).any():
        raise ValueError(
            f"{name!r} is a weighted GLM. Fit the counts of table.to_frame() without weights."
        )
    y = model.endog
    if isinstance(results, CompositeLinkResults):
        # Any exposure is part of such a model, not of its data.
        exposed, llf, dimension = np.arange(len(y)) @ y, results.llf, results.effective_dimension
    else:
        parts = (getattr(model, key, None) for key in ("exposure", "offset"))
        exposed = next((y @ part for part in parts if part is not None), 0.0)
        llf = float((xlogy(y, results.mu) - results.mu - gammaln(y + 1)).sum())
        dimension = float(results.df_model + 1)
    return (
        np.array([[len(y), y.sum(), gammaln(y + 1).sum(), exposed]]),
        llf,
        dimension,
        results.scale != 1,
    )


def compare(fits: Mapping[Any, Any], *, scale: float | None = None) -> pd.DataFrame:
    """Tabulate the information criteria of several fits of the same data.

    Parameters
    ----------
    fits : dict
        Results by name: of sm2ts, or of a Poisson ``statsmodels.GLM`` that was fitted to
        ``table.to_frame()`` with its `exposure`.
    scale : float, optional
        For overdispersed counts, one dispersion to divide every log-likelihood by in AIC and
        BIC. Take it from the richest model.

    Returns
    -------
    DataFrame
        `llf`, `effective_dimension`, `aic` and `bic`, and `delta_aic` and `delta_bic` above
        the lowest, in the order given.

    Raises
    ------
    ValueError
        If the fits differ in their records, bins or causes.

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
    names = list(fits)
    sums, llf, dimension, scaled = zip(
        *(_describe(name, results) for name, results in fits.items())
    )
    for name, own in zip(names, sums):
        if own.shape != sums[0].shape or not np.allclose(own, sums[0], rtol=1e-9, atol=1e-7):
            first, second = (
                f"{s[:, 1].sum():,.10g} events in {s[0, 0]:,.0f} bins" for s in (sums[0], own)
            )
            raise ValueError(
                f"{names[0]!r} ({first}) and {name!r} ({second}) are fits of different data. Use "
                "the same rows (missing covariates drop some), causes, bins, exposure and "
                "ungrouping."
            )
    if any(scaled) and scale is None:
        warn(
            "Some fits are overdispersed, but these criteria are Poisson's. Pass scale=.",
            SpecificationWarning,
        )
    table = pd.DataFrame(
        {"llf": llf, "effective_dimension": dimension}, index=pd.Index(names, tupleize_cols=False)
    )
    prices = {"aic": 2.0, "bic": np.log(sums[0][0, 0])}
    for name, price in prices.items():
        table[name] = -2 * table["llf"] / (scale or 1.0) + price * table["effective_dimension"]
    return table.assign(**{f"delta_{name}": table[name] - table[name].min() for name in prices})
