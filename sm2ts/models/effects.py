"""The methods that show the terms of a formula."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sm2ts._typing import Label, Numbers, Panels
from sm2ts.curves.effects import effect_frame
from sm2ts.curves.frames import RESERVED
from sm2ts.models.curves import CurveMethods

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class EffectMethods(CurveMethods):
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

        For ``smooth(x)`` it is a curve in `x` with a mean of 0 over the fitted rows. For
        ``varying(x)`` it is the log hazard ratio of one unit of `x`, or of each level against
        the first. For ``frailty(group)`` it is each group's effect.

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
        return effect_frame(self._hazards("hazard", cause), term, at, alpha)

    def plot_effect(
        self,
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
        from sm2ts.graphics.effects import plot_effect_curves, plot_effect_points
        from sm2ts.graphics.frames import Caption
        from sm2ts.graphics.surfaces import plot_surfaces

        frame = self.effect(term, x=x, u=u, s=s, t=t, cause=cause, alpha=alpha)
        frame = frame.assign(
            **{n: np.exp(frame[n].clip(-50, 50)) for n in ("estimate", "lower", "upper")}
        )
        caption = Caption(
            "Hazard ratio", self._hazards("hazard").design.names, term, 1.0, cause, alpha
        )
        keys = [name for name in frame.columns if name not in RESERVED[3:]]
        if {"u", "s"} <= set(keys):
            return plot_surfaces(frame, caption, "u", True, "estimate", ax)
        if frame[keys[-1]].dtype.kind != "f" or keys == ["group"]:
            return plot_effect_points(frame, caption, keys[-1], ax)
        return plot_effect_curves(frame, caption, keys[-1], keys[0] if len(keys) > 1 else None, ax)
