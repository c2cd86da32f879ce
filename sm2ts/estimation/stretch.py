"""Choosing the knots of s from one cause's events and exposure, summed over everything else."""

from dataclasses import replace

import numpy as np

from sm2ts._typing import Array
from sm2ts.lexis.grid import Grid
from sm2ts.splines.basis import Basis

#: The values of c that are tried, as shares of the range of s.
_SHARES = 10.0 ** np.arange(-1, -7.1, -0.5)
#: What a stretch must gain in AIC.
_MARGIN = 2.0
#: Stretches within this of the best count as equally good. If the hazard starts sharply, the
#: strongest is taken: few events cannot show how sharp that start is, and intervals from a weak
#: stretch would deny that it might be. Otherwise the weakest is, which leaves most knots for later.
_NEARLY_BEST = 4.0
#: The sizes that are tried if the default is used up, and what each must gain.
_MORE_SPLINES, _MORE_MARGIN = (18, 26), 10.0
_RHO = 10.0 ** np.arange(-2.5, 4.6, 1.0)


def _pilots(bases: list[Basis], s: Array, events: Array, exposure: Array) -> tuple[Array, Array]:
    """The least AIC of a P-spline on each basis, and its effective dimension.

    These are dozens of tiny fits that only rank the bases, so they take their Newton steps all
    at once: the solver would spend longer on them than on the model.
    """
    b = np.array([basis(s) for basis in bases])[:, None]
    transposed, d = b.swapaxes(2, 3), bases[0].differences
    penalty = _RHO[:, None, None] * (d.T @ d) + 1e-9 * np.eye(d.shape[1])
    mean = (events + exposure * events.sum() / exposure.sum() / 10 + 0.01)[:, None]
    log_rate = np.log(mean / exposure[:, None])
    for _ in range(25):
        information = transposed @ (mean * b)
        right = transposed @ (mean * log_rate + events[:, None] - mean)
        params = np.linalg.solve(information + penalty, right)
        change = np.minimum(b @ params - log_rate, 3)
        settled = (mean * change**2).sum(axis=2).max() < 0.05
        log_rate = log_rate + change
        mean = exposure[:, None] * np.exp(log_rate)
        if settled:
            break
    dimension = np.trace(np.linalg.solve(information + penalty, information), axis1=2, axis2=3)
    aic = 2 * (mean[..., 0].sum(axis=2) - log_rate[..., 0] @ events + dimension)
    best = np.arange(len(bases)), aic.argmin(axis=1)
    return aic[best], dimension[best]


def _starts_sharply(events: Array, exposure: Array) -> bool:
    """Whether the earliest events, by any of a few cuts, come clearly faster or much slower."""
    y, time = np.cumsum(events), np.cumsum(exposure)
    for part, fewest in ((0.01, 3), (0.03, 10), (0.1, 30)):
        first = np.searchsorted(y, max(part * y[-1], min(fewest, y[-1] / 3)))
        last = min(max(np.searchsorted(y, 3 * y[first]), first + 1), len(y) - 1)
        expected = y[last] * time[first] / time[last]
        share = time[first] / time[last]
        gap = (y[first] - expected) / np.sqrt(expected * (1 - share) + 1e-9)
        if gap > 2 or (gap < -1 and y[first] < 0.8 * expected):
            return True
    return False


def choose_knots(basis: Basis, grid: Grid, events: Array, exposure: Array, may_grow: bool) -> Basis:
    """The basis with the best stretch, if any is needed; and more splines if they are."""
    used = exposure > 0
    used[0] &= not grid.instant
    if used.sum() < 4 or not events[used].any():
        return basis
    data = grid.s[used], events[used], exposure[used]
    # A c far below the first bin would only bend the hazard where no data can check it.
    values = [c for c in _SHARES * grid.s_edges[-1] if c > grid.s_widths[used][0] / 2]
    best, least = basis, np.inf
    for size in (basis.n_splines, *_MORE_SPLINES):
        bases = [replace(basis, n_splines=size, stretch=c) for c in (None, *map(float, values))]
        aic, dimension = _pilots(bases, *data)
        aic[1:] += _MARGIN
        if not aic.min() < least - _MORE_MARGIN:
            break
        least = aic.min()
        good = np.flatnonzero(aic <= least + _NEARLY_BEST)
        best = bases[good[-1] if aic.argmin() and _starts_sharply(*data[1:]) else good[0]]
        if not may_grow or dimension[aic.argmin()] < 0.7 * size or used.sum() < 1.5 * size:
            break
    return best


def with_instant(basis: Basis, grid: Grid, events: Array, exposure: Array) -> Basis:
    """The basis with a function for the events at time 0, if they have a bin and there are any."""
    if not (grid.instant and events[0] > 0 and events[1:].any()):
        return basis
    early = slice(1, 2 + np.argmax(np.cumsum(events[1:]) >= min(20, events[1:].sum())))
    ratio = (events[0] / exposure[0]) / (events[early].sum() / exposure[early].sum())
    return replace(basis, instant=float(grid.s_edges[1]), jump=float(np.log(ratio)))
