"""The penalized composite link model: from grouped counts to counts on a fine grid.

The counts are Poisson with the means C gamma, where gamma = exposure exp(B a) is smooth on the
fine grid, and C sums its bins.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import repeat

import numpy as np
from scipy import sparse
from scipy.special import gammaln, xlogy

from sm2ts._typing import Array
from sm2ts.kernels.poisson import capped_exp
from sm2ts.likelihoods.composite import CompositeLikelihood, compose
from sm2ts.poisson.estimate import Estimate, PenalizedFit, criterion_of
from sm2ts.poisson.observations import Observations, PoissonModel
from sm2ts.solver.banded import Singular
from sm2ts.solver.covariance import Covariance
from sm2ts.solver.dispersion import solve
from sm2ts.solver.optimum import Optimum, Options, check_determined
from sm2ts.solver.penalty import Roughness
from sm2ts.solver.posterior import smoothing_correction
from sm2ts.solver.smoothing import MOST_ROUNDS
from sm2ts.solver.threads import numerics
from sm2ts.splines.surfaces import Surface
from sm2ts.splines.whole_life import WholeLife
from sm2ts.ungrouping.age_structure import steadied_exposure, tilts
from sm2ts.ungrouping.grouped_counts import GroupedCounts

#: The relative error of a count at which an estimate of the dispersion starts.
_MOST_HEAPING = 0.3


@dataclass(frozen=True, eq=False)
class CompositeModel(PoissonModel):
    """Its observations are the counts that are not missing."""

    grouped: GroupedCounts
    surface: Surface

    response = "counts"

    @property
    def fine_exposure(self) -> Array:
        """1 in every bin, if the counts have none."""
        exposure = self.grouped.exposure
        return np.ones(self.grouped.fine_shape) if exposure is None else exposure

    @cached_property
    def likelihood(self) -> CompositeLikelihood:
        grouped = self.grouped
        exposure = self.fine_exposure
        if self.is_whole_life and grouped.exposure is not None:
            exposure = steadied_exposure(grouped)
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

    @property
    def is_whole_life(self) -> bool:
        return isinstance(self.surface, WholeLife)

    def exposure_errors(self) -> Iterable[Array]:
        """Independent errors of the log exposure on the fine grid. Plain splines have none."""
        is_estimated = self.is_whole_life and self.grouped.grouped_exposure is not None
        return tilts(self.grouped) if is_estimated else ()

    def pieces(self) -> Iterator[Observations]:
        likelihood = self.likelihood
        by_axis = (
            sparse.identity(size) if matrix is None else sparse.csr_array(matrix)
            for matrix, size in zip(likelihood.composition, likelihood.counts.shape)
        )
        observed = np.flatnonzero(likelihood.observed)
        yield Observations(
            products=likelihood.products,
            n_strata=1,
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
        fine = capped_exp(self.log_rates) * self.model.fine_exposure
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

    @property
    def log_rates(self) -> Array:
        """On the fine grid."""
        return self.model.likelihood.products.predict(self.estimate.params)

    def log_rate_se(self) -> Array:
        return self._standard_errors(repeat(0.0))

    def log_count_se(self) -> Array:
        """A fitted count is a rate times an exposure, which may have an error of its own."""
        return self._standard_errors(self.model.exposure_errors())

    @cached_property
    def _variances_given_exposure(self) -> Array:
        """The variances of the log rates, if the exposure were known."""
        products = self.model.likelihood.products
        on_pattern = self.covariance.blocks[0][products.pattern.rows, products.pattern.columns]
        return np.maximum(products.quadratic(on_pattern), 0)

    def _standard_errors(self, direct_errors: Iterable[Array | float]) -> Array:
        """Add each error of the exposure: through the rates, and `direct_errors` besides.

        The covariance's root has a column for each, with the change that it makes in the estimate.
        """
        products = self.model.likelihood.products
        variances = self._variances_given_exposure.copy()
        for change, direct in zip(self.covariance.root.T, direct_errors):
            variances += (products.predict(change) + direct) ** 2
        return np.sqrt(variances)


def composite_optimum(model: CompositeModel, options: Options) -> Optimum:
    """Raises `Singular` if the counts determine no fit."""
    likelihood = model.likelihood
    check_determined(model.roughness, likelihood.at(likelihood.start()), likelihood.totals)
    criterion = criterion_of(model, likelihood, options)
    if isinstance(model.surface, WholeLife):
        criterion = replace(criterion, scale=model.surface.scale)
    return solve(criterion, options, model.statistics)


def _solved(
    grouped: GroupedCounts, surface: Surface, options: Options
) -> tuple[CompositeModel, Optimum]:
    """The priors of a whole life depend on the dispersion, so they take turns with its estimate.

    That starts high. From 1, the fit would follow every heap and leave nothing to estimate it by.
    """
    if not isinstance(surface, WholeLife):
        model = CompositeModel(grouped, surface)
        return model, composite_optimum(model, options)
    scale = options.scale
    if scale == "X2":
        scale = _MOST_HEAPING**2 * np.nanmean(grouped.counts) + 1
    for _ in range(MOST_ROUNDS):
        model = CompositeModel(grouped, replace(surface, scale=float(scale)))
        optimum = composite_optimum(model, options)
        if np.isclose(optimum.criterion.scale, scale, rtol=0.05):
            return model, optimum
        scale = optimum.criterion.scale
    return model, replace(optimum, settled=False)


def _through_exposure(model: CompositeModel, optimum: Optimum) -> Covariance:
    """What the errors of the exposure add: each moves the estimate by H^-1 times its score."""
    likelihood = model.likelihood
    scores = [likelihood.score_change(optimum.params, error) for error in model.exposure_errors()]
    if not scores:
        return Covariance([], [], np.zeros((len(optimum.params), 0)))
    return Covariance([], [], optimum.solution.system.solve(np.column_stack(scores)))


@numerics()
def fit_composite(grouped: GroupedCounts, surface: Surface, options: Options) -> CompositeFit:
    try:
        model, optimum = _solved(grouped, surface, options)
        inverse = optimum.solution.system.inverse().scaled(optimum.criterion.scale)
        covariance = inverse.with_added(smoothing_correction(optimum))
    except Singular:
        raise ValueError(
            "counts cannot be ungrouped with this smoothing: too few groups have counts "
            "to determine a trend. Use penalty_order=1, or a less extreme rho."
        ) from None
    llf_constant = -float(gammaln(model.likelihood.counts + 1).sum())
    estimate = Estimate.of(optimum, optimum.params, covariance.root, llf_constant)
    estimate.warn_if_unconverged("the composite link model")
    return CompositeFit(model, estimate, covariance.with_added(_through_exposure(model, optimum)))
