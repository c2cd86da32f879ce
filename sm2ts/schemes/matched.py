"""What the schemes share whose records are matched to a life table."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from sm2ts._messages import listing, plain
from sm2ts._typing import Array
from sm2ts.design.design import Design
from sm2ts.design.sample import Sample
from sm2ts.design.scheme import EventScheme
from sm2ts.lifetables.life import Life
from sm2ts.lifetables.suitability import check_reach, warn_if_other_sex
from sm2ts.records.intake import Arguments, Intake, ReadingRules, report_missing, take_in
from sm2ts.records.lives import Lives, calendar_years, centred
from sm2ts.records.period import checked_period, within_period, year_arguments
from sm2ts.records.records import Records
from sm2ts.records.weights import weighted_medians

Self = TypeVar("Self", bound="MatchedDeaths")


@dataclass(frozen=True)
class MatchedDeaths(EventScheme):
    """Make one with `of`. The fields after `life` are filled in from the records."""

    reads_years = True
    #: What messages call the thing that is estimated.
    subject: ClassVar[str]

    life: Life
    #: The name of the year in which follow-up starts; None without one.
    year: str | None = None
    #: The records' names for the life table's `by`.
    by: tuple[str, ...] = ()
    #: Whether a whole year is its middle. It is 1 January only if the fitted decimal years had one.
    whole_years_are_middles: bool = True
    #: A typical value of the year and of each of `by`.
    typical: dict[str, Any] = field(default_factory=dict)
    #: The deaths that the life table expects in the cohort.
    expected: float = 0.0

    @classmethod
    def of(cls: type[Self], life_table: Any, year: Any) -> Self:
        if not isinstance(life_table, Life):
            raise TypeError(
                f"life_table must be a LifeTable, not {type(life_table).__name__}. Use "
                "sm2ts.LifeTable or sm2ts.read_life_table."
            )
        if year is None and life_table.first_year is not None:
            raise TypeError("year= is required: the life table's rates change with the year.")
        return cls(life_table.copied())

    def arguments(self, frame: pd.DataFrame) -> Arguments:
        return [("by", values) for values in self.life.columns(frame)]

    def _matched(self: Self, intake: Intake) -> tuple[Self, Records]:
        """The scheme for these records, and the records with who they are in the life table."""
        records = intake.records
        if records.after is not None:
            raise ValueError(
                f"Leave out after=: for {self.subject}, the population's rate is needed at the "
                "time of each death, which registries know."
            )
        if len(records.known_u) == len(records):
            records = replace(records, open_u=None)
        if len(records.causes) > 1:
            event = "death from any cause" if self.life.all_causes else "that of the table's rates"
            raise ValueError(
                f"status {records.names.status!r} has the causes {listing(records.causes)}, but "
                f"{self.subject} needs one: {event}. Pass a column of 0 and 1."
            )
        keys = intake.values("by")
        scheme = replace(self, by=tuple(str(key.name) for key in keys))
        years = np.zeros(len(records))
        for given in intake.values("year"):
            years = calendar_years(given)
            is_whole = years == np.floor(years)
            middles = bool(is_whole.all() or not is_whole.any())
            scheme = replace(scheme, year=str(given.name), whole_years_are_middles=middles)
            years = scheme.decimal_years(years)
        ages = records.u.copy()
        is_exact = ~records.in_age_group
        ages[is_exact] = centred(ages[is_exact])
        lives = Lives(self.life.subpopulations(keys, len(records)), ages, years)
        return scheme, replace(records, lives=lives)

    def check_records(self, records: Records, frame: pd.DataFrame) -> None:
        check_reach(self.life, records)
        warn_if_other_sex(self.life, frame, records)

    def decimal_years(self, years: Array) -> Array:
        """Each whole year as the fit took it, whatever the other values are."""
        return years + 0.5 * self.whole_years_are_middles * (years == np.floor(years))

    def read(
        self, frame: pd.DataFrame, arguments: Arguments, rules: ReadingRules, year: Any, period: Any
    ) -> Records:
        """The records for an estimate without a model. `year` and `period` are the user's."""
        period = checked_period(period)
        arguments = [*arguments, *self.arguments(frame), *year_arguments(year, period, True)]
        intake = take_in(frame, arguments, rules)
        _, records = self.adopt(intake)
        records = within_period(records, intake, period)
        self.check_records(records, frame)
        report_missing(intake.n_missing)
        records.weighting.warn_if_doubtful()
        return records

    def finish(self, design: Design, sample: Sample, intake: Intake) -> Design:
        events = replace(self, typical=self._typical_values(intake))
        return replace(design, scheme=design.scheme._replace(events=events))

    def _typical_values(self, intake: Intake) -> dict[str, Any]:
        """The life table's first subpopulation that occurs, in the middle of the median year."""
        lives = intake.records.lives
        assert lives is not None
        first = lives.subpopulation.argmin()
        typical = {str(key.name): plain(key.iloc[first]) for key in intake.values("by")}
        if self.year is not None:
            year = int(np.mean(weighted_medians(lives.year, intake.records.headcounts)))
            typical[self.year] = year if self.whole_years_are_middles else year + 0.5
        return typical

    @property
    def reference(self) -> dict[str, Any]:
        return self.typical

    def lives(self, people: pd.DataFrame, u: Array) -> Lives:
        """Who the people of a curve are in the life table."""
        life = self.life
        subpopulation = life.subpopulations([people[name] for name in self.by], len(people))
        years = np.zeros(len(u))
        if self.year is not None:
            years = self.decimal_years(calendar_years(people[self.year]))
        return Lives(subpopulation, u, years)
