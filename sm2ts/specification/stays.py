"""The ordinary model of the ways out of one state.

Out of the start it is over u and s. Out of a later state it is over the time of entering that
state and the time since, and the cohort's u is a covariate. The splines then cover every entry and
every stay that a curve can reach, whether or not the data have them.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import listing, per_axis, warn
from sm2ts._quantiles import weighted_quantiles
from sm2ts._typing import Array, Label
from sm2ts.design.design import Design, LeftOut
from sm2ts.design.sample import Sample
from sm2ts.design.states import CLOCKS
from sm2ts.formula.names import quoted
from sm2ts.formula.parse import Formula
from sm2ts.lexis.grid import bin_of
from sm2ts.records.columns import complete_rows, is_missing, warn_if_many_dropped
from sm2ts.records.intake import Intake
from sm2ts.records.multistate.histories import Histories
from sm2ts.records.multistate.states import START, Transition
from sm2ts.records.patterns import Strata
from sm2ts.records.records import Records
from sm2ts.records.roles import STATE_TIME, Names, Role
from sm2ts.records.source import Source
from sm2ts.schemes.exact import ExactEvents
from sm2ts.specification.arguments import grid_options
from sm2ts.specification.build import ALL_CAUSES, ModelRequest, from_intake
from sm2ts.specification.transitions import Evidence, Shape, clock_of, of_exits, simplified
from sm2ts.splines.basis import Basis
from sm2ts.terms.clocks import Clock

#: The bins of the time of entering a state. They are spaced as its knots are.
_ENTRY_BINS = 40


class StayRequest(NamedTuple):
    """What the user asked for. `formula` and `clock` may be dicts by transition."""

    formula: Any
    clock: Any
    #: All the keywords with their defaults; and those that were given as dicts by transition.
    options: dict[str, Any]
    by_transition: dict[str, Mapping[Transition, Any]]
    namespace: Mapping[str, Any]
    #: The strata of the whole cohort.
    strata: Strata


def parsed_right_side(text: Any, frame: pd.DataFrame, namespace: Mapping[str, Any]) -> Formula:
    """A formula of a multi-state model has no left side: `states` has the times."""
    formula = Formula(f"time ~ {_right_side(text)}", frame, namespace)
    if formula.variables_of(Clock):
        raise ValueError(
            "A multi-state model takes no clock() or since(): its curves follow only the time "
            "since the start and that since entering a state. Make an exposure a state, or fit "
            "one transition with CompetingRisks and entry=."
        )
    return formula


def _right_side(text: Any) -> str:
    if not isinstance(text, str):
        raise TypeError(f"formula must be text such as '~ sex', not {text!r}.")
    left, tilde, right = text.partition("~")
    if left.strip() or not (tilde and right.strip()):
        raise ValueError(
            f"formula must read '~ covariates' or '~ 1', since states= has the times; got {text!r}."
        )
    return right.strip()


class StayBuilder:
    """Makes the model of each state in turn. The start must come first."""

    def __init__(
        self, request: StayRequest, histories: Histories, intake: Intake, source: Source
    ) -> None:
        self._request = request
        self._histories = histories
        self._intake = intake
        self._source = source
        self._names = intake.records.names
        self.designs: dict[Label, Design] = {}
        self.samples: dict[Label, Sample] = {}
        #: As in the `Outline`.
        self.moved: dict[Transition, float] = {}
        self.clocks: dict[Transition, str] = {}
        self.simplified: dict[Transition, str] = {}
        self.incomplete: dict[Label, int] = {}
        self.with_recorded_u: list[Label] = []

    def add(self, state: Label) -> None:
        """A state that nobody leaves gets no model."""
        stays, people = self._histories.stays(state)
        if not stays.causes:
            if state == START:
                raise ValueError("Nobody makes any transition, so there is nothing to fit.")
            return
        for target in stays.causes:
            self.moved[state, target] = self._histories.count(people[stays.ends_in(target)])
        formulas = {target: self._formula((state, target)) for target in stays.causes}
        stays = self._complete(state, stays, people, formulas.values())
        if state != START and any(each.transforms(self._names.u) for each in formulas.values()):
            self.with_recorded_u.append(state)
        columns = self._columns(state, stays)
        stays = replace(stays, names=Names.of(columns))
        options = self._options(state, stays)
        shapes = {target: self._shape(state, target, stays, options) for target in stays.causes}
        options["surface"] = {target: shape.surface for target, shape in shapes.items()}
        options["penalty_order"] = {target: shape.penalty_order for target, shape in shapes.items()}
        formula, parsed = self._with_effects_of_u(formulas, shapes)

        intake = replace(self._intake, records=stays, columns=columns)
        request = ModelRequest(
            formula, parsed, ALL_CAUSES, "joint", ExactEvents(), options, is_transition=True
        )
        if self._request.strata.are_shrunken:
            # A stratum can then reach a state that none of its own people did, and must leave it.
            request = request._replace(strata=self._request.strata)
        survey = grid_options(options).survey(stays)
        design, sample = from_intake(request, intake, survey, self._source.with_columns(columns))
        self._warn_if_levels_absent(design)
        self.designs[state] = replace(design, left_out=LeftOut(self.incomplete.get(state, 0)))
        self.samples[state] = sample

    def refuse_undetermined_everywhere(self) -> None:
        """An effect of the start that no transition can determine is a fault of the formula."""
        causes = [cause for design in self.designs.values() for cause in design.causes]
        entries = [entry for cause in causes for entry in cause.covariates.entries]
        kept = {name for entry in entries for name in (entry.term.label, *entry.term.names)}
        kept |= {factor.code for entry in entries for factor in entry.factors if factor.levels}
        for cause in self.designs[START].causes:
            for effect, reason in cause.covariates.undetermined.items():
                if effect not in kept:
                    raise ValueError(f"{reason} Remove it from the formula.")

    def _complete(
        self, state: Label, stays: Records, people: Array, formulas: Iterable[Formula]
    ) -> Records:
        """The stays that have a value of each variable of the state's formulas."""
        variables = self._intake.variables
        names = dict.fromkeys(str(name) for each in formulas for name in each.variables)
        columns = [variables[name].iloc[people] for name in names if name in variables]
        if not any(is_missing(values).any() for values in columns):
            return stays
        is_complete, n_lacking = complete_rows(columns, None, self._request.options["missing"])
        for target in stays.causes:
            if not is_complete[stays.ends_in(target)].any():
                lacking = listing(values.name for values in columns if is_missing(values).any())
                raise ValueError(f"Everybody who goes on to {target!r} lacks a value of {lacking}.")
        status = np.array([*stays.causes, "censored"], object)[stays.cause]
        warn_if_many_dropped(columns, None, stays.series(status, "next state"))
        self.incomplete[state] = n_lacking
        return stays.take(is_complete).with_weight_type(stays.weighting.weight_type)

    # The columns

    def _columns(self, state: Label, stays: Records) -> dict[Role, pd.Series]:
        """The cohort's columns, with those of the follow-up replaced by the stays'."""
        replaced = ("time", "status") if state == START else ("time", "status", "u", "entry")
        columns = {
            role: values
            for role, values in self._intake.columns.items()
            if role.keyword not in replaced
        }
        time = self._role("time")
        columns[self._role("status")] = self._for_all_rows(stays, stays.cause)
        if state == START:
            return columns | {time: self._for_all_rows(stays, stays.exit)}

        since = f"{self._names.s} since {state}"
        columns[Role("time", since, since, computed=True)] = self._for_all_rows(stays, stays.exit)
        if stays.entry is not None:
            entry = Role("entry", f"entry since {state}", f"entry since {state}", computed=True)
            columns[entry] = self._for_all_rows(stays, stays.entry)
        entering = self._entering(state)
        columns[entering._replace(keyword="u")] = columns[entering]
        if self._names.u:
            people = self._histories.people
            u = self._for_all_rows(people, self._as_covariate(state, people.u))
            columns[self._role("u")._replace(keyword="variable")] = u.rename(self._names.u)
        return columns

    def _as_covariate(self, state: Label, u: Array) -> Array:
        """The cohort's u as u= means it in a curve, where a whole age of 67 is 67.5.

        But an expression such as ``I(age > 67)`` must mean what it does at the start.
        """
        return u if state in self.with_recorded_u else self.designs[START].grid.as_fitted(u)

    def _role(self, keyword: str) -> Role:
        return next(role for role in self._names.roles if role.keyword == keyword)

    def _entering(self, state: Label) -> Role:
        name = self._histories.states.time_of_entering(state)
        roles = (role for role in self._names.roles if role.keyword == STATE_TIME)
        return next(role for role in roles if name in (role.column, role.namesake))

    def _for_all_rows(self, records: Records, values: Array) -> pd.Series:
        """The records' values in the rows of the frame, and NaN in the others."""
        frame = self._source.frame
        assert frame is not None
        whole = np.full(len(frame), np.nan)
        whole[records.position] = values
        return pd.Series(whole, frame.index)

    # The surfaces

    def _options(self, state: Label, stays: Records) -> dict[str, Any]:
        """The keywords of an ordinary model. Those that describe u are for the start alone."""
        options = dict(self._request.options)
        if state == START:
            options["reach"] = float(self._histories.people.exit.max())
        else:
            options |= self._along_entry(stays)
        for name, value in self._request.by_transition.items():
            options[name] = of_exits(value, state, list(stays.causes))
        return options

    def _along_entry(self, stays: Records) -> dict[str, Any]:
        """The keywords for the time of entry. Its knots are closest up to the median entry."""
        horizon = min(cause.surface.s.high for cause in self.designs[START].causes)
        later = stays.u > 0
        median = horizon
        if later.any():
            headcounts = stays.headcounts_at(np.flatnonzero(later))
            (median,) = weighted_quantiles(stays.u[later], headcounts, np.array([0.5]))
        last = float(stays.u.max()) or horizon
        edges = Basis(0.0, last, _ENTRY_BINS, stretch=median).spaced(0.0, last, _ENTRY_BINS + 1)
        _, s_width = per_axis("bin_width", self._request.options["bin_width"])
        return {
            "u_edges": edges,
            "bin_width": s_width and (None, s_width),
            "spline_range": None,
            "reach": horizon,
            "entry_stretch": float(median),
        }

    def _shape(self, state: Label, target: Label, stays: Records, options: dict[str, Any]) -> Shape:
        transition = state, target
        surface = self._request.options["surface"]
        u_effect = None
        n_values_of_u = 0
        if state != START:
            self.clocks[transition] = clock_of(self._request.clock, transition)
            surface = CLOCKS[self.clocks[transition]]
            u_effect = "smooth" if self._names.u else None
            n_values_of_u = self._n_values_of_u(stays)
        named = self._request.by_transition.get("surface", {})
        orders = self._request.by_transition.get("penalty_order", {})
        order = orders.get(transition, self._request.options["penalty_order"])
        asked_for = Shape(named.get(transition, surface), order, u_effect)

        # Without an intermediate state the model is that of competing risks, and stays so.
        is_fixed = transition in named or len(self._histories.states.transient) == 1
        informs_surface = stays.ends_in(target) & (stays.exit > 0)
        events = stays.weight_or_one * informs_surface / stays.cautious_dispersion(target)
        of_other_entries = np.inf
        if state != START:
            by_entry = np.bincount(bin_of(stays.u, options["u_edges"], "left"), events)
            of_other_entries = by_entry.sum() - by_entry.max()
        evidence = Evidence(events.sum(), of_other_entries, n_values_of_u)
        shape, reason = simplified(asked_for, evidence, is_fixed, self._names.u)
        if reason is not None:
            self.simplified[transition] = reason
        return shape

    def _n_values_of_u(self, stays: Records) -> int:
        people = self._histories.people
        return len(pd.unique(people.u[np.searchsorted(people.position, stays.position)]))

    # The covariates

    def _formula(self, transition: Transition) -> Formula:
        """The user's own."""
        text = self._request.formula
        if isinstance(text, Mapping):
            if transition not in text:
                raise ValueError(
                    f"formula has no entry for {transition!r}. '~ 1' has no covariates."
                )
            text = text[transition]
        return parsed_right_side(text, self._source.frame, self._request.namespace)

    def _with_effects_of_u(
        self, formulas: Mapping[Label, Formula], shapes: Mapping[Label, Shape]
    ) -> tuple[dict[Label, str], dict[str, Formula]]:
        """Each exit's formula, with any effect of the cohort's u; and each of those, parsed."""
        frame = self._source.frame
        assert frame is not None
        if self._names.u not in frame and any(shape.u_effect for shape in shapes.values()):
            frame = frame.assign(**{self._names.u: 0.0})  # only the name is looked up here
        texts = {}
        parsed = {}
        for target, shape in shapes.items():
            formula = formulas[target]
            if shape.u_effect and not formula.smooths(self._names.u):
                text = f"~ {self._with_u(formula.right, shape.u_effect)}"
                formula = parsed_right_side(text, frame, self._request.namespace)
            texts[target] = formula.text
            parsed[formula.text] = formula
        return texts, parsed

    def _with_u(self, right_side: str, u_effect: str) -> str:
        name = quoted(self._names.u)
        term = f"smooth({name})" if u_effect == "smooth" else name
        return term if right_side == "1" else f"{right_side} + {term}"

    def _warn_if_levels_absent(self, design: Design) -> None:
        """Warn of levels of a covariate that the cohort has, but nobody in this state."""
        variables = self._intake.variables
        seen: dict[str, list[Any]] = {}
        for cause in design.causes:
            seen |= {name: levels for name, levels in cause.covariates.variables.items() if levels}
        for name, levels in seen.items():
            absent = [level for level in variables[name].dropna().unique() if level not in levels]
            if absent:
                warn(
                    f"Nobody is at risk with {name} = {listing(absent)}. Curves give such people "
                    f"the hazards of {levels[0]!r} in this state.",
                    ValueWarning,
                )
