"""Groups of records that agree on some values."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sm2ts._messages import listing, plain, suggestion
from sm2ts._typing import Array
from sm2ts.records.columns import refuse_identifier, warn_if_levels_alike


def patterns(columns: Iterable[Any], in_order: bool = True) -> tuple[Array, Array]:
    """Each row's number among the distinct rows, and one row that has each number.

    Unless the numbers need to be `in_order` of the values, they are found faster.
    """
    codes = None
    count = 1
    for values in columns:
        numbers, distinct = pd.factorize(values, sort=in_order)
        if codes is not None:
            numbers, distinct = pd.factorize(codes * len(distinct) + numbers, sort=in_order)
        codes = numbers
        count = len(distinct)
        if count == len(codes):
            break
    assert codes is not None
    example = np.zeros(count, np.intp)
    example[codes] = np.arange(len(codes))
    return codes, example


@dataclass(frozen=True)
class Strata:
    """The names of the stratifying columns, and their values in each stratum."""

    names: tuple[str, ...] = ()
    levels: tuple[tuple[Any, ...], ...] = ((),)
    #: Whether their surfaces are shrunk towards a common one. They are the same strata either way.
    are_shrunken: bool = field(default=False, compare=False)

    @classmethod
    def of(cls, columns: list[pd.Series], n_rows: float) -> tuple["Strata", Array]:
        """The strata that occur, and each row's. `n_rows` is `Records.n_repeated`."""
        codes, example = patterns(columns)
        name = ", ".join(str(values.name) for values in columns)
        refuse_identifier(name, len(example), n_rows, "a stratum")
        for values in columns:
            warn_if_levels_alike(values.name, values.iloc[example])
        levels = zip(*([plain(value) for value in values.iloc[example]] for values in columns))
        return cls(tuple(str(values.name) for values in columns), tuple(levels)), codes

    def __len__(self) -> int:
        return len(self.levels)

    @property
    def keys(self) -> list[Any]:
        """How users name each stratum: by its value, or by a tuple if there are several."""
        return [level[0] if len(level) == 1 else level for level in self.levels]

    @property
    def index(self) -> pd.Index:
        if len(self.names) == 1:
            return pd.Index(self.keys, name=self.names[0])
        return pd.MultiIndex.from_tuples(self.levels, names=self.names)

    def describe(self, number: int) -> str:
        return ", ".join(f"{name}={value}" for name, value in zip(self.names, self.levels[number]))

    def place(self, number: int) -> str:
        """For the middle of a message; nothing if there are no strata."""
        return f" in the stratum {self.describe(number)}" if self.names else ""

    def free_levels(self, stratum: Array) -> Array:
        """For records in these strata, the number of the unpenalized level that each one has.

        Shrunken strata share one. So a covariate may be the same throughout each of them.
        """
        return np.zeros_like(stratum) if self.are_shrunken else stratum

    def matching(self, setting: Mapping[str, Any]) -> list[int]:
        """The strata that have the value, or one of the values, of each name that is given."""
        numbers = list(range(len(self)))
        for position, name in enumerate(self.names):
            if name in setting:
                wanted = list(setting[name]) if np.ndim(setting[name]) else [setting[name]]
                numbers = [n for n in numbers if self.levels[n][position] in wanted]
                if not numbers:
                    raise ValueError(f"covariates: no such stratum has {name} = {listing(wanted)}.")
        return numbers

    def numbers(self, settings: pd.DataFrame) -> Array:
        """The stratum of each row."""
        if not self.names:
            return np.zeros(len(settings), np.intp)
        known = {level: number for number, level in enumerate(self.levels)}
        rows = list(zip(*(settings[name].tolist() for name in self.names)))
        unknown = next((row for row in rows if row not in known), None)
        if unknown is not None:
            key = unknown[0] if len(unknown) == 1 else unknown
            raise ValueError(
                f"There is no stratum {key!r} of {listing(self.names)}. "
                f"{suggestion(key, self.keys)}"
            )
        return np.array([known[row] for row in rows], np.intp)
