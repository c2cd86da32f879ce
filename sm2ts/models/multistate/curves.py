"""`StateCurveResults`: the curves of a multi-state model, for a fit and for its bootstrap."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from sm2ts._messages import check_keywords, one_of
from sm2ts._typing import Array, Data, Label, Numbers, Panels
from sm2ts.curves.quantiles import QuantileSearch, quantile_frame
from sm2ts.curves.quantities import STATE_PROBABILITY, STATE_QUANTITIES, TIME_IN_STATE, Quantity
from sm2ts.curves.request import CurveRequest, is_averaged
from sm2ts.curves.states.evaluator import StateEvaluator
from sm2ts.curves.states.hazards import StateHazards
from sm2ts.models.keywords import StateOptions
from sm2ts.persistence.mixins import SavedResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from typing_extensions import Unpack


class StateCurveResults(SavedResults):
    """In a plot, covariates that are not given take their `reference` values, which it states."""

    @property
    def _hazards(self) -> StateHazards:
        raise NotImplementedError

    def _curve(
        self, quantity: Quantity, data: Any = None, state: Label = None, **options: Any
    ) -> pd.DataFrame:
        internal = options.keys() & {"sides", "shows_t", "with_errors"}
        check_keywords(options, {*StateOptions.__annotations__, "u", "s", "t", *internal})
        options["average"] = is_averaged(options)
        return StateEvaluator(self._hazards, CurveRequest(quantity, data, **options), state).run()

    @property
    def reference(self) -> dict[str, Any]:
        """Each covariate's first level or median: a ready value for ``covariates=``."""
        return dict(self._hazards.reference)

    def state_probability(
        self,
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        **options: Unpack[StateOptions],
    ) -> pd.DataFrame:
        """The probability of being in each state at `s`. All times count from the start.

        Parameters
        ----------
        data, u, s, t
            As for :meth:`CompetingRisksResults.cumulative_incidence`.

        Other Parameters
        ----------------
        state : label, optional
            The state that the person is in at the time `given`; by default "start".
        given : float, str or array_like, optional
            The time from which the prognosis runs; by default that of entering `state`. With
            `data`, a column gives each row its own.
        entered : float, str or array_like, optional
            When a `state` after the start was entered. With `data` it may be a column, and is by
            default that state's own. With ``clock="forward"`` it makes no difference.
        covariates, average, standard, population, alpha, method, simultaneous, n_draws, rng
            As for :meth:`CompetingRisksResults.cumulative_incidence`.

        Returns
        -------
        DataFrame
            As for the other curves, with a column `state`. The probabilities sum to 1, and are
            accurate to 1e-6. `supported` is also False if over 5% of the probability has passed
            through entries and stays for which a later state has no data.
        """
        return self._curve(STATE_PROBABILITY, data, u=u, s=s, t=t, **options)

    def time_in_state(
        self,
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        **options: Unpack[StateOptions],
    ) -> pd.DataFrame:
        """The mean time in each state, from `given` up to the horizon `s`.

        The arguments and the result are as for :meth:`state_probability`.
        """
        return self._curve(TIME_IN_STATE, data, u=u, s=s, t=t, **options)

    def quantile(
        self,
        q: Numbers = 0.5,
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        cause: Label = None,
        **options: Unpack[StateOptions],
    ) -> pd.DataFrame:
        """The time since the start by which the share `q` has reached an absorbing state.

        Parameters
        ----------
        q : float or sequence
        cause : label, optional
            The absorbing state, if there are several.
        data, u, **options
            As for :meth:`state_probability`. `given` and `entered` must be numbers.

        Returns
        -------
        DataFrame
            As for :meth:`CompetingRisksResults.quantile`.
        """
        check_keywords(options, StateOptions.__annotations__)
        end = self._hazards.fit.outline.states.find_absorbing(cause, "cause")
        search = QuantileSearch.of(self._hazards, options.get("given"), options.get("entered"))

        def risks_at(rows: Any, times: Array) -> pd.DataFrame:
            curves = self._curve(STATE_PROBABILITY, rows, u=u, s=times, shows_t=False, **options)
            return curves[curves["state"] == end]

        return quantile_frame(risks_at, search, q, data, is_averaged(options))

    def contrast(
        self,
        a: Mapping[str, Any] | Label,
        b: Mapping[str, Any] | Label,
        quantity: str = "state_probability",
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        **options: Unpack[StateOptions],
    ) -> pd.DataFrame:
        """The difference a - b between two settings of the covariates or strata.

        Parameters
        ----------
        a, b : dict
            The two settings. A stratum may also be given by its value alone.
        quantity : {"state_probability", "time_in_state"}
        data, u, s, t, **options
            As for :meth:`state_probability`. `covariates` holds what `a` and `b` share.

        Returns
        -------
        DataFrame
        """
        compared = STATE_QUANTITIES[one_of("quantity", quantity, list(STATE_QUANTITIES))]
        return self._curve(compared, data, u=u, s=s, t=t, sides=(a, b), **options)

    def plot_states(
        self,
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        stacked: bool = True,
        observed: bool | float = False,
        ax: Panels = None,
        **options: Unpack[StateOptions],
    ) -> Figure:
        """Draw the state probabilities along `s`.

        Parameters
        ----------
        data : DataFrame, optional
            The people to average over.
        u : float or sequence, optional
            A panel for each value. Without it, the average over the fitted people is drawn.
        stacked : bool
            If False, each state is a curve with its band.
        observed : bool or float
            Add the Aalen-Johansen estimate, of the same people as
            :meth:`CompetingRisksResults.plot_cumulative_incidence` would take. With `given`, it
            is of those who were in the `state` then, whenever they entered it.
        ax : Axes or sequence of Axes, optional
            One for each panel.
        **options
            For :meth:`state_probability`.

        Returns
        -------
        Figure
            What is not `supported` is faded.
        """
        from sm2ts.models.multistate.plots import StatePlot

        plot = StatePlot(self._hazards, self._curve, data, u, observed, options)
        return plot.draw(stacked, ax)


def state_hazards_of(results: StateCurveResults) -> StateHazards:
    """The one way from public results to the fit behind them."""
    return results._hazards  # noqa: SLF001
