"""Giving each cause the terms of its formula, and checking that the data determine them."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm2ts._messages import as_list, listing
from sm2ts._typing import Array, Label
from sm2ts.design.by_cause import by_cause
from sm2ts.design.design import Cause, Design
from sm2ts.design.sample import Sample
from sm2ts.formula.estimability import check_frailties, check_rank, kept_finite
from sm2ts.formula.parse import Formula
from sm2ts.lexis.grid import bin_of
from sm2ts.lexis.outliers import ordinary_range, warn_of_outliers
from sm2ts.lexis.survey import Spread
from sm2ts.records.intake import Intake
from sm2ts.records.records import Records
from sm2ts.specification.clocks import warn_if_clocks_doubtful
from sm2ts.terms.base import Undetermined
from sm2ts.terms.clocks import Clock, Since
from sm2ts.terms.overlap import HeldEffects
from sm2ts.terms.smooth import Smooth
from sm2ts.terms.varying import Varying


def with_covariates(
    design: Design,
    sample: Sample,
    formula: Any,
    parsed: Mapping[str, Formula],
    intake: Intake,
    drop_cols: Collection[str] | None,
    leaves_out: bool,
) -> tuple[Design, Sample]:
    """`formula` is the user's text or dict by cause, and `parsed` has each text's `Formula`.

    An effect that the data cannot determine is refused, unless the model `leaves_out` those.
    """
    records = sample.records
    chosen = by_cause({"formula": formula}, {"formula": None}, list(records.causes))
    lacking = [label for label in design.labels if chosen[label]["formula"] is None]
    if lacking:
        raise ValueError(f"formula has no entry for the causes {listing(lacking)}.")
    variables = intake.variables
    build = _with_determined_terms if leaves_out else _with_terms
    causes = []
    columns = {}
    for cause in design.causes:
        of_cause = parsed[chosen[cause.label]["formula"]]
        cause, x = build(cause, sample, of_cause, variables, as_list(drop_cols))
        if x:
            event = records.ends_in(cause.label)
            finite = kept_finite(cause.covariates, x, event, variables, cause.label)
            cause = replace(cause, covariates=finite)
            columns[cause.label] = x
        causes.append(cause)
    _warn_if_far_values(causes, records, columns)
    warn_if_clocks_doubtful(causes, records, columns)
    return design.with_causes(causes), sample.with_columns(columns)


def _with_terms(
    cause: Cause,
    sample: Sample,
    formula: Formula,
    variables: Mapping[str, pd.Series],
    drop_cols: list[str],
) -> tuple[Cause, list[Array]]:
    """The cause with the formula's terms, and their columns."""
    records = sample.records
    # The surfaces already hold the main effects of separate strata, and mostly that of u.
    held = [] if cause.strata.are_shrunken else list(cause.strata.names)
    if cause.surface.unpenalized_degree_in_u:
        held.append(records.names.u)
    covariates, columns = formula.build(variables, records, cause.surface, held, drop_cols)
    cause = replace(cause, covariates=covariates)
    if columns:
        cause = without_overlaps(cause, sample, columns)
        _check_determined(cause, sample, columns)
    return cause, columns


def _with_determined_terms(
    cause: Cause,
    sample: Sample,
    formula: Formula,
    variables: Mapping[str, pd.Series],
    drop_cols: list[str],
) -> tuple[Cause, list[Array]]:
    """As `_with_terms`, leaving out one effect after another until the data determine the rest."""
    reasons: dict[str, str] = {}
    while True:
        try:
            rest = formula.without(reasons)
            cause, columns = _with_terms(cause, sample, rest, variables, [*drop_cols, *reasons])
        except Undetermined as error:
            if error.effect in reasons:
                raise
            reasons[error.effect] = error.reason
        else:
            covariates = replace(cause.covariates, undetermined=reasons)
            return replace(cause, covariates=covariates), columns


