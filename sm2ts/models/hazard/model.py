"""`TwoTimeScalePoissonGAM`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from sm2ts._typing import Column, Data, Label
from sm2ts.estimation import build
from sm2ts.estimation.ages import ungroup_ages
from sm2ts.estimation.counts import CauseCounts
from sm2ts.estimation.design import Design, find_cause
from sm2ts.estimation.fit import CauseFit
from sm2ts.estimation.mixing import Mixing
from sm2ts.estimation.observations import Counts
from sm2ts.estimation.sample import Sample
from sm2ts.models.glm.model import SmoothGLM
from sm2ts.models.hazard.base import HazardModel, assemble
from sm2ts.models.hazard.results import TwoTimeScaleResults
from sm2ts.models.keywords import FromRecords, Smooth
from sm2ts.models.saving import state_of
from sm2ts.models.table import LexisTable

if TYPE_CHECKING:
    from typing_extensions import Unpack


class TwoTimeScalePoissonGAM(HazardModel, SmoothGLM):
    """The hazard of one cause as a smooth function of two time scales.

    Events in each bin are Poisson with mean ``exposure * exp(f(u, s) + x @ beta)``, where f is
    built from P-splines. Use :meth:`from_formula` for individual records.

    Parameters
    ----------
    events, exposure : array_like
        Counts and time at risk; rows are `u`.
    u_edges, s_edges : array_like
        The edges of the bins.
    **smooth
        surface : str
            "tensor", f(u, s), the default; "additive", f(u) + g(s); "varying", g(s) + u h(s);
            "additive-t", f(t) + g(s); or one time scale alone, "s" or "t".
        stretch : "auto", None or float
            A number c spaces the knots of `s` equally in log(1 + s / c), so that they are dense
            early on; None spaces them equally in `s`, as the paper does; "auto" chooses from the
            data. By default it is "auto" if the bins of `s` were left to sm2ts, and else None.
        n_splines : (int, int)
            On `u` (and `t`) and on `s`. By default 16 and 12: fewer for few bins, and more on
            `s` if ``stretch="auto"`` finds that they are needed.
        degree : int or (int, int)
            Of the splines; 3 by default.
        penalty_order : int or (int, int)
            Of the penalized differences; 2 by default.
        spline_range : ((float, float), (float, float))
            The range of the knots on `u` and on `s`, and so of predictions. By default the
            outer edges.

    See Also
    --------
    CompetingRisks : All causes together.

    Notes
    -----
    As a GLM, the model has an observation for each stratum, covariate pattern and bin with
    exposure. `endog` and `exog` are built only when used; fitting needs neither.

    References
    ----------
    Carollo, Putter, Eilers and Gampe, Competing risks models with two time scales.

    Examples
    --------
    >>> import sm2ts
    >>> data = sm2ts.datasets.load_rotterdam()
    >>> model = sm2ts.TwoTimeScalePoissonGAM.from_formula("years ~ nodes", data, "death", "age")
    >>> model.fit().hazard_ratios()["hazard_ratio"].round(2).tolist()
    [1.1]
    """

    def __init__(
        self,
        events: ArrayLike,
        exposure: ArrayLike,
        u_edges: ArrayLike,
        s_edges: ArrayLike,
        **smooth: Unpack[Smooth],
    ) -> None:
        table = LexisTable(events, exposure, u_edges, s_edges)
        self._set_up(*build.from_table(table, None, "joint", smooth), None)

    def _set_up(
        self,
        design: Design,
        sample: Sample | None,
        cause: Label = None,
        fitted: CauseFit | None = None,
        *own: Any,
    ) -> None:
        SmoothGLM.__init__(self, fitted)
        self._design, self._sample, self._label = design, sample, find_cause(cause, design.labels)

    @classmethod
    def from_table(
        cls,
        table: LexisTable,
        cause: Label = None,
        *,
        ungroup: str = "joint",
        **smooth: Unpack[Smooth],
    ) -> TwoTimeScalePoissonGAM:
        """Make the model from a table.

        Parameters
        ----------
        table : LexisTable
        cause : label, optional
            Needed if the table has several.
        ungroup : {"joint", "two-step"}
            See :meth:`CompetingRisks.from_formula`.
        **smooth
            See the class.

        Returns
        -------
        TwoTimeScalePoissonGAM
        """
        return assemble(cls, *build.from_table(table, cause, ungroup, smooth), cause)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Data,
        status: Column,
        u: Column,
        cause: Label = None,
        *,
        strata: Column = None,
        ungroup: str = "joint",
        **options: Unpack[FromRecords],
    ) -> TwoTimeScalePoissonGAM:
        """Make the model from individual records.

        The arguments are those of :meth:`CompetingRisks.from_formula`, and `cause`, which is
        needed if there are several. Events of the other causes end follow-up. Joint
        ungrouping fits those causes too, with the same settings, because it needs survival
        from all causes.

        Returns
        -------
        TwoTimeScalePoissonGAM
        """
        parts = build.from_formula(
            formula, data, status, u, cause, ungroup, {**options, "strata": strata}
        )
        return assemble(cls, *parts, cause)

    @property
    def cause(self) -> Label:
        """The cause's label."""
        return self._label

    @property
    def offset_name(self) -> str | None:  # type: ignore[override]
        """The name of the offset, if there is one."""
        return self._design.offset_name

    @cached_property
    def _counts(self) -> Counts:
        if self._fitted is not None:
            return self._fitted.counts
        design, sample, mixing = self._design, self._sample, None
        if design.joint and sample is not None:
            mixing = Mixing.at_entry(sample, ungroup_ages(sample))
        return CauseCounts(design, design.causes[design.labels.index(self._label)], sample, mixing)

    def _state(self, remove_data: bool) -> dict[str, Any]:
        if not isinstance(self._fitted, CauseFit):
            return super()._state(remove_data)
        return {"kind": "model of", "results": state_of(cause_results(self._fitted), remove_data)}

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
    ) -> TwoTimeScaleResults:
        """Choose the smoothing and fit the model.

        Parameters
        ----------
        criterion : {"reml", "aic", "bic"}
            What chooses the smoothing parameters. The paper uses BIC.
        rho : (float, float), optional
            Fixes the smoothing parameters for `u` (or `t`) and for `s`. A surface over one
            time scale takes one number. With strata, also a dict by stratum.
        rho_grid : (array_like, array_like), optional
            Values of rho on each axis, of which the best pair is taken.
        scale : "X2" or float, optional
            The dispersion, which enters the standard errors and the choice of smoothing.
            "X2" estimates it by Pearson's chi-squared; it is meant for tables of large counts.
        cov_type : {"corrected", "nonrobust", "cluster", "HC0"}, optional
            "nonrobust" is (B'WB + P)^-1. "corrected" adds the uncertainty of the smoothing
            parameters; it is the default when REML optimizes them. "cluster" is robust to
            dependence within groups of records, and "HC0" takes each record as a group. Both
            take `weights` as sampling weights, not as frequencies.
        cov_kwds : dict, optional
            ``{"groups": column or array}`` for "cluster"; by default the model's `id`.
        maxiter : int
            The most Newton steps of the final fit.
        n_jobs : int, optional
            joblib workers for the strata's searches.

        Returns
        -------
        TwoTimeScaleResults
        """
        if isinstance(rho, dict) and self._design.strata.names:  # by stratum, not by cause
            rho = dict.fromkeys(self._design.observed_causes, rho)  # type: ignore[arg-type]
        smoothing = {"criterion": criterion, "rho": rho, "rho_grid": rho_grid}
        fit = self._fit(
            n_jobs, cov_kwds, **smoothing, scale=scale, cov_type=cov_type, maxiter=maxiter
        )
        return cause_results(fit.causes[self._label])


def cause_results(fitted: CauseFit) -> TwoTimeScaleResults:
    def model_of(own: CauseFit) -> TwoTimeScalePoissonGAM:
        return assemble(TwoTimeScalePoissonGAM, own.design, own.fit.sample, own.label, own)

    return TwoTimeScaleResults(fitted, model_of)
