"""What ``sm2ts fit`` does with a life table."""

import argparse
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import counted, warn
from sm2ts.cli.output import Output
from sm2ts.models.life import LifeTable, read_life_table
from sm2ts.records.intake import OPEN_U_ATTRIBUTE

#: The keywords of `read_life_table` that have a flag --life-..., and its placeholder and help.
_READING = {
    "rate": ("COL", "the deaths per person-year"),
    "probability": ("COL", "the probability of death"),
    "survival": ("COL", "the probability of survival"),
    "age": ("COL", "the age"),
    "year": ("COL", "the calendar year"),
    "by": ("COL", "groups; COL=NAME matches a column of another name in FILE"),
    "per": ("UNIT", "the values' unit: a number such as 100000, or day"),
    "sheet": ("NAME", "the one sheet to read"),
    "encoding": ("NAME", "a code page"),
    "delimiter": ("CHAR", "the character between fields"),
    "decimal": ("MARK", "'.' or ','"),
}


def add_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("net survival (--status is death from any cause)")
    group.add_argument(
        "--life-table",
        metavar="FILE",
        action="append",
        help="the population's death rates; or twice, as female=FILE and male=FILE",
    )
    group.add_argument(
        "--year", metavar="COL", help="the year of diagnosis (default: --start, or SEER's)"
    )
    group.add_argument(
        "--period",
        metavar=("FIRST", "LAST"),
        type=float,
        nargs=2,
        help="keep follow-up in these years",
    )
    group.add_argument(
        "--standard", choices=["icss1", "icss2", "icss3"], help="for the cohort's average"
    )
    group = parser.add_argument_group("reading the life table (only where it leaves it open)")
    for name, (placeholder, meaning) in _READING.items():
        nargs = "*" if name == "by" else None
        group.add_argument(f"--life-{name}", metavar=placeholder, nargs=nargs, help=meaning)


def check_flags(arguments: argparse.Namespace) -> None:
    for name in ("year", "period", "standard", *(f"life_{name}" for name in _READING)):
        if getattr(arguments, name) is not None and not arguments.life_table:
            raise ValueError(f"--{name.replace('_', '-')} goes with --life-table.")


def without_open_ages(data: pd.DataFrame) -> pd.DataFrame:
    """A SEER listing without its oldest, whose age a life table cannot be read at."""
    interval = data.attrs.get(OPEN_U_ATTRIBUTE, {}).get("age")
    if interval is None or data["age"].dtype.kind not in "if":
        return data
    if (old := data["age"] >= interval[0]).any():
        warn(
            f"{counted(old.sum(), 'row')} aged {interval[0]:g}+ left out: their age is not known.",
            ValueWarning,
        )
    return data[~old]


def _life_table(arguments: argparse.Namespace) -> LifeTable:
    reading = {name: getattr(arguments, f"life_{name}") for name in _READING}
    if reading["by"] is not None:
        pairs = (word.partition("=") for word in reading["by"])
        reading["by"] = {name: in_records or name for name, _, in_records in pairs}
    with suppress(TypeError, ValueError):  # else it is a unit of time, or not given
        reading["per"] = float(reading["per"])
    try:
        return read_life_table(_files(arguments.life_table), **reading)
    except ValueError as error:
        # Its keywords have other flags than those of the records.
        keywords = rf"\b({'|'.join(_READING)})=(?=([\w'\"]?))"
        raise ValueError(re.sub(keywords, _as_flag, str(error))) from None


def _as_flag(keyword: re.Match[str]) -> str:
    name, value = keyword.groups()
    return f"--life-{name}{' ' if value else ''}"


def _files(words: list[str]) -> Any:
    """One file, or one for each sex."""
    if len(words) == 1 and (Path(words[0]).exists() or "=" not in words[0]):
        return words[0]
    if not all("=" in word for word in words):
        raise ValueError("Several life tables need their sexes, as in --life-table male=FILE.")
    return dict(word.split("=", 1) for word in words)


def options(arguments: argparse.Namespace, year: Any) -> dict[str, Any]:
    """The keywords of `ExcessHazard.from_formula`. `year` serves if there is no --year."""
    life = _life_table(arguments)
    if (year := arguments.year or year) is None and life.first_year is not None:
        raise ValueError("--year must be given with this life table.")
    return {"life_table": life, "year": year, "period": arguments.period}


def write(
    output: Output, results: Any, data: pd.DataFrame, points: dict[str, Any], standard: Any
) -> None:
    given = points["given"]
    cohort = results.net_survival(data, s=points["s"], given=given, average=True, standard=standard)
    output.table("net_survival_cohort.csv", cohort)
    output.picture("net_survival.png", results.plot_net_survival(observed=True, given=given))
