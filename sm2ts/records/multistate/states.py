"""The states of a multi-state model, and the columns that say who entered each and when."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from sm2ts._messages import as_list, listing, plain, suggestion
from sm2ts._typing import Array, Label
from sm2ts.records.columns import column, is_missing, numbers, refuse
from sm2ts.records.precision import restore_precision
from sm2ts.records.status import has_label

#: Where everybody begins.
START = "start"
#: The state that is left, and the one that is entered.
Transition: TypeAlias = tuple[Label, Label]


class State(NamedTuple):
    """One that can be entered, with the names of its two columns."""

    name: Label
    time: Any
    indicator: Any
    is_absorbing: bool
    #: The indicator's labels that mean entering the state. Without any, it holds 0 and 1.
    labels: tuple[Label, ...] = ()
    #: The commonest of its labels that mean entering no state.
    label_of_none: Label = 0

    def times(self, frame: pd.DataFrame) -> Array:
        """In the unit of the column; NaN where it is missing."""
        values = column(frame, "states", self.time)
        return restore_precision(numbers(values, allow_missing=True), values.dtype)

    def indicators(self, frame: pd.DataFrame) -> Array:
        """1 for who entered it, and else 0; NaN where it is missing."""
        values = column(frame, "states", self.indicator)
        if self.labels:
            return np.where(is_missing(values), np.nan, self.is_named_by(values))
        entered = numbers(values, allow_missing=True)
        remedy = (
            f"It must say who entered {self.name!r}. Each state is (time, indicator), or (time, "
            "column, label) if one of several values means that."
        )
        refuse(values, ~np.isin(entered, (0, 1)) & ~np.isnan(entered), "is not 0 or 1", remedy)
        return entered

    def is_named_by(self, values: pd.Series) -> Array:
        """Which values are one of its labels; or its name, if it has none."""
        return has_label(values, *self.labels or [self.name])


@dataclass(frozen=True)
class States:
    """`listed` are all but the start, in the order in which they can be entered."""

    listed: tuple[State, ...]

    @classmethod
    def checked(cls, states: Any, absorbing: Any) -> "States":
        """From the user's two arguments."""
        if not isinstance(states, Mapping) or not states:
            raise TypeError(
                "states must be a dict with each state's columns, such as "
                "{'death': ('death_time', 'death')}."
            )
        names = [_checked_name(name) for name in states]
        absorbing = names[-1:] if absorbing is None else as_list(absorbing)
        for name in absorbing:
            if name not in names:
                raise ValueError(
                    f"absorbing: there is no state {name!r}. {suggestion(name, names)}"
                )
        if not absorbing:
            raise ValueError("absorbing must name a state: its time says when follow-up ends.")
        given = zip(names, states.values())
        return cls(tuple(_checked_state(name, each, name in absorbing) for name, each in given))

    @property
    def names(self) -> list[Label]:
        return [START, *(state.name for state in self.listed)]

    @property
    def transient(self) -> list[Label]:
        """The states that can be left."""
        return [START, *(state.name for state in self.listed if not state.is_absorbing)]

    @property
    def absorbing(self) -> list[Label]:
        """The states that nobody leaves."""
        return [state.name for state in self.listed if state.is_absorbing]

    @property
    def columns(self) -> list[Any]:
        return [name for state in self.listed for name in (state.time, state.indicator)]

    @property
    def have_one_time(self) -> bool:
        """Whether a state that can be left has the time column that also ends the follow-up.

        One row cannot then hold a stay in that state: the rows are start-stop rows.
        """
        ends = {state.time for state in self.listed if state.is_absorbing}
        return any(state.time in ends for state in self.listed if not state.is_absorbing)

    def time_of_entering(self, name: Label) -> str:
        """What to call the column of those times. Start-stop rows do not have it."""
        return f"time of {name}" if self.have_one_time else str(self[name].time)

    def __getitem__(self, name: Label) -> State:
        return self.listed[self.names.index(name) - 1]

    def after(self, name: Label) -> list[Label]:
        """The states that can follow a transient one: those listed later, and the absorbing."""
        later = self.names[self.names.index(name) + 1 :]
        return [state.name for state in self.listed if state.is_absorbing or state.name in later]

    def find(self, name: Any, argument: str) -> Label:
        names = self.names
        if name not in names:
            raise ValueError(f"{argument}: there is no state {name!r}. {suggestion(name, names)}")
        return names[names.index(name)]

    def find_absorbing(self, name: Any, argument: str) -> Label:
        """It may be left out if there is only one."""
        absorbing = self.absorbing
        if name is None and len(absorbing) == 1:
            return absorbing[0]
        if name not in absorbing:
            raise ValueError(f"{argument} must be an absorbing state: one of {listing(absorbing)}.")
        return self.find(name, argument)


def describe_transition(transition: Transition) -> str:
    return "{} -> {}".format(*transition)


def _checked_name(name: Any) -> Label:
    name = plain(name)
    if not isinstance(name, str | int):
        raise TypeError(f"states: a state's name is text or a whole number, not {name!r}.")
    if name == START:
        raise ValueError(f"states: everybody begins in {START!r}, so list only the later states.")
    return name


def _checked_state(name: Label, given: Any, is_absorbing: bool) -> State:
    """From the names of its two columns, and perhaps the label or labels that mean entering it."""
    has_columns = isinstance(given, tuple | list) and len(given) in (2, 3)
    if not has_columns or any(np.ndim(each) for each in given[:2]):
        got = listing(type(each).__name__ for each in given) if has_columns else repr(given)
        raise TypeError(
            f"states: {name!r} takes the names of two columns, its time and its 0/1 indicator; "
            f"got {got}."
        )
    time, indicator, *labels = given
    return State(name, time, indicator, is_absorbing, tuple(as_list(*labels or [None])))
