"""The cells of a CSV or TSV file. Its head and foot give the layout, and pandas reads the rest."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import counted, listing, warn
from sm2ts.io.cells import MISSING_IN_NUMBERS, plain_mark
from sm2ts.io.layout import find_footer, find_header, tidy_body
from sm2ts.io.text import open_text, pieces

#: In order of preference: a semicolon file with decimal commas also splits at commas.
_DELIMITERS = "\t;|, "
#: The bytes at each end of a file that its layout is worked out from.
_HEAD = 1 << 17
_FOOT = 1 << 15
#: Text that pandas takes neither for a number nor for a boolean.
_WORD = re.compile(r"^(?!true$|false$).*[a-df-z]", re.IGNORECASE)


def _rows(lines: Iterable[str], delimiter: str) -> Any:
    lines = map(str.strip, lines) if delimiter == " " else lines
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _fit(lines: Sequence[str], delimiter: str) -> tuple[float, int]:
    """The share of rows with the commonest number of fields, and where they first prevail."""
    try:
        rows = [row for row in _rows(lines, delimiter) if "".join(row).strip()]
    except csv.Error:
        return 0.0, 0
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if not widths:
        return 0.0, 0
    ((width, count),) = widths.most_common(1)
    regular = [len(row) == width for row in rows]
    return count / len(rows), next(
        j for j in range(len(rows)) if all(regular[j : j + 2]) or j == len(rows) - 1
    )


def _find_delimiter(lines: Sequence[str]) -> str:
    """Of those that split the rows alike, the one that also splits the header above them."""
    fits = {delimiter: _fit(lines[:500], delimiter) for delimiter in _DELIMITERS}
    best = max(fits[delimiter][0] for delimiter in _DELIMITERS[:-1])
    if best < 0.3 <= fits[" "][0] or (best <= 0.5 < fits[" "][0] and len(lines) < 9):
        return " "
    good = [delimiter for delimiter in _DELIMITERS[:-1] if fits[delimiter][0] >= 0.9 * best]
    return min(good, key=lambda delimiter: fits[delimiter][1])


def _lines(content: bytes) -> list[str]:
    return io.StringIO(content.decode(errors="replace"), newline="").readlines()


class _Body:
    """The data rows. They start at a byte `offset`, on line `first`, below `n_above` rows."""

    def __init__(
        self, file: IO[bytes], offset: int, first: int, n_above: int, delimiter: str, name: str
    ) -> None:
        self._file = file
        self._offset = offset
        self._first = first
        self._delimiter = delimiter
        self._name = name
        self._n_above = n_above

    def parse(
        self, width: int, numeric: Collection[int], worded: Collection[int], mark: str
    ) -> pd.DataFrame:
        """Columns as they are written, but pandas may type the `numeric` and `worded` ones."""
        self._file.seek(self._offset)
        source: Any = self._file
        skipped = 0
        if hasattr(source, "name") and self._first == self._n_above + 1:  # pandas is faster by name
            source = source.name
            skipped = self._n_above
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", pd.errors.DtypeWarning)
                cells = pd.read_csv(
                    source,
                    sep=r"\s+" if self._delimiter == " " else self._delimiter,
                    header=None,
                    names=range(width),
                    skiprows=skipped,
                    index_col=False,
                    dtype={j: object for j in range(width) if j not in (*numeric, *worded)},
                    keep_default_na=False,
                    na_values=dict.fromkeys(numeric, MISSING_IN_NUMBERS),
                    decimal=mark,
                    skip_blank_lines=False,
                    skipinitialspace=True,
                    compression=None,
                )
        except pd.errors.ParserError as error:
            if longer := re.search(r"saw (\d+)", str(error)):
                return self.parse(int(longer[1]), numeric, worded, mark)
            if row := re.search(r"starting at row (\d+)", str(error)):
                line = self._first + int(row[1]) - skipped
                raise ValueError(
                    f"{self._name}: a quote opens on line {line} and never closes."
                ) from None
            raise ValueError(f"{self._name} cannot be read: {error}") from None
        return cells.set_axis(range(self._first, self._first + len(cells)))

    def read(
        self, header: list[str], sample: list[list[str]], typable: list[int]
    ) -> tuple[pd.DataFrame, set[str]]:
        """The cells, with plain numbers in `typable` columns parsed; and their decimal mark."""
        columns = {j: list({row[j] for row in sample if j < len(row)}) for j in typable}
        marks = {j: plain_mark(header[j], texts) for j, texts in columns.items()}
        mark = "," if "," in marks.values() else "."
        numeric = [j for j, found in marks.items() if found in ("", mark)]
        worded = [
            j
            for j, texts in columns.items()
            if all(map(_WORD.search, filter(None, texts))) and any(texts)
        ]
        cells = self.parse(max([len(header), *map(len, sample)]), numeric, worded, mark)
        # A late surprise, such as a word or a thousands mark, sends its column back to the text.
        expected = [
            j
            for j in numeric
            if cells[j].dtype.kind == "i"
            or (cells[j].dtype.kind == "f" and (marks[j] or not (cells[j] % 1 > 0).any()))
        ]
        if expected != numeric or any(types.infer_dtype(cells[j]) != "string" for j in worded):
            cells = self.parse(cells.shape[1], expected, [], mark)
        return cells, {mark for j in expected if marks[j]}

    def warn_if_short_lines(self, cells: pd.DataFrame, width: int) -> None:
        """Only a row whose last cell is empty can be short, and then a delimiter is lacking."""
        last = cells.iloc[:, -1]
        suspects = set(cells.index[last.isna() | (last == "")])
        self._file.seek(self._offset)
        mark = self._delimiter.encode()
        if not suspects or sum(piece.count(mark) for piece in pieces(self._file)) == len(cells) * (
            width - 1
        ):
            return
        self._file.seek(self._offset)
        rows = _rows((line.decode() for line in self._file), self._delimiter)
        short = [n for n, row in enumerate(rows, self._first) if len(row) < width and n in suspects]
        if short:
            warn(
                f"{self._name}: {counted(len(short), 'line')} with fewer fields than the header "
                f"({listing(short, 5)}); the rest is read as missing.",
                ValueWarning,
            )


def _without_footer(
    file: IO[bytes], offset: int, delimiter: str, width: int
) -> tuple[IO[bytes], int]:
    """The file up to its footnotes, and how many lines they fill."""
    end = file.seek(0, io.SEEK_END)
    file.seek(max(end - _FOOT, offset))
    lines = _lines(file.read())[end - _FOOT > offset :]
    rows: list[list[str]] = [next(_rows([line], delimiter), []) for line in lines]
    notes = lines[find_footer(rows, width) :]
    if not "".join(notes).strip(f" \t\r\n{delimiter}"):
        return file, 0
    file.seek(0)
    return io.BytesIO(file.read(end - len("".join(notes).encode()))), len(notes)


def _warn_if_quote_unclosed(cells: pd.DataFrame, delimiter: str, name: str) -> None:
    """A cell that holds a line break and a whole row's delimiters has swallowed a row."""
    for _, values in cells.select_dtypes("category").items():
        for cell in (c for c in values.cat.categories.tolist() if "\n" in c):
            if cell.count(delimiter) >= cells.shape[1] - 1:
                warn(
                    f"{name}: a quote on line {values.index[(values == cell).argmax()]} runs on "
                    f"into the next line, which is read as part of {values.name!r}. If it is a "
                    "stray quote or a ditto mark, remove it.",
                    ValueWarning,
                )
                return


