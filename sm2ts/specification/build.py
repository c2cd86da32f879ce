"""The ways to a design: from a table, from a formula, and from one with other weights."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import listing, warn
from sm2ts._typing import Label
from sm2ts.design.by_cause import find_cause
from sm2ts.design.design import Design, LayoutOptions, LeftOut
from sm2ts.design.sample import Sample
from sm2ts.design.scheme import EventScheme, Scheme
from sm2ts.formula.names import names_in, user_namespace
from sm2ts.formula.parse import Formula
from sm2ts.lexis.binning import report
from sm2ts.lexis.survey import Survey
from sm2ts.lexis.table import Table
from sm2ts.records.columns import as_frame
from sm2ts.records.intake import (
    Intake,
    take_in,
)
from sm2ts.records.patterns import Strata
from sm2ts.records.period import within_period
from sm2ts.records.source import Checksum, Source, snapshot
from sm2ts.records.status import commonest_spellings
from sm2ts.schemes.age_groups import with_ages
from sm2ts.schemes.exact import ExactEvents
from sm2ts.specification.arguments import (
    checked_keywords,
    grid_options,
    reading_rules,
    row_arguments,
    with_defaults,
)
from sm2ts.specification.bins import (
    choose_grid,
    count_in_bins,
    recounted,
    with_ages_of,
    without_outliers,
)
from sm2ts.specification.clocks import onset_variables, with_clock_bins
from sm2ts.specification.covariates import with_covariates, without_overlaps
from sm2ts.specification.describe import describe, redescribe
from sm2ts.specification.surfaces import SURFACE_DEFAULTS, choose_surfaces, surface_options
from sm2ts.specification.term_knots import with_term_knots

#: Stands for `cause` when all causes are to be fitted.
ALL_CAUSES = object()


class ModelRequest(NamedTuple):
    """The model that the user asked for, apart from the data."""

    #: One text, or a dict of them by cause; and each distinct text, parsed.
    formula: Any
    parsed: Mapping[str, Formula]
    cause: Any
    ungroup: str
    events: EventScheme
    #: All the keywords, with their defaults.
    options: dict[str, Any]
    #: Whether it is part of a multi-state model, whose formula may ask too much of one state.
    is_transition: bool = False
    #: The strata by which the records are already numbered, if some of them may have none.
    strata: Strata | None = None


def from_table(
    table: Table, cause: Any, ungroup: str, options: Mapping[str, Any]
) -> tuple[Design, Sample]:
    """`options` are the user's keywords for the surfaces."""
    if not isinstance(table, Table):
        raise TypeError(
            f"table must be a LexisTable, not {type(table).__name__}. Use sm2ts.tabulate or "
            "LexisTable.from_frame."
        )
    by_cause = surface_options(with_defaults(options, SURFACE_DEFAULTS), table)
    scheme = with_ages(ExactEvents(), table, ungroup, is_regression=False)
    layout = LayoutOptions(None, by_cause)
    return _without_covariates(Sample([table.copied()]), Strata(), cause, scheme, layout)


def from_formula(
    formula: Any,
    data: Any,
    status: Any,
    u: Any,
    cause: Any,
    ungroup: str,
    events: EventScheme,
    options: Mapping[str, Any],
) -> tuple[Design, Sample]:
    """`formula` is one text, or a dict of them by cause. `options` are the user's keywords."""
    options = checked_keywords(options, has_u=u is not None)
    bins = grid_options(options)
    frame = snapshot(as_frame(data))
    formulas = _parsed(formula, frame, options["eval_env"])
    first = next(iter(formulas.values()))

    arguments = row_arguments(frame, formulas.values(), first.time(), status, u, events, options)
    onsets = onset_variables(formulas.values(), options["time_unit"])
    intake = take_in(frame, arguments, reading_rules(options, onsets))
    statuses = commonest_spellings(intake.records.tally, intake.records.causes)
    events, adopted = events.adopt(intake)
    adopted = within_period(adopted, intake, options["period"])
    events.check_records(adopted, frame)
    records, survey = without_outliers(adopted, bins)
    if len(adopted) < len(intake.records):
        survey = with_ages_of(intake.records, survey, bins)
    intake = replace(intake, records=records.copied())
    source = Source.of(frame, intake.columns, intake.weightless, names_in(first.left))

    request = ModelRequest(formula, formulas, cause, ungroup, events, options)
    design, sample = from_intake(request, intake, survey, source)
    left_out = left_out_of(intake, len(adopted) - len(records), source)
    status_labels = dict(zip([*adopted.causes, None], statuses))
    design = replace(
        design, period=options["period"], left_out=left_out, status_labels=status_labels
    )
    return design.scheme.events.finish(design, sample, intake), sample


