"""One cause's model with its data, laid out for the solver.

The solver sees centred covariates, which keeps its equations well conditioned:

    x b + f(u, s)  =  (x - centre) b + [f(u, s) + centre b].

So its surfaces lie higher than the user's by the constant centre b. `to_solver` and `to_user`
move between the two.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sm2ts._typing import Array
from sm2ts.design.ages import AgeMixture
from sm2ts.design.cells import observations_of, regression_statistics
from sm2ts.design.design import Cause, Design
from sm2ts.design.sample import PlacedSpells, Sample, removed
from sm2ts.kernels.batches import Batch, in_batches
from sm2ts.kernels.effects import Effects
from sm2ts.kernels.rows import Rows
from sm2ts.kernels.segments import cut_at_clock
from sm2ts.likelihoods.age_groups import RowLikelihood
from sm2ts.likelihoods.records import BatchedSpells
from sm2ts.poisson.observations import Observations, PoissonModel, Statistics
from sm2ts.solver.penalty import Roughness
from sm2ts.solver.products import Products, make_products
from sm2ts.solver.strata.prior import Deviations
from sm2ts.terms.clocks import Clock

_RECORDS_FOR_CENTRE = 5000


@dataclass(frozen=True, eq=False)
class CauseModel(PoissonModel):
    """`sample_or_none` is None once the data are removed."""

    design: Design
    cause: Cause
    sample_or_none: Sample | None
    mixture: AgeMixture

    @property
    def sample(self) -> Sample:
        if self.sample_or_none is None:
            raise removed("This")
        return self.sample_or_none

    def with_mixture(self, mixture: AgeMixture) -> "CauseModel":
        """With other age shares. What does not depend on them is not made again."""
        other = replace(self, mixture=mixture)
        vars(other).update(products=self.products, roughness=self.roughness, centre=self.centre)
        return other

    # The surface

    @cached_property
    def products(self) -> Products:
        surface = self.cause.surface
        grid = self.design.grid
        scheme = self.design.scheme
        reach = scheme.ages.reach(surface, grid), scheme.events.reach(surface)
        return make_products(surface, grid.u, self.design.bin_times(self.cause.label), reach)

    @cached_property
    def roughness(self) -> Roughness:
        cause = self.cause
        return Roughness(
            pattern=self.products.pattern,
            surface=cause.surface.block,
            border=[block for term in cause.effects for block in term.blocks],
            empty=~cause.has_estimate,
            n_strata=len(cause.strata),
            deviations=Deviations(cause.surface) if cause.strata.are_shrunken else None,
        )

    @cached_property
    def rows(self) -> Rows:
        return Rows(self.products, len(self.cause.strata), self.mixture.bands, self.mixture.shares)

    def row_numbers(self, observed_rows: Array, records: Array) -> Array:
        """Among `rows`, those of some records, which lie in these rows of (stratum, observed u)."""
        strata = np.arange(len(self.cause.strata))[:, None]
        numbers = self.rows.number(strata, self.design.grid.firsts).take(observed_rows)
        classes = self.mixture.classes
        return numbers if classes is None else numbers + classes[records]

    def table(self) -> tuple[Array, Array]:
        """The events and the exposure in `rows`. An age group without a row there is left out."""
        sample = self.sample
        grid = self.design.grid
        tables = sample.ungrouped or sample.tables
        exposure = [table.exposure for table in tables] if sample.ungrouped else sample.exposure
        counts = np.stack([[table.events[self.cause.label] for table in tables], exposure], axis=1)
        first_bins = np.arange(grid.shape[0]) if sample.ungrouped else grid.firsts
        if not (sample.ungrouped or self.rows.bands):
            counts[:, :, grid.sizes > 1] = 0
        placed = np.zeros((2, *self.rows.shape))
        strata = np.arange(len(tables))[:, None]
        placed[:, self.rows.number(strata, first_bins)] = counts.swapaxes(0, 1)
        return placed[0], placed[1]

    # The covariates

    @property
    def columns(self) -> list[Array]:
        return self.sample.columns.get(self.cause.label, [])

    @property
    def is_regression(self) -> bool:
        return bool(self.columns) or self.sample.offset is not None

    @property
    def needs_records(self) -> bool:
        """Whether the people in one row of the table differ in any way that the fit must see."""
        has_classes = self.mixture.classes is not None
        return self.is_regression or has_classes or self.sample.clusters is not None

    def effects(self, records: Array | slice = slice(None)) -> Effects:
        """The covariates of some records, not centred."""
        offset = self.sample.offset
        if offset is None:
            offset = np.zeros(len(self.sample.records))
        columns = [x[records] for x in self.columns]
        return Effects.of(
            self.cause.effects, columns, offset[records], self.mixture.u, self.products.s
        )

    @cached_property
    def centre(self) -> Array:
        """About the mean of each dense column; 0 for the others.

        A plain effect is the same at any centre, so the mean of some rows serves. But a smoothed
        term's centre sets the range in which its rho is sought, and so must count people.
        """
        centre = np.zeros(self.cause.n_effects)
        if not len(centre):
            return centre
        records = self.sample.records
        some = slice(None, None, len(records) // _RECORDS_FOR_CENTRE + 1)
        effects = self.effects(some)
        dense = effects.border.dense
        centre[dense] = effects.dense.mean(axis=0)
        if records.headcounts is not None:
            terms = self.cause.effects
            is_smoothed = np.repeat([t.smoothed for t in terms], [t.size for t in terms])[dense]
            shares = records.headcounts[some] / records.headcounts[some].sum()
            centre[dense[is_smoothed]] = shares @ effects.dense[:, is_smoothed]
        return centre

    def _shifted(self, params: Array, sign: float) -> Array:
        n_effects = self.cause.n_effects
        constant = np.tile(self.cause.surface.constant, len(self.cause.strata))
        shifted = params.copy()
        shifted[n_effects:] += sign * np.multiply.outer(constant, self.centre @ params[:n_effects])
        return shifted

    def to_solver(self, params: Array) -> Array:
        """From the user's parameters, as a vector or as the rows of a matrix."""
        return self._shifted(params, 1)

    def to_user(self, params: Array) -> Array:
        """From the solver's parameters, as a vector or as the rows of a matrix."""
        return self._shifted(params, -1)

    # The likelihood

    @property
    def code(self) -> int:
        """The cause's number in `Records.cause`."""
        return self.sample.pooled.causes.index(self.cause.label)

    def segments(self) -> PlacedSpells:
        """The sample's spells, cut at the bins of any clocks. They are large, and are not kept."""
        spells, record = self.sample.spells
        terms = zip(self.cause.effects, self.columns)
        clocks = [(term, columns) for term, columns in terms if isinstance(term, Clock)]
        if clocks:  # batches need this order, which costs far less before the cuts
            order = np.argsort(spells.row, kind="stable")
            spells = spells.take(order)
            record = record[order]
        for clock, columns in clocks:
            spells, record = cut_at_clock(spells, record, clock, columns)
        return PlacedSpells(spells, record)

    def batches(self, placed: PlacedSpells, effects: Effects, listed: bool) -> list[Batch]:
        spells, record = placed
        spells = spells.in_rows(self.row_numbers(spells.row, record), self.rows.shape[0])
        return list(in_batches(spells, record, effects, self.rows, listed))

    def centred_effects(self) -> Effects:
        return self.effects().centred(self.centre)

    def batched_spells(self, effects: Effects) -> BatchedSpells:
        batches = self.batches(self.segments(), effects, listed=False)
        return BatchedSpells(self.rows, effects.border, self.roughness.n_wide, batches)

    def likelihood(self) -> RowLikelihood:
        return self.design.scheme.events.likelihood(self)

    # As a Poisson GLM

    @property
    def response(self) -> str:
        return self.cause.label if isinstance(self.cause.label, str) else self.design.names.status

    @cached_property
    def param_names(self) -> list[str]:
        return [name for term, _ in self.cause.terms() for name in term.names]

    @property
    def n_bins(self) -> int:
        return self.design.totals.bins

    @property
    def llf_constant(self) -> float:
        return self.cause.constants.total + self.design.scheme.events.known_llf(self)

    def pieces(self) -> Iterator[Observations]:
        self.design.scheme.events.check_poisson()
        return observations_of(self)

    def poisson_statistics(self, params: Array, expected: float | None) -> Statistics:
        if expected is None or not self.is_regression:
            return super().statistics(params)
        return regression_statistics(self, params, expected)

    def statistics(self, params: Array, expected: float | None = None) -> Statistics:
        """They take far less work if the number of events that are `expected` is known."""
        return self.design.scheme.events.statistics(self, params, expected)
