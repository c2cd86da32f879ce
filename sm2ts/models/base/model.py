"""What the models of one cause and of all causes have in common."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

from sm2ts._messages import amount, counted, listing
from sm2ts._typing import Label
from sm2ts.design.design import Design
from sm2ts.design.sample import Sample, removed
from sm2ts.design.scheme import EventScheme
from sm2ts.fitting.fit import CauseFit, HazardFit
from sm2ts.models.base.fitting import checked_fit
from sm2ts.models.base.options import clusters_for, options_by_cause, with_start, with_weight_scales
from sm2ts.models.base.validation import CrossValidationMixin
from sm2ts.models.table import LexisTable, as_lexis_table
from sm2ts.persistence.layouts import DESIGN, SAMPLE
from sm2ts.persistence.mixins import PickledMixin
from sm2ts.schemes.exact import ExactEvents
from sm2ts.schemes.intervals import IntervalEvents
from sm2ts.specification.build import with_weight_type

Model = TypeVar("Model", bound="HazardModel")


class HazardModel(CrossValidationMixin, PickledMixin):
    """A design with its sample, which is None once the data are removed."""

    _design: Design
    _sample: Sample | None
    #: The one cause that it stands for, if not all; and its fit, in the model that results carry.
    _label: Label = None
    _fitted: Any = None

    def _set_up(
        self,
        design: Design,
        sample: Sample | None,
        cause: Label = None,
        fitted: CauseFit | None = None,
    ) -> None:
        self._design = design
        self._sample = sample

    def __copy__(self: Model) -> Model:
        return assemble(type(self), self._design, self._sample, self._label, self._fitted)

    def __repr__(self) -> str:
        design = self._design
        causes = [cause for cause in design.causes if self._label in (None, cause.label)]
        parts = [] if self.formula is None else [repr(self.formula)]
        if design.totals.records is not None:
            parts.append(counted(design.totals.records, "record"))
        events = (f"{design.name_of(c.label)}: {amount(c.events.sum())}" for c in causes)
        parts.append(f"events {{{', '.join(events)}}}")
        parts.append(f"over {listing(filter(None, [design.names.u, design.names.s]))}")
        if design.strata.names:
            parts.append(f"{len(design.strata)} strata of {listing(design.strata.names)}")
        return f"<{type(self).__name__} {'; '.join(parts)}>"

    def _state(self, remove_data: bool) -> dict[str, Any]:
        return {
            "kind": "model",
            "design": DESIGN.dump(self._design),
            "sample": SAMPLE.dump(self._sample),
            "cause": self._label,
        }

    @property
    def formula(self) -> str | dict[Label, str | None] | None:
        """The formula, by cause if they differ; None for a model of a table."""
        causes = [cause for cause in self._design.causes if self._label in (None, cause.label)]
        texts = {cause.label: cause.covariates.formula for cause in causes}
        return texts if len(set(texts.values())) > 1 else causes[0].covariates.formula

    @property
    def table(self) -> LexisTable:
        """The events and exposure of all strata together. Changing it leaves the model as it is."""
        if self._sample is None:
            raise removed("The table")
        return as_lexis_table(
            replace(self._sample.pooled.copied(), weighting=self._design.weighting)
        )

    def _fit_causes(
        self, n_jobs: int | None, cov_kwds: Any, start_params: Any, **arguments: Any
    ) -> HazardFit:
        """Fit with the arguments of `fit`, each of which may be a dict by cause."""
        if self._sample is None:
            raise removed("Fitting")
        options = options_by_cause(self._design, self._sample, arguments)
        robust = any(each.robust for each in options.values())
        weight_type = self._design.weighting.type_for(robust)
        design, sample = with_weight_type(self._design, self._sample, weight_type)
        sample = sample.with_clusters(clusters_for(sample, options, cov_kwds))
        design.weighting.warn_if_doubtful()
        labels = design.labels if self._label is None else [self._label]
        options = with_start(options, design, labels, start_params)
        return checked_fit(design, sample, with_weight_scales(options, sample), n_jobs)


def assemble(
    kind: type[Model],
    design: Design,
    sample: Sample | None,
    cause: Label = None,
    fitted: CauseFit | None = None,
) -> Model:
    """A model from parts that are already checked."""
    model = kind.__new__(kind)
    model._set_up(design, sample, cause, fitted)  # noqa: SLF001
    return model


def cause_specific_events(options: Mapping[str, Any]) -> EventScheme:
    """How the keywords of `from_formula` say that the events were observed."""
    return ExactEvents() if options.get("after") is None else IntervalEvents()
