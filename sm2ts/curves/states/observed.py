"""The Aalen-Johansen estimate that belongs beside a fitted model's state probabilities."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm2ts._typing import Array, Label
from sm2ts.curves.populations.observed import chosen_records, last_reliable_time
from sm2ts.fitting.states import StateFit
from sm2ts.lexis.empirical import state_occupation
from sm2ts.records.records import Records
from sm2ts.records.states import START

#: An entry plus a stay misses the recorded time by rounding error. Times are compared to so many
#: digits of the longest follow-up.
_DIGITS = 9


def observed_states(
    fit: StateFit,
    origin: Label,
    given: float | None,
    setting: dict[str, Any],
    within: bool | float,
    among: pd.DataFrame | None,
) -> pd.DataFrame:
    """A column for each state, indexed by time. The people are those of an `observed_curve`.

    With `given` it is a landmark estimate: of those who were in the `origin` at that time.
    """
    cohort = fit.cohort_for("observed=")
    people = cohort.records
    design = fit.fits[START].design
    states = fit.outline.states.names
    unit = float(people.exit.max())
    samples = {state: each.sample_for("observed=") for state, each in fit.fits.items()}
    reachable = list(samples)[list(samples).index(origin) :]
    stays = {state: _since_start(state, samples[state].records, unit) for state in reachable}
    rows = {state: samples[state].rows_among(cohort) for state in reachable}

    chosen = chosen_records(cohort, design, setting, within, among)
    if given is not None:
        there, _ = people_in(fit, origin, given)
        given = float(_rounded(np.array(given), unit))
        person = np.arange(len(people)) if people.person is None else people.person
        chosen &= np.isin(person, person[there])
    if not chosen.any():
        return pd.DataFrame(columns=states, dtype=float)
    stays = {state: records.take(chosen[rows[state]]) for state, records in stays.items()}
    times, probabilities = state_occupation(stays, states, given)
    scheme = design.scheme.events
    survival = scheme.model_free_survival(people.take(chosen), given, False)
    shown = times <= last_reliable_time(survival, scheme, people.take(chosen), net=False)
    return pd.DataFrame(probabilities.T, times, states)[shown]


def people_in(fit: StateFit, state: Label, time: float) -> tuple[Array, Array]:
    """The cohort's rows that are at risk in a state just after a time, and when they entered."""
    cohort = fit.cohort_for("A landmark")
    sample = fit.fits[state].sample_for("A landmark")
    unit = float(cohort.records.exit.max())
    stays = _since_start(state, sample.records, unit)
    landmark = _rounded(np.array(time), unit)
    is_there = (stays.entry_or_zero <= landmark) & (landmark < stays.exit)
    entered = np.zeros(len(stays)) if state == START else np.minimum(stays.u, time)
    return sample.rows_among(cohort)[is_there], entered[is_there]


def _since_start(state: Label, stays: Records, unit: float) -> Records:
    entered = 0 if state == START else stays.u
    entry = _rounded(entered + stays.entry_or_zero, unit)
    return replace(stays, entry=entry, exit=_rounded(entered + stays.exit, unit))


def _rounded(times: Array, unit: float) -> Array:
    return np.round(times / unit, _DIGITS) * unit
