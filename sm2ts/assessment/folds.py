"""Dealing people to folds.

They are put in the order of their outcomes, and each run of as many people as there are folds gives
one to each. So all folds have much the same events at much the same times. Otherwise a fold with
many events would be predicted from few, and its low risks would bias the pooled scores.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sm2ts._messages import plain, whole_number
from sm2ts._typing import Array, Label
from sm2ts.design.sample import Sample
from sm2ts.inference.resampling import signatures
from sm2ts.records.columns import refuse
from sm2ts.records.records import Clusters, Records
from sm2ts.records.source import labels_of_records
from sm2ts.records.weights import are_whole


@dataclass(frozen=True)
class Folds:
    """A frequency of w is w people, who may be dealt to several folds."""

    people: Clusters
    #: For each fold by name, the people in it, and the share of each one's copies that is.
    members: dict[Label, tuple[Array, Array]]

    def shares(self, name: Label) -> Array:
        """For each of the `people`, the share that a fold holds."""
        shares = np.zeros(len(self.people.copies))
        people, held = self.members[name]
        shares[people] = held
        return shares


def choose_folds(sample: Sample, folds: Any, rng: Any) -> Folds:
    """`folds` is the user's number of them, or a label for each row."""
    records = sample.records
    people = records.as_people()
    if np.ndim(folds) or isinstance(folds, str):
        return _named(labels_of_records(sample.source, records, "folds", folds), people)
    if not are_whole(people.copies):
        people = Clusters(people.number, np.ones(len(people.copies)))
    n_folds = whole_number("folds", folds, 2)
    if n_folds > people.copies.sum():
        raise ValueError(f"folds={n_folds} is more than the {people.copies.sum():,.0f} people.")
    order = np.lexsort([signatures(sample, people), *_outcomes(records, people)])
    return Folds(people, _dealt(order, np.rint(people.copies).astype(int), n_folds, rng))


def _named(labels: pd.Series, people: Clusters) -> Folds:
    fold, names = pd.factorize(labels, sort=True)
    if len(names) < 2:
        raise ValueError(f"folds: {labels.name!r} has one value, but two folds are needed.")
    of_person = np.zeros(len(people.copies), int)
    of_person[people.number] = fold
    remedy = "All of a person's rows must be in one fold."
    refuse(labels, of_person[people.number] != fold, "differs within an id", remedy)
    members = (np.flatnonzero(of_person == number) for number in range(len(names)))
    return Folds(people, {plain(n): (each, np.ones(len(each))) for n, each in zip(names, members)})


def _outcomes(records: Records, people: Clusters) -> list[Array]:
    """Each person's last exit, cause and stratum: keys of which the last sorts first."""
    keys = []
    for values in (records.exit, records.cause, records.stratum_or_zero):
        largest = np.full(len(people.copies), -np.inf)
        np.maximum.at(largest, people.number, values)
        keys.append(largest)
    return keys


def _dealt(order: Array, copies: Array, n_folds: int, rng: Any) -> dict[Label, tuple[Array, Array]]:
    """Each run of people, in this `order`, is dealt round from a random fold on."""
    ends = np.cumsum(copies[order])
    firsts = np.random.default_rng(rng).integers(n_folds, size=ends[-1] // n_folds + 1)
    n_runs, place = np.divmod(ends, n_folds)
    members: dict[Label, tuple[Array, Array]] = {}
    for fold in range(n_folds):
        dealt_so_far = n_runs + ((fold - firsts[n_runs]) % n_folds < place)
        counts = np.diff(dealt_so_far, prepend=0)
        people = order[counts > 0]
        members[fold + 1] = people, counts[counts > 0] / copies[people]
    return members
