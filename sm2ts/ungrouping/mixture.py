"""The shares of the ages among those at risk in an age group, as time goes on.

The old leave sooner, so a group grows younger. With pi the shares at entry,

    share(age, s)  is proportional to  pi(age) exp(-sum over causes of risk x Lambda(age, s)),

where Lambda is the surface's cumulative hazard. A known hazard, such as a life table's, counts as
one more cause. The relative risk makes the shares depend on the covariates. So people are put into
risk classes, and each class has the shares of its mean risk.
"""

from collections.abc import Sequence
from itertools import chain

import numpy as np
from scipy.special import softmax

from sm2ts._typing import Array
from sm2ts.design.ages import AgeMixture, EntryAges
from sm2ts.design.sample import Sample
from sm2ts.kernels.rows import Rates
from sm2ts.lexis.grid import Grid
from sm2ts.records.patterns import patterns

#: Each covariate pattern of an age group is a class, while the shares are no more than this many...
_MOST_SHARES = 300_000
#: ...and else there are about this many classes, by the relative risks of the first few causes.
_CLASSES = 16
_RANKED_CAUSES = 5


def bands_of(grid: Grid) -> list[Array]:
    """The bins of the age groups, as an array (groups, ages) for each size of group."""
    sizes = np.unique(grid.sizes[grid.sizes > 1])
    return [grid.firsts[grid.sizes == size, None] + np.arange(size) for size in sizes]


def elapsed(grid: Grid, ages: EntryAges) -> Array:
    """(strata, bin, other bin): the time in the other bin, from the ages' edge to the midpoint.

    It is negative for a midpoint before that edge.
    """
    widths = grid.s_widths
    n_bins = len(widths)
    before_edge = np.arange(n_bins) < ages.edge[:, None, None]
    return (np.tri(n_bins) - np.eye(n_bins) / 2 - before_edge) * widths


def mixture_of(
    grid: Grid,
    ages: EntryAges,
    classes: Array | None = None,
    hazards: Sequence[tuple[Rates, Array]] = (),
    known: Sequence[Array] = (),
) -> AgeMixture:
    """The shares under some hazards; without any, those at entry.

    Each cause's hazard comes as its rates and its mean relative risks (rows, s). See
    `AgeMixture` for `known`.
    """
    bands = bands_of(grid)
    times = elapsed(grid, ages).swapaxes(1, 2)
    n_strata, n_s, _ = times.shape
    n_classes = 1 if classes is None else int(classes.max()) + 1
    log_entry_shares = np.log(np.maximum(ages.shares(grid), 1e-300))
    shares = []
    for band, bins in enumerate(bands):
        n_groups, n_ages = bins.shape
        total = np.zeros((n_strata, n_groups, n_classes, n_ages, n_s))
        if known:
            total += known[band]
        for rates, relative_risks in hazards:
            risks = rates.rows.split(relative_risks)[1][band][:, :, :, None]
            total += risks * np.exp(rates.log_in_bins[:, bins])[:, :, None]
        cumulative = (total.reshape(n_strata, -1, n_s) @ times).reshape(total.shape)
        logits = log_entry_shares[:, bins][:, :, None, :, None] - cumulative
        shares.append(np.maximum(softmax(logits, axis=3), 1e-100))
    mean_ages = ages.means(grid).mean(axis=0)[grid.row_of]
    return AgeMixture(mean_ages, bands, shares, classes, known)


def risk_classes(
    sample: Sample, log_risks: Sequence[Array], other_columns: Sequence[Array]
) -> Array:
    """Each record's class within its age group.

    `log_risks` has each record's log risk for each cause. People who share their covariates and any
    `other_columns`, such as a life table's subpopulation, have the same risks.
    """
    grid = sample.grid
    grouped = sample.in_age_groups
    row = sample.rows[grouped]
    offset = [] if sample.offset is None else [sample.offset]
    columns = (x[grouped] for x in chain(offset, other_columns, sample.each_column()))
    codes, example = patterns(chain([row], columns))
    within_row = codes - np.searchsorted(row[example], row)
    shares_per_class = len(sample.tables) * len(grid.in_groups) * grid.shape[1]
    if within_row.max(initial=0) + 1 > max(_CLASSES, _MOST_SHARES // shares_per_class):
        # Split the classes so far by quantiles of one cause's risk after another's.
        counts = sample.records.headcounts_at(grouped)
        n_parts = max(round(_CLASSES ** (1 / len(log_risks))), 2)
        within_row = np.zeros(len(grouped), int)
        for log_risk in log_risks[:_RANKED_CAUSES]:
            rank = _relative_ranks(patterns([row, within_row])[0], log_risk[grouped], counts)
            part = np.minimum(rank * n_parts + 1e-9, n_parts - 1).astype(int)
            within_row = within_row * n_parts + part
    classes = np.zeros(len(sample.records), int)
    classes[grouped] = within_row
    return classes


def _relative_ranks(sets: Array, values: Array, counts: Array) -> Array:
    """Each value's mean rank within its set, over the set's size, if each stood `counts` times."""
    codes, example = patterns([sets, values])
    tied = np.bincount(codes, counts)
    set_sizes = np.bincount(sets, counts)
    in_earlier_sets = (np.cumsum(set_sizes) - set_sizes)[sets[example]]
    rank = np.cumsum(tied) - in_earlier_sets - (tied - 1) / 2
    return rank[codes] / set_sizes[sets]
