"""A covariate or an interaction with a proportional effect."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse

from sm2ts._typing import Array
from sm2ts.splines.penalties import Block
from sm2ts.terms.base import Term


@dataclass(frozen=True, eq=False)
class Linear(Term):
    """One of patsy's terms, with the coding that patsy chose for it."""

    headings: list[str]
    #: For each run of columns, its arguments by position, each with its contrasts if categorical.
    codings: list[dict[int, Array | None]]
    #: Non-zero if the data would send an effect to infinity.
    ridge: Array
    #: The positions of columns that the user left out.
    dropped: Sequence[int] = ()
    #: For a product of factors with many columns, each factor's number of levels. A person is then
    #: held as one code rather than as a long row of zeros.
    levels: Sequence[int] = ()

    def columns(self, *arguments: Any) -> Array:
        if self.levels:
            return np.ravel_multi_index([a.codes for a in arguments], self.levels)[:, None]
        return self._coded(arguments)

    @cached_property
    def _table(self) -> sparse.csr_array:
        """The design of each code."""
        every = np.indices(self.levels).reshape(len(self.levels), -1)
        return sparse.csr_array(self._coded([SimpleNamespace(codes=codes) for codes in every]))

    def matrix(self, columns: Array) -> Array | sparse.csr_array:
        return self._table[columns[:, 0]] if self.levels else columns

    def _coded(self, arguments: Sequence[Any]) -> Array:
        runs = []
        for coding in self.codings:
            factors = [
                arguments[j].reshape(len(arguments[j]), -1)
                if contrasts is None
                else contrasts[arguments[j].codes]
                for j, contrasts in coding.items()
            ]
            runs.append(reduce(_interaction, factors))
        columns = runs[0] if len(runs) == 1 else np.hstack(runs)
        return np.delete(columns, list(self.dropped), axis=1) if self.dropped else columns

    def without(self, headings: Collection[str]) -> "Linear":
        dropped = [j for j, name in enumerate(self.headings) if name in headings]
        kept = [name for name in self.headings if name not in headings]
        return replace(self, headings=kept, ridge=np.zeros(len(kept)), dropped=dropped)

    @property
    def blocks(self) -> list[Block]:
        return [Block((1, len(self.headings)), ridge=self.ridge)]

    @property
    def names(self) -> list[str]:
        return self.headings


def _interaction(first: Array, second: Array) -> Array:
    """All products of their columns, with the first's running fastest."""
    return (second[:, :, None] * first[:, None, :]).reshape(len(first), -1)
