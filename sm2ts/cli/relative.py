"""What ``sm2ts fit --relative`` writes: the SMR, by the model and as observed."""

import argparse
from typing import Any

import pandas as pd

from sm2ts.cli import groups
from sm2ts.cli.output import Output
from sm2ts.cli.records import given_flags
from sm2ts.models.relative.smr import smr


def add_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the SMR (with --life-table)")
    group.add_argument(
        "--relative",
        action="store_true",
        help="fit a multiple of the population's rates, and not an excess",
    )
    group.add_argument(
        "--bands",
        metavar=("SCALE", "EDGE"),
        nargs="+",
        action="append",
        help="split the observed SMR by t, s, year or u, at these edges or by one width; once for "
        "each scale",
    )
    group.add_argument(
        "--life-one-cause",
        action="store_true",
        help="the rates are of one cause or of incidence, and --status marks that event",
    )


def check_flags(arguments: argparse.Namespace) -> None:
    if arguments.relative and not arguments.life_table:
        raise ValueError("--relative goes with --life-table.")
    if not arguments.relative and (flags := given_flags(arguments, ("bands", "life_one_cause"))):
        raise ValueError(f"{flags[0]} goes with --relative.")
    if arguments.relative and arguments.standard and not arguments.by:
        raise ValueError("With --relative, --standard goes with --by.")
    _bands(arguments)


def _bands(arguments: argparse.Namespace) -> dict[str, Any]:
    bands = {}
    for scale, *words in arguments.bands or []:
        try:
            first, *others = map(float, words)
        except ValueError:
            raise ValueError("--bands takes a scale and numbers, as in --bands s 0 1 5.") from None
        if scale in bands:
            raise ValueError(f"--bands names {scale!r} twice.")
        bands[scale] = [first, *others] if others else first
    return bands


def write(
    output: Output,
    results: Any,
    data: pd.DataFrame,
    arguments: argparse.Namespace,
    keywords: dict[str, Any],
) -> None:
    """`keywords` are the model's, with its time."""
    observed = smr(
        data,
        by=groups.columns_of(arguments, data) or None,
        bands=_bands(arguments),
        **{name: keywords[name] for name in groups.WITHOUT_MODEL},
    )
    output.table("smr_observed.csv", observed)
    output.picture("smr.png", results.plot_smr())
