"""The states of a multi-state model, and the columns that say who entered each and when."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from sm2ts._messages import as_list, listing, plain, suggestion
from sm2ts._typing import Array, Label
from sm2ts.records.columns import column, numbers, refuse
from sm2ts.records.precision import restore_precision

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

    def times(self, frame: pd.DataFrame) -> Array:
        """In the unit of the column; NaN where it is missing."""
        values = column(frame, "states", self.time)
        return restore_precision(numbers(values, allow_missing=True), values.dtype)

    def indicators(self, frame: pd.DataFrame) -> Array:
        """1 for who entered it, and else 0; NaN where it is missing."""
        values = column(frame, "states", self.indicator)
        entered = numbers(values, allow_missing=True)
        remedy = f"It must say who entered {self.name!r}. Each state is (time, indicator)."
        refuse(values, ~np.isin(entered, (0, 1)) & ~np.isnan(entered), "is not 0 or 1", remedy)
        return entered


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
        listed = [
            State(name, *_checked_columns(name, columns), name in absorbing)
            for name, columns in zip(names, states.values())
        ]
        if len({state.indicator for state in listed}) < len(listed):
            raise ValueError("states: each state needs an indicator of its own.")
        return cls(tuple(listed))

    @property
    def names(self) -> list[Label]:
        return [START, *(state.name for state in self.listed)]

    @property
    def transient(self) -> list[Label]:
        """The states that can be left."""
        return [START, *(state.name for state in self.listed if not state.is_absorbing)]

    @property
    def columns(self) -> list[Any]:
        return [name for state in self.listed for name in (state.time, state.indicator)]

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
        absorbing = [state.name for state in self.listed if state.is_absorbing]
        if name is None and len(absorbing) == 1:
            return absorbing[0]
        if name not in absorbing:
            raise ValueError(f"{argument} must be an absorbing state: one of {listing(absorbing)}.")
        return self.find(name, argument)

    def follow_up(self, frame: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
        """When each row's follow-up ends, and whether it does in an absorbing state.

        Otherwise it ends at the latest of those states' times. The end is missing unless the
        whole history is known: every indicator, and the time of each state that was entered.
        """
        times = np.column_stack([state.times(frame) for state in self.listed])
        indicators = np.column_stack([state.indicators(frame) for state in self.listed])
        entered = indicators == 1
        absorbing = np.array([state.is_absorbing for state in self.listed])
        is_absorbed = entered[:, absorbing].any(axis=1)
        gives_end = np.where(is_absorbed[:, None], entered & absorbing, absorbing)
        end = np.fmax.reduce(np.where(gives_end, times, np.nan), axis=1)
        end[(np.isnan(indicators) | (entered & np.isnan(times))).any(axis=1)] = np.nan
        return (
            pd.Series(end, frame.index, name="time"),
            pd.Series(is_absorbed.astype(int), frame.index, name="next state"),
        )


def describe_transition(transition: Transition) -> str:
    return "{} -> {}".format(*transition)


def _checked_name(name: Any) -> Label:
    name = plain(name)
    if not isinstance(name, str | int):
        raise TypeError(f"states: a state's name is text or a whole number, not {name!r}.")
    if name == START:
        raise ValueError(f"states: everybody begins in {START!r}, so list only the later states.")
    return name


def _checked_columns(name: Label, columns: Any) -> tuple[Any, Any]:
    is_pair = isinstance(columns, tuple | list) and len(columns) == 2
    if not is_pair or any(np.ndim(each) for each in columns):
        got = listing(type(each).__name__ for each in columns) if is_pair else repr(columns)
        raise TypeError(
            f"states: {name!r} takes the names of two columns, its time and its 0/1 indicator; "
            f"got {got}."
        )
    time, indicator = columns
    return time, indicator
