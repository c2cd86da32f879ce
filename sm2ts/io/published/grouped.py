"""`read_grouped`: a published table of counts by age group."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import listing, suggestion, warn
from sm2ts._typing import FileName
from sm2ts.io import typed
from sm2ts.io.cells import convert
from sm2ts.io.group_arguments import grouped_arguments
from sm2ts.io.records import existing_file, file_cells, read_numbered
from sm2ts.records.columns import column, numbers
from sm2ts.records.labels import parse_label

_TOTAL = re.compile(r"(grand )?totals?\b.*|all( ages?)?|\[all\]|sum|", re.IGNORECASE)
_UNSTATED = re.compile(
    r"\[?(not (stated|known|reported|specified)|unk(nown)?|unspecified|ns|missing)\]?( age)?",
    re.IGNORECASE,
)
_COUNTS = re.compile(r"deaths?|counts?|cases|events|(obs_)?value|number", re.IGNORECASE)
_YEAR = re.compile(r"years?|period|time(_period)?", re.IGNORECASE)
#: What offices print instead of a count, which may mean none or unknown.
_MARK = re.compile(
    r"[-\u2013\u2014]+|nil|none|x|\*|suppressed|confidential|< ?\d+|not applicable", re.IGNORECASE
)


@dataclass(frozen=True)
class GroupedLayout:
    """What the user said of the table's columns and marks."""

    group: str | None = None
    counts: Sequence[str] = ()
    exposure: str | None = None
    by: str | None = None
    zero: Collection[str] = ()
    missing: Collection[str] = ()
    end: float | None = None
    step: float = 1.0


def _spelt(cells: pd.DataFrame, argument: str, name: str) -> Any:
    """A column by its name, in any case."""
    wanted = str(name).strip().casefold()
    same = [header for header in cells.columns if str(header).casefold() == wanted]
    return column(cells, argument, same[0] if len(same) == 1 else name).name


def _share(values: pd.Series, test: Any) -> float:
    return float(np.mean([bool(test(cell)) for cell in values.astype(object).unique()[:200]]))


def _is_group(label: Any) -> bool:
    return (span := parse_label(label)) is not None and span.high is not None


def _is_amount(cell: Any) -> bool:
    return bool(re.fullmatch(r"[-+\d.,' :eE]*|NA|nan", str(cell)) or _MARK.fullmatch(str(cell)))


def _roles(cells: pd.DataFrame, layout: GroupedLayout) -> tuple[Any, list[Any], Any, Any]:
    """The columns of the groups, of the counts, of the exposure and of a second axis."""
    exposure, by, group = (
        getattr(layout, role) and _spelt(cells, role, getattr(layout, role))
        for role in ("exposure", "by", "group")
    )
    free = [name for name in cells.columns if name not in (exposure, by)]
    if group is None:
        labelled = [
            n for n in free if _share(cells[n], _is_group) > 0.4 and not _YEAR.fullmatch(str(n))
        ]
        aged = [n for n in free if re.search(r"\bage", str(n), re.IGNORECASE)]
        group = next(iter([n for n in aged if n in labelled] or labelled or aged or free))
    free = [name for name in free if name != group]
    if by is None and cells[group].duplicated().any():
        by = next((name for name in free if _YEAR.fullmatch(str(name))), None)
    counts = [_spelt(cells, "counts", name) for name in layout.counts]
    if not counts:
        counts = [
            n
            for n in free
            if n != by and _share(cells[n], _is_amount) > 0.6 and (cells[n] != "").any()
        ]
        counts = [name for name in counts if _COUNTS.fullmatch(str(name))] or counts
        bounded = _share(cells[group], _is_group) > 0 or layout.end is not None
        if not counts or (len(counts) > 1 and not bounded):
            raise ValueError(
                f"Say which column holds the counts, with counts=: the file has "
                f"{listing(cells.columns)}."
            )
    return group, counts, exposure, by


def _without_marks(values: pd.Series, layout: GroupedLayout) -> pd.Series:
    if values.dtype.kind in "iuf":
        return values
    meanings = dict.fromkeys(layout.zero, "0") | dict.fromkeys(layout.missing, "")
    values = values.astype(object).map(lambda cell: meanings.get(cell, cell))
    marked = values.map(lambda cell: bool(_MARK.fullmatch(str(cell)))).to_numpy(dtype=bool)
    if marked.any():
        mark = values[marked].iloc[0]
        raise ValueError(
            f"{values.name!r} has {mark!r} on line {values.index[marked][0]}, which may mean none "
            f"or not known. Pass zero=[{mark!r}] or missing=[{mark!r}]."
        )
    return values.astype("category")


def _age_rows(
    table: pd.DataFrame, group: Any, counts: list[Any], by: Any, name: str
) -> pd.DataFrame:
    """The rows that are age groups. A total is checked, and what is left out is reported."""
    labels = table[group].astype(object).fillna("").astype(str)
    total, unstated = (
        labels.map(lambda text, p=p: bool(p.fullmatch(text))) for p in (_TOTAL, _UNSTATED)
    )
    if not (total | unstated).any():
        return table
    for heading in counts:
        values = pd.Series(numbers(table[heading], allow_missing=True), table.index)
        keys = [pd.Series(0, table.index) if by is None else table[by]]
        stated = values[total].groupby([key[total] for key in keys], observed=True).max().dropna()
        sums = values[~total].groupby([key[~total] for key in keys], observed=True).sum()
        for key in stated.index.intersection(sums.index):
            # Published counts may be rounded, and a total may hold suppressed ones.
            slack = 1e-3 * stated[key] + 0.5 * (~total).sum() * bool(stated[key] > 1e4)
            if sums[key] > stated[key] + slack or (
                sums[key] < stated[key] - slack and values[~total].notna().all()
            ):
                warn(
                    f"{name}: the groups of {heading!r} sum to {sums[key]:,.10g}, but its total "
                    f"is {stated[key]:,.10g}. Is a group missing, or counted twice?",
                    ValueWarning,
                )
                break
    left = total | unstated
    if left.all():
        raise ValueError(
            f"{name}: the column {group!r} has no age groups. Name theirs with group=."
        )
    warn(
        f"{name}: left out the rows {listing(labels[left].unique())}, which are no age group.",
        ValueWarning,
    )
    return table[~left]


