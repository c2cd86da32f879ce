"""A request for curves, carried out and laid out as a DataFrame."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts import limits
from sm2ts._messages import listing, warn
from sm2ts._typing import Array
from sm2ts.curves import points as where
from sm2ts.curves import settings as who
from sm2ts.curves.evaluate import in_batches
from sm2ts.curves.hazards import Hazards, Profiles
from sm2ts.curves.intervals import Estimates, estimate_curves
from sm2ts.curves.links import finite_exp
from sm2ts.curves.population import distinct, over_ages
from sm2ts.curves.request import Request, method_of, target_of
from sm2ts.curves.rows import Rows, checked_frame
from sm2ts.lexis.grid import bin_of
from sm2ts.lexis.standards import standardized

#: An average is supported if this share of the population is.
_SUPPORTED_SHARE = 0.95
RESERVED = ("u", "s", "t", "cause", "estimate", "se", "lower", "upper", "supported")


class Job:
    """The work of one request."""

    def __init__(self, hazards: Hazards, request: Request) -> None:
        if not hazards.design.names.u:
            if request.u is not None or request.t is not None or request.standard is not None:
                raise ValueError("This model was made without u=, so its curves run along s alone.")
            request = replace(request, u=0.0)
        self.hazards, self.request, self.design = hazards, request, hazards.design
        self.target, self.method = target_of(hazards, request), method_of(hazards, request)
        self.sides = [who.checked(hazards, name, side) for name, side in zip("ab", request.sides)]
        if any(np.ndim(value) for side in self.sides for value in side.values()):
            raise ValueError("a and b take one value for each name. Put sequences in covariates=.")
        if request.average and request.data is None:
            raise ValueError("average=True needs the population, as a DataFrame in first place.")
        present = () if request.data is None else checked_frame(request.data).columns
        own = [name for name in who.known_names(hazards) if name in present]
        covariates = who.checked(hazards, "covariates", request.covariates)
        named = [name for side in self.sides for name in side]
        if len(self.sides) == 2 and request.pointwise:
            cancelling = who.cancelling(hazards, named)
            covariates = {n: v for n, v in cancelling.items() if n not in own} | covariates
        self.settings, self.varied = who.expand(hazards, covariates, own + named)
        overridden = covariates.keys() | set.intersection(*map(set, self.sides))
        overridden |= {self.design.names.u} if request.u is not None else set()
        if request.marginal and (given := overridden & set(hazards.groups)):
            raise ValueError(f"marginal=True averages over the groups: leave out {listing(given)}.")
        overridden |= set(hazards.groups) if request.marginal else set()
        self.columns = [name for name in own if name not in overridden]
        needed = [name for name in self.columns if name not in who.unneeded(hazards)]
        self.rows = None if request.data is None else Rows(self.design, request, needed)

    def run(self) -> pd.DataFrame:
        self._question()
        if self.rows is not None and self.request.average:
            return self._averages(self.rows)
        sides, curve = self._placed()
        estimates = estimate_curves(self.hazards, self.target, sides, self.method, curve)
        u, s = sides[0].u[:, None], sides[0].s
        columns = {"u": u, "s": s, "t": u + s}
        return self._tidy(columns, estimates, self._supported(sides), self.rows)

    def _question(self) -> None:
        request, design = self.request, self.design
        if request.shows_t and not (request.average and request.u is None):
            design.support.check_units(design.names)
        first = design.totals.first_entry
        unseen = first - self.target.start > np.ptp(design.grid.s_edges) / 100
        if unseen and not request.pointwise and request.given is None:
            warn(
                f"Nobody is at risk before {design.names.s} = {first:g}, so a curve from "
                f"{self.target.start:g} rests on no data there. Start it later, as in "
                f"given={first:g}.",
                ValueWarning,
            )

    def _placed(self) -> tuple[list[Profiles], Array]:
        """Every setting at every point, and the number of each one's curve."""
        request, grid = self.request, self.design.grid
        if self.rows is None:
            points = where.crossed(grid, self.target.start, request.u, request.s, request.t)
            rows = pd.DataFrame(index=range(len(points.u)))
        else:
            frame = self.rows.frame
            points = where.of_rows(frame, grid, self.design.names, request.u, request.s, request.t)
            rows = frame[self.columns]
        repeats = len(self.settings)
        where.check_count(repeats * len(points.u) * points.s.shape[1])
        s = points.s if len(points.s) == 1 else np.tile(points.s, (repeats, 1))
        sides = self._profiles(who.cross(self.settings, rows), np.tile(points.u, repeats), s)
        if points.is_open and (self.hazards.ages is None or not grid.n_open):
            raise ValueError(
                f"{self.design.names.u!r} has an open label, but the model ungrouped none. "
                "Give numbers."
            )
        if points.grouped is not None:
            sides = [self._at_mean_age(side, np.tile(points.grouped, repeats)) for side in sides]
        self._check(sides)
        return sides, (
            points.curve + (points.curve.max() + 1) * np.arange(repeats)[:, None]
        ).ravel()

    def design_rows(self) -> tuple[Array, Array]:
        """The derivatives of one cause's log-hazard by all the parameters, and the offset."""
        sides, size = self._placed()[0], len(self.hazards.params)
        limits.require(
            "MAX_DENSE_VALUES",
            len(sides[0]) * size,
            "the values of the design",
            "Use hazard(data).",
        )
        matrix = np.zeros((len(sides[0]), size))
        for rows, curves in in_batches(self.hazards, self.target, sides):
            columns, gradient = curves.gradient()
            matrix[np.ix_(rows, columns)] = gradient[:, 0, 0]
        offset = sides[0].offset[:, None]
        if self.rows is not None:
            matrix, offset = self.rows.restored(matrix, np.nan), self.rows.restored(offset, np.nan)
        return matrix, offset[:, 0]

    def _profiles(self, people: pd.DataFrame, u: Array, s: Array) -> list[Profiles]:
        start = None
        if self.rows is not None and self.rows.start is not None:
            start = np.resize(np.maximum(self.rows.start, self.hazards.instant), len(u))
        return [
            replace(who.make_profiles(self.hazards, people.assign(**side), u, s), start=start)
            for side in self.sides
        ]

    def _at_mean_age(self, profiles: Profiles, grouped: Array) -> Profiles:
        """A row that is labelled with a group is put at that group's mean age."""
        ages, grid = self.hazards.ages, self.design.grid
        row = grid.row_of[bin_of(profiles.u, grid.u_edges, "left")]
        if ages is None:
            return profiles
        grouped, mean = grouped & (grid.sizes[row] > 1), ages.means(grid)[profiles.stratum, row]
        return replace(profiles, u=np.where(grouped, mean, profiles.u))

    def _check(self, sides: Sequence[Profiles]) -> None:
        u, s, start = sides[0].u, sides[0].s, self.target.start
        integrated = not self.request.pointwise
        for own in self.hazards.causes:
            surface = own.cause.surface
            where.check_range("s", np.append(s, start) if integrated else s, surface.s)
            if "t" in surface.axes:
                where.check_range("t", u[:, None] + s, surface.t)
            if "u" in surface.axes or ("t" in surface.axes and integrated):
                where.check_range("u", u, surface.u)
        if (integrated or self.request.given is not None) and (
            s < start * (1 - 1e-9) - self.hazards.instant - 1e-12
        ).any():
            raise ValueError(
                f"s = {s.min():g} is before the start, {start:g}. Ask for later times, or change "
                "given=."
            )

    def _supported(self, sides: Sequence[Profiles]) -> Array:
        s = sides[0].s
        first = s if self.request.pointwise else np.full_like(s, self.target.start)
        if sides[0].start is not None and not self.request.pointwise:
            first = sides[0].start[:, None]
        supports = {own.fit: own.design.support for own in self.hazards.causes}
        covered = [
            support.covers(side.stratum[:, None], side.u[:, None], first, s)
            for side in sides
            for support in supports.values()
        ]
        inside = np.ones(len(sides[0]), bool)
        for side in sides:
            for own, columns in zip(self.hazards.causes, side.columns):
                for term, x in zip(own.cause.effects, columns):
                    inside &= term.covers(x)
        return np.all(covered, axis=0) & inside[:, None]

    def _averages(self, rows: Rows) -> pd.DataFrame:
        """Each setting's mean over the population; with `u=`, at each of those values."""
        request, grid, weights = self.request, self.design.grid, rows.weights
        if request.t is not None:
            raise ValueError("average=True runs along s, not along t.")
        s = where.crossed(grid, self.target.start, 0, request.s, None).s
        ages = [None] if request.u is None else list(where.axis_values("u", request.u))
        parts, supported = [], []
        for number, u in product(range(len(self.settings)), ages):
            people = who.cross(self.settings.iloc[[number]], rows.frame[self.columns])
            points = where.of_rows(rows.frame, grid, self.design.names, u, 0, None)
            if request.standard is not None:
                weights = standardized(request.standard, points.u, rows.weights)
            sides = [
                replace(side, grouped=points.grouped)
                for side in self._profiles(people, points.u, s)
            ]
            sides, own = distinct(sides, weights)
            if u is None:
                sides, own = over_ages(self.hazards, sides, own)
            self._check(sides)
            one = np.zeros(1, int)
            parts.append(estimate_curves(self.hazards, self.target, sides, self.method, one, own))
            supported.append(own @ self._supported(sides) >= _SUPPORTED_SHARE * own.sum())
        columns = {"s": s}
        if request.u is not None:
            us = np.tile(np.array(ages), len(self.settings))[:, None]
            columns = {"u": us, "s": s, "t": us + s}
        return self._tidy(columns, Estimates(*np.concatenate(parts, axis=1)), np.array(supported))

    def _tidy(
        self,
        columns: dict[str, Array],
        estimates: Estimates,
        supported: Array,
        rows: Rows | None = None,
    ) -> pd.DataFrame:
        """Causes vary slowest, then settings, then u or the rows; s varies fastest."""
        if self.request.quantity == "hazard":
            value, lower, upper = map(
                finite_exp, (estimates.estimate, estimates.lower, estimates.upper)
            )
            estimates = Estimates(value, value * estimates.se, lower, upper, estimates.informed)
        results = {name: values.transpose(2, 0, 1) for name, values in estimates._asdict().items()}
        if not self.target.quantity.overall and self.request.quantity != "log_hazard":
            # What is left of a cause without events is only the floor of the arithmetic.
            results = {n: v * (np.abs(v) > 1e-18) for n, v in results.items()}
        results["supported"] = supported & (results.pop("informed") > 0)
        index = None
        if not self.design.names.u:
            columns = {"s": columns["s"]}
        if rows is not None:
            shape = supported.shape
            columns = {
                name: values
                if name == "s" and len(values) == 1
                else rows.restored(np.broadcast_to(values, shape), np.nan)
                for name, values in columns.items()
            }
            results = {n: rows.restored(v, n != "supported" and np.nan) for n, v in results.items()}
        shape = results["estimate"].shape
        for name in self.varied:
            values = np.repeat(self.settings[name].to_numpy(), shape[1] // len(self.settings))
            columns[f"{name}_" if name in RESERVED else name] = values[:, None]
        if self.hazards.labelled and not self.target.quantity.overall:
            labels = [self.hazards.labels[number] for number in self.hazards.outputs]
            dtype = int if all(isinstance(label, int) for label in labels) else object
            columns["cause"] = np.array(labels, dtype)[:, None, None]
        if rows is not None:
            position = np.resize(np.arange(len(rows.index)), shape[1])
            index = rows.index[np.broadcast_to(position[:, None], shape).ravel()]
        flat = {n: np.broadcast_to(v, shape).flatten() for n, v in (columns | results).items()}
        return pd.DataFrame(flat, index)
