"""The events so far along s, against those that the curves expect.

Survival and incidence add up a hazard from the start, so this gap is their error. It is therefore
tested more strictly than that of any other run of bins. Events in intervals are spread by the fit
itself, and so vary less: the gap is then a score test.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sm2ts._typing import Array
from sm2ts.fitting.fit import CauseFit, HazardFit
from sm2ts.inference.checks import share_seen
from sm2ts.inference.gaps import Misfit, overall_and_by_stratum, split_residuals
from sm2ts.lexis.grading import graded
from sm2ts.lexis.survey import Survey
from sm2ts.specification.bins import recounted

#: A gap is clear at this one-sided level, shared among all the curves of a fit...
_LEVEL = 2e-4
#: ...if it is also this share of the events that are expected before it, or after it.
_LEAST_SHARE = 0.05
#: It is checked from this share of the events on. Few bins lie before that, whatever the hazard.
_FIRST_SHARE = 1e-3
#: Automatic knots must also keep within this many of a model-free estimate's standard errors,
#: unless the gap is under half of that share.
_MOST_DEPARTURE = 3.0
#: The errors are taken to rest on at least so many events, and to hold for this share of all.
_FEWEST_EVENTS = 5
_BEFORE_TAIL = 0.9


def on_fine_bins(fit: HazardFit) -> HazardFit:
    """The same estimates, with any records counted again in bins that follow their events."""
    sample = fit.sample_for("The check of fit")
    design = fit.design
    if not sample.has_records or design.grid.round_width is not None:
        return fit
    records = design.scheme.events.exact_records(sample.records.unsplit())
    fine = graded(design.grid, Survey.along_s(records), for_bursts=True)
    edge = np.searchsorted(fine.s_edges, design.grid.s_edges[fit.ages.edge])
    return replace(
        fit,
        design=replace(design, grid=fine),
        sample=recounted(design, sample, fine),
        ages=replace(fit.ages, edge=edge),
        known_means=None,
        known_variances=None,
        known_likelihoods=None,
    )


def running_totals(fitted: CauseFit) -> pd.DataFrame:
    """The observed and the expected events so far, for a cause of a fit `on_fine_bins`."""
    events, _ = fitted.events_and_means
    tables = fitted.design.scheme.events.observed_and_expected(
        fitted.model, events, fitted.integrated_means
    )
    observed, expected = (_so_far(fitted, table).sum(axis=0) for table in tables)
    unseen = fitted.unseen_variance.so_far.sum(axis=0)
    dispersion = dispersion_of(fitted) * _binomial_share_seen(expected, unseen)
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


def gap_so_far(fitted: CauseFit, n_causes: int) -> Misfit | None:
    """The clearest gap in the running totals, for a cause of a fit `on_fine_bins`."""
    design = fitted.design
    n_strata = len(design.strata)
    strata = [None, *range(n_strata)] if n_strata > 1 else [None]
    events, _ = fitted.events_and_means
    observed = overall_and_by_stratum(_so_far(fitted, events))
    expected = overall_and_by_stratum(_so_far(fitted, fitted.integrated_means))
    unseen = overall_and_by_stratum(fitted.unseen_variance.so_far)
    dispersion = dispersion_of(fitted) * _binomial_share_seen(expected, unseen)
    z, share = _gaps(observed, expected, dispersion)
    share *= np.maximum(observed, expected) > _FIRST_SHARE * observed[:, -1:]
    is_clear = (np.abs(z) > -ndtri(_LEVEL / (len(strata) * n_causes))) & (share > _LEAST_SHARE)
    is_far = np.zeros_like(is_clear)
    if design.has_automatic_knots(fitted.label):
        departure = _departure(observed[0], expected[0], dispersion_of(fitted))
        is_far[0] = (departure > _MOST_DEPARTURE) & (share[0] > _LEAST_SHARE / 2)
    is_certain = is_clear | (is_far & (np.abs(z) > _MOST_DEPARTURE))
    sizes = np.abs(z) * (is_certain if is_certain.any() else is_far)
    if not sizes.any():
        return None
    row, k = np.unravel_index(sizes.argmax(), sizes.shape)
    stratum = strata[row]
    return Misfit(
        label=fitted.label,
        axis="s",
        low=-np.inf,
        high=0.0 if k == 0 and design.grid.instant else float(design.grid.s_edges[k + 1]),
        observed=float(observed[row, k]),
        expected=float(expected[row, k]),
        size=float(sizes[row, k]),
        stratum=stratum,
        place="" if stratum is None else design.strata.place(stratum),
        is_certain=bool(is_certain.any()),
    )


def _departure(observed: Array, expected: Array, dispersion: float) -> Array:
    """Each gap in the standard errors that the observed events alone give it, as Kaplan-Meier's."""
    share = observed / observed[-1]
    variance = dispersion * np.maximum(observed * (1 - share), _FEWEST_EVENTS * dispersion)
    return np.abs(observed - expected) / np.sqrt(variance) * (share <= _BEFORE_TAIL)


def _so_far(fitted: CauseFit, table: Array) -> Array:
    """From a table (strata, u, s) to its sums (strata, s) up to the end of each bin."""
    rows = fitted.design.scheme.ages.checked_rows(fitted.design.grid)
    return table[:, rows].sum(axis=1).cumsum(axis=1)


def _binomial_share_seen(expected: Array, unseen: Array) -> Array:
    """The share of the variance of the events so far that unseen times leave, given the total."""
    share_so_far = expected / np.maximum(expected[..., -1:], 1e-300)
    return share_seen(expected * (1 - share_so_far), unseen)


def dispersion_of(fitted: CauseFit) -> float:
    """If weights are doubtful, a gap must be clear even if they are sampling weights."""
    sample = fitted.sample
    if not (sample.has_records and sample.records.weighting.is_doubtful):
        return fitted.estimate.scale
    return max(fitted.estimate.scale, sample.records.cautious_dispersion(fitted.label))


def _gaps(observed: Array, expected: Array, dispersion: Array) -> tuple[Array, Array]:
    """The `split_residuals` of running totals."""
    return split_residuals(observed, expected, observed[..., -1:], expected[..., -1:], dispersion)
