"""Sums of V[k, m] x[k] y[m]' over spells and pairs of bins, for the parts that change with time."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sm2ts._typing import Array
from sm2ts.estimation.likelihoods.batches import Batch, Hazard, Listed
from sm2ts.solver.likelihood import Information


class Triangles(NamedTuple):
    """Each spell's V: a product of two vectors above the diagonal, and another below it."""

    upper: tuple[Listed, Array]
    #: None if V is symmetric.
    lower: tuple[Listed, Array] | None
    diagonal: Listed

    def by_row(self, multiplier: Array) -> Array:
        """The sums (rows, s, s) over spells, each times its multiplier."""
        diagonal = self.diagonal.tables(multiplier[:, None])[0]
        n_rows, n_s = diagonal.shape

        def products(first: Listed, second: Array) -> Array:
            cells = first.matrix
            arrays = (
                second * np.repeat(multiplier, np.diff(cells.indptr)),
                cells.indices % n_s,
                cells.indptr,
            )
            return (cells.T @ sparse.csr_array(arrays, (cells.shape[0], n_s)).toarray()).reshape(
                n_rows, n_s, n_s
            )

        sums = np.triu(products(*self.upper), 1)
        sums = sums + (
            sums.swapaxes(1, 2) if self.lower is None else np.tril(products(*self.lower), -1)
        )
        sums[:, range(n_s), range(n_s)] = diagonal
        return sums


class _Factor(NamedTuple):
    """A part of the log-hazard's derivative: a spell's multiplier times `left` times `right`."""

    place: slice
    multiplier: Array
    left: Array
    right: Array


def _changing_places(hazard: Hazard) -> Array:
    return np.concatenate([np.zeros(0, int), *(own.places for own in hazard.border.changes)])


def _factors(hazard: Hazard, batch: Batch) -> list[_Factor]:
    factors, first, bins = [], 0, hazard.rates.rows.labels[1][batch.rows]
    for z, (places, basis) in zip(batch.effects.changing.T, hazard.border.changes):
        place = slice(first, first := first + len(places))
        factors.append(_Factor(place, z, np.ones((len(bins), 1)), basis[bins]))
    surface = hazard.rates.factors(batch.rows)
    return [*factors, _Factor(slice(first, None), np.ones(len(batch.spells)), *surface)]


class PairSums:
    """For each stratum, a matrix over two hazards' changing columns, then their surfaces."""

    def __init__(self, first: Hazard, second: Hazard) -> None:
        self._hazards = first, second
        self._places = [_changing_places(own) for own in self._hazards]
        sizes = (
            len(p) + own.rates.rows.products.surface.size
            for p, own in zip(self._places, self._hazards)
        )
        self._sums = np.zeros((first.rates.rows.n_strata, *sizes))

    def add(self, first: Batch, second: Batch, triangles: Triangles) -> None:
        """The batches hold the same spells, with each hazard's covariates."""
        stratum = self._hazards[0].rates.rows.labels[0][first.rows]
        others = _factors(self._hazards[1], second)
        for x in _factors(self._hazards[0], first):
            for y in others:
                inner = (
                    x.right.swapaxes(1, 2) @ triangles.by_row(x.multiplier * y.multiplier) @ y.right
                )
                outer = x.left[:, :, None] * y.left[:, None]
                for g in np.unique(stratum):
                    block = np.tensordot(outer[stratum == g], inner[stratum == g], (0, 0))
                    target = self._sums[g, x.place, y.place]
                    target += block.transpose(0, 2, 1, 3).reshape(target.shape)

    def parts(self) -> tuple[Array, tuple[Array, Array], Array]:
        """Between the effects; one's surfaces and the other's effects; between the surfaces."""
        (rows, columns), sums = self._places, self._sums
        (m, n), (p, q) = (len(rows), len(columns)), (len(own.effects) for own in self._hazards)
        corner, blocks = np.zeros((p, q)), sums[:, m:, n:]
        corner[np.ix_(rows, columns)] = sums[:, :m, :n].sum(axis=0)
        first, second = np.zeros((*blocks.shape[:2], q)), np.zeros((len(sums), blocks.shape[2], p))
        first[:, :, columns], second[:, :, rows] = sums[:, m:, :n], sums[:, :m, n:].swapaxes(1, 2)
        return corner, (first, second), blocks

    def added_to(self, information: Information) -> Information:
        """For a hazard with itself. The arrays of `information` are changed."""
        places, pattern = self._places[0], self._hazards[0].rates.rows.products.pattern
        blocks, cross, corner, _ = information
        n = len(places)
        blocks += self._sums[:, n + pattern.rows, n + pattern.columns]
        if cross is not None and corner is not None:
            cross[:, :, places] += self._sums[:, n:, :n]
            corner[np.ix_(places, places)] += self._sums[:, :n, :n].sum(axis=0)
        return information
