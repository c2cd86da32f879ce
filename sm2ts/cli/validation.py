"""What ``sm2ts fit --validate`` does."""

import argparse
from typing import Any

import numpy as np

from sm2ts.assessment.scores import score_table
from sm2ts.cli.output import Output
from sm2ts.models.base.validation import held_out_forecast

_DEFAULT_FOLDS = 10
_GROUPS = 10
_ALPHA = 0.05


def add_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("how well it predicts")
    group.add_argument(
        "--validate",
        metavar="S",
        type=float,
        nargs="*",
        help="cross-validate the risks by these times (default: a round one amid the follow-up)",
    )
    group.add_argument(
        "--folds",
        metavar="N|COL",
        help=f"their number, or a column of their names (default: {_DEFAULT_FOLDS})",
    )


def check_flags(arguments: argparse.Namespace) -> None:
    if arguments.validate is None and arguments.folds is not None:
        raise ValueError("--folds goes with --validate.")
    if arguments.validate is not None and arguments.state:
        raise ValueError("--validate cannot go with --state.")


def write(output: Output, model: Any, arguments: argparse.Namespace) -> str:
    """Add the scores and the calibration of the held-out risks. Returns the scores as text."""
    from sm2ts.assessment.calibration import calibration_table
    from sm2ts.graphics.calibration import plot_calibration
    from sm2ts.graphics.style import Style

    output.step("Cross-validating")
    folds = arguments.folds or str(_DEFAULT_FOLDS)
    s = arguments.validate or _typical_horizon(model.table, arguments.given or 0)
    options = {name: getattr(arguments, name) for name in ("given", "criterion", "scale")}
    forecast = held_out_forecast(model, s, int(folds) if folds.isdecimal() else folds, 0, options)
    scores = score_table(forecast, _ALPHA)
    output.table("validation.csv", scores)
    output.table("calibration.csv", calibration_table(forecast, _GROUPS, False, _ALPHA))
    output.picture("calibration.png", plot_calibration(forecast, _GROUPS, _ALPHA, Style(), None))
    return f"\n\nCross-validated scores\n{scores.round(4).to_string(index=False)}"


def _typical_horizon(table: Any, start: float) -> float:
    """A round time, by which about two thirds of the time at risk after the `start` has passed."""
    so_far = np.cumsum(np.append(0, table.exposure.sum(axis=0)))
    before = np.interp(start, table.s_edges, so_far)
    time = np.interp(before + (so_far[-1] - before) * 2 / 3, so_far, table.s_edges)
    return start + float(f"{time - start:.1g}")
