"""What the results of one cause and of all causes have in common."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sm2ts._messages import whole_number
from sm2ts._typing import Column, Panels, Seed
from sm2ts.estimation import checks, misfit, significance
from sm2ts.estimation.bootstrap import resample
from sm2ts.estimation.fit import CauseFit
from sm2ts.estimation.state import FIT
from sm2ts.models.bootstrap import BootstrapResults
from sm2ts.models.plots import PlotMethods
from sm2ts.models.saving import Saveable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def causes_of(results: HazardMethods) -> list[CauseFit]:
    """The one way from public results to the fit behind them."""
    return results._causes  # noqa: SLF001


class HazardMethods(Saveable, PlotMethods):
    #: The causes of one fit that these results stand for.
    _causes: list[CauseFit]
    _kind: str

    def _state(self, remove_data: bool) -> dict[str, Any]:
        own = self._causes[0]
        fit = own.fit.without_data() if remove_data else own.fit
        return {"kind": self._kind, "fit": FIT.dump(fit), "cause": own.label}

    def _by_cause(self, frame_of: Callable[[CauseFit], pd.DataFrame]) -> pd.DataFrame:
        frames = [frame_of(own) for own in self._causes]
        if len(frames) > 1:
            for frame, own in zip(frames, self._causes):
                frame.insert(0, "cause", own.label, allow_duplicates=True)
        return pd.concat(frames, ignore_index=True)

    def smoothing_table(self) -> pd.DataFrame:
        """The smoothing parameters and effective dimensions, as the paper tabulates them.

        Returns
        -------
        DataFrame
            A row for each cause and stratum, with its `events`, the log10 of rho on each
            axis, and the surface's `effective_dimension`.
        """

        def rows(own: CauseFit) -> pd.DataFrame:
            with np.errstate(divide="ignore"):
                logs = np.log10(own.estimate.rho).T
            columns: dict[str, Any] = dict(zip(own.strata.names, zip(*own.strata.levels)))
            columns["events"] = own.cause.events
            columns |= {f"log10_rho_{axis}": v for axis, v in zip(own.surface.axes, logs)}
            return pd.DataFrame(columns | {"effective_dimension": own.dimensions})

        return self._by_cause(rows)

    def _by_term(self, part_of: Callable[[CauseFit], Any]) -> Any:
        parts = {own.label: part_of(own) for own in self._causes}
        return (
            pd.concat(parts, names=["cause"]) if self._kind == "competing" else parts.popitem()[1]
        )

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

        def deviations(own: CauseFit) -> pd.Series:
            values = {each.term.label: own.variance(each) ** 0.5 for each in own.frailties}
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
        terms = dict.fromkeys(each.term.label for own in self._causes for each in own.frailties)
        if not terms:
            raise ValueError("The formula has no frailty(group).")
        frames = {term: self.effect(term, alpha=alpha).drop(columns="supported") for term in terms}
        return pd.concat(frames, names=["term"]).reset_index("term").reset_index(drop=True)

    def check_fit(self, by: str = "s", *, cumulative: bool = False) -> pd.DataFrame:
        """Observed against expected events along one time scale.

        Parameters
        ----------
        by : {"s", "u"}
        cumulative : bool
            Give the running totals along `s`, which every fit checks by itself. They use the
            records' own times, so they also show a misfit inside a bin.

        Returns
        -------
        DataFrame
            For each bin with exposure, `observed`, `expected`, their `ratio`, and the Pearson
            `residual`, summed over the strata and the other time scale. With `cumulative`, for
            each time `s`: `observed` and `expected` so far, the `se` of their difference given
            the total, and the deviance `residual`.
        """
        if cumulative:
            if by != "s":
                raise ValueError("cumulative=True runs along s: leave out by=.")
            fine = misfit.on_fine_bins(self._causes[0].fit)
            return self._by_cause(lambda own: misfit.cumulative(fine.causes[own.label]))
        return self._by_cause(lambda own: checks.margin(own, by))

    def quantile_residuals(self, rng: Seed = 0) -> pd.DataFrame:
        """Randomized quantile residuals, which are standard normal if the model holds.

        With a scale above 1, counts are taken as negative binomial with that dispersion.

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
        return self._by_cause(lambda own: checks.quantile_residuals(own, rng))

    def plot_check_fit(self, *, rng: Seed = 0, ax: Panels = None) -> Figure:
        """Draw observed against expected events, by `u` and summed along `s`; and residuals.

        Parameters
        ----------
        rng : int or numpy.random.Generator
            The seed of the quantile residuals.
        ax : sequence of Axes, optional
            Three for each cause.

        Returns
        -------
        Figure
        """
        from sm2ts.graphics.checks import Check, plot_check_fit

        fit, rng, rows = self._causes[0].fit, np.random.default_rng(rng), []
        fine, grid = misfit.on_fine_bins(fit), fit.design.grid
        for own in self._causes:
            by_u = checks.margin(own, "u")
            by_u["se"] = np.sqrt(own.estimate.scale * by_u["expected"])
            by_u["open"] = by_u["u"] > (grid.open_u or [np.inf])[0]
            along_s = misfit.cumulative(fine.causes[own.label])
            residuals = checks.quantile_residuals(own, rng) if checks.are_whole(own) else None
            title = own.label if len(fit.design.observed_causes) > 1 else ""
            rows.append(Check(title, by_u, along_s, residuals))
        return plot_check_fit(rows, fit.design.names, ax)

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
        within strata. A row with a whole-number weight stands for that many people. With a
        frailty, its groups are drawn instead; with several, those of the one that has fewest.

        Parameters
        ----------
        n : int
            The number of replicates.
        rng : int or numpy.random.Generator
            The seed. The results do not depend on `n_jobs`.
        n_jobs : int, optional
            joblib workers; -1 for all cores.
        id : str or array_like, optional
            Who each row belongs to, if people have several. By default the clusters of the
            covariance, or else the model's `id`.
        progress : bool, optional
            Whether to show a progress bar; by default, only in a terminal or a notebook.

        Returns
        -------
        BootstrapResults
        """
        replicates = resample(
            self._causes[0].fit, whole_number("n", n, 2), rng, n_jobs, id, progress
        )
        return BootstrapResults(self, *replicates)
