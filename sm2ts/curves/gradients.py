"""A quantity for a batch of profiles: its value, its gradient and its simulated values."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sm2ts._typing import Array
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.integrals import Integrals
from sm2ts.curves.profiles import Profiles
from sm2ts.curves.quadrature import Panels, distinct_within, refine
from sm2ts.curves.quantities import Kind, Quantity
from sm2ts.curves.uncertainty.draws import PRECISION, Draws
from sm2ts.terms.base import Part

#: The bound on a log-hazard that is to be integrated, which keeps single precision finite.
_LOG_BOUND = 60.0
#: The simulated hazards that are handled at a time, to stay in cache.
_HAZARDS_AT_A_TIME = 120_000
#: A life table's hazard is taken at its mean over panels of at most this many years. That keeps
#: survival exact, and moves a crude probability by about 1e-5.
_LIFE_STEP = 0.25


@dataclass(frozen=True)
class Target:
    """What to compute, and for which causes."""

    quantity: Quantity
    outputs: list[int]
    #: Where integrals start.
    start: float = 0.0
    #: The width of the paper's rectangles; None for Gauss quadrature.
    step: float | None = None
    #: Whether to integrate over the frailties.
    marginal: bool = False
    #: What gives the curves, if they are not those of competing causes.
    integrator: "Integrator | None" = None

    @property
    def reported(self) -> list[int]:
        """The rows of the quantity's values that are wanted."""
        return [0] if self.quantity.overall else self.outputs

    def largest_value(self, profiles: Profiles) -> float:
        """A bound on a probability or a time, of which tolerances are shares."""
        return float(profiles.s.max()) if self.quantity.kind is Kind.TIME else 1.0

    def at_ends(self, integrals: Integrals) -> Array:
        """The values (outputs, times asked for, batch)."""
        assert self.quantity.value is not None
        values = self.quantity.value(integrals)
        if len(self.reported) < len(values):
            values = values[self.reported]
        return integrals.panels.at_ends(values)


class Curves(ABC):
    """The values of some profiles, with what their errors need."""

    #: (profiles, times, outputs)
    value: Array

    @abstractmethod
    def gradient(self, weights: Array | None = None) -> tuple[Array, Array]:
        """The parameters that matter, and the derivatives by them on a new last axis.

        With `weights`, those of the weighted sum over profiles.
        """

    @abstractmethod
    def simulate(self, draws: Draws) -> Iterator[Array]:
        """For each profile in turn, (outputs, times, draws)."""


class Integrator(ABC):
    """Makes the curves of one request, a batch at a time."""

    @abstractmethod
    def __call__(self, profiles: Profiles) -> Curves:
        """For profiles of one stratum."""

    @abstractmethod
    def batch_size(self, stratum: int) -> int:
        """How many profiles to take at a time."""