class Head(NamedTuple):
    """The first rows of a file, from which its layout is worked out."""

    path: Path
    delimiter: str
    rows: list[list[str]]
    #: After each number of rows, how many lines and how many bytes have been read.
    n_lines: list[int]
    n_bytes: list[int]
    is_whole_file: bool


def _split(lines: Iterable[str], delimiter: str, name: str) -> tuple[list[list[str]], list[int]]:
    """The rows, and the number of lines before each and after the last."""
    rows = []
    n_lines = [0]
    reader = _rows(lines, delimiter)
    try:
        for row in reader:
            rows.append(row)
            n_lines.append(reader.line_num)
    except csv.Error:
        raise ValueError(
            f"{name}: a quote opens on line {n_lines[-1] + 1} and never closes."
        ) from None
    return rows, n_lines


def read_head(file: IO[bytes], path: Path, delimiter: str | None) -> Head:
    """`file` is the content of `path` as UTF-8."""
    content = file.read(_HEAD)
    is_whole_file = len(content) < _HEAD
    lines = _lines(content)[: None if is_whole_file else -1] or _lines(content)
    sizes = np.cumsum([0] + [len(line.encode()) for line in lines])
    lines[:1] = [line.lstrip("\ufeff") for line in lines[:1]]
    if hint := re.match(r'"?sep=(.)', "".join(lines[:1])):
        delimiter = delimiter or hint[1]
        lines[0] = "\n"
    delimiter = delimiter or _find_delimiter(lines)
    if len(delimiter) != 1:
        raise ValueError(f"delimiter must be one character, not {delimiter!r}.")
    rows, n_lines = _split(lines, delimiter, path.name)
    return Head(path, delimiter, rows, n_lines, sizes[n_lines].tolist(), is_whole_file)


