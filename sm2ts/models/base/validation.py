"""The cross-validation of a hazard model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from sm2ts._messages import check_alpha, check_keywords
from sm2ts._typing import Column, Label, Numbers, Seed
from sm2ts.assessment.folds import choose_folds
from sm2ts.assessment.forecast import Forecast, horizons
from sm2ts.assessment.scores import score_table
from sm2ts.assessment.validation import CrossValidation, risks_by_row
from sm2ts.curves.hazards import Hazards
from sm2ts.design.by_cause import find_cause
from sm2ts.design.design import Design
from sm2ts.design.sample import Sample, removed
from sm2ts.fitting.fit import HazardFit
from sm2ts.models.base.options import options_by_cause, with_weight_scales
from sm2ts.models.curves.assessment import predictors_of
from sm2ts.models.keywords import ValidationOptions

if TYPE_CHECKING:
    from typing_extensions import Unpack


class CrossValidationMixin:
    """The methods of a hazard model that fit it without each fold in turn."""

    _design: Design
    _sample: Sample | None
    _label: Label

    def _results_of(self, fit: HazardFit) -> Any:
        """The public results of a fit of this model."""
        raise NotImplementedError

    def cross_validate(
        self,
        s: Numbers,
        folds: int | Column = 10,
        *,
        rng: Seed = 0,
        alpha: float = 0.05,
        **options: Unpack[ValidationOptions],
    ) -> pd.DataFrame:
        """Score each person's risks from a fit that left the person out.

        Each fit chooses its knots and smoothing anew, on the bins and the spline range of all the
        data. The held-out risks of all folds are scored together, and their errors take them as
        fixed.

        Parameters
        ----------
        s : float or sequence
            The horizons.
        folds : int, str or array_like
            The number of folds, to which people are dealt so that all have like outcomes. Or a
            column that names each row's fold, such as its hospital.
        rng : int or numpy.random.Generator
            The seed. The results depend neither on `n_jobs` nor on the order of the rows.
        alpha : float
            Intervals have the level 1 - `alpha`.

        Other Parameters
        ----------------
        cause, given
            As for :meth:`CompetingRisksResults.assess`.
        competing : list, optional
            For one cause among several, ``[]`` says that the others are meant as censoring.
        n_jobs : int, optional
            joblib workers; -1 for all cores.
        progress : bool, optional
            Whether to show a progress bar; by default, only in a terminal or a notebook.
        criterion, rho, rho_grid, scale, maxiter
            As for :meth:`fit`.

        Returns
        -------
        DataFrame
            As for :func:`assess`.
        """
        check_alpha(alpha)
        return score_table(self._held_out_forecast(s, folds, rng, options), alpha)

    def cross_predict(
        self,
        s: Numbers,
        folds: int | Column = 10,
        *,
        rng: Seed = 0,
        **options: Unpack[ValidationOptions],
    ) -> pd.DataFrame:
        """The held-out risks that :meth:`cross_validate` scores, for comparing models.

        The arguments are those of :meth:`cross_validate`. With several causes, `cause` is needed.

        Returns
        -------
        DataFrame
            A column for each horizon, and a row for each row of the data: a `risk` for
            :func:`assess`. It is NaN for a row that was not fitted, or is not at risk at the start
            or the landmark.
        """
        find_cause(options.get("cause", self._label), self._design.labels)
        forecast = self._held_out_forecast(s, folds, rng, options)
        return risks_by_row(forecast, _with_records(self._sample))

    def _held_out_forecast(self, s: Any, folds: Any, rng: Any, keywords: Any) -> Forecast:
        """From the arguments of `cross_validate` to what it scores."""
        check_keywords(keywords, ValidationOptions.__annotations__)
        if keywords.get("competing"):
            raise ValueError(
                "competing= results have seen everybody. Cross-validate a CompetingRisks model."
            )
        given = keywords.get("given")
        times = horizons(s, given)
        sample = _with_records(self._sample)
        self._design.weighting.warn_if_doubtful()
        # No fold needs its covariance, so each takes the cheapest.
        arguments = {"rho": None, **keywords, "cov_type": "nonrobust"}
        options = with_weight_scales(options_by_cause(self._design, sample, arguments), sample)

        def hazards_of(fit: HazardFit) -> Hazards:
            results = self._results_of(fit)
            return predictors_of(results, keywords.get("cause"), keywords.get("competing"))[0]

        validation = CrossValidation(
            design=self._design,
            sample=sample,
            options=options,
            folds=choose_folds(sample, folds, rng),
            hazards_of=hazards_of,
            n_jobs=keywords.get("n_jobs"),
            shows_progress=keywords.get("progress"),
        )
        return validation.forecast(times, given)


def held_out_forecast(model: CrossValidationMixin, *arguments: Any) -> Forecast:
    """For the command, which makes both the scores and the calibration of one forecast."""
    return model._held_out_forecast(*arguments)  # noqa: SLF001


def _with_records(sample: Sample | None) -> Sample:
    if sample is None:
        raise removed("Cross-validation")
    if not sample.has_records:
        raise ValueError("Cross-validation leaves out people: make the model with from_formula.")
    return sample
