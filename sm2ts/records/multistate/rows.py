"""What each row of a frame says of the states, and how a person's rows make one history.

A row stands alone if it holds the whole history up to its end: the time of each state that was
entered by then. Start-stop rows hold only what happens at their own end. So each row is given the
states of the rows before it, and then counts as a person who enters late. Its covariates and its
weight stay its own.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import counted, located, warn
from sm2ts._typing import Array
from sm2ts.records.columns import refuse
from sm2ts.records.multistate.states import States
from sm2ts.records.people import ROUNDING, Succession, first_spells, in_order_of_time

#: Times that differ by less than this share of the longest follow-up are the same.
TIED = 1e-8
#: The columns in which Epi and survival give the state that a row starts in.
_CURRENT_STATE = ("lex.Cst", "istate")


@dataclass(frozen=True)
class StateRows:
    """The arrays have a row for each of the frame's, and their times are in its unit."""

    states: States
    frame: pd.DataFrame
    #: A column for each state: its time; and 1 if it was entered then, or else 0. NaN is missing.
    times: Array
    indicators: Array
    #: Each row's history, by number.
    history: Array
    #: The rows without length whose events another row of their history has taken over.
    is_redundant: Array

    @classmethod
    def read(cls, frame: pd.DataFrame, states: States) -> "StateRows":
        """Each row as a history of its own."""
        times = np.column_stack([state.times(frame) for state in states.listed])
        indicators = np.column_stack([state.indicators(frame) for state in states.listed])
        history = np.arange(len(frame))
        return cls(states, frame, times, indicators, history, np.zeros(len(frame), bool))

    @cached_property
    def _is_absorbing(self) -> Array:
        return np.array([state.is_absorbing for state in self.states.listed])

    @cached_property
    def is_absorbed(self) -> Array:
        """Which rows end in an absorbing state."""
        return (self.indicators[:, self._is_absorbing] == 1).any(axis=1)

    @cached_property
    def end(self) -> Array:
        """When each row ends: in its absorbing state, or else at those states' latest time."""
        entered = self.indicators == 1
        gives_end = self._is_absorbing & (entered | ~self.is_absorbed[:, None])
        return np.fmax.reduce(np.where(gives_end, self.times, np.nan), axis=1)

    @cached_property
    def is_known(self) -> Array:
        """Which rows have every indicator, and the time of each state that they entered."""
        lacks_time = (self.indicators == 1) & np.isnan(self.times)
        return ~(np.isnan(self.indicators) | lacks_time).any(axis=1)

    @cached_property
    def entered(self) -> Array:
        """When each state was entered; infinite if it was not, or if that is not known."""
        return np.where((self.indicators == 1) & ~np.isnan(self.times), self.times, np.inf)

    @cached_property
    def _near(self) -> float:
        return TIED * float(np.fmax.reduce(self.end, initial=0))

    def times_without_a_column(self) -> list[pd.Series]:
        """For start-stop rows, the time of entering each later state that can be left."""
        if not self.states.have_one_time:
            return []
        times = np.where(np.isfinite(self.entered), self.entered, np.nan)
        return [
            pd.Series(values, self.frame.index, name=self.states.time_of_entering(state.name))
            for state, values in zip(self.states.listed, times.T)
            if not state.is_absorbing
        ]

    def joined(self, ids: pd.Series | None, entry: pd.Series, chosen: Array) -> "StateRows":
        """With each person's rows as one history. `chosen` marks those that are to be fitted."""
        start = pd.to_numeric(entry, errors="coerce").to_numpy(float, na_value=np.nan)
        person = np.arange(len(start)) if ids is None else pd.factorize(ids)[0]
        rows = np.flatnonzero((person >= 0) & (start >= 0) & (self.end >= 0))
        if not len(rows):
            return self
        # Rows that are not fitted still tell what happened, unless they are other units or copies.
        if not chosen.all() and self._succession(person, start, rows).overlaps.any():
            rows = rows[chosen[rows]]
        order = rows[in_order_of_time(person[rows], start[rows], self.end[rows])]
        is_first = self._starts_history(person, start, order)
        entered = self._with_current_states(entry, start, order, is_first)
        return self._carried_on(entered, start, order, is_first)

    def _succession(self, person: Array, start: Array, rows: Array) -> Succession:
        return Succession.of(person[rows], start[rows], self.end[rows])

    def _starts_history(self, person: Array, start: Array, order: Array) -> Array:
        """For rows in this `order`, which do not go on from the row before.

        A person's rows that overlap are separate units, and nothing follows an absorbing state.
        """
        succession = self._succession(person, start, order)
        self._refuse_rows_by_transition(succession, order)
        person = person[order]
        stands_alone = np.isin(person, person[succession.later[succession.overlaps]])
        if self.states.have_one_time:  # a later row cannot stand alone
            stands_alone &= first_spells(person, start[order])
        goes_on = np.append(False, person[1:] == person[:-1]) & ~stands_alone
        follows_end = goes_on & np.append(False, self.is_absorbed[order[:-1]])
        if follows_end.any():
            where = located(self.frame.index[np.sort(order[follows_end])[:5]])
            warn(
                f"Follow-up goes on after an absorbing state in {counted(follows_end.sum(), 'row')}"
                f", first {where}. Each begins a new history in the start. In a person's rows, "
                "only the last may mark that state.",
                ValueWarning,
            )
        return ~goes_on | follows_end

    def _refuse_rows_by_transition(self, succession: Succession, order: Array) -> None:
        """Units side by side may end together, but not with one dead and the other alive."""
        if not succession.only_copies:
            return
        first = order[succession.earlier[succession.overlaps]]
        second = order[succession.later[succession.overlaps]]
        differ = self.is_absorbed[first] != self.is_absorbed[second]
        if self.states.have_one_time:
            differ = (self.entered[first] != self.entered[second]).any(axis=1)
        if differ.any():
            raise ValueError(
                "Each stay has several rows with the same id, start and end, as msprep makes one "
                "for each possible transition. Keep one of them, the one with the event if there "
                "is any: data.sort_values('status').drop_duplicates(['id', 'Tstart'], keep='last')."
            )

    def _with_current_states(
        self, entry: pd.Series, start: Array, order: Array, is_first: Array
    ) -> Array:
        """`entered`, with time 0 for a state that the frame says a history begins in."""
        name = next((name for name in _CURRENT_STATE if name in self.frame.columns), None)
        if name is None or not self.states.have_one_time:
            return self.entered
        begins = np.zeros(len(start), bool)
        begins[order[is_first]] = True
        entered = self.entered.copy()
        for times, state in zip(entered.T, self.states.listed):
            is_there = begins & state.is_named_by(self.frame[name]) & (times > start + self._near)
            remedy = (
                f"By {name!r} these people are already in {state.name!r}, since a time that no row "
                "gives. Pass id=; or give that state a column with the time of entering it."
            )
            refuse(entry, is_there & (start > self._near), "is after time 0", remedy)
            times[is_there] = 0
        return entered

    def _carried_on(
        self, entered: Array, start: Array, order: Array, is_first: Array
    ) -> "StateRows":
        """Each row with the states that its history has entered by its end.

        A state is entered when it is first marked: Epi marks it again on each row that ends there.
        """
        firsts = np.flatnonzero(is_first)
        number = np.cumsum(is_first) - 1
        end = self.end[order, None]
        of_history = np.minimum.reduceat(entered[order], firsts)[number]
        last_end = np.maximum.reduceat(end, firsts)[number]
        is_marked = self.indicators[order] == 1
        # A time after the last row stays where it is marked, to be refused.
        is_too_late = is_marked & (of_history > last_end + self._near)
        has_entered = (of_history <= end + self._near) | is_too_late
        # A row that starts a little before the last one ends must not make its transition again.
        end_before = np.where(is_first, -np.inf, np.roll(end[:, 0], 1))[:, None]
        is_inherited = of_history <= end_before + self._near
        of_history = np.where(is_inherited, np.minimum(of_history, start[order, None]), of_history)
        is_known = np.logical_and.reduceat(self.is_known[order], firsts)[number, None]

        times = self.times.copy()
        times[order] = np.where(has_entered, of_history, np.where(is_marked, end, times[order]))
        indicators = self.indicators.copy()
        indicators[order] = np.where(is_known, has_entered, np.nan)
        history = self.history.copy()
        history[order] = order[firsts][number]
        is_redundant = self.is_redundant.copy()
        is_redundant[order] = _are_redundant(start[order], end[:, 0], is_first, self._near)
        return StateRows(self.states, self.frame, times, indicators, history, is_redundant)


def _are_redundant(start: Array, end: Array, is_first: Array, near: float) -> Array:
    """Which rows, in order, have no length and touch another of their history."""
    touches = ~is_first[1:] & (np.abs(start[1:] - end[:-1]) <= max(near, ROUNDING * end.max()))
    first_start = start[is_first][np.cumsum(is_first) - 1]
    has_next = np.append(touches, False)
    has_earlier_time = np.append(False, touches) & (end > first_start + near)
    return (end - start <= near) & (has_next | has_earlier_time)
