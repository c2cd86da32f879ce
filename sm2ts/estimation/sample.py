"""The data of a hazard model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from sm2ts._typing import Array, Label
from sm2ts.lexis.grid import Grid, bin_of
from sm2ts.lexis.intervals import known_part, open_part
from sm2ts.lexis.life import Lives
from sm2ts.lexis.patterns import patterns
from sm2ts.lexis.records import Records
from sm2ts.lexis.spells import Spells, place
from sm2ts.lexis.table import Table

#: The covariate patterns that are split into bins at a time.
BATCH = 1 << 14


def removed(what: str) -> ValueError:
    return ValueError(f"{what} needs the data, which remove_data took out of these results.")


class Cells(NamedTuple):
    """Spells summed by covariate pattern and bin."""

    #: A record of each pattern.
    records: Array
    #: For each cell: its pattern, its row of (stratum, u), and its bin of s.
    pattern: Array
    row: Array
    s_bin: Array
    events: dict[Label, Array]
    exposure: Array


@dataclass(frozen=True)
class Sample:
    """A table for each stratum and, if the model was made from them, the records."""

    tables: list[Table]
    #: The tables on the fine grid, after ungrouping in two steps.
    ungrouped: list[Table] | None = None
    records: Records | None = None
    stratum: Array | None = None
    #: For each cause that has covariates, the columns of each of their terms.
    columns: dict[Label, list[Array]] = field(default_factory=dict)
    offset: Array | None = None
    #: Each record's person, numbered.
    person: Array | None = None
    #: For an excess hazard, who each record is in the life table.
    lives: Lives | None = None
    #: Each record's cluster, if the covariance is to be robust.
    cluster: Array | None = None
    #: The user's frame and the rows of it that were used, to look up `id=` later. Never saved.
    source: tuple[Any, Array | None] | None = None

    @cached_property
    def pooled(self) -> Table:
        return sum(self.tables[1:], self.tables[0])

    @property
    def grid(self) -> Grid:
        return self.tables[0].grid

    def taken(self, rows: Array, columns: dict[Label, list[Array]]) -> "Sample":
        """Some of the records, with their `columns`. The tables are left to be made again."""
        assert self.records is not None
        each = {name: getattr(self, name) for name in ("stratum", "offset", "person", "cluster")}
        chosen = {name: values[rows] for name, values in each.items() if values is not None}
        lives = self.lives and self.lives.take(rows)
        return replace(
            self, records=self.records.take(rows), columns=columns, lives=lives, **chosen
        )

    @cached_property
    def rows(self) -> Array:
        """Each record's row of (stratum, observed u)."""
        assert self.records is not None
        row = self.grid.row_of.take(bin_of(self.records.u, self.grid.u_edges, "left"))
        return row if self.stratum is None else self.stratum * len(self.grid.sizes) + row

    def _placed(self, records: Records, record: Array, grid: Grid) -> tuple[Spells, Array]:
        spells, keep, _ = place(records, grid)
        record = record if keep is None else record[keep]
        return spells.in_rows(self.rows[record], len(self.tables) * len(self.grid.sizes)), record

    @cached_property
    def spells(self) -> tuple[Spells, Array]:
        """The spells, in those rows, and each one's record. An interval ends its spell."""
        assert self.records is not None
        return self._placed(known_part(self.records), np.arange(len(self.records)), self.grid)

    @cached_property
    def intervals(self) -> tuple[Spells, Array]:
        """Likewise, the intervals that hold an event."""
        assert self.records is not None
        return self._placed(
            *open_part(self.records, float(self.grid.s_edges[-1])), replace(self.grid, early=None)
        )

    def cells(self, chosen: Array, columns: Sequence[Array]) -> Iterator[Cells]:
        """The chosen spells, summed over those that agree on the columns and the offset."""
        spells, record = self.spells
        assert self.records is not None
        matrices = [*columns, *([] if self.offset is None else [self.offset[:, None]])]
        if not len(chosen):
            return
        keys = (values[record[chosen]] for matrix in matrices for values in matrix.T)
        codes, example = patterns(chain([spells.row[chosen]], keys))
        order, firsts = np.argsort(codes, kind="stable"), np.arange(0, len(example), BATCH)
        for first, own in zip(firsts, np.split(order, np.searchsorted(codes[order], firsts[1:]))):
            examples = chosen[example[first : first + BATCH]]
            part = spells.take(chosen[own]).in_rows(codes[own] - first, len(examples))
            events, exposure, _ = part.tables(len(self.records.causes))
            pattern, s_bin = np.nonzero(exposure)
            counts = dict(zip(self.records.causes, events[:, pattern, s_bin]))
            row = spells.row[examples][pattern]
            yield Cells(record[examples], pattern, row, s_bin, counts, exposure[pattern, s_bin])
