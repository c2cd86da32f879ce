"""What the summary of a multi-state model says."""

from collections.abc import Mapping
from typing import Any

from sm2ts._messages import amount, counted
from sm2ts.design.states import Outline
from sm2ts.fitting.states import StateFit
from sm2ts.models.report import Report, Sheet
from sm2ts.models.summaries import (
    attempt_notes,
    cause_sheets,
    data_facts,
    describe_records,
    fit_notes,
    undetermined_notes,
    version_note,
)
from sm2ts.records.multistate.histories import Oddity
from sm2ts.records.multistate.states import START, Transition, describe_transition

#: What each oddity is, and the convention for it.
_CONVENTIONS = {
    Oddity.TIED: "tied with a later state: moved straight there",
    Oddity.AT_ZERO: "entered at time 0: a transition at the start",
    Oddity.AT_CENSORING: "entered at censoring: counted, with no time there",
    Oddity.ENDS_EARLY: "follow-up ends early: not entered in the gap",
    Oddity.ENDS_LATE: "follow-up outlasts the history: the rest unused",
    Oddity.NO_FOLLOW_UP: "no follow-up: never at risk",
}


def state_report(
    heading: str, fit: StateFit, results: Mapping[Transition, Any], alpha: float
) -> Report:
    """The histories, and then each state's ways out as competing risks."""
    outline = fit.outline
    records = describe_records(outline.n_rows, outline.left_out)
    sheets = [Sheet([["Records:", records]]), _count_sheet(outline)]
    if outline.oddities:
        sheets.append(_oddity_sheet(outline))
    notes = _transition_notes(outline)
    for state, of_state in fit.fits.items():
        design = of_state.design
        causes = {fitted: results[state, target] for target, fitted in of_state.causes.items()}
        names = {target: describe_transition((state, target)) for target in of_state.causes}
        facts = data_facts(design)
        if state in outline.incomplete:
            n_rows = counted(outline.incomplete[state], "row")
            facts.append(["Left out here:", f"{n_rows} with missing values"])
        if state != START:
            clocks = [outline.clocks[state, target] for target in of_state.causes]
            facts.append(["Clock:", clocks[0] if len(set(clocks)) == 1 else ", ".join(clocks)])
        sheets.append(Sheet(facts, title=f"Out of {state}"))
        sheets += cause_sheets(causes, alpha, corner="To", names=names)
        for fitted in causes:
            notes += undetermined_notes(fitted, f"Left out of {names[fitted.label]}")
            notes += attempt_notes(fitted, names[fitted.label])
        notes += fit_notes(design, list(causes))
    return Report(heading, sheets, [*dict.fromkeys(notes), version_note(fit.transitions.values())])


def _count_sheet(outline: Outline) -> Sheet:
    targets = outline.states.names[1:]
    rows = []
    for state in outline.states.transient:
        possible = outline.states.after(state)
        moved = [amount(outline.moved.get((state, t), 0)) if t in possible else "" for t in targets]
        rows.append([state, *moved, amount(outline.last_seen[state])])
    return Sheet(rows, ["Transitions from", *(f"to {target}" for target in targets), "censored"])


def _oddity_sheet(outline: Outline) -> Sheet:
    rows = [
        [f"{state}, {_CONVENTIONS[Oddity(oddity)]}", amount(count)]
        for (state, oddity), count in outline.oddities.items()
    ]
    return Sheet(rows, ["Untidy histories, and their conventions", "people"])


def _transition_notes(outline: Outline) -> list[str]:
    states = outline.states
    possible = [(state, target) for state in states.transient for target in states.after(state)]
    unmade = [describe_transition(key) for key in possible if key not in outline.moved]
    notes = [f"Left out, because nobody makes it: {', '.join(unmade)}."] if unmade else []
    if "forward" in outline.clocks.values():
        notes.append("The forward clock ignores the time in the state. test_markov() checks that.")
    return notes + [f"{describe_transition(key)} {why}" for key, why in outline.simplified.items()]
