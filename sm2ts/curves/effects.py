"""One term's effect on the log-hazard, as a tidy frame."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sm2ts._messages import check_alpha, suggestion
from sm2ts._typing import Array
from sm2ts.curves.frames import RESERVED
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.points import axis_values
from sm2ts.estimation.fit import CauseFit
from sm2ts.formula.covariates import Covariate


def _key(label: str) -> str:
    return "".join(label.split()).replace("'", '"')


def _matching(hazards: Hazards, term: str) -> list[tuple[CauseFit, Covariate, slice]]:
    """Each reported cause that has the term. Its options may be left out, if that leaves one."""
    causes = [own for number, own in enumerate(hazards.causes) if number in hazards.outputs]
    every = [
        (own, entry, fitted.place)
        for own in causes
        for entry, fitted in zip(own.cause.covariates.entries, own.effects)
    ]
    key = _key(str(term))
    found = [each for each in every if _key(each[1].term.label) == key]
    found = found or [each for each in every if _key(each[1].term.label).startswith(key[:-1] + ",")]
    if len({each[1].term.label for each in found}) != 1:
        labels = dict.fromkeys(each[1].term.label for each in every)
        raise ValueError(f"The model has no term {term!r}. {suggestion(term, labels)}")
    return found


def _default_points(own: CauseFit) -> dict[str, Array]:
    surface, support = own.surface, own.design.support
    u, edges = np.linspace(surface.u.low, surface.u.high, 61), support.grid.observed.u_edges
    oldest = min((edges[1:] + support.stop).max(), surface.t.high)
    s = surface.s.spaced(max(surface.s.low, 0), surface.s.high, 20)
    s = np.union1d(s[: len(s) // 2], np.linspace(s[0], s[-1], 81))
    return {"u": u, "s": s, "t": np.linspace(surface.t.low, oldest, 101)}


def _intervals(hazards: Hazards, index: Array, rows: Any, alpha: float) -> dict[str, Array]:
    estimate = rows @ hazards.params[index]
    if hazards.replicates is not None:
        values = estimate[:, None] + rows @ hazards.replicates.of(index)
        lower, upper = np.quantile(values, [alpha / 2, 1 - alpha / 2], axis=1)
        return {
            "estimate": estimate,
            "se": values.std(axis=1, ddof=1),
            "lower": lower,
            "upper": upper,
        }
    if isinstance(rows, np.ndarray):
        variances = ((rows @ hazards.covariance.submatrix(index)) * rows).sum(axis=1)
    else:  # each coefficient by itself
        variances = hazards.covariance.diagonal()[index]
    se = np.sqrt(np.maximum(variances, 0))
    half = ndtri(1 - alpha / 2) * se
    return {"estimate": estimate, "se": se, "lower": estimate - half, "upper": estimate + half}


def effect_frame(
    hazards: Hazards, term: str, given: Mapping[str, Any], alpha: float
) -> pd.DataFrame:
    """`given` has the user's values of x, u, s and t, or None."""
    check_alpha(alpha)
    at = {name: axis_values(name, values) for name, values in given.items() if values is not None}
    frames = []
    for own, entry, place in _matching(hazards, term):
        points, rows = entry.term.display(_default_points(own) | at)
        if unused := [name for name in at if name not in points.columns]:
            raise ValueError(f"{entry.term.label} does not run along {unused[0]}.")
        supported = points.pop("supported") if "supported" in points else True
        if {"u", "s"} <= set(points.columns):
            u, s = points["u"].to_numpy(), points["s"].to_numpy()
            strata = np.arange(len(own.strata))[:, None]
            points["t"], supported = u + s, own.design.support.covers(strata, u, s, s).any(axis=0)
        codes = [f"{f.code}_" if f.code in RESERVED else f.code for f in entry.factors]
        points = points.rename(columns={"x": codes[0], "level": codes[-1]})
        if hazards.labelled:
            points["cause"] = own.label
        values = _intervals(hazards, own.index[place], rows, alpha)
        frames.append(points.assign(**values, supported=supported))
    return pd.concat(frames, ignore_index=True)
