"""`HazardResults`: the tests, checks and resampling that one cause and all causes share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sm2ts._typing import Column, Data, Panels, Seed
from sm2ts.curves.quantities import SURVIVAL
from sm2ts.curves.simulation.records import simulate_records
from sm2ts.fitting.fit import CauseFit
from sm2ts.inference import checks, significance
from sm2ts.inference.bootstrap import bootstrap
from sm2ts.inference.margins import having, margin
from sm2ts.inference.running_totals import on_fine_bins, running_totals
from sm2ts.models.bootstrap import BootstrapResults
from sm2ts.models.comparison.lr_test import ComparisonMixin
from sm2ts.models.curves.assessment import AssessmentMixin
from sm2ts.models.curves.cause_plots import CausePlotsMixin
from sm2ts.persistence.layouts import HAZARD_FIT

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class HazardResults(CausePlotsMixin, AssessmentMixin, ComparisonMixin):
    """The results of some causes of one fit."""

    _causes: list[CauseFit]
    #: What a saved file calls them.
    _kind: str

    def _state(self, remove_data: bool) -> dict[str, Any]:
        fitted = self._causes[0]
        fit = fitted.fit.without_data() if remove_data else fitted.fit
        return {"kind": self._kind, "fit": HAZARD_FIT.dump(fit), "cause": fitted.label}

    @property
    def _results(self) -> SimpleNamespace:
        """statsmodels' MICE expects wrapped results, and reads their bare arrays here."""
        index = np.concatenate([fitted.index for fitted in self._causes])
        fit = self._causes[0].fit
        return SimpleNamespace(
            params=fit.params[index], cov_params=partial(fit.covariance.submatrix, index)
        )

    def _by_cause(
        self, frame_of: Callable[[CauseFit], pd.DataFrame], causes: list[CauseFit] | None = None
    ) -> pd.DataFrame:
        """The frames of all or some causes in turn, with a column `cause` if there are several."""
        causes = causes or self._causes
        frames = [frame_of(fitted) for fitted in causes]
        if len(self._causes) > 1:
            for frame, fitted in zip(frames, causes):
                frame.insert(0, "cause", fitted.label, allow_duplicates=True)
        return pd.concat(frames, ignore_index=True)

    def smoothing_table(self) -> pd.DataFrame:
        """The smoothing parameters and effective dimensions, as the paper tabulates them.

        Returns
        -------
        DataFrame
            A row for each cause and stratum, with its `events`, the log10 of rho on each
            axis, and the surface's `effective_dimension`. Shrunken strata also have those of their
            level and shape.
        """

        def rows(fitted: CauseFit) -> pd.DataFrame:
            with np.errstate(divide="ignore"):
                logs = np.log10(fitted.estimate.rho).T
            columns: dict[str, Any] = dict(zip(fitted.strata.names, zip(*fitted.strata.levels)))
            columns["events"] = fitted.cause.events
            for name, values in zip(fitted.rho_names, logs):
                columns[f"log10_rho_{name}"] = values
            return pd.DataFrame(columns | {"effective_dimension": fitted.dimensions})

        return self._by_cause(rows)

    def _by_term(self, table_of: Callable[[CauseFit], Any]) -> Any:
        """The one cause's table, which is indexed by term."""
        return table_of(self._causes[0])

    def test_proportionality(self) -> pd.DataFrame:
        """Test whether the effect of each plain term changes along `s`.

        It is the score test of a trend in the Kaplan-Meier scale of time, as in R's
        ``cox.zph``, and is robust if the covariance is. Where it rejects, try ``varying(x)``.

        Returns
        -------
        DataFrame
            The chi-squared `statistic`, `df` and `pvalue`, by term; by cause and term for
            competing risks.
        """
        return self._by_term(significance.proportionality)

    @property
    def frailty_sd(self) -> pd.Series:
        """The standard deviation of each frailty on the log-hazard, by term."""

        def deviations(fitted: CauseFit) -> pd.Series:
            values = {each.term.label: fitted.variance(each) ** 0.5 for each in fitted.frailties}
            return pd.Series(values, dtype=float, name="frailty_sd").rename_axis("term")

        return self._by_term(deviations)

    def frailties(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each group's effect on the log-hazard.

        Parameters
        ----------
        alpha : float
            Intervals have the level 1 - `alpha`.

        Returns
        -------
        DataFrame
            `term`, `group`, `cause` if there are several, `estimate`, `se`, `lower` and `upper`.
        """
        terms = dict.fromkeys(
            each.term.label for fitted in self._causes for each in fitted.frailties
        )
        if not terms:
            raise ValueError("The formula has no frailty(group).")
        frames = {term: self.effect(term, alpha=alpha).drop(columns="supported") for term in terms}
        return pd.concat(frames, names=["term"]).reset_index("term").reset_index(drop=True)

    def check_fit(self, by: str = "s", *, cumulative: bool = False) -> pd.DataFrame:
        """Observed against expected events along a time scale, a term or a covariate.

        Every fit checks its own time scales and smoothed terms, and warns of a clear gap.

        Parameters
        ----------
        by : str
            "s", "u" or "t"; a term such as "smooth(nodes)" or "varying(chemo)"; or any column of
            the data, in the model or not. Numbers are put in about 20 ranges.
        cumulative : bool
            Give the running totals along `s`. They use the records' fitted times, so they also
            show a misfit inside a bin.

        Returns
        -------
        DataFrame
            For each bin or level with exposure, `observed`, `expected`, their `ratio`, and the
            Pearson `residual`, summed over all else. A term with several curves has them by
            `level`. With `cumulative`, for each time `s`: the events `observed` so far and those
            `expected` by the cumulative hazard, the `se` of their difference given the total, and
            the deviance `residual`.
        """
        if cumulative:
            if by != "s":
                raise ValueError("cumulative=True runs along s: leave out by=.")
            fine = on_fine_bins(self._causes[0].fit)
            return self._by_cause(lambda fitted: running_totals(fine.causes[fitted.label]))
        return self._by_cause(lambda fitted: margin(fitted, by), having(self._causes, by))

    def quantile_residuals(self, rng: Seed = 0) -> pd.DataFrame:
        """Randomized quantile residuals, which are standard normal if the model holds.

        With a scale above 1, counts are taken as negative binomial with that dispersion. With
        sampling weights the residuals are only roughly normal, most of all in sparse bins.

        Parameters
        ----------
        rng : int or numpy.random.Generator
            The seed.

        Returns
        -------
        DataFrame
            For each stratum and bin with exposure, `observed`, `expected` and `residual`.
        """
        rng = np.random.default_rng(rng)
        return self._by_cause(lambda fitted: checks.quantile_residuals(fitted, rng))

    def plot_check_fit(self, by: str | None = None, *, rng: Seed = 0, ax: Panels = None) -> Figure:
        """Draw observed against expected events, by `u` and summed along `s`; and residuals.

        Parameters
        ----------
        by : str, optional
            Draw the residuals of :meth:`check_fit` along this time scale, term or column instead.
        rng : int or numpy.random.Generator
            The seed of the quantile residuals.
        ax : Axes or sequence of Axes, optional
            Three for each cause; with `by`, one.

        Returns
        -------
        Figure
        """
        from sm2ts.graphics.checks import Check, plot_check_fit, plot_margins

        fit = self._causes[0].fit
        design = fit.design
        if by is not None:
            is_named = len(design.observed_causes) > 1
            causes = having(self._causes, by)
            tables = {each.name if is_named else "": margin(each, by) for each in causes}
            return plot_margins(tables, by, design.names, ax)
        fine = on_fine_bins(fit)
        rng = np.random.default_rng(rng)
        open_from, _ = design.grid.open_u or (np.inf, np.inf)
        rows = []
        for fitted in self._causes:
            by_u = margin(fitted, "u")
            by_u["se"] = np.sqrt(fitted.estimate.scale * by_u["expected"])
            by_u["open"] = by_u["u"] > open_from
            along_s = running_totals(fine.causes[fitted.label])
            has_residuals = checks.has_quantile_residuals(fitted)
            residuals = checks.quantile_residuals(fitted, rng) if has_residuals else None
            title = fitted.name if len(design.observed_causes) > 1 else ""
            rows.append(Check(title, by_u, along_s, residuals))
        return plot_check_fit(rows, design.names, ax)

    def simulate(
        self,
        data: Data,
        s: float | Column = None,
        *,
        rng: Seed = None,
        competing: Sequence[Any] | None = None,
    ) -> pd.DataFrame:
        """Draw an outcome for each row from the fitted hazards.

        The parameters are held at their estimates. Each row is one person, whatever its weight, and
        is at risk from its `entry` if the model has one.

        Parameters
        ----------
        data : DataFrame
            The people, with the columns that the curves need.
        s : float, str or array_like, optional
            When those without an event are censored: one time, or a column. By default, the end of
            the splines.
        rng : int or numpy.random.Generator, optional
            The seed.
        competing : list of results, optional
            As for :meth:`cumulative_incidence`.

        Returns
        -------
        DataFrame
            A copy of `data` with the time and the status in the model's columns, labels and unit,
            so that it can be fitted as the input was. They are missing where a row lacks a value.
        """
        return simulate_records(self._hazards(SURVIVAL, None, competing), data, s, rng)

    def bootstrap(
        self,
        n: int = 200,
        *,
        rng: Seed = 0,
        n_jobs: int | None = None,
        id: Column = None,
        progress: bool | None = None,
    ) -> BootstrapResults:
        """Resample people and fit everything again: ungrouping, smoothing and coefficients.

        The bins, the bases and the coding of the covariates stay as they are. People are drawn
        within strata. A frequency stands for that many people; a sampling weight goes with its
        person. The replicates do not depend on the order of the rows.

        Parameters
        ----------
        n : int
            The number of replicates.
        rng : int or numpy.random.Generator
            The seed. The results do not depend on `n_jobs`.
        n_jobs : int, optional
            joblib workers; -1 for all cores.
        id : str or array_like, optional
            What is drawn as a whole. By default it is the groups of a frailty (of several, the one
            with fewest), or else the clusters of the covariance, or else the model's `id`.
        progress : bool, optional
            Whether to show a progress bar; by default, only in a terminal or a notebook.

        Returns
        -------
        BootstrapResults
        """
        replicates, failures = bootstrap(self._causes[0].fit, n, rng, n_jobs, id, progress)
        return BootstrapResults(self, replicates, failures)
