"""How the events were observed: the one place that the rest of the code asks.

A `Scheme` has two parts, and any of the one combines with any of the other:

- its `EventScheme` says what is seen of an event: its time and cause, an interval that holds it,
  or a death that may be the population's;
- its `AgeScheme` says what is seen of u: the value, or an age group that must be ungrouped.

These classes list what a scheme may change, in the order in which a model comes to it. Each
default is right for complete data. The schemes themselves are in `sm2ts.schemes`. Each is a frozen
dataclass without individual records, whose fields are its saved state.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from sm2ts._typing import Array, Label
from sm2ts.design.ages import AgeMixture, EntryAges
from sm2ts.lexis.empirical import aalen_johansen
from sm2ts.solver.covariance import Covariance

if TYPE_CHECKING:
    from sm2ts.design.cause_model import CauseModel
    from sm2ts.design.design import Cause, Design
    from sm2ts.design.likelihoods import CauseLikelihoods
    from sm2ts.design.sample import Sample
    from sm2ts.lexis.grid import Grid
    from sm2ts.lexis.table import Table
    from sm2ts.likelihoods.age_groups import RowLikelihood
    from sm2ts.poisson.observations import Statistics
    from sm2ts.records.intake import Arguments, Intake
    from sm2ts.records.patterns import Strata
    from sm2ts.records.records import Records
    from sm2ts.solver.joint import JointInformation
    from sm2ts.solver.optimum import Optimum, Options
    from sm2ts.splines.surfaces import Surface

#: A line of the summary: a heading and its text.
Fact = tuple[str, str]


class StepCurve(NamedTuple):
    """A model-free estimate, which holds from each time to the next."""

    times: Array
    values: Array


class UnseenVariance(NamedTuple):
    """Given the data, the variances of the events in each bin and up to its end: (strata, s)."""

    in_bin: Array
    so_far: Array


@dataclass(frozen=True)
class EventScheme(ABC):
    """What is seen of an event."""

    #: Its name in saved files.
    kind: ClassVar[str]
    #: What plots call the hazard that is modelled.
    hazard_name: ClassVar[str] = "hazard"
    #: Whether it has a use for the calendar year in which follow-up starts.
    reads_years: ClassVar[bool] = False
    #: Whether some events' times are unseen.
    hides_times: ClassVar[bool] = False

    # From the user's frame to a design

    def arguments(self, frame: pd.DataFrame) -> Arguments:
        """The columns that it reads, besides those of every model."""
        return []

    def adopt(self, intake: Intake) -> tuple[EventScheme, Records]:
        """The scheme for these records, and the records as it needs them."""
        return self, intake.records

    def check_records(self, records: Records, frame: pd.DataFrame) -> None:
        """Refuse or warn of faults in the follow-up to be fitted. `frame` is the user's."""
        return

    def exact_records(self, records: Records) -> Records:
        """Records with a time for every event, to be counted in tables."""
        return records

    def couples(self, n_causes: int) -> bool:
        """Whether each cause's likelihood depends on the others' hazards."""
        return False

    def check_two_steps(self) -> None:
        """Refuse if the tables cannot be ungrouped before the fit."""
        return

    def counted(self, sample: Sample) -> EventScheme:
        """With the totals that it keeps of a sample."""
        return self

    def finish(self, design: Design, sample: Sample, intake: Intake) -> Design:
        """The last word on a new design: its own checks and priors."""
        return design

    # The fit

    def check_options(self, options: Options) -> None:
        """Refuse options of the fit that do not apply."""
        return

    def pilot(self, design: Design, sample: Sample) -> tuple[Design, Sample] | None:
        """A model that is cheaper to fit, and gives a good start; None if none is needed."""
        return None

    def reach(self, surface: Surface) -> int:
        """How far apart two splines on s can be that one event ties together."""
        return 0

    @abstractmethod
    def likelihood(self, model: CauseModel) -> RowLikelihood:
        """The likelihood of one cause."""

    def known_risks(self, sample: Sample) -> tuple[Array, Array] | None:
        """Each record's subpopulation, and its log rate, if a known hazard acts too."""
        return None

    def known_rates(self, sample: Sample, mixture: AgeMixture) -> list[Array]:
        """The known hazard in the age groups: see `AgeMixture.known`."""
        return []

    def e_step(self, likelihoods: CauseLikelihoods, params: Mapping[Label, Array]) -> None:
        """Update what is unseen of the events from the current hazards."""
        return

    def add_information(
        self,
        information: JointInformation,
        likelihoods: CauseLikelihoods,
        optima: Mapping[Label, Optimum],
    ) -> None:
        """Add what lies between coupled causes."""
        return

    def can_vanish(self, cause: Cause) -> bool:
        """Whether the hazard can be above 0 overall, yet best fitted by 0 where events occur."""
        return False

    def explain_failure(self, cause: Cause, place: str) -> str | None:
        """Why a fit may have failed, if the reason lies in the scheme. `place` is the stratum."""
        return None

    def warn_if_undetermined(self, design: Design, covariance: Covariance) -> None:
        """Warn of estimates that the data do not determine."""
        return

    # The results

    def known_llf(self, model: CauseModel) -> float:
        """The part of the log-likelihood that comes from a hazard which is not modelled."""
        return 0.0

    def check_poisson(self) -> None:
        """Refuse if the events are not Poisson counts, which residuals and the like need."""
        return

    def statistics(self, model: CauseModel, params: Array, expected: float | None) -> Statistics:
        """The deviance and its relatives."""
        return model.poisson_statistics(params, expected)

    def observed_and_expected(
        self, model: CauseModel, events: Array, means: Array, classes: Array | None = None
    ) -> tuple[Array, Array]:
        """The events that were seen and their means, from those of the modelled hazard.

        They are (strata, observed u, s). With each record's class, the classes take the place of
        the strata, and the bins may be summed over.
        """
        return events, means

    def unseen_variance(self, likelihood: RowLikelihood, params: Array) -> UnseenVariance:
        """How uncertain the events by bin are, given the data. For exact times it is 0."""
        return UnseenVariance(*np.zeros((2, likelihood.rows.n_strata, likelihood.rows.shape[1])))

    @property
    def reference(self) -> dict[str, Any]:
        """A typical value of each column of its own that a curve may need."""
        return {}

    def model_free_survival(self, records: Records, start: float | None, net: bool) -> StepCurve:
        """The estimate to draw beside survival, or net survival, from the time `start`."""
        times, survival, _ = self.model_free(records, start)
        return StepCurve(times, survival)

    def model_free_incidence(
        self, records: Records, start: float | None, cause: Label
    ) -> StepCurve:
        """The estimate to draw beside a cumulative incidence."""
        times, _, incidences = self.model_free(records, start)
        return StepCurve(times, incidences[records.causes.index(cause)])

    def model_free(self, records: Records, start: float | None) -> tuple[Array, Array, Array]:
        """Times, survival and each cause's incidence."""
        return aalen_johansen(records, start)

    def model_free_name(self, usual: str, net: bool) -> str:
        """What a legend calls the estimate, whose `usual` name is that for exact times."""
        return usual

    def model_free_weights(self, records: Records, times: Array, net: bool) -> Array:
        """What such an estimate multiplies each record's own weight by, (records, times)."""
        return np.ones((len(records), len(times)))

    def facts(self) -> list[Fact]:
        """Its lines of the summary."""
        return []


