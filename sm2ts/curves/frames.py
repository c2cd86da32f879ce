"""Laying out curves as a tidy DataFrame.

Causes vary slowest, then the settings of the covariates, then u or the rows of the user's frame,
and s fastest.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sm2ts._typing import Array
from sm2ts.curves.columns import UNIT, unreserved
from sm2ts.curves.contrasts import NOTHING
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.quantities import Kind, Quantity
from sm2ts.curves.request import CurveRequest
from sm2ts.curves.rows import RequestedRows
from sm2ts.curves.uncertainty.collector import CurveValues
from sm2ts.curves.uncertainty.links import finite_exp


def tidy_frame(
    hazards: Hazards,
    request: CurveRequest,
    times: Mapping[str, Array],
    values: CurveValues,
    supported: Array,
    settings: pd.DataFrame,
    rows: RequestedRows | None = None,
) -> pd.DataFrame:
    """The frame of curves for each of the `settings` in turn, and within that for each row.

    `times` has any of u, s and t. They and `supported` broadcast to (profiles, times).
    """
    if not hazards.design.names.u:
        times = {"s": times["s"]}
    quantity = request.quantity
    results = _results(quantity, values, supported)
    if request.with_unit:
        results[UNIT] = values.unit.transpose(2, 0, 1)
    if rows is not None:
        # A shared s is known even for a row that is left out.
        by_row = {
            name: rows.restored(np.broadcast_to(column, supported.shape), np.nan)
            for name, column in times.items()
            if name != "s" or len(column) > 1
        }
        times = {**times, **by_row}
        results = {
            name: rows.restored(column, False if name == "supported" else np.nan)
            for name, column in results.items()
        }
    shape = results["estimate"].shape
    _, n_profiles, _ = shape
    columns = dict(times)
    for name, setting in settings.items():
        repeated = np.repeat(setting.to_numpy(), n_profiles // len(settings))
        heading = f"{name}_" if name == hazards.label_column else unreserved(name)
        columns[heading] = repeated[:, None]
    if rows is not None and rows.ids is not None:
        columns[unreserved(str(rows.ids.name))] = np.resize(rows.ids.to_numpy(), (n_profiles, 1))
    if hazards.labelled and not quantity.overall:
        labels = [hazards.labels[number] for number in hazards.outputs]
        dtype = int if all(isinstance(label, int) for label in labels) else object
        columns[hazards.label_column] = np.array(labels, dtype)[:, None, None]
    index = None
    if rows is not None:
        position = np.resize(np.arange(len(rows.index)), n_profiles)
        index = rows.index[np.broadcast_to(position[:, None], shape).ravel()]
    flat = {name: np.broadcast_to(v, shape).flatten() for name, v in (columns | results).items()}
    return pd.DataFrame(flat, index)


def _results(quantity: Quantity, values: CurveValues, supported: Array) -> dict[str, Array]:
    """The frame's last five columns, each (outputs, profiles, times)."""
    estimate, se, lower, upper, determined, _ = (each.transpose(2, 0, 1) for each in values)
    if quantity.is_held_as_log:
        estimate, lower, upper = map(finite_exp, (estimate, lower, upper))
        se = estimate * se
    results = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
    if not quantity.overall and quantity.kind is not Kind.LOG_HAZARD:
        results = {name: column * (np.abs(column) > NOTHING) for name, column in results.items()}
    return results | {"supported": supported & (determined > 0)}
