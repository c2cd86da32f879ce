"""The pictures of a multi-state model's curves, which all run along s."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm2ts._typing import Array, Label
from sm2ts.curves.populations.observed import fitted_people, numbers_at_risk
from sm2ts.curves.quantities import STATE_PROBABILITY
from sm2ts.curves.request import CurveRequest, is_by_row
from sm2ts.curves.states.hazards import StateHazards
from sm2ts.curves.states.observed import observed_states, people_in, stays_from
from sm2ts.curves.states.origin import origin_of
from sm2ts.graphics.at_risk import Selection
from sm2ts.graphics.shares import plot_shares
from sm2ts.graphics.slices import plot_slices
from sm2ts.models.curves.plot_people import CurvePeople
from sm2ts.models.curves.plot_request import PlotRequest
from sm2ts.records.multistate.states import START, describe_transition

_CURVE_POINTS = 61


class StatePlot(PlotRequest):
    """A picture of the state probabilities, of survival, or of a contrast."""

    _hazards: StateHazards
    #: The state from which the curves start.
    _origin: Label

    @property
    def _is_of_transitions(self) -> bool:
        return self._quantity.kind.is_hazard

    def _start_of(self, request: CurveRequest) -> Any:
        self._origin = origin_of(self._hazards, request)
        given = request.entered if request.given is None else request.given
        if given is None and self._origin != START:
            raise ValueError("A picture takes one time as given=, or as entered=.")
        return given

    def _s_gives_times(self, request: CurveRequest) -> bool:
        return request.s is not None

    def _checked_sides(self, request: CurveRequest) -> list[dict[str, Any]]:
        return [] if self._is_of_transitions else super()._checked_sides(request)

    def _is_average(self, request: CurveRequest) -> bool:
        """Without a u there is no one person to draw, unless the model has none either."""
        has_u = bool(self._design.names.u)
        if self._is_of_transitions:
            if has_u and not self._at:
                raise ValueError("Two transitions' hazards are drawn for one person: give u=.")
            return request.average
        return super()._is_average(request) or request.data is not None or (has_u and not self._at)

    def _with_people(self, request: CurveRequest) -> CurveRequest:
        """The fitted people; for a landmark, those who were in the state then."""
        if request.data is not None:
            return request
        people = fitted_people(self._hazards, "A picture without u= or data=")
        if self._given is None or self._origin not in self._hazards.fit.fits:
            return replace(request, data=people)
        rows, entered = people_in(self._hazards.fit, self._origin, self._given)
        if not len(rows):
            raise ValueError(f"Nobody was in {self._origin!r} at {self._given:g}. Give u=.")
        if self._origin != START and request.entered is None:
            request = replace(request, entered=entered)
        return replace(request, data=people.iloc[rows])

    @property
    def _cause(self) -> Any:
        return None

    @property
    def _is_stretched(self) -> bool:
        """The knots of the first transition say nothing of a later one's hazard."""
        return self._s_axis is not None and super()._is_stretched

    def _condition(self) -> str:
        entered = self._request.entered
        notes = []
        if self._is_of_transitions:
            names = (describe_transition(side) for side in self._request.sides)
            notes.append(" against ".join(names).replace("->", "\u2192"))
        elif self._given is not None:
            notes.append(f"given {self._origin} at {self._given:g}")
        is_one_time = entered is not None and not is_by_row(entered)
        if is_one_time and (self._is_of_transitions or entered != self._given):
            notes.append(f"entered at {entered:g}")
        return "; ".join(notes)

    def _observed_curve(self, people: CurvePeople, of_curve: dict[str, Any]) -> pd.DataFrame:
        """A column for each state, indexed by time; or for survival, a curve."""
        fit = self._hazards.fit
        chosen = people.chosen(self._setting(of_curve))
        states = observed_states(fit, self._origin, self._given, chosen)
        if not self._quantity.overall:
            return states
        survival = states[fit.outline.states.transient].sum(axis=1)
        return pd.DataFrame({"s": states.index, "estimate": survival.to_numpy()})

    def _counted(self, people: CurvePeople, chosen: Array, times: Array) -> dict[Selection, Array]:
        """By the state that they are in, unless the curve is of survival."""
        given = None if self._is_of_transitions else self._given
        _, stays = stays_from(self._hazards.fit, self._origin, given, chosen)
        counts: dict[Selection, Array] = {
            (("state", state),): numbers_at_risk(each, times) for state, each in stays.items()
        }
        return {(): np.sum(list(counts.values()), axis=0)} if self._quantity.overall else counts

    def draw(self, plane: str, ax: Any, *, stacked: bool = False, **_: Any) -> Any:
        """A panel of the states for each u; or for anything else, a curve for each."""
        times = self._s_points(_CURVE_POINTS)
        frame = self._frame(u=self._at.get("u"), s=times, with_errors=not stacked)
        if self._quantity == STATE_PROBABILITY:
            return plot_shares(frame, self._caption(), "state", stacked, self._beside(), ax)
        fixed = "u" if "u" in frame else None
        return plot_slices(frame, self._caption(), "s", fixed, self._is_ratio, self._beside(), ax)
