"""The penalized composite link model: from grouped counts to counts on a fine grid.

The counts are Poisson with the means C gamma, where gamma = exposure exp(B a) is smooth on the
fine grid, and C sums its bins.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import gammaln, xlogy
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import listing, warn
from sm2ts._typing import Array
from sm2ts.likelihoods.composite import CompositeLikelihood, compose
from sm2ts.poisson.estimate import Estimate, PenalizedFit, criterion_of, solve
from sm2ts.poisson.observations import Observations, PoissonModel
from sm2ts.solver.banded import Singular
from sm2ts.solver.covariance import Covariance
from sm2ts.solver.optimum import Options
from sm2ts.solver.penalty import Roughness
from sm2ts.solver.posterior import smoothing_correction
from sm2ts.solver.smoothing import check_determined
from sm2ts.solver.threads import numerics
from sm2ts.splines.surfaces import Surface
from sm2ts.ungrouping.grouped_counts import GroupedCounts, non_negative_grid

#: Exposure is no count. It is ungrouped at this mean a group, so that its unit does not matter.
_EXPOSURE_AS_COUNT = 1e4


@dataclass(frozen=True, eq=False)
class CompositeModel(PoissonModel):
    """Its observations are the counts that are not missing."""

    grouped: GroupedCounts
    surface: Surface

    response = "counts"

    @cached_property
    def likelihood(self) -> CompositeLikelihood:
        grouped = self.grouped
        exposure = np.ones(grouped.fine_shape) if grouped.exposure is None else grouped.exposure
        return CompositeLikelihood(
            self.surface, grouped.points, grouped.counts, grouped.composition, exposure
        )

    @cached_property
    def roughness(self) -> Roughness:
        return Roughness(self.likelihood.products.pattern, self.surface.block)

    @property
    def param_names(self) -> list[str]:
        return self.surface.names

    @property
    def n_bins(self) -> int:
        return int(self.likelihood.observed.sum())

    @property
    def llf_constant(self) -> float:
        likelihood = self.likelihood
        exposure = compose(likelihood.composition, likelihood.exposure)
        return float((xlogy(likelihood.counts, exposure) - gammaln(likelihood.counts + 1)).sum())

    def pieces(self) -> Iterator[Observations]:
        likelihood = self.likelihood
        by_axis = (
            sparse.identity(size) if matrix is None else sparse.csr_array(matrix)
            for matrix, size in zip(likelihood.composition, likelihood.counts.shape)
        )
        observed = np.flatnonzero(likelihood.observed)
        yield Observations(
            products=likelihood.products,
            endog=likelihood.counts.take(observed),
            cell=np.arange(likelihood.exposure.size),
            exposure=likelihood.exposure.ravel(),
            composition=sparse.csr_array(sparse.kron(*by_axis))[observed],
        )


@dataclass(eq=False)
class CompositeFit(PenalizedFit):
    """A fitted `CompositeModel`."""

    model: CompositeModel
    estimate: Estimate
    covariance: Covariance

    def __post_init__(self) -> None:
        self.surface = self.model.surface

    def ungrouped(self, preserve_totals: bool = True) -> Array:
        """The fine grid's fitted counts, or those scaled to sum to each observed count."""
        likelihood = self.model.likelihood
        grouped = self.model.grouped
        fine = likelihood.fine(self.estimate.params)
        if not preserve_totals:
            return fine
        if grouped.overlapping:
            raise ValueError(
                "The groups overlap, so their totals cannot all be kept. Pass "
                "preserve_totals=False."
            )
        ratio = likelihood.counts / np.maximum(compose(likelihood.composition, fine), 1e-300)
        is_observed = grouped.sum_over_holders(likelihood.observed) > 0
        return np.where(is_observed, fine * grouped.sum_over_holders(ratio), fine)

    def log_rates(self) -> tuple[Array, Array]:
        """On the fine grid, with their standard errors."""
        products = self.model.likelihood.products
        on_pattern = self.covariance.blocks[0][products.pattern.rows, products.pattern.columns]
        variances = np.maximum(products.quadratic(on_pattern), 0)
        return products.predict(self.estimate.params), np.sqrt(variances)


