"""What ``sm2ts fit`` does with a life table."""

import argparse
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from sm2ts.cli.output import Output
from sm2ts.lexis.table import has_grouped_ages
from sm2ts.models.life import LifeTable, read_life_table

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
    group = parser.add_argument_group("reading the life table (only where it leaves it open)")
    for name, (placeholder, meaning) in _READING.items():
        nargs = "*" if name == "by" else None
        group.add_argument(f"--life-{name}", metavar=placeholder, nargs=nargs, help=meaning)


def check_flags(arguments: argparse.Namespace) -> None:
    for name in _READING:
        if getattr(arguments, f"life_{name}") is not None and not arguments.life_table:
            raise ValueError(f"--life-{name} goes with --life-table.")


def _life_table(arguments: argparse.Namespace) -> LifeTable:
    reading = {name: getattr(arguments, f"life_{name}") for name in _READING}
    if reading["by"] is not None:
        pairs = (word.partition("=") for word in reading["by"])
        reading["by"] = {name: in_records or name for name, _, in_records in pairs}
    with suppress(TypeError, ValueError):  # else it is a unit of time, or not given
        reading["per"] = float(reading["per"])
    try:
        return read_life_table(
            _files(arguments.life_table), all_causes=not arguments.life_one_cause, **reading
        )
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


def life_table_for(arguments: argparse.Namespace, year: Any) -> LifeTable:
    life = _life_table(arguments)
    if year is None and life.first_year is not None:
        raise ValueError("--year must be given with this life table.")
    return life


def write(
    output: Output, results: Any, data: pd.DataFrame, points: dict[str, Any], standard: Any
) -> None:
    given = points["given"]
    cohort = results.net_survival(data, s=points["s"], given=given, average=True, standard=standard)
    output.table("net_survival_cohort.csv", cohort)
    has_exact_ages = not has_grouped_ages(results.model.table)  # as Pohar Perme's estimate needs
    figure = results.plot_net_survival(average=True, observed=has_exact_ages, given=given)
    output.picture("net_survival.png", figure)
