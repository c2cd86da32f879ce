"""The model-free estimate that belongs beside a fitted curve."""

from typing import Any

import numpy as np
import pandas as pd

from sm2ts.estimation.fit import CauseFit
from sm2ts.estimation.sample import removed
from sm2ts.lexis.empirical import aalen_johansen
from sm2ts.lexis.net import pohar_perme_curve
from sm2ts.lexis.records import Records


def fitted_records(own: CauseFit) -> Records:
    if own.fit.sample is None:
        raise removed("observed=")
    if own.fit.sample.records is None:
        raise ValueError("observed= needs the records: make the model with from_formula.")
    return own.fit.sample.records


def fitted_people(own: CauseFit) -> pd.DataFrame:
    """The rows that were fitted, each person's first, as the population of an average."""
    records, sample, design = fitted_records(own), own.sample, own.design
    if sample.source is not None:
        frame, kept = sample.source
        people = frame if kept is None else frame[kept]
    elif sample.columns or sample.lives:
        raise ValueError("Loaded results do not hold the covariates: pass data=.")
    else:
        people = pd.DataFrame(index=range(len(records)))
    columns = {
        design.names.u: records.u,
        design.names.weights: records.weights,
        design.offset_name: sample.offset,
    }
    if design.strata.names and sample.stratum is not None:
        columns |= dict(
            zip(design.strata.names, np.array(design.strata.levels, dtype=object)[sample.stratum].T)
        )
    people = people.assign(**{name: values for name, values in columns.items() if name})
    if sample.person is None or records.entry is None:
        return people
    order = np.lexsort([records.entry, sample.person])
    return people.iloc[order[np.unique(sample.person[order], return_index=True)[1]]]


def observed_curve(
    own: CauseFit,
    quantity: str,
    setting: dict[str, Any],
    within: bool | float,
    given: float | None,
    among: pd.DataFrame | None,
) -> pd.DataFrame:
    """Aalen-Johansen for the records of the setting's stratum whose u is `within` of its own.

    For an average over some of the fitted rows, `among` holds those.
    """
    records, design = fitted_records(own), own.design
    if design.totals.intervals:
        raise ValueError("observed= needs exact times. For intervals, use plot_check_fit.")
    chosen = np.ones(len(records), bool)
    if among is not None and len(among) < len(records):
        if (
            records.index is None
            or not records.index.is_unique
            or not among.index.isin(records.index).any()
        ):
            raise ValueError(
                "observed= needs data= to be rows of the fitted data, with their index."
            )
        chosen = np.asarray(records.index.isin(among.index))
    if "u" in setting:
        u, edges = setting["u"], design.grid.u_edges
        near = np.abs(records.u - u) <= (0.05 * np.ptp(edges) if within is True else within)
        for low, high in records.groups:
            near |= (low <= u < high) & (records.u == (low + high) / 2)
        if records.open_u is not None:
            near = np.where(records.u >= records.open_u[0], u >= records.open_u[0], near)
        chosen &= near
    if design.strata.names and all(name in setting for name in design.strata.names):
        chosen &= own.sample.stratum == design.strata.numbers(pd.DataFrame([setting]))[0]
    if not chosen.any():
        return pd.DataFrame({"s": [], "estimate": []})
    if design.population is not None and quantity != "survival":
        lives, last = own.sample.lives, records.exit[chosen].max(keepdims=True)
        if quantity != "net_survival" or lives is None:
            raise ValueError(
                "The causes of death are unseen: observed= goes with survival and net survival."
            )
        curve = pohar_perme_curve(
            records.take(chosen), design.population.life, lives.take(chosen), last, given or 0
        )
        return pd.DataFrame({"s": curve.times, "estimate": curve.survival})
    times, survival, incidence = aalen_johansen(records.take(chosen), given)
    cause = records.causes.index(setting.get("cause", own.label))
    return pd.DataFrame(
        {"s": times, "estimate": survival if quantity == "survival" else incidence[cause]}
    )
