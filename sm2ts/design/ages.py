"""The ages within the age groups: at entry, and among those still at risk.

If every u is known, both values are empty, and the code that uses them needs no special case.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sm2ts._typing import Array
from sm2ts.lexis.grid import Grid


@dataclass(frozen=True)
class EntryAges:
    """For each stratum, the distribution of u within each age group that is ungrouped."""

    #: The bins of u in those groups.
    bins: Array
    #: (strata, bins): each one's share of its group, at the edge of s numbered `edge`.
    log_shares: Array
    edge: Array
    #: (strata, bins, any): roots of the covariances of `log_shares`, up to a shift in each group.
    roots: Array

    @classmethod
    def known(cls, n_strata: int) -> "EntryAges":
        """The entry ages of a model that ungroups nothing."""
        return cls(
            bins=np.zeros(0, int),
            log_shares=np.zeros((n_strata, 0)),
            edge=np.zeros(n_strata, int),
            roots=np.zeros((n_strata, 0, 0)),
        )

    def is_ungrouped(self, grid: Grid) -> Array:
        """For each observed row of the grid, whether it is one of those groups."""
        return np.isin(grid.firsts, self.bins)

    def shares(self, grid: Grid) -> Array:
        """(strata, bins of u): each bin's share of its row."""
        shares = np.ones((len(self.edge), grid.shape[0]))
        shares[:, self.bins] = np.exp(self.log_shares)
        return shares

    def means(self, grid: Grid) -> Array:
        """(strata, observed rows): the mean age."""
        return (self.shares(grid) * grid.u) @ grid.composition.T


@dataclass(frozen=True, eq=False)
class AgeMixture:
    """The shares of the ages among those at risk in each age group, as the likelihood takes them.

    The people of one risk class have the same shares. See `kernels.rows` for the bands.
    """

    #: For each bin of u, the age at which an effect that changes with age is taken.
    u: Array
    bands: Sequence[Array] = ()
    #: For each band, (strata, groups, classes, ages, s).
    shares: Sequence[Array] = ()
    #: Each record's risk class, 0 if its u is known; None if there is only one.
    classes: Array | None = None
    #: For each band, the rates of a hazard that is known, shaped like the shares; or none at all.
    known: Sequence[Array] = ()
