"""Finding the table among the rows of a file: its header, and what is not data."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import counted, listing, warn
from sm2ts._typing import Array
from sm2ts.io.cells import MISSING, NO_NUMBER

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff")) | dict.fromkeys(
    map(ord, "\xa0\u202f\u2009"), " "
)
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_PLAIN = _INVISIBLE | _FULL_WIDTH
_DATA = re.compile(r"[-+]?[\d.,]*\d(e[-+]?\d+)?|\d{1,4}([-/.])\d\d?\2\d{1,4}", re.IGNORECASE)
#: How the notes under a published table begin.
_FOOTNOTE = re.compile(
    r"(sources?|notes?|footnotes?|special values?)\s*(:|$)|-{3,}$|\u00a9", re.IGNORECASE
)


def clean(cell: Any) -> Any:
    """Text without stray or invisible spaces, and without a spreadsheet's ="..." wrapping."""
    if not isinstance(cell, str):
        return cell
    text = (
        cell.strip()
        if cell.isascii()
        else unicodedata.normalize("NFC", cell.translate(_PLAIN)).strip()
    )
    return text[2:-1].strip() if text.startswith('="') and text.endswith('"') else text


def filled_cells(row: Sequence[Any]) -> dict[int, Any]:
    """The cells of a row that are not empty, by column."""
    return {j: cell for j, cell in enumerate(map(clean, row)) if cell != ""}


def is_data(cell: Any) -> bool:
    """Whether a cell holds a number or a date."""
    return not isinstance(cell, str) or bool(_DATA.fullmatch(cell))


def _only_names(cells: dict[int, Any], durations: bool = False) -> bool:
    """Whether a row holds no data, but for a run of years or durations as over a wide table."""
    data = pd.Series([cell for cell in cells.values() if is_data(cell)], dtype=object)
    numbers = pd.to_numeric(data, "coerce")
    steps = numbers.diff()[1:]
    years = (
        len(numbers) > 1 and numbers.between(1700, 2200).all() and steps.abs().between(1, 10).all()
    )
    return (
        not len(numbers)
        or years
        or (durations and 2 < len(numbers) < len(cells) and (steps == 1).all())
    )


def _heads(cells: dict[int, Any], below: list[dict[int, Any]]) -> bool:
    """Whether a row has a word where most rows below it have numbers."""
    return any(
        not is_data(cell)
        and cell.casefold() not in MISSING
        and 2 * sum(is_data(row.get(j, "")) for row in below) > len(below)
        for j, cell in cells.items()
    )


def _below_comments(lines: list[int], rows: dict[int, dict[int, Any]]) -> list[int]:
    """Without any first lines that start with #, if a header follows. A header may start so too."""
    is_comment = (str(next(iter(rows[line].values()))).startswith("#") for line in lines)
    n_comments = sum(takewhile(bool, is_comment))
    rest = lines[n_comments:]
    if not (n_comments and rest and _only_names(rows[rest[0]])):
        return lines
    return rest if _heads(rows[rest[0]], [rows[line] for line in rest[1:]]) else lines


def find_header(rows: Sequence[Sequence[Any]], name: str) -> tuple[int, list[str]]:
    """How many rows come before the data, and the columns' names."""
    sample = {line: cells for line, row in enumerate(rows[:300]) if (cells := filled_cells(row))}
    if not sample:
        raise ValueError(f"{name} is empty.")
    use = Counter(j for cells in sample.values() for j in cells)
    width = sum(count > len(sample) / 3 for count in use.values())
    wide = [line for line, cells in sample.items() if len(cells) >= min(max(width - 1, 2), width)]
    wide = (
        [k for k in wide if not str(next(iter(sample[k].values()))).startswith("# ")]
        or wide
        or list(sample)
    )
    wide = _below_comments(wide, sample)
    line = wide[0]
    for position, later in enumerate(wide[1:4], 2):
        # A title, or headings over groups of columns, comes before a fuller row or a blank one.
        below = [sample[k] for k in wide[position:]]
        heads = _heads(sample[later], below) or any(map(is_data, sample[later].values()))
        after_title = later - 1 not in sample and heads
        if (after_title or len(sample[later]) > len(sample[line])) and _only_names(sample[later]):
            line = later
        elif not _only_names(sample[later]):
            break
    cells = sample[line]
    below = [sample[k] for k in wide if k > line]
    if not _only_names(cells, durations=True) and not _heads(cells, below):
        raise ValueError(
            f"{name} has no header: line {line + 1} holds data, not names. Add the columns' names."
        )
    header = [" ".join(str(clean(cell)).split()) for cell in rows[line]]
    # R's write.table numbers the rows, in a column that has no name.
    first = [row.get(0, "") for row in below if len(header) in row]
    numbered = below and len(set(first)) == len(below) and all(str(x).isdigit() for x in first)
    return line + 1, [""] * bool(numbered) + header


