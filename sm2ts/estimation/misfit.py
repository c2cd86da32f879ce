"""Whether a fit follows its own data along s."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri, xlogy

from sm2ts._messages import MisfitWarning, warn
from sm2ts._typing import Array
from sm2ts.estimation.design import Design
from sm2ts.estimation.fit import CauseFit, Fit
from sm2ts.estimation.robust import weight_dispersion
from sm2ts.estimation.sample import removed
from sm2ts.lexis.binning import bin_records
from sm2ts.lexis.grading import graded
from sm2ts.lexis.survey import Survey

#: A gap is clear at this one-sided level, shared among all the curves of a fit...
_LEVEL = 2e-4
#: ...if it is also this share of the events that are expected before it, or after it.
_LEAST_SHARE = 0.05


def on_fine_bins(fit: Fit) -> Fit:
    """The same estimates, with any records counted again in bins that follow their events."""
    sample, grid = fit.sample, fit.design.grid
    if sample is None:
        raise removed("The check of fit")
    if sample.records is None or grid.round_width is not None:
        return fit
    fine = graded(grid, Survey.along_s(sample.records))
    tables, _ = bin_records(sample.records, fine, sample.stratum, len(sample.tables))
    ages = fit.ages and replace(
        fit.ages, edge=np.searchsorted(fine.s_edges, grid.s_edges[fit.ages.edge])
    )
    sample = replace(sample, tables=tables, ungrouped=None)
    return replace(fit, design=replace(fit.design, grid=fine), sample=sample, ages=ages, tables={})


def _running_totals(design: Design, tables: tuple[Array, Array]) -> tuple[Array, Array]:
    """Observed and expected events (strata, s) up to the end of each bin."""
    rows = slice(design.grid.n_known if design.grouped and not design.joint else None)
    observed, expected = (values[:, rows].sum(axis=1).cumsum(axis=1) for values in tables)
    return observed, expected


def _dispersion(own: CauseFit) -> float:
    """Fractional weights are no frequencies, and make a sum of events vary more."""
    records = own.sample.records
    if records is None or records.weights is None or not (records.weights % 1).any():
        return own.estimate.scale
    return max(own.estimate.scale, weight_dispersion(own.sample, own.label))


def _gaps(observed: Array, expected: Array, dispersion: float) -> tuple[Array, Array]:
    """Each gap in standard errors and as a share, given the total: the split is binomial."""
    total = observed[..., -1:]
    share = np.clip(expected / np.maximum(expected[..., -1:], 1e-300), 1e-12, 1 - 1e-12)
    before, after = np.maximum(total * share, 1e-300), np.maximum(total * (1 - share), 1e-300)
    gap = np.abs(observed - before)
    observed = observed - np.sign(observed - before) * np.minimum(gap, 0.5)  # counts are discrete
    deviance = xlogy(observed, observed / before) + xlogy(
        total - observed, (total - observed) / after
    )
    z = np.sign(observed - before) * np.sqrt(2 * np.maximum(deviance, 0) / dispersion)
    return z, gap / np.minimum(before, after)


def cumulative(own: CauseFit) -> pd.DataFrame:
    """For a cause of a fit `on_fine_bins`."""
    observed, expected = (
        values.sum(axis=0) for values in _running_totals(own.design, own.observed_and_expected)
    )
    dispersion = _dispersion(own)
    columns = {"s": own.design.grid.s_edges[1:], "observed": observed, "expected": expected}
    se = np.sqrt(dispersion * expected * (1 - expected / expected[-1]))
    return pd.DataFrame(columns | {"se": se, "residual": _gaps(observed, expected, dispersion)[0]})


def warn_of_misfit(fit: Fit) -> None:
    """One warning for the clearest gap. Smoothing that the user fixed is not questioned.

    Nor is an excess where deaths fall short of the population's: no setting would mend that.
    """
    chosen = [
        label for label, own in fit.estimates.items() if own.options.rho is None and own.converged
    ]
    if not chosen:
        return
    fine, strata = on_fine_bins(fit), fit.design.strata
    places = [""] + [strata.place(g) for g in range(len(strata))] * (len(strata) > 1)
    largest, message = -ndtri(_LEVEL / (len(places) * len(chosen))), ""
    for own in (fine.causes[label] for label in chosen):
        observed, expected = (
            np.vstack([values.sum(axis=0), values])[: len(places)]
            for values in _running_totals(own.design, own.tables)
        )
        z, share = _gaps(observed, expected, _dispersion(own))
        clear = np.abs(z) * (share > _LEAST_SHARE)
        g, k = np.unravel_index(clear.argmax(), clear.shape)
        if clear[g, k] > largest:
            largest, time = clear[g, k], fine.design.grid.s_edges[k + 1]
            time = 0 if k == 0 and fine.design.grid.instant else time
            message = (
                f"The fit does not follow the data{places[g]}: by {fit.design.names.s} = "
                f"{time:.4g} there are {observed[g, k]:,.0f} events of cause {own.label!r} "
                f"where it expects {expected[g, k]:,.1f}, a gap of {largest:.1f} standard "
                f"errors. {_remedy(fit.causes[own.label])}; plot_check_fit shows the gap."
            )
    if message:
        warn(message, MisfitWarning)


def _remedy(own: CauseFit) -> str:
    if "s" not in own.surface.axes:
        return "Choose a surface= that includes s"
    if own.design.grid.round_width is None:
        return "Use stretch='auto', without s_edges, or else narrower bins and more n_splines on s"
    stretch = "stretch='auto', " * (own.surface.s.stretch is None)
    return f"Use {stretch}more n_splines on s, or strata= for groups that differ"
