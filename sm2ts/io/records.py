"""`read_records`: a user's file as a DataFrame."""

import os
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import listing, warn
from sm2ts._typing import FileName
from sm2ts.io import typed, workbooks
from sm2ts.io.cells import convert
from sm2ts.io.delimited import read_cells
from sm2ts.io.layout import count_units_rows
from sm2ts.io.text import R_FILE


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
        The sheet of a workbook; by default the visible one with the most rows.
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
        with workbooks.by_a_library(file):
            frame, labels = typed.read_codes(file, file.suffix.lower(), encoding)
        if isinstance(frame.index, pd.RangeIndex):
            frame.index = pd.RangeIndex(1, len(frame) + 1, name="row")
        return typed.with_labels(frame, labels)
    cells, delimiter = file_cells(file, encoding, delimiter, sheet, text)
    cells = _without_units(cells, file.name)
    _warn_if_row_of_totals(cells, file.name)
    return convert(cells, decimal, delimiter, text).rename_axis("line")


def _without_units(cells: pd.DataFrame, name: str) -> pd.DataFrame:
    """Rows of units, or of other names, under the header are no records."""
    count = count_units_rows(cells.iloc[:100].to_numpy(object, na_value="").tolist())
    if count:
        lines = listing(cells.index[:count])
        warn(f"{name}: skipped line {lines}, of units or names under the header.", ValueWarning)
    return cells.iloc[count:]


def _warn_if_row_of_totals(cells: pd.DataFrame, name: str) -> None:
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
) -> tuple[pd.DataFrame, str | None]:
    """The cells of a text file or a spreadsheet, as `read_cells` gives them."""
    if not workbooks.is_workbook(file):
        return read_cells(file, encoding, delimiter, as_text)
    chosen = workbooks.choose_sheet(workbooks.read_workbook(file), sheet, file.name)
    return workbooks.sheet_cells(chosen, file.name), None
