"""The keywords of `from_formula`: their defaults, and the part of the work that each is for."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sm2ts._messages import check_keywords, per_axis
from sm2ts.design.scheme import EventScheme
from sm2ts.formula.parse import Formula
from sm2ts.lexis.defaults import GridOptions
from sm2ts.records.intake import (
    Arguments,
    ReadingRules,
    absent_u,
    record_arguments,
    strata_arguments,
)
from sm2ts.records.period import checked_period, year_arguments
from sm2ts.specification.surfaces import SURFACE_DEFAULTS

_RECORD_DEFAULTS = {
    "entry": None,
    "after": None,
    "weights": None,
    "weight_type": None,
    "offset": None,
    "strata": None,
    "shrink": False,
    "id": None,
    "censored": None,
    "bin_width": None,
    "u_edges": None,
    "s_edges": None,
    "open_u": None,
    "time_unit": None,
    "u_unit": None,
    "year": None,
    "period": None,
    "subset": None,
    "missing": "drop",
    "eval_env": None,
    "drop_cols": None,
}


def with_defaults(options: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    check_keywords(options, defaults)
    return {**defaults, **options}


def checked_keywords(options: Mapping[str, Any], has_u: bool) -> dict[str, Any]:
    """All the keywords of a model of records."""
    options = with_defaults(options, _RECORD_DEFAULTS | SURFACE_DEFAULTS)
    options["period"] = checked_period(options["period"])
    options["shrink"] = _checked_shrink(options["shrink"], options["strata"])
    return options if has_u else _without_u(options)


def _checked_shrink(shrink: Any, strata: Any) -> bool:
    if not isinstance(shrink, bool | np.bool_):
        raise TypeError(f"shrink must be True or False, not {shrink!r}. REML decides how much.")
    if shrink and (strata is None or (isinstance(strata, list | tuple) and not strata)):
        raise ValueError("shrink=True shrinks strata towards a common surface: give strata=.")
    return bool(shrink)


def _without_u(options: dict[str, Any]) -> dict[str, Any]:
    """One bin of u holds everybody."""
    surface = options["surface"]
    if set(surface.values() if isinstance(surface, dict) else [surface]) != {"s"}:
        raise TypeError("u= is required, unless surface='s'.")
    if options["u_edges"] is not None or options["open_u"] is not None:
        raise ValueError("u_edges and open_u need u=.")
    _, s_width = per_axis("bin_width", options["bin_width"])
    return options | {"u_edges": [0, 1], "bin_width": s_width and (None, s_width)}


def grid_options(options: Mapping[str, Any]) -> GridOptions:
    return GridOptions.checked(
        options["bin_width"], options["u_edges"], options["s_edges"], options["stretch"]
    )


def reading_rules(options: Mapping[str, Any], onsets: Collection[str] = ()) -> ReadingRules:
    given = {keyword: options[keyword] for keyword in ReadingRules._fields if keyword != "onsets"}
    return ReadingRules(**given, onsets=onsets)


def row_arguments(
    frame: pd.DataFrame,
    formulas: Iterable[Formula],
    time: pd.Series,
    status: Any,
    u: Any,
    events: EventScheme,
    options: Mapping[str, Any],
) -> Arguments:
    """Everything that has a value for each row."""
    if u is None:
        u = absent_u(frame)
    keywords = "entry", "after", "weights", "offset", "id"
    optional = {keyword: options[keyword] for keyword in keywords}
    variables = {name: values for each in formulas for name, values in each.variables.items()}
    return [
        *record_arguments(time, status, u, **optional),
        *events.arguments(frame),
        *year_arguments(options["year"], options["period"], events.reads_years),
        *strata_arguments(frame, options["strata"]),
        *(("variable", name if name in frame else values) for name, values in variables.items()),
    ]
