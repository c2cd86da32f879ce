"""What every model of ``sm2ts fit`` takes from the flags, and what every one writes."""

import argparse
from typing import Any

import numpy as np
import pandas as pd

from sm2ts._typing import Array
from sm2ts.cli import arguments as shared
from sm2ts.cli.output import Noted, Output
from sm2ts.formula.names import quoted

_SAME_NAME = ("shrink", "id", "weights", "weight_type", "surface", "stretch", "u_edges", "s_edges")


def term(word: str, data: pd.DataFrame) -> str:
    """A column's name as a formula must spell it, never to be run; else it is a formula."""
    name = shared.column_named(word, data)
    return word if name is None else quoted(name)


def right_side(arguments: argparse.Namespace, data: pd.DataFrame) -> str:
    terms = [term(name, data) for name in shared.names_in(arguments.covariates, data)]
    return " + ".join(terms) or "1"


def keywords(arguments: argparse.Namespace, data: pd.DataFrame) -> dict[str, Any]:
    """The keywords of `from_formula` for the people, strata, weights, bins and splines."""
    names = shared.names_in(arguments.strata, data)
    return {
        "strata": [shared.column_named(name, data) or name for name in names] or None,
        "bin_width": shared.one_or_each(arguments.bin_width),
        **{name: getattr(arguments, name) for name in _SAME_NAME},
        **shared.basis_options(arguments),
    }


def fitted(model: Any, arguments: argparse.Namespace) -> Any:
    robust: dict[str, Any] = {}
    if arguments.cluster:
        robust = {"cov_type": "cluster", "cov_kwds": {"groups": arguments.cluster}}
    return model.fit(arguments.criterion, scale=arguments.scale, **robust)


def points(table: Any, arguments: argparse.Namespace) -> dict[str, Any]:
    """Where the curves are written. By default, at the end of each round bin of the table."""
    times = table.grid.round_edges[1:]
    later = times[times > (arguments.given or 0)]
    return {"u": arguments.at_u, "s": arguments.at_s or later, "given": arguments.given}


def typical_ages(table: Any, most: int = 7) -> Array:
    """A few round values of u, within the central 95% of the exposure."""
    from sm2ts.graphics.canvas import round_values

    share = np.cumsum(np.append(0, table.exposure.sum(axis=1))) / table.exposure.sum()
    low, high = np.interp([0.025, 0.975], share, table.u_edges)
    return round_values(low, high, log=False, most=most)


def draw_strata(
    output: Output, results: Any, arguments: argparse.Namespace, quantity: str, times: Any
) -> None:
    """Shrunken strata side by side, at the middle one of the curves' `times`, or at a round one."""
    from sm2ts.graphics.canvas import round_values

    if not arguments.shrink:
        return
    if arguments.at_s is None and len(times) > 1:
        times = round_values(times[0], times[-1], log=False)
    middle = times[(len(times) - 1) // 2]
    given = {} if arguments.given is None else {"given": arguments.given}
    output.picture("strata.png", results.plot_strata(quantity, s=middle, **given))


def finish(
    output: Output, results: Any, arguments: argparse.Namespace, noted: Noted, more: str = ""
) -> str:
    """Add any hazard ratios and the model, and write everything. `more` follows the summary."""
    if len(results.hazard_ratios()):
        output.table("hazard_ratios.csv", results.hazard_ratios().reset_index())
        output.picture("hazard_ratios.png", results.plot_hazard_ratios())
    output.step(f"Writing to {arguments.out}")
    output.model("model.pickle", results, remove_data=not arguments.keep_records)
    return output.finish(str(results.summary()) + more, noted)
