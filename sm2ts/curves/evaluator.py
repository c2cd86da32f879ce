"""Carrying out a request for curves: for whom, where, and whether the data support it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts import limits
from sm2ts._messages import listing, rounded_up, warn
from sm2ts._typing import Array
from sm2ts.curves.batches import in_batches
from sm2ts.curves.frames import tidy_frame
from sm2ts.curves.gradients import Target
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.paths.spells import with_path_roles
from sm2ts.curves.points import axis_values, check_count, check_range, crossed_points, row_points
from sm2ts.curves.populations.average import curve_values
from sm2ts.curves.populations.by_groups import ByGroups
from sm2ts.curves.populations.counts import events_by_person
from sm2ts.curves.populations.people import People, at_mean_age
from sm2ts.curves.populations.sampling import Sampling
from sm2ts.curves.profiles import Profiles
from sm2ts.curves.request import CurveRequest, method_of, target_of
from sm2ts.curves.rows import RequestedRows, checked_frame
from sm2ts.curves.settings import (
    cancelling,
    checked_setting,
    cross,
    expand,
    known_names,
    make_paths,
    make_profiles,
    unneeded,
)
from sm2ts.curves.uncertainty.collector import CurveValues
from sm2ts.curves.uncertainty.intervals import estimate_average, estimate_curves
from sm2ts.lexis.support import UNSEEN_SHARE
from sm2ts.lifetables.standards import age_groups
from sm2ts.records.new_rows import NewRows

#: An average is supported if this share of the population is.
SUPPORTED_SHARE = 0.95


class CurveEvaluator:
    """The work of one request.

    A person's covariates come from three places, of which the later override the earlier: the rows
    of the user's frame, the `settings` from ``covariates=``, and one of the `sides` of a contrast.
    """

    def __init__(self, hazards: Hazards, request: CurveRequest) -> None:
        if request.quantity.is_relative and request.is_pointwise:
            hazards = hazards.as_ratio()
        self.hazards = hazards
        self.design = hazards.design
        if not self.design.names.u:
            if request.u is not None or request.t is not None or request.standard is not None:
                raise ValueError("This model was made without u=, so its curves run along s alone.")
            request = replace(request, u=0.0)
        self.request = request
        self.is_pointwise = request.is_pointwise
        self.target = target_of(hazards, request)
        self.method = method_of(hazards, request)
        self.sides = [checked_setting(hazards, *each) for each in zip("ab", request.sides)]
        if any(np.ndim(value) for side in self.sides for value in side.values()):
            raise ValueError("a and b take one value for each name. Put sequences in covariates=.")
        if request.average and request.data is None:
            raise ValueError("average=True needs the population, as a DataFrame in first place.")
        covariates = checked_setting(hazards, "covariates", request.covariates)
        overridden = self._overridden(covariates)
        self.rows = None
        in_data = []
        if request.data is not None:
            frame = checked_frame(request.data)
            names = self.design.names
            data = NewRows(
                frame, with_path_roles(frame, names) if request.path else names, hazards.source
            )
            wanted = [name for name in known_names(hazards) if name not in overridden]
            self.rows = RequestedRows(data, hazards, request, wanted, unneeded(hazards))
            in_data = list(self.rows.settings.columns)
        compared = [name for side in self.sides for name in side]
        if self.is_pointwise and request.quantity.is_log_hazard_ratio:
            free = self._cancelling(compared)
            covariates = {n: value for n, value in free.items() if n not in in_data} | covariates
        self.settings, self.varied = expand(hazards, covariates, in_data + compared)

    def _cancelling(self, compared: Sequence[str]) -> dict[str, Any]:
        """Values for the covariates that a hazard ratio does not depend on."""
        return cancelling(self.hazards, compared)

    def _overridden(self, covariates: dict[str, object]) -> set[str]:
        """The names whose values are not taken from the user's frame."""
        names = covariates.keys() | set.intersection(*map(set, self.sides))
        if self.request.u is not None and self.design.names.u in self.hazards.variables:
            names.add(self.design.names.u)
        if self.request.marginal:
            levels = set(self.hazards.frailty_variables)
            if names & levels:
                raise ValueError(
                    f"marginal=True averages over the groups: leave out {listing(names & levels)}."
                )
            names |= levels
        return names

    def run(self) -> pd.DataFrame:
        self._warn_if_doubtful()
        if self.rows is not None and self.request.by is not None:
            return self._averages_by_group(self.rows)
        if self.rows is not None and self.request.average:
            return self._averages(self.rows)
        sides, curve = self._all_profiles()
        self.hazards.check_life_table(sides[0], self.target.start)
        target = self._target_for(sides, is_average=False)
        values = estimate_curves(self.hazards, target, sides, self.method, curve)
        u = sides[0].u[:, None]
        s = sides[0].s
        return self._frame({"u": u, "s": s, "t": u + s}, values, self._supported(sides), self.rows)

    def row_profiles(self, check_ranges: bool = True) -> tuple[Profiles, Array]:
        """One for each row of the user's frame that has all its values; and which rows do."""
        assert self.rows is not None
        if self.varied:
            raise ValueError(f"data has no column for the strata {listing(self.varied)}.")
        sides, _ = self._all_profiles(check_ranges)
        return sides[0], self.rows.used

    def values_of(self, profiles: Profiles) -> Array:
        """The curves of some `row_profiles` without errors, (profiles, times, outputs)."""
        self._check_ranges(profiles)
        return curve_values(self.hazards, self._target_for([profiles], is_average=False), profiles)

    def design_rows(self) -> tuple[Array, Array]:
        """The derivatives of one cause's log-hazard by all the parameters, and the offset."""
        sides, _ = self._all_profiles()
        shape = len(sides[0]), len(self.hazards.params)
        limits.require(
            "MAX_DENSE_VALUES", shape[0] * shape[1], "the values of the design", "Use hazard(data)."
        )
        matrix = np.zeros(shape)
        for rows, curves in in_batches(self.hazards, self.target, sides):
            columns, gradient = curves.gradient()
            matrix[np.ix_(rows, columns)] = gradient[:, 0, 0]
        offset = sides[0].offset[:, None]
        if self.rows is not None:
            matrix = self.rows.restored(matrix, np.nan)
            offset = self.rows.restored(offset, np.nan)
        return matrix, offset[:, 0]

    def _target_for(self, sides: Sequence[Profiles], is_average: bool) -> Target:
        """The target, with any integrator that these profiles need."""
        return self.target

    def _frame(
        self,
        times: dict[str, Array],
        values: CurveValues,
        supported: Array,
        rows: RequestedRows | None = None,
    ) -> pd.DataFrame:
        settings = self.settings[self.varied]
        return tidy_frame(self.hazards, self.request, times, values, supported, settings, rows)

    def _warn_if_doubtful(self) -> None:
        request = self.request
        design = self.design
        if request.shows_t and not (request.average and request.u is None):
            design.support.check_units(design.names)
        if not self.is_pointwise and request.given is None:
            self._warn_if_thin_start()
        if not self.is_pointwise:
            self._warn_if_offset_left_out()
        if self.rows is not None and not self.is_pointwise:
            self.rows.warn_if_covariates_altered()

    def _warn_if_thin_start(self) -> None:
        """Warn if a curve from the start crosses times at which few are at risk, or nobody."""
        design = self.design
        start = self.target.start
        first_entry = design.totals.first_entry
        thin_until = float(design.support.thin_until.min())
        if thin_until > start:
            advised = rounded_up(thin_until, thin_until - start)
            warn(
                f"Too few are at risk before {design.names.s} = {advised:g} to show the hazard "
                f"there, so a curve from {start:g} is not supported. Start it later, as in "
                f"given={advised:g}.",
                ValueWarning,
            )
        elif first_entry - start > UNSEEN_SHARE * np.ptp(design.grid.s_edges):
            warn(
                f"Nobody is at risk before {design.names.s} = {first_entry:g}, so a curve from "
                f"{start:g} rests on no data there. Start it later, as in given={first_entry:g}.",
                ValueWarning,
            )

    def _warn_if_offset_left_out(self) -> None:
        """A hazard at an offset of 0 can be a ratio, such as an SMR. Its integral means nothing."""
        name = self.design.offset_name
        if name is None or self.design.totals.zero_offset_is_usual:
            return
        in_data = self.rows is not None and name in self.rows.settings
        if not (in_data or name in self.settings or all(name in side for side in self.sides)):
            warn(
                f"The offset {name!r} is not given, so this curve takes it as 0, which is unlike "
                f"the fitted rows. Pass covariates={{{name!r}: value}}, or rows with that column.",
                ValueWarning,
            )

    # For whom

    def _all_profiles(self, check_ranges: bool = True) -> tuple[list[Profiles], Array]:
        """For each side, every setting at every point; and the number of each profile's curve."""
        request = self.request
        grid = self.design.grid
        if self.rows is None:
            points = crossed_points(grid, self.target.start, request.u, request.s, request.t)
        else:
            points = row_points(self.rows, grid, request.u, request.s, request.t)
        n_settings = len(self.settings)
        check_count(n_settings * len(points.u) * points.s.shape[1])
        s = points.s if len(points.s) == 1 else np.tile(points.s, (n_settings, 1))
        u = np.tile(points.u, n_settings)
        sides = self._profiles(self.settings, u, s, self.rows)
        if points.has_open_label and not (grid.n_open and len(self.hazards.ages.bins)):
            raise ValueError(
                f"{self.design.names.u!r} has an open label, but the model ungrouped none. "
                "Give numbers."
            )
        if points.grouped is not None:
            grouped = np.tile(points.grouped, n_settings)
            sides = [at_mean_age(self.hazards, side, grouped) for side in sides]
        if check_ranges:
            self._check_ranges(sides[0])
        curve = points.curve + (points.curve.max() + 1) * np.arange(n_settings)[:, None]
        return sides, curve.ravel()

    def _profiles(
        self, settings: pd.DataFrame, u: Array, s: Array, rows: RequestedRows | None
    ) -> list[Profiles]:
        """Each side's profiles, for each setting in turn and within that for any `rows`.

        The rows also give them their own times of starting, and their paths.
        """
        nobody = pd.DataFrame(index=range(len(u) // len(settings)))
        people = cross(settings, nobody if rows is None else rows.settings)
        times = {}
        if rows is not None and rows.start is not None:
            times["start"] = np.maximum(rows.start, self.hazards.instant)
        if rows is not None and rows.entered is not None:
            times["entered"] = rows.entered
        elif self.request.entered is not None:
            times["entered"] = np.array(self.request.entered, dtype=float)
        if rows is not None and rows.known_until is not None:
            times["known_until"] = rows.known_until
        own: dict[str, Any] = {name: np.resize(values, len(u)) for name, values in times.items()}
        sides = []
        for side in self.sides:
            if rows is not None and rows.paths is not None:
                own["paths"] = make_paths(self.hazards, rows.paths, settings.assign(**side), u)
            sides.append(replace(make_profiles(self.hazards, people.assign(**side), u, s), **own))
        return sides

    def _averages_by_group(self, rows: RequestedRows) -> pd.DataFrame:
        """The `_averages` of each group's own people, with their numbers."""
        groups = ByGroups(rows.by)
        varied = [name for name in groups.names if name in self.varied]
        if varied:
            raise ValueError(
                f"{listing(varied)} is in both by= and covariates=. With by=, each group has its "
                "own people; with covariates=, everybody is given each value."
            )
        events = events_by_person(rows, self.hazards, self.target)
        of_everybody = self._profiles_for_all_groups(rows)

        def averages(members: Array) -> pd.DataFrame:
            own = rows.subset(members)
            if of_everybody is None:
                return self._averages(own)
            return self._averages(own, [side.take(members) for side in of_everybody])

        return groups.table(averages, rows.people, events)

    def _profiles_for_all_groups(self, rows: RequestedRows) -> list[Profiles] | None:
        """Everybody's profiles, which are quicker to make at once than by group.

        None if each person has several; or if some row has none, so that only its group fails.
        """
        if len(self.settings) > 1 or self.request.u is not None:
            return None
        try:
            return self._profiles_to_average(rows, self.settings, None)
        except ValueError:
            return None

    @cached_property
    def _times_of_average(self) -> Array:
        if self.request.t is not None:
            raise ValueError("average=True runs along s, not along t.")
        return crossed_points(self.design.grid, self.target.start, 0, self.request.s, None).s

    def _averages(self, rows: RequestedRows, ready: list[Profiles] | None = None) -> pd.DataFrame:
        """Each setting's mean over the rows; with `u=`, at each of those values.

        The profiles may be `ready`, if there is one setting and no `u=`.
        """
        request = self.request
        s = self._times_of_average
        fixed_u = [None] if request.u is None else list(axis_values("u", request.u))
        averages = []
        supported = []
        for number, u in product(range(len(self.settings)), fixed_u):
            sides = ready or self._profiles_to_average(rows, self.settings.iloc[[number]], u)
            people, has_enough = self._weighted_people(rows, sides)
            if u is None:
                people = people.over_ages(self.hazards)
            self._check_ranges(people.sides[0])
            self.hazards.check_life_table(people.sides[0], self.target.start)
            target = self._target_for(people.sides, is_average=True)
            averages.append(estimate_average(self.hazards, target, people, self.method))
            supported.append(self._supported_on_average(people.sides, people.weights) & has_enough)

        times = {"s": s}
        if request.u is not None:
            us = np.tile(np.array(fixed_u), len(self.settings))[:, None]
            times = {"u": us, "s": s, "t": us + s}
        values = CurveValues(*np.concatenate(averages, axis=1))
        return self._frame(times, values, np.array(supported))

    def _profiles_to_average(
        self, rows: RequestedRows, setting: pd.DataFrame, u: Any
    ) -> list[Profiles]:
        """The rows with one setting of the covariates, and all at `u` unless that is None."""
        points = row_points(rows, self.design.grid, u, 0, None)
        sides = self._profiles(setting, points.u, self._times_of_average, rows)
        return [replace(side, grouped=points.grouped) for side in sides]

    def _weighted_people(self, rows: RequestedRows, sides: list[Profiles]) -> tuple[People, bool]:
        """The distinct people, weighted to any standard; and whether they are enough for that."""
        weights = rows.headcounts
        group = np.zeros(len(weights), int)
        has_enough = True
        if self.request.standard is not None:
            ages = age_groups(self.request.standard, sides[0].u, weights)
            group = ages.group
            weights = ages.standardized(weights)
            has_enough = ages.have_enough(rows.people)
        sampling = None
        if self.request.is_sampled:
            sampling = Sampling.of(rows.units(self.hazards), weights, group)
        return People(sides, weights, sampling).distinct(), has_enough

    # Where

    def _check_ranges(self, profiles: Profiles) -> None:
        """Refuse points outside the splines, or before the start."""
        u = profiles.u
        s = profiles.s
        start = self.target.start
        is_integral = not self.is_pointwise
        for fitted in self.hazards.at_start.causes:
            surface = fitted.surface
            check_range("s", np.append(s, start) if is_integral else s, surface.s)
            if "t" in surface.axes:
                check_range("t", u[:, None] + s, surface.t)
            if "u" in surface.axes or ("t" in surface.axes and is_integral):
                check_range("u", u, surface.u)
        earliest = start * (1 - 1e-9) - self.hazards.instant - 1e-12
        if (is_integral or self.request.given is not None) and (s < earliest).any():
            raise ValueError(
                f"s = {s.min():g} is before the start, {start:g}. Ask for later times, or change "
                "given=."
            )

    def _supported(self, sides: Sequence[Profiles]) -> Array:
        """(profiles, times): whether every side has data along its path, and for its covariates."""
        s = sides[0].s
        first = s
        if not self.is_pointwise:
            start = sides[0].start
            first = np.full_like(s, self.target.start) if start is None else start[:, None]
        is_covered = np.all([self.hazards.covers(side, first) for side in sides], axis=0)
        known_until = sides[0].known_until
        if known_until is None:
            return is_covered
        return is_covered & (s <= known_until[:, None] * (1 + 1e-9))

    def _supported_on_average(self, sides: Sequence[Profiles], weights: Array) -> Array:
        return weights @ self._supported(sides) >= SUPPORTED_SHARE * weights.sum()
