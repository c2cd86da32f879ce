"""The model-free estimate that belongs beside a fitted curve."""

from typing import Any

import numpy as np
import pandas as pd

from sm2ts.estimation.fit import CauseFit
from sm2ts.estimation.sample import removed
from sm2ts.lexis.empirical import aalen_johansen


def observed_curve(
    own: CauseFit, quantity: str, setting: dict[str, Any], within: bool | float, start: float
) -> pd.DataFrame:
    """Aalen-Johansen for the records of the setting's stratum whose u is `within` of its own."""
    sample, design = own.fit.sample, own.design
    if sample is None:
        raise removed("observed=")
    if (records := sample.records) is None:
        raise ValueError("observed= needs the records: make the model with from_formula.")
    chosen = np.ones(len(records), bool)
    if "u" in setting:
        u, edges = setting["u"], design.grid.u_edges
        chosen = np.abs(records.u - u) <= (0.05 * np.ptp(edges) if within is True else within)
        if records.open_u is not None:
            chosen = np.where(records.u >= records.open_u[0], u >= records.open_u[0], chosen)
    if design.strata.names and all(name in setting for name in design.strata.names):
        chosen &= sample.stratum == design.strata.numbers(pd.DataFrame([setting]))[0]
    if not chosen.any():
        return pd.DataFrame({"s": [], "estimate": []})
    times, survival, incidence = aalen_johansen(records.take(chosen), start)
    cause = records.causes.index(setting.get("cause", own.label))
    return pd.DataFrame(
        {"s": times, "estimate": survival if quantity == "survival" else incidence[cause]}
    )
