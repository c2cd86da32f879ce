"""`frailty(group)`: a normal random intercept. Several columns group by their combinations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import warn
from sm2ts._typing import Array
from sm2ts.splines.penalties import Block, Shrinkage
from sm2ts.splines.surfaces import Surface
from sm2ts.terms.base import Term, Undetermined


def _combined(columns: Sequence[pd.Series]) -> pd.Series:
    """One label a row: a tuple if there are several columns, and missing if any of them is."""
    if len(columns) == 1:
        return columns[0]
    labels = pd.Series(list(zip(*(values.tolist() for values in columns))), dtype=object)
    return labels.where(np.all([values.notna() for values in columns], axis=0))


@dataclass(frozen=True, eq=False)
class Frailty(Term):
    """Its one column is the group's number: -1 for a group that is left out or unknown."""

    is_frailty = True

    n_groups: int
    #: None once the data are removed.
    groups: list[Any] | None

    @classmethod
    def learn(cls, label: str, surface: Surface, *columns: Any) -> "Frailty":  # type: ignore[override]
        if not columns or not all(isinstance(values, pd.Series) for values in columns):
            raise ValueError(f"{label} takes only columns, written without quotes.")
        groups = pd.factorize(_combined(columns), sort=True)[1].tolist()
        if len(groups) < 2:
            raise Undetermined(label, f"{label} cannot be estimated: there is only one group.")
        return cls(label, len(groups), groups)

    @cached_property
    def _index(self) -> pd.Index:
        return pd.Index(self.groups or [], tupleize_cols=False)

    def columns(self, *columns: pd.Series) -> Array:
        group = _combined(columns)
        if self.groups is None and group.notna().any():
            warn(
                f"remove_data took out the groups of {self.label}, so each counts as 0.",
                ValueWarning,
            )
        codes, labels = pd.factorize(group)
        wanted = pd.Index(labels.tolist(), tupleize_cols=False)
        return np.append(self._index.get_indexer(wanted), -1)[codes, None]

    def matrix(self, columns: Array) -> sparse.csr_array:
        known = columns[:, 0] >= 0
        arrays = np.ones(known.sum()), columns[known, 0], np.append(0, np.cumsum(known))
        return sparse.csr_array(arrays, shape=(len(columns), self.n_groups))

    @cached_property
    def blocks(self) -> list[Block]:
        return [Shrinkage(self.n_groups)]

    @property
    def names(self) -> list[str]:
        return [f"{self.label}[{group}]" for group in self.groups or range(self.n_groups)]

    def with_levels(self, n_levels: int) -> "Frailty":
        return replace(self, n_groups=n_levels, groups=None)

    def anonymous(self) -> "Frailty":
        return replace(self, groups=None)

    def unpenalized(self, columns: Array) -> tuple[list[str], Array]:
        return [], np.zeros((len(columns), 0))

    def display(self, at: Mapping[str, Array]) -> tuple[pd.DataFrame, Any]:
        if self.groups is None:
            raise ValueError(f"remove_data took out the groups of {self.label}.")
        return pd.DataFrame({"group": self.groups}), sparse.identity(self.size, format="csr")
