"""What the models of one hazard share: that of one cause, and an excess hazard."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Generic, TypeVar

from numpy.typing import ArrayLike

from sm2ts._typing import Label
from sm2ts.design.ages import AgeMixture
from sm2ts.design.by_cause import find_cause
from sm2ts.design.cause_model import CauseModel
from sm2ts.design.design import Design
from sm2ts.design.sample import Sample
from sm2ts.fitting.fit import CauseFit, HazardFit
from sm2ts.models.base.model import HazardModel, assemble
from sm2ts.models.glm.model import PenalizedGLM
from sm2ts.models.hazard.results import TwoTimeScaleResults
from sm2ts.persistence.mixins import state_of
from sm2ts.poisson.observations import PoissonModel

Results = TypeVar("Results", bound=TwoTimeScaleResults)


class SingleHazardModel(HazardModel, PenalizedGLM, Generic[Results]):
    """A hazard model that is also a statsmodels GLM."""

    _results_class: type[Results]

    @classmethod
    def _results(cls, fitted: CauseFit) -> Results:
        def model_of(cause: CauseFit) -> PenalizedGLM:
            return assemble(cls, cause.design, cause.fit.sample, cause.label, cause)

        return cls._results_class(fitted, model_of)

    def _set_up(
        self,
        design: Design,
        sample: Sample | None,
        cause: Label = None,
        fitted: CauseFit | None = None,
    ) -> None:
        PenalizedGLM.__init__(self, fitted)
        super()._set_up(design, sample)
        self._label = find_cause(cause, design.labels)

    @property
    def cause(self) -> Label:
        """The cause's label."""
        return self._label

    @property
    def offset_name(self) -> str | None:  # type: ignore[override]
        """The name of the offset, if there is one."""
        return self._design.offset_name

    @cached_property
    def _poisson(self) -> PoissonModel:
        """Before a fit, the ages in an age group keep their shares at entry."""
        if self._fitted is not None:
            return self._fitted.model
        design = self._design
        scheme = design.scheme.ages
        mixture = AgeMixture(design.grid.u)
        if self._sample is not None:
            mixture = scheme.mixture(design.grid, scheme.entry_ages(self._sample))
        return CauseModel(design, design.cause(self._label), self._sample, mixture)

    def _state(self, remove_data: bool) -> dict[str, Any]:
        if self._fitted is None:
            return super()._state(remove_data)
        return {"kind": "model of", "results": state_of(self._results(self._fitted), remove_data)}

    def fit(
        self,
        criterion: str = "reml",
        rho: ArrayLike | Mapping[Any, ArrayLike] | None = None,
        rho_grid: Sequence[ArrayLike] | ArrayLike | None = None,
        *,
        scale: str | float | None = None,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        maxiter: int = 200,
        n_jobs: int | None = None,
        start_params: ArrayLike | None = None,
    ) -> Results:
        """Choose the smoothing and fit the model.

        Parameters
        ----------
        criterion : {"reml", "aic", "bic"}
            What chooses the surface's smoothing. The paper uses BIC. That of a formula's terms
            is always chosen by REML.
        rho : (float, float), optional
            Fixes the smoothing parameters for `u` (or `t`) and for `s`. A surface over one
            time scale takes one number. With strata, also a dict by stratum. With `shrink` they are
            the common surface's; the table `rho` of some results also fixes the strata's own.
        rho_grid : (array_like, array_like), optional
            Values of rho on each axis, of which the best pair is taken.
        scale : "X2" or float, optional
            The dispersion, which enters the standard errors and the choice of smoothing.
            "X2" estimates it by Pearson's chi-squared; it is meant for tables of large counts.
            Sparse counts would inflate that, so there it gets Fletcher's correction.
        cov_type : {"corrected", "nonrobust", "cluster", "HC0"}, optional
            "nonrobust" is (B'WB + P)^-1. "corrected" adds the uncertainty of the smoothing
            parameters; it is the default when REML optimizes them. "cluster" is robust to
            dependence within groups of records. "HC0" takes each record as a group, together
            with any spells of its `id` that go on from it. With ``weight_type="sampling"`` the
            default is "cluster" if there is an `id`, and else "HC0".
        cov_kwds : dict, optional
            ``{"groups": column or array}`` for "cluster"; by default the model's `id`.
        maxiter : int
            The most Newton steps of the final fit.
        n_jobs : int, optional
            joblib workers for the strata's searches.
        start_params : array_like, optional
            Where the first Newton steps start, such as an earlier fit's `params`. The smoothing
            is chosen anew.

        Returns
        -------
        results
        """
        if isinstance(rho, dict) and self._design.strata.names:  # by stratum, not by cause
            rho = dict.fromkeys(self._design.observed_causes, rho)  # type: ignore[arg-type]
        fit = self._fit_causes(
            n_jobs,
            cov_kwds,
            start_params,
            criterion=criterion,
            rho=rho,
            rho_grid=rho_grid,
            scale=scale,
            cov_type=cov_type,
            maxiter=maxiter,
        )
        return self._results_of(fit)

    def _results_of(self, fit: HazardFit) -> Results:
        return self._results(fit.causes[self._label])


def results_of(kind: type[SingleHazardModel[Results]], fitted: CauseFit) -> Results:
    return kind._results(fitted)  # noqa: SLF001
