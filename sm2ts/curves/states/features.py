"""The few numbers by which profiles' hazards differ."""

from typing import NamedTuple

import numpy as np

from sm2ts._typing import Array
from sm2ts.curves.hazards import Profiles
from sm2ts.curves.states.hazards import StateHazards


class Features(NamedTuple):
    """Each has a value for every profile."""

    #: Each transition's log relative risk.
    risks: list[Array]
    #: Those that act in other ways: u, the times of a landmark, covariates whose effects change.
    others: list[Array]

    @classmethod
    def of(cls, hazards: StateHazards, profiles: Profiles) -> "Features":
        risks: list[Array] = []
        others = [x for x in (profiles.u, profiles.start, profiles.entered) if x is not None]
        for state in hazards.fit.fits:
            risks.extend(hazards.out_of(state).log_risks(hazards.in_state(state, profiles)))
        for fitted, columns in zip(hazards.causes, profiles.columns):
            for term, x in zip(fitted.cause.effects, columns):
                if term.changes_with_time:
                    others.extend(x.T)
        return cls(risks, others)

    def extremes(self, rows: Array) -> Array:
        """Those of some rows that have the lowest or the highest value of any feature."""
        every = (values[rows] for values in (*self.risks, *self.others))
        return rows[np.unique([[values.argmin(), values.argmax()] for values in every])]
