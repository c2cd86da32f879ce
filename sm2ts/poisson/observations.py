"""A model as the rows of a Poisson GLM.

Residuals, influence, the deviance and other methods of statsmodels need a count and a row of the
design for each observation. Fitting needs neither, so they are laid out only when asked for.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from sm2ts import limits
from sm2ts._slices import consecutive
from sm2ts._typing import Array
from sm2ts.kernels.effects import Effects
from sm2ts.kernels.poisson import capped_exp
from sm2ts.solver.penalty import Roughness
from sm2ts.solver.products import Products, TensorProducts


@dataclass(frozen=True)
class Observations:
    """Counts `endog` with the means ``composition @ (exposure * exp(design @ params + offset))``.

    A row of the design is a `cell` of (strata, u, s), with the covariates in row `pattern` of
    `effects`. Without a composition there is one such row for each count.
    """

    products: Products
    n_strata: int
    endog: Array
    cell: Array
    exposure: Array
    pattern: Array | None = None
    effects: Effects | None = None
    composition: Any = None
    #: For each count, a record that has its covariates; None if there are no `effects`.
    example: Array | None = None
    #: For each count, its bin of each clock; None if there is no clock.
    clock_bins: Array | None = None

    @classmethod
    def stack(cls, pieces: list["Observations"]) -> "Observations":
        """One piece after another. Each has its own patterns, if any has."""
        if len(pieces) == 1:
            return pieces[0]
        pattern = None
        effects = None
        composition = None
        example = None
        each = [piece.effects for piece in pieces if piece.effects is not None]
        if each:
            places = consecutive(map(len, each))
            pattern = np.concatenate([p.pattern + at.start for p, at in zip(pieces, places)])
            effects = Effects.stack(each)
            example = np.concatenate([p.example for p in pieces if p.example is not None])
        clock_bins = [piece.clock_bins for piece in pieces if piece.clock_bins is not None]
        if any(piece.composition is not None for piece in pieces):
            blocks = [
                sparse.identity(len(p.endog)) if p.composition is None else p.composition
                for p in pieces
            ]
            composition = sparse.csr_array(sparse.block_diag(blocks))
        return cls(
            products=pieces[0].products,
            n_strata=pieces[0].n_strata,
            endog=np.concatenate([piece.endog for piece in pieces]),
            cell=np.concatenate([piece.cell for piece in pieces]),
            exposure=np.concatenate([piece.exposure for piece in pieces]),
            pattern=pattern,
            effects=effects,
            composition=composition,
            example=example,
            clock_bins=np.concatenate(clock_bins) if clock_bins else None,
        )

    @property
    def n_effects(self) -> int:
        return 0 if self.effects is None else len(self.effects.border.order)

    @property
    def offset(self) -> Array | None:
        """The offset of each row of the design; None if all are 0."""
        if self.effects is None or not self.effects.offset.any():
            return None
        return self.effects.offset[self.pattern]

    @property
    def _n_bins(self) -> int:
        return len(self.products.u) * len(self.products.s)

    def compose(self, fine: Any) -> Any:
        """From a value for each row of the design to one for each count."""
        return fine if self.composition is None else self.composition @ fine

    def points(self) -> tuple[Array, Array, Array]:
        """Each count's stratum, u and s. Over several rows of the design, u is their middle."""
        shape = self.n_strata, len(self.products.u), len(self.products.s)
        stratum, u_bin, s_bin = np.unravel_index(self.cell, shape)
        u = self.compose(self.products.u[u_bin]) / self.compose(np.ones(len(u_bin)))
        first = slice(None)
        if self.composition is not None:
            first = self.composition.indices[self.composition.indptr[:-1]]
        return stratum[first], u, self.products.s[s_bin[first]]

    def fine_mean(self, params: Array) -> Array:
        """The mean of each row of the design."""
        effects, coefficients = np.split(params, [self.n_effects])
        surfaces = self.products.predict(coefficients.reshape(-1, self.products.surface.size))
        log_rate = surfaces.take(self.cell)
        if self.effects is not None and self.pattern is not None:
            log_rate += self.effects.log_risk(effects, self.pattern, self.cell % self._n_bins)
        return self.exposure * capped_exp(log_rate)

    def mean(self, params: Array) -> Array:
        """The mean of each count."""
        return np.maximum(self.compose(self.fine_mean(params)), 1e-300)

    @cached_property
    def design(self) -> sparse.csr_array:
        products = self.products
        surface = products.surface
        n_dense = 0 if self.effects is None else self.n_effects - len(self.effects.border.sparse)
        if isinstance(products, TensorProducts):
            n_splines = (surface.u.degree + 1) * (surface.s.degree + 1)
            _check_size(len(self.cell) * (n_splines + n_dense), "sparse")
            in_bins = sparse.kron(*map(sparse.csr_array, products.bases))
        else:
            _check_size(len(self.cell) * (surface.size + n_dense), "sparse")
            rows = surface.rows(products.u, products.s[None])
            in_bins = sparse.csr_array(rows.reshape(-1, surface.size))
        of_surfaces = sparse.csr_array(sparse.block_diag([in_bins] * self.n_strata))[self.cell]
        if self.effects is None or self.pattern is None or not self.n_effects:
            return of_surfaces
        of_effects = self.effects.design(self.pattern, self.cell % self._n_bins)
        return sparse.csr_array(sparse.hstack([of_effects, of_surfaces]))

    def dense(self, matrix: Any = None) -> Array:
        """The design, or another sparse matrix over the parameters, as an array."""
        n_rows = len(self.cell) if matrix is None else matrix.shape[0]
        n_params = self.n_effects + self.n_strata * self.products.surface.size
        _check_size(n_rows * n_params, "dense")
        return (self.design if matrix is None else matrix).toarray()

    def slopes(self, params: Array) -> sparse.csr_array:
        """The derivatives of each log mean: the design itself, unless there is a composition."""
        if self.composition is None:
            return self.design
        summed = self.composition @ scale_rows(self.design, self.fine_mean(params))
        return scale_rows(summed, 1 / self.mean(params))


