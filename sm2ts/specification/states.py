"""From one row a person to a multi-state model.

The rows are taken in once, for all transitions. The stays in each state are then an ordinary
model of competing risks, whose causes are the states that come next.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from sm2ts._messages import check_keywords, concerning, listing
from sm2ts.design.sample import Sample
from sm2ts.design.states import Outline, StateModel
from sm2ts.formula.names import user_namespace
from sm2ts.formula.parse import Formula
from sm2ts.records.columns import as_frame
from sm2ts.records.histories import Histories
from sm2ts.records.intake import Intake, take_in
from sm2ts.records.roles import STATE_TIME
from sm2ts.records.source import Source, snapshot
from sm2ts.records.states import START, States
from sm2ts.schemes.exact import ExactEvents
from sm2ts.specification.arguments import (
    checked_keywords,
    grid_options,
    reading_rules,
    row_arguments,
)
from sm2ts.specification.bins import without_outliers
from sm2ts.specification.build import left_out_of, with_strata
from sm2ts.specification.stays import StayBuilder, StayRequest, parsed_right_side
from sm2ts.specification.surfaces import SURFACE_DEFAULTS
from sm2ts.specification.transitions import check_transitions

_KEYWORDS = (
    *("strata", "entry", "weights", "weight_type", "offset", "id", "time_unit", "u_unit"),
    *("bin_width", "u_edges", "s_edges", "subset", "missing", "eval_env", "drop_cols"),
    *SURFACE_DEFAULTS,
)


def from_histories(
    formula: Any, data: Any, u: Any, states: States, clock: Any, keywords: Mapping[str, Any]
) -> StateModel:
    """`formula`, `clock` and the surfaces' `keywords` may be dicts by transition."""
    check_keywords(keywords, _KEYWORDS)
    for name, value in {"formula": formula, "clock": clock, **keywords}.items():
        if isinstance(value, Mapping) and name != "eval_env":
            check_transitions(name, value, states)
    if isinstance(clock, Mapping) and any(left == START for left, _ in clock):
        raise ValueError("clock: transitions out of the start have one clock. See surface=.")
    by_transition = {
        name: value
        for name, value in keywords.items()
        if name in SURFACE_DEFAULTS and isinstance(value, Mapping)
    }
    shared = {name: value for name, value in keywords.items() if name not in by_transition}
    if u is None:
        shared.setdefault("surface", "s")
    options = checked_keywords(shared, has_u=u is not None)
    frame = snapshot(as_frame(data))
    namespace = user_namespace(options["eval_env"])
    texts = formula.values() if isinstance(formula, Mapping) else [formula]
    formulas = [parsed_right_side(text, frame, namespace) for text in texts]

    intake = _take_in_people(frame, formulas, u, states, options)
    people, _ = without_outliers(intake.records, grid_options(options))
    n_outliers = len(intake.records) - len(people)
    _, intake = with_strata(replace(intake, records=people.copied()))
    indicators = [state.indicator for state in states.listed]
    source = Source.of(frame, intake.columns, intake.weightless, indicators)
    histories = Histories.read(frame, states, intake.records)

    request = StayRequest(formula, clock, options, by_transition, namespace)
    builder = StayBuilder(request, histories, intake, source)
    for state in states.transient:
        with concerning(f"Out of {state!r}"):
            builder.add(state)
    left_out = left_out_of(intake, n_outliers, source)
    outline = Outline(
        states=states,
        n_rows=len(people),
        left_out=left_out,
        moved=builder.moved,
        last_seen=histories.last_seen(),
        oddities=histories.oddities(),
        clocks=builder.clocks,
        simplified=builder.simplified,
    )
    designs = builder.designs | {START: replace(builder.designs[START], left_out=left_out)}
    cohort = Sample([], records_or_none=intake.records, source=source)
    return StateModel(outline, designs, builder.samples, cohort)


def _take_in_people(
    frame: pd.DataFrame, formulas: list[Formula], u: Any, states: States, options: dict[str, Any]
) -> Intake:
    """A record for each complete row, up to the end of follow-up."""
    outcomes = [name for each in formulas for name in each.variables if name in states.columns]
    if outcomes:
        raise ValueError(
            f"{listing(dict.fromkeys(outcomes))} is part of the history, and no covariate. With "
            "clock='both', a hazard already depends on the time of entering its state."
        )
    end, is_absorbed = states.follow_up(frame)
    arguments = [("indicator", state.indicator) for state in states.listed]
    arguments += row_arguments(frame, formulas, end, is_absorbed, u, ExactEvents(), options)
    arguments += [(STATE_TIME, name) for name in dict.fromkeys(s.time for s in states.listed)]
    intake = take_in(frame, arguments, reading_rules(options))
    if intake.records.in_age_group.any():
        raise ValueError(
            f"{intake.records.names.u!r} has age groups, but later transitions need each person's "
            "own u. Give numbers, or use the groups as a covariate and leave out u=."
        )
    return intake
