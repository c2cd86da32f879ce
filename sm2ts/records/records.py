"""The records: one immutable value that says what every row and every weight means."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sm2ts._typing import Array, Label
from sm2ts.records import people
from sm2ts.records.lives import Lives
from sm2ts.records.roles import Names
from sm2ts.records.weights import SAMPLING, Weighting, kish_unit, snapped

#: The fields that are arrays with a value for each row.
_ARRAYS = ("u", "exit", "cause", "entry", "after", "weights", "person", "stratum", "offset")


class Clusters(NamedTuple):
    """The independent units of the records, for a robust covariance or the bootstrap."""

    #: Each record's cluster, numbered from 0.
    number: Array
    #: For each cluster, how many like it there are. Only frequencies make this other than 1.
    copies: Array

    @classmethod
    def of(cls, labels: Any) -> "Clusters":
        """Clusters by label. A row that a frequency repeats stays within its cluster."""
        number, distinct = pd.factorize(labels)
        return cls(number, np.ones(len(distinct)))

    def of_rows(self, rows: Array) -> "Clusters":
        """The clusters of some of the records. They keep their numbers."""
        return Clusters(self.number[rows], self.copies)

    def renumbered(self) -> "Clusters":
        """Without the clusters that have no record."""
        number, kept = pd.factorize(self.number)
        return Clusters(number, self.copies[kept])


@dataclass(frozen=True)
class Records:
    """One spell, (entry, exit], a row. The arrays are read-only."""

    u: Array
    exit: Array
    #: An index of `causes`; -1 for censoring.
    cause: Array
    causes: tuple[Label, ...]
    names: Names = field(default_factory=Names)
    #: None if everybody enters at 0.
    entry: Array | None = None
    #: If any event is known only to lie in (after, exit]; it equals `exit` for the other rows.
    after: Array | None = None
    #: Positive, and in the unit of `weighting`.
    weights: Array | None = None
    weighting: Weighting = field(default_factory=Weighting)
    #: Each row's `id` and stratum, numbered from 0.
    person: Array | None = None
    stratum: Array | None = None
    offset: Array | None = None
    lives: Lives | None = None
    #: A `Life`, if exposure is counted in the deaths that it expects of the `lives`.
    reference: Any = None
    open_u: tuple[float, float] | None = None
    #: The closed age groups. Their records have the midpoint as `u`.
    age_groups: tuple[tuple[float, float], ...] = ()
    #: Each row's position in the user's frame, and its label there for messages.
    position: Any = None
    index: pd.Index | None = None
    #: How often each status label occurred.
    tally: Counter[Any] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        for name, values in self._arrays().items():
            view = values.view()
            view.flags.writeable = False
            object.__setattr__(self, name, view)

    def _arrays(self) -> dict[str, Any]:
        every = {name: getattr(self, name) for name in _ARRAYS}
        return {name: values for name, values in every.items() if values is not None}

    def __len__(self) -> int:
        return len(self.u)

    def take(self, rows: Array | slice) -> "Records":
        """Some of the rows, by a mask, positions or a slice."""
        chosen = {name: values[rows] for name, values in self._arrays().items()}
        if self.position is not None:
            chosen["position"] = self.position[rows]
        if self.index is not None:
            chosen["index"] = self.index[rows]
        return replace(self, lives=self.lives and self.lives.take(rows), **chosen)

    def copied(self) -> "Records":
        """With arrays that share no memory with the user's data."""
        return replace(self, **{name: values.copy() for name, values in self._arrays().items()})

    def series(self, values: Array, name: str) -> pd.Series:
        """Values for these rows with the user's index, to name them in a message."""
        return pd.Series(values, index=self.index, name=name, copy=False)

    @property
    def known_u(self) -> Array:
        """The values of u below any open interval."""
        return self.u if self.open_u is None else self.u[self.u < self.open_u[0]]

    @property
    def in_age_group(self) -> Array:
        """Whose u is known only to lie in a group, open or closed."""
        midpoints = [(low + high) / 2 for low, high in self.age_groups]
        open_from = np.inf if self.open_u is None else self.open_u[0]
        return np.isin(self.u, midpoints) | (self.u >= open_from)

    @property
    def entry_or_zero(self) -> Array:
        return np.zeros(len(self)) if self.entry is None else self.entry

    @property
    def stratum_or_zero(self) -> Array:
        return np.zeros(len(self), np.intp) if self.stratum is None else self.stratum

    # What the weights mean

    @property
    def weight_or_one(self) -> Array:
        return np.ones(len(self)) if self.weights is None else self.weights

    @property
    def row_counts(self) -> Array:
        """How often each row occurs in the data: its frequency. A sampling weight counts once."""
        return np.ones(len(self)) if self.weighting.is_sampling else self.weight_or_one

    @property
    def n_repeated(self) -> float:
        """The number of rows if frequencies repeated them; never less than there are."""
        if self.weights is None or self.weighting.is_sampling:
            return len(self)
        return max(len(self), float(self.weights.sum()))

    def with_weight_type(self, weight_type: str | None) -> "Records":
        """With the weights read as that type, and in its unit."""
        if self.weights is None:
            return self
        given = self.weights * self.weighting.unit
        weighting = replace(self.weighting, weight_type=weight_type, unit=1.0, event_total=0.0)
        if weight_type == SAMPLING:
            of_events = given[self.cause >= 0]
            unit = kish_unit(of_events)
            weighting = replace(weighting, unit=unit, event_total=float(of_events.sum()))
        return replace(self, weights=snapped(given / weighting.unit), weighting=weighting)

    def dispersion(self, label: Label) -> float:
        """The variance of a cause's weighted count of events over its mean. 1 for frequencies."""
        return self._kish_unit(label) if self.weighting.is_sampling else 1.0

    def cautious_dispersion(self, label: Label) -> float:
        """The same for a warning, which must also hold if doubtful weights are sampling weights."""
        return self._kish_unit(label) if self.weighting.is_doubtful else self.dispersion(label)

    def ends_in(self, label: Label) -> Array:
        """Which records end in an event of this cause."""
        return self.cause == self.causes.index(label)

    def _kish_unit(self, label: Label) -> float:
        of_events = self.weight_or_one[self.ends_in(label)]
        return float(snapped(np.array(kish_unit(of_events))))

    @property
    def squared_weights(self) -> Array:
        """What each row adds to the variance of a weighted sum, for a summand of 1."""
        return self.weight_or_one ** (2 if self.weighting.is_sampling else 1)

    # Which rows are one person

    @property
    def is_first_spell(self) -> Array:
        """Which rows stand for their person at the start of follow-up."""
        if self.person is None:
            return np.ones(len(self), bool)
        return people.first_spells(self.person, self.entry_or_zero)

    @cached_property
    def headcounts(self) -> Array | None:
        """How many people each row stands for, in a mean or a median. None if each is one.

        A person's spells share that person's weight by the time that they last.
        """
        if self.person is None or self.entry is None:
            return self.weights
        return self.weight_or_one * people.shares_of_follow_up(self.person, self.entry, self.exit)

    def headcounts_at(self, rows: Array) -> Array:
        """The headcounts of the rows at these positions, as numbers even if each is one."""
        return np.ones(len(rows)) if self.headcounts is None else self.headcounts[rows]

    @cached_property
    def _episodes(self) -> Array:
        if self.person is None or self.entry is None:
            return np.arange(len(self))
        return people.episodes(self.person, self.u, self.entry, self.exit, self.cause < 0)

    @property
    def last_spells(self) -> Array:
        """For each row, the position of the spell that ends its episode."""
        if self.person is None or self.entry is None:
            return np.arange(len(self))
        _, last = self._ends_of_episodes()
        return last[self._episodes]

    def _ends_of_episodes(self) -> tuple[Array, Array]:
        """The positions of each episode's first spell, and of its last."""
        order = np.lexsort([self.exit, self.entry_or_zero, self._episodes])
        sizes = np.bincount(self._episodes)
        ends = np.cumsum(sizes)
        return order[ends - sizes], order[ends - 1]

    def unsplit(self) -> "Records":
        """With spells that go on from one another joined again, so that their cuts leave no trace.

        A joined row is its last spell, from the entry of its first.
        """
        if self.person is None or self.entry is None:
            return self
        first, last = self._ends_of_episodes()
        entry = self.entry[first]
        return replace(self.take(last), entry=entry if entry.any() else None)

    def as_episodes(self) -> Clusters:
        """Each unbroken stretch of follow-up as a cluster."""
        return self.as_people(self._episodes)

    def as_people(self, ids: Any = None) -> Clusters:
        """Each person as a cluster: by these `ids`, or else the model's, or else each row.

        With frequencies, a history whose spells all have the weight w is that of w people.
        """
        if ids is None:
            ids = np.arange(len(self)) if self.person is None else self.person
        clusters = Clusters.of(ids)
        if self.weights is None or self.weighting.is_sampling:
            return clusters
        number = clusters.number
        weight = np.zeros(len(clusters.copies))
        weight[number] = self.weights
        one_weight = np.bincount(number, self.weights != weight[number]) == 0
        one_history = np.bincount(number, people.first_spells(number, self.entry_or_zero)) == 1
        return Clusters(number, np.where(one_weight & one_history, weight, 1.0))

    @property
    def has_repeated_events(self) -> bool:
        """Whether some person has several events."""
        return self.person is not None and bool(np.bincount(self.person, self.cause >= 0).max() > 1)
