"""Choosing a model's bins, and counting its records in them."""

from collections import Counter
from dataclasses import replace

from sm2ts.design.design import Design
from sm2ts.design.sample import Sample
from sm2ts.design.scheme import EventScheme
from sm2ts.lexis.binning import bin_records
from sm2ts.lexis.defaults import GridOptions
from sm2ts.lexis.grid import Grid, coarse_values, lattice_of
from sm2ts.lexis.survey import Survey
from sm2ts.lexis.table import Table
from sm2ts.records.patterns import Strata
from sm2ts.records.records import Records


def without_outliers(records: Records, options: GridOptions) -> tuple[Records, Survey]:
    """The records that may set the bins, and their survey. Outliers get a warning."""
    survey = options.survey(records)
    fences = options.fences(survey)
    records, outliers = fences.apply(records)
    fences.report(outliers)
    if not (outliers and records.weighting.is_sampling):
        return records, fences.narrowed(survey)
    # The unit of sampling weights is that of the events which are left.
    records = records.with_weight_type(records.weighting.weight_type)
    return records, options.survey(records)


def with_ages_of(cohort: Records, survey: Survey, options: GridOptions) -> Survey:
    """The survey of some follow-up, such as a period's, with the u of the whole cohort.

    The bins then cover people without any follow-up there, whose curves may still be asked for.
    """
    whole = options.survey(cohort)
    ages = options.fences(whole).narrowed(whole).u
    return replace(survey, u=ages + survey.u)


def choose_grid(records: Records, options: GridOptions, survey: Survey) -> Grid:
    return replace(options.grid(survey), u_lattice=lattice_of(coarse_values(records.known_u)))


def count_in_bins(
    records: Records, grid: Grid, strata: Strata, events: EventScheme
) -> tuple[list[Table], Counter[str]]:
    """A table for each stratum, and what `lexis.binning.report` should mention."""
    return bin_records(events.exact_records(records), grid, len(strata))


def recounted(design: Design, sample: Sample, grid: Grid) -> Sample:
    """The sample with its tables made again, after a change to its records or to the grid."""
    tables, _ = count_in_bins(sample.records, grid, design.strata, design.scheme.events)
    return replace(sample, tables=tables, ungrouped=None)
