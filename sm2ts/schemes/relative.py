"""Deaths whose hazard is the population's times a ratio, the standardized mortality ratio.

They are Poisson counts, whose exposure is the deaths that the life table expects. So the likelihood
is that of exact events, once the records say that their exposure is counted in that way.
"""

from dataclasses import dataclass, replace

import numpy as np

from sm2ts._typing import Array
from sm2ts.design.cause_model import CauseModel
from sm2ts.design.sample import Sample
from sm2ts.design.scheme import Fact
from sm2ts.records.columns import refuse
from sm2ts.records.intake import Intake
from sm2ts.records.records import Records
from sm2ts.schemes.exact import ExactEvents
from sm2ts.schemes.matched import MatchedDeaths
from sm2ts.schemes.population import own_rates_at_exit


@dataclass(frozen=True)
class RelativeDeaths(MatchedDeaths, ExactEvents):
    """Make one with `of`."""

    kind = "relative"
    subject = "an SMR"

    #: The cohort's deaths, and the sum of the logarithms of the population's rates at them.
    observed: float = 0.0
    log_rates: float = 0.0

    def adopt(self, intake: Intake) -> tuple["RelativeDeaths", Records]:
        records = intake.records
        if records.in_age_group.any():
            raise ValueError(
                f"An SMR needs each person's age, since it sets the expected deaths, but "
                f"{records.names.u!r} has groups of ages. Leave out those rows with subset=, or "
                "fit an ExcessHazard, which ungroups them."
            )
        scheme, records = self._matched(intake)
        return scheme, replace(records, reference=self.life)

    def counted(self, sample: Sample) -> "RelativeDeaths":
        records = sample.records
        is_seen = (records.cause >= 0) & (records.exit <= sample.grid.s_edges[-1] * (1 + 1e-9))
        deaths = records.take(np.flatnonzero(is_seen))
        weights = deaths.weight_or_one
        return replace(
            self,
            expected=float(sample.exposure.sum()),
            observed=float(weights.sum()),
            log_rates=float(weights @ np.log(self._positive_rates(deaths))),
        )

    def _positive_rates(self, deaths: Records) -> Array:
        assert deaths.lives is not None
        rates = own_rates_at_exit(self.life, deaths)
        refuse(
            deaths.series(deaths.lives.age + deaths.exit, "age at the event"),
            rates == 0,
            "has a rate of 0 in the life table",
            "No multiple of 0 explains an event. Use rates by wider groups of ages and years, or "
            "smooth them; sm2ts.smr needs only their sum.",
        )
        return rates

    def known_llf(self, model: CauseModel) -> float:
        return self.log_rates

    def facts(self) -> list[Fact]:
        ratio = self.observed / self.expected
        return [
            ("Life table:", f"expects {self.expected:,.1f} events, an SMR of {ratio:.3g}"),
            ("Effects:", "ratios of SMRs"),
        ]
