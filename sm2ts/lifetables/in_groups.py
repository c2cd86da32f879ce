"""The population's rates for people whose age is known only to lie in a group.

Each bin of u in the group has a rate of its own. The mixture's shares then weight them, as they do
the excess.
"""

import numpy as np
import pandas as pd

from sm2ts._typing import Array
from sm2ts.lexis.grid import Grid
from sm2ts.lexis.spells import Spells
from sm2ts.lifetables.life import Life
from sm2ts.records.lives import Lives

#: Evenly spaced points within a bin of u.
_WITHIN = np.array([1, 3, 5, 7]) / 8


def rates_by_age(life: Life, grid: Grid, bins: Array, lives: Lives, s: Array) -> Array:
    """The rates (people, ages, times) of people, were their u in each of their `bins`.

    `bins` is (people, ages), and `s` is (people or 1, times). The age in `lives` is not used.
    """
    subpopulation = lives.subpopulation[:, None, None]
    year = lives.year[:, None, None] + s[:, None]
    low = grid.u_edges[bins][:, :, None] + s[:, None]
    width = np.diff(grid.u_edges)[bins][:, :, None]
    return np.mean([life.rate(subpopulation, low + width * part, year) for part in _WITHIN], axis=0)


def mean_rates_by_age(life: Life, grid: Grid, bins: Array, lives: Lives, spells: Spells) -> Array:
    """The death rates (rows, ages, s), averaged over the time at risk in each row of the spells.

    `bins` is (rows, ages), and `lives` goes with the spells. Where nobody of a row is at risk, all
    its people count.
    """
    year = np.floor(lives.year).astype(int)
    key = ((year - year.min()) * len(life.levels) + lives.subpopulation) * len(bins) + spells.row
    cohort, _ = pd.factorize(key)
    _, example = np.unique(cohort, return_index=True)
    row = spells.row[example]
    _, exposure, _ = spells.in_rows(cohort, len(example)).tables(1)
    weights = (exposure + 1e-6 * exposure.mean(axis=1, keepdims=True))[:, None]
    in_mid_year = lives.take(example)._replace(year=year[example] + 0.5)
    rates = rates_by_age(life, grid, bins[row], in_mid_year, grid.s[None])
    sums = np.zeros((len(bins), *rates.shape[1:]))
    totals = np.full((len(bins), 1, len(grid.s)), 1e-300)
    np.add.at(sums, row, rates * weights)
    np.add.at(totals, row, weights)
    return sums / totals
