"""Whether a fit follows its own data along s.

At each edge of s, the events so far are compared with those that the fit expects. Given the total
of events, the split into those before and those after the edge is binomial.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri, xlogy

from sm2ts._messages import MisfitWarning, warn
from sm2ts._typing import Array
from sm2ts.fitting.fit import CauseFit, HazardFit
from sm2ts.lexis.grading import graded
from sm2ts.lexis.survey import Survey
from sm2ts.solver.threads import numerics
from sm2ts.specification.bins import recounted

#: A gap is clear at this one-sided level, shared among all the curves of a fit...
_LEVEL = 2e-4
#: ...if it is also this share of the events that are expected before it, or after it.
_LEAST_SHARE = 0.05


def on_fine_bins(fit: HazardFit) -> HazardFit:
    """The same estimates, with any records counted again in bins that follow their events."""
    sample = fit.sample_for("The check of fit")
    design = fit.design
    if not sample.has_records or design.grid.round_width is not None:
        return fit
    records = design.scheme.events.exact_records(sample.records.unsplit())
    fine = graded(design.grid, Survey.along_s(records))
    edge = np.searchsorted(fine.s_edges, design.grid.s_edges[fit.ages.edge])
    return replace(
        fit,
        design=replace(design, grid=fine),
        sample=recounted(design, sample, fine),
        ages=replace(fit.ages, edge=edge),
        known_means=None,
    )


def running_totals(fitted: CauseFit) -> pd.DataFrame:
    """The observed and the expected events so far, for a cause of a fit `on_fine_bins`."""
    observed, expected = (_so_far(fitted, t).sum(axis=0) for t in fitted.observed_and_expected)
    dispersion = _dispersion(fitted)
    residual, _ = _gaps(observed, expected, dispersion)
    return pd.DataFrame(
        {
            "s": fitted.design.grid.s_edges[1:],
            "observed": observed,
            "expected": expected,
            "se": np.sqrt(dispersion * expected * (1 - expected / expected[-1])),
            "residual": residual,
        }
    )


@numerics()
def warn_of_misfit(fit: HazardFit) -> None:
    """One warning for the clearest gap, overall or in a stratum.

    Smoothing that the user fixed is not questioned. And only the modelled hazard's events are
    compared: if deaths fall short of a known hazard's, no setting would mend that.
    """
    checked = [
        c for c, each in fit.estimates.items() if each.options.rho is None and each.converged
    ]
    # Doubtful weights have a warning of their own, and a table does not keep their variance.
    has_no_variance = (
        fit.design.weighting.is_doubtful and not fit.sample_for("The check of fit").has_records
    )
    if not checked or has_no_variance:
        return
    fine = on_fine_bins(fit)
    grid = fine.design.grid
    strata = fit.design.strata
    places = ["", *map(strata.place, range(len(strata)))] if len(strata) > 1 else [""]
    largest = -ndtri(_LEVEL / (len(places) * len(checked)))
    message = ""
    for label in checked:
        fitted = fine.causes[label]
        by_stratum = (_so_far(fitted, table) for table in fitted.events_and_means)
        observed, expected = (np.vstack([t.sum(axis=0), t])[: len(places)] for t in by_stratum)
        z, share = _gaps(observed, expected, _dispersion(fitted))
        clear = np.abs(z) * (share > _LEAST_SHARE)
        row, k = np.unravel_index(clear.argmax(), clear.shape)
        if clear[row, k] > largest:
            largest = clear[row, k]
            time = 0 if k == 0 and grid.instant else grid.s_edges[k + 1]
            message = (
                f"The fit does not follow the data{places[row]}: by {fit.design.names.s} = "
                f"{time:.4g} there are {observed[row, k]:,.0f} events of cause {label!r} "
                f"where it expects {expected[row, k]:,.1f}, a gap of {largest:.1f} standard "
                f"errors. {_remedy(fit.causes[label])}; plot_check_fit shows the gap."
            )
    if message:
        warn(message, MisfitWarning)


def _so_far(fitted: CauseFit, table: Array) -> Array:
    """From a table (strata, u, s) to its sums (strata, s) up to the end of each bin."""
    rows = fitted.design.scheme.ages.checked_rows(fitted.design.grid)
    return table[:, rows].sum(axis=1).cumsum(axis=1)


def _dispersion(fitted: CauseFit) -> float:
    """If weights are doubtful, a gap must be clear even if they are sampling weights."""
    sample = fitted.sample
    if not (sample.has_records and sample.records.weighting.is_doubtful):
        return fitted.estimate.scale
    return max(fitted.estimate.scale, sample.records.cautious_dispersion(fitted.label))


def _gaps(observed: Array, expected: Array, dispersion: float) -> tuple[Array, Array]:
    """Each gap as a binomial deviance residual, and as a share of the smaller side."""
    total = observed[..., -1:]
    share = np.clip(expected / np.maximum(expected[..., -1:], 1e-300), 1e-12, 1 - 1e-12)
    before = np.maximum(total * share, 1e-300)
    after = np.maximum(total * (1 - share), 1e-300)
    gap = np.abs(observed - before)
    # Counts are discrete, so half an event is forgiven.
    y = observed - np.sign(observed - before) * np.minimum(gap, 0.5)
    half_deviance = xlogy(y, y / before) + xlogy(total - y, (total - y) / after)
    z = np.sign(y - before) * np.sqrt(2 * np.maximum(half_deviance, 0) / dispersion)
    return z, gap / np.minimum(before, after)


def _remedy(fitted: CauseFit) -> str:
    if "s" not in fitted.surface.axes:
        return "Choose a surface= that includes s"
    if fitted.design.grid.round_width is None:
        return "Use stretch='auto', without s_edges, or else narrower bins and more n_splines on s"
    stretch = "stretch='auto', " if fitted.surface.s.stretch is None else ""
    return f"Use {stretch}more n_splines on s, or strata= for groups that differ"
