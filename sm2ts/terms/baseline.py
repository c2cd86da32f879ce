"""The surface over both time scales, once for each stratum."""

from dataclasses import dataclass

import numpy as np

from sm2ts._typing import Array
from sm2ts.splines.penalties import Block
from sm2ts.splines.surfaces import Surface
from sm2ts.terms.base import Part, Term


@dataclass(frozen=True, eq=False)
class Baseline(Term):
    """Its one column is the stratum's number."""

    surface: Surface
    #: What each stratum adds to the coefficients' names.
    suffixes: list[str]

    def columns(self, stratum: Array) -> Array:
        return stratum[:, None]

    @property
    def blocks(self) -> list[Block]:
        return [self.surface.block] * len(self.suffixes)

    @property
    def names(self) -> list[str]:
        return [name + suffix for suffix in self.suffixes for name in self.surface.names]

    def parts(self, columns: Array, u: Array, s: Array) -> list[Part]:
        """The people must be of one stratum."""
        parts = []
        first = int(columns[0, 0]) * self.surface.size
        for left, right in self.surface.factors(u, s):
            index = first + np.arange(left.shape[1] * right.shape[2]).reshape(left.shape[1], -1)
            parts.append(Part(index, left, right))
            first += index.size
        return parts
