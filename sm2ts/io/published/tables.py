"""A published table, from its file to a long one.

Years and sexes may stand in a column, over columns, over blocks of rows, or on sheets. Blocks and
sheets become columns as the file is read, and `stacked` turns those over columns into rows.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from sm2ts._messages import listing
from sm2ts._typing import FileName
from sm2ts.io import delimited, typed, workbooks
from sm2ts.io.layout import filled_cells, tidy_body
from sm2ts.io.published.headings import (
    Heading,
    Top,
    holds_values,
    key_of,
    period_of,
    plain_headings,
    read_top,
)
from sm2ts.io.records import existing_file, read_numbered
from sm2ts.io.text import open_text


class Reading(NamedTuple):
    """The user's keywords for what a file leaves open."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: Any = None


@dataclass(frozen=True)
class Published:
    """The cells of a table, which are not yet numbers unless the file has types."""

    #: The file's, for messages.
    name: str
    cells: pd.DataFrame
    headings: dict[Any, Heading]
    title: str = ""
    delimiter: str | None = None
    is_typed: bool = False


def read_published(path: FileName, reading: Reading, all_sheets: bool = False) -> list[Published]:
    """One table; or with `all_sheets`, that of each sheet which is named for a year or a sex."""
    file = existing_file(path)
    if file.suffix.lower() in typed.SUFFIXES:
        frame = read_numbered(file, *reading, text=())
        return [Published(file.name, frame, plain_headings(list(frame.columns)), is_typed=True)]
    if not workbooks.is_workbook(file):
        return [_of_text(file, reading)]
    workbook = workbooks.read_workbook(file)
    keyed = _keyed_sheets(workbook.sheets) if all_sheets and reading.sheet is None else {}
    if not keyed:
        return [_of_sheet(workbooks.choose_sheet(workbook, reading.sheet, file.name), file.name)]
    return [_of_keyed_sheet(sheet, label, file.name) for label, sheet in keyed.items()]


def of_frame(frame: pd.DataFrame) -> Published:
    """The user's DataFrame. Its index holds labels, unless it is only unnamed whole numbers."""
    if frame.columns.nlevels > 1:
        raise ValueError(
            "The DataFrame has several levels of column names. Select one, or stack the others."
        )
    index = frame.index
    if any(index.names) or not pd.api.types.is_integer_dtype(index):
        frame = frame.rename_axis("age") if index.names == [None] else frame
        new = [name for name in frame.index.names if name not in frame.columns]
        frame = frame.reset_index(new).reset_index(drop=True)
    cells = frame.rename(columns=str).rename_axis(index="row", columns=None)
    repeated = cells.columns[cells.columns.duplicated()]
    if len(repeated) or cells.empty:
        problem = f"repeats the columns {listing(repeated)}" if len(repeated) else "is empty"
        raise ValueError(f"The DataFrame {problem}.")
    return Published("The DataFrame", cells, plain_headings(list(cells.columns)), is_typed=True)


def _of_text(file: Path, reading: Reading) -> Published:
    with open_text(file, reading.encoding) as content:
        head = delimited.read_head(content, file, reading.delimiter)
        # Spaces leave no empty cells, so nothing says over which columns a heading stands.
        top = read_top(head.rows, may_be_stacked=head.delimiter != " ")
        if top.headings is None:
            table = _under_one_row(
                delimited.cells_below(content, head, as_text=None), top, file.name
            )
        else:
            table = _under_several_rows(delimited.all_rows(content, head), top, file.name)
    return replace(table, delimiter=head.delimiter)


def _of_sheet(sheet: pd.DataFrame, name: str) -> Published:
    top = read_top(sheet.iloc[:300].to_numpy().tolist())
    if top.headings is None:
        return _under_one_row(workbooks.sheet_cells(sheet, name), top, name)
    return _under_several_rows(sheet, top, name)


