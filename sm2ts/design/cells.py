"""One cause's events as Poisson observations, for residuals and the other methods of a GLM.

There is a count for each cell with exposure: a stratum, a covariate pattern and a bin, also of
any clock. The cells of the age groups come last, each as the sum over its ages.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from sm2ts._typing import Array
from sm2ts.design.ages import AgeMixture
from sm2ts.design.sample import PlacedSpells
from sm2ts.kernels.effects import Effects
from sm2ts.poisson.observations import Observations, Statistics, StatisticSums
from sm2ts.records.patterns import patterns
from sm2ts.terms.clocks import Clock

if TYPE_CHECKING:
    from sm2ts.design.cause_model import CauseModel

#: The covariate patterns that are split into bins at a time.
_PATTERNS_AT_A_TIME = 1 << 14
_EXITS_AT_A_TIME = 1 << 18


class _Cells(NamedTuple):
    """Spells summed by covariate pattern and bin."""

    #: A record of each pattern.
    examples: Array
    #: For each cell: its pattern, its row of (stratum, observed u), and its bin of s.
    pattern: Array
    row: Array
    s_bin: Array
    events: Array
    exposure: Array
    #: For each pattern, its bin of each clock; None if there is no clock.
    clock_bins: Array | None = None


def observations_of(model: CauseModel) -> Iterator[Observations]:
    return _observations(model, model.segments() if model.sample.has_records else None, None)


def _observations(
    model: CauseModel, placed: PlacedSpells | None, without: Array | None
) -> Iterator[Observations]:
    """`without` marks any spells of known age that are to be left out of a regression's."""
    yield from _of_known_ages(model, placed, without)
    if model.mixture.bands:
        yield from (_composed(model, cells) for cells in _cells_of_age_groups(model, placed))


def regression_statistics(model: CauseModel, params: Array, expected: float) -> Statistics:
    """The model's `statistics`, given the number of events that it expects in all.

    With a continuous covariate, most spells have a pattern to themselves. All their counts but the
    one at an event are 0, so those need not be laid out.
    """
    placed = model.segments()
    spells, record = placed
    keys = _keys(model, placed, np.arange(len(spells)), _fixed_columns(model))
    codes, _ = patterns(keys, in_order=False)
    is_alone = (np.bincount(codes)[codes] == 1) & ~_is_in_age_group(model, placed)
    has_event = is_alone & (spells.cause == model.code)
    pieces = chain(_observations(model, placed, is_alone), _at_exits(model, placed, has_event))
    sums = StatisticSums(pieces, params)
    offset = model.sample.offset
    weights = model.sample.records.weight_or_one * (1 if offset is None else np.exp(offset))
    sums.add_zeros(
        nobs=int(spells.lengths[is_alone].sum() - has_event.sum()),
        expected=expected - sums.expected,
        exposure=float(weights[record] @ spells.durations) - sums.exposure,
    )
    return sums.statistics()


def _at_exits(model: CauseModel, placed: PlacedSpells, is_chosen: Array) -> Iterator[Observations]:
    """The count in the last bin of each chosen spell, which ends in an event."""
    every, record = placed
    positions = np.flatnonzero(is_chosen)
    for first in range(0, len(positions), _EXITS_AT_A_TIME):
        chosen = positions[first : first + _EXITS_AT_A_TIME]
        spells = every.take(chosen)
        events = np.ones(len(chosen)) if spells.weights is None else spells.weights
        exposure = events * spells.times_in_last_bin
        pattern = np.arange(len(chosen))
        cells = _Cells(record[chosen], pattern, spells.row, spells.exit_bin, events, exposure)
        yield _with_covariates(model, cells._replace(clock_bins=spells.clock_bins))


def _of_known_ages(
    model: CauseModel, placed: PlacedSpells | None, without: Array | None
) -> Iterator[Observations]:
    if placed is None or not model.is_regression:
        events, exposure = model.with_mixture(AgeMixture(model.mixture.u)).table()
        cell = np.flatnonzero(exposure)
        if len(cell):
            counts = events.take(cell), cell, exposure.take(cell)
            yield Observations(model.products, len(model.cause.strata), *counts)
        return
    is_chosen = ~_is_in_age_group(model, placed)
    if without is not None:
        is_chosen &= ~without
    for cells in _by_pattern(model, placed, is_chosen, _fixed_columns(model)):
        yield _with_covariates(model, cells)


def _with_covariates(model: CauseModel, cells: _Cells) -> Observations:
    example = cells.examples[cells.pattern]
    row = model.row_numbers(cells.row, example)
    return Observations(
        products=model.products,
        n_strata=len(model.cause.strata),
        endog=cells.events,
        cell=row * model.design.grid.shape[1] + cells.s_bin,
        exposure=cells.exposure,
        pattern=cells.pattern,
        effects=_effects(model, cells),
        example=example,
        clock_bins=None if cells.clock_bins is None else cells.clock_bins[cells.pattern],
    )


