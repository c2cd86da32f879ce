"""A gap between the observed and the expected events in a range of one axis.

Given the total of a curve's events, their split into those inside and outside the range is
binomial. A gap is measured by the deviance residual of that split.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, xlogy

from sm2ts._typing import Array, Label


class Bar(NamedTuple):
    """What the gap of a run of bins must reach."""

    #: One-sided, and shared among the bins, curves and causes.
    level: float
    #: Of the events that are expected in the run, or outside it.
    share: float


#: A gap that is clear, and large enough to matter; and one that is worth a closer look.
CLEAR = Bar(level=3e-4, share=0.1)
SUSPECT = Bar(level=0.2, share=0.25)
#: The numbers of bins in a run.
_LENGTHS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48)


class Misfit(NamedTuple):
    """A cause's clearest gap along one axis."""

    label: Label
    #: "s", "u", "t", or "x" for the covariate of a smooth.
    axis: str
    #: The range. `low` is minus infinity for the events so far.
    low: float
    high: float
    observed: float
    expected: float
    #: In standard errors.
    size: float
    #: The position of the term along which it lies; None for the surface.
    term: int | None = None
    #: None if it is in all strata together, or along a term.
    stratum: int | None = None
    #: Whose events they are, for the middle of a message.
    place: str = ""
    #: If not, it is far by the model-free errors alone, which few events make too small by chance.
    is_certain: bool = True

    @property
    def key(self) -> tuple[Label, int | None, str]:
        """What it is a misfit of."""
        return self.label, self.term, self.axis


class Margin(NamedTuple):
    """The events in the bins of one axis. The arrays are (curves, bins)."""

    edges: Array
    observed: Array
    expected: Array
    #: The variance of the observed events.
    variance: Array


class Run(NamedTuple):
    """Neighbouring bins of one curve of a `Margin`. The fields after `curve` are a `Misfit`'s."""

    curve: int
    low: float
    high: float
    observed: float
    expected: float
    size: float


def split_residuals(
    observed: Array, expected: Array, all_observed: Array, all_expected: Array, dispersion: Array
) -> tuple[Array, Array]:
    """Each gap as a binomial deviance residual, and as a share of the smaller side."""
    share = np.clip(expected / np.maximum(all_expected, 1e-300), 1e-12, 1 - 1e-12)
    inside = np.maximum(all_observed * share, 1e-300)
    outside = np.maximum(all_observed * (1 - share), 1e-300)
    gap = np.abs(observed - inside)
    # Counts are discrete, so half an event is forgiven.
    y = observed - np.sign(observed - inside) * np.minimum(gap, 0.5)
    others = np.maximum(all_observed - y, 0)
    half_deviance = xlogy(y, y / inside) + xlogy(others, others / outside)
    z = np.sign(y - inside) * np.sqrt(2 * np.maximum(half_deviance, 0) / dispersion)
    return z, gap / np.minimum(inside, outside)


def clearest_run(margin: Margin, n_causes: int, bar: Bar = CLEAR) -> Run | None:
    """The run of bins with the clearest gap, if any reaches the bar."""
    n_bins = margin.observed.shape[1]
    lengths = [length for length in _LENGTHS if length < n_bins]
    if not lengths or not len(margin.observed):
        return None
    first = np.concatenate([np.arange(n_bins - length + 1) for length in lengths])
    end = first + np.repeat(lengths, [n_bins - length + 1 for length in lengths])

    so_far = np.zeros((3, len(margin.observed), n_bins + 1))
    np.cumsum([margin.observed, margin.expected, margin.variance], axis=2, out=so_far[..., 1:])
    observed, expected, variance = np.maximum(so_far[..., end] - so_far[..., first], 0)
    dispersion = (variance + 1e-12) / (expected + 1e-12)
    all_observed, all_expected, _ = so_far[..., -1:]
    z, share = split_residuals(observed, expected, all_observed, all_expected, dispersion)

    n_tests = n_causes * max(int(np.count_nonzero(margin.expected)), 1)
    sizes = np.abs(z) * (share > bar.share)
    curve, run = np.unravel_index(sizes.argmax(), sizes.shape)
    if not sizes[curve, run] > -ndtri(bar.level / n_tests):
        return None
    return Run(
        curve=int(curve),
        low=float(margin.edges[first[run]]),
        high=float(margin.edges[end[run]]),
        observed=float(observed[curve, run]),
        expected=float(expected[curve, run]),
        size=float(sizes[curve, run]),
    )


def overall_and_by_stratum(values: Array) -> Array:
    """A row for the sum over the strata, and then their own rows if there are several."""
    return np.vstack([values.sum(axis=0), values]) if len(values) > 1 else values
