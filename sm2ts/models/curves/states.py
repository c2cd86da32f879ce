"""The curves of a multi-state model, and their plots."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from sm2ts._typing import Data, Label, Numbers, Panels
from sm2ts.curves.evaluator import CurveEvaluator
from sm2ts.curves.quantities import (
    HAZARD,
    STATE_PROBABILITY,
    STATE_QUANTITIES,
    SURVIVAL,
    TIME_IN_STATE,
    Quantity,
)
from sm2ts.curves.request import CurveRequest
from sm2ts.curves.states.evaluator import StateEvaluator
from sm2ts.curves.states.hazards import StateHazards
from sm2ts.curves.states.transitions import TransitionEvaluator, is_transition
from sm2ts.fitting.states import StateFit
from sm2ts.models.curves.base import CurveResults, hazards_of
from sm2ts.models.curves.docstrings import documented
from sm2ts.models.keywords import StateOptions, StatePlotOptions

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from typing_extensions import Unpack

    from sm2ts.models.curves.plot_request import PlotRequest


def state_fit_of(results: CurveResults) -> StateFit:
    """The fit behind the results of states."""
    hazards = hazards_of(results)
    assert isinstance(hazards, StateHazards)
    return hazards.fit


class StateCurvesMixin(CurveResults):
    """The probabilities of states, and what follows from them."""

    _keywords = StateOptions.__annotations__
    _quantities = STATE_QUANTITIES

    def _evaluator(self, hazards: StateHazards, request: CurveRequest) -> CurveEvaluator:
        if request.quantity.kind.is_hazard:
            return TransitionEvaluator(hazards, request)
        return StateEvaluator(hazards, request)

    def _plot_class(self) -> type[PlotRequest]:
        from sm2ts.models.curves.state_plot import StatePlot

        return StatePlot

    def _risk_curve(self, cause: Label) -> tuple[Quantity, Label]:
        states = state_fit_of(self).outline.states
        if cause is None and len(states.absorbing) > 1:
            return SURVIVAL, None
        return STATE_PROBABILITY, states.find_absorbing(cause, "cause")

    def _contrasted(self, a: Any, b: Any, quantity: str | None, measure: str | None) -> Quantity:
        """Transitions are compared by their hazards. A tuple that is also a stratum is that."""
        fit = state_fit_of(self)
        strata = self._hazards(HAZARD).design.strata.keys
        if any(is_transition(fit, side) and side not in strata for side in (a, b)):
            if quantity not in (None, "hazard"):
                raise ValueError(
                    "Two transitions are compared by their hazards: leave out quantity=."
                )
            quantity = "hazard"
        return super()._contrasted(a, b, quantity, measure)

    @documented
    def state_probability(
        self,
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        **options: Unpack[StateOptions],
    ) -> pd.DataFrame:
        """The probability of being in each state at `s`: what Aalen-Johansen estimates.

        All times count from the start. The probabilities sum to 1, and are accurate to 1e-6.

        $state_sections
        """
        return self._curve(STATE_PROBABILITY, data, u, s, t, options)

    @documented
    def time_in_state(
        self,
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        **options: Unpack[StateOptions],
    ) -> pd.DataFrame:
        """The mean time in each state up to the horizon `s`: the area under its probability.

        It is in the unit of `s`, and counts from the start, or from `given`.

        $state_sections
        """
        return self._curve(TIME_IN_STATE, data, u, s, t, options)

    @documented
    def survival(
        self,
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        **options: Unpack[StateOptions],
    ) -> pd.DataFrame:
        """Overall survival: the probability of not being in an absorbing state at `s`.

        All times count from the start. Survival free of any event is the `state_probability` of
        "start".

        $state_sections
        """
        return self._curve(SURVIVAL, data, u, s, t, options)

    @documented
    def plot_states(
        self,
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        stacked: bool = True,
        observed: bool | float = False,
        ax: Panels = None,
        **options: Unpack[StatePlotOptions],
    ) -> Figure:
        """Draw the state probabilities along `s`, beside Aalen-Johansen's.

        Parameters
        ----------
        $state_plot
        stacked : bool
            If False, each state is a curve with its band.
        $observed
            With `given`, it is of those who were in the `state` then, whenever they entered it.
        $ax
        **options
            For :meth:`state_probability`; and those below.

        Other Parameters
        ----------------
        $drawing

        Returns
        -------
        Figure
            It has a panel for each value of `u`. What is not `supported` is faded.
        """
        plot = self._plot(STATE_PROBABILITY, options, observed, data=data, u=u, s=s)
        return plot.draw("us", ax, stacked=stacked)

    @documented
    def plot_survival(
        self,
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        observed: bool | float = False,
        ax: Panels = None,
        **options: Unpack[StatePlotOptions],
    ) -> Figure:
        """Draw overall survival along `s`, beside Aalen-Johansen's.

        Parameters
        ----------
        $state_plot
        $observed
        $ax
        **options
            For :meth:`survival`; and those below.

        Other Parameters
        ----------------
        $drawing

        Returns
        -------
        Figure
        """
        return self._plot(SURVIVAL, options, observed, data=data, u=u, s=s).draw("us", ax)

    @documented
    def plot_contrast(
        self,
        a: Mapping[str, Any] | Label,
        b: Mapping[str, Any] | Label,
        quantity: str | None = None,
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        measure: str | None = None,
        ax: Panels = None,
        **options: Unpack[StatePlotOptions],
    ) -> Figure:
        """Draw a :meth:`contrast` along `s`: of two settings, or of two transitions' hazards.

        Parameters
        ----------
        a, b, quantity, measure
            As for :meth:`contrast`.
        $state_plot
        $ax
        **options
            For :meth:`contrast`; and those below.

        Other Parameters
        ----------------
        $drawing

        Returns
        -------
        Figure
        """
        compared = self._contrasted(a, b, quantity, measure)
        return self._plot(compared, options, data=data, u=u, s=s, sides=(a, b)).draw("us", ax)
