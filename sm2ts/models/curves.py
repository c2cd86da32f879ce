"""The curve methods that all hazard results share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from sm2ts._messages import check_keywords, one_of
from sm2ts._typing import Data, Label, Numbers
from sm2ts.curves.frames import Job
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.quantities import QUANTITIES
from sm2ts.curves.request import Request
from sm2ts.models.keywords import CurveOptions

if TYPE_CHECKING:
    from typing_extensions import Unpack


class CurveMethods:
    """Hazards, survival, incidence, and their contrasts."""

    def _hazards(self, quantity: str, cause: Any = None, competing: Any = None) -> Hazards:
        """The causes that a quantity needs, and those to report."""
        raise NotImplementedError

    def _curve(
        self, quantity: str, data: Any, cause: Any = None, competing: Any = None, **options: Any
    ) -> pd.DataFrame:
        check_keywords(options, {*CurveOptions.__annotations__, "u", "s", "t", "sides", "shows_t"})
        if options.get("standard") is not None:
            options["average"] = True
        return Job(
            self._hazards(quantity, cause, competing), Request(quantity, data, **options)
        ).run()

    def cumulative_incidence(
        self,
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        **options: Unpack[CurveOptions],
    ) -> pd.DataFrame:
        """The probability of an event of each cause by `s`.

        Parameters
        ----------
        data : DataFrame, optional
            Evaluate row by row, reading the columns that the model was made with. The result keeps
            the index, and is NaN where a row lacks a value. With `s`, each row is evaluated at each
            of those times. Whole ages count as they did in the fit: 67 as 67.5.
        u, s, t : float or sequence, optional
            Two of the three, crossed. What is left out is the midpoints of the fitted bins.

        Other Parameters
        ----------------
        covariates : dict, optional
            Values of the covariates and strata; a sequence gives each of its values. Strata that
            are left out are all included. These values override the columns of `data`.
        cause : label, optional
            Report this cause alone.
        competing : list of results, optional
            On one cause's results, the other causes that act. ``[]`` asks for the net risk.
        given : float, str or array_like, optional
            Condition on being free of events at this time on `s`, and integrate from there. With
            `data`, a column gives each row its own time; up to that time it has no events.
        average : bool
            Average over the rows of `data`, weighted as in the fit: a standardized curve along `s`.
        standard : str or dict, optional
            Average with the rows weighted to a standard distribution of `u`: "icss1", "icss2" or
            "icss3", or weights by age group, as in ``{"15-64": 0.4, "65+": 0.6}``.
        marginal : bool
            Integrate over the frailties. Otherwise a group that is left out or unknown counts as 0.
        alpha : float
            Intervals have the level 1 - `alpha`.
        method : {"delta", "simulation"}, optional
            The delta method (the default), or the paper's simulation with percentile intervals.
        simultaneous : bool
            Give a band that covers each whole curve: along `s`, or along the other axis for one
            `s`.
        n_draws : int
            Draws for simulation and for bands.
        rng : int or numpy.random.Generator, optional
            The seed of those draws. Without one, the same draws are used every time.
        quadrature : {"gauss", "rectangle"}
            The default is accurate to 1e-6. "rectangle" is the paper's rule, and needs `step`.
        step : float, optional
            The width of the rectangles.

        Returns
        -------
        DataFrame
            `u`, `s` and `t`; the covariates or strata that vary; `cause` if there are several;
            `estimate`, `se`, `lower` and `upper`; and `supported`, which is False where the value
            rests on extrapolation or on hardly any event.
        """
        return self._curve("cumulative_incidence", data, u=u, s=s, t=t, **options)

    def hazard(
        self,
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        **options: Unpack[CurveOptions],
    ) -> pd.DataFrame:
        """The cause-specific hazard, per unit of time.

        The arguments and the result are as for :meth:`cumulative_incidence`.
        """
        return self._curve("hazard", data, u=u, s=s, t=t, **options)

    def log_hazard(
        self,
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        **options: Unpack[CurveOptions],
    ) -> pd.DataFrame:
        """The natural logarithm of the cause-specific hazard.

        The arguments and the result are as for :meth:`cumulative_incidence`.
        """
        return self._curve("log_hazard", data, u=u, s=s, t=t, **options)

    def cumulative_hazard(
        self,
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        **options: Unpack[CurveOptions],
    ) -> pd.DataFrame:
        """The hazard integrated along `s`.

        The arguments and the result are as for :meth:`cumulative_incidence`.
        """
        return self._curve("cumulative_hazard", data, u=u, s=s, t=t, **options)

    def survival(
        self,
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        **options: Unpack[CurveOptions],
    ) -> pd.DataFrame:
        """The probability of no event of any cause by `s`.

        The arguments and the result are as for :meth:`cumulative_incidence`.
        """
        return self._curve("survival", data, u=u, s=s, t=t, **options)

    def restricted_mean(
        self,
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        **options: Unpack[CurveOptions],
    ) -> pd.DataFrame:
        """The mean time free of events up to the horizon `s`.

        The arguments and the result are as for :meth:`cumulative_incidence`.
        """
        return self._curve("restricted_mean", data, u=u, s=s, t=t, **options)

    def years_lost(
        self,
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        **options: Unpack[CurveOptions],
    ) -> pd.DataFrame:
        """The mean time lost to each cause up to the horizon `s`, in the unit of `s`.

        The arguments and the result are as for :meth:`cumulative_incidence`.
        """
        return self._curve("years_lost", data, u=u, s=s, t=t, **options)

    @property
    def reference(self) -> dict[str, Any]:
        """Each covariate's first level or median: a ready value for ``covariates=``."""
        return dict(self._hazards("hazard").reference)

    def contrast(
        self,
        a: Mapping[str, Any] | Label,
        b: Mapping[str, Any] | Label,
        quantity: str = "hazard",
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        **options: Unpack[CurveOptions],
    ) -> pd.DataFrame:
        """Compare two settings of the covariates or strata.

        Parameters
        ----------
        a, b : dict
            The two settings. A stratum may also be given by its value alone.
        quantity : str
            The name of a curve method. "hazard" gives the ratio a / b, and any other the
            difference a - b.
        data, u, s, t, **options
            As for :meth:`cumulative_incidence`. `covariates` holds what `a` and `b` share; a
            hazard ratio needs only those that interact with what differs.

        Returns
        -------
        DataFrame
            As for the curves. A point is `supported` if it is so in both settings.
        """
        quantity = one_of(
            "quantity", "hazard" if quantity == "hazard_ratio" else quantity, list(QUANTITIES)
        )
        return self._curve(quantity, data, u=u, s=s, t=t, sides=(a, b), **options)