def without_overlaps(cause: Cause, sample: Sample, columns: Sequence[Array]) -> Cause:
    """With each part that several terms share left to the simplest of them.

    A clock's line may lie in terms of other variables, such as the year of birth, and in u.
    """
    entries = cause.covariates.entries
    uses = Counter(name for entry in entries for name in entry.variables)
    has_clock = bool(cause.covariates.variables_of(Clock))
    sharing = [
        number
        for number, entry in enumerate(entries)
        if not entry.term.is_frailty
        if has_clock or any(uses[name] > 1 for name in entry.variables)
    ]
    terms = list(cause.effects)
    if not any(terms[number].smoothed for number in sharing):
        return cause
    grid = sample.grid.observed
    counts = sample.pooled.events[cause.label]
    row, k = np.nonzero(counts)
    events = np.column_stack([grid.u[row], grid.s[k], counts[row, k]])
    held = HeldEffects(len(sample.records), sample.records.headcounts, events)
    for number in sorted(sharing, key=lambda j: (terms[j].complexity, len(entries[j].factors))):
        if isinstance(terms[number], Clock) and cause.surface.unpenalized_degree_in_u:
            held.add(sample.records.u[:, None])
        terms[number] = terms[number].without_shared(columns[number], held)
    return cause.with_effects(terms)


def _warn_if_far_values(
    causes: Sequence[Cause], records: Records, columns: Mapping[Label, Sequence[Array]]
) -> None:
    """Warn, once for each covariate of a curve, of values that look like a code for missing."""
    smoothed = {
        entry.factors[0].code: x[:, 0]
        for cause in causes
        for entry, x in zip(cause.covariates.entries, columns.get(cause.label, []))
        if isinstance(entry.term, Smooth | Clock) and not isinstance(entry.term, Since)
    }
    for name, x in smoothed.items():
        low, high = ordinary_range(Spread.of(x, records.headcounts))
        far = records.series(x, name)[(x < low) | (x > high)]
        warn_of_outliers(far, "Such rows are used as they are.")


def _check_determined(cause: Cause, sample: Sample, columns: Sequence[Array]) -> None:
    records = sample.records
    grid = sample.grid.observed
    if not records.names.u:
        for term in cause.effects:
            at_two_ages = term.over(np.arange(2.0), grid.s[None])
            if at_two_ages is not None and len(at_two_ages) > 1:
                raise ValueError(f"{term.label} needs u=.")
    _check_time_scales(cause, records.names.u)
    _check_trends(cause)
    binned_u = grid.u[bin_of(records.u, grid.u_edges, "left")]
    check_rank(
        cause.effects,
        columns,
        cause.strata.free_levels(records.stratum_or_zero),
        [records.u, binned_u],
        cause.surface.unpenalized_degree_in_u,
        records.names.u,
    )
    check_frailties(cause.effects, columns, records.stratum_or_zero)


def _check_time_scales(cause: Cause, u_name: str) -> None:
    """Refuse an effect that varies along a time scale which the rest of the model lacks.

    Such a term would take up the scale's own effect, but only for those who differ from the
    reference. So its answer would depend on the coding.
    """
    scales = set(cause.surface.axes)
    for entry in cause.covariates.entries:
        if entry.variables == [u_name] and not isinstance(entry.term, Varying):
            scales.add("u")
    if len(scales) > 1:  # any two of u, s and t = u + s give the third
        return
    for term in cause.effects:
        if isinstance(term, Varying) and {term.scale} != scales:
            raise ValueError(
                f"{term.label} varies over {term.scale!r}, but surface={cause.surface.form!r} has "
                "no effect of that time scale. The term would take it up, and its answer would "
                "depend on the coding. Use a surface over both scales, such as 'additive'."
            )


def _check_trends(cause: Cause) -> None:
    """Refuse effects that vary along the same scale twice, or along all of u, s and t."""
    scales = defaultdict(list)
    for entry in cause.covariates.entries:
        if isinstance(entry.term, Varying):
            scales[entry.factors[0].code].append(entry.term.scale)
    for code, over in scales.items():
        if len(set(over)) < len(over):
            raise ValueError(f"The effect of {code!r} varies over one scale twice. Keep one term.")
        if {"u", "s", "t"} <= set(over):
            raise ValueError(
                f"The effect of {code!r} varies over u, s and t. Since t = u + s, their trends "
                "cannot be told apart. Keep two, or use over='us'."
            )
