"""From a sample and the settings of its surfaces to a design without covariates."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import gammaln, xlogy
from statsmodels.tools.sm_exceptions import SpecificationWarning, ValueWarning

from sm2ts import limits
from sm2ts._messages import one_of, per_axis, progress, warn
from sm2ts._typing import Label
from sm2ts.estimation.design import Cause, Design, Totals, by_cause, find_cause
from sm2ts.estimation.sample import Sample
from sm2ts.estimation.stretch import choose_knots, with_instant
from sm2ts.estimation.two_step import has_late_entry, ungroup_table
from sm2ts.formula.covariates import Covariates
from sm2ts.lexis.defaults import DEFAULT, checked_stretch
from sm2ts.lexis.intervals import in_interval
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
#: They stand for `cause` when all causes are to be fitted, or the excess over a life table.
ALL, NET = object(), object()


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


def begin(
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
