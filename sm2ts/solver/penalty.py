"""The penalty on all parameters: the border's blocks, then the surface of each stratum."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain, repeat

import numpy as np
from scipy.linalg import block_diag

from sm2ts._typing import Array
from sm2ts.solver.banded import Pattern
from sm2ts.solver.likelihood import Information
from sm2ts.splines.penalties import Block, Shrinkage


class Roughness:
    """What the penalty is apart from its smoothing parameters. The strata share the `border`."""

    def __init__(
        self,
        pattern: Pattern,
        surface: Block,
        border: Sequence[Block] = (),
        empty: Array | None = None,
        n_strata: int = 1,
    ) -> None:
        self.pattern = pattern
        self.surface = surface
        self.border = border
        self.n_effects = sum(block.size for block in border)
        last = border[-1].size if border and isinstance(border[-1], Shrinkage) else 0
        #: The last block's size, if it is diagonal and costs less to eliminate than the surfaces.
        self.n_wide = last if last > n_strata * surface.size else 0
        #: How many smoothing parameters the border has. They come first.
        self.n_shared = sum(len(block.differences) for block in border)
        (a, a2), (b, b2) = pattern.pairs
        squares = [
            np.outer((d.T @ d)[a, a2], b == b2)
            if axis == 0
            else np.outer(a == a2, (d.T @ d)[b, b2])
            for d, axis, _ in surface.differences
        ]
        #: Each S_k of the surface on the pattern, and its ridge.
        self.squares = np.reshape(squares, (len(squares), -1))
        self.ridge = surface.fixed[pattern.rows] * (pattern.rows == pattern.columns)
        if empty is not None and empty.any():
            # A stratum without events starts at a hazard of nothing, where no gradient moves it.
            # This only keeps its block of H regular, with a variance of nothing.
            self.ridge = self.ridge + 1e30 * np.outer(empty, pattern.rows == pattern.columns)
        self._smoothed: dict[int, list[tuple[Block, slice, slice]]] = {}
        self.border_ridge = np.concatenate([np.zeros(0), *(block.fixed for block in border)])

    @cached_property
    def alone(self) -> "Roughness":
        """The roughness of the surface without the border."""
        return Roughness(self.pattern, self.surface)

    def placed(self, n_strata: int) -> Iterator[tuple[Block, slice, slice]]:
        """Each block with its place among the parameters and among the smoothing parameters."""
        first = 0
        k = 0
        for block in chain(self.border, repeat(self.surface, n_strata)):
            count = len(block.differences)
            yield block, slice(first, first + block.size), slice(k, k + count)
            first += block.size
            k += count

    def smoothed(self, n_strata: int) -> list[tuple[Block, slice, slice]]:
        """The blocks of `placed` that have smoothing parameters."""
        if n_strata not in self._smoothed:
            self._smoothed[n_strata] = [
                each for each in self.placed(n_strata) if each[0].differences
            ]
        return self._smoothed[n_strata]


class Penalty:
    """The paper's P at the smoothing parameters `rho`."""

    def __init__(self, roughness: Roughness, rho: Array) -> None:
        self.roughness = roughness
        self.rho = rho
        self.by_stratum = rho[roughness.n_shared :].reshape(-1, len(roughness.squares))
        #: Each stratum's P on the pattern.
        self.values = self.by_stratum @ roughness.squares + roughness.ridge
        self.smoothed = roughness.smoothed(len(self.values))

    @cached_property
    def _narrow(self) -> list[tuple[Block, slice, slice]]:
        """The border's smoothed blocks, but for a wide one."""
        return self.smoothed[: -len(self.values) - bool(self.roughness.n_wide)]

    @cached_property
    def information(self) -> Information:
        """P in the layout of an information."""
        p = self.roughness.n_effects
        q = self.roughness.n_wide
        if not p:
            return Information(self.values)
        corner = np.eye(p - q, p) * self.roughness.border_ridge
        for block, place, k in self._narrow:
            corner[place, place] += np.tensordot(self.rho[k], block.squares, 1)
        wide = np.full(q, self.rho[self.roughness.n_shared - 1]) if q else None
        return Information(self.values, None, corner, wide)

    def dense(self) -> Array:
        surfaces = map(self.roughness.pattern.dense, self.values)
        return block_diag(self.information.square_corner(), *surfaces)

    def at(self, params: Array) -> tuple[float, Array]:
        """The penalty a' P a, and P a."""
        p = self.roughness.n_effects
        surface = self.roughness.surface
        squares, pulls = surface.products(params[p:].reshape(len(self.values), -1))
        value = float(np.vdot(self.by_stratum, squares))
        pull = (self.by_stratum[:, None] @ pulls).ravel()
        if surface.mean is not None:
            departures = params[p:].reshape(len(self.values), -1) - surface.mean
            shrink = (departures * surface.fixed).ravel()
            pull += shrink
            value += float(shrink @ departures.ravel())
        if not p:
            return value, pull
        shrink = self.roughness.border_ridge * params[:p]
        value += float(shrink @ params[:p])
        for block, place, k in self.smoothed[: -len(self.values)]:
            squares, pulls = block.products(params[None, place])
            value += float(self.rho[k] @ squares[0])
            shrink[place] += self.rho[k] @ pulls[0]
        return value, np.concatenate([shrink, pull])

    def times(self, columns: Array) -> Array:
        """P times a matrix."""
        roughness = self.roughness
        ridge = np.append(
            roughness.border_ridge, np.tile(roughness.surface.fixed, len(self.values))
        )
        product = ridge[:, None] * columns
        for block, place, k in self.smoothed:
            product[place] += (self.rho[k] @ block.products(columns[place].T)[1]).T
        return product

    def slopes(self, params: Array) -> tuple[Array, Array]:
        """Derivatives by log rho of a' P a (K,) and of P a (size, K)."""
        values = np.zeros(len(self.rho))
        pulls = np.zeros((len(params), len(self.rho)))
        for block, place, k in self.smoothed:
            (values[k],), (block_pulls,) = block.products(params[None, place])
            pulls[place, k] = block_pulls.T
        return values * self.rho, pulls * self.rho

    @cached_property
    def log_determinant(self) -> tuple[float, Array]:
        """log |P|+, and its derivatives by log rho."""
        values, slopes = zip(*(block.log_determinant(self.rho[k]) for block, _, k in self.smoothed))
        return sum(values), np.concatenate(slopes)

    def traces(self, inverse: Information) -> Array:
        """rho_k tr(Z S_k), for a symmetric Z."""
        roughness = self.roughness
        traces = np.empty(len(self.rho))
        on_pattern = (inverse.blocks * roughness.pattern.multiplicity) @ roughness.squares.T
        traces[roughness.n_shared :] = on_pattern.ravel()
        for block, place, k in self._narrow:
            assert inverse.corner is not None
            traces[k] = [np.vdot(inverse.corner[place, place], square) for square in block.squares]
        if inverse.wide is not None:
            traces[roughness.n_shared - 1] = inverse.wide.sum()
        return traces * self.rho
