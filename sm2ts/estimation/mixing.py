"""The shares of the ages among those at risk in a group of u, as time goes on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pandas as pd
from scipy.special import softmax

from sm2ts._typing import Array
from sm2ts.estimation.ages import Ages
from sm2ts.estimation.likelihoods.rows import Rates, bands_of
from sm2ts.estimation.sample import Sample
from sm2ts.lexis.grid import Grid
from sm2ts.lexis.patterns import patterns

#: Each covariate pattern of a group is a class, while the shares are no more than this many...
_MOST_SHARES = 300_000
#: ...and else there are about this many classes, by relative risk.
_CLASSES = 16


def elapsed(grid: Grid, ages: Ages) -> Array:
    """(strata, bin, other bin): the time in each bin between the ages' edge and a midpoint."""
    widths = grid.s_widths
    before_edge = np.arange(len(widths)) < ages.edge[:, None, None]
    return (np.tri(len(widths)) - np.eye(len(widths)) / 2 - before_edge) * widths


@dataclass(frozen=True, eq=False)
class Mixing:
    """Those of one class share their shares, which follow the class's mean relative risks."""

    grid: Grid
    ages: Ages
    #: Each record's class, 0 if its u is known; None if there is only one.
    classes: Array | None = None
    #: For each band of groups, (strata, groups, classes, ages, s).
    shares: Sequence[Array] = ()

    @classmethod
    def at_entry(cls, sample: Sample, ages: Ages, risks: Sequence[Array] = ()) -> "Mixing":
        """With the shares of the entrants. `risks` are each cause's log relative risks."""
        classes = _classes(sample, risks) if len(risks) else None
        return cls(sample.grid, ages, classes).thinned([])

    def thinned(self, causes: Sequence[tuple[Rates, Array]]) -> "Mixing":
        """The shares at entry times survival from all causes, normalized.

        Each cause comes as its rates and its relative risks (rows, s).
        """
        grid, times, shares = self.grid, elapsed(self.grid, self.ages).swapaxes(1, 2), []
        at_entry = np.log(np.maximum(self.ages.shares(grid), 1e-300))
        n_classes = 1 if self.classes is None else int(self.classes.max()) + 1
        for number, bins in enumerate(bands_of(grid)):
            total = np.zeros((len(times), len(bins), n_classes, bins.shape[1], grid.shape[1]))
            for rates, risks in causes:
                own = rates.rows.split(risks)[1][number][:, :, :, None]
                total += own * np.exp(rates.fine[:, bins])[:, :, None]
            cumulative = (total.reshape(len(times), -1, grid.shape[1]) @ times).reshape(total.shape)
            logits = at_entry[:, bins][:, :, None, :, None] - cumulative
            shares.append(np.maximum(softmax(logits, axis=3), 1e-100))
        return replace(self, shares=shares)


def _classes(sample: Sample, risks: Sequence[Array]) -> Array:
    assert sample.records is not None
    grid, classes = sample.grid, np.zeros(len(sample.records), int)
    grouped = np.flatnonzero(grid.sizes[sample.rows % len(grid.sizes)] > 1)
    place = sample.rows[grouped]
    offset = [] if sample.offset is None else [sample.offset[:, None]]
    columns = (x[grouped] for matrix in chain(offset, *sample.columns.values()) for x in matrix.T)
    codes, example = patterns(chain([place], columns))
    own = codes - np.searchsorted(place[example], place)
    size = len(sample.tables) * len(grid.in_groups) * grid.shape[1]
    if own.max() + 1 > max(_CLASSES, _MOST_SHARES // size):
        count, own = max(round(_CLASSES ** (1 / len(risks))), 2), 0 * own
        for risk in risks[:5]:
            within = pd.Series(risk[grouped]).groupby(patterns([place, own])[0])
            rank = within.rank(pct=True).to_numpy()
            own = own * count + np.minimum(rank * count, count - 1).astype(int)
    classes[grouped] = own
    return classes
