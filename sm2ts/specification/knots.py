"""Choosing the knots of a surface or a term, from one cause's `Counts` along its axis.

The candidates are knots that are equally spaced:

- in x, for a curve that changes slowly;
- in log(1 + x / c), for one that is steep at an end, with c in steps of half a decade;
- on a scale that gathers them at quantiles, for a lull, a burst or a long tail.

Each comes with the usual number of splines, and perhaps with more. The one with the least
`marginal_deviance` plus price is taken.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from sm2ts.specification.counts import STRETCH_STEP, Counts
from sm2ts.splines.basis import Basis

#: The price of unequal knots, and of each rise in their number. It keeps noise from choosing them.
_PRICE = 3.0
#: As in the corrected AIC, it is multiplied by n / (n - this) for n events: a surface's four free
#: parameters, the spacing, and 1. With few events, a stretch that noise chose extrapolates wildly.
_PARAMETERS = 6
#: What each step to a weaker stretch costs a surface besides. Few events cannot show how sharp a
#: start is, and the intervals of a weak stretch would deny that it might be.
_PRICE_OF_STEP = 0.5
#: A term pays one price for all its stretches, and a higher one. Its curve is often smoothed until
#: it is straight on the scale of its knots, so that scale decides its shape. A straight line on
#: the scale of quantiles is no natural shape, and costs more still.
_PRICE_OF_TERMS_STRETCH = 3.5
_PRICE_OF_TERMS_GATHERING = 6.0
#: The numbers of splines to which the usual one may rise. The last is only for mending a misfit.
_SIZES = (18, 26, 38)

#: The hazard just after time 0 is taken from about this many events.
_EVENTS_AFTER_INSTANT = 20
#: If all events are at time 0, it is taken as if so many had come later.
_EVENTS_IF_NONE = 0.5


def can_choose(counts: Counts) -> bool:
    """Whether there are enough bins and events to tell one candidate from another."""
    return bool(counts.used.sum() >= 4 and counts.n_events > _PARAMETERS)


def _price(counts: Counts, price: float = _PRICE) -> float:
    return price * counts.n_events / (counts.n_events - _PARAMETERS)


def _best_of_size(
    prices: Mapping[Basis, float],
    size: int,
    rises: int,
    counts: Counts,
    is_allowed: Callable[[Basis], bool],
) -> tuple[Basis | None, float]:
    """The best spacing with `size` splines, and its marginal deviance plus price.

    The size is so many `rises` above the first. If no candidate is allowed, the sum is infinite.
    """
    candidates = {replace(spacing, n_splines=size): price for spacing, price in prices.items()}
    bases = [basis for basis in candidates if is_allowed(basis)]
    if not bases:
        return None, np.inf
    price_of_size = _price(counts) * rises
    values = counts.judge(bases) + [candidates[basis] + price_of_size for basis in bases]
    return bases[values.argmin()], float(values.min())


def choose_knots(equal: Basis, counts: Counts, may_grow: bool) -> Basis:
    """The best candidate. `equal` has equal knots, and the usual number of them."""
    if not can_choose(counts):
        return equal

    def is_allowed(candidate: Basis) -> bool:
        return candidate == equal or counts.resolves(candidate)

    prices = _spacings(equal, counts)
    best = equal
    least = np.inf
    larger = [size for size in _SIZES[:-1] if may_grow and size > equal.n_splines]
    for rises, size in enumerate([equal.n_splines, *larger]):
        candidate, value = _best_of_size(prices, size, rises, counts, is_allowed)
        if candidate is None or not value < least:
            break
        best = candidate
        least = value
        if counts.is_of_term:  # a formula may have many, so only the best scale gets more splines
            spacing = replace(best, n_splines=equal.n_splines)
            prices = {spacing: prices[spacing]}
    return best


def closer_knots(
    basis: Basis, counts: Counts, of_misfit: Counts, gap: tuple[float, float], may_grow: bool
) -> Iterator[Basis]:
    """What to try in turn along s, if a fit on `basis` leaves a `gap` in the events `of_misfit`.

    For each size it is the best other candidate, whatever its price. Those events have as much say
    as all the `counts`, if they are only one stratum's or the gap is in a run of bins.
    """
    if not (can_choose(counts) and can_choose(of_misfit)):
        return
    failed = replace(basis, times=None)
    equal = replace(failed.with_equal_knots(), instant=0.0, jump=0.0)
    low, high = gap
    in_gap = of_misfit.events * (counts.x > low) * (counts.x < high)
    is_run = bool(np.isfinite(low) and in_gap.any())
    boosted = in_gap if is_run else of_misfit.events
    boosted = boosted * counts.events.sum() / boosted.sum()
    focus = replace(counts, events=counts.events + boosted, peaks_may_be_heaps=not is_run)
    spacings = _spacings(equal, focus)
    larger = [size for size in _SIZES if may_grow and size > basis.n_splines]
    for size in [basis.n_splines, *larger]:
        bases = [replace(spacing, n_splines=size) for spacing in spacings]
        bases = [b for b in bases if counts.resolves(b) and with_instant(b, counts) != failed]
        bases = [b for b in bases if not is_run or _can_follow(b, gap)]
        if bases:
            values = counts.judge(bases) + of_misfit.judge(bases)
            yield with_instant(bases[values.argmin()], counts)


def better_knots(
    basis: Basis, counts: Counts, gap: tuple[float, float], may_move: bool, may_grow: bool
) -> Basis | None:
    """The best candidate that can follow a `gap`, if it is clearly better than `basis`."""
    if not can_choose(counts):
        return None

    def is_allowed(candidate: Basis) -> bool:
        return counts.resolves(candidate) and _can_follow(candidate, gap)

    prices = _spacings(basis.with_equal_knots(), counts) if may_move else {basis: 0.0}
    larger = [size for size in _SIZES if may_grow and size > basis.n_splines]
    best = None
    (least,) = counts.judge([basis]) - _price(counts)
    for rises, size in enumerate([basis.n_splines, *larger]):
        candidate, value = _best_of_size(prices, size, rises, counts, is_allowed)
        if value < least:
            best = candidate
            least = value
    return best


def _can_follow(basis: Basis, gap: tuple[float, float]) -> bool:
    """Whether a gap's range is as wide as an interval between the knots there.

    Wider intervals would flatten a peak by half, and then pass for having followed it.
    """
    return bool(np.ptp(basis.position(np.array(gap))) >= 1)


def _spacings(equal: Basis, counts: Counts) -> dict[Basis, float]:
    """Each way to space the knots, with its price."""
    is_of_term = counts.is_of_term
    gathering_price = _price(counts, _PRICE_OF_TERMS_GATHERING if is_of_term else _PRICE)
    stretch_price = _price(counts, _PRICE_OF_TERMS_STRETCH if is_of_term else _PRICE)
    step_price = 0.0 if is_of_term else _PRICE_OF_STEP
    prices = {equal: 0.0, counts.gathered(equal): gathering_price}
    for strongest in counts.strongest_stretches(equal):
        extent = counts.edges[-1] if strongest.origin is None else np.ptp(counts.edges)
        stretch = strongest.stretch
        price = stretch_price
        while stretch and stretch * STRETCH_STEP < extent:
            prices[replace(strongest, stretch=stretch)] = price
            stretch *= STRETCH_STEP
            price += step_price
    return prices


def with_instant(basis: Basis, counts: Counts) -> Basis:
    """The basis with a function for the events at time 0, if they have a bin and there are any."""
    events = counts.events
    exposure = counts.exposure
    if not (counts.has_instant and events[0] > 0):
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
    return replace(basis, instant=float(counts.edges[1]), jump=float(jump))