def _effects(model: CauseModel, cells: _Cells) -> Effects:
    """The covariates of each pattern."""
    effects = model.effects(cells.examples)
    if cells.clock_bins is None:
        return effects
    return effects.take(np.arange(len(effects)), cells.clock_bins)


def _fixed_columns(model: CauseModel) -> list[Array]:
    """The columns of all terms but the clocks, of which only the bin matters."""
    terms = zip(model.cause.effects, model.columns)
    return [columns for term, columns in terms if not isinstance(term, Clock)]


def _is_in_age_group(model: CauseModel, placed: PlacedSpells) -> Array:
    """For each spell."""
    sizes = model.design.grid.sizes
    return sizes[placed.spells.row % len(sizes)] > 1


def _cells_of_age_groups(model: CauseModel, placed: PlacedSpells | None) -> Iterator[_Cells]:
    sample = model.sample
    if placed is not None and (model.is_regression or model.mixture.classes is not None):
        # The covariates of every cause bear on who is still at risk.
        columns = list(chain(*sample.columns.values()))
        yield from _by_pattern(model, placed, _is_in_age_group(model, placed), columns)
        return
    exposure = np.concatenate(sample.exposure * (sample.grid.sizes > 1)[:, None])
    events = np.concatenate(sample.events(model.cause.label))
    row, s_bin = np.nonzero(exposure)
    yield _Cells(row, np.arange(len(row)), row, s_bin, events[row, s_bin], exposure[row, s_bin])


def _keys(
    model: CauseModel, placed: PlacedSpells, chosen: Array, columns: Sequence[Array]
) -> Iterator[Array]:
    """What the spells of one pattern agree on: their row, the columns, any offset and clocks."""
    spells, record = placed
    offset = model.sample.offset
    yield spells.row[chosen]
    for matrix in columns if offset is None else [*columns, offset[:, None]]:
        yield from (values[record[chosen]] for values in matrix.T)
    if spells.clock_bins is not None:
        yield from spells.clock_bins[chosen].T


def _by_pattern(
    model: CauseModel, placed: PlacedSpells, is_chosen: Array, columns: Sequence[Array]
) -> Iterator[_Cells]:
    """The chosen spells, summed over those that agree on the columns and the offset."""
    sample = model.sample
    spells, record = placed
    chosen = np.flatnonzero(is_chosen)
    if not len(chosen):
        return
    codes, example = patterns(_keys(model, placed, chosen, columns))
    order = np.argsort(codes, kind="stable")
    firsts = np.arange(0, len(example), _PATTERNS_AT_A_TIME)
    for first, members in zip(firsts, np.split(order, np.searchsorted(codes[order], firsts[1:]))):
        examples = chosen[example[first : first + _PATTERNS_AT_A_TIME]]
        by_pattern = spells.take(chosen[members]).in_rows(codes[members] - first, len(examples))
        events, exposure, _ = by_pattern.tables(len(sample.records.causes))
        pattern, s_bin = np.nonzero(exposure)
        yield _Cells(
            examples=record[examples],
            pattern=pattern,
            row=spells.row[examples][pattern],
            s_bin=s_bin,
            events=events[model.code, pattern, s_bin],
            exposure=exposure[pattern, s_bin],
            clock_bins=None if spells.clock_bins is None else spells.clock_bins[examples],
        )


def _composed(model: CauseModel, cells: _Cells) -> Observations:
    """The counts of age groups, in order of row and bin. Each age has its share of the exposure."""
    grid = model.design.grid
    order = np.lexsort([cells.s_bin, cells.row])
    pattern = cells.pattern[order]
    s_bin = cells.s_bin[order]
    stratum, group = np.divmod(cells.row[order], len(grid.sizes))
    row = model.row_numbers(cells.row[order], cells.examples[pattern])
    n_ages = grid.sizes[group]
    # From here on there is an entry for each age of each count.
    starts = np.append(0, np.cumsum(n_ages))
    count = np.repeat(np.arange(len(order)), n_ages)
    age = np.arange(len(count)) - starts[count]
    exposure = cells.exposure[order][count]
    for place, shares in zip(model.rows.places, model.rows.shares):
        in_band = np.flatnonzero(n_ages[count] == shares.shape[3])
        counts = count[in_band]
        by_row = shares.reshape(-1, *shares.shape[3:])
        exposure[in_band] *= by_row[row[counts] - place.start, age[in_band], s_bin[counts]]
    exact_row = (stratum * grid.shape[0] + grid.firsts[group])[count] + age
    return Observations(
        products=model.products,
        n_strata=len(model.cause.strata),
        endog=cells.events[order],
        cell=exact_row * grid.shape[1] + s_bin[count],
        exposure=exposure,
        pattern=pattern[count] if model.is_regression else None,
        effects=_effects(model, cells) if model.is_regression else None,
        composition=sparse.csr_array((np.ones(len(count)), np.arange(len(count)), starts)),
        example=cells.examples[pattern] if model.is_regression else None,
        clock_bins=None if cells.clock_bins is None else cells.clock_bins[pattern],
    )
