"""A quantity for a batch of profiles: its value, its gradient and its simulated values."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from sm2ts._messages import progress
from sm2ts._typing import Array
from sm2ts.curves.draws import PRECISION, Draws
from sm2ts.curves.frailties import frailty_nodes
from sm2ts.curves.hazards import Hazards, Profiles
from sm2ts.curves.integrals import Integrals
from sm2ts.curves.links import C_LOG_LOG
from sm2ts.curves.quadrature import Panels, refine
from sm2ts.curves.quantities import Quantity

#: The bound on a log-hazard that is to be integrated, which keeps single precision finite.
_LOG_BOUND = 60.0
#: Simulated hazards handled at a time: few enough to stay in cache.
_BATCH = 120_000
#: A life table's hazard is taken at its mean over panels of at most this many years. That keeps
#: survival exact, and moves a crude probability by about 1e-5.
_LIFE_STEP = 0.25


@dataclass(frozen=True)
class Target:
    """What to compute, for which causes, from which `start`; `step` selects rectangles."""

    quantity: Quantity
    outputs: list[int]
    start: float = 0.0
    step: float | None = None
    marginal: bool = False

    @property
    def reported(self) -> list[int]:
        return [0] if self.quantity.overall else self.outputs

    def at_ends(self, integrals: Integrals) -> Array:
        """(outputs, times asked for, batch)."""
        assert self.quantity.value is not None
        values = self.quantity.value(integrals)
        values = values[self.reported] if len(self.reported) < len(values) else values
        return values.take(integrals.panels.ends, axis=1)


class Curves(ABC):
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


class Plain(Curves):
    """The quantity itself, for profiles of one stratum."""

    def __init__(self, hazards: Hazards, target: Target, profiles: Profiles) -> None:
        self._hazards, self._target, self._profiles = hazards, target, profiles
        self._panels = None if target.quantity.value is None else self._choose_panels()
        self._parts = hazards.parts(profiles, self._panels.points if self._panels else profiles.s)
        self._log_hazard = hazards.log_hazard(profiles, self._parts)
        if self._panels is not None and hazards.life is not None:
            known = hazards.log_background(profiles, self._panels.edges)
            known = np.repeat(known, len(self._panels.rule.nodes), axis=0)
            self._log_hazard, self._parts = (
                np.vstack([self._log_hazard, known[None]]),
                [*self._parts, []],
            )
        if self._panels is None:
            self.value = self._log_hazard[target.outputs].T
        else:
            self._integrals = Integrals(
                _at_nodes(self._log_hazard.copy(), self._panels), self._panels
            )
            self.value = target.at_ends(self._integrals).T
            if target.quantity.link is C_LOG_LOG and target.step is None:
                self.value = np.minimum(self.value, 1.0)  # a sum can pass 1 by rounding

    def _choose_panels(self) -> Panels:
        hazards, profiles, start = self._hazards, self._profiles, self._target.start
        if self._target.step is not None:
            return Panels.rectangles(start, self._target.step, profiles.s)
        s = np.maximum(profiles.s, hazards.instant)  # by time 0, the events at 0 have come
        stop = max(s.max(), start)
        knots = np.unique(np.concatenate([own.cause.surface.s.breaks for own in hazards.causes]))
        if hazards.life is not None:
            knots = np.union1d(knots, np.arange(0, stop, _LIFE_STEP))
        breaks = np.concatenate([[start], knots[(knots > start) & (knots < stop)], [stop]])

        def hazard_on(panels: Panels) -> Array:
            return _at_nodes(
                hazards.log_hazard(profiles, hazards.parts(profiles, panels.points)), panels
            )

        if stop == start:
            return Panels.through(np.array([start, np.nextafter(start, np.inf)]), s)
        panels = Panels.through(refine(breaks, hazard_on), s)
        if profiles.start is None:
            return panels
        return replace(panels, edges=np.maximum(panels.edges, profiles.start))

    def gradient(self, weights: Array | None = None) -> tuple[Array, Array]:
        quantity, outputs = self._target.quantity, self._target.reported
        columns, pieces = [], []
        for cause, own in enumerate(self._parts):
            if quantity.link.high > 1 and cause not in outputs:
                continue  # a hazard does not depend on the other causes
            for index, left, right in own:
                if quantity.slopes is None:
                    inner = right[:, :, None] * np.equal(outputs, cause)[:, None]
                else:
                    inner = quantity.slopes(self._integrals, cause, right)[:, :, outputs]
                if weights is None:
                    part = left[:, None, None, :, None] * inner[:, :, :, None]
                else:
                    part = np.moveaxis(np.tensordot(left.T * weights, inner, 1), 0, 2)[None]
                columns.append(index.ravel())
                pieces.append(part.reshape(*part.shape[:3], index.size))
        return np.concatenate(columns), np.concatenate(pieces, axis=3)

    def simulate(self, draws: Draws) -> Iterator[Array]:
        target = self._target
        moves = [[draws.of(part.places) for part in own] for own in self._parts]
        n_causes, n_points, _ = self._log_hazard.shape
        size = 128 * max(_BATCH // (128 * n_causes * n_points), 1)
        for number in range(len(self._profiles)):
            local = [self._local(number, cause, moves[cause], draws.n) for cause in range(n_causes)]
            panels = self._panels and self._panels.of_profile(number, PRECISION)
            tame = all(
                (np.abs(b) @ np.maximum(c.max(axis=1), -c.min(axis=1))).max() < _LOG_BOUND
                for b, c in local
            )
            values = np.empty((*self.value.shape[:0:-1], draws.n), PRECISION)
            for first in range(0, draws.n, size):
                batch = slice(first, min(first + size, draws.n))
                log_hazard = np.empty((n_causes, n_points, batch.stop - first), PRECISION)
                for out, (basis, coefficients) in zip(log_hazard, local):
                    np.matmul(basis, coefficients[:, batch], out=out)
                if panels is None:
                    values[..., batch] = log_hazard[target.outputs]
                else:
                    integrals = Integrals(_at_nodes(log_hazard, panels, tame), panels)
                    values[..., batch] = target.at_ends(integrals)
            yield values

    def _local(self, number: int, cause: int, moves: list[Array], n: int) -> tuple[Array, Array]:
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


def _at_nodes(log_hazard: Array, panels: Panels, tame: bool = False) -> Array:
    """The hazards (causes, panels, nodes, batch), overwriting their logarithms."""
    if not tame:
        np.clip(log_hazard, -_LOG_BOUND, _LOG_BOUND, out=log_hazard)
    hazard = np.exp(log_hazard, out=log_hazard)
    return hazard.reshape(len(hazard), -1, len(panels.rule.nodes), hazard.shape[-1])


class Difference(Curves):
    def __init__(self, first: Curves, second: Curves) -> None:
        self._first, self._second, self.value = first, second, first.value - second.value

    def gradient(self, weights: Array | None = None) -> tuple[Array, Array]:
        (columns, plus), (others, minus) = (
            self._first.gradient(weights),
            self._second.gradient(weights),
        )
        union = np.union1d(columns, others)
        gradient = np.zeros((*plus.shape[:3], len(union)))
        gradient[..., np.searchsorted(union, columns)] += plus
        gradient[..., np.searchsorted(union, others)] -= minus
        return union, gradient

    def simulate(self, draws: Draws) -> Iterator[Array]:
        return map(np.subtract, self._first.simulate(draws), self._second.simulate(draws))


class Marginal(Curves):
    """The mean over each cause's frailties, whose variances are taken as known."""

    def __init__(self, hazards: Hazards, target: Target, profiles: Profiles) -> None:
        shifts, self._weights = frailty_nodes(hazards.causes)
        self._each = [Plain(replace(hazards, shifts=own), target, profiles) for own in shifts]
        self.value = self._mean(own.value for own in self._each)

    def _mean(self, values: Iterable[Array]) -> Array:
        return reduce(np.add, map(np.multiply, self._weights, values))

    def gradient(self, weights: Array | None = None) -> tuple[Array, Array]:
        columns, _ = self._each[0].gradient(weights)
        return columns, self._mean(own.gradient(weights)[1] for own in self._each)

    def simulate(self, draws: Draws) -> Iterator[Array]:
        return map(self._mean, zip(*(own.simulate(draws) for own in self._each)))


def in_batches(
    hazards: Hazards, target: Target, sides: Sequence[Profiles]
) -> Iterator[tuple[Array, Curves]]:
    """The rows of each batch, and their curves: of one set of profiles, or less a second."""
    first = sides[0]
    # Neighbours in u use the same few splines, which keeps the gradients short.
    order = np.lexsort([first.u, *(side.stratum for side in sides)])
    changes = np.any([np.diff(side.stratum[order]) for side in sides], axis=0)
    width = sum(
        own.cause.surface.s.size + sum(min(term.size, 50) for term in own.cause.effects)
        for own in hazards.causes
    )
    kind = Marginal if target.marginal else Plain
    nodes = 0 if target.step is None else (first.s.max() - target.start) / target.step
    size = int(np.clip(50_000 / (width * (first.s.shape[1] * len(target.outputs) + nodes)), 1, 400))
    with progress("Curves", len(order), unit=" rows") as bar:
        for run in np.split(order, np.flatnonzero(changes) + 1):
            for rows in np.split(run, range(size, len(run), size)):
                curves = [kind(hazards, target, side.take(rows)) for side in sides]
                yield rows, curves[0] if len(curves) == 1 else Difference(*curves)
                bar.update(len(rows))
