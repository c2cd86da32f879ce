"""A fit's observed and expected events, by record or by any classes of records."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from sm2ts._typing import Array
from sm2ts.fitting.fit import CauseFit
from sm2ts.kernels.batches import Batch
from sm2ts.kernels.values import Values
from sm2ts.likelihoods.records import RecordLikelihood
from sm2ts.specification.term_tables import EventSums


class FittedSums(EventSums):
    """They are those of the modelled hazard. Unseen events count by their expected share."""

    def __init__(self, fitted: CauseFit, without: int | None = None) -> None:
        """The expected events may be those `without` the term at some position."""
        self.sample = fitted.fit.sample_for("The check of fit")
        likelihoods = fitted.fit.likelihoods("The check of fit")
        model = likelihoods.models[fitted.label]
        likelihood = likelihoods[fitted.label]
        if not isinstance(likelihood, RecordLikelihood):  # the fit needed only the table
            likelihood = RecordLikelihood(model.batched_spells(model.centred_effects()), model.code)
        self._likelihood = likelihood

        params = fitted.estimate.params.copy()
        self._of_events = likelihood.hazard(model.to_solver(params))
        self._of_means = self._of_events
        if without is not None:
            params[fitted.effects[without].place] = 0
            self._of_means = likelihood.hazard(model.to_solver(params))

    def _summands(self) -> tuple[Iterator[tuple[Batch, Values]], ...]:
        likelihood = self._likelihood
        return likelihood.events_by_spell(self._of_events), likelihood.means_by_spell(
            self._of_means
        )

    @cached_property
    def _by_record(self) -> Array:
        sums = np.zeros((2, len(self.sample.records)))
        for total, summands in zip(sums, self._summands()):
            for batch, values in summands:
                np.add.at(total, batch.record, values.totals)
        return sums

    def by_record(self) -> Array:
        return self._by_record

    def by_class(self, classes: Array, n_classes: int) -> Array:
        rows = self._likelihood.rows
        grid = self.sample.grid
        sums = np.zeros((2, n_classes, *grid.observed.shape))
        for total, summands in zip(sums, self._summands()):
            for batch, values in summands:
                tables = values.tables(np.eye(n_classes)[classes[batch.record]])
                observed_row = grid.row_of[rows.first_bin[batch.rows]]
                np.add.at(total.swapaxes(0, 1), observed_row, tables.swapaxes(0, 1))
        return np.maximum(sums, 0)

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
