"""What a model of excess hazard adds to the records and to the design."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning, ValueWarning

from sm2ts._messages import listing, plain, warn
from sm2ts._typing import Array
from sm2ts.estimation.design import Cause, Design, Population
from sm2ts.estimation.intake import Intake
from sm2ts.estimation.sample import Sample
from sm2ts.formula.estimability import with_weak_prior
from sm2ts.lexis.life import Life, Lives, centred, decimal_years
from sm2ts.lexis.records import Records
from sm2ts.terms.linear import Linear

EXCESS, POPULATION = "excess", "population"


def _with_known_ages(records: Records) -> Records:
    if records.groups or records.after is not None:
        raise ValueError(
            "The population's rate at a death needs the age then. So an excess hazard takes "
            f"neither groups of {records.names.u!r} nor after=."
        )
    if records.open_u is not None and (old := records.u >= records.open_u[0]).any():
        raise ValueError(
            f"{old.sum():,} records have {records.names.u!r} in the open interval from "
            f"{records.open_u[0]:g}. The population's rate at a death needs the age: leave those "
            "rows out, as registries do."
        )
    return replace(records, open_u=None)


def _within(records: Records, year: Array, period: Any) -> tuple[Records, Array]:
    """The follow-up in the calendar years from the first to the last; and who has any."""
    if np.shape(period) != (2,) or not period[0] <= period[1]:
        raise ValueError(f"period takes the first and the last calendar year; got {period!r}.")
    start, stop = period[0] - year, period[1] + (period[1] % 1 == 0) - year
    entry = np.maximum(start, 0.0 if records.entry is None else records.entry)
    exit_, cause = np.minimum(records.exit, stop), np.where(records.exit > stop, -1, records.cause)
    inside = (exit_ > entry) | ((exit_ == entry) & (start <= 0) & (stop > 0))
    if not (cause[inside] >= 0).any():
        raise ValueError(f"Nobody dies in the period {period[0]:g} to {period[1]:g}.")
    return replace(records, entry=entry, exit=exit_, cause=cause).take(inside), inside


def with_lives(intake: Intake, options: Mapping[str, Any]) -> Intake:
    """With all deaths as one cause, within any period, and matched to the life table."""
    life, records = options["life_table"], _with_known_ages(intake.records)
    if len(records.causes) > 1:
        raise ValueError(
            f"status {records.names.status!r} has the causes {listing(records.causes)}, but net "
            "survival needs one: death from any cause. Pass a column of 0 and 1."
        )
    dated = "year" in intake.columns
    year = decimal_years(intake.columns["year"]) if dated else np.zeros(len(records))
    group = life.groups(list(intake.of_kind("by").values()), len(records))
    records = replace(records, causes=(EXCESS,) * len(records.causes))
    intake = replace(
        intake, records=records, lives=Lives(group, centred(records.u).copy(), year.copy())
    )
    if options["period"] is not None:
        intake = intake.narrowed(*_within(records, year, options["period"]))
    life.check(intake.lives, intake.records)
    return intake


def rates_at_exit(sample: Sample, life: Life) -> Array:
    assert sample.lives is not None and sample.records is not None
    (group, age, year), exit_ = sample.lives, sample.records.exit - 1e-9
    return life.rate(group, age + exit_, year + exit_)


def expected_deaths(sample: Sample, life: Life) -> Array:
    """The population's deaths in the cohort's exposure, (strata, u, s).

    People of one row, group and year of entry are taken together, around their mean age.
    """
    assert sample.lives is not None
    (spells, record), grid = sample.spells, sample.grid
    group, age, year = sample.lives.take(record)
    whole = (year - year.min() // 1).astype(int)
    codes, keys = pd.factorize((whole * len(life.levels) + group) * spells.n_rows + spells.row)
    exposure = spells.in_rows(codes, len(keys)).tables(1)[1]
    mean_age, mean_year = (
        np.bincount(codes, v)[:, None] / np.bincount(codes)[:, None] for v in (age, year)
    )
    variance = np.bincount(codes, (age - mean_age[codes, 0]) ** 2) / np.bincount(codes)
    own, width = (
        (keys // spells.n_rows % len(life.levels))[:, None],
        np.sqrt(12 * variance + 1)[:, None],
    )
    offsets = np.linspace(-7, 7, 8) / 16
    rate = sum(
        life.rate(own, mean_age + grid.s + width * d, mean_year + grid.s) for d in offsets
    ) / len(offsets)
    table = np.zeros(spells.shape)
    np.add.at(table, keys % spells.n_rows, exposure * rate)
    return table.reshape(len(sample.tables), -1, grid.shape[1])


def with_population(
    design: Design, sample: Sample, intake: Intake, options: Mapping[str, Any]
) -> Design:
    life, by, year = (
        options["life_table"],
        list(intake.of_kind("by").values()),
        intake.columns.get("year"),
    )
    assert sample.lives is not None
    reference = {str(own.name): plain(own.iloc[sample.lives.group.argmin()]) for own in by}
    if year is not None:
        reference[str(year.name)] = int(np.median(sample.lives.year))
    population = Population(
        life,
        [str(own.name) for own in by],
        None if year is None else str(year.name),
        reference,
        options["period"] and tuple(options["period"]),
        float(expected_deaths(sample, life).sum()),
    )
    (cause,) = design.causes
    design = replace(design, population=population)
    if cause.events.sum() < population.expected + 2 * np.sqrt(population.expected):
        warn(f"{shortfall(design)} Any excess is small, and poorly known.", ValueWarning)
    if not population.expected:
        return design
    # A level whose excess is nothing has deaths all the same, so it cannot be told beforehand.
    entries = [
        entry._replace(term=with_weak_prior(entry.term, x))
        if isinstance(entry.term, Linear)
        else entry
        for entry, x in zip(cause.covariates.entries, sample.columns.get(EXCESS, []))
    ]
    return replace(
        design, causes=(replace(cause, covariates=replace(cause.covariates, entries=entries)),)
    )


def shortfall(design: Design) -> str:
    """A sentence on the cohort's deaths against its population's."""
    assert design.population is not None
    deaths, expected = design.causes[0].events.sum(), design.population.expected
    verdict = "dies less than its population" if deaths < expected else "has little excess"
    return (
        f"The cohort {verdict}: {deaths:,.0f} deaths where the life table expects "
        f"{expected:,.0f}. Check that the table fits it, and that times are in years."
    )


def question_ratios(cause: Cause, variances: Array) -> None:
    """Warn of effects that only their weak prior keeps finite."""
    for term, place in cause.terms():
        if isinstance(term, Linear) and (term.ridge * variances[place] > 2e-3).any():
            warn(
                f"Some level of {term.label!r} has no excess to speak of, so its excess hazard "
                "ratios have no finite estimate. Curves still hold; for ratios, merge that level.",
                PerfectSeparationWarning,
            )
