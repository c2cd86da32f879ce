"""Bins that coarse times leave too wide for a hazard's midpoint to stand for its mean."""

from dataclasses import replace

import numpy as np

from sm2ts.estimation.design import Cause, Design
from sm2ts.estimation.fit import CauseFit, Fit

#: A bin is coarse if its strain, as in `lexis.grading`, is still above this.
_STRAIN = 200.0
_POINTS = np.linspace(0.01, 0.99, 50)


def _retimed(own: CauseFit) -> tuple[Cause, float]:
    """The cause with the times at which its hazard equals its bins' means; and the largest gap.

    The gap is between a bin's mean hazard and that at its present time, in standard errors.
    """
    grid, surface, tables = own.design.grid, own.surface, own.sample.tables
    events = own.sample.pooled.events[own.label].sum(axis=0)
    coarse = events * (grid.s_widths / grid.s) ** 4 > _STRAIN
    coarse[0] &= not grid.instant
    times, largest = np.array(surface.s.times or grid.s), 0.0
    coefficients = own.estimate.params[own.cause.n_effects :].reshape(len(tables), -1)
    for k in np.flatnonzero(coarse):
        s = np.append(grid.s_edges[k] + grid.s_widths[k] * _POINTS, times[k])
        log_rates = surface.rows(grid.observed.u, s[None]) @ coefficients.T
        weights = np.array([table.events[own.label][:, k] for table in tables])
        hazard = np.einsum("usg,gu->s", np.exp(log_rates - log_rates[:, -1:]), weights / events[k])
        excess = hazard[:-1] - hazard[:-1].mean()
        largest = max(largest, abs(hazard[:-1].mean() - 1) * np.sqrt(events[k]))
        if len(crossings := np.flatnonzero(excess[1:] * excess[:-1] < 0)):
            j = crossings[np.abs(s[crossings] - grid.s[k]).argmin()]
            times[k] = s[j] + (s[j + 1] - s[j]) * excess[j] / (excess[j] - excess[j + 1])
    basis = replace(surface.s, times=tuple(times.tolist()))
    return replace(own.cause, surface=replace(surface, s=basis)), largest


def retimed(fit: Fit) -> Design | None:
    """The design to fit again, unless the curves already integrate to the bins' events."""
    if fit.design.grid.round_width is None:
        return None
    causes, gaps = zip(*map(_retimed, fit.causes.values()))
    return replace(fit.design, causes=causes) if max(gaps) > 0.4 else None
