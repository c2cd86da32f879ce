"""From a table, or from a formula and records, to a model's design and sample."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln, xlogy
from statsmodels.tools.sm_exceptions import SpecificationWarning, ValueWarning

from sm2ts import limits
from sm2ts._messages import check_keywords, listing, one_of, per_axis, progress, warn
from sm2ts._typing import Array, Label
from sm2ts.estimation.design import Cause, Design, Totals, by_cause, find_cause
from sm2ts.estimation.excess import with_lives, with_population
from sm2ts.estimation.intake import Intake, take_in
from sm2ts.estimation.sample import Sample
from sm2ts.estimation.stretch import choose_knots, with_instant
from sm2ts.estimation.two_step import has_late_entry, ungroup_table
from sm2ts.formula.covariates import Covariates
from sm2ts.formula.estimability import check_rank, kept_finite
from sm2ts.formula.names import user_namespace
from sm2ts.formula.parse import Formula
from sm2ts.lexis.binning import bin_records, report
from sm2ts.lexis.columns import as_frame, numbers
from sm2ts.lexis.defaults import DEFAULT, GridOptions, checked_stretch
from sm2ts.lexis.grid import bin_of, coarse_values, lattice_of
from sm2ts.lexis.intervals import in_interval, question_visits, with_likely_times
from sm2ts.lexis.patterns import Strata
from sm2ts.lexis.support import Support
from sm2ts.lexis.table import Table
from sm2ts.splines.options import check_size, make_bases
from sm2ts.splines.surfaces import FORMS, HAZARD_FORMS, Surface

SMOOTH_DEFAULTS = {
    "surface": "tensor",
    "stretch": DEFAULT,
    "n_splines": None,
    "degree": 3,
    "penalty_order": 2,
    "spline_range": None,
}
_RECORD_KEYWORDS = (
    "entry after weights offset strata id censored bin_width u_edges s_edges open_u subset "
    "eval_env drop_cols"
)
RECORD_DEFAULTS = dict.fromkeys(_RECORD_KEYWORDS.split()) | {"missing": "drop"}
#: They stand for `cause` when all causes are to be fitted, or the excess over a life table.
ALL, NET = object(), object()


def _with_defaults(options: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    check_keywords(options, defaults)
    return {**defaults, **options}


def _surface(table: Table, label: Label, surface: str, stretch: Any, **basis: Any) -> Surface:
    grid, form = table.grid, FORMS[one_of("surface", surface, HAZARD_FORMS)]
    sizes = [min(n // 2 + 3, most) for n, most in zip(grid.shape, (16, 12))]
    u, s = make_bases((grid.u_edges, grid.s_edges), sizes, **basis)
    if "s" in form.axes:
        margin = grid, table.events[label].sum(axis=0), table.exposure.sum(axis=0)
        if stretch == "auto":
            s = choose_knots(s, *margin, per_axis("n_splines", basis["n_splines"])[1] is None)
        elif stretch is not None:
            s = replace(s, stretch=stretch)
        s = with_instant(s, *margin)
    made = form(u, s)
    check_size(made)
    return made


def _needs_ungrouping(table: Table) -> bool:
    return bool(table.exposure[table.grid.sizes > 1].any())


def _fitted_causes(table: Table, cause: Any, ungroup: str, coupled: bool) -> list[Label]:
    """One cause is fitted alone, unless groups of u or intervals need the survival from all."""
    if not table.causes:
        raise ValueError(f"status {table.names.status!r} has no events: every record is censored.")
    if cause is ALL or cause is NET:
        return table.causes
    chosen = find_cause(cause, table.causes)
    if coupled or (ungroup == "joint" and _needs_ungrouping(table)):
        return [label for label, y in table.events.items() if y.any() or label == chosen]
    return [chosen]


def describe(
    sample: Sample, strata: Strata, surfaces: dict[Label, Surface], ungroup: str, dropped: int = 0
) -> tuple[Design, Sample]:
    """The design of a model without covariates, and the sample ungrouped if in two steps."""
    pooled, records = sample.pooled, sample.records
    grid = pooled.grid
    places = [strata.place(g) for g in range(len(strata))]
    for label, surface in surfaces.items():
        limits.require(
            "MAX_DENSE_VALUES",
            len(strata) * surface.size**2,
            "the entries of the strata's covariances",
            "Use fewer strata or lower n_splines.",
        )
        if not pooled.events[label].any():
            raise ValueError(
                f"Cause {label!r} has no events, so its hazard cannot be estimated. Merge it with "
                "another cause, or censor it."
            )
    grouped = grid.sizes > 1
    grouped[-1] |= grid.n_open > 0
    open_exposure = float(pooled.exposure[grouped].sum())
    if grid.n_open and not pooled.exposure[:-1].any():
        raise ValueError(f"Every record lies in open_u {grid.open_u}, so no u is known.")
    fitted = pooled
    if ungroup == "two-step" and _needs_ungrouping(pooled):
        late = bool(records and records.entry is not None)
        ungrouped = [
            ungroup_table(table, surfaces, late or has_late_entry(table), place)
            for table, place in progress(
                "Ungrouping", len(places), iterable=zip(sample.tables, places)
            )
        ]
        sample, fitted = replace(sample, ungrouped=ungrouped), sum(ungrouped[1:], ungrouped[0])
    causes = []
    for label, surface in surfaces.items():
        y, events = fitted.events[label], np.array([t.events[label].sum() for t in sample.tables])
        seen = y > 0
        sums = float(xlogy(y[seen], fitted.exposure[seen]).sum()), float(gammaln(y[seen] + 1).sum())
        causes.append(Cause(label, surface, strata, Covariates(), events, sums))
    support = Support.of(grid, np.array([table.exposure for table in sample.tables]))
    n_records = None if records is None else len(records)
    bins = int(np.count_nonzero(fitted.exposure))
    first_entry = float(grid.s_edges[np.argmax(pooled.exposure.any(axis=0))])
    if records is not None and records.entry is not None:
        first_entry = float(records.entry.min())
    totals = Totals(
        n_records, dropped, float(pooled.exposure.sum()), open_exposure, bins, first_entry
    )._replace(intervals=0 if records is None else int(in_interval(records).sum()))
    observed = tuple(label for label, y in pooled.events.items() if y.any())
    return Design(
        grid, pooled.names, tuple(causes), observed, ungroup, None, support, totals
    ), sample


def _question_open_group(table: Table) -> None:
    """Warn where joint ungrouping's picture, a small cohort that dies out, cannot hold."""
    at_risk = table.exposure / table.grid.s_widths if table.at_risk is None else table.at_risk
    if table.exposure[-1].sum() > table.exposure.sum() / 2:
        warn(
            f"The open interval {table.open_u} holds most of the exposure, so the ages in it are "
            "mostly guessed. Is open_u right?",
            SpecificationWarning,
        )
    elif sum(y[-1].sum() for y in table.events.values()) > 5 * max(at_risk[-1].max(), 10):
        warn(
            "The open interval has far more events than it ever has people at risk, as in a "
            "population table. Joint ungrouping assumes a cohort: use ungroup='two-step'.",
            SpecificationWarning,
        )


