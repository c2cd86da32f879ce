"""Everything in a design that is a sum over the sample: events, exposure, and where data are."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import gammaln, xlogy

from sm2ts import limits
from sm2ts._typing import Array, Label
from sm2ts.design.design import Cause, Design, PoissonConstants, Totals
from sm2ts.design.sample import Sample
from sm2ts.design.scheme import Scheme
from sm2ts.formula.covariates import Covariates
from sm2ts.lexis.support import Support
from sm2ts.lexis.table import Table
from sm2ts.lexis.thin import thin_until
from sm2ts.records.patterns import Strata
from sm2ts.splines.surfaces import Surface


def describe(
    sample: Sample, strata: Strata, surfaces: Mapping[Label, Surface], scheme: Scheme
) -> tuple[Design, Sample]:
    """The design of a model without covariates; and the sample, with any tables ungrouped."""
    pooled = sample.pooled
    _check(pooled, strata, surfaces)
    fitted_table = pooled
    ungrouped = scheme.ages.ungrouped(sample, strata, surfaces)
    if ungrouped is not None:
        sample = replace(sample, ungrouped=ungrouped)
        fitted_table = sum(ungrouped[1:], ungrouped[0])
    causes = [
        Cause(
            label=label,
            surface=surface,
            strata=strata,
            covariates=Covariates(),
            events=np.array([table.events[label].sum() for table in sample.tables]),
            constants=_constants(fitted_table, label),
            weight_dispersion=sample.dispersion(label),
        )
        for label, surface in surfaces.items()
    ]
    design = Design(
        grid=pooled.grid,
        names=pooled.names,
        causes=tuple(causes),
        observed_causes=tuple(label for label, events in pooled.events.items() if events.any()),
        scheme=scheme._replace(events=scheme.events.counted(sample)),
        weighting=sample.records.weighting if sample.has_records else pooled.weighting,
        support=_support(sample, strata),
        totals=_totals(sample, fitted_table),
    )
    return design, sample


def redescribe(
    design: Design, sample: Sample, surfaces: Mapping[Label, Surface] | None = None
) -> tuple[Design, Sample]:
    """The same model of a sample that was counted again, perhaps with other surfaces."""
    if surfaces is None:
        surfaces = {cause.label: cause.surface for cause in design.causes}
    counted, sample = describe(sample, design.strata, surfaces, design.scheme)
    causes = [
        replace(new, covariates=old.covariates).with_effects(
            term.beside(new.surface) for term in old.effects
        )
        for old, new in zip(design.causes, counted.causes)
    ]
    redescribed = replace(
        counted.with_causes(causes),
        offset_name=design.offset_name,
        period=design.period,
        left_out=design.left_out,
        layout_options=design.layout_options,
        status_labels=design.status_labels,
    )
    return redescribed, sample


def with_surface(
    design: Design, sample: Sample, label: Label, surface: Surface
) -> tuple[Design, Sample]:
    """The same model, with another surface for one cause."""
    surfaces = {cause.label: cause.surface for cause in design.causes}
    return redescribe(design, sample, surfaces | {label: surface})


def _check(pooled: Table, strata: Strata, surfaces: Mapping[Label, Surface]) -> None:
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
    if pooled.open_u is not None and not pooled.exposure[:-1].any():
        raise ValueError(f"Every record lies in open_u {pooled.open_u}, so no u is known.")


def _support(sample: Sample, strata: Strata) -> Support:
    """Shrunken strata have data wherever any of them has."""
    tables = sample.tables
    first_entries = _first_entries(sample)
    if strata.are_shrunken:
        tables = [sample.pooled] * len(strata)
        first_entries = np.full(len(strata), first_entries.min())
    support = Support.of(sample.grid, np.array([table.exposure for table in tables]))
    records = sample.records_or_none
    if records is not None and records.entry is None:
        return support
    ends = [thin_until(*each) for each in zip(tables, first_entries)]
    return replace(support, thin_until=np.array(ends))


def _first_entries(sample: Sample) -> Array:
    """In each stratum, the earliest time at which anybody is at risk."""
    records = sample.records_or_none
    if records is None or records.entry is None:
        is_seen = sample.exposure.any(axis=1)
        return np.where(is_seen, sample.grid.s_edges[:-1], np.inf).min(axis=1)
    firsts = np.full(len(sample.tables), np.inf)
    np.minimum.at(firsts, records.stratum_or_zero, records.entry)
    return firsts


def _constants(table: Table, label: Label) -> PoissonConstants:
    seen = table.events[label] > 0
    y = table.events[label][seen]
    return PoissonConstants(
        log_exposure=float(xlogy(y, table.exposure[seen]).sum()),
        log_factorial=float(gammaln(y + 1).sum()),
    )


def _totals(sample: Sample, fitted_table: Table) -> Totals:
    pooled = sample.pooled
    grid = pooled.grid
    is_grouped = grid.sizes > 1
    is_grouped[-1] |= grid.n_open > 0
    records = sample.records_or_none
    return Totals(
        records=None if records is None else len(records),
        exposure=float(pooled.exposure.sum()),
        grouped_exposure=float(pooled.exposure[is_grouped].sum()),
        bins=int(np.count_nonzero(fitted_table.exposure)),
        first_entry=float(_first_entries(sample).min()),
        repeated_events=records is not None and records.has_repeated_events,
        zero_offset_is_usual=_is_zero_usual(sample),
    )


def _is_zero_usual(sample: Sample) -> bool:
    if sample.offset is None:
        return True
    weights = sample.records.headcounts
    shares = (
        np.average(side, weights=weights) for side in (sample.offset <= 0, sample.offset >= 0)
    )
    return bool(min(shares) >= 0.05)
