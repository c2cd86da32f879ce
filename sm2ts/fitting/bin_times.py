"""Keeping what the curves integrate the same as what the likelihood saw.

The likelihood takes the hazard at one time in each bin, but curves integrate all of it. Where the
two clearly differ, that time is moved to where the fitted hazard equals its mean over the bin.
"""

from dataclasses import replace

import numpy as np

from sm2ts._typing import Array
from sm2ts.design.design import Cause, Design
from sm2ts.fitting.fit import CauseFit, HazardFit
from sm2ts.kernels.poisson import capped_exp

#: A bin is coarse if its strain, as in `lexis.grading`, is still above this.
_COARSE_STRAIN = 200.0
#: The model is fitted again if the curves' events are off by this many standard errors.
_CLEAR_GAP = 0.4
#: Where in a bin its new time is sought.
_POINTS = np.linspace(0.01, 0.99, 50)


def retimed(fit: HazardFit) -> Design | None:
    """The design to fit again; None if the curves already integrate to the bins' events."""
    if fit.design.grid.round_width is None:
        return None
    causes, gaps = zip(*map(_retimed_cause, fit.causes.values()))
    return fit.design.with_causes(causes) if max(gaps) > _CLEAR_GAP else None


def _running_gap(fitted: CauseFit) -> float:
    """How far the curves' events so far ever are from the likelihood's, in standard errors."""
    seen = fitted.events_and_means[1].sum(axis=(0, 1)).cumsum()
    integrated = fitted.integrated_means.sum(axis=(0, 1)).cumsum()
    return float((np.abs(integrated - seen) / np.sqrt(seen + 1)).max())


def _retimed_cause(fitted: CauseFit) -> tuple[Cause, float]:
    """The cause with its new times; and the largest gap at the present ones.

    With automatic knots any bin may move. With the user's, only those that rounding left coarse.
    """
    grid = fitted.design.grid
    surface = fitted.surface
    events = fitted.sample.pooled.events[fitted.label].sum(axis=0)
    movable = events * (grid.s_widths / grid.s) ** 4 > _COARSE_STRAIN
    largest_gap = _running_gap(fitted) if fitted.design.has_automatic_knots(fitted.label) else 0.0
    if largest_gap > _CLEAR_GAP:
        movable = fitted.events_and_means[1].sum(axis=(0, 1)) > 0
    movable[0] &= not grid.instant
    times = fitted.design.bin_times(fitted.label)
    for k in np.flatnonzero(movable).tolist():
        s = grid.s_edges[k] + grid.s_widths[k] * _POINTS
        hazard = _relative_hazard(fitted, k, s, times[k])
        largest_gap = max(largest_gap, abs(hazard.mean() - 1) * np.sqrt(events[k]))
        above_mean = hazard - hazard.mean()
        crossings = np.flatnonzero(above_mean[1:] * above_mean[:-1] < 0)
        if len(crossings):
            j = crossings[np.abs(s[crossings] - grid.s[k]).argmin()]
            drop = above_mean[j] - above_mean[j + 1]
            times[k] = s[j] + (s[j + 1] - s[j]) * above_mean[j] / drop
    basis = replace(surface.s, times=tuple(times.tolist()))
    return replace(fitted.cause, surface=replace(surface, s=basis)), largest_gap


def _relative_hazard(fitted: CauseFit, k: int, s: Array, time: float) -> Array:
    """The hazard at `s` over that at `time`, averaged over the events in bin `k`.

    In a bin without any, it is averaged over those that are expected.
    """
    log_rates = fitted.log_surfaces(np.append(s, time))
    ratios = capped_exp(log_rates[..., :-1] - log_rates[..., -1:])
    events = fitted.sample.events(fitted.label)[:, :, k]
    if not events.any():
        events = fitted.events_and_means[1][:, :, k]
    return np.einsum("gus,gu->s", ratios, events / events.sum())
