"""Fitted cause-specific hazards, and the people to evaluate them for."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sm2ts._typing import Array, Label
from sm2ts.curves.draws import Draws
from sm2ts.estimation.ages import Ages
from sm2ts.estimation.design import Design
from sm2ts.estimation.excess import POPULATION
from sm2ts.estimation.fit import CauseFit, Fit
from sm2ts.lexis.life import Life, Lives
from sm2ts.solver.covariance import Covariance
from sm2ts.terms.base import CONSTANT, Part


@dataclass(frozen=True)
class Profiles:
    """People by their `u`, stratum, offset, and for each cause the columns of its terms.

    `s` is (1, points) if they share their times, and (profiles, 1) if each has its own.
    """

    u: Array
    s: Array
    stratum: Array
    columns: Sequence[Sequence[Array]]
    offset: Array
    #: Where each one's integrals start, if that differs between them.
    start: Array | None = None
    #: Whose `u` stands for a whole group.
    grouped: Array | None = None
    #: Each one's group of a life table, and year of entry.
    lives: Array | None = None
    #: In place of `columns`, each cause's log relative risk (people, causes).
    risks: Array | None = None

    def __len__(self) -> int:
        return len(self.u)

    def take(self, rows: Array) -> "Profiles":
        s = self.s if len(self.s) == 1 else self.s[rows]
        others = (
            None if own is None else own[rows]
            for own in (self.start, self.grouped, self.lives, self.risks)
        )
        columns = [[x[rows] for x in own] for own in self.columns]
        return Profiles(self.u[rows], s, self.stratum[rows], columns, self.offset[rows], *others)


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
    #: A population's known hazard, which acts as one more cause.
    life: Life | None = None

    def __post_init__(self) -> None:
        designs = [own.design for own in self.causes]
        if len({(d.strata, d.offset_name, d.grid.s_edges[0]) for d in designs}) > 1:
            raise ValueError(
                "Competing results must have the same strata, offset and first edge of s."
            )

    @property
    def design(self) -> Design:
        return self.causes[0].design

    @property
    def labels(self) -> list[Label]:
        return [own.label for own in self.causes] + [POPULATION] * (self.life is not None)

    @cached_property
    def _firsts(self) -> dict[Fit, int]:
        fits = list(dict.fromkeys(own.fit for own in self.causes))
        return dict(zip(fits, np.cumsum([0] + [len(fit.params) for fit in fits]).tolist()))

    def places(self, own: CauseFit) -> Array:
        """Where a cause's parameters lie among `params`."""
        return self._firsts[own.fit] + own.index

    @cached_property
    def params(self) -> Array:
        return np.concatenate([fit.params for fit in self._firsts])

    @cached_property
    def covariance(self) -> Covariance:
        return Covariance.independent([fit.covariance for fit in self._firsts])

    @property
    def start(self) -> float:
        """Where integrals along s start."""
        return max(float(self.design.grid.s_edges[0]), 0.0)

    @property
    def instant(self) -> float:
        """The end of the instant that holds the events at time 0, if any cause has one."""
        return max(own.surface.s.instant for own in self.causes)

    @cached_property
    def reference(self) -> dict[str, Any]:
        """A typical value of each covariate that is neither a stratum nor u."""
        values = {n: v for own in self.causes for n, v in own.cause.covariates.reference.items()}
        if (population := self.design.population) is not None:
            values |= {n: v for n, v in population.reference.items() if n not in values}
        others = (*self.design.strata.names, self.design.names.u)
        return {name: value for name, value in values.items() if name not in others}

    @property
    def ages(self) -> Ages | None:
        """The distribution of u within its groups, where they are ungrouped."""
        return self.causes[0].fit.ages

    @property
    def groups(self) -> list[str]:
        """The variables that only name the groups of a frailty."""
        needed = {name for own in self.causes for name in own.cause.covariates.variables}
        needed |= {*self.design.strata.names, self.design.names.u}
        return [n for own in self.causes for n in own.cause.covariates.optional if n not in needed]

    def parts(self, profiles: Profiles, s: Array) -> list[list[Part]]:
        """For each cause, the summands of the log-hazard of profiles of one stratum.

        Those that are constant in time are joined, and coefficients that nobody uses left out.
        """
        by_cause = []
        for number, own in enumerate(self.causes):
            first, parts = self._firsts[own.fit] + own.first, []
            given = profiles.columns[number] if profiles.risks is None else []
            columns = [*given, own.cause.baseline.columns(profiles.stratum)]
            for (term, place), x in zip(list(own.cause.terms())[-len(columns) :], columns):
                for index, left, right in term.parts(x, profiles.u, s):
                    used = left.any(axis=0)
                    parts.append(Part(index[used] + first + place.start, left[:, used], right))
            if constant := [part for part in parts if part.right is CONSTANT]:
                indexes, lefts, _ = zip(*constant)
                joined = Part(np.vstack(indexes), np.hstack(lefts), np.ones((1, s.shape[1], 1)))
                parts = [joined, *(part for part in parts if part.right is not CONSTANT)]
            by_cause.append([part for part in parts if part.places.size])
        return by_cause

    def log_hazard(self, profiles: Profiles, parts: list[list[Part]]) -> Array:
        """(causes, points, profiles)."""
        values = np.empty((len(parts), parts[0][0].right.shape[1], len(profiles)))
        values[:] = profiles.offset
        if profiles.risks is not None:
            values += profiles.risks.T[:, None]
        if self.shifts is not None:
            values += self.shifts[:, None, None]
        for total, own in zip(values, parts):
            for index, left, right in own:
                local = left @ self.params[index]
                shared = len(right) == 1
                total += right[0] @ local.T if shared else np.einsum("pnc,pc->np", right, local)
        return values

    def log_background(self, profiles: Profiles, edges: Array) -> Array:
        """The population's mean log-hazard (panels, profiles) between the `edges` of panels."""
        assert self.life is not None and profiles.lives is not None
        lives = Lives(profiles.lives[:, 0].astype(int), profiles.u, profiles.lives[:, 1])
        steps = np.diff(self.life.cumulative(lives, edges.T).T, axis=0)
        return np.log(np.maximum(steps / np.maximum(np.diff(edges, axis=0), 1e-12), 1e-25))
