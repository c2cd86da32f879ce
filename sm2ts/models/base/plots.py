"""The plot methods of `CurveResults`.

Each only gathers its arguments. `graphics`, which does the drawing, is imported when first needed.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from sm2ts._messages import listing
from sm2ts._typing import Label, Numbers, Panels
from sm2ts.curves.hazards import POPULATION
from sm2ts.curves.quantities import (
    CUMULATIVE_INCIDENCE,
    HAZARD,
    SURVIVAL,
    Quantity,
    contrasted_quantity,
)
from sm2ts.models.keywords import PlotOptions

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from typing_extensions import Unpack

    from sm2ts.models.base.curves import CurveResults
    from sm2ts.models.base.plot_request import PlotRequest


def plot_request(
    results: CurveResults,
    quantity: Quantity,
    at: Mapping[str, Any],
    options: Mapping[str, Any],
    sides: tuple[Any, ...] = (),
    observed: bool | float = False,
) -> PlotRequest:
    """The request that a plot method makes of the results' curves."""
    from sm2ts.models.base.plot_request import PlotRequest

    curves = partial(results._curve, quantity, sides=sides or (None,), shows_t=False)
    cause = options.get("cause")
    hazards = results._hazards(HAZARD, None if cause == POPULATION else cause)
    return PlotRequest(hazards, curves, quantity, at, options, sides, observed)


def plot_hazard(
    self: CurveResults,
    *,
    u: Numbers | None = None,
    s: Numbers | None = None,
    t: Numbers | None = None,
    plane: str = "us",
    log: bool = True,
    show: str = "estimate",
    ax: Panels = None,
    **options: Unpack[PlotOptions],
) -> Figure:
    """Draw the hazard: a surface for each cause and stratum, or slices through it.

    Parameters
    ----------
    u, s, t : float or sequence, optional
        Give one of them to draw slices at those values instead of surfaces.
    plane : {"us", "ts"}
        Whether the first time axis is `u` or ``t = u + s``.
    log : bool
        Whether the scale is logarithmic. Ticks are in natural units either way.
    show : {"estimate", "se"}
        What a surface shows.
    ax : Axes or sequence of Axes, optional
        One for each panel, row by row.
    **options
        For :meth:`hazard`, such as `covariates`, `cause`, `alpha` or `simultaneous`.
        `s_axis` is "stretched" or "linear". By default the axis of `s` is linear, but for
        the hazards of a fit whose knots are dense early on.

    Returns
    -------
    Figure
        Regions without data are faded, and curves there are dotted.
    """
    request = plot_request(self, HAZARD, {"u": u, "s": s, "t": t}, options)
    return request.draw(plane, ax, log=log, show=show)


def plot_cumulative_incidence(
    self: CurveResults,
    *,
    u: Numbers | None = None,
    s: Numbers | None = None,
    t: Numbers | None = None,
    plane: str = "us",
    show: str = "estimate",
    stacked: bool = False,
    observed: bool | float = False,
    ax: Panels = None,
    **options: Unpack[PlotOptions],
) -> Figure:
    """Draw the cumulative incidence: surfaces, or curves with bands.

    Parameters
    ----------
    u, s, t, plane, show, ax
        As for :meth:`plot_hazard`.
    stacked : bool
        Stack the causes, in a panel for each value of `u`.
    observed : bool or float
        Add the Aalen-Johansen estimate from the records of the same stratum whose `u` is
        within this distance of each curve's, whatever their covariates. True takes 5% of
        the range of `u`. Without `u`, the cohort's average is drawn beside it; if
        `covariates` names strata or levels, each group's own.
        The estimate ends where too few are at risk for it to mean much. For events in
        intervals it is Turnbull's.
    **options
        For :meth:`cumulative_incidence`.

    Returns
    -------
    Figure
    """
    at = {"u": u, "s": s, "t": t}
    request = plot_request(self, CUMULATIVE_INCIDENCE, at, options, observed=observed)
    return request.draw(plane, ax, show=show, stacked=stacked)


def plot_survival(
    self: CurveResults,
    *,
    u: Numbers | None = None,
    s: Numbers | None = None,
    t: Numbers | None = None,
    plane: str = "us",
    show: str = "estimate",
    observed: bool | float = False,
    ax: Panels = None,
    **options: Unpack[PlotOptions],
) -> Figure:
    """Draw overall survival: surfaces, or curves with bands.

    The arguments are those of :meth:`plot_cumulative_incidence`.

    Returns
    -------
    Figure
    """
    request = plot_request(self, SURVIVAL, {"u": u, "s": s, "t": t}, options, observed=observed)
    return request.draw(plane, ax, show=show)


def plot_contrast(
    self: CurveResults,
    a: Mapping[str, Any] | Label,
    b: Mapping[str, Any] | Label,
    quantity: str = "hazard",
    *,
    u: Numbers | None = None,
    s: Numbers | None = None,
    t: Numbers | None = None,
    plane: str = "us",
    ax: Panels = None,
    **options: Unpack[PlotOptions],
) -> Figure:
    """Draw a :meth:`contrast`, on a scale centred on no effect.

    Parameters
    ----------
    a, b, quantity, **options
        As for :meth:`contrast`.
    u, s, t, plane, ax
        As for :meth:`plot_hazard`.

    Returns
    -------
    Figure
        A surface is dotted where the interval excludes no effect.
    """
    compared = contrasted_quantity(quantity)
    request = plot_request(self, compared, {"u": u, "s": s, "t": t}, options, sides=(a, b))
    return request.draw(plane, ax, log=compared is HAZARD)


def plot_hazard_ratios(self: CurveResults, *, alpha: float = 0.05, ax: Panels = None) -> Figure:
    """Draw a forest plot of the hazard ratios.

    Parameters
    ----------
    alpha : float
        Intervals have the level 1 - `alpha`.
    ax : Axes, optional

    Returns
    -------
    Figure
    """
    from sm2ts.graphics.fits import plot_forest

    ratios = self.hazard_ratios(alpha)
    if ratios.empty:
        causes = self._hazards(HAZARD).causes
        smoothed = dict.fromkeys(term.label for each in causes for term in each.cause.effects)
        if not smoothed:
            raise ValueError("The model has no covariates, so there are no hazard ratios to draw.")
        raise ValueError(
            f"The terms {listing(smoothed)} have no single hazard ratio. Use plot_effect."
        )
    return plot_forest(ratios, alpha, ax)


def plot_effect(
    self: CurveResults,
    term: str,
    *,
    x: Numbers | None = None,
    u: Numbers | None = None,
    s: Numbers | None = None,
    t: Numbers | None = None,
    cause: Label = None,
    alpha: float = 0.05,
    ax: Panels = None,
) -> Figure:
    """Draw a term's :meth:`effect`, as a hazard ratio.

    Parameters
    ----------
    term, x, u, s, t, cause, alpha
        As for :meth:`effect`.
    ax : Axes or sequence of Axes, optional
        One for each panel.

    Returns
    -------
    Figure
    """
    from sm2ts.graphics.effects import plot_effect

    frame = self.effect(term, x=x, u=u, s=s, t=t, cause=cause, alpha=alpha)
    return plot_effect(frame, self._hazards(HAZARD).design.names, term, cause, alpha, ax)
