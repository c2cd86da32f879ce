"""How the exposure of a whole life is spread over the ages within its groups."""

from collections.abc import Iterator

import numpy as np

from sm2ts._typing import Array
from sm2ts.likelihoods.composite import spread
from sm2ts.ungrouping.grouped_counts import GroupedCounts

#: The error in the slope of log exposure within an age group, per year, when it was ungrouped.
_TILT_SD = 0.03
#: About the slope of the log death rate in an open group, per year.
_GOMPERTZ_SLOPE = 0.09
#: The age from which it holds.
_OLD = 60.0


def _groups(grouped: GroupedCounts) -> Iterator[tuple[Array, Array]]:
    """For each row of counts that has several ages: its rows and columns of the fine grid."""
    by_age, by_column = grouped.composition
    if by_age is None:
        return
    is_used = spread((None, by_column), ~np.isnan(grouped.counts) * 1.0) > 0
    for is_member, in_column in zip(by_age > 0, is_used):
        if is_member.sum() > 1:
            yield np.flatnonzero(is_member), np.flatnonzero(in_column)


def tilts(grouped: GroupedCounts) -> Iterator[Array]:
    """Independent errors of ungrouped log exposure, each of one standard deviation.

    Each age group may be tilted about its mean age, which keeps its total. All columns tilt alike,
    so that they do not average it out.
    """
    assert grouped.exposure is not None
    for rows, columns in _groups(grouped):
        cells = np.ix_(rows, columns)
        exposure = grouped.exposure[cells]
        ages = grouped.points[0][rows]
        mean_age = ages @ exposure / np.maximum(exposure.sum(axis=0), 1e-300)
        tilt = np.zeros(grouped.fine_shape)
        tilt[cells] = _TILT_SD * (ages[:, None] - mean_age)
        yield tilt


def steadied_exposure(grouped: GroupedCounts) -> Array:
    """The exposure, with the open group's age structure replaced by its trend over the columns.

    A hard winter raises that group's rate and makes it younger. From such years a fit would learn
    that the oldest die least. Each column is scaled to expect as many deaths as before under
    Gompertz's law, so the real structure still counts for the level of the rates.
    """
    assert grouped.exposure is not None
    steady = grouped.exposure.copy()
    ages, years = grouped.points
    for rows, used in _groups(grouped):
        columns = used[grouped.exposure[np.ix_(rows, used)].any(axis=0)]
        is_open_and_old = rows[-1] == len(ages) - 1 and ages[rows[0]] >= _OLD
        if not is_open_and_old or len(columns) < 3:  # a line goes through any two
            continue
        cells = np.ix_(rows, columns)
        exposure = grouped.exposure[cells]
        shares = exposure / exposure.sum(axis=0)
        line = np.vander(years[columns] - years[columns].mean(), 2)
        coefficients = shares @ np.linalg.pinv(line).T
        trend = np.maximum(coefficients @ line.T, 0)
        rates = np.exp(_GOMPERTZ_SLOPE * (ages[rows] - ages[rows[0]]))
        steady[cells] = trend * (rates @ exposure) / (rates @ trend)
    return steady
