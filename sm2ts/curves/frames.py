"""A request for curves, carried out and laid out as a DataFrame."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sm2ts import limits
from sm2ts._typing import Array
from sm2ts.curves import points as where
from sm2ts.curves import settings as who
from sm2ts.curves.evaluate import in_batches
from sm2ts.curves.hazards import Hazards, Profiles
from sm2ts.curves.intervals import Estimates, estimate_curves
from sm2ts.curves.links import finite_exp
from sm2ts.curves.request import Request, method_of, target_of
from sm2ts.lexis.columns import as_frame, non_negative
from sm2ts.lexis.patterns import patterns

#: An average is supported if this share of the population is.
_SUPPORTED_SHARE = 0.95
RESERVED = ("u", "s", "t", "cause", "estimate", "se", "lower", "upper", "supported")


class Placed(NamedTuple):
    people: pd.DataFrame
    sides: list[Profiles]
    curve: Array


class Job:
    """The work of one request."""

    def __init__(self, hazards: Hazards, request: Request) -> None:
        self.hazards, self.request = hazards, request
        self.target, self.method = target_of(hazards, request), method_of(hazards, request)
        self.design = design = hazards.design
        self.sides = [who.checked(hazards, name, side) for name, side in zip("ab", request.sides)]
        if any(np.ndim(value) for side in self.sides for value in side.values()):
            raise ValueError("a and b take one value for each name. Put sequences in covariates=.")
        self.frame = None if request.data is None else self._frame(request.data)
        own = [n for n in who.known_names(hazards) if self.frame is not None and n in self.frame]
        covariates = who.checked(hazards, "covariates", request.covariates)
        named = [name for side in self.sides for name in side]
        if len(self.sides) == 2 and request.pointwise:
            covariates = {
                n: v for n, v in who.cancelling(hazards, named).items() if n not in own
            } | covariates
        self.settings, self.varied = who.expand(hazards, covariates, own + named)
        self.columns = own
        if request.average and self.frame is None:
            raise ValueError("average=True needs the population, as a DataFrame in first place.")
        self.names = design.names

    @staticmethod
    def _frame(data: Any) -> pd.DataFrame:
        if isinstance(data, list | tuple | np.ndarray | int | float):
            raise TypeError(
                "The first argument is a DataFrame. Give points by keyword: u=, s=, t=."
            )
        frame = as_frame(data)
        if not len(frame):
            raise ValueError("data has no rows.")
        return frame

    def run(self) -> pd.DataFrame:
        if self.request.average:
            return self._averages()
        people, sides, curve = self.placed()
        estimates = estimate_curves(self.hazards, self.target, sides, self.method, curve)
        u, s = sides[0].u[:, None], sides[0].s
        columns = {"u": u, "s": s, "t": u + s} | {
            self._heading(n): people[n].to_numpy()[:, None] for n in self.varied
        }
        index = None if self.frame is None else people.index
        return self._tidy(columns, estimates, self._supported(sides), index)

    def placed(self) -> Placed:
        """Every setting at every point."""
        request = self.request
        if self.frame is None:
            points = where.crossed(
                self.design.grid, self.target.start, request.u, request.s, request.t
            )
            rows = pd.DataFrame(index=range(len(points.u)))
        else:
            points = where.of_rows(self.frame, self.names, request.u, request.s, request.t)
            rows = self.frame[self.columns]
        if points.uses_t:
            self.design.support.check_units(self.names)
        repeats = len(self.settings)
        where.check_count(repeats * len(points.u) * points.s.shape[1])
        people, u = who.cross(self.settings, rows), np.tile(points.u, repeats)
        s = points.s if len(points.s) == 1 else np.tile(points.s, (repeats, 1))
        sides = self._profiles(people, u, s)
        if points.is_open is not None:
            sides = [self._at_mean_age(side, np.tile(points.is_open, repeats)) for side in sides]
        curve = (points.curve + (points.curve.max() + 1) * np.arange(repeats)[:, None]).ravel()
        self._check(sides)
        return Placed(people, sides, curve)

    def design_rows(self) -> tuple[Array, Array]:
        """The derivatives of one cause's log-hazard by all the parameters, and the offset."""
        sides, size = self.placed().sides, len(self.hazards.params)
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
        return matrix, sides[0].offset

    @staticmethod
    def _heading(name: str) -> str:
        return f"{name}_" if name in RESERVED else name

    def _profiles(self, people: pd.DataFrame, u: Array, s: Array) -> list[Profiles]:
        return [who.make_profiles(self.hazards, people.assign(**side), u, s) for side in self.sides]

    def _at_mean_age(self, profiles: Profiles, is_open: Array) -> Profiles:
        """A row labelled as in the open interval is put at that group's mean age."""
        shares, grid = self.hazards.open_shares, self.design.grid
        if shares is None:
            raise ValueError(
                f"{self.names.u!r} has an open label, but the model ungrouped none. Give numbers."
            )
        mean = shares[profiles.stratum] @ grid.u[grid.n_known :]
        return replace(profiles, u=np.where(is_open, mean, profiles.u))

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
            s < start - 1e-9 * abs(start) - 1e-12
        ).any():
            raise ValueError(
                f"s = {s.min():g} is before the start, {start:g}. Ask for later times, or change "
                "given=."
            )

    def _supported(self, sides: Sequence[Profiles]) -> Array:
        s = sides[0].s
        first = s if self.request.pointwise else np.full_like(s, self.target.start)
        supports = {own.fit: own.design.support for own in self.hazards.causes}
        covered = [
            support.covers(side.stratum[:, None], side.u[:, None], first, s)
            for side in sides
            for support in supports.values()
        ]
        return np.all(covered, axis=0)

    def _averages(self) -> pd.DataFrame:
        """Each setting's mean over the population; with `u=`, at each of those values."""
        request, frame, grid = self.request, self.frame, self.design.grid
        assert frame is not None
        if request.t is not None:
            raise ValueError("average=True runs along s, not along t.")
        s = where.crossed(grid, self.target.start, 0, request.s, None).s
        weighted = self.names.weights in frame.columns
        weights = non_negative(frame[self.names.weights]) if weighted else np.ones(len(frame))
        if not weights.any():
            raise ValueError(f"The weights {self.names.weights!r} are all zero.")
        parts, supported, labels = [], [], []
        for number in range(len(self.settings)):
            people = who.cross(self.settings.iloc[[number]], frame[self.columns])
            for u in [None] if request.u is None else where.axis_values("u", request.u):
                sides = self._profiles(people, where.of_rows(frame, self.names, u, 0, None).u, s)
                sides, own = self._population(sides, weights, spread=u is None)
                self._check(sides)
                one = np.zeros(1, int)
                parts.append(
                    estimate_curves(self.hazards, self.target, sides, self.method, one, own)
                )
                supported.append(own @ self._supported(sides) >= _SUPPORTED_SHARE * own.sum())
                labels.append((number, u))
        numbers, us = (np.array(values) for values in zip(*labels))
        columns = (
            {"s": s} if request.u is None else {"u": us[:, None], "s": s, "t": us[:, None] + s}
        )
        columns |= {
            self._heading(n): self.settings[n].to_numpy()[numbers, None] for n in self.varied
        }
        return self._tidy(
            columns, Estimates(*np.concatenate(parts, axis=1)), np.array(supported), None
        )

    def _population(
        self, sides: list[Profiles], weights: Array, spread: bool
    ) -> tuple[list[Profiles], Array]:
        """Distinct profiles with their weights; those in the open interval spread over its ages."""
        columns = [
            c
            for side in sides
            for m in (side.u, side.stratum, side.offset, *chain(*side.columns))
            for c in m.reshape(len(m), -1).T
        ]
        codes, example = patterns(columns)
        sides, weights = [side.take(example) for side in sides], np.bincount(codes, weights)
        shares, grid = self.hazards.open_shares, self.design.grid
        if shares is None or not spread:
            return sides, weights
        is_open = sides[0].u >= grid.u_edges[grid.n_known]
        rows = np.concatenate(
            [np.flatnonzero(~is_open), np.repeat(np.flatnonzero(is_open), grid.n_open)]
        )
        u = np.concatenate([sides[0].u[~is_open], np.tile(grid.u[grid.n_known :], is_open.sum())])
        # Both sides of a contrast must be one population, so their strata's shares are averaged.
        split = (
            np.mean([shares[side.stratum[is_open]] for side in sides], axis=0)
            * weights[is_open, None]
        )
        return [replace(side.take(rows), u=u) for side in sides], np.concatenate(
            [weights[~is_open], split.ravel()]
        )

    def _tidy(
        self,
        columns: dict[str, Array],
        estimates: Estimates,
        supported: Array,
        index: pd.Index | None,
    ) -> pd.DataFrame:
        """Causes vary slowest, then settings, then u; s varies fastest."""
        if self.request.quantity == "hazard":
            value, lower, upper = map(
                finite_exp, (estimates.estimate, estimates.lower, estimates.upper)
            )
            estimates = Estimates(value, value * estimates.se, lower, upper)
        n_profiles, n_times, n_causes = estimates.estimate.shape
        shape = (n_causes, n_profiles, n_times)
        if self.hazards.labelled and not self.target.quantity.overall:
            labels = [self.hazards.causes[number].label for number in self.hazards.outputs]
            columns["cause"] = np.array(
                labels, dtype=int if all(isinstance(c, int) for c in labels) else object
            )[:, None, None]
        columns |= {name: values.transpose(2, 0, 1) for name, values in estimates._asdict().items()}
        columns["supported"] = supported
        if index is not None:
            index = index[np.broadcast_to(np.arange(n_profiles)[:, None], shape).ravel()]
        return pd.DataFrame(
            {name: np.broadcast_to(values, shape).flatten() for name, values in columns.items()},
            index,
        )
