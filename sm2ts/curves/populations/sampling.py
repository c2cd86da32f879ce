"""The error of an average that comes from drawing its people out of a larger population.

An average is a smooth function of the people's shares. So its error is about a sum over the units
that were drawn, of each one's *influence*: its weight times how far its curve lies from the mean.
With a standard, the shares of the age groups are fixed, and the mean is that of the unit's group.

This error is uncorrelated with that of the parameters, whose score has the mean 0 for any people.
It enters as further parameters, which are independent and standard normal.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from sm2ts import limits
from sm2ts._typing import Array
from sm2ts.curves.gradients import Curves
from sm2ts.curves.populations.average import Average
from sm2ts.curves.uncertainty.draws import Draws, ExtendedDraws
from sm2ts.records.records import Clusters
from sm2ts.solver.covariance import Covariance, matrix_root

_UNITS_AT_A_TIME = 20_000


@dataclass(frozen=True)
class Sampling:
    """The units that were drawn. Each matrix holds shares of all the people."""

    #: (units, profiles), (units, groups) and (groups, profiles).
    unit_by_profile: sparse.csr_array
    unit_by_group: sparse.csr_array
    group_by_profile: sparse.csr_array
    #: See `Clusters.copies`.
    copies: Array

    @classmethod
    def of(cls, units: Clusters, weights: Array, group: Array) -> "Sampling":
        """The sampling of rows that are each one profile, with a weight and a standard's group."""
        shares = weights / weights.sum()
        row = np.arange(len(weights))
        _, group = np.unique(group, return_inverse=True)
        if units.copies.sum() <= group.max() + 1:
            raise ValueError(
                "population='sampled' needs several people or clusters, and with standard= more "
                "than there are age groups."
            )
        return cls(
            unit_by_profile=sparse.csr_array((shares, (units.number, row))),
            unit_by_group=sparse.csr_array((shares, (units.number, group))),
            group_by_profile=sparse.csr_array((shares, (group, row))),
            copies=units.copies,
        )

    def moved(self, moves: sparse.csr_array) -> "Sampling":
        """With each profile's people shared among new ones, by the rows of a matrix."""
        return replace(
            self,
            unit_by_profile=self.unit_by_profile @ moves,
            group_by_profile=self.group_by_profile @ moves,
        )

    def error(self, sides: Sequence[Average], slopes: Sequence[Array]) -> Array:
        """A root (times, outputs, any) of the covariance of one average, or of two's contrast.

        The `slopes` are its derivatives by each side's values.
        """
        n_profiles = self.group_by_profile.shape[1]
        limits.require(
            "MAX_DENSE_VALUES",
            n_profiles * sides[0].value.size,
            "the values of all the people's curves",
            "With population='sampled', ask for fewer times at once.",
        )
        values = sides[0].by_profile() * slopes[0]
        for side, slope in zip(sides[1:], slopes[1:]):
            values += side.by_profile() * slope
        covariance = sum(each.T @ each for each in self._influences(values.reshape(n_profiles, -1)))
        n_units = self.copies.sum()
        root = matrix_root(covariance * n_units / (n_units - self.unit_by_group.shape[1]))
        return root.reshape(*values.shape[1:], -1)

    def _influences(self, values: Array) -> Iterator[Array]:
        """The units' influences, in batches. That of w copies is one copy's times the root of w."""
        sizes = self.group_by_profile @ np.ones(len(values))
        means = self.group_by_profile @ values / np.maximum(sizes, 1e-300)[:, None]
        for first in range(0, len(self.copies), _UNITS_AT_A_TIME):
            some = slice(first, first + _UNITS_AT_A_TIME)
            sums = self.unit_by_profile[some] @ values - self.unit_by_group[some] @ means
            yield sums / np.sqrt(self.copies[some, None])


class SampledAverage(Curves):
    """An average, plus `root` times further parameters, which come after the model's `n_params`."""

    def __init__(self, average: Curves, root: Array, n_params: int) -> None:
        self._average = average
        self._root = root
        self._n_params = n_params
        self._columns = n_params + np.arange(root.shape[-1])
        self.value = average.value

    def extended_covariance(self, covariance: Covariance) -> Covariance:
        size = len(self._columns)
        identity = Covariance([], [], np.zeros((size, 0)), np.ones(size))
        return Covariance.independent([covariance, identity])

    def extended_draws(self, draws: Draws) -> Draws:
        return ExtendedDraws(draws, self._n_params, len(self._columns))

    def gradient(self, weights: Array | None = None) -> tuple[Array, Array]:
        columns, gradient = self._average.gradient(weights)
        return np.append(columns, self._columns), np.concatenate([gradient, self._root[None]], 3)

    def simulate(self, draws: Draws) -> Iterator[Array]:
        errors = self._root.swapaxes(0, 1) @ draws.of(self._columns)
        return (values + errors for values in self._average.simulate(draws))
