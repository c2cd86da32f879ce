"""`MultiState`: the hazards of all transitions between some states."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from sm2ts._messages import amount, counted
from sm2ts._typing import ByCause, Column, Data, Label
from sm2ts.design.states import StateModel
from sm2ts.fitting.states import StateFit
from sm2ts.models.keywords import HistoryOptions
from sm2ts.models.multistate.fitting import fit_states
from sm2ts.models.multistate.results import MultiStateResults
from sm2ts.persistence.layouts import STATE_MODEL
from sm2ts.persistence.mixins import PickledMixin
from sm2ts.records.multistate.states import States, Transition, describe_transition
from sm2ts.specification.states import from_histories

if TYPE_CHECKING:
    from typing_extensions import Unpack


class MultiState(PickledMixin):
    """Progress through several states, with hazards that may depend on both clocks.

    Make one with :meth:`from_formula`. Everybody begins in "start", and its transitions are
    competing risks over `u` and `s`. A later transition has a surface over the time of entering
    its state and the time since, and `u` as a smooth effect.

    Examples
    --------
    >>> import sm2ts
    >>> data = sm2ts.datasets.load_rotterdam()
    >>> states = {"recurrence": ("rtime", "recur"), "death": ("dtime", "death")}
    >>> model = sm2ts.MultiState.from_formula("~ 1", data, "age", states=states, time_unit="days")
    >>> model.fit().state_probability(u=55, s=5)[["state", "estimate"]].round(1)
            state  estimate
    0       start       0.6
    1  recurrence       0.2
    2       death       0.2
    """

    _model: StateModel

    def __init__(self) -> None:
        raise TypeError("Make the model with MultiState.from_formula.")

    @classmethod
    def from_formula(
        cls,
        formula: str | Mapping[Transition, str],
        data: Data,
        u: Column = None,
        states: Mapping[Any, tuple[Any, ...]] | None = None,
        absorbing: Label | Sequence[Label] = None,
        clock: str | Mapping[Transition, str] = "both",
        **options: Unpack[HistoryOptions],
    ) -> MultiState:
        """Make the model from a row for each person, or from start-stop rows.

        Parameters
        ----------
        formula : str or dict
            "~ covariates" for every transition, each with its own effects; or a dict of them by
            transition, with keys such as ``("recurrence", "death")``. The terms are those of
            :meth:`CompetingRisks.from_formula`.
        data : DataFrame
            A pandas, Polars or Arrow table. With `id` and `entry`, a person's rows are one
            history, and each has its own covariates. A row that lacks a covariate is left out of
            the states whose formulas have it.
        u : str or array_like, optional
            The fixed time at the start, such as age. It must be a number, not an age group.
        states : dict
            For each state, the names of two columns: the time since the start, and 1 if the state
            was entered then or else 0. List them in the order in which they can be entered. A state
            may be skipped, but not entered again. A state that was not entered needs no time, but
            an absorbing state's time is then the end of follow-up. For start-stop rows, every
            state's time is the row's stop. An indicator may hold labels and serve several states.
            The label for a state is its name, or a third item, as in ``("stop", "event", 2)``.
        absorbing : label or list of labels, optional
            The states that nobody leaves. By default, the last.
        clock : {"both", "forward", "reset"} or dict
            What the hazard of a transition after the start depends on: "forward" is the time since
            the start (a Markov model), and "reset" the time in the state.
        **options
            `strata`, `shrink`, `entry`, `weights`, `weight_type`, `offset`, `id`, `time_unit`,
            `u_unit`, `subset`, `missing`, `eval_env` and `drop_cols`, as for
            :meth:`CompetingRisks.from_formula`; and its keywords for the bins and the surfaces.
            Those of the surfaces may be dicts by transition. Otherwise `surface`, `spline_range`,
            `u_edges` and the `bin_width` of `u` are for the transitions out of the start.

        Returns
        -------
        MultiState

        Notes
        -----
        A transition that nobody makes is left out, and one with under 30 events gets a simpler
        hazard. An effect that a transition's rows cannot determine is left out there. The summary
        says so, and counts the untidy histories with the convention for each.
        """
        checked = States.checked(states, absorbing)
        return state_model(from_histories(formula, data, u, checked, clock, options))

    def __copy__(self) -> MultiState:
        return state_model(self._model)

    def __repr__(self) -> str:
        outline = self._model.outline
        moves = (f"{describe_transition(key)}: {amount(n)}" for key, n in outline.moved.items())
        return f"<MultiState {counted(outline.n_rows, 'record')}; events {{{', '.join(moves)}}}>"

    def _state(self, remove_data: bool) -> dict[str, Any]:
        return {"kind": "states model", "model": STATE_MODEL.dump(self._model)}

    @property
    def states(self) -> list[Label]:
        """The states' names, with "start" first."""
        return self._model.outline.states.names

    @property
    def transitions(self) -> list[Transition]:
        """The transitions that anybody makes, each as (from, to)."""
        return self._model.outline.transitions

    def fit(
        self,
        criterion: ByCause[str] = "reml",
        rho: ArrayLike | Mapping[Any, Any] | None = None,
        rho_grid: ByCause[Sequence[ArrayLike] | ArrayLike | None] = None,
        *,
        scale: ByCause[str | float | None] = None,
        cov_type: ByCause[str | None] = None,
        cov_kwds: Mapping[str, Any] | None = None,
        maxiter: ByCause[int] = 200,
        n_jobs: int | None = None,
    ) -> MultiStateResults:
        """Choose the smoothing and fit every transition.

        The arguments are those of :meth:`TwoTimeScalePoissonGAM.fit`. All but `cov_kwds` and
        `n_jobs` may be a dict by transition; one that is left out gets the default. A robust
        covariance holds for all, and allows for a cluster's stays in different states.

        Returns
        -------
        MultiStateResults
        """
        fit = fit_states(
            self._model,
            n_jobs,
            cov_kwds,
            criterion=criterion,
            rho=rho,
            rho_grid=rho_grid,
            scale=scale,
            cov_type=cov_type,
            maxiter=maxiter,
        )
        return state_results(fit)


def state_model(model: StateModel) -> MultiState:
    """From parts that are already checked."""
    public = MultiState.__new__(MultiState)
    public._model = model  # noqa: SLF001
    return public


def state_results(fit: StateFit) -> MultiStateResults:
    return MultiStateResults(fit, state_model)
