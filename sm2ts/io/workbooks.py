"""The cells of a spreadsheet."""

import inspect
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import date, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import listing, suggestion, warn
from sm2ts.io.layout import find_footer, find_header, tidy_body

_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")


@contextmanager
def by_a_library(file: Path) -> Iterator[None]:
    """Explain the failure of another library to read a file."""
    try:
        yield
    except ImportError as error:
        raise ImportError(
            f"Reading {file.suffix} files needs a library that is not installed: install sm2ts "
            f"with its 'files' extra. ({error})"
        ) from None
    except Exception as error:  # each library has errors of its own for a damaged file
        raise ValueError(f"{file.name} cannot be read as a {file.suffix} file: {error}") from error


def is_workbook(file: Path) -> bool:
    """Some programs export plain text under a spreadsheet's extension."""
    if file.suffix.lower() not in _SUFFIXES:
        return False
    with file.open("rb") as content:
        return content.read(4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class Workbook(NamedTuple):
    """Every sheet's cells, with the rows numbered from 1 and "" where one is empty."""

    sheets: dict[str, pd.DataFrame]
    hidden: list[str]


def read_workbook(file: Path) -> Workbook:
    with by_a_library(file):
        is_usual_xlsx = file.suffix.lower() in (".xlsx", ".xlsm") and not _is_strict(file)
        sheets, hidden = _read_by_openpyxl(file) if is_usual_xlsx else _read_by_calamine(file)
    numbered = {
        name: cells.where(cells.notna(), "").set_axis(range(1, len(cells) + 1))
        for name, cells in sheets.items()
    }
    return Workbook(numbered, hidden)


def _is_strict(file: Path) -> bool:
    """Whether it is Excel's "Strict Open XML", whose namespaces openpyxl does not know."""
    with suppress(KeyError, zipfile.BadZipFile), zipfile.ZipFile(file) as archive:
        return b"purl.oclc.org/ooxml/spreadsheetml" in archive.read("xl/workbook.xml")
    return False


def _read_by_openpyxl(file: Path) -> Workbook:
    with pd.ExcelFile(file, engine="openpyxl") as excel:
        options: dict[str, Any] = {"header": None, "dtype": object, "na_filter": False}
        sheets = pd.read_excel(excel, sheet_name=None, engine="openpyxl", **options)
        hidden = [each.title for each in excel.book.worksheets if each.sheet_state != "visible"]
    return Workbook(sheets, hidden)


def _read_by_calamine(file: Path) -> Workbook:
    """pandas has this engine only from version 2.2."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    with file.open("rb") as content:
        workbook = CalamineWorkbook.from_filelike(content)
    # Newer versions warn unless they are told of merged cells, and older ones cannot be told.
    asks = "load_merged_cells" in inspect.signature(workbook.get_sheet_by_name).parameters
    options = {"load_merged_cells": False} if asks else {}
    sheets = {}
    for name in workbook.sheet_names:
        rows = workbook.get_sheet_by_name(name, **options).to_python(skip_empty_area=False)
        sheets[name] = pd.DataFrame([list(map(_typed, row)) for row in rows], dtype=object)
    about = workbook.sheets_metadata
    return Workbook(
        sheets, [each.name for each in about if each.visible != SheetVisibleEnum.Visible]
    )


def _typed(cell: Any) -> Any:
    """A spreadsheet keeps whole numbers as floats."""
    if isinstance(cell, float) and cell.is_integer():
        return int(cell)
    if isinstance(cell, timedelta):
        return pd.Timedelta(cell)
    return pd.Timestamp(cell) if isinstance(cell, date) else cell


def choose_sheet(workbook: Workbook, sheet: Any, name: str) -> pd.DataFrame:
    """The one that `sheet` names or counts; by default the longest that is not hidden."""
    sheets = workbook.sheets
    if sheet is None:
        filled = [key for key, cells in sheets.items() if len(cells)]
        shown = [key for key in filled if key not in workbook.hidden] or filled or list(sheets)
        sheet = max(shown, key=lambda key: len(sheets[key]))
        others = [key for key in shown if key != sheet and key in filled]
        if others:
            warn(
                f"{name}: read the sheet {sheet!r}, not {listing(others)}. Choose with sheet=.",
                ValueWarning,
            )
    elif isinstance(sheet, int) and 0 <= sheet < len(sheets):
        sheet = list(sheets)[sheet]
    if sheet not in sheets:
        raise ValueError(f"{name} has no sheet {sheet!r}. {suggestion(sheet, sheets)}")
    return sheets[sheet]


def sheet_cells(sheet: pd.DataFrame, name: str) -> pd.DataFrame:
    """The table on a sheet, under its header and without its notes."""
    below, header = find_header(sheet.iloc[:300].to_numpy().tolist(), name)
    foot = sheet.iloc[below:].iloc[-300:]
    notes = foot.iloc[find_footer(foot.to_numpy().tolist(), len(header)) :]
    body = sheet.iloc[below : len(sheet) - len(notes)]
    return tidy_body(body, header, int((notes != "").any(axis=1).sum()), name)
