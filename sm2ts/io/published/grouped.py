"""`read_grouped`: a published table of counts by age group."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import as_list, listing, suggestion, warn
from sm2ts._typing import FileName
from sm2ts.io.cells import convert
from sm2ts.io.published.age_rows import age_rows, with_open_ages
from sm2ts.io.published.group_arguments import grouped_arguments
from sm2ts.io.published.headings import VALUE, Heading
from sm2ts.io.published.tables import Published, Reading, of_frame, read_published, stacked
from sm2ts.records.columns import column
from sm2ts.records.labels import parse_label

_COUNTS = re.compile(r"deaths?|counts?|cases|events|(obs[ _])?value|number", re.IGNORECASE)
_YEAR = re.compile(r"years?|period|time([ _]period)?", re.IGNORECASE)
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


class _Roles(NamedTuple):
    """The columns of the age groups, of the counts, of the exposure and of a second axis."""

    group: Any
    counts: list[Any]
    exposure: Any
    by: Any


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


def _roles(cells: pd.DataFrame, layout: GroupedLayout) -> _Roles:
    """The columns' roles. Any that the user has not named are found from names and values."""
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
    return _Roles(group, counts, exposure, by)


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


def _numbers(
    published: Published, layout: GroupedLayout, roles: _Roles, decimal: str | None
) -> pd.DataFrame:
    """The columns that have a role, with the counts and the exposure as numbers."""
    cells = published.cells
    labels = cells[[name for name in (roles.group, roles.by) if name is not None]].astype(object)
    names = [name for name in (*roles.counts, roles.exposure) if name is not None]
    amounts = pd.concat([_without_marks(cells[name], layout) for name in names], axis=1)
    amounts = convert(amounts, decimal, published.delimiter, counts=True)
    return pd.concat([labels, amounts], axis=1).rename_axis(cells.index.name or "line")


def _with_years_down(
    table: pd.DataFrame, headings: Mapping[Any, Heading], roles: _Roles, name: str
) -> tuple[pd.DataFrame, _Roles]:
    """A column of counts for each year becomes a long table, with the year as `by`."""
    yearly = [each for each in roles.counts if each in headings and headings[each].year]
    if roles.by is not None or len({headings[each].year for each in yearly}) < 2:
        return table, roles
    if roles.exposure is not None:
        raise ValueError("exposure= needs a long table, with a row for each group and year.")
    others = [each for each in roles.counts if each not in yearly]
    if others:
        warn(f"{name}: left out the columns {listing(others)}, which are no year.", ValueWarning)
    table, _ = stacked(table.drop(columns=others), {n: headings[n] for n in yearly}, "year")
    counts = [each for each in table.columns if each not in (roles.group, "year")]
    return table, roles._replace(counts=counts, by="year")


def _arguments(
    rows: pd.DataFrame, counts: Any, roles: _Roles, layout: GroupedLayout
) -> dict[str, Any]:
    """The model's arguments for one column of counts."""
    rows = with_open_ages(rows, roles.group, counts, [] if roles.by is None else [roles.by])
    is_unnamed = str(roles.group).startswith("column_")
    return grouped_arguments(
        labels=rows[roles.group].rename("age" if is_unnamed else roles.group),
        counts=rows[counts],
        exposure=None if roles.exposure is None else rows[roles.exposure],
        by=None if roles.by is None else rows[roles.by],
        end=layout.end,
        step=layout.step,
    )


def read_tables(
    path: FileName | pd.DataFrame, layout: GroupedLayout, reading: Reading
) -> dict[str, dict[str, Any]]:
    """The model's arguments for each separate table of the file, such as one for each sex."""
    if isinstance(path, pd.DataFrame):
        published = of_frame(path)
    else:
        (published,) = read_published(path, reading)
    name = published.name
    roles = _roles(published.cells, layout)
    table = _numbers(published, layout, roles, reading.decimal)
    table = age_rows(table, roles.group, roles.by, roles.counts, name)
    is_long = roles.by is not None
    table, roles = _with_years_down(table, published.headings, roles, name)
    if roles.by is None or _share(table[roles.by], parse_label) > 0.5:
        is_nameless = not is_long and roles.by is not None and roles.counts == [VALUE]
        return {
            "" if is_nameless else str(counts): _arguments(table, counts, roles, layout)
            for counts in roles.counts
        }
    parts = {}
    for counts in roles.counts:
        for level, rows in table.groupby(roles.by, sort=False):
            part = f"{counts} {level}" if len(roles.counts) > 1 else str(level)
            parts[part] = _arguments(rows, counts, roles._replace(by=None), layout)
    return parts


def read_grouped(
    path: FileName | pd.DataFrame,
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

    The table may be long, or wide with a column for each year, sex or both. Labels may be written
    as in "1-4", "1_4", "Y1-4", "[1,5)", "From 1 to 4 years", "85+" or ">84". Totals, subtotals and
    rows such as "Not stated" are left out with a warning, and the totals are checked.

    Parameters
    ----------
    path : str, path or DataFrame
        A DataFrame is read like a file. Its index counts as columns, unless it numbers the rows.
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
    layout = GroupedLayout(
        group, as_list(counts), exposure, by, as_list(zero), as_list(missing), end, step
    )
    tables = read_tables(path, layout, Reading(encoding, delimiter, decimal, sheet))
    if part is None and len(tables) == 1:
        return next(iter(tables.values()))
    if part not in tables:
        raise ValueError(
            f"The file holds several tables: name one with part=. {suggestion(part or '', tables)}"
        )
    return tables[part]
