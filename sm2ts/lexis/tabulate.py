"""Records, in one piece or in many, to one table."""

from collections import Counter
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from operator import add
from pathlib import PurePath
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import counted, warn
from sm2ts._typing import Column
from sm2ts.lexis.binning import bin_records, report
from sm2ts.lexis.chunks import Part, Parts
from sm2ts.lexis.columns import as_frame, is_dask, is_table, select_rows
from sm2ts.lexis.defaults import Extent, GridOptions
from sm2ts.lexis.grid import Grid
from sm2ts.lexis.records import declared_open_u, make_records, record_columns
from sm2ts.lexis.status import check_status, in_order, label_key, spellings
from sm2ts.lexis.table import Table

NO_RECORDS = "No records are left to tabulate: the data are empty, or every row was left out."


def tabulate_parts(
    data: Any,
    columns: dict[str, Any],
    options: GridOptions,
    censored: Any,
    open_u: Any,
    missing: str,
) -> Table:
    """The table of one frame, or of each part of the data in turn."""
    if data is None or is_table(data):
        data = [data]
    elif isinstance(data, str | PurePath | np.ndarray) or not (
        is_dask(data) or isinstance(data, Iterable)
    ):
        as_frame(data)
    elif any(np.ndim(value) for value in columns.values()):
        raise TypeError("With data in parts, give time, status, u and the rest as column names.")
    read = partial(_read, columns=columns, censored=censored, open_u=open_u, missing=missing)
    surveyed = any(options.needs_widths)
    with ExitStack() as stack:
        parts, grid = Parts(data, read, 1 + surveyed, stack), None
        if surveyed:
            grid = parts.fold(partial(_Survey.of, options), add, _Survey()).grid(options)
        total = parts.fold(partial(_Total.of, options, grid), add, _Total())
    if total.table is None:
        raise ValueError(NO_RECORDS)
    check_status(total.table.names.status, total.tally, censored)
    if total.notes["dropped"]:
        warn(
            f"{counted(total.notes['dropped'], 'row')} with missing values left out.", ValueWarning
        )
    report(total.notes, total.table)
    return _with_one_spelling(total.table, total.tally)


def _read(data: Any, columns: dict[str, Column], censored: Any, open_u: Any, missing: str) -> Part:
    frame = None if data is None else as_frame(data)
    chosen, _, dropped = select_rows(record_columns(frame, **columns), None, missing)
    return make_records(chosen, censored, declared_open_u(frame, chosen["u"], open_u)), dropped


@dataclass(frozen=True)
class _Survey:
    """What the choice of a grid needs to know of the records."""

    u: Extent = field(default_factory=lambda: Extent(distinct=np.empty(0)))
    s: Extent = field(default_factory=lambda: Extent(distinct=np.empty(0)))
    open_u: tuple[float, float] | None = None

    @classmethod
    def of(cls, options: GridOptions, part: Part) -> "_Survey":
        return cls(*options.extents(part[0]), part[0].open_u)

    def __add__(self, other: "_Survey") -> "_Survey":
        if self.open_u and other.open_u and self.open_u != other.open_u:
            raise ValueError(f"u has two open intervals, {self.open_u} and {other.open_u}.")
        return _Survey(self.u | other.u, self.s | other.s, self.open_u or other.open_u)

    def grid(self, options: GridOptions) -> Grid:
        if self.s.high < 0:
            raise ValueError(NO_RECORDS)
        return options.grid(self.u, self.s, self.open_u)


@dataclass(frozen=True)
class _Total:
    table: Table | None = None
    notes: Counter[str] = field(default_factory=Counter)
    tally: Counter[Any] = field(default_factory=Counter)

    @classmethod
    def of(cls, options: GridOptions, grid: Grid | None, part: Part) -> "_Total":
        records, dropped = part
        if not len(records):
            return cls(notes=Counter(dropped=dropped))
        (table,), notes = bin_records(records, grid or _Survey.of(options, part).grid(options))
        return cls(table, notes + Counter(dropped=dropped), records.tally)

    def __add__(self, other: "_Total") -> "_Total":
        total = _Total(
            self.table or other.table, self.notes + other.notes, self.tally + other.tally
        )
        return (
            replace(total, table=self.table + other.table) if self.table and other.table else total
        )


def _with_one_spelling(table: Table, tally: Counter[Any]) -> Table:
    """Merge causes that different parts of the data spelt differently."""
    names, spelt = spellings(tally), table.events
    events = {
        name: np.sum([y for cause, y in spelt.items() if label_key(cause) == label_key(name)], 0)
        for name in in_order({names[label_key(cause)] for cause in spelt})
    }
    return replace(table, events=events)
