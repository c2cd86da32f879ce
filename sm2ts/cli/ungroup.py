"""``sm2ts ungroup``."""

import argparse
import re
from dataclasses import fields
from typing import Any

import pandas as pd

from sm2ts.cli import arguments as shared
from sm2ts.cli.output import Noted, Output
from sm2ts.io.published.group_arguments import OLDEST
from sm2ts.io.published.grouped import GroupedLayout, read_tables
from sm2ts.io.published.tables import Reading
from sm2ts.models.composite.model import PenalizedCompositeLink

_EXAMPLES = """examples:
  sm2ts ungroup deaths.csv --out results
  sm2ts ungroup deaths.csv --group age --counts deaths --exposure population \\
      --by year --end 105 --out results"""


def register(commands: Any) -> None:
    about = "Ungroup counts with labels such as 0, 1-4 and 85+; write the table, picture and model."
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


def run(arguments: argparse.Namespace, noted: Noted) -> str:
    output = Output(arguments, steps=3)
    output.step(f"Reading {arguments.file}")
    given = {field.name: getattr(arguments, field.name) for field in fields(GroupedLayout)}
    layout = GroupedLayout(**given)
    how = arguments.encoding, shared.delimiter_of(arguments), arguments.decimal, arguments.sheet
    tables = read_tables(arguments.file, layout, Reading(*how))
    frames = []
    summaries = []
    output.step("Ungrouping")
    for number, (part, table) in enumerate(tables.items(), 1):
        model = PenalizedCompositeLink(**table, **shared.basis_options(arguments))
        results, suffix = model.fit(arguments.criterion, scale=arguments.scale), ""
        frames.append(results.to_frame())
        if len(tables) > 1:
            frames[-1].insert(0, "part", part)
            suffix = f"-{number}-" + re.sub(r"\W+", "_", part)[:40]
        summaries.append(str(results.summary(yname=part if suffix else None)))
        output.picture(f"ungrouped{suffix}.png", results.plot())
        output.model(f"model{suffix}.pickle", results, remove_data=False)
    output.step(f"Writing to {arguments.out}")
    output.table("ungrouped.csv", pd.concat(frames))
    return output.finish("\n\n".join(summaries), noted)
