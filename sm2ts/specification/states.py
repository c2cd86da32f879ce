"""From a row for each person, or start-stop rows, to a multi-state model.

The rows are taken in once, for all transitions. The stays in each state are then an ordinary
model of competing risks, whose causes are the states that come next.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm2ts._messages import check_keywords, concerning, listing
from sm2ts._typing import Label
from sm2ts.design.sample import Sample
from sm2ts.design.states import Outline, StateModel
from sm2ts.formula.names import user_namespace
from sm2ts.formula.parse import Formula
from sm2ts.records.columns import as_frame, column, subset_mask
from sm2ts.records.intake import Intake, take_in
from sm2ts.records.multistate.histories import Histories
from sm2ts.records.multistate.indicators import with_labels
from sm2ts.records.multistate.rows import StateRows
from sm2ts.records.multistate.states import START, States
from sm2ts.records.records import Records
from sm2ts.records.roles import STATE_TIME
from sm2ts.records.source import Source, snapshot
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
    *("strata", "shrink", "entry", "weights", "weight_type", "offset", "id", "time_unit", "u_unit"),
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
    states = with_labels(states, frame)
    rows = _state_rows(frame, states, options)
    texts = formula if isinstance(formula, Mapping) else {(START, None): formula}
    formulas = {key: parsed_right_side(text, frame, namespace) for key, text in texts.items()}

    intake = _take_in_people(rows, formulas, u, options)
    n_rows = len(intake.records)
    spells = _without_redundant(intake.records, rows)
    people, _ = without_outliers(spells, grid_options(options))
    n_outliers = len(spells) - len(people)
    strata, intake = with_strata(replace(intake, records=people.copied()), options["shrink"])
    indicators = [state.indicator for state in states.listed]
    source = Source.of(frame, intake.columns, intake.weightless, indicators)
    histories = Histories.read(rows, intake.records)
    histories.warn_if_stays_empty()

    request = StayRequest(formula, clock, options, by_transition, namespace, strata)
    builder = StayBuilder(request, histories, intake, source)
    for state in states.transient:
        with concerning(f"Out of {state!r}"):
            builder.add(state)
    builder.refuse_undetermined_everywhere()
    outline = Outline(
        states=states,
        n_rows=n_rows - n_outliers,
        left_out=left_out_of(intake, n_outliers, source),
        moved=builder.moved,
        last_seen=histories.last_seen(),
        oddities=histories.oddities(),
        clocks=builder.clocks,
        simplified=builder.simplified,
        incomplete=builder.incomplete,
        with_recorded_u=tuple(builder.with_recorded_u),
    )
    # Curves from the start ask its design which rows of the frame were not fitted.
    n_incomplete = builder.incomplete.get(START, 0)
    of_start = replace(intake, n_missing=intake.n_missing + n_incomplete)
    n_later = outline.n_rows - n_incomplete - len(builder.samples[START].records)
    left_out = left_out_of(of_start, n_outliers, source)._replace(later=n_later)
    designs = builder.designs | {START: replace(builder.designs[START], left_out=left_out)}
    cohort = Sample([], records_or_none=intake.records, source=source)
    return StateModel(outline, designs, builder.samples, cohort)


def _state_rows(frame: pd.DataFrame, states: States, options: dict[str, Any]) -> StateRows:
    """Rows go on from one another only if each has a start."""
    rows = StateRows.read(frame, states)
    if options["entry"] is None:
        return rows
    ids = None if options["id"] is None else column(frame, "id", options["id"])
    entry = column(frame, "entry", options["entry"])
    return rows.joined(ids, entry, subset_mask(frame.index, options["subset"]))


def _take_in_people(
    rows: StateRows, formulas: Mapping[Any, Formula], u: Any, options: dict[str, Any]
) -> Intake:
    """A record for each row that has what all states need. `formulas` are by transition."""
    frame = rows.frame
    states = rows.states
    variables = [name for each in formulas.values() for name in each.variables]
    outcomes = [name for name in variables if name in states.columns]
    if outcomes:
        raise ValueError(
            f"{listing(dict.fromkeys(outcomes))} is part of the history, and no covariate. With "
            "clock='both', a hazard already depends on the time of entering its state."
        )
    end = pd.Series(np.where(rows.is_known, rows.end, np.nan), frame.index, name="time")
    is_absorbed = pd.Series(rows.is_absorbed.astype(int), frame.index, name="next state")
    indicators = dict.fromkeys(state.indicator for state in states.listed)
    arguments = [("indicator", name) for name in indicators]
    arguments += row_arguments(
        frame, formulas.values(), end, is_absorbed, u, ExactEvents(), options
    )
    arguments += [(STATE_TIME, name) for name in dict.fromkeys(s.time for s in states.listed)]
    arguments += [(STATE_TIME, times) for times in rows.times_without_a_column()]
    intake = take_in(frame, arguments, reading_rules(options), _of_some_states(formulas))
    if intake.records.in_age_group.any():
        raise ValueError(
            f"{intake.records.names.u!r} has age groups, but later transitions need each person's "
            "own u. Give numbers, or use the groups as a covariate and leave out u=."
        )
    return intake


def _of_some_states(formulas: Mapping[Any, Formula]) -> set[str]:
    """The variables that the ways out of some state do without."""
    by_state: dict[Label, set[str]] = defaultdict(set)
    for (state, _), formula in formulas.items():
        by_state[state] |= set(map(str, formula.variables))
    used = set().union(*by_state.values())
    return {name for name in used if any(name not in names for names in by_state.values())}


def _without_redundant(records: Records, rows: StateRows) -> Records:
    if not rows.is_redundant.any():
        return records
    kept = records.take(~rows.is_redundant[records.position])
    return kept.with_weight_type(records.weighting.weight_type)
