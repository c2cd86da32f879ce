"""Events in the open interval of u: a composite link over the unknown age."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sm2ts._typing import Array
from sm2ts.estimation.likelihoods.table import capped_exp, saturated
from sm2ts.solver.likelihood import Information, Likelihood, Point
from sm2ts.solver.products import Products


@dataclass(frozen=True)
class OpenCells:
    """For one cause, the open group's cells: a covariate pattern in a bin of s each.

    They are sorted by stratum, then by bin.
    """

    stratum: Array
    s_bin: Array
    events: Array
    exposure: Array
    x: Array
    offset: Array

    def take(self, chosen: Array) -> "OpenCells":
        fields = (self.stratum, self.s_bin, self.events, self.exposure, self.x, self.offset)
        return OpenCells(*(values[chosen] for values in fields))

    @cached_property
    def runs(self) -> list[tuple[int, int, slice]]:
        """The stratum, the bin and the cells of each run that shares both."""
        changes = (np.diff(self.stratum, prepend=-1) != 0) | (np.diff(self.s_bin, prepend=-1) != 0)
        bounds = np.append(np.flatnonzero(changes), len(changes)).tolist()
        return [
            (int(self.stratum[a]), int(self.s_bin[a]), slice(a, b))
            for a, b in itertools.pairwise(bounds)
        ]


class OpenRows:
    """The design in the open bins, (s, ages, coefficients), for the coefficients that it uses."""

    def __init__(self, products: Products, n_open: int) -> None:
        rows = products.surface.rows(products.u[-n_open:], products.s[None])
        used = np.asarray(rows.any(axis=(0, 1)))
        self.columns = np.flatnonzero(used)
        self.values = np.ascontiguousarray(rows[:, :, used].transpose(1, 0, 2))
        self._pattern, position = products.pattern, np.cumsum(used) - 1
        self._entries = np.flatnonzero(used[self._pattern.rows] & used[self._pattern.columns])
        self._pairs = tuple(
            position[index[self._entries]] for index in (self._pattern.rows, self._pattern.columns)
        )

    def predict(self, coefficients: Array) -> Array:
        """(strata, s, ages)."""
        return np.moveaxis(self.values @ coefficients[:, self.columns].T, -1, 0)

    def project(self, grid: Array) -> Array:
        """From (strata, s, ages, n) to (strata, coefficients, n)."""
        projected = np.zeros((len(grid), self._pattern.size, grid.shape[-1]))
        flat = self.values.reshape(-1, len(self.columns))
        projected[:, self.columns] = flat.T @ grid.reshape(len(grid), len(flat), -1)
        return projected

    def gram(self, weights: Array) -> Array:
        """From (strata, s, ages, ages) to values on the pattern."""
        flat = self.values.reshape(-1, len(self.columns))
        dense = flat.T @ (weights @ self.values).reshape(len(weights), *flat.shape)
        values = np.zeros((len(weights), len(self._pattern.rows)))
        values[:, self._entries] = dense[:, self._pairs[0], self._pairs[1]]
        return values


class OpenGroupLikelihood(Likelihood):
    """The likelihood of the known ages, plus that of the open cells.

    A cell's mean is its exposure times the sum over ages of share times hazard. The `shares`
    (cells, ages) of those at risk are fixed here.
    """

    def __init__(self, known: Likelihood, rows: OpenRows, cells: OpenCells, shares: Array) -> None:
        self.known, self.rows, self.cells, self.shares = known, rows, cells, shares
        self.products, self.n_effects = known.products, known.n_effects
        self.totals = known.totals + np.bincount(cells.stratum, cells.events, len(known.totals))
        self._saturated = saturated(cells.events, cells.exposure)
        self.saturated = known.saturated + self._saturated

    def means(self, params: Array) -> tuple[Array, Array]:
        """Each cell's mean, and the part of it that each age accounts for."""
        effects, coefficients = self.split(params)
        cells = self.cells
        rates = (
            capped_exp(self.rows.predict(coefficients))[cells.stratum, cells.s_bin] * self.shares
        )
        rate = np.maximum(rates.sum(axis=1), 1e-200)
        risk = capped_exp(cells.x @ effects + cells.offset)
        return np.maximum(cells.exposure * risk * rate, 1e-300), rates / rate[:, None]

    def _sums(self, left: Array, right: Array) -> Array:
        """left' right within each stratum and bin of s."""
        sums = np.zeros((len(self.totals), len(self.products.s), left.shape[1], right.shape[1]))
        for stratum, s_bin, run in self.cells.runs:
            np.dot(left[run].T, right[run], out=sums[stratum, s_bin])
        return sums

    def at(self, params: Array) -> Point:
        known, cells = self.known.at(params), self.cells
        mean, parts = self.means(params)
        n_ages, residual = parts.shape[1], cells.events - mean
        sums = self._sums(
            parts, np.column_stack([residual, cells.x * mean[:, None], parts * mean[:, None]])
        )
        projected = self.rows.project(sums[..., :-n_ages])
        blocks, cross, corner = known.information
        if cross is not None:
            cross, corner = cross + projected[..., 1:], corner + (cells.x.T * mean) @ cells.x

        def curvature() -> Information:
            weights = self._sums(parts, parts * cells.events[:, None]) - sums[..., :1] * np.eye(
                n_ages
            )
            return Information(blocks + self.rows.gram(weights), cross, corner)

        kernel = cells.events @ np.log(mean / cells.exposure) - mean.sum()
        return Point(
            known.deviance + 2 * float(self._saturated - kernel),
            known.score + np.concatenate([residual @ cells.x, projected[..., 0].ravel()]),
            Information(blocks + self.rows.gram(sums[..., -n_ages:]), cross, corner),
            curvature,
        )

    def expected(self, params: Array) -> Array:
        expected = self.known.expected(params)
        mean, parts = self.means(params)
        expected[:, -parts.shape[1] :] += self._sums(parts, mean[:, None])[..., 0].transpose(
            0, 2, 1
        )
        return expected

    def given(self, effects: Array) -> list[Likelihood]:
        cells = self.cells
        fixed = replace(
            cells,
            stratum=np.zeros_like(cells.stratum),
            x=cells.x[:, :0],
            offset=cells.offset + cells.x @ effects,
        )
        alone = self.known.given(effects)
        for g, known in enumerate(alone):
            if (own := cells.stratum == g).any():
                alone[g] = OpenGroupLikelihood(known, self.rows, fixed.take(own), self.shares[own])
        return alone
