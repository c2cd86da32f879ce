"""Events whose time and cause are both known."""

from dataclasses import dataclass

from sm2ts.design.cause_model import CauseModel
from sm2ts.design.scheme import EventScheme
from sm2ts.likelihoods.age_groups import AgeGroupLikelihood, RowLikelihood
from sm2ts.likelihoods.records import RecordLikelihood


@dataclass(frozen=True)
class ExactEvents(EventScheme):
    """The events are Poisson counts, and every default of a scheme holds."""

    kind = "exact"

    def likelihood(self, model: CauseModel) -> RowLikelihood:
        """The likelihood of the table if that holds all that matters, and else of the records."""
        if model.needs_records:
            return RecordLikelihood(model.batched_spells(model.centred_effects()), model.code)
        return AgeGroupLikelihood(model.rows, *model.table())
