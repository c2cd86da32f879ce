"""`CompetingRisks`: the hazards of all causes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from sm2ts._typing import ByCause, Column, Data, Interval, Label
from sm2ts.fitting.fit import HazardFit
from sm2ts.models.base.model import HazardModel, assemble, cause_specific_events
from sm2ts.models.competing.results import CompetingRisksResults
from sm2ts.models.keywords import RecordOptions, SurfaceOptions
from sm2ts.models.table import LexisTable
from sm2ts.specification import build

if TYPE_CHECKING:
    from typing_extensions import Unpack


class CompetingRisks(HazardModel):
    """Cause-specific hazards over two time scales, for all causes together.

    Make one with :meth:`from_formula` or :meth:`from_table`; calling the class is the same as
    :meth:`from_table`. Each smoothing or fitting option is one setting for every cause, or a
    dict by cause.

    Examples
    --------
    >>> import sm2ts
    >>> data = sm2ts.datasets.load_mgus2()
    >>> results = sm2ts.CompetingRisks.from_formula("years ~ sex", data, "cause", "age").fit()
    >>> risk = results.cumulative_incidence(u=70, s=10, covariates={"sex": "F"})
    >>> risk["estimate"].round(1).tolist()
    [0.4, 0.1]
    """

    def __init__(
        self, table: LexisTable, ungroup: str = "joint", **smooth: Unpack[SurfaceOptions]
    ) -> None:
        self._set_up(*build.from_table(table, build.ALL_CAUSES, ungroup, smooth))

    @classmethod
    def from_table(
        cls, table: LexisTable, ungroup: str = "joint", **smooth: Unpack[SurfaceOptions]
    ) -> CompetingRisks:
        """Make the model from a table.

        Parameters
        ----------
        table : LexisTable
        ungroup : {"joint", "two-step"}
            See :meth:`from_formula`.
        **smooth
            See :class:`TwoTimeScalePoissonGAM`.

        Returns
        -------
        CompetingRisks
        """
        return cls(table, ungroup, **smooth)

    @classmethod
    def from_formula(
        cls,
        formula: ByCause[str],
        data: Data,
        status: Column,
        u: Column = None,
        strata: Column = None,
        ungroup: str = "joint",
        *,
        year: Column = None,
        period: Interval | None = None,
        **options: Unpack[RecordOptions],
    ) -> CompetingRisks:
        """Make the model from individual records.

        Parameters
        ----------
        formula : str or dict
            "time ~ covariates" in patsy's language, or a dict of them by cause. The left side
            is the exit time on `s`; "~ 1" has no covariates. The surface always holds the
            intercept. There are five more terms:

            - ``smooth(x, n_splines=10, by=None)``, a curve in `x`;
            - ``varying(x, over="s", n_splines=10)``, an effect of `x` that changes over time;
            - ``frailty(group)``, a random intercept;
            - ``clock(x, n_splines=10)``, a curve in x + s, such as calendar time;
            - ``since(x, n_splines=10)``, a curve in the time since an onset at s = x, and 0
              before it. A missing `x` means never.
        data : DataFrame
            A pandas, Polars or Arrow table.
        status, u : str or array_like
            See :func:`tabulate`. `u` may be left out with ``surface="s"``.
        strata : str, list of str or array_like, optional
            Each group gets its own surface; covariate effects are shared. See also `shrink`.
        ungroup : {"joint", "two-step"}
            How to treat an open interval of `u`: within the fit, or beforehand as in the paper.
        year : str or array_like, optional
            For `period`, the start of follow-up: a date, a decimal year, or a whole year, which
            counts as its middle. Times must then be in years, or have a `time_unit`.
        period : (int, int), optional
            Keep only the follow-up in these calendar years, the first and the last included.
        **options
            The keywords of :func:`tabulate`, those of :class:`TwoTimeScalePoissonGAM`, and:

            shrink : bool
                Let the strata borrow strength. Each has a common surface plus its own deviation,
                and REML decides how far they differ. Use it if some strata are small. The formula
                may then have covariates that are the same throughout each stratum.
            after : str or array_like
                The last time at which a person was known to be free of events: the event lies
                between it and the exit. Missing, or equal to the exit, means exact. It is not
                used for a censored row.
            offset : str or array_like
                Added to the log-hazard. In curves it is 0 unless given as a covariate.
            id : str or array_like
                Who each row belongs to. A person with several spells then counts once: in the bins
                and the terms, in averages, in robust errors and in the bootstrap.
            subset : array_like
                A mask or index labels of the rows to use.
            missing : {"drop", "raise"}
                Rows with missing values are dropped by default; the summary counts them, and
                more than 5% get a warning.
            eval_env, drop_cols
                As in statsmodels: where the formula's names are looked up, and columns of the
                design to leave out.

        Returns
        -------
        CompetingRisks
        """
        events = cause_specific_events(options)
        keywords = {**options, "strata": strata, "year": year, "period": period}
        design, sample = build.from_formula(
            formula, data, status, u, build.ALL_CAUSES, ungroup, events, keywords
        )
        return assemble(cls, design, sample)

    @property
    def causes(self) -> list[Label]:
        """The causes' labels."""
        return self._design.labels

    @property
    def endog_names(self) -> str:
        """The name of the status, as statsmodels' tools look it up."""
        return self._design.names.status

    @property
    def exog_names(self) -> list[str]:
        """The name of each parameter, after that of its cause."""
        return [
            f"{cause.label}: {name}"
            for cause in self._design.causes
            for term, _ in cause.terms()
            for name in term.names
        ]

    def fit(
        self,
        criterion: ByCause[str] = "reml",
        rho: ArrayLike | Mapping[Any, Any] | None = None,
        rho_grid: ByCause[Sequence[ArrayLike] | ArrayLike | None] = None,
        *,
        scale: ByCause[str | float | None] = None,
        cov_type: ByCause[str | None] = None,
        cov_kwds: Mapping[str, Any] | None = None,
        maxiter: ByCause[int] = 200,
        n_jobs: int | None = None,
        start_params: ArrayLike | None = None,
    ) -> CompetingRisksResults:
        """Choose the smoothing and fit every cause.

        The arguments are those of :meth:`TwoTimeScalePoissonGAM.fit`. All but `cov_kwds`, `n_jobs`
        and `start_params` may be a dict by cause; a cause that is left out gets the default.

        Returns
        -------
        CompetingRisksResults
        """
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

    def _results_of(self, fit: HazardFit) -> CompetingRisksResults:
        return competing_results(fit)


def competing_results(fit: HazardFit) -> CompetingRisksResults:
    return CompetingRisksResults(fit, _model_of)


def _model_of(fit: HazardFit) -> CompetingRisks:
    return assemble(CompetingRisks, fit.design, fit.sample)
