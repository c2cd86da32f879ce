"""What a hazard model is, apart from its data. A design tells of no one."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from sm2ts._messages import listing, suggestion
from sm2ts._typing import Array, Label
from sm2ts.formula.covariates import Covariates
from sm2ts.lexis.grid import Grid
from sm2ts.lexis.life import Life
from sm2ts.lexis.patterns import Strata
from sm2ts.lexis.records import Names
from sm2ts.lexis.support import Support
from sm2ts.splines.surfaces import Surface
from sm2ts.terms.base import Term
from sm2ts.terms.baseline import Baseline


@dataclass(frozen=True, eq=False)
class Cause:
    """One cause's log-hazard: the covariates' terms, then a surface for each stratum."""

    label: Label
    surface: Surface
    strata: Strata
    covariates: Covariates
    #: Events in each stratum.
    events: Array
    #: The sums of y log(exposure) and of log(y!) over the pooled table that is fitted.
    sums: tuple[float, float]

    @cached_property
    def effects(self) -> list[Term]:
        return [entry.term for entry in self.covariates.entries]

    @cached_property
    def baseline(self) -> Baseline:
        levels = self.strata.levels
        suffixes = [":" * bool(level) + ", ".join(map(str, level)) for level in levels]
        return Baseline("surface", self.surface, suffixes)

    @cached_property
    def n_effects(self) -> int:
        return sum(term.size for term in self.effects)

    @property
    def size(self) -> int:
        return self.n_effects + self.baseline.size

    def terms(self) -> Iterator[tuple[Term, slice]]:
        """Each term, with its place among the cause's parameters."""
        first = 0
        for term in (*self.effects, self.baseline):
            yield term, slice(first, first := first + term.size)


class Totals(NamedTuple):
    records: int | None
    dropped: int
    exposure: float
    #: That in the open interval and in other groups of u.
    open_exposure: float
    #: Bins with exposure in the pooled table that is fitted.
    bins: int
    #: The earliest time at which anybody is at risk.
    first_entry: float
    #: Rows left out because their u is far from all others.
    outliers: int = 0
    #: Whether some `id` has several events.
    repeats: bool = False
    #: Events that are known only to lie in an interval.
    intervals: int = 0


class Population(NamedTuple):
    """What an excess hazard is added to."""

    life: Life
    #: The records' columns for the life table's `by`, and for the year if there is one.
    by: list[str]
    year: str | None
    #: A typical value of each.
    reference: dict[str, Any]
    period: tuple[float, float] | None
    #: The deaths that the life table expects in the cohort.
    expected: float


@dataclass(frozen=True)
class Design:
    grid: Grid
    names: Names
    #: The causes that are fitted.
    causes: tuple[Cause, ...]
    #: The labels of all causes in the data.
    observed_causes: tuple[Label, ...]
    ungroup: str
    offset_name: str | None
    support: Support
    totals: Totals
    population: Population | None = None

    @property
    def labels(self) -> list[Label]:
        return [cause.label for cause in self.causes]

    @property
    def strata(self) -> Strata:
        return self.causes[0].strata

    @property
    def incomplete(self) -> str:
        """What kind of model this is, if the causes or the times of its events are unseen."""
        if self.totals.intervals:
            return "a model of interval-censored records"
        return "an excess hazard model" if self.population and self.population.expected else ""

    @property
    def grouped(self) -> bool:
        """Whether anybody's u needs ungrouping."""
        return len(self.grid.in_groups) > 0 and self.totals.open_exposure > 0

    @property
    def joint(self) -> bool:
        return self.grouped and self.ungroup == "joint"


def find_cause(cause: Any, labels: list[Label], argument: str = "cause") -> Label:
    """The label of a cause, which may be left out if there is only one."""
    if cause is None and len(labels) == 1:
        return labels[0]
    if cause is None:
        raise ValueError(f"There are several causes: choose one of {listing(labels)} with cause=.")
    if cause not in labels:
        raise ValueError(
            f"{argument}: the data have no events of cause {cause!r}. {suggestion(cause, labels)}"
        )
    return labels[labels.index(cause)]


def by_cause(
    settings: Mapping[str, Any], defaults: Mapping[str, Any], labels: list[Label]
) -> dict[Label, dict[str, Any]]:
    """Each cause's settings. A setting is one value for all, or a dict by cause."""
    own: dict[Label, dict[str, Any]] = {label: {} for label in labels}
    for name, default in defaults.items():
        value = settings.get(name, default)
        given = value if isinstance(value, dict) else dict.fromkeys(labels, value)
        for key in given:
            find_cause(key, labels, name)
        for label in labels:
            own[label][name] = given.get(label, default)
    return own
