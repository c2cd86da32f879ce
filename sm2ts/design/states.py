"""What a multi-state model is: an ordinary design for the ways out of each state."""

from dataclasses import dataclass
from typing import NamedTuple

from sm2ts._typing import Label
from sm2ts.design.design import Design, LeftOut
from sm2ts.design.sample import Sample
from sm2ts.records.multistate.states import States, Transition

#: For each clock of a transition after the start, its surface over the time of entering the
#: state (u) and the time since (s). Their sum t is the time since the start.
CLOCKS = {"both": "tensor", "forward": "t", "reset": "s"}


@dataclass(frozen=True)
class Outline:
    """The states, and what the summary says of the histories. It holds no individual records."""

    states: States
    n_rows: int
    left_out: LeftOut
    #: How many made each transition that anybody made; and how many were last seen in each state.
    moved: dict[Transition, float]
    last_seen: dict[Label, float]
    #: See `Histories.oddities`.
    oddities: dict[tuple[Label, str], float]
    #: The clock of each transition after the start.
    clocks: dict[Transition, str]
    #: For a transition whose data allow less than was asked for, why, and what it got instead.
    simplified: dict[Transition, str]
    #: For a state, how many of its stays lack a value that only some states need.
    incomplete: dict[Label, int]
    #: The later states whose covariate u is as it was recorded: a whole age of 67 is 67, not 67.5.
    with_recorded_u: tuple[Label, ...]

    @property
    def transitions(self) -> list[Transition]:
        return list(self.moved)


class StateModel(NamedTuple):
    """An outline, with a design for each state that anybody leaves."""

    outline: Outline
    designs: dict[Label, Design]
    #: These and the `cohort` are None once the data are removed.
    samples: dict[Label, Sample] | None
    #: A record for each row, with all its follow-up in any state. It has no tables.
    cohort: Sample | None
