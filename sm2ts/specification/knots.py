"""Choosing the knots of s from one cause's events and exposure, summed over everything else.

The knots are equally spaced in log(1 + s / c), or in s itself. Each candidate for the stretch c is
judged by the AIC of a P-spline along s alone.
"""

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
#: The numbers of splines that are tried if the default is used up, and what each must gain.
_MORE_SPLINES = (18, 26)
_MORE_MARGIN = 10.0
#: Splines are used up if the effective dimension is this share of their number, and there are
#: this many bins for each.
_USED_UP = 0.7
_BINS_PER_SPLINE = 1.5
#: The smoothing parameters at which each candidate is tried.
_RHO = 10.0 ** np.arange(-2.5, 4.6, 1.0)

#: "The earliest events" are each of these shares of all, but at least that many.
_EARLIEST = ((0.01, 3), (0.03, 10), (0.1, 30))
#: They come clearly faster than the next at this many standard errors. A slow start has few
#: events, and so less power: it counts at fewer, if it is also below this share of the expected.
_FASTER = 2.0
_SLOWER = 1.0
_MUCH_SLOWER = 0.8

#: The hazard just after time 0 is taken from about this many events.
_EVENTS_AFTER_INSTANT = 20


def choose_knots(basis: Basis, grid: Grid, events: Array, exposure: Array, may_grow: bool) -> Basis:
    """The basis with the best stretch, if any is needed; and with more splines if they are."""
    used = exposure > 0
    used[0] &= not grid.instant
    if used.sum() < 4 or not events[used].any():
        return basis
    events = events[used]
    exposure = exposure[used]
    # A c far below the first bin would only bend the hazard where no data can check it.
    stretches = [float(c) for c in _SHARES * grid.s_edges[-1] if c > grid.s_widths[used][0] / 2]
    best = basis
    least_aic = np.inf
    for size in (basis.n_splines, *_MORE_SPLINES):
        candidates = [replace(basis, n_splines=size, stretch=c) for c in (None, *stretches)]
        aic, dimension = _rank(candidates, grid.s[used], events, exposure)
        aic[1:] += _MARGIN
        if not aic.min() < least_aic - _MORE_MARGIN:
            break
        least_aic = aic.min()
        good = np.flatnonzero(aic <= least_aic + _NEARLY_BEST)
        take_strongest = aic.argmin() > 0 and _starts_sharply(events, exposure)
        best = candidates[good[-1] if take_strongest else good[0]]
        used_up = dimension[aic.argmin()] >= _USED_UP * size
        if not (may_grow and used_up and len(events) >= _BINS_PER_SPLINE * size):
            break
    return best


def _rank(bases: list[Basis], s: Array, events: Array, exposure: Array) -> tuple[Array, Array]:
    """The least AIC of a P-spline on each basis, and its effective dimension.

    These are dozens of tiny fits that only rank the bases, so they take their Newton steps all
    at once, in arrays (bases, rho, ...): the solver would spend longer on them than on the model.
    """
    splines = np.array([basis(s) for basis in bases])[:, None]
    transposed = splines.swapaxes(2, 3)
    differences = bases[0].differences
    penalty = _RHO[:, None, None] * (differences.T @ differences)
    penalty += 1e-9 * np.eye(differences.shape[1])
    mean = (events + exposure * events.sum() / exposure.sum() / 10 + 0.01)[:, None]
    log_rate = np.log(mean / exposure[:, None])
    for _ in range(25):
        information = transposed @ (mean * splines)
        working = transposed @ (mean * log_rate + events[:, None] - mean)
        params = np.linalg.solve(information + penalty, working)
        change = np.minimum(splines @ params - log_rate, 3)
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
    """Whether the earliest events come at another rate than the next twice as many."""
    so_far = np.cumsum(events)
    time = np.cumsum(exposure)
    for part, fewest in _EARLIEST:
        early = np.searchsorted(so_far, max(part * so_far[-1], min(fewest, so_far[-1] / 3)))
        later = min(max(np.searchsorted(so_far, 3 * so_far[early]), early + 1), len(so_far) - 1)
        # At one rate, the early events would be a binomial share of them all.
        share = time[early] / time[later]
        expected = so_far[later] * share
        gap = (so_far[early] - expected) / np.sqrt(expected * (1 - share) + 1e-9)
        if gap > _FASTER or (gap < -_SLOWER and so_far[early] < _MUCH_SLOWER * expected):
            return True
    return False


def with_instant(basis: Basis, grid: Grid, events: Array, exposure: Array) -> Basis:
    """The basis with a function for the events at time 0, if they have a bin and there are any."""
    if not (grid.instant and events[0] > 0 and events[1:].any()):
        return basis
    enough = np.cumsum(events[1:]) >= min(_EVENTS_AFTER_INSTANT, events[1:].sum())
    early = slice(1, 2 + np.argmax(enough))
    ratio = (events[0] / exposure[0]) / (events[early].sum() / exposure[early].sum())
    return replace(basis, instant=float(grid.s_edges[1]), jump=float(np.log(ratio)))
