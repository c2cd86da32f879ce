"""Sums of V[k, m] x[k] y[m]' over spells and pairs of bins k and m.

x and y are the derivatives of two log-hazards, or of the same one. V is a matrix for each spell,
such as the covariance of its scores in different bins. Only the parts of x and y that change with
time are summed here: the changing columns and the surface. The rest needs only V's row sums.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sm2ts._slices import consecutive
from sm2ts._typing import Array
from sm2ts.kernels.batches import Batch, Hazard
from sm2ts.kernels.values import Listed
from sm2ts.solver.joint import CrossBlock
from sm2ts.solver.likelihood import Information


class Triangles(NamedTuple):
    """Each spell's V: a product of two vectors above the diagonal, and another below it."""

    upper: tuple[Listed, Array]
    #: None if V is symmetric.
    lower: tuple[Listed, Array] | None
    diagonal: Listed

    def by_row(self, multiplier: Array, bins: slice) -> Array:
        """The sums (rows, bins, bins) over spells, each times its multiplier.

        No spell has a value outside the `bins`.
        """
        diagonal = self.diagonal.tables(multiplier[:, None])[0]
        n_rows, n_s = diagonal.shape
        n_bins = bins.stop - bins.start
        cells = self.diagonal.matrix
        column = np.tile(np.arange(n_s, dtype=np.int32) - bins.start, n_rows).take(cells.indices)
        in_cells = np.repeat(multiplier, np.diff(cells.indptr))

        def outer_products(first: Listed, second: Array) -> Array:
            entries = second * in_cells, column, cells.indptr
            by_bin = sparse.csr_array(entries, (cells.shape[0], n_bins)).toarray()
            return (first.matrix.T @ by_bin).reshape(n_rows, n_s, n_bins)[:, bins]

        above = np.triu(outer_products(*self.upper), 1)
        if self.lower is None:
            sums = above + above.swapaxes(1, 2)
        else:
            sums = above + np.tril(outer_products(*self.lower), -1)
        sums[:, range(n_bins), range(n_bins)] = diagonal[:, bins]
        return sums


class _Derivative(NamedTuple):
    """A part of x: a spell's multiplier, times its row's `left` (x) `right` in each bin."""

    place: slice
    multiplier: Array
    left: Array
    right: Array


def _derivatives(hazard: Hazard, batch: Batch) -> list[_Derivative]:
    """The derivatives by the changing columns, and then by the surface."""
    changes = hazard.border.changes
    bins = hazard.rows.first_bin[batch.rows]
    places = consecutive(len(change.places) for change in changes)
    derivatives = [
        _Derivative(place, z, np.ones((len(bins), 1)), change.basis[bins])
        for place, z, change in zip(places, batch.effects.changing.T, changes)
    ]
    place = slice(len(hazard.border.changing), None)
    surface = _Derivative(place, np.ones(len(batch.spells)), *hazard.rates.factors(batch.rows))
    return [*derivatives, surface]


class PairSums:
    """For each stratum, a matrix over two hazards' changing columns, then their surfaces."""

    def __init__(self, first: Hazard, second: Hazard) -> None:
        self._first = first
        self._second = second
        sizes = (len(h.border.changing) + h.rows.products.surface.size for h in (first, second))
        self._sums = np.zeros((first.rows.n_strata, *sizes))

    def add(self, first: Batch, second: Batch, triangles: Triangles) -> None:
        """The batches hold the same spells, with each hazard's covariates."""
        strata = self._first.rows.stratum[first.rows]
        bins = first.spells.bins_touched
        of_second = _derivatives(self._second, second)
        for x in _derivatives(self._first, first):
            for y in of_second:
                by_row = triangles.by_row(x.multiplier * y.multiplier, bins)
                along_s = x.right[:, bins].swapaxes(1, 2) @ by_row @ y.right[:, bins]
                along_u = x.left[:, :, None] * y.left[:, None]
                for stratum in np.unique(strata):
                    rows = strata == stratum
                    block = np.tensordot(along_u[rows], along_s[rows], (0, 0))
                    target = self._sums[stratum, x.place, y.place]
                    target += block.transpose(0, 2, 1, 3).reshape(target.shape)

    def cross_block(self) -> CrossBlock:
        """The sums, placed among all the parameters of the two hazards."""
        rows = self._first.border.changing
        columns = self._second.border.changing
        m = len(rows)
        n = len(columns)
        surfaces = self._sums[:, m:, n:]
        n_strata, first_size, second_size = surfaces.shape
        effects = np.zeros((len(self._first.effects), len(self._second.effects)))
        effects[np.ix_(rows, columns)] = self._sums[:, :m, :n].sum(axis=0)
        first_surfaces = np.zeros((n_strata, first_size, len(self._second.effects)))
        first_surfaces[:, :, columns] = self._sums[:, m:, :n]
        second_surfaces = np.zeros((n_strata, second_size, len(self._first.effects)))
        second_surfaces[:, :, rows] = self._sums[:, :m, n:].swapaxes(1, 2)
        return CrossBlock(effects, first_surfaces, second_surfaces, surfaces)

    def added_to(self, information: Information) -> Information:
        """For a hazard with itself. The arrays of `information` are changed."""
        places = self._first.border.changing
        pattern = self._first.rows.products.pattern
        blocks, cross, corner, _ = information
        n = len(places)
        blocks += self._sums[:, n + pattern.rows, n + pattern.columns]
        if cross is not None and corner is not None:
            cross[:, :, places] += self._sums[:, n:, :n]
            corner[np.ix_(places, places)] += self._sums[:, :n, :n].sum(axis=0)
        return information
