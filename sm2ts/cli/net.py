"""What ``sm2ts fit`` does with a life table."""

import argparse
from typing import Any

import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import counted, warn
from sm2ts.cli.output import Output
from sm2ts.models.life import read_life_table
from sm2ts.records.intake import OPEN_U_ATTRIBUTE

_MEASURES = ("rate", "probability", "survival")


def add_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("net survival (--status is death from any cause)")
    group.add_argument("--life-table", metavar="FILE", help="the population's death rates")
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
    for measure in _MEASURES:
        group.add_argument(
            f"--life-{measure}", metavar="COL", help=f"the life table's {measure}, if unclear"
        )


def check_flags(arguments: argparse.Namespace) -> None:
    for name in ("year", "period", "standard", *(f"life_{measure}" for measure in _MEASURES)):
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


def options(arguments: argparse.Namespace, year: Any) -> dict[str, Any]:
    """The keywords of `ExcessHazard.from_formula`. `year` serves if there is no --year."""
    measures = {measure: getattr(arguments, f"life_{measure}") for measure in _MEASURES}
    life = read_life_table(arguments.life_table, **measures)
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
