"""Choosing the knots of s from one cause's events and exposure, summed over everything else.

The candidates are knots that are equally spaced:

- in s, for a hazard that changes slowly;
- in log(1 + s / c), for a sharp start, with c in steps of half a decade;
- on a scale that gathers them at quantiles of the events, for a lull or a burst at any time.

Each comes with the usual number of splines, and with more. The one with the least
`marginal_deviance` plus price is taken.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sm2ts._typing import Array
from sm2ts.lexis.grid import Grid
from sm2ts.specification.marginal import marginal_deviance, smoothed_events
from sm2ts.splines.basis import Basis
from sm2ts.splines.gathering import SHARES, Gathering

#: The price of unequal knots, and of each rise in their number. It keeps noise from choosing them.
_PRICE = 3.0
#: As in the corrected AIC, it is multiplied by n / (n - this) for n events: a surface's four free
#: parameters, the spacing, and 1. With few events, a stretch that noise chose extrapolates wildly.
_PARAMETERS = 6
#: What each step to a weaker stretch costs besides. Few events cannot show how sharp a start is,
#: and the intervals of a weak stretch would deny that it might be.
_PRICE_OF_STEP = 0.5
#: Each c is this many times the last, from the width of the first bin on.
_STEP = 10**0.5
#: No bin may span more intervals between knots than this, times the share of the events that lie
#: outside it. The likelihood sees one value in a bin, so nothing would hold back a hazard that
#: could bend within it.
_WIDEST_BIN = 2.0
#: A rate more than this many times that of both neighbouring bins is a heap of rounded times.
_HIGHEST_PEAK = 2.0
#: The numbers of splines to which the usual one may rise. The last is only for mending a misfit.
_SIZES = (18, 26, 38)

#: The hazard just after time 0 is taken from about this many events.
_EVENTS_AFTER_INSTANT = 20
#: If all events are at time 0, it is taken as if so many had come later.
_EVENTS_IF_NONE = 0.5


@dataclass(frozen=True)
class AlongS:
    """A cause's events and the exposure in each bin of s."""

    grid: Grid
    events: Array
    exposure: Array

    @property
    def used(self) -> Array:
        """The bins that the splines must fit. The instant at time 0 has a function of its own."""
        used = self.exposure > 0
        used[0] &= not self.grid.instant
        return used

    @property
    def can_choose(self) -> bool:
        """Whether there are enough bins and events to tell one candidate from another."""
        return bool(self.used.sum() >= 4 and self.events[self.used].sum() > _PARAMETERS)

    @property
    def first_width(self) -> float:
        return float(self.grid.s_widths[self.used][0])

    @property
    def price(self) -> float:
        n_events = float(self.events[self.used].sum())
        return _PRICE * n_events / (n_events - _PARAMETERS)

    def without_heaps(self) -> "AlongS":
        """With no bin's rate far above its neighbours'. A true burst spreads over several bins."""
        rates = self.events / np.where(self.used, self.exposure, np.inf)
        beside = np.pad(rates, 1, constant_values=np.inf)
        lowered = np.minimum(rates, _HIGHEST_PEAK * np.maximum(beside[:-2], beside[2:]))
        return replace(self, events=lowered * self.exposure) if lowered.any() else self

    def quantiles(self, shares: Array | float, edges: Array) -> Array:
        """Where these shares of the events have come, on the scale that the `edges` are on."""
        so_far = np.append(0, np.cumsum(self.events * self.used))
        return np.interp(shares * so_far[-1], so_far, edges)

    def resolves(self, basis: Basis) -> bool:
        """Whether the bins are narrow enough for these knots."""
        spans = np.diff(basis.position(self.grid.s_edges))
        shares = self.events / self.events[self.used].sum()
        return bool((spans <= _WIDEST_BIN * (1 - shares))[self.used].all())

    def judge(self, bases: list[Basis]) -> Array:
        used = self.used
        return marginal_deviance(bases, self.grid.s[used], self.events[used], self.exposure[used])

    def gap_of_smooth(self, basis: Basis, until: float) -> float:
        """Smooth these counts on `basis`, and compare the observed and expected events so far.

        The gap is a share of all the events, and infinite if the fit fails.
        """
        s = self.grid.s[self.used]
        observed = self.events[self.used]
        splines_alone = replace(basis, times=None, instant=0.0, jump=0.0)
        try:
            expected = smoothed_events(splines_alone, s, observed, self.exposure[self.used])
        except np.linalg.LinAlgError:
            return np.inf
        gap = (observed - expected)[s < until].sum()
        return abs(float(gap / observed.sum()))


