"""A fitted cause's data in the user's own columns: by record, and as Poisson observations."""

import numpy as np
import pandas as pd

from sm2ts._typing import Array
from sm2ts.fitting.fit import CauseFit
from sm2ts.records.roles import column_named
from sm2ts.terms.clocks import Clock

#: The columns of a frame of observations, apart from the covariates'.
_OWN_COLUMNS = ("u", "s", "t", "events", "exposure", "fitted", "residual")


def record_values(fitted: CauseFit, name: str) -> pd.Series | None:
    """Each record's value of a column of the fitted frame, of the strata or of a term."""
    sample = fitted.sample
    if not sample.has_records:
        return None
    records = sample.records
    if sample.source is not None and sample.source.frame is not None:
        values = column_named(sample.source.frame, name)
        if values is not None:
            return values.iloc[records.position]
    if name in fitted.strata.names:
        levels = [level[fitted.strata.names.index(name)] for level in fitted.strata.levels]
        return pd.Series(levels).iloc[records.stratum_or_zero]
    entries = fitted.cause.covariates.entries
    for entry, columns in zip(entries, sample.columns.get(fitted.label, [])):
        values = entry.values_behind(columns, name)
        if values is not None:
            return values
    return pd.Series(records.u) if name == fitted.design.names.u else None


def observation_frame(fitted: CauseFit) -> pd.DataFrame:
    """A row for each observation, in the order of the model's `endog`."""
    fitted.fit.sample_for("to_frame")
    design = fitted.design
    rows = fitted.model.observations
    stratum, u, s = rows.points()
    columns = {"s": s}
    if design.names.u:
        design.support.check_units(design.names)
        columns = {"u": u, "s": s, "t": u + s}

    covariates = {} if rows.example is None else _covariates(fitted, rows.example)
    if rows.clock_bins is not None:
        covariates |= _readings(fitted, rows.clock_bins)
    strata = pd.DataFrame(list(fitted.strata.levels), columns=list(fitted.strata.names))
    covariates |= {name: levels.array[stratum] for name, levels in strata.items()}
    for name, values in covariates.items():
        columns[f"{name}_" if name in _OWN_COLUMNS else name] = values

    mean = rows.mean(fitted.estimate.params)
    columns["events"] = rows.endog
    columns["exposure"] = rows.compose(rows.exposure)
    columns["fitted"] = mean
    columns["residual"] = (rows.endog - mean) / np.sqrt(mean)
    return pd.DataFrame(columns, copy=True)


def _covariates(fitted: CauseFit, records: Array) -> dict[str, Array]:
    """The formula's variables and any offset, for some records.

    Loaded results may not know a variable that only occurs inside an expression. Its term's own
    columns then take its place.
    """
    columns = {}
    entries = fitted.cause.covariates.entries
    for entry, x in zip(entries, fitted.sample.columns.get(fitted.label, [])):
        if isinstance(entry.term, Clock):
            continue
        found = {name: record_values(fitted, name) for name in entry.variables}
        for name, values in found.items():
            if values is not None:
                columns[name] = _without_unused_levels(values.iloc[records]).array
        if any(values is None for values in found.values()):
            is_plain = len(entry.term.names) == x.shape[1]
            labels = [f"{entry.term.label}[{j}]" for j in range(x.shape[1])]
            columns |= dict(zip(entry.term.names if is_plain else labels, x[records].T))
    offset = fitted.sample.offset
    if offset is not None and fitted.design.offset_name is not None:
        columns[fitted.design.offset_name] = offset[records]
    return columns


def _readings(fitted: CauseFit, clock_bins: Array) -> dict[str, Array]:
    """Each clock's reading, under its term's label. It is NaN before an onset."""
    clocks = [term for term in fitted.cause.effects if isinstance(term, Clock)]
    return {
        clock.label: np.append(clock.readings, np.nan)[bins]
        for clock, bins in zip(clocks, clock_bins.T)
    }


def _without_unused_levels(values: pd.Series) -> pd.Series:
    """A GLM would give such a level a column of zeros."""
    is_categorical = isinstance(values.dtype, pd.CategoricalDtype)
    return values.cat.remove_unused_categories() if is_categorical else values
