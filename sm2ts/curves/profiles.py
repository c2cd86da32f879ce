"""The people that curves are computed for, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sm2ts._typing import Array, Label
from sm2ts.records.lives import Lives


@dataclass(frozen=True)
class Profiles:
    """The people that curves are computed for, each with all that a hazard depends on."""

    u: Array
    #: (1, points) if they share their times, and (profiles, 1) if each has one.
    s: Array
    stratum: Array
    #: For each cause, the columns of each of its terms.
    columns: Sequence[Sequence[Array]]
    offset: Array
    #: Where each one's integrals start, if that differs between them.
    start: Array | None = None
    #: Whose `u` stands for a whole age group.
    grouped: Array | None = None
    #: Who they are in a life table, if its hazard acts.
    lives: Lives | None = None
    #: In place of `columns`, each cause's log relative risk: (profiles, causes).
    log_risks: Array | None = None
    #: When each entered the state from which their curves start, if that is not the start.
    entered: Array | None = None
    #: In a contrast of two transitions, the one whose hazard they have.
    transition: Label = None
    #: Up to when their covariates are known, if these come from follow-up that ended.
    known_until: Array | None = None
    #: If the covariates change along s, how. The other fields then hold the first spell's.
    paths: "Paths | None" = None

    def __len__(self) -> int:
        return len(self.u)

    def take(self, rows: Array) -> "Profiles":
        def taken(values: Array | None) -> Array | None:
            return None if values is None else values[rows]

        return Profiles(
            u=self.u[rows],
            s=self.s if len(self.s) == 1 else self.s[rows],
            stratum=self.stratum[rows],
            columns=[[x[rows] for x in of_cause] for of_cause in self.columns],
            offset=self.offset[rows],
            start=taken(self.start),
            grouped=taken(self.grouped),
            lives=self.lives and self.lives.take(rows),
            log_risks=taken(self.log_risks),
            entered=taken(self.entered),
            transition=self.transition,
            known_until=taken(self.known_until),
            paths=self.paths and self.paths.take(rows),
        )


@dataclass(frozen=True)
class Paths:
    """For each profile, the spells that it passes through. Each holds until the next starts."""

    #: The covariates, the stratum and the offset in every spell. Their u and s are not used.
    spells: Profiles
    #: (profiles, steps): the spell of each step. A shorter path repeats its last.
    spell: Array
    #: (profiles, steps - 1): when each later step starts. Infinity fills a shorter path.
    changes: Array

    def take(self, rows: Array) -> "Paths":
        return Paths(self.spells, self.spell[rows], self.changes[rows])

    def spell_at(self, s: Array) -> Array:
        """The spell of each profile at the times (profiles or 1, points). It includes its exit."""
        step = (s[:, :, None] > self.changes[:, None]).sum(axis=2)
        return np.take_along_axis(self.spell, step, axis=1)

    def vary_in(self, values: Array) -> bool:
        """Whether any path changes in these values, of which each spell has a row."""
        return bool((values[self.spell] != values[self.spell[:, :1]]).any())

    def steps(self, u: Array) -> list[tuple[Profiles, Array, Array]]:
        """For each step, the profiles in it; and when it starts and stops, as columns."""
        never = np.full((len(u), 1), np.inf)
        bounds = np.hstack([-never, self.changes, never])
        return [
            (replace(self.spells.take(spell), u=u), bounds[:, [step]], bounds[:, [step + 1]])
            for step, spell in enumerate(self.spell.T)
        ]
