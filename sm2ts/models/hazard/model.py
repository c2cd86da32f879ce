"""`TwoTimeScalePoissonGAM`: the hazard of one cause."""

from __future__ import annotations

from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from sm2ts._typing import Column, Data, Interval, Label
from sm2ts.fitting.fit import CauseFit
from sm2ts.models.base.model import assemble, cause_specific_events
from sm2ts.models.base.single import SingleHazardModel, results_of
from sm2ts.models.hazard.results import TwoTimeScaleResults
from sm2ts.models.keywords import RecordOptions, SurfaceOptions
from sm2ts.models.table import LexisTable
from sm2ts.specification import build

if TYPE_CHECKING:
    from typing_extensions import Unpack


class TwoTimeScalePoissonGAM(SingleHazardModel[TwoTimeScaleResults]):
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
            early on; None spaces them equally in `s`, as the paper does; "auto" chooses among
            those and knots at quantiles of the events, and tries others if the fit does not follow
            the data. By default it is "auto" if the bins of `s` were left to sm2ts, and else None.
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

    _results_class = TwoTimeScaleResults

    def __init__(
        self,
        events: ArrayLike,
        exposure: ArrayLike,
        u_edges: ArrayLike,
        s_edges: ArrayLike,
        **smooth: Unpack[SurfaceOptions],
    ) -> None:
        table = LexisTable(events, exposure, u_edges, s_edges)
        self._set_up(*build.from_table(table, None, "joint", smooth))

    @classmethod
    def from_table(
        cls,
        table: LexisTable,
        cause: Label = None,
        *,
        ungroup: str = "joint",
        **smooth: Unpack[SurfaceOptions],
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
        u: Column = None,
        cause: Label = None,
        *,
        strata: Column = None,
        ungroup: str = "joint",
        year: Column = None,
        period: Interval | None = None,
        **options: Unpack[RecordOptions],
    ) -> TwoTimeScalePoissonGAM:
        """Make the model from individual records.

        The arguments are those of :meth:`CompetingRisks.from_formula`, and `cause`, which is
        needed if there are several. Events of the other causes end follow-up. Joint
        ungrouping and `after` fit those causes too, with the same settings, because they need
        survival from all causes.

        Returns
        -------
        TwoTimeScalePoissonGAM
        """
        events = cause_specific_events(options)
        keywords = {**options, "strata": strata, "year": year, "period": period}
        design, sample = build.from_formula(
            formula, data, status, u, cause, ungroup, events, keywords
        )
        return assemble(cls, design, sample, cause)


def cause_results(fitted: CauseFit) -> TwoTimeScaleResults:
    return results_of(TwoTimeScalePoissonGAM, fitted)
