"""The deaths that a life table expects of some records."""

import numpy as np
import pandas as pd

from sm2ts._typing import Array
from sm2ts.lexis.grid import midpoints
from sm2ts.lexis.spells import Spells
from sm2ts.lifetables.life import Life
from sm2ts.records.records import Records

#: Evenly spaced points of an interval of width 1 around 0.
_SPREAD = np.linspace(-7, 7, 8) / 16


def expected_deaths(life: Life, records: Records, spells: Spells, record: Array) -> Array:
    """The population's deaths in the exposure of the spells, (rows, s).

    The people of one row, subpopulation and year of entry form a cohort. Its rate is the mean over
    ages that are spread evenly, with the mean of theirs, and with their variance plus a year's.
    """
    assert records.lives is not None
    subpopulation, age, year = records.lives.take(record)
    whole_year = (year - year.min() // 1).astype(int)
    key = (whole_year * len(life.levels) + subpopulation) * spells.n_rows + spells.row
    cohort, keys = pd.factorize(key)
    counts = None if records.headcounts is None else records.headcounts[record]
    sizes = np.bincount(cohort, counts)

    def by_cohort(values: Array) -> Array:
        if counts is None:
            return (np.bincount(cohort, values) / sizes)[:, None]
        # The rate jumps at a birthday, and the weights' rounding error must not decide the side.
        return (np.bincount(cohort, values * counts) / sizes).round(10)[:, None]

    mean_age = by_cohort(age)
    width = np.sqrt(12 * by_cohort((age - mean_age[cohort, 0]) ** 2) + 1)
    s = midpoints(spells.s_edges)
    years = by_cohort(year) + s
    of_cohort = (keys // spells.n_rows % len(life.levels))[:, None]
    rate = sum(life.rate(of_cohort, mean_age + s + width * d, years) for d in _SPREAD)
    _, exposure, _ = spells.in_rows(cohort, len(keys)).tables(1)
    table = np.zeros(spells.shape)
    np.add.at(table, keys % spells.n_rows, exposure * (rate / len(_SPREAD)))
    return table