def all_rows(file: IO[bytes], head: Head) -> pd.DataFrame:
    """Every row as text, by the line on which it starts. This is for small files."""
    file.seek(0)
    rows, n_lines = _split(_lines(file.read()), head.delimiter, head.path.name)
    width = max(map(len, rows))
    padded = [row + [""] * (width - len(row)) for row in rows]
    return pd.DataFrame(padded, np.add(n_lines[:-1], 1), dtype=object)


def _dictionary_names(head: Head) -> list[str]:
    """The variables of a SEER*Stat export without a header, from the dictionary beside it."""
    stem = head.path.name.removesuffix(".gz").rpartition(".")[0]
    beside = (head.path.with_name(f"{stem}.{suffix}") for suffix in ("dic", "DIC"))
    dictionary = next((path for path in beside if path.is_file()), None)
    if dictionary is None:
        return []
    text = dictionary.read_text(encoding="utf-8", errors="replace")
    names = [name.strip() for name in re.findall(r"^Var\d+Name=(.*)$", text, re.MULTILINE)]
    said = re.search(r"^Variable names included=(true|false)", text, re.MULTILINE | re.IGNORECASE)
    if said is not None:
        return [] if said[1].casefold() == "true" else names
    first_line = "".join(head.rows[0]) if head.rows else ""
    has_header = all(_letters(name) in _letters(first_line) for name in names[:2])
    return [] if has_header else names


def _letters(text: str) -> str:
    return re.sub(r"[^a-z0-9]", "", text.casefold())


def cells_below(file: IO[bytes], head: Head, as_text: Collection[str] | None) -> pd.DataFrame:
    """The cleaned cells under the header, indexed by line.

    A long column of plain numbers comes as numbers, unless `as_text` names it or is None.
    """
    name = head.path.name
    header = _dictionary_names(head)
    below = 0
    if not header:
        below, header = find_header(head.rows, name)
    offset = head.n_bytes[below]
    kept, n_notes = _without_footer(file, offset, head.delimiter, len(header))
    body = _Body(kept, offset, head.n_lines[below] + 1, below, head.delimiter, name)
    typable = []
    if as_text is not None and not head.is_whole_file:
        typable = [j for j, title in enumerate(header) if title not in as_text]
    cells, proven = body.read(header, head.rows[below:], typable)
    cells = tidy_body(cells, header, n_notes, name)
    body.warn_if_short_lines(cells, max(j for j, title in enumerate(header) if title) + 1)
    _warn_if_quote_unclosed(cells, head.delimiter, name)
    cells.attrs["decimal"] = proven
    return cells


def read_cells(
    path: Path, encoding: str | None, delimiter: str | None, as_text: Collection[str] | None
) -> tuple[pd.DataFrame, str]:
    """What `cells_below` gives for a file, and its delimiter."""
    with open_text(path, encoding) as file:
        head = read_head(file, path, delimiter)
        return cells_below(file, head, as_text), head.delimiter
