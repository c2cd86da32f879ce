"""One term's effect on the log-hazard, as a tidy frame."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sm2ts._messages import check_alpha, suggestion
from sm2ts._typing import Array
from sm2ts.curves.columns import unreserved
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.points import axis_values
from sm2ts.curves.uncertainty.collector import MOST_LINKED_SE
from sm2ts.fitting.fit import CauseFit
from sm2ts.formula.covariates import Covariate
from sm2ts.terms.clocks import Clock


class _TermOfCause(NamedTuple):
    """A term of one cause's formula, and where its parameters lie in the fit."""

    fitted: CauseFit
    covariate: Covariate
    places: Array

    @property
    def label(self) -> str:
        return self.covariate.term.label


def effect_frame(
    hazards: Hazards, term: str, given: Mapping[str, Any], alpha: float
) -> pd.DataFrame:
    """`given` has the user's values of x, u, s and t, or None."""
    check_alpha(alpha)
    at = {name: axis_values(name, values) for name, values in given.items() if values is not None}
    frames = []
    found = _find(hazards, term)
    for fitted, covariate, index in found:
        points, design = covariate.term.display(_default_points(fitted) | at)
        unused = [name for name in at if name not in points.columns]
        if unused:
            raise ValueError(f"{covariate.term.label} does not run along {unused[0]}.")
        supported = points.pop("supported") if "supported" in points else True
        if {"u", "s"} <= set(points.columns):
            u = points["u"].to_numpy()
            s = points["s"].to_numpy()
            every_stratum = np.arange(len(fitted.strata))[:, None]
            points["t"] = u + s
            supported = fitted.design.support.covers(every_stratum, u, s, s).any(axis=0)
        names = [unreserved(factor.code) for factor in covariate.factors]
        along = (
            covariate.term.axis_name(names[0]) if isinstance(covariate.term, Clock) else names[0]
        )
        points = points.rename(columns={"x": along, "level": names[-1]})
        if hazards.labelled:
            points["cause"] = fitted.label
        intervals = _intervals(hazards, index, design, alpha)
        is_determined = intervals["se"] * covariate.term.typical_change < MOST_LINKED_SE
        frames.append(points.assign(**intervals, supported=supported & is_determined))
    frame = pd.concat(frames, ignore_index=True)
    meanings = dict.fromkeys(filter(None, (each.covariate.term.meaning for each in found)))
    if meanings:
        frame.attrs["meaning"] = " ".join(meanings)
    return frame


def default_x(hazards: Hazards, term: str) -> Array | None:
    """The values of its covariate at which a term is shown; None if it does not run along one."""
    fitted, covariate, _ = _find(hazards, term)[0]
    points, _ = covariate.term.display(_default_points(fitted))
    return points["x"].unique() if "x" in points else None


def _find(hazards: Hazards, term: str) -> list[_TermOfCause]:
    """The term in each reported cause. Its options may be left out, if that leaves only one."""
    reported = [fitted for j, fitted in enumerate(hazards.causes) if j in hazards.outputs]
    terms = [
        _TermOfCause(fitted, covariate, fitted.index[effect.place])
        for fitted in reported
        for covariate, effect in zip(fitted.cause.covariates.entries, fitted.effects)
    ]
    found = [each for each in terms if each.covariate.term.is_called(str(term), exactly=True)]
    found = found or [each for each in terms if each.covariate.term.is_called(str(term))]
    if len({each.label for each in found}) != 1:
        labels = dict.fromkeys(each.label for each in terms)
        raise ValueError(f"The model has no term {term!r}. {suggestion(term, labels)}")
    return found


def _default_points(fitted: CauseFit) -> dict[str, Array]:
    """Even steps over each time scale, and more of them early in s if its knots are dense there."""
    surface = fitted.surface
    support = fitted.design.support
    oldest = min((support.grid.observed.u_edges[1:] + support.stop).max(), surface.t.high)
    stretched = surface.s.spaced(max(surface.s.low, 0), surface.s.high, 20)
    return {
        "u": np.linspace(surface.u.low, surface.u.high, 61),
        "s": np.union1d(stretched[:10], np.linspace(stretched[0], stretched[-1], 81)),
        "t": np.linspace(surface.t.low, oldest, 101),
    }


def _intervals(hazards: Hazards, index: Array, design: Any, alpha: float) -> dict[str, Array]:
    """For the `design` times the parameters at `index`."""
    estimate = design @ hazards.params[index]
    if hazards.replicates is not None:
        values = estimate[:, None] + design @ hazards.replicates.of(index)
        lower, upper = np.quantile(values, [alpha / 2, 1 - alpha / 2], axis=1)
        se = values.std(axis=1, ddof=1)
        return {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
    if isinstance(design, np.ndarray):
        variances = ((design @ hazards.covariance.submatrix(index)) * design).sum(axis=1)
    else:  # a sparse identity: each coefficient by itself
        variances = hazards.covariance.diagonal()[index]
    se = np.sqrt(np.maximum(variances, 0))
    half = ndtri(1 - alpha / 2) * se
    return {"estimate": estimate, "se": se, "lower": estimate - half, "upper": estimate + half}