def from_intake(
    request: ModelRequest, intake: Intake, survey: Survey, source: Source
) -> tuple[Design, Sample]:
    """The tables and the model of records that are ready to be fitted. `survey` is of them."""
    options = request.options
    bins = grid_options(options)
    if request.strata is None:
        strata, intake = with_strata(intake, options["shrink"])
    else:
        strata = request.strata
    records = intake.records
    grid = choose_grid(records, bins, survey)
    tables, notes = count_in_bins(records, grid, strata, request.events)
    sample = Sample(tables, records_or_none=records, source=source)
    report(notes, sample.pooled)

    is_regression = records.offset is not None or bool(intake.variables)
    scheme = with_ages(request.events, sample.pooled, request.ungroup, is_regression)
    by_cause = surface_options(options | {"stretch": bins.stretch}, sample.pooled)
    layout = LayoutOptions(bins, by_cause)
    design, sample = _without_covariates(sample, strata, request.cause, scheme, layout)
    design, sample = with_covariates(
        design,
        sample,
        request.formula,
        request.parsed,
        intake,
        options["drop_cols"],
        leaves_out=request.is_transition,
    )
    offset_name = next((str(offset.name) for offset in intake.values("offset")), None)
    return replace(with_term_knots(design, sample), offset_name=offset_name), sample


def with_weight_type(
    design: Design, sample: Sample, weight_type: str | None
) -> tuple[Design, Sample]:
    """The model as it would have been made, had the user declared this type of weights.

    Without `weight_type=`, the type is known only once `fit` is given a covariance. It bears on
    how many events there are, and so on the bins and the knots.
    """
    if weight_type == design.weighting.weight_type:
        return design, sample
    records = sample.records.with_weight_type(weight_type)
    sample = replace(sample, records_or_none=records)
    options = design.layout_options
    if options is None or options.bins is None:
        return redescribe(design, recounted(design, sample, design.grid))
    grid = options.bins.graded(design.grid, options.bins.survey(records))
    design = with_clock_bins(design, sample)
    design, sample = with_own_knots(design, recounted(design, sample, grid))
    causes = [without_overlaps(c, sample, sample.columns.get(c.label, [])) for c in design.causes]
    return design.with_causes(causes), sample


def with_own_knots(design: Design, sample: Sample) -> tuple[Design, Sample]:
    """The same model of a sample that was counted again, with any automatic knots chosen anew."""
    options = design.layout_options
    surfaces = options and choose_surfaces(sample, design.labels, options.surfaces)
    design, sample = redescribe(design, sample, surfaces)
    return with_term_knots(design, sample), sample


def _parsed(formula: Any, frame: pd.DataFrame, eval_env: Any) -> dict[str, Formula]:
    """Each distinct formula, by its text."""
    namespace = user_namespace(eval_env)
    texts = list(formula.values()) if isinstance(formula, dict) else [formula]
    formulas = {text: Formula(text, frame, namespace) for text in texts}
    if len({each.left for each in formulas.values()}) != 1:
        raise ValueError(
            f"The formulas must share one left side, the exit time; got {listing(texts)}."
        )
    return formulas


def with_strata(intake: Intake, shrink: bool) -> tuple[Strata, Intake]:
    """The strata that occur among the records, and the records with each one's number."""
    columns = intake.values("strata")
    if not columns:
        return Strata(), intake
    strata, stratum = Strata.of(columns, intake.records.n_repeated)
    strata = replace(strata, are_shrunken=shrink and len(strata) > 1)
    return strata, replace(intake, records=replace(intake.records, stratum=stratum))


def left_out_of(intake: Intake, n_outliers: int, source: Source) -> LeftOut:
    counts = intake.n_missing, n_outliers, len(intake.weightless)
    if not any(counts):
        return LeftOut()
    return LeftOut(*counts, Checksum.of(source.frame, source.follow_up))


def _without_covariates(
    sample: Sample,
    strata: Strata,
    cause: Any,
    scheme: Scheme,
    layout: LayoutOptions,
) -> tuple[Design, Sample]:
    """The design of the surfaces alone, with warnings of what is odd in the tables."""
    table = sample.pooled
    surfaces = choose_surfaces(sample, _causes_to_fit(table, cause, scheme), layout.surfaces)
    design, sample = describe(sample, strata, surfaces, scheme)
    design = replace(design, layout_options=layout)
    for each in design.causes:
        empty = [strata.place(stratum) for stratum in np.flatnonzero(~each.has_estimate).tolist()]
        if empty:
            warn(
                f"Cause {each.label!r} has no events{', nor'.join(empty[:4])}. Its hazard and "
                "incidence are 0 there, without an interval. shrink=True would estimate them.",
                ValueWarning,
            )
    scheme.ages.warn_if_unsuited(table)
    if any("t" in surface.axes for surface in surfaces.values()):
        design.support.check_units(table.names)
    return design, sample


def _causes_to_fit(table: Table, cause: Any, scheme: Scheme) -> list[Label]:
    """One cause is fitted alone, unless the scheme needs the survival from all."""
    if not table.causes:
        raise ValueError(f"status {table.names.status!r} has no events: every record is censored.")
    if cause is ALL_CAUSES:
        return table.causes
    chosen = find_cause(cause, table.causes)
    if not scheme.couples(len(table.causes)):
        return [chosen]
    return [label for label, events in table.events.items() if events.any() or label == chosen]