def _check_size(size: int, kind: str) -> None:
    limits.require(
        "MAX_DENSE_VALUES",
        size,
        f"the values of the {kind} design matrix (exog)",
        "Fitting, curves and the summary do not need it. Use wider bins or lower n_splines.",
    )


def scale_rows(matrix: Any, factors: Array) -> sparse.csr_array:
    return sparse.csr_array(sparse.diags(factors) @ matrix)


def row_variances(rows: Any, covariance: Array) -> Array:
    """The diagonal of rows @ covariance @ rows', a few rows at a time."""
    size = max(1_000_000 // len(covariance), 1)
    parts = (sparse.csr_array(rows[i : i + size]) for i in range(0, rows.shape[0], size))
    return np.concatenate([((part @ covariance) * part.toarray()).sum(axis=1) for part in parts])


class Statistics(NamedTuple):
    """Sums over the observations."""

    nobs: int
    deviance: float
    pearson_chi2: float
    null_deviance: float
    #: The mean of observed over expected. Only the fit needs it, so it is not saved.
    mean_ratio: float = 1.0


class PoissonModel(ABC):
    """A model before it is fitted, as far as the methods of a GLM need to know it."""

    @property
    @abstractmethod
    def response(self) -> str:
        """The name of what is counted."""

    @property
    @abstractmethod
    def param_names(self) -> list[str]: ...

    @property
    @abstractmethod
    def n_bins(self) -> int:
        """BIC's n."""

    @property
    @abstractmethod
    def llf_constant(self) -> float:
        """What the log-likelihood adds to the sum of y log(mu / exposure) - mu."""

    @property
    @abstractmethod
    def roughness(self) -> Roughness:
        """The penalty, apart from its smoothing parameters."""

    @abstractmethod
    def pieces(self) -> Iterator[Observations]:
        """The observations, in pieces of bounded size."""

    @cached_property
    def observations(self) -> Observations:
        return Observations.stack(list(self.pieces()))

    def statistics(self, params: Array) -> Statistics:
        return StatisticSums(self.pieces(), params).statistics()


class StatisticSums:
    """What `Statistics` are made from. The null model is one constant rate, times any offset."""

    def __init__(self, pieces: Iterable[Observations], params: Array) -> None:
        self.nobs = 0
        self.expected = 0.0
        self.exposure = 0.0
        self._events = 0.0
        self._half_deviance = 0.0
        self._pearson = 0.0
        self._ratios = 0.0
        self._log_ratios = 0.0
        for piece in pieces:
            self._add(piece.endog, piece.mean(params), piece.mean(np.zeros_like(params)))

    def _add(self, y: Array, mean: Array, at_unit_rate: Array) -> None:
        self.nobs += len(y)
        self.expected += float(mean.sum())
        self.exposure += float(at_unit_rate.sum())
        self._events += float(y.sum())
        self._half_deviance += float((xlogy(y, y / mean) - y + mean).sum())
        self._pearson += float(((y - mean) ** 2 / mean).sum())
        self._ratios += float((y / mean).sum())
        self._log_ratios += float(xlogy(y, y / at_unit_rate).sum())

    def add_zeros(self, nobs: int, expected: float, exposure: float) -> None:
        """Add counts of 0, of which only these totals matter."""
        self.nobs += nobs
        self.expected += expected
        self.exposure += exposure
        self._half_deviance += expected
        self._pearson += expected

    def statistics(self) -> Statistics:
        crude_rate = self._events / self.exposure
        return Statistics(
            nobs=self.nobs,
            deviance=2 * self._half_deviance,
            pearson_chi2=self._pearson,
            null_deviance=2 * (self._log_ratios - self._events * float(np.log(crude_rate))),
            mean_ratio=self._ratios / self.nobs,
        )
