"""From columns of text to numbers, booleans and missing values."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import listing, suggestion, warn
from sm2ts._typing import Array

_DASHES = ("-", "--", "\u2013", "\u2014")
_ERRORS = ("#n/a", "#na", "#null!", "#value!", "#div/0!", "#ref!", "#num!", "#name?")
_ABSENT = ("", ".", "?", "na", "n/a", "n.a.", "nan", "<na>", "nat", "null", "missing", "\\n")
#: As the Genomic Data Commons and The Cancer Genome Atlas write it.
_OF_ATLAS = ("'--", "[not available]")
MISSING = frozenset(_ABSENT + _DASHES + _ERRORS + _OF_ATLAS)
#: Missing among numbers, but a category of their own among words.
NO_NUMBER = frozenset(
    (
        "none",
        "unknown",
        "unk",
        "nil",
        "nd",
        "n.d.",
        "not available",
        "not applicable",
        "not reported",
        "[not applicable]",
        "[not evaluated]",
        "[unknown]",
        "[discrepancy]",
        "[pending]",
        "blank(s)",
        "..",
        "...",
        ":",
        "*",
    )
)
_LONGEST_MARK = max(map(len, MISSING | NO_NUMBER))
#: Their usual spellings, for the parser.
MISSING_IN_NUMBERS = sorted(
    {"NaN"} | {case(word) for word in MISSING | NO_NUMBER for case in (str, str.upper, str.title)}
)
_CODE_NAME = re.compile(r"icd|code|morph|topo|site|zip|snomed|(?<![a-z])id(?![a-z])", re.IGNORECASE)


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands} '\u2019]\d{{3}})+)"
    return re.compile(
        rf"[-+\u2212]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?|[-+]?[iI]nf",
        re.ASCII,
    )


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def plain_mark(name: str, sample: Sequence[str]) -> str | None:
    """The decimal mark of numbers that the parser cannot misread: "" if whole, else None."""
    if _CODE_NAME.search(name) and len(sample) < 500:
        return None
    text = " ".join(cell for cell in sample if cell.casefold() not in MISSING | NO_NUMBER) + " "
    whole = r"-?(?:0|[1-9]\d{0,14})"
    if re.fullmatch(rf"(?:{whole} )+", text):
        return ""
    for mark in ".,":
        proven = re.search(rf"[{mark}](?!\d{{3}} )|\b0[{mark}]", text)
        if proven and re.fullmatch(rf"(?:{whole}(?:[{mark}]\d+)?(?:[eE][-+]?\d+)? )+", text):
            return mark
    return None


def _used(labels: pd.Categorical) -> pd.Categorical:
    """Without the categories of rows that were skipped. pandas' own method sorts all rows."""
    used = np.zeros(len(labels.categories), bool)
    used[labels.codes] = True
    codes = (np.cumsum(used) - 1).astype(labels.codes.dtype)[labels.codes]
    return pd.Categorical.from_codes(codes, labels.categories[used])


