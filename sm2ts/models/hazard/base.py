"""What the models of one cause and of all causes have in common."""

from typing import Any, TypeVar

from sm2ts._typing import Label
from sm2ts.estimation.design import Design
from sm2ts.estimation.fit import Fit
from sm2ts.estimation.hazards import fit_hazards
from sm2ts.estimation.sample import Sample, removed
from sm2ts.estimation.state import DESIGN, SAMPLE
from sm2ts.models.options import options_by_cause, with_clusters
from sm2ts.models.saving import Pickled
from sm2ts.models.table import LexisTable, published

Model = TypeVar("Model", bound="HazardModel")


class HazardModel(Pickled):
    """A design with its sample, which is None once the data are removed."""

    _design: Design
    _sample: Sample | None
    _label: Label = None

    def _set_up(self, design: Design, sample: Sample | None, *own: Any) -> None:
        self._design, self._sample = design, sample

    def _state(self, remove_data: bool) -> dict[str, Any]:
        parts = {"design": DESIGN.dump(self._design), "sample": SAMPLE.dump(self._sample)}
        return parts | {"kind": "model", "cause": self._label}

    @property
    def formula(self) -> str | dict[Label, str | None] | None:
        """The formula, by cause if they differ; None for a model of a table."""
        causes = [c for c in self._design.causes if self._label in (None, c.label)]
        texts = {cause.label: cause.covariates.formula for cause in causes}
        return texts if len(set(texts.values())) > 1 else causes[0].covariates.formula

    @property
    def table(self) -> LexisTable:
        """The events and exposure of all strata together."""
        if self._sample is None:
            raise removed("The table")
        return published(self._sample.pooled)

    def _fit(self, n_jobs: int | None, cov_kwds: Any, **arguments: Any) -> Fit:
        if self._sample is None:
            raise removed("Fitting")
        options = options_by_cause(self._design, **arguments)
        sample, options = with_clusters(self._design, self._sample, options, cov_kwds)
        return fit_hazards(self._design, sample, options, n_jobs)


def assemble(kind: type[Model], design: Design, sample: Sample | None, *own: Any) -> Model:
    """A model from parts that are already checked."""
    model = kind.__new__(kind)
    model._set_up(design, sample, *own)  # noqa: SLF001
    return model
