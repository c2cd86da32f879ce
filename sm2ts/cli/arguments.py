"""The arguments that the commands share."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from sm2ts.io.layout import clean
from sm2ts.io.records import existing_file, read_numbered
from sm2ts.records.notes import renamed

_COLUMN_FLAGS = (
    "time status u entry id weights covariates strata origin start end left right year by since"
)


class Parser(argparse.ArgumentParser):
    """Reports a mistake in two lines, and takes no abbreviations, which later flags could break."""

    def __init__(self, **options: Any) -> None:
        super().__init__(
            formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False, **options
        )

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}\nSee '{self.prog} --help'.\n")


def add_files(parser: argparse.ArgumentParser) -> Any:
    parser.add_argument("file", metavar="FILE", help="CSV, TSV, xlsx, Parquet, Stata, SAS or SPSS")
    parser.add_argument(
        "--out", metavar="DIR", type=Path, required=True, help="the folder for the results"
    )
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    group = parser.add_argument_group("reading (only where the file leaves it open)")
    group.add_argument("--encoding", help="a code page such as cp1250")
    group.add_argument("--delimiter", metavar="CHAR", help="the character between fields")
    group.add_argument("--decimal", metavar="MARK", choices=[".", ","], help="'.' or ','")
    group.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")
    return group


def add_smoothing(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group("smoothing")
    group.add_argument(
        "--n-splines", metavar="N", type=int, nargs="+", help="for both axes, or for each"
    )
    group.add_argument(
        "--degree", metavar="N", type=int, default=3, help="of the splines (default: 3)"
    )
    group.add_argument("--penalty-order", metavar="N", type=int, default=2, help="(default: 2)")
    group.add_argument(
        "--criterion",
        type=str.lower,
        choices=["reml", "aic", "bic"],
        default="reml",
        help="(default: reml)",
    )
    group.add_argument("--scale", choices=["X2"], help="allow for overdispersion")
    return group


def one_or_each(values: list[Any] | None) -> Any:
    return values[0] if values is not None and len(values) == 1 else values


def basis_options(arguments: argparse.Namespace) -> dict[str, Any]:
    return {
        "n_splines": one_or_each(arguments.n_splines),
        "degree": arguments.degree,
        "penalty_order": arguments.penalty_order,
    }


def delimiter_of(arguments: argparse.Namespace) -> str | None:
    return "\t" if arguments.delimiter in ("\\t", "tab") else arguments.delimiter


def read(arguments: argparse.Namespace) -> pd.DataFrame:
    """The file, with its columns spelt as in the arguments where only case or spaces differ."""
    how = arguments.encoding, delimiter_of(arguments), arguments.decimal, arguments.sheet
    data = read_numbered(existing_file(arguments.file), *how, arguments.text or ())
    given = (getattr(arguments, flag, None) for flag in _COLUMN_FLAGS.split())
    words = [str(word) for value in given if value for word in np.atleast_1d(value)]
    return spelt_as(data, names_in(words, data))


def spelt_as(data: pd.DataFrame, names: list[Any]) -> pd.DataFrame:
    """The frame, with its columns spelt as these names where only case or spaces differ."""
    spelt = {_key(name): name for name in names}
    keys = [_key(name) for name in data.columns]
    unique = [(name, key) for name, key in zip(data.columns, keys) if keys.count(key) == 1]
    return renamed(data, {name: spelt[key] for name, key in unique if key in spelt})


def _key(name: Any) -> str:
    return " ".join(str(clean(name)).casefold().split())


def names_in(words: list[str] | None, data: pd.DataFrame) -> list[str]:
    """Column names given apart or with commas; a name may itself hold a comma."""
    known = set(map(_key, data.columns))
    names = list[str]()
    for word in words or []:
        names += [word] if _key(word) in known or "(" in word else map(str.strip, word.split(","))
    return names


def column_named(name: str, data: pd.DataFrame) -> Any:
    """The column that a word means, whatever its case and spaces; None if there is none."""
    return (
        name
        if name in data.columns
        else next((c for c in data.columns if _key(c) == _key(name)), None)
    )
