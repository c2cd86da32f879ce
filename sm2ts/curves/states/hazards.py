"""The hazards of all transitions, for people who start in one state."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from sm2ts._typing import Array, Label
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.profiles import Profiles
from sm2ts.design.sample import Sample
from sm2ts.fitting.states import StateFit
from sm2ts.records.multistate.states import START, describe_transition
from sm2ts.records.new_rows import NewRows
from sm2ts.solver.covariance import Covariance


@dataclass(frozen=True, kw_only=True)
class Exits(Hazards):
    """The competing ways out of one state. Their `params` begin at `first` among all states'."""

    first: int


@dataclass(frozen=True, kw_only=True)
class StateHazards(Hazards):
    """Its `causes` are the transitions, and its outputs the states. Its design is the start's."""

    fit: StateFit
    origin: Label = START

    label_column = "state"

    @classmethod
    def of(cls, fit: StateFit, end: Label = None) -> "StateHazards":
        """With all states as its outputs, or only the absorbing state `end`."""
        states = fit.outline.states
        reported = states.names if end is None else [states.find_absorbing(end, "cause")]
        outputs = [states.names.index(state) for state in reported]
        return cls(list(fit.transitions.values()), outputs, labelled=True, fit=fit)

    def __post_init__(self) -> None:
        """The states need not have the same strata or bins."""

    @property
    def labels(self) -> list[Label]:
        return self.fit.outline.states.names

    @property
    def names(self) -> list[str]:
        return list(map(describe_transition, self.fit.transitions))

    @property
    def ending(self) -> list[int]:
        return [self.labels.index(state) for state in self.fit.outline.states.absorbing]

    def events_in(self, rows: NewRows) -> Array | None:
        """(rows, states): which rows mark each state as entered. Nobody enters the start."""
        listed = self.fit.outline.states.listed
        if any(state.indicator not in rows.frame for state in listed):
            return None
        entered = [state.indicators(rows.frame) == 1 for state in listed]
        return np.column_stack([np.zeros(len(rows.frame), bool), *entered])

    @property
    def cohort(self) -> Sample | None:
        return self.fit.cohort

    @property
    def have_events(self) -> Array:
        """(strata, states): whether anybody enters or leaves the state."""
        levels = self.design.strata.levels
        informed = np.zeros((len(levels), len(self.labels)), bool)
        for (state, target), fitted in self.fit.transitions.items():
            with_events = compress(fitted.strata.levels, fitted.cause.has_estimate)
            strata = [levels.index(level) for level in with_events if level in levels]
            informed[strata, self.labels.index(target)] = True
            informed[strata, self.labels.index(state)] = True
        return informed

    @property
    def at_start(self) -> Exits:
        """Later states' splines cover whatever these do."""
        return self.out_of(START)

    @property
    def instant(self) -> float:
        return self.at_start.instant if self.origin == START else 0.0

    @cached_property
    def covariance(self) -> Covariance:
        return self.fit.covariance

    @cached_property
    def reference(self) -> dict[str, Any]:
        """Typical values of the whole cohort, rather than of those who reach a later state."""
        return super().reference | self.at_start.reference

    @cached_property
    def later_covariates(self) -> dict[str, Any]:
        states = list(self.fit.fits)
        of_later_states = states[states.index(self.origin) + 1 :]
        later = {name for state in of_later_states for name in self.out_of(state).variables}
        later -= set(self.out_of(self.origin).variables)
        return {name: value for name, value in self.reference.items() if name in later}

    def columns(self, people: pd.DataFrame, u: Array) -> list[list[Array]]:
        """After the start, u is a covariate. A level that nobody had in a state is the first."""
        columns = []
        for (state, _), fitted in self.fit.transitions.items():
            covariates = fitted.cause.covariates
            rows = people
            if state != START:
                is_recorded = state in self.fit.outline.with_recorded_u
                cohort_u = self.design.grid.as_recorded(u) if is_recorded else u
                rows = people.assign(**{self.design.names.u: cohort_u})
            columns.append(covariates.columns(self._with_levels_of(covariates.variables, rows)))
        return columns

    def _with_levels_of(self, variables: dict[str, Any], people: pd.DataFrame) -> pd.DataFrame:
        for name, levels in variables.items():
            absent = [level for level in self._levels.get(name, ()) if level not in (levels or ())]
            if absent and levels:
                values = people[name].astype(object)
                people = people.assign(**{name: values.mask(values.isin(absent), levels[0])})
        return people

    @cached_property
    def _levels(self) -> dict[str, set[Any]]:
        """Each factor's levels in any transition."""
        known: dict[str, set[Any]] = {}
        for fitted in self.causes:
            for name, levels in fitted.cause.covariates.variables.items():
                known.setdefault(name, set()).update(levels or ())
        return known

    # One state at a time

    @cached_property
    def _exits(self) -> dict[Label, Exits]:
        exits = {}
        for state, fit in self.fit.fits.items():
            outputs = list(range(len(fit.causes)))
            first = self.fit.places[state].start
            causes = list(fit.causes.values())
            exits[state] = Exits(causes, outputs, are_common=self.are_common, first=first)
        return exits

    def out_of(self, state: Label) -> Exits:
        return self._exits[state]

    def reachable(self, stratum: int) -> list[Label]:
        """The origin and the states that can follow it, as far as a stratum can leave them."""
        level = self.design.strata.levels[stratum]
        reached = {self.origin}
        states = []
        for state, fit in self.fit.fits.items():
            if state in reached and level in fit.design.strata.levels:
                reached.update(fit.causes)
                states.append(state)
        return states

    def in_state(self, state: Label, profiles: Profiles) -> Profiles:
        """The profiles as `out_of` that state knows them, with the same u and times.

        A stratum that nobody there was in has the number -1.
        """
        numbers = {level: n for n, level in enumerate(self.out_of(state).design.strata.levels)}
        strata = [numbers.get(level, -1) for level in self.design.strata.levels]
        by_transition = zip(self.fit.transitions, profiles.columns)
        columns = [x for (left, _), x in by_transition if left == state]
        return replace(profiles, stratum=np.take(strata, profiles.stratum), columns=columns)