@dataclass(frozen=True)
class AgeScheme:
    """What is seen of u. This base class is the scheme in which every u is known."""

    #: Its name in saved files.
    kind: ClassVar[str] = "known"
    #: Whether each cause's likelihood depends on the hazards of all, its own included.
    couples: ClassVar[bool] = False

    # From the tables to a design

    def ungrouped(
        self, sample: Sample, strata: Strata, surfaces: Mapping[Label, Surface]
    ) -> list[Table] | None:
        """The tables to fit in place of the sample's, if any."""
        return None

    def warn_if_unsuited(self, table: Table) -> None:
        """Warn if the pooled table goes against what the scheme assumes."""
        return

    # The fit

    def check_options(self, options: Options) -> None:
        """Refuse options of the fit that do not apply."""
        return

    def reach(self, surface: Surface, grid: Grid) -> int:
        """How far apart two splines on u can be that one event ties together."""
        return 0

    def entry_ages(self, sample: Sample) -> EntryAges:
        return EntryAges.known(len(sample.tables))

    def mixture(self, grid: Grid, ages: EntryAges) -> AgeMixture:
        """The mixture from which a fit starts."""
        return AgeMixture(grid.u)

    def e_step(self, likelihoods: CauseLikelihoods, params: Mapping[Label, Array]) -> None:
        """Update the age shares from the current hazards."""
        return

    def add_information(
        self,
        information: JointInformation,
        likelihoods: CauseLikelihoods,
        optima: Mapping[Label, Optimum],
    ) -> Array:
        """Add what the age shares contribute. See `ungrouping.information` for the result."""
        n_strata, n_coefficients = information.stratum_index.shape
        return np.zeros((n_strata, len(information.effect_index) + n_coefficients, 0))

    # The results

    def reviewed(self, design: Design, sample: Sample, params: Mapping[Label, Array]) -> Design:
        """The design, less the support of any ages whose estimates cannot be trusted."""
        return design

    def checked_rows(self, grid: Grid) -> slice:
        """The observed rows whose events the fit is meant to reproduce."""
        return slice(None)

    def facts(self, design: Design) -> list[Fact]:
        """Its lines of the summary."""
        return self._age_facts(
            design.grid, "one bin" if design.totals.grouped_exposure else "empty"
        )

    @staticmethod
    def _age_facts(grid: Grid, treatment: str) -> list[Fact]:
        facts = []
        if grid.groups is not None:
            facts.append(("Closed groups:", f"{(grid.groups > 1).sum()}, {treatment}"))
        if grid.open_u is not None:
            low, high = grid.open_u
            facts.append(("Open interval:", f"[{low:g}, {high:g}), {treatment}"))
        return facts

    def notes(self) -> list[str]:
        """Its remarks below the summary."""
        return []


class Scheme(NamedTuple):
    """How the events and the ages of a model were observed."""

    events: EventScheme
    ages: AgeScheme

    def couples(self, n_causes: int) -> bool:
        """Whether the causes must be fitted together, in turns with an E-step."""
        return self.ages.couples or self.events.couples(n_causes)

    def check_options(self, options: Options) -> None:
        self.events.check_options(options)
        self.ages.check_options(options)

    def e_step(self, likelihoods: CauseLikelihoods, params: Mapping[Label, Array]) -> None:
        """Update the age shares, and then the expected event times, from the current hazards."""
        self.ages.e_step(likelihoods, params)
        self.events.e_step(likelihoods, params)

    def facts(self, design: Design) -> list[Fact]:
        return [*self.events.facts(), *self.ages.facts(design)]
