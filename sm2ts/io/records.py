"""`read_records`: a user's file as a DataFrame."""

import os
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import listing, suggestion, warn
from sm2ts._typing import FileName
from sm2ts.io import typed
from sm2ts.io.cells import convert
from sm2ts.io.delimited import read_cells
from sm2ts.io.layout import find_footer, find_header, tidy_body
from sm2ts.io.text import R_FILE

_SPREADSHEETS = (".xlsx", ".xlsm", ".xls", ".ods")


def existing_file(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a file, not {type(path).__name__}.")
    file = Path(path).expanduser()
    if not file.exists():
        raise FileNotFoundError(f"There is no file {str(file)!r}.")
    if file.is_dir() and file.suffix.lower() != ".parquet":
        raise IsADirectoryError(f"{str(file)!r} is a folder, not a file.")
    if file.suffix.lower() in (".rds", ".rda", ".rdata"):
        raise ValueError(f"{file.name} {R_FILE}")
    return file


def read_records(
    path: FileName,
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    text: Sequence[str] = (),
) -> pd.DataFrame:
    """Read a table from a text file, a spreadsheet, or a Parquet, Stata, SAS or SPSS file.

    Text may be compressed, and may have a byte-order mark, a title above the header, empty
    rows, stray spaces, decimal commas and the usual spellings of missing. Dates stay as they
    are written: see :func:`add_time_scales`. Value labels take the place of codes.

    Parameters
    ----------
    path : str or path
        The extension gives the format; an unknown one means text. Formats other than text and
        Stata need the ``files`` extra.
    encoding : str, optional
        Needed only for a code page other than Windows-1252.
    delimiter : str, optional
        By default, whichever of tab, semicolon, bar, comma or space fits.
    decimal : {".", ","}, optional
        Needed only where a file leaves it open whether 1.234 is about one or a thousand.
    sheet : str or int, optional
        The sheet of a workbook; by default the one with the most rows.
    text : list of str, optional
        Columns of a text file or spreadsheet to keep as they are written, such as codes.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> import pathlib
    >>> import sm2ts
    >>> lines = ["age;years;cause", "71;2,5;cancer", "64;10;censored"]
    >>> _ = pathlib.Path("cohort.csv").write_text("\\n".join(lines))
    >>> sm2ts.read_records("cohort.csv")["years"].tolist()
    [2.5, 10.0]
    """
    text = [text] if isinstance(text, str) else text
    table = read_numbered(existing_file(path), encoding, delimiter, decimal, sheet, text)
    return table.reset_index(drop=True) if table.index.name in ("line", "row") else table


def read_numbered(
    file: Path,
    encoding: str | None,
    delimiter: str | None,
    decimal: str | None,
    sheet: Any,
    text: Collection[str],
) -> pd.DataFrame:
    """The table, with an index that is named for what it counts."""
    if file.suffix.lower() in typed.SUFFIXES:
        with _by_a_library(file):
            frame, labels = typed.read_codes(file, file.suffix.lower(), encoding)
        if isinstance(frame.index, pd.RangeIndex):
            frame.index = pd.RangeIndex(1, len(frame) + 1, name="row")
        return typed.with_labels(frame, labels)
    cells, delimiter = file_cells(file, encoding, delimiter, sheet, text)
    _question_total(cells, file.name)
    return convert(cells, decimal, delimiter, text).rename_axis("line")


def _question_total(cells: pd.DataFrame, name: str) -> None:
    """A row of totals is no record."""
    if re.fullmatch(r"(grand )?totals?:?|sum", str(cells.iloc[-1, 0]), re.IGNORECASE):
        warn(
            f"{name}: line {cells.index[-1]} looks like a row of totals. If so, remove it.",
            ValueWarning,
        )


def file_cells(
    file: Path,
    encoding: str | None,
    delimiter: str | None,
    sheet: Any,
    as_text: Collection[str] | None,
    names: Sequence[str] | None = None,
) -> tuple[pd.DataFrame, str | None]:
    """The cells of a text file or a spreadsheet, as `read_cells` gives them."""
    if file.suffix.lower() not in _SPREADSHEETS or not _is_workbook(file):
        return read_cells(file, encoding, delimiter, as_text, names)
    with _by_a_library(file):
        engine: Any = "calamine" if file.suffix.lower() in (".xls", ".ods") else None
        sheets = pd.read_excel(
            file, sheet_name=None, header=None, dtype=object, na_filter=False, engine=engine
        )
    cells = _choose_sheet(sheets, sheet, file.name)
    cells = cells.where(cells.notna(), "").set_axis(range(1, len(cells) + 1))
    below, header = find_header(cells[:300].to_numpy().tolist(), file.name)
    foot = cells[below:][-300:]
    notes = foot[find_footer(foot.to_numpy().tolist(), len(header)) :]
    body = cells[below : len(cells) - len(notes)]
    return tidy_body(body, header, int((notes != "").any(axis=1).sum()), file.name), None


@contextmanager
def _by_a_library(file: Path) -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise ImportError(
            f"Reading {file.suffix} files needs a library that is not installed: install sm2ts "
            f"with its 'files' extra. ({error})"
        ) from None
    except Exception as error:  # each library has errors of its own for a damaged file
        raise ValueError(f"{file.name} cannot be read as a {file.suffix} file: {error}") from error


def _is_workbook(file: Path) -> bool:
    """Some programs export plain text under a spreadsheet's extension."""
    with file.open("rb") as content:
        return content.read(4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def _choose_sheet(sheets: dict[str, pd.DataFrame], sheet: Any, name: str) -> pd.DataFrame:
    if sheet is None:
        sheet = max(sheets, key=lambda key: len(sheets[key]))
        others = [key for key, cells in sheets.items() if key != sheet and len(cells)]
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
