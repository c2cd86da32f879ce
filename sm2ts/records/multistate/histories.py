"""Each person's way through the states, and the stay in each state as ordinary records.

Untidy histories follow these conventions, and each is counted as an `Oddity`:

- Of two states that are entered at the same time, the earlier one is skipped.
- A state that is entered at time 0 is a transition at the start.
- A state that is entered at the time of censoring counts, but adds no time there.
- If follow-up for a state ends early, it is taken as not entered afterwards.
- If it goes on after the end, the rest is of no use.
"""

from dataclasses import dataclass, replace
from enum import Enum

import numpy as np
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import warn
from sm2ts._typing import Array, Label
from sm2ts.records.columns import refuse
from sm2ts.records.multistate.rows import TIED, StateRows
from sm2ts.records.multistate.states import START, States
from sm2ts.records.records import Records

#: A difference of two times is rounded to so many digits of it, so that equal stays are equal.
_DIGITS = 12


def tolerance(people: Records) -> float:
    """Two of these people's times that are this near are the same."""
    return TIED * float(people.exit.max())


class Oddity(Enum):
    """Files store the values."""

    TIED = "tied"
    AT_ZERO = "at zero"
    AT_CENSORING = "at censoring"
    ENDS_EARLY = "ends early"
    ENDS_LATE = "ends late"
    NO_FOLLOW_UP = "no follow-up"


@dataclass(frozen=True)
class Histories:
    """`people` has a record for each row, which holds its history up to its exit."""

    states: States
    people: Records
    #: For each state but the start, its column of times in the unit of `people`; and who entered.
    times: dict[Label, Array]
    has_entered: dict[Label, Array]
    #: Which records end their history.
    is_last: Array

    @classmethod
    def read(cls, rows: StateRows, people: Records) -> "Histories":
        """From the rows that the `people` are."""
        position = np.asarray(people.position)
        _check_order(rows, position)
        role = people.names.role("time")
        assert role is not None
        names = rows.states.names[1:]
        times = dict(zip(names, rows.times[position].T / role.per_year))
        # An outlying end of follow-up was moved, and nothing after it counts.
        last = people.exit + tolerance(people)
        has_entered = dict(zip(names, rows.entered[position].T / role.per_year <= last))
        history = rows.history[position]
        end = np.zeros(len(rows.history))
        np.maximum.at(end, history, people.exit)
        return cls(rows.states, people, times, has_entered, people.exit == end[history])

    def _recorded(self, state: Label) -> Array:
        """When the data say that each entered a state; infinite for never."""
        if state == START:
            return np.zeros(len(self.people))
        return np.where(self.has_entered[state], self.times[state], np.inf)

    def _next_recorded(self, state: Label) -> Array:
        """When each first entered a state that follows this one, or else ended follow-up."""
        later = [self._recorded(other) for other in self.states.after(state) if other != state]
        return np.minimum.reduce([self.people.exit, *later])

    def _is_tied(self, state: Label) -> Array:
        """Who entered a state together with one that follows it."""
        if state == START or self.states[state].is_absorbing:
            return np.zeros(len(self.people), bool)
        following = np.minimum.reduce([self._recorded(each) for each in self.states.after(state)])
        return self.has_entered[state] & (
            following <= self._recorded(state) + tolerance(self.people)
        )

    def entered(self, state: Label) -> Array:
        """When each entered a state, by the conventions; infinite for never."""
        return np.where(self._is_tied(state), np.inf, self._recorded(state))

    def stays(self, state: Label) -> tuple[Records, Array]:
        """The time at risk in a state, and the row of `people` that each stay is of.

        The causes are the states that anybody enters next. After the start, u is the time of
        entering the state, and s the time since then.
        """
        people = self.people
        following = self.states.after(state)
        entered = self.entered(state)
        next_entries = np.column_stack([self.entered(each) for each in following])
        left = np.minimum(next_entries.min(axis=1), people.exit)
        is_at_risk = left > np.maximum(entered, people.entry_or_zero) + tolerance(self.people)
        if state == START:
            is_at_risk |= people.entry_or_zero == 0  # events at time 0 count
        rows = np.flatnonzero(is_at_risk)

        moves_on = np.isfinite(next_entries[rows]).any(axis=1)
        reached, codes = np.unique(next_entries[rows[moves_on]].argmin(axis=1), return_inverse=True)
        cause = np.full(len(rows), -1, people.cause.dtype)
        cause[moves_on] = codes
        causes = tuple(following[number] for number in reached)
        stays = replace(people.take(rows), exit=left[rows], cause=cause, causes=causes)
        if state != START:
            stays = self._since(entered[rows], stays)
        return stays.with_weight_type(people.weighting.weight_type), rows

    def _since(self, entered: Array, stays: Records) -> Records:
        """With the times counted from entering the state."""
        scale = 10 ** np.ceil(np.log10(self.people.exit.max() or 1))
        exit_, entry = (
            np.round(np.maximum(times - entered, 0) / scale, _DIGITS) * scale
            for times in (stays.exit, stays.entry_or_zero)
        )
        return replace(stays, u=entered, exit=exit_, entry=entry if entry.any() else None)

    def count(self, chosen: Array) -> float:
        """How many people some rows are. Only frequencies make a row several."""
        return float(self.people.row_counts[chosen].sum())

    def last_seen(self) -> dict[Label, float]:
        """How many people end their follow-up in each state."""
        names = self.states.names
        entered = np.column_stack([self.entered(state) for state in names])
        # Of a state that is entered at time 0 and the start, the later one counts.
        latest = np.where(np.isfinite(entered), entered, -1)[:, ::-1].argmax(axis=1)
        counts = [self.count(self.is_last & (latest == n)) for n in range(len(names))]
        return dict(zip(names, reversed(counts)))

    def oddities(self) -> dict[tuple[Label, str], float]:
        """How many people each convention applies to, by state and `Oddity`, if any."""
        people = self.people
        near = tolerance(self.people)
        is_censored = people.cause < 0
        has_no_time = people.exit <= people.entry_or_zero + near
        found: dict[tuple[Label, Oddity], Array] = {}
        found[START, Oddity.NO_FOLLOW_UP] = has_no_time & (is_censored | (people.exit > near))
        for state in self.states.listed:
            name = state.name
            entered = self.entered(name)
            followed_to = np.where(self.has_entered[name], np.nan, self.times[name])
            found[name, Oddity.TIED] = self._is_tied(name)
            found[name, Oddity.AT_ZERO] = entered <= near
            at_end = np.abs(entered - people.exit) <= near
            found[name, Oddity.AT_CENSORING] = at_end & is_censored
            found[name, Oddity.ENDS_EARLY] = followed_to < self._next_recorded(name) - near
            if not state.is_absorbing:
                found[name, Oddity.ENDS_LATE] = followed_to > people.exit + near
        return {
            (name, oddity.value): self.count(chosen & self.is_last)
            for (name, oddity), chosen in found.items()
            if (chosen & self.is_last).any()
        }

    def warn_if_stays_empty(self) -> None:
        """Warn of a state that is entered only as follow-up ends, if the rows may be spells."""
        if self.people.names.role("entry") is None and not self.states.have_one_time:
            return
        near = tolerance(self.people)
        for state in self.states.transient[1:]:
            entered = self._recorded(state)
            if np.isfinite(entered).any() and not (entered < self.people.exit - near).any():
                warn(
                    f"Everybody who enters {state!r} does so as their follow-up ends, so nobody is "
                    "at risk there. Start-stop rows need id= and entry=, and an indicator that "
                    "is 1 on the row that ends with entering the state. If it is absorbing, say "
                    "so with absorbing=.",
                    ValueWarning,
                )


