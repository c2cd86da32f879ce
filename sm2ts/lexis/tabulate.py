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

from sm2ts._typing import Array
from sm2ts.lexis.binning import bin_records, report
from sm2ts.lexis.chunks import Chunk, Chunks
from sm2ts.lexis.defaults import GridOptions
from sm2ts.lexis.grid import Grid, coarse_values, lattice_of
from sm2ts.lexis.outliers import Fences
from sm2ts.lexis.survey import Survey
from sm2ts.lexis.table import Table
from sm2ts.records.columns import as_frame, is_dask, is_table
from sm2ts.records.intake import NO_RECORDS, Arguments, ReadingRules, read_part, report_missing
from sm2ts.records.slips import check_exits
from sm2ts.records.status import check_status, in_order, label_key, spellings


def tabulate_parts(
    data: Any,
    arguments: Arguments,
    options: GridOptions,
    rules: ReadingRules,
) -> Table:
    """The table of one frame, or of each part of the data in turn."""
    is_whole = data is None or is_table(data)
    if is_whole:
        data = [data]
    elif isinstance(data, str | PurePath | np.ndarray) or not (
        is_dask(data) or isinstance(data, Iterable)
    ):
        as_frame(data)
    elif any(np.ndim(value) for _, value in arguments):
        raise TypeError("With data in parts, give time, status, u and the rest as column names.")
    read = partial(_read, arguments=arguments, rules=rules, is_whole=is_whole)
    with ExitStack() as stack:
        surveyed = options.needs_all_records or (isinstance(data, list) and len(data) == 1)
        parts = Chunks(data, read, 1 + surveyed, stack)
        grid = None
        fences = Fences()
        if surveyed:
            survey, count = parts.fold(partial(_surveyed, options), _added, (Survey(), 0))
            if not count:
                raise ValueError(NO_RECORDS)
            fences = options.fences(survey)
            grid = options.grid(fences.narrowed(survey))
        total = parts.fold(partial(_Total.of, options, grid, fences), add, _Total())
    if total.table is None:
        raise ValueError(NO_RECORDS)
    check_status(total.table.names.status, total.tally, rules.censored)
    report_missing(total.notes["dropped"])
    fences.report(total.outliers)
    report(total.notes, total.table)
    grid = replace(total.table.grid, u_lattice=lattice_of(total.u_values))
    return _with_one_spelling(replace(total.table, grid=grid, stretch=options.stretch), total.tally)


def _read(data: Any, arguments: Arguments, rules: ReadingRules, is_whole: bool) -> Chunk:
    intake = read_part(None if data is None else as_frame(data), arguments, rules)
    if is_whole and len(intake.records):
        check_exits(intake.records)
    return intake.records, intake.n_missing


def _surveyed(options: GridOptions, part: Chunk) -> tuple[Survey, int]:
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
    def of(cls, options: GridOptions, grid: Grid | None, fences: Fences, part: Chunk) -> "_Total":
        records, outliers = fences.apply(part[0])
        dropped = Counter(dropped=part[1])
        if not len(records):
            return cls(notes=dropped, outliers=outliers)
        (table,), notes = bin_records(records, grid or options.grid(options.survey(records)))
        table = replace(table, weighting=records.weighting)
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
    names = spellings(tally)
    spelt = table.events
    events = {
        name: np.sum([y for cause, y in spelt.items() if label_key(cause) == label_key(name)], 0)
        for name in in_order({names[label_key(cause)] for cause in spelt})
    }
    return replace(table, events=events)
