"""One cause's part of a sample: as a likelihood for the solver, and as Poisson observations."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from sm2ts._typing import Array
from sm2ts.estimation.design import Cause, Design
from sm2ts.estimation.likelihoods.open_group import OpenCells, OpenGroupLikelihood, OpenRows
from sm2ts.estimation.likelihoods.records import Batch, RecordLikelihood
from sm2ts.estimation.likelihoods.table import TableLikelihood
from sm2ts.estimation.observations import Counts, Observations
from sm2ts.estimation.sample import BATCH, Sample, removed
from sm2ts.solver.likelihood import Likelihood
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
    #: The ages' shares in each cell of an open interval that is ungrouped jointly.
    shares: Array | None = None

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
        return self.cause.sums[0] - self.cause.sums[1]

    @cached_property
    def products(self) -> Products:
        surface, grid = self.cause.surface, self.design.grid
        reach = group_reach(grid.composition, surface.u(grid.u)) if self.design.joint else 0
        return make_products(surface, grid.u, np.array(surface.s.times or grid.s), (reach, 0))

    @cached_property
    def roughness(self) -> Roughness:
        border = [block for term in self.cause.effects for block in term.blocks]
        return Roughness(
            self.products.pattern, self.cause.surface.block, border, self.cause.events == 0
        )

    @property
    def _columns(self) -> list[Array]:
        return self.sample.columns.get(self.cause.label, [])

    @property
    def _is_regression(self) -> bool:
        return bool(self._columns) or self.sample.offset is not None

    @cached_property
    def _centre(self) -> Array:
        return np.concatenate([np.zeros(0), *(x.mean(axis=0) for x in self._columns)])

    def shifted(self, params: Array, sign: float) -> Array:
        """A vector or matrix of parameters as the user's (`sign` -1) or as the solver's (+1)."""
        p, moved = self.cause.n_effects, params.copy()
        constant = np.tile(self.cause.surface.constant, len(self.cause.strata))
        moved[p:] += sign * np.multiply.outer(constant, self._centre @ params[:p])
        return moved

    def _covariates(self, records: Array) -> tuple[Array, Array]:
        x = np.hstack([np.zeros((len(records), 0)), *(x[records] for x in self._columns)])
        offset = self.sample.offset
        return x, np.zeros(len(records)) if offset is None else offset[records]

    def _known_table(self) -> tuple[Array, Array]:
        """Events and exposure (strata, u, s), with zeros in open bins that are not ungrouped."""
        sample, grid = self.sample, self.design.grid
        tables = sample.ungrouped or sample.tables
        rows = grid.n_known if sample.ungrouped is None and grid.n_open > 1 else None
        events, exposure = np.zeros((2, len(tables), *grid.shape))
        events[:, :rows] = [table.events[self.cause.label][:rows] for table in tables]
        exposure[:, :rows] = [table.exposure[:rows] for table in tables]
        return events, exposure

    def known_likelihood(self) -> Likelihood:
        """The likelihood of those whose u is known."""
        events, exposure = self._known_table()
        if not self._is_regression:
            return TableLikelihood(self.products, events, exposure)
        spells, record, is_open = self.sample.spells
        known, batches, size = np.flatnonzero(~is_open), [], max(BATCH, 4 * events.size)
        for chosen in np.split(known, range(size, len(known), size)):
            x, offset = self._covariates(record[chosen])
            columns = np.column_stack([np.ones(len(x)), x - self._centre])
            batches.append(Batch(spells.take(chosen), columns, offset))
        code = self.sample.pooled.causes.index(self.cause.label)
        return RecordLikelihood(self.products, events, exposure, batches, code)

    @cached_property
    def open_cells(self) -> OpenCells:
        cells = self.sample.open_cells
        x, offset = self._covariates(cells.records)
        stratum, events = cells.row // self.design.grid.shape[0], cells.events[self.cause.label]
        return OpenCells(stratum, cells.s_bin, events, cells.exposure, x - self._centre, offset)

    @cached_property
    def open_rows(self) -> OpenRows:
        return OpenRows(self.products, self.design.grid.n_open)

    def with_open_group(self, known: Likelihood, shares: Array | None) -> Likelihood:
        if shares is None:
            return known
        return OpenGroupLikelihood(known, self.open_rows, self.open_cells, shares)

    def pieces(self) -> Iterator[Observations]:
        """A count for each stratum, covariate pattern and bin with exposure; open ones last."""
        n_u, n_s = self.design.grid.shape
        if self._is_regression:
            for own in self.sample.cells(np.flatnonzero(~self.sample.spells[2]), self._columns):
                cell, events = own.row * n_s + own.s_bin, own.events[self.cause.label]
                x, offset = self._covariates(own.records)
                yield Observations(
                    self.products, events, cell, own.exposure, own.pattern, x, offset
                )
        else:
            events, exposure = self._known_table()
            cell = np.flatnonzero(exposure)
            yield Observations(self.products, events.take(cell), cell, exposure.take(cell))
        if self.shares is not None:
            cells, (n, n_ages) = self.open_cells, self.shares.shape
            row = cells.stratum[:, None] * n_u + np.arange(n_u - n_ages, n_u)
            cell, owner = (
                (row * n_s + cells.s_bin[:, None]).ravel(),
                np.repeat(np.arange(n), n_ages),
            )
            exposure = (cells.exposure[:, None] * self.shares).ravel()
            summing = sparse.csr_array((np.ones(len(owner)), (owner, np.arange(len(owner)))))
            mixed = Observations(self.products, cells.events, cell, exposure, composition=summing)
            if self._is_regression:
                mixed = replace(mixed, pattern=owner, x=cells.x + self._centre, offset=cells.offset)
            yield mixed