@numerics()
def fit_composite(grouped: GroupedCounts, surface: Surface, options: Options) -> CompositeFit:
    model = CompositeModel(grouped, surface)
    likelihood = model.likelihood
    try:
        check_determined(model.roughness, likelihood.at(likelihood.start()), likelihood.totals)
        optimum = solve(criterion_of(model, likelihood, options), options, model.statistics)
        inverse = optimum.solution.system.inverse().scaled(optimum.criterion.scale)
        covariance = inverse.plus(smoothing_correction(optimum))
    except Singular:
        raise ValueError(
            "counts cannot be ungrouped with this smoothing: too few groups have counts "
            "to determine a trend. Use penalty_order=1, or a less extreme rho."
        ) from None
    llf_constant = -float(gammaln(likelihood.counts + 1).sum())
    estimate = Estimate.of(optimum, optimum.params, covariance.root, llf_constant)
    estimate.warn_if_unconverged("the composite link model")
    return CompositeFit(model, estimate, covariance)


def question_counts(fit: CompositeFit) -> None:
    """Warn of values that are no counts, and of counts that leave the shape open."""
    likelihood = fit.model.likelihood
    options = fit.estimate.options
    total = likelihood.counts.sum()
    fractional = (likelihood.counts % 1 > 1e-9).any()
    tiny = total < likelihood.observed.sum()
    sum_like_shares = np.isclose(total / likelihood.counts.shape[1], [1, 100], rtol=0.005).any()
    if fractional and (tiny or sum_like_shares) and options.scale == 1 and options.rho is None:
        warn(
            f"These look like shares or rates, not counts: they sum to {total:.4g}. The smoothing "
            "takes them for that many events, and flattens them. Multiply them, and any exposure, "
            "by the size of the population (or by a radix such as 100,000).",
            ValueWarning,
        )
    try:
        point = likelihood.at(fit.estimate.params)
        check_determined(fit.model.roughness, point, likelihood.totals, 1e-4 * min(total, 1))
    except Singular:
        warn(
            "The counts leave the shape open: too few groups have any to determine a trend, so "
            "the result within a group is arbitrary. Use penalty_order=1.",
            ValueWarning,
        )


def fine_exposure(exposure: Any, grouped: GroupedCounts, surface: Surface) -> Array:
    """The exposure on the fine grid. If it is grouped like the counts, it is ungrouped itself."""
    array = non_negative_grid("exposure", exposure)
    fine_shape = grouped.fine_shape[: grouped.ndim]
    grouped_shape = grouped.counts.shape[: grouped.ndim]
    if array.shape not in (fine_shape, grouped_shape):
        raise ValueError(
            f"exposure has shape {array.shape}; it must match the fine grid, {fine_shape}, or "
            f"the groups, {grouped_shape}."
        )
    fine = array.reshape(len(array), -1)
    if array.shape != fine_shape and np.nansum(array) > 0:
        _refuse_counts(grouped, np.isnan(fine) & ~np.isnan(grouped.counts), "a missing exposure")
        factor = _EXPOSURE_AS_COUNT * fine.size / np.nansum(fine)
        as_counts = replace(grouped, counts=fine * factor)
        fine = fit_composite(as_counts, surface, Options(cov_type="nonrobust")).ungrouped() / factor
    if not np.isfinite(fine).all() or not fine.any():
        raise ValueError("exposure is all zero, or has missing values on the fine grid.")
    unexposed = (grouped.counts > 0) & (compose(grouped.composition, fine) == 0)
    _refuse_counts(grouped, unexposed, "no exposure")
    return fine


def _refuse_counts(grouped: GroupedCounts, bad: Array, lack: str) -> None:
    where = np.argwhere(grouped.as_given(bad)).tolist()
    if where:
        raise ValueError(f"The groups at {listing(where, 5)} have counts but {lack}.")
