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
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import counted, warn
from sm2ts._typing import Array, Column
from sm2ts.lexis.binning import bin_records, report
from sm2ts.lexis.chunks import Part, Parts
from sm2ts.lexis.columns import as_frame, is_dask, is_table, select_rows
from sm2ts.lexis.defaults import GridOptions
from sm2ts.lexis.grid import Grid, coarse_values, lattice_of
from sm2ts.lexis.outliers import Fences
from sm2ts.lexis.records import declared_open_u, make_records, record_columns
from sm2ts.lexis.status import check_status, in_order, label_key, spellings
from sm2ts.lexis.survey import Survey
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
    with ExitStack() as stack:
        surveyed = options.needs_all_records or (isinstance(data, list) and len(data) == 1)
        parts, grid, fences = Parts(data, read, 1 + surveyed, stack), None, Fences()
        if surveyed:
            survey, count = parts.fold(partial(_surveyed, options), _added, (Survey(), 0))
            if not count:
                raise ValueError(NO_RECORDS)
            fences = options.fences(survey)
            grid = options.grid(fences.narrowed(survey))
        total = parts.fold(partial(_Total.of, options, grid, fences), add, _Total())
    if total.table is None:
        raise ValueError(NO_RECORDS)
    check_status(total.table.names.status, total.tally, censored)
    if total.notes["dropped"]:
        warn(
            f"{counted(total.notes['dropped'], 'row')} with missing values left out.", ValueWarning
        )
    fences.report(total.outliers)
    report(total.notes, total.table)
    grid = replace(total.table.grid, u_lattice=lattice_of(total.u_values))
    return _with_one_spelling(replace(total.table, grid=grid, stretch=options.stretch), total.tally)


def _read(data: Any, columns: dict[str, Column], censored: Any, open_u: Any, missing: str) -> Part:
    frame = None if data is None else as_frame(data)
    chosen, _, dropped = select_rows(record_columns(frame, **columns), None, missing)
    return make_records(chosen, censored, declared_open_u(frame, chosen["u"], open_u)), dropped


def _surveyed(options: GridOptions, part: Part) -> tuple[Survey, int]:
    return options.survey(part[0]), len(part[0])


def _added(first: tuple[Survey, int], second: tuple[Survey, int]) -> tuple[Survey, int]:
    return first[0] + second[0], first[1] + second[1]


@dataclass(frozen=True)
class _Total:
    table: Table | None = None
    notes: Counter[str] = field(default_factory=Counter)
    tally: Counter[Any] = field(default_factory=Counter)
    outliers: dict[str, pd.Series] = field(default_factory=dict)
    #: The distinct values of u, while they are few.
    u_values: Array | None = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def of(cls, options: GridOptions, grid: Grid | None, fences: Fences, part: Part) -> "_Total":
        (records, _, outliers), dropped = fences.apply(part[0]), Counter(dropped=part[1])
        if not len(records):
            return cls(notes=dropped, outliers=outliers)
        (table,), notes = bin_records(records, grid or options.grid(options.survey(records)))
        return cls(table, notes + dropped, records.tally, outliers, coarse_values(records.known_u))

    def __add__(self, other: "_Total") -> "_Total":
        table = (
            self.table + other.table if self.table and other.table else self.table or other.table
        )
        outliers = self.outliers | other.outliers
        for axis in self.outliers.keys() & other.outliers.keys():
            outliers[axis] = pd.concat([self.outliers[axis], other.outliers[axis]])
        u_values = None
        if self.u_values is not None and other.u_values is not None:
            u_values = coarse_values(np.append(self.u_values, other.u_values))
        return _Total(table, self.notes + other.notes, self.tally + other.tally, outliers, u_values)


def _with_one_spelling(table: Table, tally: Counter[Any]) -> Table:
    """Merge causes that different parts of the data spelt differently."""
    names, spelt = spellings(tally), table.events
    events = {
        name: np.sum([y for cause, y in spelt.items() if label_key(cause) == label_key(name)], 0)
        for name in in_order({names[label_key(cause)] for cause in spelt})
    }
    return replace(table, events=events)
