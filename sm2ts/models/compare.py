"""Comparing fits of the same data."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaln, xlogy
from statsmodels.genmod.families import Poisson
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.tools.sm_exceptions import SpecificationWarning

from sm2ts._messages import warn
from sm2ts._typing import Array
from sm2ts.fitting.fit import CauseFit
from sm2ts.models.base.results import HazardResults, causes_of
from sm2ts.models.composite.results import CompositeLinkResults
from sm2ts.models.multistate.curves import state_hazards_of
from sm2ts.models.multistate.results import MultiStateResults


class _Candidate(NamedTuple):
    """What is compared of one fit."""

    #: Sums that tell its data from others. For each cause there is a row: the bins, the events,
    #: the sum of log(y!), and that of y log(exposure).
    data_sums: Array
    llf: float
    #: With each cause's part divided by the dispersion that its sampling weights bring.
    effective_llf: float
    dimension: float
    is_overdispersed: bool
    #: The causes of a hazard model.
    causes: Sequence[CauseFit] = ()

    @property
    def n_bins(self) -> float:
        return self.data_sums[0, 0]

    def has_data_of(self, other: "_Candidate") -> bool:
        same_causes = self.data_sums.shape == other.data_sums.shape
        return same_causes and np.allclose(self.data_sums, other.data_sums, rtol=1e-9, atol=1e-7)

    def on_bins_of(self, other: "_Candidate") -> "_Candidate":
        """With the other's constant in its log-likelihood, if only their grading of s differs.

        Less that constant, each is the log-likelihood of the same records.
        """
        if self.has_data_of(other) or not _differ_only_in_grading(self.causes, other.causes):
            return self
        pairs = zip(self.causes, other.causes)
        shifts = np.array([b.cause.constants.total - a.cause.constants.total for a, b in pairs])
        dispersions = [fitted.weight_dispersion for fitted in self.causes]
        return self._replace(
            data_sums=other.data_sums,
            llf=self.llf + shifts.sum(),
            effective_llf=self.effective_llf + (shifts / dispersions).sum(),
        )

    def bic_penalty(self, first: "_Candidate") -> float:
        """Each hazard's dimension times the log of its bins, as the first fit has them."""
        if not (self.causes and first.causes):
            return self.dimension * np.log(first.n_bins)
        bins = [fitted.design.totals.bins for fitted in first.causes]
        return float(np.log(bins) @ [fitted.estimate.edf.sum() for fitted in self.causes])

    def describe_data(self) -> str:
        return f"{self.data_sums[:, 1].sum():,.10g} events in {self.n_bins:,.0f} bins"


def _differ_only_in_grading(first: Sequence[CauseFit], second: Sequence[CauseFit]) -> bool:
    """Whether two fits split the same round bins in different ways, and have the same totals."""
    if not first or len(first) != len(second):
        return False
    pairs = list(zip(first, second))
    if all(np.array_equal(a.design.grid.s_edges, b.design.grid.s_edges) for a, b in pairs):
        return False
    return all(_has_same_totals(a, b) for a, b in pairs)


def _has_same_totals(first: CauseFit, second: CauseFit) -> bool:
    """Whether two causes have the same round bins, exposure and events."""
    a = first.design
    b = second.design
    same_round_bins = (
        a.grid.round_width is not None
        and a.grid.round_width == b.grid.round_width
        and np.array_equal(a.grid.u_edges, b.grid.u_edges)
        and a.scheme.ages == b.scheme.ages
    )
    # What is taken off the exposure of rounded times depends a little on the bins.
    tolerance = 1e-9 if a.grid.early is None else 1e-3
    same_exposure = math.isclose(a.totals.exposure, b.totals.exposure, rel_tol=tolerance)
    same_events = np.allclose(first.cause.events.sum(), second.cause.events.sum())
    return same_round_bins and same_exposure and same_events


def _candidate(name: Any, results: Any) -> _Candidate:
    if isinstance(results, HazardResults):
        return _of_hazards(causes_of(results))
    if isinstance(results, MultiStateResults):
        return _of_hazards(state_hazards_of(results).causes)
    return _of_glm(name, results)


def _of_hazards(causes: Sequence[CauseFit]) -> _Candidate:
    sums = [
        (c.design.totals.bins, c.cause.events.sum(), *reversed(c.cause.constants)) for c in causes
    ]
    return _Candidate(
        data_sums=np.array(sorted(sums)),
        llf=sum(c.estimate.llf for c in causes),
        effective_llf=sum(c.estimate.llf / c.weight_dispersion for c in causes),
        dimension=sum(float(c.estimate.edf.sum()) for c in causes),
        is_overdispersed=any(c.estimate.scale != c.weight_dispersion for c in causes),
        causes=causes,
    )


def _of_glm(name: Any, results: Any) -> _Candidate:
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
    log_factorials = gammaln(y + 1)
    if isinstance(results, CompositeLinkResults):
        # Any exposure is part of such a model, not of its data. The order of the counts is data.
        last_sum = np.arange(len(y)) @ y
        llf = results.llf
        dimension = results.effective_dimension
    else:
        log_exposures = (getattr(model, key, None) for key in ("exposure", "offset"))
        last_sum = next((y @ values for values in log_exposures if values is not None), 0.0)
        llf = float((xlogy(y, results.mu) - results.mu - log_factorials).sum())
        dimension = float(results.df_model + 1)
    sums = np.array([[len(y), y.sum(), log_factorials.sum(), last_sum]])
    return _Candidate(sums, llf, llf, dimension, results.scale != 1)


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
        the lowest, in the order given. Sampling weights count by the effective number of events,
        so their unit does not matter. Fits with ``stretch="auto"`` and with a number may split the
        same round bins differently; `llf` then has the constant of the first fit's table.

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
    candidates = [_candidate(name, results) for name, results in fits.items()]
    first = candidates[0]
    candidates = [candidate.on_bins_of(first) for candidate in candidates]
    for name, candidate in zip(names, candidates):
        if not candidate.has_data_of(first):
            raise ValueError(
                f"{names[0]!r} ({first.describe_data()}) and {name!r} "
                f"({candidate.describe_data()}) are fits of different data. Use the same rows "
                "(missing covariates drop some), causes, bins, exposure, ungrouping and type of "
                "weights."
            )
    if scale is None and any(candidate.is_overdispersed for candidate in candidates):
        warn(
            "Some fits take the counts as overdispersed, but these criteria do not. Pass scale=.",
            SpecificationWarning,
        )
    table = pd.DataFrame(index=pd.Index(names, tupleize_cols=False))
    table["llf"] = [candidate.llf for candidate in candidates]
    table["effective_dimension"] = [candidate.dimension for candidate in candidates]
    scaled_llf = np.array(
        [each.llf / scale if scale else each.effective_llf for each in candidates]
    )
    table["aic"] = -2 * scaled_llf + 2 * table["effective_dimension"]
    table["bic"] = -2 * scaled_llf + [candidate.bic_penalty(first) for candidate in candidates]
    for criterion in ("aic", "bic"):
        table[f"delta_{criterion}"] = table[criterion] - table[criterion].min()
    return table
