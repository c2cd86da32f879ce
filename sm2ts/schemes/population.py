"""A life table's hazard in a sample, some of whose ages may be known only to lie in a group.

For an age group it is a mixture, with the same shares of the ages as the excess has. So it changes
with the fit: where the excess rises with age, the survivors are younger.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sm2ts._typing import Array
from sm2ts.design.ages import AgeMixture
from sm2ts.design.sample import Sample
from sm2ts.lexis.grid import bin_of
from sm2ts.lexis.spells import Spells
from sm2ts.lifetables.expected import ExpectedSpells
from sm2ts.lifetables.in_groups import mean_rates_by_age, rates_by_age
from sm2ts.lifetables.life import Life
from sm2ts.records.records import Records

#: A death on a birthday or at the turn of a year has the rate of the moment before.
_MOMENT = 1e-9


class _Band(NamedTuple):
    """The records in one band of a mixture. Its rows are (strata, groups, classes), flattened."""

    #: Each record's row; -1 if it is not in this band.
    row: Array
    #: For each row, its bins of u, and their shares (rows, ages, s).
    bins: Array
    shares: Array

    def spells(self, sample: Sample) -> tuple[Spells, Array]:
        """The spells of the band's records, placed in the band's rows; and the record of each."""
        spells, record = sample.spells
        chosen = np.flatnonzero(self.row[record] >= 0)
        return spells.take(chosen).in_rows(self.row[record[chosen]], len(self.bins)), record[chosen]


def _bands(sample: Sample, mixture: AgeMixture) -> Iterator[_Band]:
    grid = sample.grid
    stratum, observed_row = np.divmod(sample.rows, len(grid.sizes))
    risk_class = 0 if mixture.classes is None else mixture.classes
    for bins, shares in zip(mixture.bands, mixture.shares):
        _, n_groups, n_classes, n_ages, n_s = shares.shape
        group_of_row = np.full(len(grid.sizes), -1)
        group_of_row[grid.row_of[bins[:, 0]]] = np.arange(n_groups)
        group = group_of_row[observed_row]
        row = np.where(group >= 0, (stratum * n_groups + group) * n_classes + risk_class, -1)
        bins_of_rows = np.broadcast_to(bins[:, None], shares.shape[:4]).reshape(-1, n_ages)
        yield _Band(row, bins_of_rows, shares.reshape(-1, n_ages, n_s))


def rates_in_groups(life: Life, sample: Sample, mixture: AgeMixture) -> list[Array]:
    """For each band, the population's rate at each of its ages and times: `AgeMixture.known`."""
    lives = sample.records.lives
    assert lives is not None
    known = []
    for band, shares in zip(_bands(sample, mixture), mixture.shares):
        spells, record = band.spells(sample)
        rates = np.zeros(band.shares.shape)
        if len(record):
            rates = mean_rates_by_age(life, sample.grid, band.bins, lives.take(record), spells)
        known.append(rates.reshape(shares.shape))
    return known


def own_rates_at_exit(life: Life, records: Records) -> Array:
    """The population's rate for each record, just before its exit."""
    lives = records.lives
    assert lives is not None
    s = records.exit - _MOMENT
    return life.rate(lives.subpopulation, lives.age + s, lives.year + s)


def rates_at_exit(life: Life, sample: Sample, mixture: AgeMixture) -> Array:
    """The same, with those of the deaths in age groups mixed over their ages."""
    return mixed_over_ages(own_rates_at_exit(life, sample.records), life, sample, mixture)


def mixed_over_ages(rates: Array, life: Life, sample: Sample, mixture: AgeMixture) -> Array:
    """The `rates_at_exit`, with those of the deaths in age groups mixed by these shares.

    The likelihood does not use a censored record's rate.
    """
    records = sample.records
    lives = records.lives
    assert lives is not None
    rates = rates.copy()
    for band in _bands(sample, mixture):
        dead = np.flatnonzero((band.row >= 0) & (records.cause >= 0))
        row = band.row[dead]
        s = records.exit[dead, None] - _MOMENT
        by_age = rates_by_age(life, sample.grid, band.bins[row], lives.take(dead), s)
        shares = band.shares[row, :, bin_of(records.exit[dead], sample.grid.s_edges, "right")]
        rates[dead] = (shares * by_age[:, :, 0]).sum(axis=1)
    return rates


def population_deaths(life: Life, sample: Sample, mixture: AgeMixture) -> Array:
    """The deaths that the life table expects in the cohort, (strata, observed u, s)."""
    grid = sample.grid
    table = ExpectedSpells.of(life, sample.records, *sample.spells).total_exposure()
    table = table.reshape(len(sample.tables), len(grid.sizes), -1)
    for band, bins, known in zip(_bands(sample, mixture), mixture.bands, mixture.known):
        _, exposure, _ = band.spells(sample)[0].tables(1)
        deaths = exposure * (band.shares * known.reshape(band.shares.shape)).sum(axis=1)
        table[:, grid.row_of[bins[:, 0]]] = deaths.reshape(*known.shape[:3], -1).sum(axis=2)
    return table


def deaths_by_class(
    life: Life, sample: Sample, known: Array, classes: Array, n_classes: int
) -> tuple[Array, Array]:
    """All deaths, and their shares of the `known` `population_deaths`: (classes, observed u, s)."""
    spells, record = sample.spells
    rows = classes[record] * spells.n_rows + spells.row
    spells = spells.in_rows(rows, n_classes * spells.n_rows)
    shape = n_classes, *known.shape
    deaths = spells.tables(1)[0].reshape(shape)
    shares = ExpectedSpells.of(life, sample.records, spells, record).total_exposure().reshape(shape)
    shares /= np.maximum(shares.sum(axis=0), 1e-300)
    return deaths.sum(axis=1), (shares * known).sum(axis=1)
