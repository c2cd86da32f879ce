"""Where a prognosis starts: the state, the time `given`, and when the state was `entered`."""

from dataclasses import replace
from typing import Any

import numpy as np

from sm2ts._typing import Label
from sm2ts.curves.request import CurveRequest, is_by_row
from sm2ts.curves.rows import checked_frame
from sm2ts.curves.states.hazards import StateHazards
from sm2ts.records.columns import refuse
from sm2ts.records.multistate.states import START


def origin_of(hazards: StateHazards, request: CurveRequest) -> Label:
    """The state from which the curves start: the user's `state`, or else the start."""
    state = START if request.state is None else request.state
    return hazards.fit.outline.states.find(state, "state")


def with_origin(hazards: StateHazards, request: CurveRequest) -> tuple[StateHazards, CurveRequest]:
    """With the origin checked, and with `given` and `entered` filled in after the start."""
    origin = origin_of(hazards, request)
    if origin == START:
        if request.entered is not None:
            raise ValueError("entered= is the time of entering a later state: name it with state=.")
        return hazards, request
    if origin not in hazards.fit.fits:
        raise ValueError(f"state: nobody leaves {origin!r}, so there is no prognosis from it.")
    entered = request.entered
    if entered is None:
        entered = _default_entry(hazards, request, origin)
    given = entered if request.given is None else request.given
    if is_by_row(entered):
        if request.data is None:
            raise ValueError(
                "entered must be one time on s; a column or an array needs a DataFrame in first "
                f"place. Got {entered!r}."
            )
    elif not 0 <= entered <= (np.inf if is_by_row(given) else given):
        raise ValueError(
            f"entered must be a time from 0 up to given=; got {entered!r}. Both count from the "
            "start."
        )
    return replace(hazards, origin=origin), replace(request, given=given, entered=entered)


def _default_entry(hazards: StateHazards, request: CurveRequest, origin: Label) -> Any:
    """The rows' own column; or any time, if no hazard depends on it."""
    state = hazards.fit.outline.states[origin]
    exits = hazards.out_of(origin)
    frame = None if request.data is None else checked_frame(request.data)
    has_column = not hazards.fit.outline.states.have_one_time
    if frame is not None and has_column and state.time in frame:
        if state.indicator in frame:
            remedy = f"They never entered {origin!r}. Leave them out, or give entered=."
            refuse(frame[state.indicator], state.indicators(frame) == 0, "is 0", remedy)
        return state.time
    is_markov = all(fitted.surface.form == "t" for fitted in exits.causes)
    if is_markov and request.given is not None:
        return request.given
    needed = "given=" if is_markov else "entered=, the time of entering it"
    raise ValueError(f"A prognosis from {origin!r} needs {needed}.")