def choose_knots(equal: Basis, counts: AlongS, may_grow: bool) -> Basis:
    """The best candidate. `equal` has equal knots, and the usual number of them."""
    if not counts.can_choose:
        return equal
    equal = replace(equal, median_event=float(counts.quantiles(0.5, counts.grid.s_edges)))
    prices = _spacings(equal, counts)
    best = equal
    least = np.inf
    larger = _SIZES[:-1] if may_grow else ()
    for rises, size in enumerate([equal.n_splines, *larger]):
        candidates = {replace(basis, n_splines=size): price for basis, price in prices.items()}
        bases = [basis for basis in candidates if basis == equal or counts.resolves(basis)]
        if not bases:
            break
        values = counts.judge(bases) + [candidates[basis] + counts.price * rises for basis in bases]
        if not values.min() < least:
            break
        best = bases[values.argmin()]
        least = values.min()
    return best


def closer_knots(
    basis: Basis, counts: AlongS, of_misfit: AlongS, may_grow: bool
) -> Iterator[Basis]:
    """What to try in turn if a fit on `basis` does not follow the events `of_misfit`.

    For each size it is the best other candidate, whatever its price. If those events are one
    stratum's, they have as much say as all the `counts`, because the strata share their knots.
    """
    if not (counts.can_choose and of_misfit.can_choose):
        return
    failed = replace(basis, times=None)
    equal = replace(failed, stretch=None, gathering=None, instant=0.0, jump=0.0)
    boosted = of_misfit.events * counts.events.sum() / of_misfit.events.sum()
    spacings = _spacings(equal, replace(counts, events=counts.events + boosted))
    larger = [size for size in _SIZES if may_grow and size > basis.n_splines]
    for size in [basis.n_splines, *larger]:
        bases = [replace(spacing, n_splines=size) for spacing in spacings]
        bases = [b for b in bases if counts.resolves(b) and with_instant(b, counts) != failed]
        if bases:
            values = counts.judge(bases) + of_misfit.judge(bases)
            yield with_instant(bases[values.argmin()], counts)


def _spacings(equal: Basis, counts: AlongS) -> dict[Basis, float]:
    """Each way to space the knots, with its price."""
    prices = {equal: 0.0, _gathered(equal, counts): counts.price}
    stretch = counts.first_width
    price = counts.price
    while stretch * _STEP < counts.grid.s_edges[-1]:
        prices[replace(equal, stretch=stretch)] = price
        stretch *= _STEP
        price += _PRICE_OF_STEP
    return prices


def _gathered(basis: Basis, counts: AlongS) -> Basis:
    """With the knots gathered at quantiles of the events, in the logarithm of time."""
    # A gathering flattens the scale before the first events, so it can take a stronger stretch.
    stretched = replace(basis, stretch=counts.first_width / _STEP)
    edges = stretched.stretched(counts.grid.s_edges)
    quantiles = counts.without_heaps().quantiles(SHARES, edges)
    bin_widths = np.diff(edges)[np.searchsorted(edges, quantiles) - 1]
    return replace(stretched, gathering=Gathering.around(quantiles, bin_widths))


def with_instant(basis: Basis, counts: AlongS) -> Basis:
    """The basis with a function for the events at time 0, if they have a bin and there are any."""
    grid = counts.grid
    events = counts.events
    exposure = counts.exposure
    if not (grid.instant and events[0] > 0):
        return basis
    if events[1:].any():
        enough = np.cumsum(events[1:]) >= min(_EVENTS_AFTER_INSTANT, events[1:].sum())
        early = slice(1, 2 + np.argmax(enough))
        later_rate = events[early].sum() / exposure[early].sum()
    else:
        # A trend would have no finite estimate. The jump's prior keeps a constant finite.
        basis = replace(basis, order=1)
        later_rate = _EVENTS_IF_NONE / exposure[1:].sum()
    jump = np.log(events[0] / exposure[0] / later_rate)
    return replace(basis, instant=float(grid.s_edges[1]), jump=float(jump))
