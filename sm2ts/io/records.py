"""`read_records`: a user's file as a DataFrame."""

import os
from pathlib import Path
from typing import Any

import pandas as pd
from pandas.api import types
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import listing, suggestion, warn
from sm2ts._typing import FileName
from sm2ts.io.cells import convert
from sm2ts.io.delimited import read_rows
from sm2ts.io.layout import clean, find_table

_SPREADSHEETS = (".xlsx", ".xlsm", ".xls", ".ods")
_TYPED = (".parquet", ".pq", ".dta", ".sas7bdat", ".xpt", ".sav", ".zsav", ".por")


def existing_file(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a file, not {type(path).__name__}.")
    file = Path(path).expanduser()
    if not file.exists():
        raise FileNotFoundError(f"There is no file {str(file)!r}.")
    if file.is_dir() and file.suffix.lower() != ".parquet":
        raise IsADirectoryError(f"{str(file)!r} is a folder, not a file.")
    return file


def read_records(
    path: FileName,
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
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

    Returns
    -------
    DataFrame
    """
    file = existing_file(path)
    suffix = file.suffix.lower()
    if suffix not in _TYPED and (suffix not in _SPREADSHEETS or not _is_workbook(file)):
        rows, delimiter = read_rows(file, encoding, delimiter)
        return convert(find_table(list(rows), file.name), decimal, delimiter).reset_index(drop=True)
    try:
        if suffix in _TYPED:
            return _tidy(_read_typed(file, suffix, encoding))
        sheets = pd.read_excel(file, sheet_name=None, header=None, dtype=object, na_filter=False)
    except ImportError as error:
        raise ImportError(
            f"Reading {suffix} files needs a library that is not installed: install sm2ts with "
            f"its 'files' extra. ({error})"
        ) from None
    except Exception as error:  # each library has errors of its own for a damaged file
        raise ValueError(f"{file.name} cannot be read as a {suffix} file: {error}") from error
    cells = _choose_sheet(sheets, sheet, file.name)
    rows = cells.where(cells.notna(), "").to_numpy().tolist()
    return convert(find_table(list(rows), file.name), decimal, None).reset_index(drop=True)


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


def _read_typed(file: Path, suffix: str, encoding: str | None) -> pd.DataFrame:
    if suffix in (".parquet", ".pq"):
        return pd.read_parquet(file)
    if suffix == ".dta":
        return pd.read_stata(file)
    import pyreadstat

    if suffix == ".por":
        return pyreadstat.read_por(str(file), apply_value_formats=True)[0]
    if suffix in (".sav", ".zsav"):
        return pyreadstat.read_sav(str(file), apply_value_formats=True, encoding=encoding)[0]
    read = pyreadstat.read_xport if suffix == ".xpt" else pyreadstat.read_sas7bdat
    return read(str(file), encoding=encoding)[0]


def _tidy(frame: Any) -> pd.DataFrame:
    """These formats pad text with spaces, and write missing text as empty."""
    for name, values in frame.items():
        if (
            not isinstance(values.dtype, pd.CategoricalDtype)
            and types.infer_dtype(values) == "string"
        ):
            cleaned = {text: clean(text) or None for text in values.dropna().unique()}
            frame[name] = values.map(cleaned)
    return frame
