"""The contrast of two transitions' hazards, for one person at one time since the start."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sm2ts._messages import listing
from sm2ts._typing import Array
from sm2ts.curves.evaluator import CurveEvaluator
from sm2ts.curves.gradients import Curves, Integrator, PlainCurves, Target
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.points import check_range
from sm2ts.curves.profiles import Profiles
from sm2ts.curves.request import CurveRequest, is_by_row
from sm2ts.curves.rows import RequestedRows
from sm2ts.curves.states.flows import in_origin
from sm2ts.curves.states.hazards import StateHazards
from sm2ts.fitting.fit import HazardFit
from sm2ts.fitting.states import StateFit
from sm2ts.records.multistate.states import START, Transition, describe_transition

_PROFILES_AT_A_TIME = 50


def is_transition(fit: StateFit, side: Any) -> bool:
    """Whether one side of the user's contrast names a transition."""
    return isinstance(side, tuple) and side in fit.outline.transitions


@dataclass(frozen=True, kw_only=True)
class _ExitsOfFit(Hazards):
    """The ways out of one state, whose `params` are those of all the states."""

    fit: StateFit

    @cached_property
    def _fits(self) -> dict[HazardFit, slice]:
        return dict(zip(self.fit.parts, self.fit.places.values()))


def _in_transition(hazards: StateHazards, profiles: Profiles) -> tuple[Hazards, Profiles]:
    """The hazards out of the state that the profiles' transition leaves; and them in that state."""
    assert isinstance(profiles.transition, tuple)
    state, target = profiles.transition
    exits = hazards.out_of(state)
    own = _ExitsOfFit(exits.causes, [exits.labels.index(target)], fit=hazards.fit)
    return own, in_origin(replace(hazards, origin=state), hazards.in_state(state, profiles))


class _TransitionHazard(Integrator):
    """Gives profiles the log-hazard of their own transition."""

    def __init__(self, hazards: StateHazards, target: Target) -> None:
        self._hazards = hazards
        self._target = target

    def __call__(self, profiles: Profiles) -> Curves:
        exits, rows = _in_transition(self._hazards, profiles)
        return PlainCurves(exits, replace(self._target, outputs=exits.outputs), rows)

    def batch_size(self, stratum: int) -> int:
        return _PROFILES_AT_A_TIME


class TransitionEvaluator(CurveEvaluator):
    """The work of one request whose two `sides` are transitions."""

    hazards: StateHazards

    def __init__(self, hazards: StateHazards, request: CurveRequest) -> None:
        self._transitions = _checked_transitions(hazards, request)
        entered = _time_of_entry(hazards, request, self._transitions)
        request = replace(request, sides=(None, None), entered=entered, given=entered)
        super().__init__(replace(hazards, outputs=[0], labelled=False), request)

    def _cancelling(self, compared: Sequence[str]) -> dict[str, Any]:
        """No covariate drops out, since each transition has its own effects."""
        return {}

    def _profiles(
        self, people: pd.DataFrame, u: Array, s: Array, rows: RequestedRows | None
    ) -> list[Profiles]:
        sides = super()._profiles(people, u, s, rows)
        sides = [replace(side, transition=key) for side, key in zip(sides, self._transitions)]
        for side, (state, _) in zip(sides, self._transitions):
            exits, there = _in_transition(self.hazards, side)
            if (there.stratum < 0).any():
                place = self.design.strata.place(side.stratum[there.stratum.argmin()])
                raise ValueError(f"Nobody was at risk in {state!r}{place}, so it has no hazards.")
            if state != START:
                if (there.s < -1e-9).any():
                    raise ValueError("s counts from the start, so it cannot be before entered=.")
                check_range("s - entered", there.s, exits.causes[exits.outputs[0]].surface.s)
        return sides

    def _target_for(self, sides: Sequence[Profiles], is_average: bool) -> Target:
        return replace(self.target, integrator=_TransitionHazard(self.hazards, self.target))

    def _supported(self, sides: Sequence[Profiles]) -> Array:
        supported = []
        for side in sides:
            exits, rows = _in_transition(self.hazards, side)
            has_events = exits.have_events[rows.stratum][:, exits.outputs]
            supported.append(exits.covers(rows, rows.s) & has_events)
        return np.all(supported, axis=0)


def _checked_transitions(hazards: StateHazards, request: CurveRequest) -> list[Transition]:
    for side in request.sides:
        if not is_transition(hazards.fit, side):
            raise ValueError(
                f"quantity='hazard' compares two transitions, and {side!r} is none. Choose from "
                f"{listing(hazards.fit.outline.transitions, 15)}. For a covariate's hazard ratio, "
                "use one transition's own contrast, as in results['start', state].contrast."
            )
    if request.average or request.state is not None or request.given is not None:
        raise ValueError(
            "Two transitions' hazards are compared for one person at one time: leave out "
            "average=, standard=, by=, state= and given=."
        )
    return list(request.sides)


def _time_of_entry(
    hazards: StateHazards, request: CurveRequest, transitions: list[Transition]
) -> Any:
    """The user's `entered`. The forward clock needs none, and the start has none."""
    later = [key for key in transitions if key[0] != START]
    entered = request.entered
    if entered is None:
        for key in later:
            if hazards.fit.transitions[key].surface.form != "t":
                raise ValueError(
                    f"The hazard of {describe_transition(key)} needs entered=, the time of "
                    f"entering {key[0]!r}."
                )
        return 0.0 if later else None
    if not later:
        raise ValueError("Both transitions leave the start: leave out entered=.")
    is_usable = request.data is not None if is_by_row(entered) else entered >= 0
    if not is_usable:
        raise ValueError(
            "entered must be one time since the start; a column or an array needs a DataFrame. "
            f"Got {entered!r}."
        )
    return entered