def _check_order(all_rows: StateRows, position: Array) -> None:
    """Refuse histories that cannot be, with the rows that have them."""
    states = all_rows.states
    rows = all_rows.frame[list(dict.fromkeys(states.columns))].iloc[position]
    end = all_rows.end[position]
    near = TIED * end.max()
    remedy = "Correct or remove those rows."
    entered = {}
    for number, state in enumerate(states.listed):
        times = all_rows.times[position, number]
        refuse(rows[state.time], times < 0, "is negative", remedy)
        entered[state] = np.where(all_rows.indicators[position, number] == 1, times, np.nan)
    for number, (state, times) in enumerate(entered.items()):
        for earlier in states.listed[:number]:
            if state.is_absorbing and earlier.is_absorbing:
                refuse(
                    rows[state.indicator],
                    ~np.isnan(times + entered[earlier]),
                    f"is 1 together with {earlier.indicator!r}",
                    "Nothing follows an absorbing state, so mark only the one that came first.",
                )
            elif not earlier.is_absorbing:
                refuse(
                    rows[state.time],
                    times < entered[earlier] - near,
                    f"is before {states.time_of_entering(earlier.name)!r}",
                    f"{state.name!r} cannot come before {earlier.name!r}. {remedy}",
                )
    for state, times in entered.items():
        too_late = times > end + near
        refuse(rows[state.time], too_late, "is after the end of follow-up", remedy)
