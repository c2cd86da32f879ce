"""Whether a fit's curves follow its own data along s.

At each edge of s, the events so far are compared with those that the curves expect. Given the total
of events, the split into those before and those after the edge is binomial. Events in
intervals are spread by the fit itself, and so vary less: the gap is then a score test.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri, xlogy

from sm2ts._typing import Array, Label
from sm2ts.fitting.fit import CauseFit, HazardFit
from sm2ts.inference.checks import share_seen
from sm2ts.lexis.grading import graded
from sm2ts.lexis.survey import Survey
from sm2ts.solver.threads import numerics
from sm2ts.specification.bins import recounted
from sm2ts.specification.surfaces import along_s

#: A gap is clear at this one-sided level, shared among all the curves of a fit...
_LEVEL = 2e-4
#: ...if it is also this share of the events that are expected before it, or after it.
_LEAST_SHARE = 0.05
#: Automatic knots must also keep within this many of a model-free estimate's standard errors,
#: unless the gap is under half of that share.
_MOST_DEPARTURE = 3.0
#: Those are taken to rest on at least this many events, and to hold for this share of them all.
_FEWEST_EVENTS = 5
_BEFORE_TAIL = 0.9


class Misfit(NamedTuple):
    """A cause's clearest gap."""

    label: Label
    #: None if it is in all strata together.
    stratum: int | None
    #: The edge of s, and the events up to it.
    time: float
    observed: float
    expected: float
    #: In standard errors.
    size: float
    #: If not, it is far by the model-free errors alone, which few events make too small by chance.
    is_certain: bool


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
    )


def running_totals(fitted: CauseFit) -> pd.DataFrame:
    """The observed and the expected events so far, for a cause of a fit `on_fine_bins`."""
    events, _ = fitted.events_and_means
    tables = fitted.design.scheme.events.observed_and_expected(
        fitted.model, events, fitted.integrated_means
    )
    observed, expected = (_so_far(fitted, table).sum(axis=0) for table in tables)
    unseen = fitted.unseen_variance.so_far.sum(axis=0)
    dispersion = _dispersion(fitted) * _binomial_share_seen(expected, unseen)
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
def find_misfits(fit: HazardFit) -> dict[Label, Misfit]:
    """For each cause that has a clear gap, overall or in a stratum, the clearest.

    Only the modelled hazard's events are compared: if deaths fall short of a known hazard's, no
    setting would mend that.
    """
    checked = [label for label, fitted in fit.causes.items() if _is_checked(fitted)]
    # Doubtful weights have a warning of their own, and a table does not keep their variance.
    has_no_variance = (
        fit.design.weighting.is_doubtful and not fit.sample_for("The check of fit").has_records
    )
    if not checked or has_no_variance:
        return {}
    fine = on_fine_bins(fit)
    found = (_clearest_gap(fine.causes[label], len(checked)) for label in checked)
    return {misfit.label: misfit for misfit in found if misfit is not None}


def comes_from_strata(fitted: CauseFit, misfit: Misfit) -> bool:
    """Whether one curve for all strata, on the same knots, would close most of their common gap.

    Each stratum is smoothed as its own events allow, and their slight biases add up.
    """
    is_in_sum_of_strata = misfit.stratum is None and len(fitted.design.strata) > 1
    if not is_in_sum_of_strata:
        return False
    pooled = along_s(fitted.sample, fitted.label)
    if not pooled.can_choose:
        return False
    # Both gaps are shares of all the events.
    events, _ = fitted.events_and_means
    gap_of_strata = abs(misfit.observed - misfit.expected) / events.sum()
    gap_of_one_curve = pooled.gap_of_smooth(fitted.surface.s, until=misfit.time)
    return bool(gap_of_one_curve < gap_of_strata / 2)


def _is_checked(fitted: CauseFit) -> bool:
    """Smoothing that the user fixed is not questioned. Nor is a Markov clock, which has a test."""
    is_markov = fitted.design.names.u_is_state_time and "s" not in fitted.surface.axes
    return fitted.estimate.options.rho is None and fitted.estimate.converged and not is_markov


def _clearest_gap(fitted: CauseFit, n_causes: int) -> Misfit | None:
    design = fitted.design
    n_strata = len(design.strata)
    strata = [None, *range(n_strata)] if n_strata > 1 else [None]
    events, _ = fitted.events_and_means
    observed = _overall_and_by_stratum(_so_far(fitted, events))
    expected = _overall_and_by_stratum(_so_far(fitted, fitted.integrated_means))
    unseen = _overall_and_by_stratum(fitted.unseen_variance.so_far)
    dispersion = _dispersion(fitted) * _binomial_share_seen(expected, unseen)
    z, share = _gaps(observed, expected, dispersion)
    is_clear = (np.abs(z) > -ndtri(_LEVEL / (len(strata) * n_causes))) & (share > _LEAST_SHARE)
    is_far = np.zeros_like(is_clear)
    if design.has_automatic_knots(fitted.label):
        departure = _departure(observed[0], expected[0], _dispersion(fitted))
        is_far[0] = (departure > _MOST_DEPARTURE) & (share[0] > _LEAST_SHARE / 2)
    is_certain = is_clear | (is_far & (np.abs(z) > _MOST_DEPARTURE))
    sizes = np.abs(z) * (is_certain if is_certain.any() else is_far)
    if not sizes.any():
        return None
    row, k = np.unravel_index(sizes.argmax(), sizes.shape)
    return Misfit(
        label=fitted.label,
        stratum=strata[row],
        time=0.0 if k == 0 and design.grid.instant else float(design.grid.s_edges[k + 1]),
        observed=float(observed[row, k]),
        expected=float(expected[row, k]),
        size=float(sizes[row, k]),
        is_certain=bool(is_certain.any()),
    )


def _overall_and_by_stratum(values: Array) -> Array:
    """A row for the sum over the strata, and then their own rows if there are several."""
    return np.vstack([values.sum(axis=0), values]) if len(values) > 1 else values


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


def _dispersion(fitted: CauseFit) -> float:
    """If weights are doubtful, a gap must be clear even if they are sampling weights."""
    sample = fitted.sample
    if not (sample.has_records and sample.records.weighting.is_doubtful):
        return fitted.estimate.scale
    return max(fitted.estimate.scale, sample.records.cautious_dispersion(fitted.label))


def _gaps(observed: Array, expected: Array, dispersion: Array) -> tuple[Array, Array]:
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
