"""The parts of a log-hazard whose covariates change along s.

A part's `left` must not depend on the time. So for a term that changes along any path, the whole
design at each time becomes the `right`.
"""

import numpy as np

from sm2ts._typing import Array
from sm2ts.curves.profiles import Paths
from sm2ts.design.design import Cause
from sm2ts.terms.base import Part, Term


def parts_along_paths(
    cause: Cause, number: int, paths: Paths, u: Array, s: Array
) -> list[list[Part]]:
    """The parts of each of a cause's terms, the baseline last. It is the `number`th cause."""
    spell = paths.spell_at(s)
    by_term = []
    for term, columns in zip(cause.effects, paths.spells.columns[number]):
        if paths.vary_in(columns):
            by_term.append(_changing_parts(term, columns, spell, u, s))
        else:
            by_term.append(term.parts(columns[paths.spell[:, 0]], u, s))
    return [*by_term, _baseline_parts(cause, paths, spell, u, s)]


def _changing_parts(term: Term, columns: Array, spell: Array, u: Array, s: Array) -> list[Part]:
    """Each point of each profile is evaluated as a person of its own."""
    n_profiles, n_points = spell.shape
    times = np.broadcast_to(s, spell.shape).reshape(-1, 1)
    parts = []
    for places, left, right in term.parts(columns[spell.ravel()], np.repeat(u, n_points), times):
        design = (left[:, :, None] * right).reshape(n_profiles, n_points, -1)
        parts.append(Part(places.reshape(1, -1), np.ones((n_profiles, 1)), design))
    return parts


def _baseline_parts(cause: Cause, paths: Paths, spell: Array, u: Array, s: Array) -> list[Part]:
    """Each stratum's surface counts at the times at which a path is in it."""
    stratum = paths.spells.stratum
    visited = np.unique(stratum[paths.spell])
    parts = []
    for each in visited:
        is_there = (stratum[spell] == each)[:, :, None] if len(visited) > 1 else 1
        for places, left, right in cause.baseline.parts(np.array([[each]]), u, s):
            parts.append(Part(places, left, right * is_there))
    return parts
