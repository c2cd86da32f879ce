"""What ``sm2ts fit --by`` writes: each group's own curves, with its people and events."""

import argparse
from typing import Any

import numpy as np
import pandas as pd

from sm2ts.cli import arguments as shared
from sm2ts.cli.output import Output
from sm2ts.lexis.table import has_grouped_ages
from sm2ts.models.pohar_perme import pohar_perme
from sm2ts.records.columns import column

#: The years at which registries report net survival.
_USUAL_YEARS = np.array([1.0, 3, 5, 10])
#: The model's keywords that an estimate without a model takes too.
WITHOUT_MODEL = (
    "time",
    "status",
    "u",
    "life_table",
    "year",
    "entry",
    "censored",
    "period",
    "weights",
    "weight_type",
)


def add_flags(group: Any) -> None:
    group.add_argument(
        "--by",
        metavar="COL",
        nargs="+",
        help="also write each group's average curves. The model tells groups apart only by their "
        "ages, --covariates and --strata",
    )
    group.add_argument(
        "--standard",
        choices=["icss1", "icss2", "icss3"],
        help="of the ages, for --by and for the cohort's net survival",
    )


def check_flags(arguments: argparse.Namespace) -> None:
    if arguments.standard is not None and not (arguments.life_table or arguments.by):
        raise ValueError("--standard goes with --life-table or --by.")


def columns_of(arguments: argparse.Namespace, data: pd.DataFrame) -> list[Any]:
    """The columns of --by, which are checked before anything is fitted."""
    words = shared.names_in(arguments.by, data)
    return [column(data, "--by", shared.column_named(word, data) or word).name for word in words]


def write(
    output: Output,
    results: Any,
    data: pd.DataFrame,
    arguments: argparse.Namespace,
    curves: list[str],
    times: Any,
) -> None:
    """A table of each of the `curves`, and a picture of the first."""
    options = {"by": columns_of(arguments, data), "standard": arguments.standard}
    if arguments.given is not None:
        options["given"] = arguments.given
    for name in curves:
        output.table(f"{name}_by.csv", getattr(results, name)(data, s=times, **options))
    # Pohar Perme's estimate needs exact ages, and no model-free curve is drawn standardized.
    lacks_ages = arguments.life_table and has_grouped_ages(results.model.table)
    observed = arguments.standard is None and not lacks_ages
    draw = getattr(results, f"plot_{curves[0]}")
    figure = draw(s=np.max(times), observed=observed, at_risk=True, **options)
    output.picture(f"{curves[0]}_by.png", figure)


def write_net(
    output: Output,
    results: Any,
    data: pd.DataFrame,
    arguments: argparse.Namespace,
    keywords: dict[str, Any],
) -> None:
    """Net survival by the model, and by Pohar Perme. `keywords` are the model's, with its time."""
    table = results.model.table
    start = arguments.given or 0
    usual = _USUAL_YEARS[(start < _USUAL_YEARS) & (table.s_edges[-1] >= _USUAL_YEARS)]
    times = arguments.at_s or (usual if len(usual) else table.s_edges[-1:])
    write(output, results, data, arguments, ["net_survival"], times)
    if has_grouped_ages(table):
        return
    model_free = pohar_perme(
        data,
        s=times,
        given=arguments.given,
        by=columns_of(arguments, data),
        standard=arguments.standard,
        **{name: keywords[name] for name in WITHOUT_MODEL},
    )
    output.table("pohar_perme_by.csv", model_free)