class _Column:
    """A column by its distinct values."""

    def __init__(self, values: pd.Series) -> None:
        self.values = values
        labels = _used(values.array)
        self.codes = labels.codes
        self.distinct = labels.categories.to_numpy(dtype=object)
        keys = [
            cell.casefold() if isinstance(cell, str) and len(cell) <= _LONGEST_MARK else None
            for cell in self.distinct
        ]
        self.absent = np.array([key in MISSING for key in keys], dtype=bool)
        self.numberless = self.absent | np.array([key in NO_NUMBER for key in keys], dtype=bool)
        self.present = self.distinct[~self.numberless]
        self.text = [cell for cell in self.present if isinstance(cell, str)]
        typed = all(
            isinstance(c, str | int | float) and not isinstance(c, bool) for c in self.present
        )
        numeric = typed and len(self.present) > 0
        #: The decimal marks under which every cell is a number.
        self.marks = [
            m
            for m, pattern in _NUMBERS.items()
            if numeric and all(map(pattern.fullmatch, self.text))
        ]

    def decimal_mark(self, in_file: set[str], delimiter: str | None, counts: bool) -> str:
        """The mark, where 1.234 or 1,234 could be read either way."""
        marked = [cell for cell in self.text if "." in cell or "," in cell]
        if len(self.marks) == 1 or not marked:
            return self.marks[0]
        if len(in_file) == 1:
            return next(iter(in_file))
        used = "." if "." in marked[0] else ","
        everywhere = len(marked) == len(self.present)
        if delimiter == "," and used == "," and not everywhere:
            return "."
        usual = "," if delimiter == ";" else "."
        if everywhere and used == usual and not counts:
            return used
        line = self.values.index[(self.values == marked[0]).argmax()]
        raise ValueError(
            f"{marked[0]!r} in column {self.values.name!r}, line {line}, is ambiguous: {used!r} "
            "may mark decimals or thousands. Pass decimal='.' or decimal=','."
        )

    def _expanded(self, distinct: Array, dtype: Any = None) -> pd.Series:
        typed = pd.Series(distinct, dtype=dtype).infer_objects().array
        return pd.Series(typed.take(self.codes), self.values.index, name=self.values.name)

    def as_numbers(self, mark: str) -> pd.Series:
        table = dict.fromkeys(map(ord, " '\u2019.,")) | {ord(mark): ".", 0x2212: "-"}
        cells = [cell.translate(table) if isinstance(cell, str) else cell for cell in self.present]
        whole = not self.numberless.any() and all(
            str(cell).lstrip("+-").isdigit() for cell in cells
        )
        numbers = (
            np.array([int(cell) for cell in cells])
            if whole
            else np.full(len(self.distinct), np.nan)
        )
        if not whole:
            numbers[~self.numberless] = [float(cell) for cell in cells]
        return (
            self.as_others(set())
            if self._are_codes(numbers[~self.numberless])
            else self._expanded(numbers)
        )

    def _are_codes(self, numbers: Array) -> bool:
        """Whether cells that are one number, such as 174.1 and 174.10, are different codes."""
        same = pd.Series(self.present)[pd.Series(numbers).duplicated(keep=False).to_numpy()]
        padded = [cell for cell in same if re.fullmatch(r"0\d+", str(cell))]
        trailing = [cell for cell in same if re.fullmatch(r"\d+\.\d*[1-9]0+", str(cell))]
        if not (padded or trailing):
            return False
        name = self.values.name
        if _CODE_NAME.search(str(name)) or (padded and len(padded) * 2 >= len(self.present)):
            return True
        if len(same) * 20 > len(self.present) or len(same) < 5:
            warn(
                f"In column {name!r}, {listing((padded + trailing)[:1])} is read as the same "
                f"number as a cell with fewer zeros. If they are codes, pass text=[{name!r}].",
                ValueWarning,
            )
        return False

    def as_text(self) -> pd.Series:
        return self._expanded(np.array([str(cell) or None for cell in self.distinct], dtype=object))

    def as_others(self, gaps: set[str]) -> pd.Series:
        """`gaps` are the file's spellings of a missing number."""
        words = [str(cell) for cell in self.distinct[~self.absent]]
        labels = (
            set(_DASHES)
            if words and all(re.fullmatch("[-+/ ]+|[0-9][+]", w) for w in words)
            else set()
        )
        if (
            words
            and all(re.fullmatch("[A-Z]{2,5}", w) for w in words)
            and min(map(len, words)) == 2
        ):
            labels = {"NA"} - gaps if "NO" not in words or len(words) > 2 else labels
        absent = self.absent & ~np.isin(self.distinct, list(labels)) if labels else self.absent
        values = self.distinct.copy()
        values[absent] = None
        if words and all(word.casefold() in ("true", "false") for word in words):
            values[~absent] = [word.casefold() == "true" for word in words]
            return self._expanded(values, "boolean" if absent.any() else bool)
        return self._expanded(values, None if words else float)


def convert(
    cells: pd.DataFrame,
    decimal: str | None,
    delimiter: str | None,
    text: Collection[str] = (),
    counts: bool = False,
) -> pd.DataFrame:
    """Each column as what it holds. A column that only one decimal mark fits settles the rest.

    The columns in `text` stay as written. In a table of `counts`, 1.234 is always in doubt.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
    for name in text:
        if name not in cells.columns:
            raise ValueError(
                f"text: there is no column {name!r}. {suggestion(name, cells.columns)}"
            )
    converted = [values for _, values in cells.items()]
    columns = {j: _Column(v) for j, v in enumerate(converted) if v.dtype.kind not in "if"}
    numeric = [
        column for column in columns.values() if column.marks and column.values.name not in text
    ]
    proven = {column.marks[0] for column in numeric if len(column.marks) == 1}
    proven |= cells.attrs.get("decimal", set())
    gaps = {cell for column in numeric for cell in column.distinct[column.absent]}
    for j, column in columns.items():
        if column in numeric:
            converted[j] = column.as_numbers(
                column.decimal_mark({decimal} if decimal else proven, delimiter, counts)
            )
        elif column.values.name in text:
            converted[j] = column.as_text()
        else:
            converted[j] = column.as_others(gaps)
    table = pd.concat(converted, axis=1)
    table.attrs.clear()
    return table
