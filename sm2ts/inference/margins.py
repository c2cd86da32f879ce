"""The tables of `check_fit`: observed against expected events along any one axis."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from sm2ts._messages import suggestion
from sm2ts._typing import Array
from sm2ts.fitting.fit import CauseFit
from sm2ts.fitting.frame import record_values
from sm2ts.inference.checks import share_seen
from sm2ts.inference.fitted_sums import FittedSums
from sm2ts.lexis.margins import Bins, bins_of_covariate, bins_of_time
from sm2ts.records.columns import is_missing
from sm2ts.specification.term_knots import spline_terms
from sm2ts.specification.term_tables import Classes, term_tables
from sm2ts.terms.clocks import CLOCK

_TIME_SCALES = ("s", "u", "t")
_BINS_OF_COVARIATE = 20
_RESULTS = ("observed", "expected", "ratio", "residual")


def margin(fitted: CauseFit, by: Any) -> pd.DataFrame:
    """One cause's table of `check_fit`, along the time scale, term or column `by`."""
    fitted.fit.sample_for("The check of fit")
    if not isinstance(by, str):
        raise TypeError(f"by must be a time scale, a term or a column, by name; got {by!r}.")
    term = _find_term(fitted, by)
    if term is not None:
        return _along_term(fitted, term)
    values = None if by in _TIME_SCALES else record_values(fitted, by)
    if values is not None:
        return _along_covariate(fitted, by, values)
    if by.casefold() in _TIME_SCALES:
        return _along_time(fitted, by.casefold())
    raise ValueError(_not_found(fitted, by))


def having(causes: Iterable[CauseFit], by: Any) -> list[CauseFit]:
    """The causes that have the term `by`; or all, if none has."""
    causes = list(causes)
    return [fitted for fitted in causes if _find_term(fitted, str(by)) is not None] or causes


def _find_term(fitted: CauseFit, by: str) -> int | None:
    """The position of the term with curves that has this label."""
    terms = spline_terms(fitted.cause).items()
    positions = [j for j, term in terms if term.is_called(by, exactly=True)]
    positions = positions or [j for j, term in terms if term.is_called(by)]
    return positions[0] if len(positions) == 1 else None


def _not_found(fitted: CauseFit, by: str) -> str:
    sample = fitted.sample
    frame = None if sample.source is None else sample.source.frame
    known = [*_TIME_SCALES, *(term.label for term in spline_terms(fitted.cause).values())]
    known += [*fitted.strata.names, *fitted.cause.covariates.variables]
    known += [] if frame is None else list(frame.columns)
    is_loaded = sample.has_records and frame is None
    remark = " Loaded results know only the columns that stand alone in the model." * is_loaded
    return f"by: there is no time scale, term or column {by!r}. {suggestion(by, known)}{remark}"


def _along_time(fitted: CauseFit, axis: str) -> pd.DataFrame:
    """The sums over the strata and the other time scale."""
    if axis == "t":
        if not fitted.design.names.u:
            raise ValueError("This model was made without u=, so it has no t.")
        fitted.design.support.check_units(fitted.design.names)
    bins = bins_of_time(fitted.design.grid, axis)
    tables = *fitted.observed_and_expected, fitted.sample.exposure
    observed, expected, exposure = (bins.sums(table.sum(axis=0)) for table in tables)
    variance = expected
    if axis == "s":
        variance = expected * share_seen(expected, fitted.unseen_variance.in_bin.sum(axis=0))
    frame = _with_results(fitted, _ranges(axis, bins), observed, expected, variance)
    return frame[exposure > 0].reset_index(drop=True)


def _along_term(fitted: CauseFit, position: int) -> pd.DataFrame:
    """A term's table, in the automatic check's bins; by `level` if it has several curves."""
    term = spline_terms(fitted.cause)[position]
    sums = FittedSums(fitted)
    table = term_tables({position: term}, fitted.sample.columns[fitted.label], sums)[position]
    members, levels = table.groups
    group = members.argmax(axis=0)[table.classes.number]
    n_bins = len(table.bins.x)
    if table.axis == "x":
        cells = group * n_bins + table.bins.number
        observed, expected = _seen_by_class(fitted, sums, cells, len(members) * n_bins)
    elif table.axis == CLOCK:  # a known hazard's events are left out
        (observed,) = table.observed
        (expected,) = table.expected
    else:
        ((events, means),) = sums.by_class([Classes(group, len(members))])
        scheme = fitted.design.scheme.events
        seen = scheme.observed_and_expected(fitted.model, events, means, group)
        observed, expected = (table.bins.sums(each).ravel() for each in seen)

    points = _ranges(fitted.cause.covariates.entries[position].axis_name, table.bins)
    if len(levels) > 1:
        points = pd.DataFrame({"level": levels}).merge(points, how="cross", suffixes=("", "_"))
    frame = _with_results(fitted, points, observed, expected, expected)
    return frame[expected > 0].reset_index(drop=True)


def _along_covariate(fitted: CauseFit, name: str, values: pd.Series) -> pd.DataFrame:
    """A row for each level, or for each of some ranges; and one for any missing values."""
    design = fitted.design
    if design.scheme.ages.checked_rows(design.grid) != slice(None):
        raise ValueError(
            "With ungroup='two-step', the ungrouped events belong to no record. Check along 's', "
            "'u' or 't', or use 'joint'."
        )
    is_known = ~is_missing(values)
    known = values[is_known]
    if not len(known):
        raise ValueError(f"by: {name!r} is missing in all the fitted rows.")
    if pd.api.types.is_numeric_dtype(known) and not pd.api.types.is_bool_dtype(known):
        headcounts = fitted.sample.records.headcounts_at(np.flatnonzero(is_known))
        numbers = known.to_numpy(float)
        bins = bins_of_covariate(numbers, headcounts, _BINS_OF_COVARIATE, narrow_ends=False)
        codes = bins.number
        points = _ranges(name, bins)
    else:
        codes, levels = pd.factorize(known, sort=True)
        points = pd.DataFrame({_heading(name): np.asarray(levels, dtype=object)})
    classes = np.full(len(values), len(points))
    classes[is_known] = codes
    points = points.reindex(range(classes.max() + 1))
    observed, expected = _seen_by_class(fitted, FittedSums(fitted), classes, len(points))
    return _with_results(fitted, points, observed, expected, expected)


def _seen_by_class(
    fitted: CauseFit, sums: FittedSums, classes: Array, n_classes: int
) -> tuple[Array, Array]:
    events, means = (np.bincount(classes, each, n_classes) for each in sums.by_record())
    return fitted.design.scheme.events.observed_and_expected(fitted.model, events, means, classes)


def _heading(name: str) -> str:
    """A covariate may be named like one of the table's own columns."""
    return f"{name}_" if name in _RESULTS else name


def _ranges(name: str, bins: Bins) -> pd.DataFrame:
    ends = {f"{name}_lower": bins.edges[:-1], f"{name}_upper": bins.edges[1:]}
    return pd.DataFrame({_heading(name): bins.x} | ends)


def _with_results(
    fitted: CauseFit, points: pd.DataFrame, observed: Array, expected: Array, variance: Array
) -> pd.DataFrame:
    frame = points.assign(observed=observed, expected=expected)
    se = pd.Series(np.sqrt(fitted.estimate.scale * variance))
    return frame.assign(
        ratio=frame["observed"] / frame["expected"],
        residual=(frame["observed"] - frame["expected"]) / se,
    )
