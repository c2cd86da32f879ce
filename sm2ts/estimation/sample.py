"""The data of a hazard model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from sm2ts._typing import Array, Label
from sm2ts.lexis.grid import Grid
from sm2ts.lexis.patterns import patterns
from sm2ts.lexis.records import Records
from sm2ts.lexis.spells import Spells, place
from sm2ts.lexis.table import Table

#: Spells in a batch of the likelihood, and covariate patterns split into bins at a time.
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
    #: The user's frame and the rows of it that were used, to look up `id=` later. Never saved.
    source: tuple[Any, Array | None] | None = None

    @cached_property
    def pooled(self) -> Table:
        return sum(self.tables[1:], self.tables[0])

    @property
    def grid(self) -> Grid:
        return self.tables[0].grid

    @cached_property
    def spells(self) -> tuple[Spells, Array, Array]:
        """The spells in rows of (stratum, u), each one's record, and whether its u is open."""
        assert self.records is not None
        spells, keep, _ = place(self.records, self.grid)
        record = np.arange(len(spells)) if keep is None else np.flatnonzero(keep)
        is_open = (spells.row == self.grid.n_known) & (self.grid.n_open > 1)
        stratum = 0 if self.stratum is None else self.stratum[record]
        n_u = self.grid.shape[0]
        return spells.in_rows(stratum * n_u + spells.row, len(self.tables) * n_u), record, is_open

    def cells(self, chosen: Array, columns: Sequence[Array]) -> Iterator[Cells]:
        """The chosen spells, summed over those that agree on the columns and the offset."""
        spells, record, _ = self.spells
        assert self.records is not None
        matrices = [*columns, *([] if self.offset is None else [self.offset[:, None]])]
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

    @cached_property
    def open_cells(self) -> Cells:
        """The cells of the open interval, the same for all causes, by stratum and then by bin."""
        n_u = self.grid.shape[0]
        if not self.columns and self.offset is None:
            exposure = np.array([table.exposure[-1] for table in self.tables])
            g, k = np.nonzero(exposure)
            events = {
                c: np.array([t.events[c][-1] for t in self.tables])[g, k]
                for c in self.pooled.events
            }
            return Cells(g, np.arange(len(g)), g * n_u, k, events, exposure[g, k])
        columns = list(chain(*self.columns.values()))
        pieces = list(self.cells(np.flatnonzero(self.spells[2]), columns))
        arrays = [(own.records[own.pattern], own.row, own.s_bin, own.exposure) for own in pieces]
        records, row, k, exposure = map(np.concatenate, zip(*arrays))
        order = np.lexsort([k, row])
        events = {
            c: np.concatenate([own.events[c] for own in pieces])[order] for c in pieces[0].events
        }
        return Cells(
            records[order], np.arange(len(k)), row[order], k[order], events, exposure[order]
        )
