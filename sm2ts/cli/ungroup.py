"""``sm2ts ungroup``."""

import argparse
import re
from contextlib import suppress
from dataclasses import fields
from typing import Any

import pandas as pd

from sm2ts.cli import arguments as shared
from sm2ts.cli.output import Noted, Output
from sm2ts.io.published.grouped import GroupedLayout, read_tables
from sm2ts.io.published.tables import Reading
from sm2ts.lexis.age_groups import OLDEST
from sm2ts.models.composite.model import PenalizedCompositeLink
from sm2ts.ungrouping.life_table import NoAges

_EXAMPLES = """examples:
  sm2ts ungroup deaths.csv --out results
  sm2ts ungroup deaths.csv --group age --counts deaths --exposure population \\
      --by year --end 105 --out results"""
_CHILDHOOD: dict[str, bool | str] = {"auto": "auto", "yes": True, "no": False}


def register(commands: Any) -> None:
    about = (
        "Ungroup counts with labels such as 0, 1-4 and 85+; write the table, picture and model. "
        "With exposure, also write the life table and a picture of the rates."
    )
    parser = commands.add_parser(
        "ungroup", help="ungroup a table of counts", description=about, epilog=_EXAMPLES
    )
    parser.set_defaults(run=run)
    group = parser.add_argument_group("columns and groups")
    group.add_argument(
        "--group", metavar="COL", help="the groups' labels (default: found from the labels)"
    )
    group.add_argument(
        "--counts", metavar="COL", nargs="+", default=(), help="(default: the columns of numbers)"
    )
    group.add_argument("--exposure", metavar="COL", help="each group's time at risk, to get rates")
    group.add_argument(
        "--by", metavar="COL", help="years to smooth along, or labels that split the table"
    )
    group.add_argument(
        "--end", metavar="AGE", type=float, help=f"of an open last group (default: {OLDEST:g})"
    )
    group.add_argument(
        "--step", metavar="WIDTH", type=float, default=1.0, help="of the fine bins (default: 1)"
    )
    group.add_argument(
        "--childhood",
        choices=_CHILDHOOD,
        default="auto",
        help="whether the groups are the ages of a whole life (default: auto)",
    )
    for flag, meaning in (("zero", "none"), ("missing", "not known")):
        group.add_argument(
            f"--{flag}",
            metavar="MARK",
            action="append",
            default=[],
            help=f"a mark that means {meaning}",
        )
    shared.add_smoothing(parser)
    shared.add_files(parser)


def _of_part(frame: pd.DataFrame, name: str | None) -> pd.DataFrame:
    if name is not None:
        frame.insert(0, "part", name)
    return frame


def run(arguments: argparse.Namespace, noted: Noted) -> str:
    output = Output(arguments, steps=3)
    output.step(f"Reading {arguments.file}")
    given = {field.name: getattr(arguments, field.name) for field in fields(GroupedLayout)}
    layout = GroupedLayout(**given)
    how = arguments.encoding, shared.delimiter_of(arguments), arguments.decimal, arguments.sheet
    tables = read_tables(arguments.file, layout, Reading(*how))
    options = shared.basis_options(arguments)
    options["childhood"] = _CHILDHOOD[arguments.childhood]
    frames = []
    life_tables = []
    summaries = []
    output.step("Ungrouping")
    for number, (part, table) in enumerate(tables.items(), 1):
        model = PenalizedCompositeLink(**table, **options)
        results = model.fit(arguments.criterion, scale=arguments.scale)
        name = part if len(tables) > 1 else None
        suffix = "" if name is None else f"-{number}-" + re.sub(r"\W+", "_", name)[:40]
        if table["exposure"] is not None:
            output.picture(f"rates{suffix}.png", results.plot(show="rate"))
            with suppress(NoAges):
                life_tables.append(_of_part(results.life_table(), name))
        frames.append(_of_part(results.to_frame(), name))
        summaries.append(str(results.summary(yname=name)))
        output.picture(f"ungrouped{suffix}.png", results.plot())
        output.model(f"model{suffix}.pickle", results, remove_data=False)
    output.step(f"Writing to {arguments.out}")
    output.table("ungrouped.csv", pd.concat(frames))
    if life_tables:
        output.table("life_table.csv", pd.concat(life_tables))
    return output.finish("\n\n".join(summaries), noted)
