"""A fit's observed and expected events, by record or by any classes of records."""

from collections.abc import Sequence

import numpy as np

from sm2ts._slices import consecutive
from sm2ts._typing import Array
from sm2ts.fitting.fit import CauseFit
from sm2ts.likelihoods.records import RecordLikelihood
from sm2ts.specification.term_tables import Classes, EventSums, sums_by_bin
from sm2ts.terms.clocks import Clock


class FittedSums(EventSums):
    """Sums of the modelled hazard's events. Unseen events count by their expected share."""

    def __init__(self, fitted: CauseFit, without: int | None = None) -> None:
        """The expected events may be those `without` the term at some position."""
        self.sample = fitted.fit.sample_for("The check of fit")
        likelihoods = fitted.fit.likelihoods("The check of fit")
        model = likelihoods.models[fitted.label]
        likelihood = likelihoods[fitted.label]
        if not isinstance(likelihood, RecordLikelihood):  # the fit needed only the table
            likelihood = RecordLikelihood(model.batched_spells(model.centred_effects()), model.code)
        self._likelihood = likelihood
        self._clocks = [term for term in fitted.cause.effects if isinstance(term, Clock)]
        self._by_record: Array | None = None
        self._by_clock: dict[Clock, Array] = {}

        params = fitted.estimate.params.copy()
        self._of_events = likelihood.hazard(model.to_solver(params))
        self._of_means = self._of_events
        if without is not None:
            params[fitted.effects[without].place] = 0
            self._of_means = likelihood.hazard(model.to_solver(params))

    def by_record(self) -> Array:
        if self._by_record is None:
            self.by_class([])
        assert self._by_record is not None
        return self._by_record

    def by_clock(self, clock: Clock, columns: Array) -> Array:
        self.by_record()
        return self._by_clock[clock]

    def by_class(self, divisions: Sequence[Classes]) -> list[Array]:
        """The sums for each division of the records. The same pass gives all the others."""
        likelihood = self._likelihood
        grid = self.sample.grid
        places = consecutive(classes.size for classes in divisions)
        n_classes = sum(classes.size for classes in divisions)
        by_record = np.zeros((2, len(self.sample.records)))
        by_row = np.zeros((2, len(grid.sizes), n_classes, grid.shape[1]))
        by_clock = {clock: np.zeros((2, len(clock.readings))) for clock in self._clocks}
        summands = (
            likelihood.events_by_spell(self._of_events),
            likelihood.means_by_spell(self._of_means),
        )
        for side, batches in enumerate(summands):
            for batch, values in batches:
                totals = values.totals
                np.add.at(by_record[side], batch.record, totals)
                if batch.spells.clock_bins is not None:
                    for clock, bins in zip(self._clocks, batch.spells.clock_bins.T):
                        by_clock[clock][side] += sums_by_bin(clock, bins, totals)
                if divisions:
                    members = [np.eye(each.size)[each.number[batch.record]] for each in divisions]
                    observed_row = grid.row_of[likelihood.rows.first_bin[batch.rows]]
                    tables = values.tables(np.hstack(members))
                    np.add.at(by_row[side], observed_row, tables.swapaxes(0, 1))
        self._by_record = by_record
        self._by_clock = by_clock
        return [np.maximum(by_row[:, :, place], 0).swapaxes(1, 2) for place in places]

    def dispersions(self, classes: Array, n_classes: int) -> Array:
        """For each class, the variance of its events over their mean, by the sandwich.

        It allows for sampling weights, and for dependence within clusters or people.
        """
        records = self.sample.records
        clusters = self.sample.clusters or records.as_people()
        observed, expected = self.by_record()
        cells, cell = np.unique(clusters.number * n_classes + classes, return_inverse=True)
        cluster, of_cell = np.divmod(cells, n_classes)
        copies = 1 if records.weighting.is_doubtful else clusters.copies[cluster]
        squares = np.bincount(cell, observed - expected) ** 2 / copies
        means = np.bincount(classes, expected, n_classes)
        return np.bincount(of_cell, squares, n_classes) / np.maximum(means, 1e-300)
