"""The trials of the search for the smoothing, as a frame and as a picture."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from sm2ts._typing import Label
from sm2ts.poisson.estimate import PenalizedFit


def selection_frame(fitted: PenalizedFit) -> pd.DataFrame:
    """A row for each trial, stratum by stratum."""
    strata = fitted.strata
    columns = [f"rho_{axis}" for axis in fitted.surface.axes] + ["criterion"]
    frames = [
        pd.DataFrame(tried, columns=columns, copy=True).assign(**dict(zip(strata.names, level)))
        for tried, level in zip(fitted.estimate.tried, strata.levels)
    ]
    if not frames:
        return pd.DataFrame(columns=columns, dtype=float)
    return pd.concat(frames, ignore_index=True)


def draw_selection(causes: Mapping[Label, PenalizedFit], ax: Any) -> Any:
    """A row of panels for each stratum, with one for each cause whose smoothing was searched."""
    from sm2ts.graphics.selection import Trials, plot_selection

    if any(fitted.strata.are_shrunken for fitted in causes.values()):
        raise ValueError(
            "Shrunken strata are searched all together, so there is no criterion over two rho to "
            "draw. See smoothing_table and plot_strata."
        )
    searched = {label: fitted for label, fitted in causes.items() if fitted.estimate.tried}
    searches = []
    for stratum in range(max(len(fitted.estimate.tried) for fitted in causes.values())):
        for label, fitted in searched.items():
            estimate = fitted.estimate
            how = fitted.surface.axes, estimate.options.criterion, estimate.options.grid is None
            title = [label, fitted.strata.describe(stratum)]
            searches.append(Trials(estimate.tried[stratum], estimate.rho[stratum], *how, title))
    return plot_selection(searches, len(causes), ax)