class PlainCurves(Curves):
    """The quantity itself, for profiles of one stratum. A hazard is held as its logarithm."""

    def __init__(self, hazards: Hazards, target: Target, profiles: Profiles) -> None:
        self._hazards = hazards
        self._target = target
        self._profiles = profiles
        panels = None if target.quantity.kind.is_pointwise else self._choose_panels()
        self._panels = panels
        points = profiles.s if panels is None else panels.points
        self._parts, self._log_hazard, self._reference = self._evaluated(points)
        if panels is None:
            self.value = self._log_hazard[target.outputs].T
            return
        if hazards.population is not None:
            known = hazards.log_population_hazard(profiles, panels.edges)
            repeated = np.repeat(known, len(panels.rule.nodes), axis=0)
            self._log_hazard = np.vstack([self._log_hazard, repeated[None]])
            self._parts.append([])  # it has no parameters
        self.integrals = Integrals(
            at_nodes(self._log_hazard.copy(), panels), panels, self._reference
        )
        self.value = target.at_ends(self.integrals).T
        if target.quantity.kind is Kind.INCIDENCE and target.step is None:
            self.value = np.minimum(self.value, 1.0)  # a sum can pass 1 by rounding

    def _evaluated(self, s: Array) -> tuple[list[list[Part]], Array, Array | None]:
        """At these times: the parts, the log-hazards, and any rates that are a factor of them."""
        hazards = self._hazards
        profiles = self._profiles
        parts = hazards.parts(profiles, s)
        log_hazard = hazards.log_hazard(profiles, parts)
        if profiles.paths is not None:
            offsets = profiles.paths.spells.offset[profiles.paths.spell_at(s)]
            log_hazard += offsets.T - profiles.offset
        if hazards.relative_to is None or self._target.quantity.is_relative:
            return parts, log_hazard, None
        rates = hazards.reference_rates(profiles, s)
        return parts, log_hazard + np.log(np.maximum(rates, 1e-25)), rates

    def _choose_panels(self) -> Panels:
        hazards = self._hazards
        profiles = self._profiles
        start = self._target.start
        if self._target.step is not None:
            return Panels.rectangles(start, self._target.step, profiles.s)
        s = np.maximum(profiles.s, hazards.instant)  # by time 0, the events at 0 have come
        stop = max(s.max(), start)
        if stop == start:
            return Panels.through(np.array([start, np.nextafter(start, np.inf)]), s)
        knots = hazards.breaks
        if hazards.population is not None:
            knots = np.union1d(knots, np.arange(0, stop, _LIFE_STEP))
        own = distinct_within(hazards.own_breaks(profiles), start, stop)
        if (own == own[0]).all():  # shared panels cost far less
            knots = np.union1d(knots, own[0])
            own = own[:, :0]
        breaks = np.concatenate([[start], knots[(knots > start) & (knots < stop)], [stop]])

        def hazard_on(panels: Panels) -> Array:
            _, log_hazard, _ = self._evaluated(panels.points)
            return at_nodes(log_hazard, panels)

        panels = Panels.through(refine(breaks, own, hazard_on), s).with_own_breaks(own)
        if profiles.start is None:
            return panels
        return replace(panels, edges=np.maximum(panels.edges, profiles.start))

    def gradient(self, weights: Array | None = None) -> tuple[Array, Array]:
        quantity = self._target.quantity
        outputs = self._target.reported
        columns = []
        pieces = []
        for cause, parts in enumerate(self._parts):
            if quantity.kind.is_hazard and cause not in outputs:
                continue  # a hazard does not depend on the other causes
            for places, left, right in parts:
                # The derivatives (profiles, times, outputs, functions) by the part's `right`.
                if quantity.slopes is None:
                    slopes = right[:, :, None] * np.equal(outputs, cause)[:, None]
                else:
                    slopes = quantity.slopes(self.integrals, cause, right)[:, :, outputs]
                if weights is None:
                    piece = left[:, None, None, :, None] * slopes[:, :, :, None]
                else:
                    piece = np.moveaxis(np.tensordot(left.T * weights, slopes, 1), 0, 2)[None]
                columns.append(places.ravel())
                pieces.append(piece.reshape(*piece.shape[:3], places.size))
        return np.concatenate(columns), np.concatenate(pieces, axis=3)

    def simulate(self, draws: Draws) -> Iterator[Array]:
        moves = [[draws.of(part.places) for part in parts] for parts in self._parts]
        for number in range(len(self._profiles)):
            factors = [self._factors(number, c, each, draws.n) for c, each in enumerate(moves)]
            panels = self._panels and self._panels.of_profile(number, PRECISION)
            reference = None if self._reference is None else self._reference[:, [number]]
            yield self._simulated(factors, panels, reference, draws.n)

    def _factors(self, number: int, cause: int, moves: list[Array], n: int) -> tuple[Array, Array]:
        """Two matrices whose product is one profile's simulated log-hazards (points, draws)."""
        bases = [self._log_hazard[cause, :, number, None]]
        coefficients: list[Array] = [np.ones((1, n), PRECISION)]
        for (_, left, right), move in zip(self._parts[cause], moves):
            used = np.flatnonzero(left[number])
            if len(used):
                run = slice(used[0], used[-1] + 1)
                bases.append(right[number if len(right) > 1 else 0])
                mixed = left[number, run].astype(PRECISION) @ move[run].reshape(len(move[run]), -1)
                coefficients.append(mixed.reshape(move.shape[1:]))
        return np.hstack(bases).astype(PRECISION), np.vstack(coefficients)

    def _simulated(
        self,
        factors: list[tuple[Array, Array]],
        panels: Panels | None,
        reference: Array | None,
        n: int,
    ) -> Array:
        """One profile's values, from each cause's `_factors`, some draws at a time."""
        n_causes, n_points, _ = self._log_hazard.shape
        _, n_times, n_outputs = self.value.shape
        size = 128 * max(_HAZARDS_AT_A_TIME // (128 * n_causes * n_points), 1)
        within_bound = all(
            (np.abs(basis) @ np.maximum(moves.max(axis=1), -moves.min(axis=1))).max() < _LOG_BOUND
            for basis, moves in factors
        )
        values = np.empty((n_outputs, n_times, n), PRECISION)
        for first in range(0, n, size):
            some = slice(first, min(first + size, n))
            log_hazard = np.empty((n_causes, n_points, some.stop - first), PRECISION)
            for out, (basis, coefficients) in zip(log_hazard, factors):
                np.matmul(basis, coefficients[:, some], out=out)
            if panels is None:
                values[..., some] = log_hazard[self._target.outputs]
            else:
                integrals = Integrals(at_nodes(log_hazard, panels, within_bound), panels, reference)
                values[..., some] = self._target.at_ends(integrals)
        return values


def at_nodes(log_hazard: Array, panels: Panels, within_bound: bool = False) -> Array:
    """The hazards (causes, panels, nodes, batch), overwriting their logarithms."""
    if not within_bound:
        np.clip(log_hazard, -_LOG_BOUND, _LOG_BOUND, out=log_hazard)
    hazard = np.exp(log_hazard, out=log_hazard)
    return hazard.reshape(len(hazard), -1, len(panels.rule.nodes), hazard.shape[-1])
