"""The model-free estimate that belongs beside a fitted curve, and the people that it is of."""

from typing import Any

import numpy as np
import pandas as pd

from sm2ts._typing import Array, Label
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.quantities import Kind, Quantity
from sm2ts.design.design import Design
from sm2ts.design.sample import Sample, removed
from sm2ts.design.scheme import EventScheme, StepCurve
from sm2ts.lexis.binning import BLOCK
from sm2ts.records.records import Records

#: By default, the records near a curve's u are those within this share of the range of u.
_NEAR = 0.05
#: An estimate is mostly noise once survival over the root of the number at risk exceeds this...
_MOST_NOISE = 0.09
#: ...and those at risk are under this share of their peak, which spares a small cohort.
_FEW_AT_RISK = 0.1


def cohort_of(hazards: Hazards, what: str) -> Sample:
    """The records of all the fitted people, or an error that says `what` needs them."""
    if hazards.cohort is None:
        raise removed(what)
    if not hazards.cohort.has_records:
        raise ValueError(f"{what} needs the records: make the model with from_formula.")
    return hazards.cohort


def fitted_people(hazards: Hazards, what: str) -> pd.DataFrame:
    """The rows that were fitted, as the population of an average."""
    sample = cohort_of(hazards, what)
    records = sample.records
    if sample.source is not None and sample.source.frame is not None:
        return sample.source.frame.iloc[records.position]
    if hazards.variables or hazards.frailty_variables or records.lives:
        raise ValueError("Loaded results do not hold the covariates: pass data=.")
    design = hazards.design
    names = design.names
    roles = {names.role("weights"): records.weights}
    if design.offset_name is not None:
        roles[names.setting(design.offset_name)] = records.offset
    levels = np.array(design.strata.levels, dtype=object)[records.stratum_or_zero]
    roles |= {names.setting(name): values for name, values in zip(design.strata.names, levels.T)}
    columns = {role.column: values for role, values in roles.items() if role is not None}
    u = names.role("u")
    if u is not None:  # as the model would read it
        columns[u.column] = records.u * u.per_year
    return pd.DataFrame(columns, range(len(records)))[records.is_first_spell]


def observed_curve(
    records: Records, scheme: EventScheme, quantity: Quantity, cause: Label, given: float | None
) -> pd.DataFrame:
    """The model-free estimate of a quantity from some records, for as long as it is reliable."""
    if not len(records):
        return pd.DataFrame({"s": [], "estimate": []})
    survival = scheme.model_free_survival(records, given, quantity.is_net)
    curve = survival
    if quantity.kind is not Kind.SURVIVAL:
        curve = scheme.model_free_incidence(records, given, cause)
    shown = curve.times <= last_reliable_time(survival, scheme, records, quantity.is_net)
    return pd.DataFrame({"s": curve.times[shown], "estimate": curve.values[shown]})


def chosen_records(
    sample: Sample,
    design: Design,
    setting: dict[str, Any],
    within: bool | float,
    among: pd.DataFrame | None,
) -> Array:
    """Which records are of the setting's stratum, and have a u that is `within` of its own.

    For an average over some of the fitted rows, `among` holds those.
    """
    records = sample.records
    chosen = np.ones(len(records), bool) if among is None else _is_among(sample, among)
    if "u" in setting:
        chosen &= _is_near(records, setting["u"], distance_of(within, design))
    if design.strata.names and all(name in setting for name in design.strata.names):
        chosen &= records.stratum == design.strata.numbers(pd.DataFrame([setting]))[0]
    return chosen


def distance_of(within: bool | float, design: Design) -> float:
    """How near a record's u must be to a curve's: the user's number, or else the default."""
    return _NEAR * float(np.ptp(design.grid.u_edges)) if isinstance(within, bool) else within


def numbers_at_risk(records: Records, times: Array) -> Array:
    """How many people could have an event at each time. Sampling weights do not count."""
    counts = records.row_counts
    entry = np.where(records.entry_or_zero > 0, records.entry_or_zero, -np.inf)
    just_before = times * (1 - 1e-9)
    return np.array([counts[(entry < t) & (t <= records.exit)].sum() for t in just_before])


def last_reliable_time(
    survival: StepCurve, scheme: EventScheme, records: Records, net: bool
) -> float:
    """When those at risk become too few for the survival that they stand for.

    They count by Kish's effective number, which for Aalen-Johansen is the plain one. Pohar Perme's
    weights leave far fewer: in the end some very old survivors carry the whole estimate.
    """
    times = np.linspace(survival.times[0], survival.times[-1], 61)
    totals = np.zeros(len(times))
    squares = np.zeros(len(times))
    for first in range(0, len(records), BLOCK):
        block = records.take(slice(first, first + BLOCK))
        is_at_risk = (block.entry_or_zero[:, None] <= times) & (block.exit[:, None] >= times)
        weights = is_at_risk * scheme.model_free_weights(block, times, net)
        totals += block.weight_or_one @ weights
        squares += block.squared_weights @ weights**2
    at_risk = totals**2 / np.where(squares > 0, squares, 1)
    is_noisy = np.interp(times, *survival) > _MOST_NOISE * np.sqrt(at_risk)
    too_few = is_noisy & (at_risk < _FEW_AT_RISK * at_risk.max())
    too_few[: at_risk.argmax()] = False  # with late entry, people are still to come
    return float(times[too_few.argmax()]) if too_few.any() else np.inf


def _is_among(sample: Sample, frame: pd.DataFrame) -> Array:
    """Which records are rows of the frame. Beside another whole population, all of them."""
    records = sample.records
    source = sample.source
    chosen = np.zeros(len(records), bool)
    if source is not None and source.has_follow_up(frame):
        chosen = np.isin(records.position, source.positions(frame))
    elif records.index is not None and records.index.is_unique:
        chosen = np.array(records.index.isin(frame.index))
    if chosen.any():
        return chosen
    if len(frame) < len(records):
        raise ValueError(
            "observed= and at_risk= need data= to be rows of the fitted data, with their index."
        )
    return np.ones(len(records), bool)


def _is_near(records: Records, u: float, distance: float) -> Array:
    """An age group is near only to the values of u within it."""
    near = np.abs(records.u - u) <= distance
    for low, high in records.age_groups:
        if low <= u < high:
            near |= records.u == (low + high) / 2
    if records.open_u is None:
        return near
    low, _ = records.open_u
    return np.where(records.u >= low, u >= low, near)