def read_tables(
    path: FileName,
    layout: GroupedLayout,
    encoding: str | None,
    delimiter: str | None,
    decimal: str | None,
    sheet: Any,
) -> dict[str, dict[str, Any]]:
    """The model's arguments for each separate table of the file, such as one for each sex."""
    file = existing_file(path)
    if file.suffix.lower() in typed.SUFFIXES:
        cells = read_numbered(file, encoding, delimiter, decimal, sheet, ())
    else:
        cells, delimiter = file_cells(file, encoding, delimiter, sheet, None)
    group, counts, exposure, by = _roles(cells, layout)
    group_name = "age" if str(group).startswith("column_") else group
    table = cells[[name for name in (group, by) if name is not None]].astype(object)
    amounts = pd.concat(
        [_without_marks(cells[n], layout) for n in [*counts, exposure] if n is not None], axis=1
    )
    table = pd.concat([table, convert(amounts, decimal, delimiter, counts=True)], axis=1)
    table = table.rename_axis(cells.index.name or "line")
    table = _age_rows(table, group, counts, by, file.name)
    labels, exposed = table[group].rename(group_name), None if exposure is None else table[exposure]

    def arguments(rows: Any, values: pd.Series, second: pd.Series | None) -> dict[str, Any]:
        at_risk = None if exposed is None else exposed.iloc[rows]
        return grouped_arguments(
            labels.iloc[rows], values, at_risk, second, layout.end, layout.step
        )

    every = np.arange(len(table))
    years = [name for name in counts if parse_label(name) is not None]
    if len(years) > 1 and by is None:
        if exposure is not None:
            raise ValueError("exposure= needs a long table, with a row for each group and year.")
        if others := [name for name in counts if name not in years]:
            warn(
                f"{file.name}: left out the columns {listing(others)}, which are no year.",
                ValueWarning,
            )
        values = pd.concat([table[name] for name in years]).rename("counts")
        second = pd.Series(np.repeat(years, len(table)), values.index, name="year")
        return {"": arguments(np.tile(every, len(years)), values, second)}
    if by is None or _share(table[by], parse_label) > 0.5:
        return {
            str(name): arguments(every, table[name], None if by is None else table[by])
            for name in counts
        }
    return {
        " ".join([str(name)] * (len(counts) > 1) + [str(level)]): arguments(
            rows, table[name].iloc[rows], None
        )
        for name in counts
        for level, rows in table.groupby(by, sort=False).indices.items()
    }


def read_grouped(
    path: FileName,
    *,
    group: str | None = None,
    counts: str | Sequence[str] | None = None,
    exposure: str | None = None,
    by: str | None = None,
    part: str | None = None,
    end: float | None = None,
    step: float = 1,
    zero: Sequence[str] = (),
    missing: Sequence[str] = (),
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> dict[str, Any]:
    """Read a table of counts by age group, as the arguments of :class:`PenalizedCompositeLink`.

    The table may be long, or wide with a column for each year or sex. Labels may be written as
    in "1-4", "1_4", "Y1-4", "[1,5)", "From 1 to 4 years", "85+" or ">84". Totals and rows such as
    "Not stated" are left out with a warning, and a total is checked.

    Parameters
    ----------
    path : str or path
    group, counts, exposure : str, optional
        The columns of the labels, the counts and the time at risk. The first two are found if
        the file leaves no doubt. Several columns of counts that are years make a second axis.
    by : str, optional
        A column of years, to smooth along; or of labels such as sexes, which split the table.
    part : str, optional
        Which to take, if the file holds several tables: a column of counts, or a label of `by`.
    end : float, optional
        Where an open last group ends; by default at 110.
    step : float
        The width of the fine bins.
    zero, missing : list of str, optional
        What marks such as "-" or "Suppressed" stand for. They are never guessed.
    encoding, delimiter, decimal, sheet
        See :func:`read_records`.

    Returns
    -------
    dict
        For ``PenalizedCompositeLink(**table)``.

    Examples
    --------
    >>> import pathlib
    >>> import sm2ts
    >>> lines = ["age,deaths", "70-79,420", "80-89,660", "90+,540"]
    >>> _ = pathlib.Path("deaths.csv").write_text("\\n".join(lines))
    >>> results = sm2ts.PenalizedCompositeLink(**sm2ts.read_grouped("deaths.csv")).fit()
    >>> round(results.to_frame()["count"].sum())
    1620
    """
    names, zero, missing = (
        [value] if isinstance(value, str) else value or () for value in (counts, zero, missing)
    )
    layout = GroupedLayout(group, names, exposure, by, zero, missing, end, step)
    tables = read_tables(path, layout, encoding, delimiter, decimal, sheet)
    if part is None and len(tables) == 1:
        return next(iter(tables.values()))
    if part not in tables:
        raise ValueError(
            f"The file holds several tables: name one with part=. {suggestion(part or '', tables)}"
        )
    return tables[part]
