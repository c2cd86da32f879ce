"""From the arguments of a plot method to the frames that it draws."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sm2ts._messages import one_of
from sm2ts._typing import Array
from sm2ts.curves import settings
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.observed import fitted_people, observed_curve
from sm2ts.curves.points import axis_values
from sm2ts.curves.quantities import QUANTITIES
from sm2ts.graphics import canvas
from sm2ts.graphics.frames import Caption, describe, per_unit
from sm2ts.graphics.slices import plot_slices, plot_stacked
from sm2ts.graphics.surfaces import plot_surfaces
from sm2ts.lexis.columns import as_frame

#: The points of a surface on u and on s, and those of a curve.
_MESH, _STEPS = (73, 61), 121


class Subject:
    """A quantity, or its contrast between two `sides`, as the curve method `method` gives it."""

    def __init__(
        self,
        hazards: Hazards,
        method: Callable[..., pd.DataFrame],
        quantity: str,
        options: dict[str, Any],
        sides: Any,
        observed: bool | float,
    ) -> None:
        self._own, self._observed, self._among = (
            hazards.causes[hazards.outputs[0]],
            observed,
            options["data"],
        )
        self._s_axis, self._given = options.pop("s_axis", None), options.get("given")
        if np.iterable(self._given):
            raise ValueError("A picture takes one time as given=.")
        if options.get("standard") is not None:
            if observed:
                raise ValueError("The observed curve is not standardized: leave out observed=.")
            options["average"] = True
        if options.get("average") and options["data"] is None:
            options["data"] = fitted_people(self._own)
        self._hazards, self._quantity, self._design = hazards, quantity, hazards.design
        self._averaged = bool(options.get("average"))
        self._start = max(hazards.start, options.get("given") or 0)
        given = settings.checked(hazards, "covariates", options.get("covariates"))
        compared = [settings.checked(hazards, name, side) for name, side in zip("ab", sides)]
        named = [name for side in compared for name in side]
        reference = dict(hazards.reference)
        for other in options.get("competing") or ():
            reference = other.reference | reference
        filled = {} if self._averaged else {n: v for n, v in reference.items() if n not in named}
        self._covariates = filled | given
        self._compute = partial(method, **options | {"covariates": self._covariates})

        ratio = bool(sides) and quantity == "hazard"
        silent = settings.cancelling(hazards, named) if ratio else {}
        if QUANTITIES[quantity].net or "hazard" in quantity:
            silent |= dict.fromkeys(set(settings.unneeded(hazards)) - set(hazards.groups))
        shown = {n: v for n, v in self._covariates.items() if np.ndim(v) == 0 and n not in silent}
        notes = [" against ".join(map(describe, compared)), describe(shown)]
        notes += [f"given no event by {self._start:g}"] * bool(options.get("given"))
        notes += ["averaged over the population"] * self._averaged
        name = (
            "hazard ratio" if ratio else "difference in " * bool(sides) + QUANTITIES[quantity].title
        )
        name = name.replace("hazard", "excess hazard") if self._design.population else name
        name += f" {per_unit(self._design.names)}" * (quantity == "hazard" and not sides)
        among_several = len(self._design.observed_causes) > 1 and not QUANTITIES[quantity].overall
        self._caption = Caption(
            name[0].upper() + name[1:],
            self._design.names,
            "; ".join(filter(None, notes)),
            float(ratio) if sides else None,
            self._own.label if among_several else None,
            options.get("alpha", 0.05),
            self._stretch if self._stretches else None,
        )

    @property
    def _stretch(self) -> float:
        """A c for the picture, which leaves room for the later times."""
        longest = float(self._design.grid.s_edges[-1])
        least = min(own.surface.s.stretch or longest / 10 for own in self._hazards.causes)
        return max(least, longest / 1000)

    @property
    def _stretches(self) -> bool:
        if self._s_axis is not None:
            return one_of("s_axis", self._s_axis, ("linear", "stretched")) == "stretched"
        wanted = QUANTITIES[self._quantity].value is None or bool(self._observed)
        return wanted and any(own.surface.s.stretch for own in self._hazards.causes)

    def _span(self, axis: str, n: int) -> Array:
        """Steps over the bins of u or s, as far as the splines reach."""
        edges = getattr(self._design.grid, f"{axis}_edges")
        bases = [getattr(own.cause.surface, axis) for own in self._hazards.causes]
        low = max(self._start if axis == "s" else edges[0], *(basis.low for basis in bases))
        high = min(edges[-1], *(basis.high for basis in bases))
        if axis == "u" or not (self._caption.stretch or any(basis.stretch for basis in bases)):
            return np.linspace(low, high, n)
        steps = replace(bases[0], stretch=self._stretch).spaced(low, high, n)
        return (
            steps
            if self._caption.stretch
            else np.union1d(steps[: n // 2 : 2], np.linspace(low, high, n))
        )

    def _slices(self, fixed: str | None, values: Array, first: str) -> tuple[pd.DataFrame, str]:
        """The curves, and the axis that they run along."""
        u, s = self._span("u", _STEPS), self._span("s", _STEPS)
        if fixed is None:
            return self._compute(s=s), "s"
        if fixed == "u":
            return self._compute(u=values, s=s), "t" if first == "t" else "s"
        if fixed == "s":
            return self._compute(u=u, s=values), first
        frames = []
        for t in values:
            low, high = np.clip([t - u[-1], t - u[0]], s[0], s[-1])
            frames.append(self._compute(t=t, s=np.linspace(low, high, _STEPS)).assign(t=t))
        return pd.concat(frames), "s"

    def draw(
        self,
        u: Any,
        s: Any,
        t: Any,
        plane: str,
        ax: Any,
        *,
        log: bool = False,
        show: str = "estimate",
        stacked: bool = False,
    ) -> Any:
        """Surfaces, or slices at the values of one time scale."""
        at = {axis: values for axis, values in zip("ust", (u, s, t)) if values is not None}
        if len(at) > 1:
            raise ValueError("Give one of u, s and t: the values at which to slice the surface.")
        fixed, first = next(iter(at), None), canvas.first_axis(plane)
        show = one_of("show", show, ("estimate", "se"))
        if first == "t":
            self._design.support.check_units(self._design.names)
        observed = self._observed
        one_curve = self._averaged or not self._design.names.u
        if fixed is None and not (one_curve or stacked):
            frame = self._compute(u=self._span("u", _MESH[0]), s=self._span("s", _MESH[1]))
            return plot_surfaces(frame, self._caption, first, log, show, ax)
        if show == "se":
            raise ValueError("show='se' is for surfaces: slices show their uncertainty as bands.")
        if stacked and observed:
            raise ValueError("Give stacked= or observed=, not both.")
        along_s = fixed == "u" or (fixed is None and one_curve)
        if stacked and not along_s:
            raise ValueError("stacked=True draws curves along s: give u=.")
        if observed and (not along_s or first == "t"):
            raise ValueError("observed= goes with curves along s: give u=, and plane='us'.")
        values = np.zeros(0) if fixed is None else np.unique(axis_values(fixed, at[fixed]))
        frame, along = self._slices(fixed, values, first)
        if stacked:
            return plot_stacked(frame, self._caption, ax)

        def steps(row: dict[str, Any]) -> pd.DataFrame:
            setting = self._covariates | row
            among = None if self._among is None else as_frame(self._among)
            return observed_curve(self._own, self._quantity, setting, observed, self._given, among)

        return plot_slices(frame, self._caption, along, fixed, log, steps if observed else None, ax)
