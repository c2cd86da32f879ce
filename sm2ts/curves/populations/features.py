"""The few numbers by which profiles' hazards differ."""

from typing import NamedTuple

import numpy as np

from sm2ts._typing import Array
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.profiles import Profiles


class Features(NamedTuple):
    """Each has a value for every profile."""

    #: Each cause's log relative risk.
    risks: list[Array]
    #: What acts in other ways: u, a landmark's times, the year, and varying covariates.
    others: list[Array]

    @classmethod
    def of(cls, hazards: Hazards, profiles: Profiles) -> "Features":
        others = [x for x in (profiles.u, profiles.start, profiles.entered) if x is not None]
        if profiles.lives is not None:
            others.append(profiles.lives.year)
        for fitted, columns in zip(hazards.causes, profiles.columns):
            for term, x in zip(fitted.cause.effects, columns):
                if term.changes_with_time:
                    others.extend(x.T)
        return cls(list(hazards.log_risks(profiles)), others)

    def extremes(self, rows: Array) -> Array:
        """The `rows` that have the lowest or the highest value of any feature."""
        every = (values[rows] for values in (*self.risks, *self.others))
        return rows[np.unique([[values.argmin(), values.argmax()] for values in every])]