def count_units_rows(body: Sequence[Sequence[Any]]) -> int:
    """How many of the first two rows of a body go on with its header.

    Such a row has no number, and words in several columns whose other cells are numbers. One word
    will do if nothing else is in the row. Otherwise it may be a record's stray value.
    """
    rows = [filled_cells(row) for row in body]
    below = rows[2:]
    for count, cells in enumerate(rows[:2]):
        words = [j for j, cell in cells.items() if _is_word_over_numbers(cell, j, below)]
        if any(map(is_data, cells.values())) or len(words) < min(len(cells), 2):
            return count
    return 2 if below else 0


def _is_word_over_numbers(cell: Any, column: int, below: list[dict[int, Any]]) -> bool:
    marks = MISSING | NO_NUMBER
    others = [row[column] for row in below if str(row.get(column, "")).casefold() not in marks]
    is_word = str(cell).casefold() not in marks and not str(cell).startswith(("<", ">"))
    return is_word and len(others) > 2 and all(map(is_data, others))


def find_footer(rows: Sequence[Sequence[Any]], width: int) -> int:
    """Where the notes start among the last rows of a table."""
    filled = [list(filled_cells(row).values()) for row in rows]
    marked = (
        j
        for j, cells in enumerate(filled)
        if 0 < len(cells) < max(width, 3) and _FOOTNOTE.match(str(cells[0]))
    )
    start = next(
        (j for j in marked if not any(len(cells) >= max(width, 3) for cells in filled[j:])),
        len(rows),
    )
    while start and len(cells := filled[start - 1]) <= 1:
        apart = start > 1 and not filled[start - 2]
        if cells and (
            is_data(cells[0])
            or '"' in cells[0]
            or not (width > 2 or apart or cells[0].count(" ") > 2)
        ):
            break
        start -= 1
    return start


def _cleaned(values: pd.Series) -> pd.Series:
    """Text as categories, each cleaned once. Numbers that the parser made stay as they are."""
    if values.dtype.kind in "if":
        return values
    codes, distinct = pd.factorize(values)
    merged, labels = pd.factorize(np.array([*map(clean, distinct.tolist()), ""], dtype=object))
    codes = merged.astype(np.min_scalar_type(-len(labels)))[codes]
    return pd.Series(pd.Categorical.from_codes(codes, pd.Index(labels, dtype=object)), values.index)


def _where(values: pd.Series, test: Callable[..., bool]) -> Array:
    if values.dtype.kind in "if":
        return values.isna().to_numpy() & test("")
    return np.array([test(cell) for cell in values.cat.categories.tolist()])[
        values.cat.codes.to_numpy()
    ]


def tidy_body(cells: pd.DataFrame, header: list[str], n_notes: int, name: str) -> pd.DataFrame:
    """The cells under their names, less empty rows, comments and repeated headers."""
    columns = [_cleaned(values) for _, values in cells.items()]
    filled = [~_where(values, lambda cell: cell == "") for values in columns]
    count = sum(filled, np.zeros(len(cells), np.int16))
    skipped = (count == 1) & _where(columns[0], lambda cell: str(cell).startswith("#"))
    repeated = count > 0
    for values, title in zip(columns, header):
        if repeated.any():
            repeated &= _where(values, lambda cell, title=title: str(cell) == title)
    skipped |= repeated
    keep = (count > 0) & ~skipped
    if not keep.any():
        raise ValueError(f"{name} has no rows of data under its header.")
    if lines := cells.index[skipped].tolist() + [cells.index[-1] + 1] * bool(n_notes):
        warn(
            f"{name}: skipped {counted(skipped.sum() + n_notes, 'line')} of notes or repeated "
            f"header, from line {listing(lines, 5)}.",
            ValueWarning,
        )
    for j in reversed(range(len(header), len(columns))):
        if (beyond := filled[j] & keep).any():
            raise ValueError(
                f"{name}: line {cells.index[beyond.argmax()]} has {j + 1} fields but the header "
                f"has {len(header)}. Put quotes around values that contain the delimiter."
            )
    named = [
        values.rename(title or f"column_{j + 1}")
        for j, (values, title) in enumerate(zip(columns, header))
        if title or (filled[j] & keep).any()
    ]
    table = pd.concat(named, axis=1)
    return table if keep.all() else table[keep]
