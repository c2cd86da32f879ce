"""What ``sm2ts fit`` does with more clocks, and with paths of covariates."""

import argparse
from copy import copy
from typing import Any

import pandas as pd

from sm2ts.cli import arguments as shared
from sm2ts.cli import model as shared_model
from sm2ts.cli import records
from sm2ts.cli.output import Output
from sm2ts.formula.names import user_namespace
from sm2ts.formula.parse import Formula
from sm2ts.io.dates import time_since_start
from sm2ts.records.columns import column
from sm2ts.records.units import IN_A_YEAR, in_years
from sm2ts.specification.clocks import onset_variables

#: With more paths, their curves are written but not drawn.
_MOST_PATHS_DRAWN = 10


def add_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("more clocks")
    group.add_argument(
        "--calendar",
        action="store_true",
        help="add a smooth effect of the current year, from --year or --start",
    )
    group.add_argument(
        "--since",
        metavar="COL",
        nargs="+",
        help="add the effect of the time since an onset. COL is its time, empty for never; with "
        "--start, its date",
    )
    group.add_argument(
        "--paths",
        metavar="FILE",
        help="also write the curves along these spells, which have the columns of --id and --entry "
        "(default: id and entry), --u and the covariates",
    )


def check_flags(arguments: argparse.Namespace) -> None:
    if arguments.calendar and not (arguments.year or arguments.start or arguments.seer):
        raise ValueError("--calendar needs --year, the year in which follow-up starts.")
    if arguments.paths and (flags := records.given_flags(arguments, ("start", "seer", "left"))):
        raise ValueError(f"--paths takes times, so it goes with --time and not with {flags[0]}.")


def right_side(arguments: argparse.Namespace, data: pd.DataFrame, year: Any) -> str:
    """The formula's right side: the covariates, and the clocks that flags ask for."""
    terms = [shared_model.right_side(arguments, data)]
    if arguments.calendar:
        terms.append(f"clock({shared_model.term(year, data)})")
    for name in shared.names_in(arguments.since, data):
        terms.append(f"since({shared_model.term(name, data)})")
    return " + ".join(terms).removeprefix("1 + ")


def with_onsets_in_years(
    arguments: argparse.Namespace, data: pd.DataFrame, right: str
) -> pd.DataFrame:
    """The columns of `since` come in the form of the other times: with a unit, or as dates."""
    formula = Formula(f"time ~ {right}", data, user_namespace())
    converted = {}
    for name in onset_variables([formula], arguments.time_unit):
        if arguments.start:
            converted[name] = time_since_start(data, name, **records.dates_of(arguments))
        else:
            converted[name] = in_years(data[name], IN_A_YEAR[arguments.time_unit or "years"])
    return data.assign(**converted)


def read_paths(
    arguments: argparse.Namespace, data: pd.DataFrame, columns: records.Columns, right: str
) -> pd.DataFrame:
    """The spells of --paths in years, under the names that the fitted `data` and `columns` have."""
    of_paths = copy(arguments)
    of_paths.file = arguments.paths
    of_paths.sheet = None
    spells = shared.spelt_as(shared.read(of_paths), [*data, "id", "entry"])
    spells = with_onsets_in_years(arguments, spells, right)
    entry = column(spells, "--paths", arguments.entry or "entry")
    on_s = IN_A_YEAR[arguments.time_unit or "years"]
    converted = {columns["entry"] or "entry": in_years(entry, on_s)}
    if arguments.time in spells:
        converted[columns["time"]] = in_years(spells[arguments.time], on_s)
    if arguments.u:
        u = column(spells, "--paths", arguments.u)
        converted[columns["u"]] = in_years(u, IN_A_YEAR[arguments.u_unit or "years"])
    return spells.assign(**converted)


def write_paths(output: Output, results: Any, spells: pd.DataFrame, points: dict[str, Any]) -> None:
    options = {"given": points["given"], "path": True}
    for name in ("survival", "cumulative_incidence"):
        curves = getattr(results, name)(spells, s=points["s"], **options)
        output.table(f"{name}_paths.csv", curves)
    if curves.index.nunique() <= _MOST_PATHS_DRAWN:
        output.picture("survival_paths.png", results.plot_survival(data=spells, **options))
