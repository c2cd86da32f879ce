"""The data of a hazard model: its tables and, if it was made from them, its records."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sm2ts._typing import Array, Label
from sm2ts.lexis.grid import Grid, bin_of
from sm2ts.lexis.intervals import known_part
from sm2ts.lexis.spells import Spells, place
from sm2ts.lexis.table import Table
from sm2ts.lifetables.expected import ExpectedSpells
from sm2ts.records.records import Clusters, Records
from sm2ts.records.source import Source


def removed(what: str) -> ValueError:
    """The error for what needs a sample, when there is none."""
    return ValueError(f"{what} needs the data, which remove_data took out of these results.")


class PlacedSpells(NamedTuple):
    """Spells in the rows of (stratum, observed u), and the record that each comes from."""

    spells: Spells
    record: Array


@dataclass(frozen=True)
class Sample:
    """It is all that `remove_data` takes out."""

    #: One for each stratum. An age group is one row.
    tables: list[Table]
    #: The tables with a row for every bin of u, if they were ungrouped before the fit.
    ungrouped: list[Table] | None = None
    #: None for a model of a table.
    records_or_none: Records | None = None
    #: For each cause that has covariates, each term's columns, with a row for each record.
    columns: dict[Label, list[Array]] = field(default_factory=dict)
    #: The clusters of a robust covariance, or None.
    clusters: Clusters | None = None
    #: The user's frame. Files of formats 1 and 2 know nothing of it.
    source: Source | None = None

    @cached_property
    def pooled(self) -> Table:
        """The table of all strata together."""
        return sum(self.tables[1:], self.tables[0])

    @property
    def grid(self) -> Grid:
        return self.tables[0].grid

    @property
    def has_records(self) -> bool:
        return self.records_or_none is not None

    @property
    def records(self) -> Records:
        """For code that runs only if there are any."""
        assert self.records_or_none is not None
        return self.records_or_none

    def dispersion(self, label: Label) -> float:
        """See `Records.dispersion`. A table's counts are taken as Poisson."""
        return self.records.dispersion(label) if self.has_records else 1.0

    @property
    def offset(self) -> Array | None:
        return self.records.offset if self.has_records else None

    def rows_among(self, population: "Sample") -> Array:
        """For each record, the population's record that comes from the same row of the frame."""
        if population is self:
            return np.arange(len(self.records))
        return np.searchsorted(population.records.position, self.records.position)

    def events(self, label: Label) -> Array:
        """One cause's events, (strata, observed u, s)."""
        return np.array([table.events[label] for table in self.tables])

    @property
    def exposure(self) -> Array:
        """What the rates of a model multiply, (strata, observed u, s).

        It is the tables' time at risk; or, for relative mortality, the expected deaths.
        """
        if self.has_records and self.records.reference is not None:
            return self._expected_deaths
        return np.array([table.exposure for table in self.tables])

    @cached_property
    def _expected_deaths(self) -> Array:
        _, expected, _ = self.spells.spells.tables(len(self.records.causes))
        return expected.reshape(len(self.tables), *self.grid.observed.shape)

    def each_column(self) -> Iterator[Array]:
        """The columns of all causes' terms, one by one."""
        return (x for terms in self.columns.values() for matrix in terms for x in matrix.T)

    def with_columns(self, columns: dict[Label, list[Array]]) -> "Sample":
        return self._with(columns=columns)

    def with_clusters(self, clusters: Clusters | None) -> "Sample":
        return self._with(clusters=clusters)

    def _with(self, **fields: Any) -> "Sample":
        """As `replace`, but keeping what was worked out from the records, which still holds."""
        other = copy(self)
        vars(other).update(fields)
        return other

    def with_records(self, records: Records, origin: Array) -> "Sample":
        """With other records, each of which has the covariates of the record at its `origin`.

        The tables stay as they are.
        """
        columns = {label: [x[origin] for x in terms] for label, terms in self.columns.items()}
        return replace(self, records_or_none=records, columns=columns, clusters=None)

    @cached_property
    def rows(self) -> Array:
        """Each record's row of (stratum, observed u)."""
        records = self.records
        row = self.grid.row_of.take(bin_of(records.u, self.grid.u_edges, "left"))
        return row if records.stratum is None else records.stratum * len(self.grid.sizes) + row

    @cached_property
    def in_age_groups(self) -> Array:
        """The positions of the records whose u is known only to lie in an age group."""
        sizes = self.grid.sizes
        return np.flatnonzero(sizes[self.rows % len(sizes)] > 1)

    def placed(self, records: Records, origin: Array, grid: Grid) -> PlacedSpells:
        """Parts of the records at `origin`, as spells on the bins of s of a grid."""
        spells, keep, _ = place(records, grid)
        record = origin if keep is None else origin[keep]
        n_rows = len(self.tables) * len(self.grid.sizes)
        return PlacedSpells(spells.in_rows(self.rows[record], n_rows), record)

    @cached_property
    def spells(self) -> PlacedSpells:
        """The time for which each record is known to be at risk."""
        records = self.records
        spells, record = self.placed(known_part(records), np.arange(len(records)), self.grid)
        if records.reference is not None:
            spells = ExpectedSpells.of(records.reference, records, spells, record)
        return PlacedSpells(spells, record)
