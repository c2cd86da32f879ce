"""One cause's part of a sample: as a likelihood for the solver, and as Poisson observations."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np
from scipy import sparse

from sm2ts._typing import Array
from sm2ts.estimation.design import Cause, Design
from sm2ts.estimation.excess import rates_at_exit
from sm2ts.estimation.likelihoods.batches import Batch, in_batches
from sm2ts.estimation.likelihoods.effects import Effects
from sm2ts.estimation.likelihoods.excess import ExcessLikelihood
from sm2ts.estimation.likelihoods.groups import GroupLikelihood
from sm2ts.estimation.likelihoods.intervals import IntervalLikelihood
from sm2ts.estimation.likelihoods.records import RecordLikelihood, Spelled
from sm2ts.estimation.likelihoods.rows import Rows, bands_of
from sm2ts.estimation.mixing import Mixing
from sm2ts.estimation.observations import Counts, Observations, Statistics
from sm2ts.estimation.sample import Cells, Sample, removed
from sm2ts.lexis.spells import Spells
from sm2ts.solver.penalty import Roughness
from sm2ts.solver.products import Products, group_reach, make_products


@dataclass(frozen=True, eq=False)
class CauseCounts(Counts):
    """The solver sees centred covariates, which keeps its equations well conditioned.

    So its parameters differ from the user's by a constant in each surface.
    """

    design: Design
    cause: Cause
    #: None once the data are removed.
    data: Sample | None
    #: For groups of u that are ungrouped jointly.
    mixing: Mixing | None = None

    @property
    def sample(self) -> Sample:
        if self.data is None:
            raise removed("This")
        return self.data

    @property
    def response(self) -> str:
        return self.cause.label if isinstance(self.cause.label, str) else self.design.names.status

    @cached_property
    def names(self) -> list[str]:
        return [name for term, _ in self.cause.terms() for name in term.names]

    @property
    def n_bins(self) -> int:
        return self.design.totals.bins

    @property
    def llf_constant(self) -> float:
        population = self.design.population
        return self.cause.sums[0] - self.cause.sums[1] - (population.expected if population else 0)

    def statistics(self, params: Array) -> Statistics:
        if self.design.incomplete:
            return Statistics(self.n_bins, np.nan, np.nan, np.nan)
        return super().statistics(params)

    @cached_property
    def products(self) -> Products:
        surface, grid = self.cause.surface, self.design.grid
        reach = group_reach(grid.composition, surface.u(grid.u)) if self.design.joint else 0
        along_s = surface.s.size if self.design.totals.intervals else 0
        return make_products(surface, grid.u, np.array(surface.s.times or grid.s), (reach, along_s))

    @cached_property
    def roughness(self) -> Roughness:
        cause = self.cause
        border = [block for term in cause.effects for block in term.blocks]
        return Roughness(
            self.products.pattern, cause.surface.block, border, cause.events == 0, len(cause.events)
        )

    @property
    def _columns(self) -> list[Array]:
        return self.sample.columns.get(self.cause.label, [])

    @property
    def is_regression(self) -> bool:
        return bool(self._columns) or self.sample.offset is not None

    def effects(self, records: Array | slice = slice(None)) -> Effects:
        """The design of some records. In a group of u, an effect is that at the mean age."""
        sample, grid, u = self.sample, self.design.grid, self.design.grid.u
        if self.mixing is not None:
            u = self.mixing.ages.means(grid).mean(axis=0)[grid.row_of]
        offset = (
            np.zeros(len(sample.rows[records])) if sample.offset is None else sample.offset[records]
        )
        columns = [x[records] for x in self._columns]
        return Effects.of(self.cause.effects, columns, offset, u, self.products.s)

    @cached_property
    def centre(self) -> Array:
        """What is taken from each column: a dense one's mean over some of the records."""
        centre = np.zeros(self.cause.n_effects)
        if len(centre):
            some = self.effects(slice(None, None, len(self.sample.rows) // 5000 + 1))
            centre[some.border.dense] = some.dense.mean(axis=0)
        return centre

    def shifted(self, params: Array, sign: float) -> Array:
        """A vector or matrix of parameters as the user's (`sign` -1) or as the solver's (+1)."""
        p, moved = self.cause.n_effects, params.copy()
        constant = np.tile(self.cause.surface.constant, len(self.cause.strata))
        moved[p:] += sign * np.multiply.outer(constant, self.centre @ params[:p])
        return moved

    def mixed(self, mixing: Mixing | None) -> "CauseCounts":
        """With other shares. What does not depend on them is not made again."""
        other = replace(self, mixing=mixing)
        vars(other).update(products=self.products, roughness=self.roughness, centre=self.centre)
        return other

    @cached_property
    def rows(self) -> Rows:
        groups = () if self.mixing is None else (bands_of(self.design.grid), self.mixing.shares)
        return Rows(self.products, len(self.cause.strata), *groups)

    def row_numbers(self, observed: Array, records: Array) -> Array:
        """Among `rows`, those of records in the given rows of (stratum, observed u)."""
        grid, n_strata = self.design.grid, len(self.cause.strata)
        numbers = self.rows.number(np.arange(n_strata)[:, None], grid.firsts).take(observed)
        classes = None if self.mixing is None else self.mixing.classes
        return numbers if classes is None else numbers + classes[records]

    def _table(self) -> tuple[Array, Array]:
        """Events and exposure in `rows`. Groups that are not ungrouped here are left out."""
        sample, grid, rows = self.sample, self.design.grid, self.rows
        tables = sample.ungrouped or sample.tables
        own = np.array([(table.events[self.cause.label], table.exposure) for table in tables])
        if sample.ungrouped is None and self.mixing is None:
            own[:, :, grid.sizes > 1] = 0
        first = np.arange(grid.shape[0]) if sample.ungrouped else grid.firsts
        placed = np.zeros((2, *rows.shape))
        placed[:, rows.number(np.arange(len(tables))[:, None], first)] = own.swapaxes(0, 1)
        return placed[0], placed[1]

    def _batches(
        self, spells: Spells, record: Array, effects: Effects, listed: bool
    ) -> list[Batch]:
        spells = spells.in_rows(self.row_numbers(spells.row, record), self.rows.shape[0])
        return list(in_batches(spells, record, effects, self.rows, listed))

    def likelihood(self) -> GroupLikelihood:
        """That of the table if it holds all that matters, and else that of the records."""
        sample = self.sample
        classes = None if self.mixing is None else self.mixing.classes
        by_record = self.design.incomplete or sample.cluster is not None or classes is not None
        if not (self.is_regression or by_record):
            return GroupLikelihood(self.rows, *self._table())
        effects = self.effects().centred(self.centre)
        batches = self._batches(*sample.spells, effects, False)
        spelled = Spelled(self.rows, effects.border, self.roughness.n_wide, batches)
        if self.design.population and self.design.incomplete:
            return ExcessLikelihood(spelled, rates_at_exit(sample, self.design.population.life))
        code = sample.pooled.causes.index(self.cause.label)
        if self.design.totals.intervals:
            return IntervalLikelihood(
                spelled, code, self._batches(*sample.intervals, effects, True)
            )
        return RecordLikelihood(spelled, code)

    def pieces(self) -> Iterator[Observations]:
        """A count for each stratum, covariate pattern and bin with exposure; groups last."""
        if self.design.incomplete:
            raise NotImplementedError(
                f"This needs Poisson counts, which {self.design.incomplete} does not have. Use "
                "check_fit, compare and the curves."
            )
        sample, grid, n_s = self.sample, self.design.grid, self.design.grid.shape[1]
        by_pattern = self.is_regression or (
            self.mixing is not None and self.mixing.classes is not None
        )
        if by_pattern:
            spells = sample.spells[0]
            size = grid.sizes[spells.row % len(grid.sizes)]
        if self.is_regression:
            for own in sample.cells(np.flatnonzero(size == 1), self._columns):
                cell = self.row_numbers(own.row, own.records[own.pattern]) * n_s + own.s_bin
                y, x = own.events[self.cause.label], self.effects(own.records)
                yield Observations(self.products, y, cell, own.exposure, own.pattern, x)
        else:
            pooled = self.mixed(None)
            events, exposure = pooled._table()  # noqa: SLF001
            if len(cell := np.flatnonzero(exposure)):
                yield Observations(self.products, events.take(cell), cell, exposure.take(cell))
        if self.mixing is not None and by_pattern:
            columns = list(chain(*sample.columns.values()))
            yield from map(self._grouped, sample.cells(np.flatnonzero(size > 1), columns))
        elif self.mixing is not None:
            exposure = np.concatenate(
                [t.exposure * (grid.sizes > 1)[:, None] for t in sample.tables]
            )
            y = np.concatenate([table.events[self.cause.label] for table in sample.tables])
            row, k = np.nonzero(exposure)
            counts = {self.cause.label: y[row, k]}
            yield self._grouped(Cells(row, np.arange(len(k)), row, k, counts, exposure[row, k]))

    def _grouped(self, cells: Cells) -> Observations:
        """The counts of groups, in order of row and bin, each composed of its ages."""
        rows, grid, order = self.rows, self.design.grid, np.lexsort([cells.s_bin, cells.row])
        pattern, k, (stratum, row) = (
            cells.pattern[order],
            cells.s_bin[order],
            np.divmod(cells.row[order], len(grid.sizes)),
        )
        number, sizes = self.row_numbers(cells.row[order], cells.records[pattern]), grid.sizes[row]
        starts, owner = np.append(0, np.cumsum(sizes)), np.repeat(np.arange(len(k)), sizes)
        age, exposure = np.arange(len(owner)) - starts[owner], cells.exposure[order][owner]
        for place, shares in zip(rows.places, rows.shares):
            own = np.flatnonzero(sizes[owner] == shares.shape[3])
            flat = shares.reshape(-1, *shares.shape[3:])
            exposure[own] *= flat[number[owner[own]] - place.start, age[own], k[owner[own]]]
        fine = (stratum * grid.shape[0] + grid.firsts[row])[owner] + age
        summing = sparse.csr_array((np.ones(len(owner)), np.arange(len(owner)), starts))
        x = self.effects(cells.records) if self.is_regression else None
        y, cell = cells.events[self.cause.label][order], fine * grid.shape[1] + k[owner]
        return Observations(
            self.products, y, cell, exposure, None if x is None else pattern[owner], x, summing
        )
