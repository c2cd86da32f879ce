"""From a table, or from a formula and records, to a model's design and sample."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm2ts._messages import check_keywords, listing, per_axis
from sm2ts._typing import Array
from sm2ts.estimation.describe import NET, SMOOTH_DEFAULTS, begin
from sm2ts.estimation.design import Cause, Design, by_cause
from sm2ts.estimation.excess import with_lives, with_population
from sm2ts.estimation.intake import Intake, take_in
from sm2ts.estimation.sample import Sample
from sm2ts.formula.estimability import check_rank, kept_finite
from sm2ts.formula.names import user_namespace
from sm2ts.formula.parse import Formula
from sm2ts.lexis.binning import bin_records, report
from sm2ts.lexis.columns import as_frame, numbers
from sm2ts.lexis.defaults import GridOptions
from sm2ts.lexis.grid import bin_of, coarse_values, lattice_of
from sm2ts.lexis.intervals import question_visits, with_likely_times
from sm2ts.lexis.patterns import Strata
from sm2ts.lexis.table import Table

_RECORD_KEYWORDS = (
    "entry after weights offset strata id censored bin_width u_edges s_edges open_u subset "
    "eval_env drop_cols"
)
RECORD_DEFAULTS = dict.fromkeys(_RECORD_KEYWORDS.split()) | {"missing": "drop"}


def _with_defaults(options: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    check_keywords(options, defaults)
    return {**defaults, **options}


def from_table(
    table: Table, cause: Any, ungroup: str, smooth: Mapping[str, Any]
) -> tuple[Design, Sample]:
    if not isinstance(table, Table):
        raise TypeError(
            f"table must be a LexisTable, not {type(table).__name__}. Use sm2ts.tabulate or "
            "LexisTable.from_frame."
        )
    # A copy, so that later changes to the user's arrays cannot reach the results.
    events = {label: y.copy() for label, y in table.events.items()}
    own = Table(
        table.grid, events, table.exposure.copy(), table.at_edges, table.names, table.stretch
    )
    return begin(Sample([own]), Strata(), cause, ungroup, _with_defaults(smooth, SMOOTH_DEFAULTS))


def from_formula(
    formula: Any,
    data: Any,
    status: Any,
    u: Any,
    cause: Any,
    ungroup: str,
    options: Mapping[str, Any],
) -> tuple[Design, Sample]:
    excess = {key: options[key] for key in ("life_table", "year", "period")} if cause is NET else {}
    options = _with_defaults(options, RECORD_DEFAULTS | SMOOTH_DEFAULTS | excess)
    if u is None:
        options = _without_u(options)
    bins = GridOptions.checked(
        *(options[k] for k in ("bin_width", "u_edges", "s_edges", "stretch"))
    )
    frame, namespace = as_frame(data), user_namespace(options["eval_env"])
    texts = list(formula.values()) if isinstance(formula, dict) else [formula]
    formulas = {text: Formula(text, frame, namespace) for text in texts}
    if len({own.left for own in formulas.values()}) != 1:
        raise ValueError(
            f"The formulas must share one left side, the exit time; got {listing(texts)}."
        )
    used = {name: values for own in formulas.values() for name, values in own.variables.items()}
    whole = take_in(frame, formulas[texts[0]].time(), used, status, u, options)
    whole = with_lives(whole, options) if excess else whole
    intake, strata, sample = _binned(frame, whole, bins)
    regression = sample.offset is not None or any(own.variables for own in formulas.values())
    if regression and sample.grid.n_open > 1 and str(ungroup).lower() == "two-step":
        raise ValueError(
            "ungroup='two-step' works on tables, without covariates or offsets. Use "
            "ungroup='joint', or strata=."
        )
    design, sample = begin(
        sample, strata, cause, ungroup, options | {"stretch": bins.stretch}, intake.dropped
    )

    chosen = by_cause({"formula": formula}, {"formula": None}, list(intake.records.causes))
    if lacking := [label for label in design.labels if chosen[label]["formula"] is None]:
        raise ValueError(f"formula has no entry for the causes {listing(lacking)}.")
    variables, drop_cols = intake.of_kind("variable"), options["drop_cols"] or ()
    causes, columns = [], {}
    for own in design.causes:
        held = [*strata.names, *[design.names.u] * bool(own.surface.unpenalized_degree_in_u)]
        covariates, x = formulas[chosen[own.label]["formula"]].build(
            variables, own.surface, held, drop_cols
        )
        own = replace(own, covariates=covariates)
        if x:
            columns[own.label], own = x, _with_covariates(own, sample, x, variables)
        causes.append(own)
    offset_name = None if sample.offset is None else str(intake.columns["offset"].name)
    totals = design.totals._replace(outliers=len(whole.records) - len(intake.records))
    if sample.person is not None:
        repeats = np.bincount(sample.person, intake.records.cause >= 0).max() > 1
        totals = totals._replace(repeats=bool(repeats))
    design = replace(design, causes=tuple(causes), offset_name=offset_name, totals=totals)
    sample = replace(sample, columns=columns)
    return with_population(design, sample, intake, options) if excess else design, sample


def _without_u(options: dict[str, Any]) -> dict[str, Any]:
    """One bin of u holds everybody."""
    forms = (
        options["surface"].values()
        if isinstance(options["surface"], dict)
        else [options["surface"]]
    )
    if "life_table" in options or set(forms) != {"s"}:
        raise TypeError("u= is required, unless surface='s' and there is no life table.")
    if options["u_edges"] is not None or options["open_u"] is not None:
        raise ValueError("u_edges and open_u need u=.")
    width = per_axis("bin_width", options["bin_width"])[1]
    return options | {"u_edges": [0, 1], "bin_width": width and (None, width)}


def _binned(
    frame: pd.DataFrame, intake: Intake, bins: GridOptions
) -> tuple[Intake, Strata, Sample]:
    """The intake without outliers, its strata, and its sample."""
    survey = bins.survey(intake.records)
    fences = bins.fences(survey)
    records, inside, outliers = fences.apply(intake.records)
    fences.report(outliers)
    survey = fences.narrowed(survey)
    if records.after is not None:
        records = with_likely_times(records)
        question_visits(records)
    intake = intake.narrowed(records, inside)
    groups, columns = list(intake.of_kind("strata").values()), intake.columns
    strata, stratum = Strata.of(groups) if groups else (Strata(), None)
    grid = bins.grid(survey)
    grid = replace(grid, u_lattice=lattice_of(coarse_values(records.known_u)))
    tables, notes = bin_records(records, grid, stratum, len(strata))
    sample = Sample(
        tables,
        records=records.owned(),
        stratum=stratum,
        offset=numbers(columns["offset"]).copy() if "offset" in columns else None,
        person=pd.factorize(columns["id"])[0] if "id" in columns else None,
        lives=intake.lives,
        source=(frame, None if intake.kept.all() else intake.kept),
    )
    report(notes, sample.pooled)
    return intake, strata, sample


def _with_covariates(
    cause: Cause, sample: Sample, columns: Sequence[Array], variables: Mapping[str, pd.Series]
) -> Cause:
    """Refuse effects that the data do not determine, and keep finite those that they separate."""
    records, grid = sample.records, sample.grid.observed
    assert records is not None
    for term in cause.effects:
        basis = None if records.names.u else term.over(np.arange(2.0), grid.s[None])
        if basis is not None and len(basis) > 1:
            raise ValueError(f"{term.label} needs u=.")
    used: Array | slice = slice(None) if records.weights is None else records.weights > 0
    u, columns = records.u[used], [x[used] for x in columns]
    stratum = np.zeros(len(u), int) if sample.stratum is None else sample.stratum[used]
    ages, degree = (
        [u, grid.u[bin_of(u, grid.u_edges, "left")]],
        cause.surface.unpenalized_degree_in_u,
    )
    check_rank(cause.effects, columns, stratum, ages, degree, records.names.u)
    event = records.cause[used] == records.causes.index(cause.label)
    rows = {name: values[used] for name, values in variables.items()}
    return replace(
        cause, covariates=kept_finite(cause.covariates, columns, event, rows, cause.label)
    )
