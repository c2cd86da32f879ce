"""From the arguments of a plot method to the frames that it draws."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sm2ts._messages import one_of
from sm2ts._typing import Array
from sm2ts.curves import settings
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.observed import observed_curve
from sm2ts.curves.points import axis_values
from sm2ts.curves.quantities import QUANTITIES
from sm2ts.graphics import canvas
from sm2ts.graphics.frames import Caption, describe
from sm2ts.graphics.slices import plot_slices, plot_stacked
from sm2ts.graphics.surfaces import plot_surfaces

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
        sides: Any = (),
    ) -> None:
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
        shown = {n: v for n, v in self._covariates.items() if np.ndim(v) == 0 and n not in silent}
        notes = [" against ".join(map(describe, compared)), describe(shown)]
        notes += [f"given no event by {self._start:g}"] * bool(options.get("given"))
        notes += ["averaged over the population"] * self._averaged
        name = (
            "hazard ratio" if ratio else "difference in " * bool(sides) + QUANTITIES[quantity].title
        )
        self._own = hazards.causes[hazards.outputs[0]]
        among_several = len(self._design.observed_causes) > 1 and not QUANTITIES[quantity].overall
        self._caption = Caption(
            name.capitalize(),
            self._design.names,
            "; ".join(filter(None, notes)),
            float(ratio) if sides else None,
            self._own.label if among_several else None,
            options.get("alpha", 0.05),
        )

    def _span(self, axis: str, n: int) -> Array:
        """Even steps over the bins of u or s, as far as the splines reach."""
        edges = getattr(self._design.grid, f"{axis}_edges")
        bases = [getattr(own.cause.surface, axis) for own in self._hazards.causes]
        low = max(self._start if axis == "s" else edges[0], *(basis.low for basis in bases))
        return np.linspace(low, min(edges[-1], *(basis.high for basis in bases)), n)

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
        observed: bool | float = False,
    ) -> Any:
        """Surfaces, or slices at the values of one time scale."""
        at = {axis: values for axis, values in zip("ust", (u, s, t)) if values is not None}
        if len(at) > 1:
            raise ValueError("Give one of u, s and t: the values at which to slice the surface.")
        fixed, first = next(iter(at), None), canvas.first_axis(plane)
        show = one_of("show", show, ("estimate", "se"))
        if first == "t":
            self._design.support.check_units(self._design.names)
        if fixed is None and not (self._averaged or stacked or observed):
            frame = self._compute(u=self._span("u", _MESH[0]), s=self._span("s", _MESH[1]))
            return plot_surfaces(frame, self._caption, first, log, show, ax)
        if show == "se":
            raise ValueError("show='se' is for surfaces: slices show their uncertainty as bands.")
        if stacked and observed:
            raise ValueError("Give stacked= or observed=, not both.")
        along_s = fixed == "u" or (fixed is None and self._averaged)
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
            return observed_curve(self._own, self._quantity, setting, observed, self._start)

        return plot_slices(frame, self._caption, along, fixed, log, steps if observed else None, ax)
