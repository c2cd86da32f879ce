"""A model as the rows of a Poisson GLM, for what statsmodels' methods need. Fitting does not."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from sm2ts import limits
from sm2ts._typing import Array
from sm2ts.estimation.likelihoods.effects import Effects
from sm2ts.estimation.likelihoods.table import capped_exp
from sm2ts.solver.penalty import Roughness
from sm2ts.solver.products import Products, TensorProducts


@dataclass(frozen=True)
class Observations:
    """Counts `endog` with means `composition @ (exposure * exp(design row + offset))`.

    A design row is a `cell` of (strata, u, s) with the covariates of a `pattern`. Without a
    composition there is one row for each count.
    """

    products: Products
    endog: Array
    cell: Array
    exposure: Array
    pattern: Array | None = None
    x: Effects | None = None
    composition: Any = None

    @classmethod
    def stack(cls, parts: list["Observations"]) -> "Observations":
        """One after another. Each has its own patterns, if any has."""
        first = parts[0]
        if len(parts) == 1:
            return first

        def joined(name: str) -> Any:
            values = [getattr(part, name) for part in parts]
            return None if values[0] is None else np.concatenate(values)

        pattern = x = composition = None
        if first.pattern is not None:
            starts = np.cumsum([0] + [len(part.x) for part in parts if part.x is not None])
            pattern = np.concatenate([part.pattern + start for part, start in zip(parts, starts)])
            x = Effects.stack([part.x for part in parts if part.x is not None])
        if any(part.composition is not None for part in parts):
            blocks = [
                sparse.identity(len(p.endog)) if p.composition is None else p.composition
                for p in parts
            ]
            composition = sparse.csr_array(sparse.block_diag(blocks))
        arrays = (joined("endog"), joined("cell"), joined("exposure"))
        return cls(first.products, *arrays, pattern, x, composition)

    @property
    def n_effects(self) -> int:
        return 0 if self.x is None else len(self.x.border.order)

    @property
    def offset(self) -> Array | None:
        return None if self.x is None else self.x.offset

    @property
    def _on_grid(self) -> Array:
        """The cells, without their strata."""
        return self.cell % (len(self.products.u) * len(self.products.s))

    @property
    def n_strata(self) -> int:
        """Every stratum has exposure, so the last cell tells."""
        return int(self.cell.max()) // (len(self.products.u) * len(self.products.s)) + 1

    def compose(self, fine: Any) -> Any:
        return fine if self.composition is None else self.composition @ fine

    def fine_mean(self, params: Array) -> Array:
        p = self.n_effects
        log_rate = self.products.predict(params[p:].reshape(-1, self.products.surface.size)).take(
            self.cell
        )
        if self.x is not None and self.pattern is not None:
            cells = self._on_grid if self.x.border.changes else self.cell
            log_rate += self.x.linear(params[:p], self.pattern, cells)
        return self.exposure * capped_exp(log_rate)

    def mean(self, params: Array) -> Array:
        return np.maximum(self.compose(self.fine_mean(params)), 1e-300)

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The design rows."""
        products, surface = self.products, self.products.surface
        width = (
            (surface.u.degree + 1) * (surface.s.degree + 1)
            if isinstance(products, TensorProducts)
            else surface.size
        )
        dense = 0 if self.x is None else self.n_effects - len(self.x.border.sparse)
        self._require(len(self.cell) * (width + dense), "sparse")
        if isinstance(products, TensorProducts):
            on_grid = sparse.kron(*map(sparse.csr_array, products.bases))
        else:
            on_grid = sparse.csr_array(
                surface.rows(products.u, products.s[None]).reshape(-1, surface.size)
            )
        rows = sparse.csr_array(sparse.block_diag([on_grid] * self.n_strata))[self.cell]
        if self.x is None or self.pattern is None or not self.n_effects:
            return rows
        return sparse.csr_array(sparse.hstack([self.x.design(self.pattern, self._on_grid), rows]))

    def dense(self, matrix: Any = None) -> Array:
        """The design rows, or another matrix over the parameters, as an array."""
        width = self.n_effects + self.n_strata * self.products.surface.size
        self._require((len(self.cell) if matrix is None else matrix.shape[0]) * width, "dense")
        return (self.matrix if matrix is None else matrix).toarray()

    def _require(self, size: int, kind: str) -> None:
        limits.require(
            "MAX_DENSE_VALUES",
            size,
            f"the values of the {kind} design matrix (exog)",
            "Fitting, curves and the summary do not need it. Use wider bins or lower n_splines.",
        )

    def slopes(self, params: Array) -> sparse.csr_array:
        """The derivatives of each log mean: the design itself, unless there is a composition."""
        if self.composition is None:
            return self.matrix
        summed = self.composition @ scale_rows(self.matrix, self.fine_mean(params))
        return scale_rows(summed, 1 / self.mean(params))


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


class Counts(ABC):
    """What a model counts, as far as the methods of a GLM need to know."""

    @property
    @abstractmethod
    def response(self) -> str: ...

    @property
    @abstractmethod
    def names(self) -> list[str]:
        """Of the parameters."""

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
    def roughness(self) -> Roughness: ...

    @abstractmethod
    def pieces(self) -> Iterator[Observations]:
        """The observations, in pieces of bounded size."""

    @cached_property
    def observations(self) -> Observations:
        return Observations.stack(list(self.pieces()))

    def statistics(self, params: Array) -> Statistics:
        sums = np.zeros(6)
        for piece in self.pieces():
            y, mean, base = piece.endog, piece.mean(params), piece.mean(np.zeros_like(params))
            summands = (
                xlogy(y, y / mean) - y + mean,
                (y - mean) ** 2 / mean,
                xlogy(y, y / base),
                y,
                base,
            )
            sums += (len(y), *map(np.sum, summands))
        n, half, pearson, kernel, events, unit_rate = sums.tolist()
        null_deviance = 2 * (kernel - events * float(np.log(events / unit_rate)))
        return Statistics(int(n), 2 * half, pearson, null_deviance)
