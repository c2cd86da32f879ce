"""What ``sm2ts fit`` does with states."""

import argparse
from typing import Any

import pandas as pd

from sm2ts._messages import counted
from sm2ts.cli import arguments as shared
from sm2ts.cli import groups
from sm2ts.cli import model as shared_model
from sm2ts.cli.output import Noted, Output
from sm2ts.cli.records import given_flags
from sm2ts.design.states import CLOCKS
from sm2ts.models.multistate.model import MultiState
from sm2ts.records.multistate.states import START

_EXCLUDED = (
    *("time", "status", "censored", "after", "left", "right", "origin", "start", "end"),
    *("seer", "open_u", "life_table", "year", "period", "calendar", "since", "paths"),
)


def add_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("several states, instead of --time and --status")
    group.add_argument(
        "--state",
        metavar=("NAME", "TIME", "INDICATOR"),
        nargs=3,
        action="append",
        help="a state and its two columns; once for each, in the order of entering. "
        "INDICATOR=LABEL names the value that means entering it",
    )
    group.add_argument("--absorbing", metavar="NAME", nargs="+", help="(default: the last state)")
    group.add_argument(
        "--clock", choices=list(CLOCKS), help="of the transitions after the start (default: both)"
    )


def check_flags(arguments: argparse.Namespace) -> None:
    if not arguments.state:
        if flags := given_flags(arguments, ("absorbing", "clock")):
            raise ValueError(f"{flags[0]} goes with --state.")
        return
    if flags := given_flags(arguments, _EXCLUDED):
        raise ValueError(f"{', '.join(flags)} cannot go with --state.")
    names = [name for name, *_ in arguments.state]
    if len(set(names)) < len(names):
        raise ValueError("--state names a state twice.")


def run(arguments: argparse.Namespace, noted: Noted) -> str:
    output = Output(arguments, steps=5)
    output.step(f"Reading {arguments.file}")
    data = shared.read(arguments)
    has_groups = bool(groups.columns_of(arguments, data))
    output.step(f"Fitting {counted(len(data), 'record')}")
    results = shared_model.fitted(_model(arguments, data), arguments)

    output.step("Computing the curves")
    table = results[START].model.table
    points = shared_model.points(table, arguments)
    ages = None
    if arguments.u:
        ages = arguments.at_u or shared_model.typical_ages(table, most=5)
    reference = {name: [value] for name, value in results.reference.items()}
    for name in ("state_probability", "time_in_state"):
        curves = getattr(results, name)(**points | {"u": ages}, covariates=reference)
        output.table(f"{name}.csv", curves)
    if has_groups:
        names = ["survival", "state_probability"]
        groups.write(output, results, data, arguments, names, points["s"])
    if any(left != START for left, _ in results.transitions):
        output.table("test_markov.csv", results.test_markov().reset_index())

    output.step("Drawing")
    given = {} if arguments.given is None else {"given": arguments.given}
    output.picture("states.png", results.plot_states(u=ages, **given))
    output.picture("observed.png", results.plot_states(observed=True, **given))
    shared_model.draw_strata(output, results, arguments, "state_probability", points["s"])
    output.picture("diagram.png", results.plot_diagram())
    output.picture("hazard.png", results.plot_hazard())
    output.picture("check_fit.png", results.plot_check_fit())
    return shared_model.finish(output, results, arguments, noted)


def _model(arguments: argparse.Namespace, data: pd.DataFrame) -> MultiState:
    states = {name: _columns(time, indicator, data) for name, time, indicator in arguments.state}
    keywords = shared_model.keywords(arguments, data)
    if arguments.u is None:
        keywords["surface"] = "s"
    return MultiState.from_formula(
        f"~ {shared_model.right_side(arguments, data)}",
        data,
        arguments.u,
        states,
        arguments.absorbing,
        arguments.clock or "both",
        entry=arguments.entry,
        time_unit=arguments.time_unit,
        u_unit=arguments.u_unit,
        **keywords,
    )


def _columns(time: str, indicator: str, data: pd.DataFrame) -> Any:
    """A state's entry in `states`."""
    labels = []
    if shared.column_named(indicator, data) is None:
        indicator, *labels = indicator.split("=", 1)
    return *(shared.column_named(word, data) or word for word in (time, indicator)), *labels