def _keyed_sheets(sheets: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """The sheets that are named for years, or else for sexes, if there are several."""
    for key in ("year", "sex"):
        keyed = {label: sheet for label, sheet in sheets.items() if key_of(label) == key}
        if len(keyed) > 1:
            return keyed
    return {}


def _of_keyed_sheet(sheet: pd.DataFrame, label: str, name: str) -> Published:
    """With the sheet's name in a column, and in the labels by which errors locate a row."""
    table = _of_sheet(sheet, f"{name}, sheet {label!r}")
    cells = _with_key(table.cells, pd.Series(label, table.cells.index))
    rows = pd.Index([f"{label}!{row}" for row in cells.index], name="row")
    return replace(table, name=name, cells=cells.set_axis(rows))


def _under_one_row(cells: pd.DataFrame, top: Top, name: str) -> Published:
    return Published(name, _with_blocks(cells), plain_headings(list(cells.columns)), top.title)


def _under_several_rows(rows: pd.DataFrame, top: Top, name: str) -> Published:
    """Whatever follows the last row of values is notes."""
    assert top.headings is not None
    end = len(rows)
    while not holds_values(filled_cells(rows.iloc[end - 1].tolist())):
        end -= 1
    names = _column_names(top.headings)
    header = [names.get(j, "") for j in range(rows.shape[1])]
    cells = tidy_body(rows.iloc[top.n_rows : end], header, 0, name)
    headings = {names[j]: heading for j, heading in top.headings.items()}
    return Published(name, _with_blocks(cells), headings, top.title)


def _column_names(headings: Mapping[int, Heading]) -> dict[int, str]:
    """As short as tells them apart: without year and sex if possible, and else numbered."""
    rests = [heading.rest for heading in headings.values()]
    if all(rests) and len(set(rests)) == len(rests):
        return dict(zip(headings, rests))
    counts = Counter(headings.values())
    return {
        j: heading.name if any(heading) and counts[heading] == 1 else f"column_{j + 1}"
        for j, heading in headings.items()
    }


def _with_blocks(cells: pd.DataFrame) -> pd.DataFrame:
    """A year or a sex that stands alone in its row holds for the rows below it."""
    labels = cells.iloc[:, 0].astype(object)
    key = key_of(labels.iloc[0])
    if key is None:
        return cells
    is_key = labels.map({label: key_of(label) == key for label in labels.unique()}).astype(bool)
    opens = is_key & (cells.iloc[:, 1:].astype(object) == "").all(axis=1)
    if not opens.iloc[0] or not opens.equals(is_key) or opens.all():
        return cells
    block = labels[opens].iloc[opens.cumsum() - 1].set_axis(cells.index)
    return _with_key(cells, block)[~opens]


def _with_key(cells: pd.DataFrame, labels: pd.Series) -> pd.DataFrame:
    """With a column "year" or "sex" of these labels, unless the table has its own."""
    key = str(key_of(labels.iloc[0]))
    if key in (str(name).casefold() for name in cells.columns):
        return cells
    labels = labels.map(lambda label: period_of(label) or label)
    return cells.assign(**{key: labels.astype("category")})


def stacked(
    table: pd.DataFrame, headings: Mapping[Any, Heading], key: str, into: str | None = None
) -> tuple[pd.DataFrame, dict[Any, Heading]]:
    """The table with a block of rows for each "year" or "sex" of the headings; and its headings.

    A new column, `into` or else `key`, tells the blocks apart. Other columns are repeated in each.
    """
    blocks: dict[str, dict[Any, Heading]] = {}
    for name, heading in headings.items():
        if name in table.columns and getattr(heading, key) is not None:
            remaining = heading._replace(year=None) if key == "year" else heading._replace(sex=None)
            blocks.setdefault(getattr(heading, key), {})[name] = remaining
    if not blocks:
        return table, dict(headings)
    others = table.drop(columns=[name for block in blocks.values() for name in block])
    parts = [
        others.assign(
            **{into or key: label}, **{new.name: table[old] for old, new in block.items()}
        )
        for label, block in blocks.items()
    ]
    kept = {name: heading for name, heading in headings.items() if name in others.columns}
    renamed = {heading.name: heading for block in blocks.values() for heading in block.values()}
    return pd.concat(parts), kept | renamed