def _begin(
    sample: Sample,
    strata: Strata,
    cause: Any,
    ungroup: str,
    options: Mapping[str, Any],
    dropped: int = 0,
) -> tuple[Design, Sample]:
    ungroup, table = one_of("ungroup", ungroup, ("joint", "two-step")), sample.pooled
    timed = sample.records is not None and sample.records.after is not None
    if ungroup == "two-step" and (
        table.grid.groups is not None or (timed and _needs_ungrouping(table))
    ):
        raise ValueError(
            "ungroup='two-step' is for an open interval alone, with exact times. Use 'joint'."
        )
    chosen = _fitted_causes(table, cause, ungroup, timed)
    stretch = (
        table.stretch if options["stretch"] is DEFAULT else checked_stretch(options["stretch"])
    )
    left_out = None if table.grid.round_width is None else "auto"
    settings = by_cause(
        {**options, "stretch": stretch}, SMOOTH_DEFAULTS | {"stretch": left_out}, table.causes
    )
    surfaces = {label: _surface(table, label, **settings[label]) for label in chosen}
    design, sample = describe(sample, strata, surfaces, ungroup, dropped)
    for own in design.causes:
        if empty := [strata.place(g) for g in np.flatnonzero(own.events == 0).tolist()]:
            warn(
                f"Cause {own.label!r} has no events{', nor'.join(empty[:4])}. Its hazard and "
                "incidence are 0 there, without an interval.",
                ValueWarning,
            )
    if design.joint and design.grid.n_open > 1:
        _question_open_group(table)
    if any("t" in cause.surface.axes for cause in design.causes):
        design.support.check_units(table.names)
    return design, sample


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
    return _begin(Sample([own]), Strata(), cause, ungroup, _with_defaults(smooth, SMOOTH_DEFAULTS))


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
    design, sample = _begin(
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
