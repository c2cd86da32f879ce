"""The penalized composite link model: from grouped counts to counts on a fine grid."""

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
from sm2ts.estimation.estimate import Estimate, Fitted, solve
from sm2ts.estimation.grouping import Grouping, as_grid
from sm2ts.estimation.likelihoods.composite import CompositeLikelihood, compose
from sm2ts.estimation.observations import Counts, Observations
from sm2ts.solver.banded import Singular
from sm2ts.solver.covariance import Covariance
from sm2ts.solver.penalty import Roughness
from sm2ts.solver.posterior import smoothing_correction
from sm2ts.solver.smoothing import Options, check_determined
from sm2ts.solver.threads import numerics
from sm2ts.splines.surfaces import Surface


@dataclass(frozen=True, eq=False)
class GroupedCounts(Counts):
    """The observations are the groups that are not missing."""

    grouping: Grouping
    surface: Surface
    response = "counts"

    @cached_property
    def likelihood(self) -> CompositeLikelihood:
        g = self.grouping
        exposure = np.ones(g.fine_shape) if g.exposure is None else g.exposure
        return CompositeLikelihood(self.surface, g.points, g.counts, g.composition, exposure)

    @cached_property
    def roughness(self) -> Roughness:
        return Roughness(self.likelihood.products.pattern, self.surface.block)

    @property
    def names(self) -> list[str]:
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
        marginals = (
            sparse.identity(size) if matrix is None else sparse.csr_array(matrix)
            for matrix, size in zip(likelihood.composition, likelihood.counts.shape)
        )
        observed = np.flatnonzero(likelihood.observed)
        summing = sparse.csr_array(sparse.kron(*marginals))[observed]
        counts, exposure = likelihood.counts.take(observed), likelihood.exposure.ravel()
        yield Observations(
            likelihood.products, counts, np.arange(exposure.size), exposure, composition=summing
        )


@dataclass(eq=False)
class GroupedFit(Fitted):
    counts: GroupedCounts
    estimate: Estimate
    covariance: Covariance

    def __post_init__(self) -> None:
        self.surface = self.counts.surface

    def ungrouped(self, preserve_totals: bool = True) -> Array:
        """The fine grid's fitted counts, or those scaled to the count of their group."""
        likelihood = self.counts.likelihood
        fine = likelihood.fine(self.estimate.params)
        if not preserve_totals:
            return fine
        if self.counts.grouping.overlapping:
            raise ValueError(
                "The groups overlap, so their totals cannot all be kept. Pass "
                "preserve_totals=False."
            )
        ratio = likelihood.counts / np.maximum(compose(likelihood.composition, fine), 1e-300)
        in_group = self.counts.grouping.memberships(likelihood.observed) > 0
        return np.where(in_group, fine * self.counts.grouping.memberships(ratio), fine)

    def log_rates(self) -> tuple[Array, Array]:
        """On the fine grid, with their standard errors."""
        products = self.counts.likelihood.products
        on_pattern = self.covariance.blocks[0][products.pattern.rows, products.pattern.columns]
        variances = np.maximum(products.quadratic(on_pattern), 0)
        return products.predict(self.estimate.params), np.sqrt(variances)


@numerics()
def fit_grouped(grouping: Grouping, surface: Surface, options: Options) -> GroupedFit:
    counts = GroupedCounts(grouping, surface)
    likelihood = counts.likelihood
    try:
        check_determined(counts.roughness, likelihood.at(likelihood.start()), likelihood.totals)
        optimum = solve(counts, likelihood, options, counts.statistics)
        inverse = optimum.solution.system.inverse().scaled(optimum.criterion.scale)
        covariance = inverse.plus(smoothing_correction(optimum))
    except Singular:
        raise ValueError(
            "counts cannot be ungrouped with this smoothing: too few groups have counts "
            "to determine a trend. Use penalty_order=1, or a less extreme rho."
        ) from None
    constant = -float(gammaln(likelihood.counts + 1).sum())
    estimate = Estimate.of(optimum, optimum.params, covariance.root, constant)
    estimate.warn_if_unconverged("the composite link model")
    return GroupedFit(counts, estimate, covariance)


def question(fitted: GroupedFit) -> None:
    """Warn of values that are no counts, and of counts that leave the shape open."""
    likelihood, options = fitted.counts.likelihood, fitted.estimate.options
    total, fractional = likelihood.counts.sum(), (likelihood.counts % 1 > 1e-9).any()
    shares = (
        total < likelihood.observed.sum()
        or np.isclose(total / likelihood.counts.shape[1], [1, 100], rtol=0.005).any()
    )
    if fractional and shares and options.scale == 1 and options.rho is None:
        warn(
            f"These look like shares or rates, not counts: they sum to {total:.4g}. The smoothing "
            "takes them for that many events, and flattens them. Multiply them, and any exposure, "
            "by the size of the population (or by a radix such as 100,000).",
            ValueWarning,
        )
    try:
        point = likelihood.at(fitted.estimate.params)
        check_determined(fitted.counts.roughness, point, likelihood.totals, 1e-4 * min(total, 1))
    except Singular:
        warn(
            "The counts leave the shape open: too few groups have any to determine a trend, so "
            "the result within a group is arbitrary. Use penalty_order=1.",
            ValueWarning,
        )


def fine_exposure(exposure: Any, grouping: Grouping, surface: Surface) -> Array:
    """The exposure on the fine grid. If it is given for the groups, it is ungrouped itself."""
    array = as_grid("exposure", exposure)
    shapes = [shape[: grouping.ndim] for shape in (grouping.fine_shape, grouping.counts.shape)]
    if array.shape not in shapes:
        raise ValueError(
            f"exposure has shape {array.shape}; it must match the fine grid, {shapes[0]}, or "
            f"the groups, {shapes[1]}."
        )
    fine = array.reshape(len(array), -1)
    if array.shape != shapes[0] and np.nansum(array) > 0:
        lacking = np.argwhere(
            grouping.as_given(np.isnan(fine) & ~np.isnan(grouping.counts))
        ).tolist()
        if lacking:
            raise ValueError(
                f"The groups at {listing(lacking, 5)} have counts but a missing exposure."
            )
        # Exposure is no count: a fixed total makes its smoothing free of the unit of time.
        factor = 1e4 * fine.size / np.nansum(fine)
        scaled = replace(grouping, counts=fine * factor)
        fine = fit_grouped(scaled, surface, Options(cov_type="nonrobust")).ungrouped() / factor
    if not np.isfinite(fine).all() or not fine.any():
        raise ValueError("exposure is all zero, or has missing values on the fine grid.")
    unexposed = (grouping.counts > 0) & (compose(grouping.composition, fine) == 0)
    if unexposed.any():
        where = np.argwhere(grouping.as_given(unexposed)).tolist()
        raise ValueError(f"The groups at {listing(where, 5)} have counts but no exposure.")
    return fine
