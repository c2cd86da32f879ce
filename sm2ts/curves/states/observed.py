"""The Aalen-Johansen estimate that belongs beside a fitted model's state probabilities."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sm2ts._typing import Array, Label
from sm2ts.curves.populations.observed import last_reliable_time
from sm2ts.fitting.states import StateFit
from sm2ts.lexis.empirical import state_occupation
from sm2ts.records.multistate.histories import tolerance
from sm2ts.records.multistate.states import START
from sm2ts.records.records import Records


def stays_from(
    fit: StateFit, origin: Label, given: float | None, chosen: Array
) -> tuple[Records, dict[Label, Records]]:
    """The `chosen` records of the cohort, and their stays in the origin and each later state.

    With `given`, only those of the people who were in the `origin` at that time.
    """
    people = fit.cohort_for("observed=").records
    if given is not None:
        there, _ = people_in(fit, origin, given)
        person = np.arange(len(people)) if people.person is None else people.person
        chosen = np.isin(person, person[there[chosen[there]]])
    stays = {}
    for state in list(fit.fits)[list(fit.fits).index(origin) :]:
        records, rows = _stays_since_start(fit, state)
        stays[state] = records.take(chosen[rows])
    return people.take(chosen), stays


def observed_states(
    fit: StateFit, origin: Label, given: float | None, chosen: Array
) -> pd.DataFrame:
    """A column for each state, indexed by time. With `given` it is a landmark estimate."""
    states = fit.outline.states.names
    people, stays = stays_from(fit, origin, given, chosen)
    if not len(people):
        return pd.DataFrame(columns=states, dtype=float)
    near = tolerance(fit.cohort_for("observed=").records)
    after = None if given is None else given + near
    times, probabilities = state_occupation(_with_ties(stays, near), states, after)
    scheme = fit.fits[START].design.scheme.events
    survival = scheme.model_free_survival(people, given, False)
    shown = times <= last_reliable_time(survival, scheme, people, net=False)
    return pd.DataFrame(probabilities.T, times, states)[shown]


def people_in(fit: StateFit, state: Label, time: float) -> tuple[Array, Array]:
    """The cohort's rows that are at risk in a state just after a time, and when they entered."""
    stays, rows = _stays_since_start(fit, state)
    just_after = time + tolerance(fit.cohort_for("A landmark").records)
    is_there = (stays.entry_or_zero <= just_after) & (just_after < stays.exit)
    entered = np.zeros(len(stays)) if state == START else np.minimum(stays.u, time)
    return rows[is_there], entered[is_there]


def _stays_since_start(fit: StateFit, state: Label) -> tuple[Records, Array]:
    """The stays in a state, timed from the start; and their rows in the cohort."""
    cohort = fit.cohort_for("observed=")
    sample = fit.fits[state].sample_for("observed=")
    stays = sample.records
    if state != START:
        stays = replace(stays, entry=stays.u + stays.entry_or_zero, exit=stays.u + stays.exit)
    return stays, sample.rows_among(cohort)


def _with_ties(stays: dict[Label, Records], near: float) -> dict[Label, Records]:
    """With times that are this near made equal. An entry plus a stay has rounding error."""
    ends = [times for each in stays.values() for times in (each.entry_or_zero, each.exit)]
    every = np.unique(np.concatenate(ends))
    distinct = every[np.diff(every, prepend=-np.inf) > near]

    def tied(times: Array) -> Array:
        return distinct[np.searchsorted(distinct, times, "right") - 1]

    return {
        state: replace(each, entry=tied(each.entry_or_zero), exit=tied(each.exit))
        for state, each in stays.items()
    }
