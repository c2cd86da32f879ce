"""A few thousand people whose weighted mean is that of very many.

People are sorted into cells, within which a curve is close to a polynomial in what they differ by.
A full cell is represented by some of its people, with weights that give every such polynomial its
exact sum over the cell. This is a survey's calibration. Only what the polynomials miss is left to
chance, and that averages out over the cells. People in sparse cells stand for themselves.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from sm2ts._typing import Array
from sm2ts.records.patterns import patterns

_DEGREE = 4
#: A cell's sample has so many people for each sum to match, but at least the second number.
_PEOPLE_PER_SUM = 3
_FEWEST_CHOSEN = 40
#: They must show at least this share of every polynomial's sum of squares.
_LEAST_SEEN = 0.01
#: A direction in which a cell's people span less than this share of it needs no polynomials.
_FLAT = 1e-3


class CalibratedSample(NamedTuple):
    """Some people, by position, and their weights. A weight may be negative."""

    rows: Array
    weights: Array


def calibrated_samples(
    coordinates: Array, others: Array, weights: Array
) -> tuple[CalibratedSample, CalibratedSample]:
    """Two separate choices, so that one can check the other.

    The `coordinates` (any, people) are in units of a cell's width. The sums of the `others`
    (any, people) are matched as well, but not those of their powers.
    """
    cell, _ = patterns(np.floor(coordinates).astype(np.int64))
    order = np.argsort(cell, kind="stable")
    choices: tuple[list[CalibratedSample], list[CalibratedSample]] = ([], [])
    for rows in np.split(order, np.cumsum(np.bincount(cell))[:-1]):
        # Unlike an index, `take` keeps each coordinate's values together in memory.
        of_cell = _of_cell(coordinates.take(rows, 1), others.take(rows, 1), weights[rows])
        for choice, (chosen, calibrated) in zip(choices, of_cell):
            choice.append(CalibratedSample(rows[chosen], calibrated))
    first, second = (CalibratedSample(*map(np.concatenate, zip(*choice))) for choice in choices)
    return first, second


def _of_cell(coordinates: Array, others: Array, weights: Array) -> list[CalibratedSample]:
    """Both choices, by position in the cell. They take turns along its people."""
    if len(weights) <= _FEWEST_CHOSEN:
        return [CalibratedSample(np.arange(len(weights)), weights)] * 2
    functions = np.vstack([_monomials(_principal_axes(coordinates)), _standardized(others)])
    values = _orthonormal(functions, weights)
    return [_calibrated(values, weights, phase) for phase in (0.25, 0.75)]


def _calibrated(values: Array, weights: Array, phase: float) -> CalibratedSample:
    """A systematic sample, with the weights that give the sums of the orthonormal `values`.

    The chance to be chosen grows with leverage, so that a rare kind of person is seldom missed. If
    one is, the sample is taken twice as large.
    """
    leverages = weights * (values**2).sum(axis=0)
    chances = (leverages / leverages.sum() + weights / weights.sum()) / 2
    n_picks = max(_PEOPLE_PER_SUM * len(values), _FEWEST_CHOSEN)
    while n_picks < len(weights):
        picks = np.searchsorted(np.cumsum(chances), (np.arange(n_picks) + phase) / n_picks)
        chosen, counts = np.unique(picks, return_counts=True)
        # The survey's own weights are each changed as little as will match the sums.
        surveyed = counts * weights[chosen] / (n_picks * chances[chosen])
        products = (values[:, chosen] * surveyed) @ values[:, chosen].T
        if np.linalg.eigvalsh(products)[0] > _LEAST_SEEN:
            factors = np.linalg.solve(products, values @ weights) @ values[:, chosen]
            return CalibratedSample(chosen, surveyed * factors)
        n_picks *= 2
    return CalibratedSample(np.arange(len(weights)), weights)


def _orthonormal(functions: Array, weights: Array) -> Array:
    """Rows that span the same, and are orthonormal over the people."""
    sizes, directions = np.linalg.eigh((functions * weights) @ functions.T)
    kept = sizes > 1e-12 * sizes[-1]
    return (directions[:, kept] / np.sqrt(sizes[kept])).T @ functions


def _principal_axes(coordinates: Array) -> Array:
    """The people's positions in the directions in which they differ, each from -1 to 1."""
    centred = coordinates - coordinates.mean(axis=1, keepdims=True)
    _, directions = np.linalg.eigh(centred @ centred.T)
    positions = directions.T @ centred
    return _standardized(positions[np.ptp(positions, axis=1) > _FLAT])


def _standardized(values: Array) -> Array:
    low = values.min(axis=1, keepdims=True)
    extent = np.ptp(values, axis=1, keepdims=True)
    return 2 * (values - low) / np.where(extent > 0, extent, 1) - 1


def _monomials(axes: Array) -> Array:
    """Every product of up to `_DEGREE` of the axes, as a row."""
    products: dict[tuple[int, ...], Array] = {(): np.ones(axes.shape[1])}
    for degree in range(1, _DEGREE + 1):
        for factors in combinations_with_replacement(range(len(axes)), degree):
            products[factors] = products[factors[:-1]] * axes[factors[-1]]
    return np.array(list(products.values()))
