"""The penalty on all parameters: the border's blocks, then the surface of each stratum."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain, repeat

import numpy as np
from scipy.linalg import block_diag

from sm2ts._typing import Array
from sm2ts.solver.banded import Pattern
from sm2ts.solver.likelihood import Information
from sm2ts.solver.strata.prior import COMPONENTS, Deviations, ShrunkenSurfaces
from sm2ts.splines.penalties import Block, Shrinkage


class Roughness:
    """What the penalty is apart from its smoothing parameters. The strata share the `border`.

    With `deviations` they also share a common surface, and are shrunk towards it.
    """

    def __init__(
        self,
        pattern: Pattern,
        surface: Block,
        border: Sequence[Block] = (),
        empty: Array | None = None,
        n_strata: int = 1,
        deviations: Deviations | None = None,
    ) -> None:
        self.pattern = pattern
        self.surface = surface
        self.border = border
        self.deviations = deviations
        self.n_effects = sum(block.size for block in border)
        last = border[-1].size if border and isinstance(border[-1], Shrinkage) else 0
        #: The last block's size, if it is diagonal and costs less to eliminate than the surfaces.
        self.n_wide = last if last > n_strata * surface.size and deviations is None else 0
        #: How many smoothing parameters the border has. They come first.
        self.n_shared = sum(len(block.differences) for block in border)
        #: How many follow for each stratum.
        self.n_own = len(surface.differences) + (0 if deviations is None else len(COMPONENTS))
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

    @cached_property
    def of_one_stratum(self) -> "Roughness":
        """The roughness of the border and of one stratum that has events."""
        roughness = Roughness(self.pattern, self.surface, self.border)
        roughness.n_wide = self.n_wide
        return roughness

    def split(self, rho: Array) -> tuple[Array, Array]:
        """Views of the border's smoothing parameters, and of a row of them for each stratum."""
        return rho[: self.n_shared], rho[self.n_shared :].reshape(-1, self.n_own)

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
    """The paper's P at the smoothing parameters `rho`.

    Its derivatives are by the rho of the `smoothed` blocks. Shrunken strata are no such blocks.
    """

    def __init__(self, roughness: Roughness, rho: Array) -> None:
        self.roughness = roughness
        self.rho = rho
        self.shared, self.by_stratum = roughness.split(rho)
        self.shrunken = None
        if roughness.deviations is not None:
            self.shrunken = ShrunkenSurfaces(roughness.deviations, self.by_stratum)
        #: The border's blocks that have smoothing parameters.
        self.smoothed_border = roughness.smoothed(0)
        #: The smoothed blocks of the border, and then the surfaces if the strata are separate.
        self.smoothed = roughness.smoothed(0 if self.shrunken else len(self.by_stratum))

    @cached_property
    def values(self) -> Array:
        """Each separate stratum's P on the pattern."""
        return self.by_stratum @ self.roughness.squares + self.roughness.ridge

    @property
    def _narrow(self) -> list[tuple[Block, slice, slice]]:
        """The border's smoothed blocks, but for a wide one."""
        return self.smoothed_border[:-1] if self.roughness.n_wide else self.smoothed_border

    @cached_property
    def of_border(self) -> Information:
        """The border's P, in the layout of an information."""
        p = self.roughness.n_effects
        q = self.roughness.n_wide
        if not p:
            return Information.in_corner(None, None)
        corner = np.eye(p - q, p) * self.roughness.border_ridge
        for block, place, k in self._narrow:
            corner[place, place] += np.tensordot(self.rho[k], block.squares, 1)
        wide = np.full(q, self.rho[self.roughness.n_shared - 1]) if q else None
        return Information.in_corner(corner, wide)

    def dense(self) -> Array:
        pattern = self.roughness.pattern
        corner = self.of_border.square_corner()
        if self.shrunken is None:
            return block_diag(corner, *map(pattern.dense, self.values))
        return block_diag(corner, self.shrunken.times(np.eye(len(self.by_stratum) * pattern.size)))

    def at(self, params: Array) -> tuple[float, Array]:
        """The penalty a' P a, and P a."""
        p = self.roughness.n_effects
        of_surfaces = self._of_separate if self.shrunken is None else self.shrunken.at
        value, pull = of_surfaces(params[p:].reshape(len(self.by_stratum), -1))
        if not p:
            return value, pull
        shrink = self.roughness.border_ridge * params[:p]
        value += float(shrink @ params[:p])
        for block, place, k in self.smoothed_border:
            squares, pulls = block.products(params[None, place])
            value += float(self.rho[k] @ squares[0])
            shrink[place] += self.rho[k] @ pulls[0]
        return value, np.concatenate([shrink, pull])

    def _of_separate(self, coefficients: Array) -> tuple[float, Array]:
        """As `at`, for separate surfaces (strata, coefficients)."""
        surface = self.roughness.surface
        squares, pulls = surface.products(coefficients)
        value = float(np.vdot(self.by_stratum, squares))
        pull = (self.by_stratum[:, None] @ pulls).ravel()
        if surface.mean is not None:
            departures = coefficients - surface.mean
            shrink = (departures * surface.fixed).ravel()
            pull += shrink
            value += float(shrink @ departures.ravel())
        return value, pull

    def times(self, columns: Array) -> Array:
        """P times a matrix."""
        roughness = self.roughness
        of_surfaces = np.tile(roughness.surface.fixed, len(self.by_stratum))
        product = np.append(roughness.border_ridge, of_surfaces)[:, None] * columns
        for block, place, k in self.smoothed:
            product[place] += (self.rho[k] @ block.products(columns[place].T)[1]).T
        if self.shrunken is not None:
            product[roughness.n_effects :] = self.shrunken.times(columns[roughness.n_effects :])
        return product

    def slopes(self, params: Array, free: slice = slice(None)) -> tuple[Array, Array]:
        """Derivatives by log rho[free] of a' P a (K,) and of P a (size, K).

        `free` must hold all of a block's smoothing parameters, or none of them.
        """
        first, end, _ = free.indices(len(self.rho))
        values = np.zeros(end - first)
        pulls = np.zeros((len(params), end - first))
        for block, place, k in self.smoothed:
            if first <= k.start < end:
                columns = slice(k.start - first, k.stop - first)
                squares, block_pulls = block.products(params[None, place])
                values[columns] = squares[0]
                pulls[place, columns] = block_pulls[0].T
        return values * self.rho[free], pulls * self.rho[free]

    @cached_property
    def log_determinant(self) -> tuple[float, Array]:
        """log |P|+, and its derivatives by log rho."""
        total = 0.0 if self.shrunken is None else self.shrunken.log_determinant()
        slopes = np.zeros(len(self.rho))
        for block, _, k in self.smoothed:
            value, slopes[k] = block.log_determinant(self.rho[k])
            total += value
        return total, slopes

    def traces(self, inverse: Information) -> Array:
        """rho_k tr(Z S_k), for a symmetric Z."""
        roughness = self.roughness
        traces = np.zeros(len(self.rho))
        if self.shrunken is None:
            on_pattern = (inverse.blocks * roughness.pattern.multiplicity) @ roughness.squares.T
            traces[roughness.n_shared :] = on_pattern.ravel()
        for block, place, k in self._narrow:
            assert inverse.corner is not None
            traces[k] = [np.vdot(inverse.corner[place, place], square) for square in block.squares]
        if inverse.wide is not None:
            traces[roughness.n_shared - 1] = inverse.wide.sum()
        return traces * self.rho
