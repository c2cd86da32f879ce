"""Giving each term with curves its own knots, by the criterion of the surfaces."""

from collections.abc import Mapping
from dataclasses import replace

from sm2ts._typing import Label
from sm2ts.design.design import Cause, Design
from sm2ts.design.sample import Sample
from sm2ts.solver.threads import numerics
from sm2ts.specification.covariates import without_overlaps
from sm2ts.specification.knots import choose_knots
from sm2ts.specification.term_tables import CrudeSums, term_tables
from sm2ts.splines.basis import Basis
from sm2ts.terms.clocks import CLOCK
from sm2ts.terms.spline import USUAL_SPLINES, SplineTerm


def spline_terms(cause: Cause) -> dict[int, SplineTerm]:
    """Its terms with curves, by their position."""
    return {j: term for j, term in enumerate(cause.effects) if isinstance(term, SplineTerm)}


def may_move_knots(design: Design, label: Label, term: SplineTerm) -> bool:
    """With ``stretch=None`` all knots over u, s and t are equally spaced, as in the paper."""
    options = design.layout_options
    asks_for_equal = options is None or options.surfaces[label]["stretch"] is None
    return term.axis in ("x", CLOCK) or not asks_for_equal


@numerics()
def with_term_knots(design: Design, sample: Sample) -> Design:
    """With the scale of each term's knots chosen from its events, beside crude expected ones."""
    if not any(map(spline_terms, design.causes)):
        return design
    _, exact = design.scheme.events.pilot(design, sample) or (design, sample)
    causes = []
    for cause in design.causes:
        bases = _chosen_bases(design, cause, exact) if spline_terms(cause) else {}
        causes.append(with_bases(cause, sample, bases))
    return design.with_causes(causes)


def _chosen_bases(design: Design, cause: Cause, sample: Sample) -> dict[int, Basis]:
    label = cause.label
    sums = CrudeSums(sample, label, depend_on_u=cause.surface.axes != ("s",))
    terms = {j: t for j, t in spline_terms(cause).items() if may_move_knots(design, label, t)}
    bases = {}
    for position, table in term_tables(terms, sample.columns[label], sums).items():
        counts = table.counts(sample.dispersion(label), sample.grid.instant)
        term = terms[position]
        equal = term.basis.with_equal_knots()
        if term.may_add_splines:  # an earlier choice may have added some
            equal = replace(equal, n_splines=USUAL_SPLINES)
        bases[position] = choose_knots(equal, counts, term.may_add_splines)
    return bases


def with_bases(cause: Cause, sample: Sample, bases: Mapping[int, Basis]) -> Cause:
    """With other bases for the terms at some positions."""
    terms = spline_terms(cause)
    changed = [position for position, basis in bases.items() if basis != terms[position].basis]
    if not changed:
        return cause
    columns = sample.columns[cause.label]
    effects = list(cause.effects)
    for position in changed:
        term = terms[position]
        effects[position] = term.with_knots(
            bases[position], columns[position], sample.records.headcounts
        )
    return without_overlaps(cause.with_effects(effects), sample, columns)
