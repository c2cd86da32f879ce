"""`MultiStateResults`: the results of all transitions."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, overload

import pandas as pd

from sm2ts._messages import check_keywords, listing
from sm2ts._typing import Column, Data, Label, Numbers, Panels, Seed
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.quantities import Quantity
from sm2ts.curves.simulation.histories import simulate_histories
from sm2ts.curves.states.hazards import StateHazards
from sm2ts.design.states import StateModel
from sm2ts.fitting.states import StateFit
from sm2ts.inference.bootstrap import bootstrap
from sm2ts.inference.margins import having
from sm2ts.inference.markov import markov_tests
from sm2ts.models.bootstrap import MultiStateBootstrapResults
from sm2ts.models.combined import CombinedResults
from sm2ts.models.comparison.lr_test import ComparisonMixin
from sm2ts.models.competing.model import competing_results
from sm2ts.models.competing.results import CompetingRisksResults
from sm2ts.models.curves.assessment import AssessmentMixin
from sm2ts.models.curves.docstrings import documented
from sm2ts.models.curves.states import StateCurvesMixin
from sm2ts.models.hazard.results import TwoTimeScaleResults
from sm2ts.models.keywords import RateStyleOptions
from sm2ts.models.multistate.summary import state_report
from sm2ts.models.report import Report
from sm2ts.persistence.layouts import STATE_FIT
from sm2ts.records.multistate.states import Transition

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from typing_extensions import Unpack


class MultiStateResults(CombinedResults, StateCurvesMixin, AssessmentMixin, ComparisonMixin):
    """A fitted :class:`MultiState`.

    ``results["recurrence", "death"]`` is that transition's :class:`TwoTimeScaleResults`, and
    ``results["recurrence"]`` the :class:`CompetingRisksResults` of all ways out of that state.
    After the start, their `u` is the time of entering the state, and `s` the time since; the
    cohort's `u` is one of their covariates.

    Attributes
    ----------
    model : MultiState

    Examples
    --------
    >>> import sm2ts
    >>> data = sm2ts.datasets.load_rotterdam()
    >>> states = {"recurrence": ("rtime", "recur"), "death": ("dtime", "death")}
    >>> model = sm2ts.MultiState.from_formula("~ 1", data, "age", states=states, time_unit="days")
    >>> early = model.fit().state_probability(u=55, s=3, state="recurrence", entered=1)
    >>> early["estimate"].round(1).tolist()
    [0.0, 0.4, 0.6]
    """

    _fit: StateFit

    def __init__(self, fit: StateFit, model_of: Callable[[StateModel], Any]) -> None:
        self._fit = fit
        self._model_of = model_of
        self._of_state = {state: competing_results(each) for state, each in fit.fits.items()}
        self._each = {key: self._of_state[key[0]][key[1]] for key in fit.transitions}
        self._levels = {"from": list(fit.fits), "to": fit.outline.states.names}
        self.model = model_of(fit.model)

    def __copy__(self) -> MultiStateResults:
        return type(self)(self._fit, self._model_of)

    @overload
    def __getitem__(self, key: Transition) -> TwoTimeScaleResults: ...
    @overload
    def __getitem__(self, key: str | int) -> CompetingRisksResults: ...
    def __getitem__(self, key: Any) -> Any:
        known: Mapping[Any, Any] = self._each if isinstance(key, tuple) else self._of_state
        if key not in known:
            verb = "makes the transition" if isinstance(key, tuple) else "leaves"
            raise KeyError(f"Nobody {verb} {key!r}. Choose from {listing(known, 15)}.")
        return known[key]

    def __iter__(self) -> Iterator[Transition]:
        return iter(self.transitions)

    def __repr__(self) -> str:
        return f"<MultiStateResults for {self.states}: see summary()>"

    def _state(self, remove_data: bool) -> dict[str, Any]:
        fit = self._fit.without_data() if remove_data else self._fit
        return {"kind": "states", "fit": STATE_FIT.dump(fit)}

    def _hazards(self, quantity: Quantity, cause: Any = None, competing: Any = None) -> Hazards:
        if competing is not None:
            raise TypeError("Leave out competing=: these results already hold all transitions.")
        return StateHazards.of(self._fit, cause)

    @property
    def states(self) -> list[Label]:
        """The states' names, with "start" first."""
        return self._fit.outline.states.names

    @property
    def transitions(self) -> list[Transition]:
        """The transitions that anybody makes, each as (from, to)."""
        return self._fit.outline.transitions

    def _report(self, title: str | None, alpha: float) -> Report:
        return state_report(title or "Multi-state model", self._fit, self._each, alpha)

    def _by_transition(
        self, frame_of: Callable[[TwoTimeScaleResults], Any], by: str | None = None
    ) -> pd.DataFrame:
        """Each transition's frame in turn, with the columns `from` and `to`."""
        frames = {key: frame_of(results) for key, results in self._having(by).items()}
        stacked = pd.concat(frames, names=list(self._levels))
        return stacked.reset_index(list(self._levels)).reset_index(drop=True)

    def _having(self, by: str | None) -> dict[Transition, TwoTimeScaleResults]:
        """The transitions that have the term `by`; or all, if none has."""
        transitions = self._fit.transitions
        chosen = having(transitions.values(), by)
        return {key: self._each[key] for key, fitted in transitions.items() if fitted in chosen}

    def smoothing_table(self) -> pd.DataFrame:
        """Each transition's :meth:`TwoTimeScaleResults.smoothing_table`."""
        return self._by_transition(lambda results: results.smoothing_table())

    def check_fit(self, by: str = "s", *, cumulative: bool = False) -> pd.DataFrame:
        """Each transition's :meth:`TwoTimeScaleResults.check_fit`, on its own time scales."""
        return self._by_transition(lambda results: results.check_fit(by, cumulative=cumulative), by)

    def test_proportionality(self) -> pd.DataFrame:
        """Each transition's :meth:`TwoTimeScaleResults.test_proportionality`."""
        return self._stack(lambda results: results.test_proportionality())

    def test_markov(self) -> pd.DataFrame:
        """Test whether each later transition depends on the time since the start alone.

        It is a score test at the fit with ``clock="forward"``, whichever clock this one has. The
        alternative is an effect of the time of entering the state, of the time since, or of their
        product. It is robust if the covariance is.

        Returns
        -------
        DataFrame
            The chi-squared `statistic`, `df` and `pvalue`, by transition. They are NaN for one
            with under 10 events, or with a single time of entry.
        """
        return markov_tests(self._fit)

    def simulate(self, data: Data, s: float | Column = None, *, rng: Seed = None) -> pd.DataFrame:
        """Draw a history for each row from the fitted hazards.

        Parameters
        ----------
        data, s, rng
            As for :meth:`CompetingRisksResults.simulate`. Everybody begins in "start".

        Returns
        -------
        DataFrame
            A copy of `data` with each state's two columns, so that it can be fitted as the input
            was. A state that is not entered has the end of follow-up as its time. A model of
            start-stop rows gives a row for each stay.
        """
        return simulate_histories(StateHazards.of(self._fit), data, s, rng)

    def bootstrap(
        self,
        n: int = 200,
        *,
        rng: Seed = 0,
        n_jobs: int | None = None,
        id: Column = None,
        progress: bool | None = None,
    ) -> MultiStateBootstrapResults:
        """Resample people with their whole histories, and fit every transition again.

        The arguments are those of :meth:`CompetingRisksResults.bootstrap`.

        Returns
        -------
        MultiStateBootstrapResults
        """
        replicates, failures = bootstrap(self._fit, n, rng, n_jobs, id, progress)
        return MultiStateBootstrapResults(self, replicates, failures)

    def remove_data(self) -> None:
        """Forget the records and the tables made from them. Curves and the summary still work."""
        self.__dict__ = vars(type(self)(self._fit.without_data(), self._model_of))

    @documented
    def plot_hazard(
        self,
        *,
        u: Numbers | None = None,
        entered: Numbers | None = None,
        covariates: Mapping[str, Any] | None = None,
        log: bool = True,
        ax: Panels = None,
        **style: Unpack[RateStyleOptions],
    ) -> Figure:
        """Draw each transition's hazard, over its own time scales.

        Parameters
        ----------
        u : float, optional
            Draw curves for a person with this `u`, instead of surfaces.
        entered : float or sequence, optional
            For the curves after the start, the times of entering the state. By default, a few
            typical ones.
        covariates : dict, optional
            One value for each name. The others have their `reference` values, and the stratum is
            the first.
        log : bool
            Whether the scale is logarithmic.
        ax : sequence of Axes, optional
            One for each transition.

        Other Parameters
        ----------------
        $colors
        $per

        Returns
        -------
        Figure
        """
        from sm2ts.models.multistate.plots import draw_hazards

        check_keywords(style, RateStyleOptions.__annotations__, self._keywords_meant())
        hazards = StateHazards.of(self._fit)
        return draw_hazards(hazards, self._each, u, entered, covariates, ax, log=log, **style)

    def plot_check_fit(self, by: str | None = None, *, rng: Seed = 0, ax: Panels = None) -> Figure:
        """Draw each transition's :meth:`TwoTimeScaleResults.plot_check_fit`, a row for each."""
        from sm2ts.models.multistate.plots import draw_checks

        return draw_checks(self._having(by), by, rng, ax)

    def plot_diagram(self, ax: Panels = None, *, colors: Any = None) -> Figure:
        """Draw the states as boxes, with the number of people on each arrow between them.

        Parameters
        ----------
        ax : Axes, optional
        colors : color, list or dict, optional
            Of the boxes: one for each state in turn, or by name.

        Returns
        -------
        Figure
            Each box says how many entered the state, and how many were last seen in it.
        """
        from sm2ts.graphics.diagram import plot_diagram
        from sm2ts.graphics.style import Style

        return plot_diagram(self._fit.outline, Style(colors), ax)
