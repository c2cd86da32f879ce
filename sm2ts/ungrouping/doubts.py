"""Warnings about a composite link fit that should not be taken at its word."""

import numpy as np
from scipy import stats
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import MisfitWarning, warn
from sm2ts._typing import Array
from sm2ts.kernels.poisson import capped_exp
from sm2ts.solver.banded import Singular
from sm2ts.solver.optimum import check_determined
from sm2ts.ungrouping.composite import CompositeFit
from sm2ts.ungrouping.grouped_counts import GroupedCounts

#: A peak or a trough counts if it stands out by this factor.
_SWING = 1.25
#: A whole life has up to three turns, and its counts one more.
_FEWEST_TURNS = 5
#: A rate is undetermined if its 95% interval spans more than this factor.
_WIDEST = 1000.0
#: An interval that holds no more events than this is narrow, whatever its factor.
_FEW_EVENTS = 5.0


def warn_if_doubtful(fit: CompositeFit) -> None:
    """Warn of values that are no counts, and of the first fault in the shape of the fit."""
    _warn_if_not_counts(fit)
    if doubt := _doubt(fit):
        warn(*doubt)


def _doubt(fit: CompositeFit) -> tuple[str, type[Warning]] | None:
    if _leaves_shape_open(fit):
        return (
            "The counts leave the shape open: too few groups have any to determine a trend, so "
            "the result within a group is arbitrary. Use penalty_order=1.",
            ValueWarning,
        )
    grouped = fit.model.grouped
    name = grouped.names[0]
    edges = grouped.edges[0]
    remedy = _remedy(fit)
    if _oscillates(grouped, fit.log_rates):
        return (
            f"The fit oscillates along {name!r}. If the counts are heaped or overdispersed, pass "
            f"scale='X2'. Otherwise try {remedy}.",
            MisfitWarning,
        )
    if len(rows := _undetermined(fit)):
        return (
            f"The counts do not determine the fit between {edges[rows[0]]:g} and "
            f"{edges[rows[-1] + 1]:g} of {name!r}: a 95% interval spans more than a factor of "
            f"{_WIDEST:,.0f}. Try {remedy}.",
            MisfitWarning,
        )
    return None


def _remedy(fit: CompositeFit) -> str:
    if fit.model.is_whole_life:
        return "fewer n_splines, or a larger rho= with childhood=True"
    if fit.model.grouped.edges[0][0] == 0:
        return "fewer n_splines or a larger rho=; or childhood=True, if these are ages from birth"
    return "fewer n_splines or a larger rho="


def _warn_if_not_counts(fit: CompositeFit) -> None:
    likelihood = fit.model.likelihood
    options = fit.estimate.options
    total = likelihood.counts.sum()
    fractional = (likelihood.counts % 1 > 1e-9).any()
    tiny = total < likelihood.observed.sum()
    sum_like_shares = np.isclose(total / likelihood.counts.shape[1], [1, 100], rtol=0.005).any()
    if fractional and (tiny or sum_like_shares) and options.scale == 1 and options.rho is None:
        warn(
            f"These look like shares or rates, not counts: they sum to {total:.4g}. The smoothing "
            "takes them for that many events, and flattens them. Multiply them, and any exposure, "
            "by the size of the population (or by a radix such as 100,000).",
            ValueWarning,
        )


def _leaves_shape_open(fit: CompositeFit) -> bool:
    likelihood = fit.model.likelihood
    floor = 1e-4 * min(likelihood.counts.sum(), 1)
    try:
        point = likelihood.at(fit.estimate.params)
        check_determined(fit.model.roughness, point, likelihood.totals, floor)
    except Singular:
        return True
    return False


def _n_turns(values: Array) -> int:
    """The peaks and troughs that stand out."""
    from scipy.signal import find_peaks  # slow to import

    found = (find_peaks(sign * values, prominence=np.log(_SWING))[0] for sign in (1, -1))
    return sum(map(len, found))


def _n_zigzags(values: Array) -> int:
    """How often a sharp bend is followed by one the other way."""
    bends = np.diff(values, 2)
    sharp = np.sign(bends) * (np.abs(bends) > np.log(_SWING))
    return int(np.count_nonzero(sharp[1:] * sharp[:-1] < 0))


def _oscillates(grouped: GroupedCounts, log_rates: Array) -> bool:
    """Whether a typical column zigzags from group to group, or turns where its groups do not.

    The first comes of following heaps, the second of too little smoothing within the groups.
    """
    by_row = grouped.composition[0]
    if by_row is None or not grouped.is_grouped:
        return False
    order = np.argsort(grouped.row_limits()[0])
    of_groups = (by_row @ log_rates / by_row.sum(axis=1, keepdims=True))[order]
    n_zigzags = np.median([_n_zigzags(column) for column in of_groups.T])
    if n_zigzags >= _FEWEST_TURNS and n_zigzags > len(by_row) / 2:
        return True
    n_turns = np.median([_n_turns(column) for column in log_rates.T])
    n_shown = np.median([_n_turns(column) for column in of_groups.T])
    return bool(n_turns >= _FEWEST_TURNS and n_turns > n_shown + 2)


def _undetermined(fit: CompositeFit) -> Array:
    """The rows of the fine grid with a rate whose interval is too wide to tell anything.

    A wide interval does not matter if even its upper end gives fewer events than its group has.
    """
    grouped = fit.model.grouped
    likelihood = fit.model.likelihood
    half = stats.norm.isf(0.025) * fit.log_rate_se()
    most = likelihood.exposure * capped_exp(fit.log_rates + half)
    in_group = grouped.sum_over_holders(likelihood.counts)
    is_open = (2 * half > np.log(_WIDEST)) & (most > np.maximum(in_group, _FEW_EVENTS))
    return np.flatnonzero(is_open.any(axis=1))
