"""The curves and effects of causes. The package `curves` does the work."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from sm2ts._typing import Data, Label, Numbers
from sm2ts.curves.effects import effect_frame
from sm2ts.curves.evaluator import CurveEvaluator
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.quantities import (
    CUMULATIVE_HAZARD,
    CUMULATIVE_INCIDENCE,
    HAZARD,
    LOG_HAZARD,
    QUANTITIES,
    RESTRICTED_MEAN,
    SURVIVAL,
    YEARS_LOST,
    Quantity,
)
from sm2ts.curves.request import CurveRequest
from sm2ts.models.curves.base import CurveResults
from sm2ts.models.curves.docstrings import documented
from sm2ts.models.keywords import CurveOptions

if TYPE_CHECKING:
    from typing_extensions import Unpack


class CauseCurvesMixin(CurveResults):
    """The curves of one hazard, or of competing ones."""

    _keywords = CurveOptions.__annotations__
    _quantities = QUANTITIES | {"hazard_ratio": HAZARD}

    def _evaluator(self, hazards: Hazards, request: CurveRequest) -> CurveEvaluator:
        return CurveEvaluator(hazards, request)

    def _risk_curve(self, cause: Label) -> tuple[Quantity, Label]:
        return (SURVIVAL if cause is None else CUMULATIVE_INCIDENCE), cause

    @documented
    def cumulative_incidence(
        self,
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        **options: Unpack[CurveOptions],
    ) -> pd.DataFrame:
        """The probability of an event of each cause by `s`: its absolute risk.

        It is the integral of the cause's hazard times survival, and so allows for the other causes,
        which can come first. The incidences and `survival` sum to 1. For an excess hazard they are
        the crude probabilities of death.

        $cause_sections
        """
        return self._curve(CUMULATIVE_INCIDENCE, data, u, s, t, options)

    @documented
    def hazard(
        self,
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        **options: Unpack[CurveOptions],
    ) -> pd.DataFrame:
        """The cause-specific hazard: the rate of events among those who are still at risk.

        It is per unit of `s`, with an interval formed on the log scale. An average is the
        population's own hazard: the mean over those who are still at risk.

        $cause_sections
        """
        return self._curve(HAZARD, data, u, s, t, options)

    @documented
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

        It is the scale of the model: the surface plus the terms of the formula. Its interval is
        symmetric. An average is the logarithm of the population's `hazard`.

        $cause_sections
        """
        return self._curve(LOG_HAZARD, data, u, s, t, options)

    @documented
    def cumulative_hazard(
        self,
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        **options: Unpack[CurveOptions],
    ) -> pd.DataFrame:
        """Each cause's hazard integrated along `s`: what the Nelson-Aalen estimate estimates.

        It is no probability, and can pass 1. The sum over the causes is minus the logarithm of
        `survival`. An average is the integral of the population's `hazard`.

        $cause_sections
        """
        return self._curve(CUMULATIVE_HAZARD, data, u, s, t, options)

    @documented
    def survival(
        self,
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        **options: Unpack[CurveOptions],
    ) -> pd.DataFrame:
        """The probability of no event of any cause by `s`: what Kaplan-Meier estimates.

        It is the exponential of minus all the cumulative hazards. For an excess hazard it is
        overall survival, with the population's deaths; `net_survival` is without them.

        $cause_sections
        """
        return self._curve(SURVIVAL, data, u, s, t, options)

    @documented
    def restricted_mean(
        self,
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        **options: Unpack[CurveOptions],
    ) -> pd.DataFrame:
        """The mean time free of events up to the horizon `s`: the area under `survival`.

        It is in the unit of `s`, and counts from the start, or from `given`.

        $cause_sections
        """
        return self._curve(RESTRICTED_MEAN, data, u, s, t, options)

    @documented
    def years_lost(
        self,
        data: Data | None = None,
        *,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        **options: Unpack[CurveOptions],
    ) -> pd.DataFrame:
        """The mean time lost to each cause up to the horizon `s`: the area under its incidence.

        It is in the unit of `s`. The times lost and the `restricted_mean` sum to the horizon, less
        any `given`.

        $cause_sections
        """
        return self._curve(YEARS_LOST, data, u, s, t, options)

    def effect(
        self,
        term: str,
        *,
        x: Numbers | None = None,
        u: Numbers | None = None,
        s: Numbers | None = None,
        t: Numbers | None = None,
        cause: Label = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """What one term of the formula adds to the log-hazard.

        For ``smooth(x)`` it is a curve in `x` with a mean of 0 over the fitted people. For
        ``varying(x)`` it is the log hazard ratio of one unit of `x`, or of each level against
        the first. For ``frailty(group)`` it is each group's effect. For ``clock(x)`` it has a mean
        of 0 over the time at risk, and for ``since(x)`` it is the log hazard ratio against the
        unexposed. For both, the keyword `x` is the clock's reading: the year, or the time since.

        A term that overlaps a simpler one shows only what is left to it: ``varying(x)`` beside
        `x` is the change around the mean effect. The frame's ``attrs["meaning"]`` then says so.

        Parameters
        ----------
        term : str
            As in the formula, such as "smooth(nodes)".
        x, u, s, t : float or sequence, optional
            Where to evaluate it, on the axes that it runs along. By default, over their range.
        cause : label, optional
            Report this cause alone.
        alpha : float
            Intervals have the level 1 - `alpha`.

        Returns
        -------
        DataFrame
            The points; `cause` if there are several; `estimate`, `se`, `lower`, `upper` and
            `supported`.
        """
        at = {"x": x, "u": u, "s": s, "t": t}
        return effect_frame(self._hazards(HAZARD, cause), term, at, alpha)
