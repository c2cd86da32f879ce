"""Summaries as text, HTML, LaTeX and CSV. Text from the data is escaped in each."""

import csv
import html
import io
import re
import textwrap
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
from statsmodels.iolib import summary, summary2
from statsmodels.iolib.table import SimpleTable

from sm2ts._text import inert, printable

WIDTH = 78
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
} | {sign: "\\" + sign for sign in "&%$#_{}"}


def _latex(text: str) -> str:
    return re.sub(".", lambda match: _LATEX.get(match[0], match[0]), text)


@dataclass(frozen=True)
class Sheet:
    """A table of text and numbers. Without a `header` it lists facts, aligned left."""

    rows: list[list[Any]]
    header: list[str] | None = None
    title: str | None = None

    def cells(self, float_format: str = "%.3f") -> list[list[str]]:
        def text(value: Any) -> str:
            if isinstance(value, float):
                return f"{value:.3g}" if abs(value) > 1e6 else float_format % value
            return printable(str(value))

        return [[text(value) for value in row] for row in [self.header or [], *self.rows] if row]


class _Rendered:
    """The four formats, for both of statsmodels' summary classes."""

    heading: str
    sheets: list[Sheet]
    notes: list[str]
    float_format = "%.3f"

    def as_text(self) -> str:
        lines = [printable(self.heading).center(WIDTH).rstrip()]
        for number, sheet in enumerate(self.sheets):
            cells = sheet.cells(self.float_format)
            widths = [max(map(len, column)) for column in zip(*cells)]
            lines.append(("-" if number else "=") * WIDTH)
            lines += [printable(sheet.title)] if sheet.title else []
            if sheet.header is None:
                lines += [f"{name:<{widths[0]}}  {value}" for name, value in cells]
                continue
            gap = min(max((WIDTH - sum(widths)) // (len(widths) - 1), 2), 8)
            for first, *rest in cells:
                tail = "".join(cell.rjust(width + gap) for cell, width in zip(rest, widths[1:]))
                lines.append(first.ljust(max(WIDTH - len(tail), widths[0])) + tail)
        notes = [line for note in self.notes for line in textwrap.wrap(printable(note), WIDTH)]
        return "\n".join([*lines, "=" * WIDTH, *notes])

    def as_html(self) -> str:
        parts = [f"<p><strong>{html.escape(self.heading)}</strong></p>"]
        for sheet in self.sheets:
            parts.append('<table class="simpletable">')
            parts += [f"<caption>{html.escape(sheet.title)}</caption>"] if sheet.title else []
            for number, row in enumerate(sheet.cells(self.float_format)):
                tags = ["th"] + ["th" if sheet.header and not number else "td"] * (len(row) - 1)
                cells = (f"<{tag}>{html.escape(cell)}</{tag}>" for tag, cell in zip(tags, row))
                parts.append(f"<tr>{''.join(cells)}</tr>")
            parts.append("</table>")
        return "\n".join(parts + [f"<p>{html.escape(note)}</p>" for note in self.notes])

    def as_latex(self) -> str:
        parts = [r"\begin{center}", rf"\textbf{{{_latex(printable(self.heading))}}}\par\medskip"]
        for sheet in self.sheets:
            rows = [" & ".join(map(_latex, row)) + r" \\" for row in sheet.cells(self.float_format)]
            columns = "l" + ("r" * (len(sheet.header) - 1) if sheet.header else "l")
            rows[1:1] = [r"\hline"] if sheet.header else []
            parts += [_latex(printable(sheet.title)) + r"\par"] if sheet.title else []
            parts += [rf"\begin{{tabular}}{{{columns}}}", r"\hline", *rows, r"\hline"]
            parts.append(r"\end{tabular}\par\medskip")
        return "\n".join(
            [*parts, r"\end{center}", *(_latex(printable(note)) for note in self.notes)]
        )

    def as_csv(self) -> str:
        rows = [[self.heading]]
        for sheet in self.sheets:
            rows += [[sheet.title or ""], *sheet.cells(self.float_format)]
        text = io.StringIO()
        rows += [[note] for note in self.notes]
        csv.writer(text, lineterminator="\n").writerows([map(inert, row) for row in rows])
        return text.getvalue()

    def __str__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()

    def _repr_latex_(self) -> str:
        return self.as_latex()


class Report(_Rendered, summary.Summary):
    """A statsmodels Summary; its `tables` are SimpleTables."""

    def __init__(self, heading: str, sheets: list[Sheet], notes: list[str]) -> None:
        summary.Summary.__init__(self)
        self.heading = heading
        self.sheets = sheets
        self.notes = notes
        for sheet in sheets:
            rows = sheet.cells()[bool(sheet.header) :]
            self.tables.append(SimpleTable(rows, headers=sheet.header, title=sheet.title))

    def add_extra_txt(self, etext: list[str]) -> None:
        self.notes = self.notes + list(etext)

    def retitled(self, title: str | None, response: str | None) -> "Report":
        first, *rest = self.sheets
        if response is not None:
            first = replace(first, rows=[["Dep. Variable:", response], *first.rows])
        return Report(title or self.heading, [first, *rest], self.notes)


class FrameReport(_Rendered, summary2.Summary):
    """A statsmodels summary2.Summary; its `tables` are DataFrames."""

    def __init__(self, report: Report, float_format: str) -> None:
        summary2.Summary.__init__(self)
        self.heading = report.heading
        self.sheets = report.sheets
        self.notes = report.notes
        self.title = report.heading
        self.float_format = float_format
        for sheet in self.sheets:
            frame = pd.DataFrame(sheet.rows, columns=sheet.header)
            self.add_df(frame.set_index(frame.columns[0]))

    def add_text(self, string: str) -> None:
        self.notes = [*self.notes, string]
