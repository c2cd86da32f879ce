"""Predicted risks beside what happened, checked so that they can be scored."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sm2ts._typing import Array, Label
from sm2ts.assessment.censoring import Censoring, Horizon
from sm2ts.curves.points import axis_values
from sm2ts.records.records import Records

#: With a lower chance of being followed, each person who is would stand for over a hundred.
_LEAST_FOLLOWED = 0.01


class Question(NamedTuple):
    """Who has an event of one cause by one time?"""

    cause: Label
    s: float
    horizon: Horizon
    is_case: Array
    #: Each model's answers.
    risks: dict[Label, Array]


@dataclass(frozen=True)
class Forecast:
    """`people` have one record each, and are all at risk when the forecast is made."""

    people: Records
    causes: Sequence[Label]
    s: Array
    #: The landmark, if there is one.
    given: float | None
    #: For each model, (causes, people, horizons). A model without a name is under None.
    risks: Mapping[Label, Array]
    #: How many rows could not be scored, by reason.
    left_out: dict[str, int] = field(default_factory=dict)

    def questions(self) -> Iterator[Question]:
        """For each cause, each horizon."""
        censoring = Censoring(self.people)
        for row, cause in enumerate(self.causes):
            for column, s in enumerate(self.s.tolist()):
                horizon = checked_horizon(censoring, s)
                is_case = horizon.cases(self.people.causes.index(cause))
                _check_cases(horizon, is_case, cause, s)
                risks = {model: risk[row, :, column] for model, risk in self.risks.items()}
                yield Question(cause, s, horizon, is_case, risks)

    def described(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A frame of results, with the number of people and of the rows left out in its attrs."""
        frame.attrs.update(people=self.people.n_repeated, left_out=self.left_out)
        return frame


def horizons(s: Any, given: Any) -> Array:
    """The user's times, which must come after any landmark."""
    if s is None:
        raise TypeError("s= is required: the time or times by which the risks are judged.")
    if given is not None and (np.ndim(given) or isinstance(given, str) or not given >= 0):
        raise ValueError(f"given must be one time on s, the landmark; got {given!r}.")
    times = axis_values("s", s)
    if times.min() <= (given or 0):
        raise ValueError(f"s = {times.min():g} must be after the start, {given or 0:g}.")
    return times


def checked_horizon(censoring: Censoring, s: float) -> Horizon:
    last = censoring.times[-1]
    if s > last * (1 + 1e-9):
        raise ValueError(
            f"s = {s:g} is beyond the follow-up, which ends at {last:g}. Choose an earlier horizon."
        )
    horizon = Horizon(censoring, s)
    if horizon.followed < _LEAST_FOLLOWED:
        limit = censoring.times[np.argmax(censoring.followed[1:] < _LEAST_FOLLOWED)]
        raise ValueError(
            f"s = {s:g} is at the end of the follow-up: the chance of being followed so long is "
            f"{horizon.followed:.2%}, too small to weight by. Choose a horizon before {limit:g}."
        )
    return horizon


def _check_cases(horizon: Horizon, is_case: Array, cause: Label, s: float) -> None:
    if not is_case.any():
        raise ValueError(
            f"There are no cases: nobody has had an event of cause {cause!r} by s = {s:g}. Choose "
            "a later horizon, or another cause=."
        )
    if not horizon.weights[~is_case].any():
        raise ValueError(
            f"There are no controls: everybody who is still followed has had an event of cause "
            f"{cause!r} by s = {s:g}. Choose an earlier horizon."
        )
