"""What each transition's hazard may depend on: by the user's choice, and by what its data allow."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from sm2ts._messages import counted, listing, one_of
from sm2ts._typing import Label
from sm2ts.design.states import CLOCKS
from sm2ts.records.multistate.states import States, Transition

#: The usual ten events for each parameter that no penalty holds back. A tensor product has four
#: of those, and an additive surface three.
_EVENTS_FOR_INTERACTION = 30
#: With fewer, even a trend may have no finite estimate.
_EVENTS_FOR_TRENDS = 10


def is_by_transition(value: Any, states: States) -> bool:
    """Whether an argument is a dict by transition, and not one by stratum."""
    if not isinstance(value, Mapping):
        return False
    return any(isinstance(key, tuple) and key[:1] and key[0] in states.names for key in value)


def check_transitions(name: str, value: Mapping[Any, Any], states: States) -> None:
    """Refuse a key that is no transition. One that nobody makes is allowed."""
    possible = [(state, target) for state in states.transient for target in states.after(state)]
    for key in value:
        if key not in possible:
            raise ValueError(
                f"{name}: there is no transition {key!r}. Choose from {listing(possible, 15)}."
            )


def of_exits(value: Any, state: Label, targets: list[Label]) -> dict[Label, Any]:
    """From a dict by transition to one by cause, for the ways out of a state."""
    return {target: value[state, target] for target in targets if (state, target) in value}


def clock_of(clock: Any, transition: Transition) -> str:
    given = clock.get(transition, "both") if isinstance(clock, Mapping) else clock
    return one_of("clock", given, list(CLOCKS))


class Shape(NamedTuple):
    """How flexible a transition's hazard is."""

    surface: str
    penalty_order: Any
    #: After the start, how the cohort's u enters: "smooth", "linear", or None for not at all.
    u_effect: str | None

    def for_events(self, n_events: float) -> "Shape":
        """As much of it as so many events can carry."""
        if n_events >= _EVENTS_FOR_INTERACTION:
            return self
        if n_events >= _EVENTS_FOR_TRENDS:
            surface = "additive" if self.surface == "tensor" else self.surface
            return Shape(surface, self.penalty_order, self.u_effect and "linear")
        return Shape("t" if self.surface == "t" else "s", 1, None)

    def describe(self, asked_for: "Shape", u_name: str) -> list[str]:
        """How it differs from the shape that was asked for."""
        changes = []
        if self.surface != asked_for.surface:
            changes.append(f"surface={self.surface!r}")
        if self.penalty_order != asked_for.penalty_order:
            changes.append("penalty_order=1, which shrinks it towards a constant")
        if self.u_effect != asked_for.u_effect:
            changes.append(f"{'a linear' if self.u_effect else 'no'} effect of {u_name}")
        return changes


class Evidence(NamedTuple):
    """What the stays in a state hold for one transition."""

    n_events: float
    #: The events outside the commonest bin of entry, which alone tell how that time matters.
    n_events_of_other_entries: float
    #: The number of distinct values of the cohort's u.
    n_values_of_u: int


def simplified(
    asked_for: Shape, evidence: Evidence, is_fixed: bool, u_name: str
) -> tuple[Shape, str | None]:
    """The shape that the data allow, with a sentence for the summary if it is simpler.

    A shape `is_fixed` if the user named a surface for this very transition.
    """
    n_events, n_of_other_entries, n_values_of_u = evidence
    shape = asked_for
    reasons = []
    if not is_fixed and shape.for_events(n_events) != shape:
        shape = shape.for_events(n_events)
        reasons.append(f"only {counted(n_events, 'event')} after time 0")
    has_one_entry = n_of_other_entries < min(_EVENTS_FOR_TRENDS, n_events / 2)
    if has_one_entry and not is_fixed and shape.surface in ("tensor", "additive"):
        shape = shape._replace(surface="s")
        reasons.append(f"{'hardly more than' if n_of_other_entries else 'only'} one time of entry")
    if shape.u_effect and n_values_of_u < (3 if shape.u_effect == "smooth" else 2):
        shape = shape._replace(u_effect="linear" if n_values_of_u == 2 else None)
        reasons.append(f"only {counted(n_values_of_u, 'value')} of {u_name}")
    if not reasons:
        return shape, None
    changes = "; ".join(shape.describe(asked_for, u_name))
    return shape, f"has {' and '.join(reasons)}, so its hazard is simpler: {changes}."
