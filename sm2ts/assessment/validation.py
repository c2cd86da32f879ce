"""Cross-validation: each person's risks, from a fit that left out the person's fold.

A fit chooses its knots and its smoothing anew. The bins, the range of the splines and the coding of
the covariates are those of all the data, so that it can predict for everybody.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sm2ts._messages import concerning, listing, progress, warn
from sm2ts._typing import Array, Label
from sm2ts._workers import with_current_limits
from sm2ts.assessment.censoring import Censoring
from sm2ts.assessment.folds import Folds
from sm2ts.assessment.forecast import Forecast, checked_horizon
from sm2ts.assessment.outcomes import as_predicted, at_landmark
from sm2ts.assessment.risks import predicted_causes, risks_of
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.populations.people import at_mean_age
from sm2ts.curves.profiles import Profiles
from sm2ts.design.design import Design
from sm2ts.design.sample import Sample
from sm2ts.fitting.fit import HazardFit
from sm2ts.inference.mending import mended_fit
from sm2ts.inference.resampling import Resampled
from sm2ts.records.records import Records
from sm2ts.solver.optimum import Options
from sm2ts.specification.bins import recounted
from sm2ts.specification.build import with_own_knots
from sm2ts.specification.parts import with_weak_priors


@dataclass(frozen=True)
class CrossValidation:
    """A model, and how to fit it without each of the `folds`."""

    design: Design
    sample: Sample
    options: Mapping[Label, Options]
    folds: Folds
    #: From a fit, the hazards that predict. It may warn, so only the first fold asks it.
    hazards_of: Callable[[HazardFit], Hazards]
    n_jobs: int | None
    shows_progress: bool | None

    def forecast(self, s: Array, given: float | None) -> Forecast:
        """The held-out risks of those who are at risk at the start, or at the landmark.

        If a frequency's copies lie in several folds, its row is scored once in each.
        """
        rows, people = at_landmark(self.sample.records, self.design.grid.start, given)
        checked_horizon(Censoring(people), s.max())
        self._check_strata()
        members = []
        shares = []
        risks = []
        for name, hazards in self._fits():
            share_in_fold = self.folds.shares(name)[self.folds.people.number[rows]]
            held_out = np.flatnonzero(share_in_fold)
            if len(held_out):
                members.append(held_out)
                shares.append(share_in_fold[held_out])
                risks.append(risks_of(hazards, self._profiles(hazards, rows[held_out]), s, given))
        scored = _held_out(as_predicted(people, hazards), members, shares)
        return Forecast(scored, predicted_causes(hazards), s, given, {None: np.hstack(risks)})

    def _check_strata(self) -> None:
        """A separate stratum has a surface of its own, so some of it must be left to fit that."""
        strata = self.design.strata
        if strata.are_shrunken:
            return
        stratum = self.sample.records.stratum_or_zero
        for name in self.folds.members:
            is_left = self.folds.shares(name)[self.folds.people.number] < 1
            n_left = np.bincount(stratum[is_left], minlength=len(strata))
            if not n_left.all():
                raise ValueError(
                    f"The fold {name!r} holds everybody{strata.place(int(n_left.argmin()))}, whose "
                    "surface cannot be fitted without them. Use folds that cut across the strata, "
                    "shrink=True, or a model without these strata."
                )

    def _fits(self) -> Iterator[tuple[Label, Hazards]]:
        from joblib import Parallel, delayed

        causes = (with_weak_priors(cause, self.sample) for cause in self.design.causes)
        model = Resampled.portable(self.design.with_causes(causes), self.sample, self.folds.people)
        names = list(self.folds.members)
        fit_without = delayed(with_current_limits(_fit_without))
        fits = Parallel(self.n_jobs, return_as="generator")(
            fit_without(model, name, self.folds.shares(name), self.options) for name in names
        )
        fits = progress("Folds", len(names), self.shows_progress, iterable=fits)
        unconverged = []
        hazards = None
        for fit, name in zip(fits, names):
            if not all(estimate.converged for estimate in fit.estimates.values()):
                unconverged.append(name)
            hazards = hazards or self.hazards_of(fit)
            yield name, replace(hazards, causes=[fit.causes[c.label] for c in hazards.causes])
        if unconverged:
            message = f"The fit did not converge without the folds {listing(unconverged)}."
            warn(message, ConvergenceWarning)

    def _profiles(self, hazards: Hazards, rows: Array) -> Profiles:
        """The profiles of some fitted records, as curves would make them from the frame."""
        records = self.sample.records.take(rows)
        columns = [self.sample.columns.get(fitted.label, []) for fitted in hazards.causes]
        profiles = Profiles(
            u=self.design.grid.as_fitted(records.u),
            s=np.zeros((1, 1)),
            stratum=records.stratum_or_zero,
            columns=[[x[rows] for x in of_cause] for of_cause in columns],
            offset=np.zeros(len(rows)) if records.offset is None else records.offset,
            lives=records.lives,
        )
        return at_mean_age(hazards, profiles, records.in_age_group)


def risks_by_row(forecast: Forecast, sample: Sample) -> pd.DataFrame:
    """One cause's risks for each row of the user's frame. A row in several folds has the mean."""
    people = forecast.people
    source = sample.source
    n_rows = max(sample.records.position) + 1 if source is None else source.n_rows
    (risks,) = forecast.risks[None]
    weights = people.weight_or_one
    totals = np.bincount(people.position, weights, n_rows)
    totals[totals == 0] = np.nan
    means = [np.bincount(people.position, weights * each, n_rows) / totals for each in risks.T]
    index = None if source is None or source.frame is None else source.frame.index
    return pd.DataFrame(np.transpose(means), index, pd.Index(forecast.s, name="s"))


def _fit_without(
    model: Resampled, name: Label, shares: Array, options: Mapping[Label, Options]
) -> HazardFit:
    """The fit of everybody else, without its data."""
    with concerning(f"Without fold {name!r}"):
        design, sample = model.reweighted(1 - shares)
        design, sample = with_own_knots(design, recounted(design, sample, design.grid))
        fit, _ = mended_fit(design, sample, options, n_jobs=1)
    return replace(fit, sample=None)


def _held_out(people: Records, members: list[Array], shares: list[Array]) -> Records:
    """The members of each fold in turn, with their share of their weight."""
    scored = people.take(np.concatenate(members))
    changes: dict[str, Any] = {}
    if scored.weights is not None:
        changes["weights"] = scored.weights * np.concatenate(shares)
    if scored.person is not None:  # copies in different folds are different people
        fold = np.repeat(np.arange(len(members)), list(map(len, members)))
        changes["person"] = scored.person * len(members) + fold
    return replace(scored, **changes)
