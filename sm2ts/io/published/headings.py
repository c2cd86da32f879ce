"""The headings of a wide table, which say of each column for which year or sex it is.

A header may have several rows, such as years over sexes, or sexes over the life table's functions.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from sm2ts.io.layout import filled_cells, is_data
from sm2ts.records.labels import parse_label
from sm2ts.records.sexes import is_both_sexes, one_sex_in, sex_of

#: The name of a column that its heading does not name, but for a year and a sex.
VALUE = "value"

_PERIOD = re.compile(r"((?:1[7-9]|2[01])\d\d)(?: ?[-\u2013/] ?(\d{4}|\d\d))?")
#: A function of the life table in a longer text: qx, nqx or q(x). M(x) is no rate, but nMx is.
_SYMBOL = re.compile(r"(?<![A-Za-z(])\(?(nM|n?[mqpaldLTe])(?:x|\(x\))(?![A-Za-z])")
_UNITS = r"no\.?|numbers?|rates?|years?|persons?|ratio|prob\w*|proportion|%|per ?cent|per [\d, ]+"
_UNIT = re.compile(rf"\(?({_UNITS})\)?", re.IGNORECASE)
#: A row's cells that are not empty, by column.
Cells = dict[int, Any]


class Heading(NamedTuple):
    """What a column holds, as the file writes it."""

    #: A year or a period; in a header of one row, any number or range.
    year: str | None = None
    sex: str | None = None
    rest: str = ""

    @property
    def name(self) -> str:
        return " ".join(filter(None, self)) or VALUE


def period_of(label: Any) -> str | None:
    """A calendar year, or a period as "2022-2024" however it is written; else None."""
    match = _PERIOD.fullmatch(str(label).strip().removesuffix(".0"))
    if match is None:
        return None
    first, last = match.groups()
    if last is None:
        return first
    if len(last) == 2:
        last = int(first) + (int(last) - int(first)) % 100
    return f"{first}-{last}"


def symbol_in(text: Any) -> str | None:
    """The function of the life table that a name or a label gives, such as "qx"."""
    match = _SYMBOL.search(str(text))
    return None if match is None else f"{match[1][-1].lower()}x"


def key_of(label: Any) -> str | None:
    """What the label of a sheet or of a block of rows or columns gives: "year", "sex" or None."""
    if period_of(label) is not None:
        return "year"
    return "sex" if sex_of(label) or is_both_sexes(label) else None


def plain_headings(names: Sequence[Any]) -> dict[Any, Heading]:
    """The headings of a header of one row. A sex counts only beside the other one."""
    headings = {name: _plain_heading(str(name)) for name in names}
    if {"female", "male"} <= {sex_of(heading.sex) for heading in headings.values()}:
        return headings
    return {
        name: heading if heading.sex is None else Heading(rest=str(name))
        for name, heading in headings.items()
    }


def _plain_heading(name: str) -> Heading:
    if parse_label(name) is not None:
        return Heading(year=name)
    if key_of(name) == "sex":
        return Heading(sex=name)
    words = re.split(r"[ _.]+", name)
    for j, word in enumerate(words):
        if len(word) > 1 and key_of(word) == "sex":
            return Heading(sex=word, rest=" ".join(words[:j] + words[j + 1 :]))
    return Heading(rest=name)


def holds_values(cells: Cells) -> bool:
    """Whether a row is one of the table's body: a label, and a number that is no year."""
    return len(cells) > 1 and any(is_data(c) and period_of(c) is None for c in cells.values())


class Top(NamedTuple):
    """What stands above the body of a table."""

    title: str
    #: For a header of several rows, each column's heading and the number of rows above the body.
    headings: dict[int, Heading] | None = None
    n_rows: int = 0


def read_top(rows: Sequence[Sequence[Any]], may_be_stacked: bool = True) -> Top:
    """From the first rows of a file or a sheet. Years or sexes above a blank row are a title."""
    filled = [filled_cells(row) for row in rows[:300]]
    first = _first_of_body(filled)
    lines = [line for line in range(first) if filled[line]]
    if lines and _opens_block(filled[lines[-1]]):
        lines.pop()
    has_units = len(lines) > 1 and may_be_stacked and _are_units(*(filled[j] for j in lines[-2:]))
    tops = (j for j, line in enumerate(lines) if _spanning(filled[line]) and filled[line + 1])
    start = next(tops if may_be_stacked else iter(()), len(lines) - 1 - has_units)
    title = " ".join(str(cell) for line in lines[:start] for cell in filled[line].values())
    header = [filled[line] for line in lines[start:]]
    if len(header) < 2:
        return Top(title)
    if has_units:  # that row may also name columns, such as "Age"
        named, last = header[-2:]
        header[-1] = {j: c for j, c in last.items() if not (j in named and _UNIT.fullmatch(str(c)))}
    columns = sorted({j for cells in filled[first:] if holds_values(cells) for j in cells})
    return Top(title, _stacked_headings(header, columns), lines[-1] + 1)


def _first_of_body(filled: list[Cells]) -> int:
    """A title may hold a number too, but it is the header that comes next."""
    lines = [line for line, cells in enumerate(filled) if cells]
    for line, following in zip(lines, lines[1:] + lines[-1:]):
        if holds_values(filled[line]) and holds_values(filled[following]):
            return line
    return 0


def _are_units(above: Cells, cells: Cells) -> bool:
    """Whether a row of the header gives the units of a life table's functions in the row above."""
    under_symbols = [cell for j, cell in cells.items() if symbol_in(above.get(j)) is not None]
    return bool(under_symbols) and all(_UNIT.fullmatch(str(cell)) for cell in under_symbols)


def _opens_block(cells: Cells) -> bool:
    return list(cells) == [0] and key_of(cells[0]) is not None


def _spanning(cells: Cells) -> str | None:
    """Whether a row of the header has "year"s or "sex"es, each over some columns."""
    if sum(period_of(cell) is not None for cell in cells.values()) > 1:
        return "year"
    return "sex" if {"female", "male"} <= set(map(one_sex_in, cells.values())) else None


def _stacked_headings(header: list[Cells], columns: list[int]) -> dict[int, Heading]:
    """A column is called by its lowest text, or by all of it if that does not tell it apart."""
    keys: dict[int, dict[str, Any]] = {j: {} for j in columns}
    texts: dict[int, list[str]] = {j: [] for j in columns}
    for cells in header:
        key = _spanning(cells)
        for j in columns:
            cell = cells.get(j) if key is None else _cell_over(cells, j, key)
            if cell is None:
                continue
            if key is not None and _level(cell, key):
                keys[j][key] = _level(cell, key)
            else:
                texts[j].append(" ".join(str(cell).split()))
    short = {j: Heading(**keys[j], rest="".join(texts[j][-1:])) for j in columns}
    counts = Counter(short.values())
    # Without its year or sex, such a heading would be that of an unknown block's column.
    counts.update({Heading(rest=short[j].rest) for j in columns if keys[j]})
    return {
        j: heading if counts[heading] == 1 else heading._replace(rest=" ".join(texts[j]))
        for j, heading in short.items()
    }


def _level(cell: Any, key: str) -> str | None:
    """The year or the sex that a heading gives."""
    if key == "year":
        return period_of(cell)
    return " ".join(str(cell).split()) if key_of(cell) == "sex" else one_sex_in(cell)


def _cell_over(cells: Cells, column: int, key: str) -> Any:
    """A heading runs on to the right, as a merged cell does. Those of the rows' labels do not."""
    first = min(j for j, cell in cells.items() if _level(cell, key))
    if column < first:
        return cells.get(column)
    return cells[max(j for j in cells if j <= column)]
