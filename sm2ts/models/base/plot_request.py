"""From the arguments of a plot method to the frames that it draws."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sm2ts._messages import one_of
from sm2ts._typing import Array
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.points import axis_values
from sm2ts.curves.populations.groups import OwnGroups, described_population
from sm2ts.curves.populations.observed import fitted_people, observed_curve
from sm2ts.curves.quantities import Kind, Quantity
from sm2ts.curves.settings import cancelling, checked_setting, unneeded
from sm2ts.graphics import canvas
from sm2ts.graphics.frames import Caption, describe, per_unit
from sm2ts.graphics.slices import plot_slices, plot_stacked
from sm2ts.graphics.surfaces import plot_surfaces
from sm2ts.records.columns import as_frame
from sm2ts.splines.basis import Basis

#: The points of a surface on u and on s, and those of a curve.
_SURFACE_POINTS = (73, 61)
_CURVE_POINTS = 121


class PlotRequest:
    """A picture of a quantity, or of its contrast between two `sides`.

    Parameters
    ----------
    hazards : Hazards
        Of the causes that are drawn.
    curves : callable
        Gives the quantity's frame for the keywords of a curve method.
    at : dict
        The user's u, s and t. At most one is given: the values at which to slice the surface.
    options : dict
        The user's other keywords.
    """

    def __init__(
        self,
        hazards: Hazards,
        curves: Callable[..., pd.DataFrame],
        quantity: Quantity,
        at: Mapping[str, Any],
        options: Mapping[str, Any],
        sides: Sequence[Any],
        observed: bool | float,
    ) -> None:
        self._hazards = hazards
        self._design = hazards.design
        self._fitted = hazards.causes[hazards.outputs[0]]
        self._curves = curves
        self._quantity = quantity
        self._observed = observed
        self._at = {axis: values for axis, values in at.items() if values is not None}
        if len(self._at) > 1:
            raise ValueError("Give one of u, s and t: the values at which to slice the surface.")
        options = {"data": None, **options}
        self._among = options["data"]
        self._s_axis = options.pop("s_axis", None)
        self._given = options.get("given")
        if np.iterable(self._given):
            raise ValueError("A picture takes one time as given=.")
        self._start = max(hazards.start, self._given or 0)
        is_standardized = options.get("standard") is not None
        if is_standardized and observed:
            raise ValueError("The observed curve is not standardized: leave out observed=.")
        # Without a slice, the observed curve is the whole cohort's, and goes with its average.
        if is_standardized or (observed and not self._at):
            options["average"] = True
        self._averaged = bool(options.get("average"))
        if self._averaged and options["data"] is None:
            options["data"] = fitted_people(self._fitted)
        self._sides = [checked_setting(hazards, name, side) for name, side in zip("ab", sides)]
        self._compared = [name for side in self._sides for name in side]
        self._covariates = self._with_reference_values(options)
        self._options: dict[str, Any] = options | {"covariates": self._covariates}
        self._groups = None
        if observed and self._averaged:
            self._groups = OwnGroups(hazards, as_frame(options["data"]), self._covariates)

    def _with_reference_values(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """The covariates that the user gave; and, unless it is an average, all the others."""
        given = checked_setting(self._hazards, "covariates", options.get("covariates"))
        if self._averaged:
            return given
        reference = dict(self._hazards.reference)
        for other in options.get("competing") or ():
            reference = other.reference | reference
        return {n: value for n, value in reference.items() if n not in self._compared} | given

    def _frame(self, **points: Any) -> pd.DataFrame:
        if self._groups is None:
            return self._curves(**self._options, **points)
        people = as_frame(self._options["data"])
        return pd.concat(
            self._curves(**self._options | {"data": people[rows], "covariates": own}, **points)
            for rows, own in self._groups
        )

    # The words

    @property
    def _is_ratio(self) -> bool:
        return bool(self._sides) and self._quantity.kind is Kind.HAZARD

    def _caption(self) -> Caption:
        one_of_several = len(self._design.observed_causes) > 1 and not self._quantity.overall
        no_effect = 1.0 if self._is_ratio else 0.0
        return Caption(
            self._title(),
            self._design.names,
            self._note(),
            no_effect if self._sides else None,
            self._fitted.label if one_of_several else None,
            self._options.get("alpha", 0.05),
            self._stretch if self._is_stretched else None,
            self._design.scheme.events.model_free_name(self._quantity.is_net),
        )

    def _title(self) -> str:
        title = self._quantity.title
        if self._sides:
            title = "hazard ratio" if self._is_ratio else f"difference in {title}"
        title = title.replace("hazard", self._design.scheme.events.hazard_name)
        if self._quantity.kind is Kind.HAZARD and not self._sides:
            title += f" {per_unit(self._design.names)}"
        return title[0].upper() + title[1:]

    def _note(self) -> str:
        """For whom the picture holds. Covariates that make no difference to it are left out."""
        hazards = self._hazards
        is_plain_ratio = self._is_ratio and not self._options.get("marginal")
        irrelevant = set(cancelling(hazards, self._compared) if is_plain_ratio else ())
        if self._quantity.is_net or self._quantity.kind.is_hazard:
            irrelevant |= set(unneeded(hazards)) - set(hazards.frailty_variables)
        fixed = {
            n: v for n, v in self._covariates.items() if not np.ndim(v) and n not in irrelevant
        }
        notes = [" against ".join(map(describe, self._sides)), describe(fixed)]
        if self._given:
            notes.append(f"given no event by {self._start:g}")
        if self._averaged:
            notes.append(f"averaged over {described_population(self._groups)}")
        return "; ".join(filter(None, notes))

    # The points

    @property
    def _stretch(self) -> float:
        """A c for the picture, which leaves room for the later times."""
        longest = float(self._design.grid.s_edges[-1])
        least = min(c.surface.s.plain_stretch or longest / 10 for c in self._hazards.causes)
        return max(least, longest / 1000)

    @property
    def _has_stretched_knots(self) -> bool:
        return any(fitted.surface.s.plain_stretch for fitted in self._hazards.causes)

    @property
    def _is_stretched(self) -> bool:
        """Whether the picture's axis of s is."""
        if self._s_axis is not None:
            return one_of("s_axis", self._s_axis, ("linear", "stretched")) == "stretched"
        return self._quantity.kind.is_pointwise and self._has_stretched_knots

    def _u_points(self, n: int) -> Array:
        """Steps over the bins, as far as the splines reach."""
        edges = self._design.grid.u_edges
        bases = [fitted.surface.u for fitted in self._hazards.causes]
        low = max(edges[0], *(basis.low for basis in bases))
        high = min(edges[-1], *(basis.high for basis in bases))
        points = np.linspace(low, high, n)
        if self._design.names.u not in self._hazards.variables:
            return points
        # A covariate of whole ages would make steps between them.
        grid = self._design.grid
        return np.unique(grid.as_fitted(grid.as_recorded(points)).clip(low, high))

    def _s_points(self, n: int) -> Array:
        """Likewise. Half are even on the picture's axis, and half lie as the knots do."""
        bases = [fitted.surface.s for fitted in self._hazards.causes]
        low = max(self._start, *(basis.low for basis in bases))
        high = min(self._design.grid.s_edges[-1], *(basis.high for basis in bases))
        axis = Basis(low, high, n, stretch=self._stretch if self._is_stretched else None)
        points = [each.spaced(low, high, n) for basis in bases for each in (axis, basis)]
        return np.quantile(np.concatenate(points), np.linspace(0, 1, n))

    def _slices(self, fixed: str | None, first_axis: str) -> tuple[pd.DataFrame, str]:
        """The curves at the values of the `fixed` time scale, and the axis that they run along."""
        u = self._u_points(_CURVE_POINTS)
        s = self._s_points(_CURVE_POINTS)
        if fixed is None:
            return self._frame(s=s), "s"
        values = np.unique(axis_values(fixed, self._at[fixed]))
        if fixed == "u":
            return self._frame(u=values, s=s), "t" if first_axis == "t" else "s"
        if fixed == "s":
            return self._frame(u=u, s=values), first_axis
        frames = []
        for t in values:
            low, high = np.clip([t - u[-1], t - u[0]], s[0], s[-1])
            frames.append(self._frame(t=t, s=np.linspace(low, high, _CURVE_POINTS)).assign(t=t))
        return pd.concat(frames), "s"

    def _observed_curve(self, of_curve: dict[str, Any]) -> pd.DataFrame:
        """The model-free estimate beside the curve that has these values of u and the strata."""
        setting = self._covariates | of_curve
        among = None if self._among is None else as_frame(self._among)
        if self._groups is not None:
            among = self._groups.among(setting, among)
        return observed_curve(
            self._fitted, self._quantity, setting, self._observed, self._given, among
        )

    # The picture

    def draw(
        self,
        plane: str,
        ax: Any,
        *,
        log: bool = False,
        show: str = "estimate",
        stacked: bool = False,
    ) -> Any:
        """Surfaces, or slices at the values of one time scale."""
        fixed = next(iter(self._at), None)
        first_axis = canvas.first_axis(plane)
        show = one_of("show", show, ("estimate", "se"))
        caption = self._caption()
        if first_axis == "t":
            self._design.support.check_units(self._design.names)
        is_one_curve = self._averaged or not self._design.names.u
        if fixed is None and not (is_one_curve or stacked):
            n_u, n_s = _SURFACE_POINTS
            frame = self._frame(u=self._u_points(n_u), s=self._s_points(n_s))
            return plot_surfaces(frame, caption, first_axis, log, show, ax)
        if show == "se":
            raise ValueError("show='se' is for surfaces: slices show their uncertainty as bands.")
        if stacked and self._observed:
            raise ValueError("Give stacked= or observed=, not both.")
        along_s = fixed == "u" or (fixed is None and is_one_curve)
        if stacked and not along_s:
            raise ValueError("stacked=True draws curves along s: give u=.")
        if self._observed and (not along_s or first_axis == "t"):
            raise ValueError("observed= goes with curves along s: give u=, and plane='us'.")
        frame, along = self._slices(fixed, first_axis)
        if stacked:
            return plot_stacked(frame, caption, ax)
        observed = self._observed_curve if self._observed else None
        return plot_slices(frame, caption, along, fixed, log, observed, ax)
