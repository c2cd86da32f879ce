"""Fitted cause-specific hazards, to be evaluated for any profiles.

A cause's log-hazard is a sum of parts left' A right, where A holds some of its coefficients. The
`left` of a part depends on the person, and its `right` on the time. Values, derivatives and
simulated draws all come from these parts.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np
import pandas as pd

from sm2ts._slices import consecutive
from sm2ts._typing import Array, Label
from sm2ts.curves.paths.parts import parts_along_paths
from sm2ts.curves.profiles import Paths, Profiles
from sm2ts.curves.uncertainty.draws import Draws
from sm2ts.design.ages import EntryAges
from sm2ts.design.design import Design
from sm2ts.design.sample import Sample
from sm2ts.fitting.fit import CauseFit, HazardFit
from sm2ts.lifetables.life import Life
from sm2ts.lifetables.suitability import check_start
from sm2ts.records.lives import Lives
from sm2ts.records.new_rows import NewRows
from sm2ts.records.roles import column_named
from sm2ts.records.source import Source
from sm2ts.records.status import has_label
from sm2ts.records.units import check_same_unit, time_unit_of
from sm2ts.solver.covariance import Covariance
from sm2ts.terms.base import CONSTANT, Part, Term
from sm2ts.terms.clocks import Since

#: The label of a `Population` among the causes.
POPULATION = "population"


class Population(Protocol):
    """A hazard that is known from a life table."""

    @property
    def life(self) -> Life: ...

    def lives(self, people: pd.DataFrame, u: Array) -> Lives:
        """Who the people of a curve are in the life table."""


@dataclass(frozen=True)
class Hazards:
    """The causes that act together. Those of one fit keep their covariance."""

    causes: Sequence[CauseFit]
    #: Which of them to report, and whether the output names them.
    outputs: list[int]
    labelled: bool = False
    #: Bootstrap replicates, which take the place of the covariance.
    replicates: Draws | None = None
    #: What a frailty adds to each cause's log-hazard.
    shifts: Array | None = None
    #: A population whose known hazard acts as one more cause, the last.
    population: Population | None = None
    #: A population whose known hazard multiplies that of the one cause, which is then an SMR.
    relative_to: Population | None = None
    #: Whether every shrunken stratum has the common surface. The `covariance` is not that one's.
    are_common: bool = False

    #: The column of a frame that holds the `labels`.
    label_column: ClassVar[str] = "cause"

    def __post_init__(self) -> None:
        designs = [fitted.design for fitted in self.causes]
        if len({(d.strata, d.offset_name, d.grid.s_edges[0]) for d in designs}) > 1:
            raise ValueError(
                "Competing results must have the same strata, offset and first edge of s."
            )
        first = designs[0].names
        time = first.role("time")
        for design in designs[1:]:
            check_same_unit(design.names, time and time.column, time_unit_of(first), "competing")

    @property
    def design(self) -> Design:
        return self.causes[0].design

    @property
    def life_table(self) -> Population | None:
        """The population whose rates act, in either way."""
        return self.population or self.relative_to

    def as_ratio(self) -> "Hazards":
        """The SMR alone, which needs no life table."""
        return replace(self, relative_to=None)

    @property
    def ages(self) -> EntryAges:
        return self.causes[0].fit.ages

    @property
    def cohort(self) -> Sample | None:
        """The records of all the fitted people; None once the data are removed."""
        return self.causes[0].fit.sample

    @property
    def source(self) -> Source | None:
        """What is known of the fitted frame."""
        return None if self.cohort is None else self.cohort.source

    @property
    def have_events(self) -> Array:
        """(strata, labels): whether any event informs the hazard. A life table's needs none."""
        by_cause = [fitted.cause.has_estimate for fitted in self.causes]
        known = [np.ones_like(by_cause[0])] * (self.population is not None)
        return np.transpose(by_cause + known)

    @property
    def labels(self) -> list[Label]:
        labels = [fitted.label for fitted in self.causes]
        return labels if self.population is None else [*labels, POPULATION]

    @property
    def names(self) -> list[str]:
        """What summaries and figures call each of the `causes`."""
        return [fitted.name for fitted in self.causes]

    @property
    def ending(self) -> list[int]:
        """The positions among the `labels` of the events that end survival, as data record them."""
        return list(range(len(self.causes)))

    def events_in(self, rows: NewRows) -> Array | None:
        """(rows, labels): which rows end in each event. None if the rows do not say.

        The cause of a death is unseen beside a life table, so it counts for both labels.
        """
        columns = [_rows_with_event(fitted, rows) for fitted in self.causes]
        if any(column is None for column in columns):
            return None
        if self.population is not None:
            columns.append(columns[0])
        return np.column_stack(columns)

    @property
    def at_start(self) -> "Hazards":
        """The hazards that act from the start, and whose splines say how far curves can go."""
        return self

    @property
    def start(self) -> float:
        """Where integrals along s start."""
        return self.design.grid.start

    @property
    def instant(self) -> float:
        """The end of the instant that holds the events at time 0, if any cause has one."""
        return max(fitted.surface.s.instant for fitted in self.causes)

    @cached_property
    def breaks(self) -> Array:
        """The knots along s of all surfaces and terms. Between them, every hazard is smooth."""
        of_surfaces = [fitted.surface.s.breaks for fitted in self.causes]
        of_terms = [term.breaks for fitted in self.causes for term in fitted.cause.effects]
        return np.unique(np.concatenate([*of_surfaces, *of_terms]))

    def own_breaks(self, profiles: Profiles) -> Array:
        """(profiles, any): the times at which only some profiles' hazards jump or bend."""
        breaks = [np.zeros((len(profiles), 0))]
        steps = [profiles]
        if profiles.paths is not None:
            breaks.append(profiles.paths.changes)
            steps = [step for step, _, _ in profiles.paths.steps(profiles.u)]
        for step in steps:
            for fitted, columns in zip(self.causes, step.columns):
                breaks += [term.own_breaks(x) for term, x in zip(fitted.cause.effects, columns)]
        if self.relative_to is not None and profiles.lives is not None:
            years = np.arange(profiles.s.max())
            breaks += [-x[:, None] % 1 + years for x in (profiles.u, profiles.lives.year)]
        return np.hstack(breaks)

    @property
    def depend_on_u(self) -> bool:
        """Whether u can matter, other than as a covariate in a formula."""
        over_s_alone = all(fitted.surface.axes == ("s",) for fitted in self.causes)
        return not over_s_alone or self.changes_with_time or self.life_table is not None

    @property
    def changes_with_time(self) -> bool:
        """Whether any covariate's effect changes with time."""
        return any(term.changes_with_time for c in self.causes for term in c.cause.effects)

    # The parameters

    @cached_property
    def _fits(self) -> dict[HazardFit, slice]:
        """Each distinct fit, with its place among `params`."""
        fits = list(dict.fromkeys(fitted.fit for fitted in self.causes))
        return dict(zip(fits, consecutive(len(fit.params) for fit in fits)))

    @cached_property
    def params(self) -> Array:
        of_fits = (fit.common_params if self.are_common else fit.params for fit in self._fits)
        return np.concatenate(list(of_fits))

    @cached_property
    def covariance(self) -> Covariance:
        return Covariance.independent([fit.covariance for fit in self._fits])

    def places(self, fitted: CauseFit) -> Array:
        """Where a cause's parameters lie among `params`."""
        return self._fits[fitted.fit].start + fitted.index

    @property
    def levels(self) -> Array:
        """A column for each cause: the change of `params` that raises its surfaces by 1."""
        levels = np.zeros((len(self.params), len(self.causes)))
        for change, fitted in zip(levels.T, self.causes):
            surfaces = self.places(fitted)[fitted.cause.n_effects :]
            change[surfaces] = np.tile(fitted.surface.constant, len(fitted.strata))
        return levels

    # The names that a curve can be given values of

    @property
    def variables(self) -> list[str]:
        """The variables of the formulas, apart from `frailty_variables`."""
        names = (name for fitted in self.causes for name in fitted.cause.covariates.variables)
        return list(dict.fromkeys(names))

    @property
    def frailty_variables(self) -> list[str]:
        """The variables that only name the levels of a frailty."""
        needed = {*self.variables, *self.design.strata.names, self.design.names.u}
        names = (name for fitted in self.causes for name in fitted.cause.covariates.optional)
        return [name for name in names if name not in needed]

    @property
    def onsets(self) -> list[str]:
        """The variables that are missing for an exposure that never starts."""
        return [n for fitted in self.causes for n in fitted.cause.covariates.variables_of(Since)]

    @cached_property
    def reference(self) -> dict[str, Any]:
        """A typical value of each covariate that is neither a stratum nor u."""
        values: dict[str, Any] = {}
        for fitted in self.causes:
            values |= fitted.cause.covariates.reference
        for name, value in self.design.scheme.events.reference.items():
            values.setdefault(name, value)
        others = (*self.design.strata.names, self.design.names.u)
        return {name: value for name, value in values.items() if name not in others}

    @property
    def later_covariates(self) -> dict[str, Any]:
        """The `reference` values of those that a person needs only after a transition."""
        return {}

    def columns(self, people: pd.DataFrame, u: Array) -> list[list[Array]]:
        """For each cause, the columns of each of its terms."""
        return [fitted.cause.covariates.columns(people) for fitted in self.causes]

    def covers(self, profiles: Profiles, first: Array) -> Array:
        """(profiles, times): whether there are data from `first` to s, and for the covariates."""
        if profiles.paths is not None:
            return self._covers_paths(profiles, profiles.paths, first)
        stratum = profiles.stratum[:, None]
        u = profiles.u[:, None]
        supports = {fitted.fit: fitted.design.support for fitted in self.causes}
        covered = [support.covers(stratum, u, first, profiles.s) for support in supports.values()]
        is_covered = np.all(covered, axis=0)
        for fitted, columns in zip(self.causes, profiles.columns):
            for term, x in zip(fitted.cause.effects, columns):
                is_covered &= term.covers_times(x, first, profiles.s)
        return is_covered

    def _covers_paths(self, profiles: Profiles, paths: Paths, first: Array) -> Array:
        """Each step must be covered for as long as it lasts."""
        s = profiles.s
        is_covered = np.ones((len(profiles), s.shape[1]), bool)
        for step, start, stop in paths.steps(profiles.u):
            is_used = (start < s) & ((stop > first) | (stop >= s))
            own = replace(step, s=np.minimum(s, stop))
            is_covered &= ~is_used | self.covers(own, np.minimum(np.maximum(first, start), s))
        return is_covered

    def check_life_table(self, profiles: Profiles, start: float) -> None:
        """Refuse curves that need the population's rates from before its table starts."""
        if self.life_table is not None and profiles.lives is not None:
            starts = start if profiles.start is None else profiles.start
            check_start(self.life_table.life, profiles.lives._replace(age=profiles.u), starts)

    # The log-hazards

    def log_risks(self, profiles: Profiles) -> Array:
        """(causes, profiles): the offset, and the effects that do not change with time."""
        values = np.tile(profiles.offset, (len(self.causes), 1))
        for total, fitted, columns in zip(values, self.causes, profiles.columns):
            for effect, x in zip(fitted.effects, columns):
                if not effect.term.changes_with_time:
                    total += effect.term.matrix(x) @ fitted.estimate.params[effect.place]
        return values

    def parts(self, profiles: Profiles, s: Array) -> list[list[Part]]:
        """For each cause, the parts of the log-hazard of profiles of one stratum, at times `s`."""
        return [self._parts_of(number, profiles, s) for number in range(len(self.causes))]

    def _parts_of(self, number: int, profiles: Profiles, s: Array) -> list[Part]:
        """One cause's parts, with the constant ones joined, and without unused coefficients."""
        fitted = self.causes[number]
        first = self._fits[fitted.fit].start + fitted.first
        *effects, baseline = fitted.cause.terms()
        terms = [*effects, baseline] if profiles.log_risks is None else [baseline]
        parts = []
        for (_, place), of_term in zip(terms, self._parts_by_term(number, profiles, s)):
            for places, left, right in of_term:
                used = left.any(axis=0)
                parts.append(Part(places[used] + first + place.start, left[:, used], right))
        constant = [part for part in parts if part.right is CONSTANT]
        if constant:
            joined = Part(
                places=np.vstack([part.places for part in constant]),
                left=np.hstack([part.left for part in constant]),
                right=np.ones((1, s.shape[1], 1)),
            )
            parts = [joined, *(part for part in parts if part.right is not CONSTANT)]
        return [part for part in parts if part.places.size]

    def _parts_by_term(self, number: int, profiles: Profiles, s: Array) -> list[list[Part]]:
        """Each effect's parts, unless the profiles have only their sum; then the baseline's."""
        cause = self.causes[number].cause
        if profiles.paths is not None:
            return parts_along_paths(cause, number, profiles.paths, profiles.u, s)
        terms: list[tuple[Term, Array]] = []
        if profiles.log_risks is None:
            terms += zip(cause.effects, profiles.columns[number])
        terms.append((cause.baseline, cause.baseline.columns(profiles.stratum)))
        return [term.parts(columns, profiles.u, s) for term, columns in terms]

    def log_hazard(self, profiles: Profiles, parts: list[list[Part]]) -> Array:
        """(causes, points, profiles)."""
        n_points = parts[0][0].right.shape[1]
        values = np.empty((len(parts), n_points, len(profiles)))
        values[:] = profiles.offset
        if profiles.log_risks is not None:
            values += profiles.log_risks.T[:, None]
        if self.shifts is not None:
            values += self.shifts[:, None, None]
        for total, of_cause in zip(values, parts):
            for places, left, right in of_cause:
                coefficients = left @ self.params[places]
                if len(right) == 1:  # the profiles share their times
                    total += right[0] @ coefficients.T
                else:
                    total += np.einsum("pnc,pc->np", right, coefficients)
        return values

    def reference_rates(self, profiles: Profiles, s: Array) -> Array:
        """The rates (points, profiles) to which the hazards are relative, at the times `s`."""
        assert self.relative_to is not None and profiles.lives is not None
        subpopulation, _, year = profiles.lives
        return self.relative_to.life.rate(subpopulation, profiles.u + s.T, year + s.T)

    def log_population_hazard(self, profiles: Profiles, edges: Array) -> Array:
        """The log of its mean (panels, profiles) between the `edges` of panels."""
        assert self.population is not None and profiles.lives is not None
        lives = profiles.lives._replace(age=profiles.u)
        cumulative = self.population.life.cumulative(lives, edges.T)
        widths = np.maximum(np.diff(edges, axis=0), 1e-12)
        return np.log(np.maximum(np.diff(cumulative.T, axis=0) / widths, 1e-25))


def _rows_with_event(fitted: CauseFit, rows: NewRows) -> Any:
    """Which rows end in a cause's event, or None if that is unknown.

    Only the fit's records tell which events lie within a period, and what a computed status was.
    """
    design = fitted.design
    role = design.names.role("status")
    if role is None or design.names.has_states:
        return None
    status = column_named(rows.frame, role.column)
    if status is not None and design.period is None:
        return has_label(status, design.status_labels.get(fitted.label, fitted.label))
    sample = fitted.fit.sample
    records = None if sample is None else sample.records_or_none
    record = None if records is None else rows.record_numbers(records)
    if records is None or record is None:
        return None
    has_event = records.cause == records.causes.index(fitted.label)
    return np.append(has_event, False)[record]
