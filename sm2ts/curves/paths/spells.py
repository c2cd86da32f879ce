"""The paths of ``path=True``: from the spells in a user's frame to the steps of each person."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sm2ts._messages import listing
from sm2ts._typing import Array
from sm2ts.records.columns import is_missing, numbers, refuse, warn_if_levels_alike
from sm2ts.records.new_rows import NewRows
from sm2ts.records.people import ROUNDING, changes_within
from sm2ts.records.roles import Names, Role
from sm2ts.records.units import IN_A_YEAR, time_unit_of


def with_path_roles(frame: pd.DataFrame, names: Names) -> Names:
    """If the model was made without `id` or `entry`, columns of those very names serve.

    Like the frame's other times, such an `entry` is in the unit of the fitted times.
    """
    stand_ins = []
    if names.role("id") is None and "id" in frame:
        stand_ins.append(Role("id", "id", "id"))
    if names.role("entry") is None and "entry" in frame:
        per_year = IN_A_YEAR[time_unit_of(names)]
        stand_ins.append(Role("entry", "entry", "entry", per_year=per_year))
    return replace(names, roles=(*names.roles, *stand_ins))


class PathSteps(NamedTuple):
    """Some people's spells in order of time. See `Paths` for the arrays."""

    #: The covariates and the strata of each spell.
    settings: pd.DataFrame
    spell: Array
    changes: Array

    def take(self, people: Array) -> "PathSteps":
        return PathSteps(self.settings, self.spell[people], self.changes[people])

    def compact(self) -> tuple["PathSteps", Array]:
        """With only these people's own spells; and whose each of those is."""
        is_step = np.column_stack([np.ones(len(self.spell), bool), np.isfinite(self.changes)])
        numbers = np.cumsum(is_step).reshape(is_step.shape) - 1
        settings = self.settings.iloc[self.spell[is_step]]
        return self._replace(settings=settings, spell=numbers), np.nonzero(is_step)[0]


class SpellsOfPaths:
    """The rows of a frame, of which those of one `id` make a path. Without ids, all rows do.

    Attributes
    ----------
    person : ndarray
        The number of each row's path.
    is_first : ndarray
        Which rows start a path.
    ids : Series or None
        Each row's `id`.
    """

    def __init__(self, data: NewRows) -> None:
        names = data.names
        self._data = data
        entry = data.find(names.role("entry"))
        if entry is None:
            role = names.role("entry")
            raise ValueError(
                "path=True needs the time at which each spell starts, in a column "
                f"{'entry' if role is None else role.column!r}."
            )
        self.ids = data.find(names.role("id"))
        self.person = np.zeros(len(entry), np.intp)
        if self.ids is not None:
            refuse(self.ids, is_missing(self.ids), "is missing", "Each spell needs its path.")
            self.person = pd.factorize(self.ids)[0]
        self._entry = numbers(entry)
        exit_ = data.time_scale("time", "s")
        self._exit = np.full(len(entry), np.inf)
        if exit_ is not None:
            self._exit = np.nan_to_num(numbers(exit_, allow_missing=True), nan=np.inf)
        self._order = np.lexsort([self._exit, self._entry, self.person])
        self.is_first = np.zeros(len(entry), bool)
        self.is_first[self._order] = np.diff(self.person[self._order], prepend=-1) > 0
        self._refuse_overlaps(entry, names)
        # A slip in an id splits a path in two, of which one then starts late.
        if self.ids is not None and self._entry[self.is_first].any():
            warn_if_levels_alike(self.ids.name, self.ids[self.is_first])

    def _refuse_overlaps(self, entry: pd.Series, names: Names) -> None:
        earlier = self._order[:-1]
        later = self._order[1:]
        near = ROUNDING * self._entry.max()
        is_open = np.isinf(self._exit[earlier])
        ends = np.where(is_open, self._entry[earlier] + 2 * near + 1e-300, self._exit[earlier])
        overlaps = np.zeros(len(entry), bool)
        overlaps[later] = ~self.is_first[later] & (self._entry[later] < ends - near)
        remedy = "Let each spell start where the one before it ends."
        if self.ids is None:
            role = names.role("id")
            remedy += f" For several paths, add a column {'id' if role is None else role.column!r}."
        refuse(entry, overlaps, "lies within another spell of its path", remedy)

    def whole(self, is_complete: Array) -> Array:
        """Which rows are of paths that have all their values in every spell."""
        is_whole = (np.bincount(self.person, ~is_complete) == 0)[self.person]
        if not is_whole.any():
            raise ValueError("Every path has a spell that lacks a value.")
        return is_whole

    def refuse_changes(self, columns: list[pd.Series], used: Array) -> None:
        """These columns describe a person at the start of follow-up."""
        changing = [x.name for x in columns if changes_within(self.person[used], x[used])]
        if changing:
            raise ValueError(
                f"{listing(changing)} changes along a path, but must be the same in all its "
                "spells: it is the value at the start of follow-up."
            )

    def weights(self, used: Array) -> Array:
        """How many people each of the `used` rows stands for: a path has its first's weight."""
        weights = self._data.weights(used) * self.is_first[used]
        if not weights.any():
            raise ValueError(f"The weights {self._data.names.weights!r} are all zero.")
        return weights

    def steps(self, settings: pd.DataFrame, firsts: Array) -> PathSteps:
        """The paths that start in the rows `firsts`. `settings` has all the frame's rows."""
        counts = np.bincount(self.person)
        offsets = (np.cumsum(counts) - counts)[self.person[firsts], None]
        lengths = counts[self.person[firsts], None]
        step = np.arange(lengths.max())
        spell = self._order[offsets + np.minimum(step, lengths - 1)]
        changes = np.where(step < lengths, self._entry[spell], np.inf)[:, 1:]
        return PathSteps(settings, spell, changes)

    def ends(self, steps: PathSteps) -> Array:
        """The last exit of each path; infinity if the rows do not say."""
        return self._exit[steps.spell[:, -1]]
